"""Ocean files: their default axis, their flags, their layouts, and the floor."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, grid, shared_file, stations
from xfkrig import KrigingError, KrigingWarning, from_dataset

DIMS = ("N_PROF", "N_LEVELS")


def argo(binned=False):
    """Thirty casts from between 1 and 8 dbar. All but two end by 500."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 30))
    pressure = random.uniform(1, 8, (30, 1)) + np.arange(40) * random.uniform(14, 16, (30, 1))
    pressure = np.round(pressure[:, :1]) + np.arange(600.0) if binned else pressure
    pressure[2:][pressure[2:] > 500] = np.nan
    temperature = 10 + (15 + x[:, None] / 20) * np.exp(-pressure / 900)
    attrs = {"standard_name": "sea_water_pressure", "units": "decibar"}
    return xr.Dataset(
        {"TEMP": (DIMS, temperature), "PRES": (DIMS, pressure, {**attrs, "axis": "Z"})},
        {"x": ("N_PROF", x), "y": ("N_PROF", y)},
    )


def okfd(accessor, **options):
    return accessor.okfd(TARGETS, **{"model": MODEL, "variable": "TEMP", **options})


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("binned", [False, True])
def test_the_surface_and_the_bottom_come_from_enough_casts(binned, sign):
    data = argo(binned)
    fitted = data.assign(PRES=data.PRES.copy(data=sign * data.PRES.values)).fkrig.fit(
        "okfd", model=MODEL, variable="TEMP"
    )
    curves = fitted.predict(data).sortby(abs(fitted.predict(data).PRES))
    assert_allclose(curves[:, 0], data.TEMP[:, 0], atol=0.05)
    assert_allclose(fitted.predict(data, at=0)[:, 0], data.TEMP[:, 0], atol=0.05)
    assert 480 < abs(curves.PRES[-1]) <= 500
    assert fitted.predict(TARGETS, at=sign * 550).notnull().all()  # what is not shown can still be asked for
    xr.testing.assert_allclose(from_dataset(fitted.to_dataset()).predict(data), fitted.predict(data))


def test_casts_that_start_deep_are_not_carried_up():
    data = argo().pipe(lambda one: one.assign(PRES=one.PRES.copy(data=one.PRES.values + 100)))
    assert okfd(data.fkrig).PRES[0] > np.sort(data.PRES[:, 0])[2]
    with pytest.raises(KrigingError, match="outside the curves' domain"):
        okfd(data.fkrig, at=0)


@pytest.mark.parametrize("binned", [False, True])
def test_all_variables_come_back_on_one_axis(binned):
    data = argo(binned)
    data["PSAL"] = data.TEMP.where(np.random.default_rng(0).random(data.TEMP.shape) > 0.2)
    assert okfd(data.fkrig).PRES.equals(okfd(data.fkrig, variable="PSAL").PRES)


@pytest.mark.filterwarnings("ignore::xfkrig.KrigingWarning")
def test_so_do_those_of_a_ragged_file_with_a_dim_for_each():
    data = xr.load_dataset(shared_file("data/published/wod_osd_ragged.nc"))
    first, *others = (
        data.fkrig.okfd([[0, 60]], model=MODEL, variable=one).z for one in ("Temperature", "Salinity", "Oxygen")
    )
    assert all(first.equals(one) for one in others)
    together = data.fkrig.fit("cokrige", variables=["Temperature", "Salinity"], model="exponential")
    assert from_dataset(together.to_dataset()).predict([[0, 60]]).z.equals(first)


@pytest.mark.parametrize("flat", [False, True])
def test_adjusted_variables_go_with_the_adjusted_pressure(flat):
    data = argo()
    data = data.assign(TEMP_ADJUSTED=data.TEMP, PRES_ADJUSTED=(DIMS, data.PRES.values + 2, {"units": "decibar"}))
    data = data.stack(row=DIMS, create_index=False).dropna("row") if flat else data
    assert [okfd(data.fkrig, variable=one).dims[1] for one in ("TEMP", "TEMP_ADJUSTED")] == ["PRES", "PRES_ADJUSTED"]


