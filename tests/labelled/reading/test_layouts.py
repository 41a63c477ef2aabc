"""CF's layouts, sites with their own positions, grids and further dims."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, SPACE_TIME_MODELS, TARGETS, casts, dated, grid, in_layout, points_of, stations
from xfkrig import Exponential, KrigingError, KrigingWarning, from_fdata, read_table

LAYOUTS = ["orthogonal", "incomplete", "contiguous", "indexed"]


@pytest.mark.parametrize("method", ["okfd", "st_krige"])
@pytest.mark.parametrize("layout", [*LAYOUTS, "long", "wide"])
def test_every_layout_gives_the_same(layout, method, tmp_path):
    data = dated(stations(gaps=0.3))
    if layout == "long":
        data.to_dataframe().dropna().to_csv(tmp_path / "a.csv")
        read = read_table(tmp_path / "a.csv")
    elif layout == "wide":
        data.z.to_pandas().T.to_csv(tmp_path / "a.csv")
        data[["x", "y"]].to_dataframe().iloc[::-1].to_csv(tmp_path / "stations.csv")
        read = read_table(tmp_path / "a.csv", stations=tmp_path / "stations.csv")
    else:
        in_layout(data, layout).to_netcdf(tmp_path / "a.nc")
        read = xr.load_dataset(tmp_path / "a.nc")
    fitted, expected = read.fkrig.fit(method), data.fkrig.fit(method)
    result = fitted.predict(TARGETS)
    assert (result.time.values == data.time.values).all()
    assert_allclose(result, expected.predict(TARGETS), rtol=1e-9)
    assert_allclose(fitted.cross_validate().site_mspe, expected.cross_validate().site_mspe)
    if method == "okfd":
        assert list(fitted.weights(TARGETS).data_site.values) == list(data.site.values)


def test_unwritten_elements_of_an_indexed_array_are_skipped():
    data = stations(gaps=0.1)
    ragged = in_layout(data, "indexed")
    longer = ragged.pad(obs=(0, 5), keep_attrs=True)
    assert_allclose(longer.fkrig.okfd(TARGETS), ragged.fkrig.okfd(TARGETS))


@pytest.mark.parametrize(
    ("layout", "name", "value", "message"),
    [
        ("contiguous", "row_size", 900, "must be whole numbers that fit"),
        ("contiguous", "row_size", 3, "gives to no site"),
        ("indexed", "parent", 20, "index outside 'station'"),
    ],
)
def test_broken_ragged_arrays_are_refused(layout, name, value, message):
    ragged = in_layout(stations(), layout)
    ragged[name][0] = value
    with pytest.raises(KrigingError, match=message):
        ragged.fkrig.fit("okfd")


@pytest.mark.parametrize("method", ["okfd", "pwfk", "fktm", "fpca_krige"])
def test_casts_with_their_own_levels(method):
    data, truth = casts()
    fitted, at = data.fkrig.fit(method), np.array([100, 300, 500])
    inner = TARGETS[:2]
    assert_allclose(fitted.predict(inner, at=at), truth(inner[:, :1], at), atol=0.15)
    result = fitted.cross_validate(refit=False)
    assert result.prediction.shape == data.z.shape
    assert 0.3 < ((result.prediction - data.z) ** 2 / result.variance).mean() < 2


def test_the_variance_has_the_noise_that_smoothing_took_from_the_other_casts():
    data = casts(30, 120)[0]
    data["z"] = data.z + np.random.default_rng(1).normal(0, 0.3, data.z.shape) * np.where(np.arange(30), 1, 10)[:, None]
    tiny = Exponential(1e-4, 40, 1e-5)
    assert_allclose(
        data.isel(site=slice(1, None)).fkrig.fit("okfd", model=tiny).variance(TARGETS).median(), 0.09, rtol=0.3
    )
    with pytest.warns(KrigingWarning, match="to predict"):
        variance = data.fkrig.cross_validate("okfd", model=tiny).variance
    assert_allclose(variance[0].median(), 0.09, rtol=0.3)
    assert variance[1].median() > 1.3 * variance[0].median()


def test_a_cast_is_not_extrapolated():
    data = casts()[0]
    data.z[0] = np.where(data.depth[0] < 200, 50, np.nan)
    fitted, own = data.fkrig.fit("okfd", model=MODEL), points_of(data)[:1]
    weights = fitted.weights(own).isel(site=0, data_site=0)
    reached = data.depth[0].where(data.z[0].notnull())
    beyond = np.maximum(reached.min() - weights.depth, weights.depth - reached.max())
    assert_allclose(weights[beyond <= 0], 1)
    assert_allclose(weights[beyond > 10], 0, atol=1e-9)


def test_space_time_kriging_takes_own_times_as_they_are():
    data, model = casts(8)[0], SPACE_TIME_MODELS["separable"]
    at = data.depth[0].dropna("level").values
    assert_allclose(data.fkrig.st_krige(points_of(data)[:1], model=model, at=at)[0], data.z[0].dropna("level"))


def test_space_time_kriging_cross_validates_own_times_and_gives_bands():
    data, model = casts(8, 10)[0], SPACE_TIME_MODELS["separable"]
    fitted, first = data.fkrig.fit("st_krige", model=model), data.isel(site=0).dropna("level")
    left_out = data.isel(site=slice(1, None)).fkrig.st_krige(points_of(data)[:1], model=model, at=first.depth.values)
    assert_allclose(fitted.cross_validate().prediction[0].dropna("level"), left_out[0])
    band = fitted.interval(TARGETS, at=[200, 400])
    assert_allclose(band.mean("bound"), fitted.predict(TARGETS, at=[200, 400]))


def test_a_repeated_level_is_averaged():
    data = casts()[0]
    data.depth[3, 1] = data.depth[3, 0]
    with pytest.warns(KrigingWarning, match="repeated positions.*1 site: 3"):
        data.fkrig.fit("okfd")


def test_own_levels_go_to_scikit_fda_and_back():
    data = casts()[0]
    irregular = data.fkrig.to_fdata()
    assert type(irregular).__name__ == "FDataIrregular"
    back = from_fdata(irregular, {"x": data.x, "y": data.y})
    assert_allclose(back.fkrig.okfd(TARGETS, model=MODEL), data.fkrig.okfd(TARGETS, model=MODEL))


def test_a_further_dim_is_kriged_slice_by_slice():
    first = stations(gaps=0.1)
    members = [first, first.assign(z=first.z**2)]
    data = xr.concat(members, "member").assign_coords(member=["a", "b"]).transpose("site", "member", "time")
    fitted = data.fkrig.fit("okfd")
    result = fitted.predict(grid(), chunks=10)
    assert result.dims == ("member", "time", "y", "x")
    for label, member in zip("ab", members, strict=True):
        assert_allclose(result.sel(member=label), member.fkrig.okfd(grid()))
        assert fitted.model[f"member={label}"] == member.fkrig.fit("okfd").model
    assert_allclose(fitted.cross_validate().mspe, np.mean([one.fkrig.cross_validate("okfd").mspe for one in members]))
    assert data.fkrig.trace_variogram().dims == ("member", "distance")
    with pytest.raises(KrigingError, match="At member=b: The data have 0 sites"):
        data.where(data.member == "a").fkrig.fit("okfd")


def test_a_grid_mapping_is_carried(tmp_path):
    targets = grid().assign(crs=((), 0, {"grid_mapping_name": "transverse_mercator"}))
    stations().fkrig.okfd(targets).to_netcdf(tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert stored[stored.z.attrs["grid_mapping"]].attrs == targets.crs.attrs
