import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, grid, rain, stations
from xfkrig import KrigingError, KrigingWarning


@pytest.fixture(scope="module", params=[("okfd", None), ("st_krige", None), ("okfd", "log")], ids=str)
def fitted(request):
    return stations(30, 40, 0.1).fkrig.fit(request.param[0], transform=request.param[1])


def test_bands_quantiles_and_probabilities_agree(fitted):
    at = [3, 7.5] + [45] * (fitted.predict(TARGETS).attrs["method"] == "st_krige")
    assert_allclose(fitted.quantile(TARGETS, [0.1, 0.9], at=at), fitted.interval(TARGETS, level=0.8, at=at))
    for q in (0.02, 0.3, 0.5, 0.97):
        for position, value in zip(at, fitted.quantile(TARGETS[:1], q, at=at).values[0], strict=True):
            assert_allclose(fitted.probability(TARGETS[:1], below=value, at=[position]), q, atol=1e-6)
            assert_allclose(fitted.probability(TARGETS[:1], above=value, at=[position]), 1 - q, atol=1e-6)
    between = fitted.probability(TARGETS, above=9, below=11)
    assert_allclose(between, fitted.probability(TARGETS, above=9) - fitted.probability(TARGETS, above=11), atol=1e-12)


def test_an_observation_is_certain(fitted):
    site = stations(30, 40, 0.1).isel(site=[0], time=[1])
    value = site.z.item()
    chances = [fitted.probability(site, at=[1], above=limit).item() for limit in (value - 0.01, value + 0.01)]
    assert_allclose(chances, [1, 0])


def test_labels_and_files(tmp_path):
    fitted, cells = rain().astype("float32").fkrig.fit("okfd", transform="sqrt"), grid()
    cells.coords["mask"] = cells.x > 10
    several, one = fitted.quantile(cells, [0.9, 0.1], chunks=9), fitted.quantile(cells, 0.9)
    chance = fitted.probability(cells, above=1)
    assert (several.dims, list(several["quantile"]), several.units) == (
        ("time", "y", "x", "quantile"),
        [0.9, 0.1],
        "mm",
    )
    assert (chance.dims, chance.name, chance.units, chance.above) == (one.dims, "z_probability", "1", 1)
    assert (one.dims, one.dtype, chance.dtype) == (("time", "y", "x"), "float32", "float32")
    xr.testing.assert_allclose(several.isel(quantile=0), one)
    for number, result in enumerate((several, one, chance)):
        assert (result.isnull() == ~cells.mask).all()
        result.to_netcdf(tmp_path / f"{number}.nc")
        result.to_zarr(tmp_path / f"{number}.zarr")
        for ending in ("nc", "zarr"):
            xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{number}.{ending}")[result.name], result)


def test_curves_without_a_name_in_several_members():
    data = xr.concat([stations().z.rename(None)] * 2, "member")
    result = data.fkrig.fit("okfd", model=MODEL).quantile(TARGETS, [0.2, 0.8])
    assert result.dims == ("member", "site", "time", "quantile")


@pytest.mark.parametrize("q", [0, 1, 90, [], [[0.5]], [0.5, 0.5], "half", None, [0.5, np.nan], True])
def test_a_bad_q_is_refused(q):
    with pytest.raises(KrigingError, match=r"^q\b.*Give"):
        stations().fkrig.fit("okfd", model=MODEL).quantile(TARGETS, q)


@pytest.mark.parametrize("limits", [{}, {"above": np.nan}, {"below": "1"}, {"above": [1, 2]}, {"above": 2, "below": 1}])
def test_bad_thresholds_are_refused(limits):
    with pytest.raises(KrigingError, match=r"Give|Ask"):
        stations().fkrig.fit("okfd", model=MODEL).probability(TARGETS, **limits)


def test_a_quantile_beyond_the_errors_is_said():
    with pytest.warns(KrigingWarning, match="20 left-out values cannot calibrate q=0.001"):
        stations(5, 4).fkrig.fit("okfd", model=MODEL).quantile(TARGETS, [0.5, 0.001])


def test_bands_follow_the_neighbours_where_that_pays():
    data = stations(300, 40)
    data["z"] = (
        data.z + np.random.default_rng(0).standard_normal(data.z.shape) * xr.where(data.x > 50, 3, 0).values[:, None]
    )
    known, new = data.isel(site=slice(150)), data.isel(site=slice(150, None))
    fitted = known.fkrig.fit("okfd")
    band = fitted.interval(new)
    inside, width = (band[..., 0] < new.z) & (new.z < band[..., 1]), band.diff("bound")
    assert band.attrs["local_share"] >= 0.75
    assert width[new.x > 70].mean() > 2 * width[new.x < 30].mean()
    assert 0.85 < inside[new.x > 70].mean() < 0.95
    assert_allclose(band.mean("bound"), fitted.predict(new))
    assert "local_share" not in stations(150, 40).fkrig.fit("okfd").interval(TARGETS).attrs


def test_cross_validation_gives_what_each_folds_own_fit_gives():
    data, folds = rain(30, 20, 0.1), np.arange(30) % 2
    options = {"transform": "sqrt", "model": "exponential"}
    result = data.fkrig.cross_validate("okfd", folds=folds, refit=True, above=1, **options)
    fitted, new = data.isel(site=folds == 0).fkrig.fit("okfd", **options), data.isel(site=folds == 1)
    own, q = result.isel(site=folds == 1), (np.arange(100) + 0.5) / 100
    assert_allclose([own.prediction, own.variance], [fitted.predict(new), fitted.variance(new)], atol=1e-9)
    assert_allclose(own.probability, fitted.probability(new, above=1), atol=1e-9)
    band = fitted.interval(new)
    assert ((own.band_level <= 0.9) == ((band[..., 0] <= new.z) & (new.z <= band[..., 1]))).all()
    assert_allclose(result.brier, ((result.probability - (data.z > 1).where(data.z.notnull())) ** 2).mean())
    losses = []
    for fold in (0, 1):
        with pytest.warns(KrigingWarning, match="cannot calibrate"):
            values = (
                data.isel(site=folds != fold).fkrig.fit("okfd", **options).quantile(data.isel(site=folds == fold), q)
            )
        misses = data.z - values
        losses.append((2 * misses * (values["quantile"] - (misses < 0))).mean(["quantile", "time"]))
    assert_allclose(result.crps, xr.concat(losses, "site").mean(), rtol=0.01)