@pytest.mark.parametrize("kind", ["S1", object, int])
def test_argo_s_flags_of_values_pressures_and_positions(kind):
    data, flags = argo(), np.ones((2, 30, 40), dtype=int)
    flags[0, 3, :6], flags[1, 4, 2], position = [2, 3, 4, 5, 8, 0], 4, np.where(np.arange(30) == 7, 3, 1)
    bad = np.isin(flags, (3, 4)).any(axis=0) | (position == 3)[:, None]
    clean = data.assign(TEMP=data.TEMP.where(~bad), PRES=data.PRES.where(flags[1] != 4))
    data.TEMP.values[bad] += 30
    data.PRES[4, 2] = 6553.5
    stored = [one if kind is int else one.astype("S1").astype(kind) for one in (*flags, position)]
    data = data.assign(TEMP_QC=(DIMS, stored[0]), PRES_QC=(DIMS, stored[1]), POSITION_QC=("N_PROF", stored[2]))
    with pytest.warns(KrigingWarning) as caught:
        fitted = data.fkrig.fit("okfd", model=MODEL)
    (message,) = (str(one.message) for one in caught)
    assert (
        f"{int((data.TEMP.notnull() & bad).sum())} values flagged as bad by 'TEMP_QC', 'PRES_QC', 'POSITION_QC'"
        in message
    )
    with pytest.warns(KrigingWarning, match="Left out 1 site"):
        xr.testing.assert_allclose(fitted.predict(TARGETS), okfd(clean.fkrig))


@pytest.mark.parametrize(
    ("attrs", "good", "bad"),
    [
        ({"flag_values": [1, 3, 4], "flag_meanings": "good_data suspect bad_data"}, 3, 4),
        ({"flag_values": [0, 1], "flag_meanings": "not_flagged_bad FailedRangeTest"}, 0, 1),
        ({"flag_masks": [1, 2, 4], "flag_meanings": "low_battery sensor_failure night"}, 5, 6),
        ({"flag_masks": [3, 3], "flag_values": [1, 3], "flag_meanings": "good bad"}, 5, 7),
        ({"flag_values": "G B", "flag_meanings": "good bad"}, "G", "B"),
        ({"flag_values": [0, 1], "flag_meanings": "accepted density_inversion"}, -127, 1),
        ({"flag_values": [0, 1, 2], "flag_meanings": "accepted passed_all_checks range_check"}, 1, 2),
    ],
)
@pytest.mark.parametrize("ragged", [False, True])
def test_cf_s_flags_go_by_their_meanings(attrs, good, bad, ragged):
    data = stations(12, 5)
    wrong = np.random.default_rng(0).random(data.z.shape) < 0.1
    expected = data.z.where(~wrong).fkrig.okfd(TARGETS, model=MODEL)
    data["quality"] = (data.z.dims, np.where(wrong, bad, good), attrs)
    data.z.attrs["ancillary_variables"] = "quality"
    if ragged:
        rows = {name: ("obs", one.values.ravel(), one.attrs) for name, one in data.items()}
        data = data.drop_dims("time").assign(**rows, size=("site", [5] * 12, {"sample_dimension": "obs"}))
        data = data.assign_coords(time=("obs", np.tile(np.arange(5.0), 12)))
    with pytest.warns(KrigingWarning, match=f"{wrong.sum()} values flagged as bad"):
        assert_allclose(data.fkrig.okfd(TARGETS, model=MODEL), expected)
    kept = from_dataset(data.fkrig(flags=False).fit("okfd", model=MODEL).to_dataset()).with_data(data)
    assert_allclose(kept.predict(TARGETS), stations(12, 5).fkrig.okfd(TARGETS, model=MODEL))


def test_a_series_with_another_kind_of_qc_is_left_alone():
    data = stations().assign(z_QC=lambda one: 3 + 0 * one.z.astype(int))
    assert_allclose(data.fkrig.okfd(TARGETS, model=MODEL), stations().fkrig.okfd(TARGETS, model=MODEL))


def profiles_at_stations(layout):
    """CF's timeSeriesProfile: six stations with five profiles each; and the same as a list of casts."""
    random, dates = np.random.default_rng(0), pd.date_range("2020", periods=5, freq="70D").values
    x, y = random.uniform(0, 100, (2, 6))
    depth = np.arange(0.0, 60, 8) + (layout != "orthogonal") * random.uniform(0, 1.5, (6, 5, 8))
    time = dates + (layout != "orthogonal") * np.arange(6)[:, None].astype("m8[D]")
    values = 15 - depth / 9 + x[:, None, None] / 40 + np.cos(np.arange(5))[:, None] + random.normal(0, 0.05, (6, 5, 8))
    flat = {"x": ("cast", x.repeat(5)), "y": ("cast", y.repeat(5)), "time": ("cast", time.ravel())}
    listed = xr.Dataset(
        {"temp": (("cast", "z"), values.reshape(30, 8))}, {**flat, "depth": (("cast", "z"), depth.reshape(30, 8))}
    )
    dims, data = ("station", "profile", "z"), xr.Dataset(coords={"x": ("station", x), "y": ("station", y)})
    if layout == "orthogonal":
        data = data.assign(temp=(("time", "depth", "station"), values.transpose(1, 2, 0))).assign_coords(
            time=dates, depth=depth[0, 0]
        )
    elif layout == "incomplete":
        data = data.assign(temp=(dims, values)).assign_coords(time=(dims[:2], time), depth=(dims, depth))
    else:
        data = data.assign(
            temp=("obs", values.ravel()),
            row_size=("profile", [8] * 30, {"sample_dimension": "obs"}),
            parent=("profile", np.arange(6).repeat(5), {"instance_dimension": "station"}),
        ).assign_coords(time=("profile", time.ravel()), depth=("obs", depth.ravel()), station=list("ABCDEF"))
    return data.assign_attrs(featureType="timeSeriesProfile"), listed


@pytest.mark.parametrize("layout", ["orthogonal", "incomplete", "ragged"])
def test_profiles_at_stations_are_casts(layout):
    data, listed = profiles_at_stations(layout)
    targets, options = grid(2, 2).assign_coords(time=pd.to_datetime(["2020-03-01"])), {"model": MODEL, "at": [5, 8]}
    fitted = from_dataset(data.fkrig.fit("okfd", date="time", model=MODEL).to_dataset())
    assert_allclose(fitted.predict(targets, at=[5, 8]), listed.fkrig.okfd(targets, date="time", **options), rtol=1e-6)
    if layout != "orthogonal":
        with pytest.warns(KrigingWarning, match="merged into their mean.*give date='time'"):
            assert_allclose(*(one.fkrig.okfd(TARGETS, **options) for one in (data, listed)))
    if layout != "ragged":
        left_out = data.fkrig.cross_validate("okfd", date="time", model=MODEL, folds=data.x > 50)
        assert left_out.prediction.dims == data.temp.dims
        mooring = data.isel(station=0)
        own = mooring.fkrig.okfd(
            {"x": [mooring.x], "y": [mooring.y], "time": mooring.time[1].values}, date="time", **options
        )
        assert_allclose(own[0], np.interp([5, 8], listed.depth[1], listed.temp[1]), atol=0.1)


@pytest.mark.parametrize("chunks", [None, 4])
def test_a_mask_along_the_axis_leaves_nan_under_the_floor(chunks, tmp_path):
    fitted, targets = argo().astype("float32").fkrig.fit("okfd", model=MODEL, variable="TEMP"), grid(4, 3)
    floor = xr.DataArray([-5, 120, 250, 900], {"x": targets.x}) + 0 * targets.y
    masked = targets.assign_coords(mask=xr.DataArray([300.0, 0, 100, 200], {"PRES": [300.0, 0, 100, 200]}) <= floor)
    at = [0, 100, 150, 200, 340]
    is_open = xr.DataArray([0, 100, 200, 200, 300], {"PRES": at}) <= floor
    for quantity in (fitted.predict, fitted.variance, fitted.interval):
        result = quantity(masked, at=at, chunks=chunks)
        xr.testing.assert_allclose(result, quantity(targets, at=at).where(is_open))
        assert (result.dtype, result.chunks is None) == (np.float32, chunks is None)
    result.to_zarr(tmp_path / "field.zarr")
    assert (fitted.simulate(masked, at=at).notnull() == is_open).all()
    with pytest.raises(KrigingError, match="per target and 'PRES'"):
        fitted.predict(masked.rename(PRES="depth"))
    with pytest.raises(KrigingError, match="mask says nothing of PRES 400"):
        fitted.predict(masked, at=400)


def test_casts_near_standard_levels_make_no_stairs_and_keep_their_last_level():
    random, data = np.random.default_rng(0), stations(60, 11).rename(time="level").drop_vars("level")
    depth = xr.DataArray(np.arange(0, 201, 20.0) + random.uniform(0, 0.01, (60, 11)), dims=data.z.dims)
    data = data.assign(z=20 + np.sin(data.x / 20) - depth / 30).assign_coords(depth=depth)
    fitted = data.fkrig.fit("okfd", model=MODEL)
    curves = fitted.predict(data)
    assert_allclose(curves, 20 + np.sin(curves.x / 20) - curves.depth / 30, atol=0.02)
    errors = abs(fitted.cross_validate().prediction - data.z).mean("site")
    assert errors[-1] < 1.2 * errors[5]


def test_flags_in_lower_case_count_and_absent_ones_get_a_warning():
    data = argo().rename(TEMP="temp").assign(temp_qc=lambda one: 1 + 3 * (one.x > 90))
    with pytest.warns(KrigingWarning, match="flagged as bad by 'temp_qc'"):
        okfd(data.fkrig, variable=None)
    with pytest.warns(KrigingWarning, match="'temp_qc' did not come with the data"):
        okfd(data.set_coords("PRES").temp.assign_attrs(ancillary_variables="temp_qc").fkrig, variable=None)
