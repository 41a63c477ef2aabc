"""Data and targets in the shapes and the types that other tools give them."""

import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401  (registers .pint)
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import (
    METHODS,
    MODEL,
    SPACE_TIME_MODELS,
    TARGETS,
    casts,
    dated,
    grid,
    on_globe,
    real,
    shared_file,
    stations,
)
from xfkrig import Exponential, KrigingError, KrigingWarning, from_dataset, read_table
from xfkrig.labelled.reading.units import differ

DATA = dated(stations(20, 8, 0.1)).assign_coords(height=("site", np.arange(20.0) ** 2, {"units": "m"}))
PLACES = {"x": TARGETS[:, 0], "y": TARGETS[:, 1], "height": np.array([10.0, 50, 200, 300])}
ROWS = DATA.to_dataframe().dropna().reset_index()
RIGHT = DATA.fkrig.okfd(PLACES, model=MODEL, trend="height")


def kriged(data, targets=PLACES, **options):
    return data.fkrig.okfd(targets, model=MODEL, trend="height", **options)


@pytest.mark.parametrize("order", [["site", "time"], ["time", "site"]])
def test_coordinates_and_covariates_that_pandas_repeats_along_time(order):
    data = ROWS.set_index(order).to_xarray()
    xr.testing.assert_allclose(kriged(data), RIGHT)
    options = {"model": SPACE_TIME_MODELS["separable"], "trend": "height"}
    assert_allclose(data.fkrig.st_krige(PLACES, **options), DATA.fkrig.st_krige(PLACES, **options))
    assert_allclose(kriged(DATA, data).sel(site=DATA.site), kriged(DATA, DATA))
    assert_allclose(kriged(data.isel(time=[2]).dropna("site")), RIGHT[:, [2]])


def test_a_site_may_move_a_little_along_time_but_not_far():
    data = ROWS.set_index(["site", "time"]).to_xarray()
    data.x[3, -1] += 0.01
    with pytest.warns(KrigingWarning, match="changes by up to 0.01 within 1 site"):
        assert_allclose(kriged(data), RIGHT)
    data.x[3, -1] += 30
    with pytest.raises(KrigingError, match="changes within a site: 's11'"):
        kriged(data)


def test_platforms_that_take_a_cast_at_a_new_place_each_time_stay_sites():
    data = stations(20, 8).rename(time="depth").drop_vars("site")
    floats = data.coarsen(site=5).construct(site=("platform", "time"))
    assert_allclose(floats.fkrig.okfd(TARGETS, model=MODEL), data.fkrig.okfd(TARGETS, model=MODEL))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%d_%H:%M:%S", "%Y%m%d", "%d.%m.%Y", "%Y-%m-%dT%H:%MZ", "%d %b %Y"])
def test_times_as_text(form):
    texts = DATA.time.dt.strftime(form).values
    for data in (DATA.assign_coords(time=texts), DATA.drop_vars("time").assign(Times=("time", texts.astype("S")))):
        xr.testing.assert_allclose(kriged(data), RIGHT)


def test_times_as_text_that_have_two_readings_are_refused():
    with pytest.raises(KrigingError, match=r"day or the month first.*to_datetime"):
        kriged(DATA.assign_coords(time=DATA.time.dt.strftime("%d/%m/%Y").values))


@pytest.mark.parametrize("ids", ["cf_role", "name", "none"])
def test_a_flat_table(ids):
    flat = ROWS.sample(frac=1, random_state=0).rename_axis("row").to_xarray().drop_vars("row")
    if ids == "cf_role":
        flat = flat.rename(site="buoy").assign(
            buoy=lambda one: one.buoy.astype("S").assign_attrs(cf_role="timeseries_id")
        )
    flat = flat.drop_vars("site") if ids == "none" else flat
    xr.testing.assert_allclose(kriged(flat), RIGHT)
    assert_allclose(
        from_dataset(flat.fkrig.fit("okfd", model=MODEL, trend="height").to_dataset()).predict(PLACES), RIGHT
    )
    assert_allclose(kriged(ROWS), RIGHT)


def test_a_flat_table_of_casts_runs_along_the_depth():
    data = casts()[0]
    rows = data.to_dataframe().dropna().reset_index().drop(columns="level").rename(columns={"z": "salt"})
    rows["time"] = pd.Timestamp("2020") + pd.to_timedelta(rows.site, unit="D")
    assert_allclose(rows.fkrig.okfd(TARGETS, model=MODEL), data.fkrig.okfd(TARGETS, model=MODEL))


@pytest.mark.filterwarnings("ignore:Along 'Time'.*median place")  # in this file some cells do shift
def test_a_whole_wrf_file_as_data_and_as_targets():
    wrf, model = xr.open_dataset(shared_file("data/published/wrf_cropped.nc")), Exponential(1, 50, 0.1)
    result = wrf.isel(south_north=slice(0, None, 3)).fkrig.okfd(wrf, variable="T2", model=model)
    assert (result.dims, result.Time.dtype.kind) == (("Time", "south_north", "west_east"), "M")
    assert_allclose(result[:, ::3], wrf.T2[:, ::3])
    assert wrf.isel(bottom_top=[0, 1]).fkrig.fit("okfd", variable="T", model=model).model.keys() == {
        "bottom_top=0",
        "bottom_top=1",
    }
    with_terrain = wrf.assign(HGT=wrf.PHB[0, 0].expand_dims(Time=4) / 9.81)
    assert with_terrain.fkrig.okfd(with_terrain, variable="T2", model=model, trend="HGT").shape == (4, 26, 26)


def test_a_whole_roms_file_as_targets_once_its_units_are_corrected():
    roms = xr.load_dataset(shared_file("data/published/roms_his.nc"))
    data = on_globe(
        stations(), float(roms.lon_rho.min()), float(roms.lat_rho.min()), float(np.ptp(roms.lon_rho.values))
    )
    with pytest.raises(KrigingError, match="'lon_rho' is in m"):
        data.fkrig.okfd(roms)
    for name in (name for name in roms.variables if name.startswith(("lon_", "lat_"))):
        roms[name].attrs["units"] = "degree_east" if "lon" in name else "degree_north"
    result = data.fkrig.okfd(roms)
    assert result.dims == ("time", "eta_rho", "xi_rho")
    assert_allclose(result[:, 2, 3], data.fkrig.okfd([[roms.lon_rho[2, 3], roms.lat_rho[2, 3]]])[0])


def test_a_covariate_with_dims_of_one_value():
    targets = xr.Dataset({key: ("site", one) for key, one in PLACES.items()})
    assert_allclose(kriged(DATA, targets.assign(height=targets.height.expand_dims(band=[1], time=[0]))), RIGHT)
    assert_allclose(kriged(DATA.assign(height=DATA.height.variable.set_dims(["band", "site"]))), RIGHT)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_and_arrow_types(backend, tmp_path):
    rows = DATA.to_dataframe().reset_index().convert_dtypes(dtype_backend=backend)
    targets = pd.DataFrame({**PLACES, "name": list("abcd")}).convert_dtypes(dtype_backend=backend)
    targets.loc[3, "height"] = pd.NA
    for data in (rows, rows.to_xarray(), rows.set_index(["site", "time"]).to_xarray()):
        for places in (targets, targets.to_xarray(), dict(targets)):
            result = kriged(data, places)
            assert_allclose(result[:3], RIGHT[:3])
            assert result[3].isnull().all()
    result.to_netcdf(tmp_path / "result.nc")


def test_unevenly_chunked_targets_write_to_zarr(tmp_path):
    x, y = xr.broadcast(grid().x, grid().y)
    targets = xr.Dataset({"height": (x + y).variable}, {"lon": x.variable, "lat": y.variable}).rename(x="i", y="j")
    targets = targets.rename(lon="x", lat="y")
    kriged(DATA, targets.chunk(i=(1, 4, 2), j=(2, 3))).to_zarr(tmp_path / "a.zarr")
    assert_allclose(xr.open_zarr(tmp_path / "a.zarr").z, kriged(DATA, targets))


@pytest.mark.parametrize("method", METHODS)
def test_a_plain_field_has_no_curve_axis(method, tmp_path):
    day = stations(25, 1)
    field, options = day.isel(time=0, drop=True), {"basis": None} if method in ("pwfk", "fktm") else {}
    fitted, expected = field.fkrig.fit(method, **options), day.fkrig.fit(method, **options)
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    for one in (fitted, from_dataset(xr.load_dataset(tmp_path / "fit.nc"))):
        assert one.predict(grid(), chunks=9).dims == ("y", "x")
        assert_allclose(one.variance(TARGETS), expected.variance(TARGETS)[:, 0])
    assert fitted.interval(TARGETS).dims == ("site", "bound")
    assert fitted.simulate(TARGETS, size=2).dims == ("realization", "site")
    assert fitted.coefficients.estimate.dims == ("term",)
    assert set(fitted.cross_validate(refit=False).coords) == {"site", "x", "y"}
    assert "None" not in repr(fitted).partition("model:")[0]
    with pytest.raises(KrigingError, match="no curve axis"):
        fitted.predict(TARGETS, at=[0])


@pytest.mark.parametrize("name", ["value", "z", "depth", "rain (mm)"])
def test_a_plain_field_from_a_table_or_a_grid(name, tmp_path):
    rows = stations(25, 1).isel(time=0, drop=True).to_dataframe().rename(columns={"z": name})
    rows.reset_index(drop=True).to_csv(tmp_path / "a.csv")
    expected = stations(25, 1).fkrig.okfd(grid(), model=MODEL)[0]
    for data in (rows, read_table(tmp_path / "a.csv")):
        assert_allclose(data.fkrig.okfd(grid(), model=MODEL), expected)
    assert_allclose(expected.drop_vars("time").fkrig.okfd(grid(), model=MODEL), expected)


def test_real_plain_fields():
    rain = real("sic97")
    assert ((rain.isel(site=rain.train).fkrig.okfd(rain) - rain.rainfall) ** 2).mean() < 0.4 * rain.rainfall.var()
    with pytest.raises(KrigingError, match=r"'Cd', 'Co'.*variable="):
        real("jura").fkrig.fit("okfd")


def test_pint_units_are_kept_and_compared():
    data = DATA.pint.quantify()
    targets = xr.Dataset({key: ("site", one) for key, one in PLACES.items()})
    result = kriged(data, targets.pint.quantify(height="m"))
    assert result.units == "kelvin"
    assert_allclose(result, RIGHT)
    assert_allclose(DATA.fkrig.fit("okfd", model=MODEL, trend="height").with_data(data).predict(PLACES), RIGHT)
    with pytest.raises(KrigingError, match="in m in the data and in km in the targets"):
        kriged(data, targets.pint.quantify(height="m").pint.to(height="km"))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "dateutil/Europe/Berlin", "UTC+01:00"])
def test_a_time_zone_gives_labels_in_utc_and_at_in_the_zone(zone, tmp_path):
    data = DATA.assign_coords(time=DATA.indexes["time"].tz_localize(zone))
    with pytest.warns(KrigingWarning, match="labelled in UTC"):
        fitted = data.fkrig.fit("okfd", model=MODEL, trend="height")
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    for one in (fitted, from_dataset(xr.load_dataset(tmp_path / "fit.nc"))):
        result = one.predict(PLACES)
        assert (str(result.time.values[2])[:13], result.time.time_zone) == (
            "2020-01-02T23",
            zone.removeprefix("dateutil/"),
        )
        for at in (
            "2020-01-03",
            "2020-01-02T23:00Z",
            DATA.time.values[2:3],
            data.time[2:3],
            result.time[2],
            data.indexes["time"][2],
        ):
            assert_allclose(one.predict(PLACES, at=at), RIGHT[:, [2]])
    if "Berlin" in zone:
        with pytest.raises(KrigingError, match="twice or never"):
            fitted.predict(PLACES, at="2020-03-29T02:30")


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("m s-1", "meter / second", True),
        ("mm/day", "mm d-1", True),
        ("kg m**-2", "kg/m²", True),
        ("m", "meters above sea level", True),
        ("°C", "degree_Celsius", True),
        ("g/kg", "kg/kg", False),
        ("m/s", "m s", False),
        ("1", "1e-3", False),
        ("degC", "degF", False),
    ],
)
def test_units_are_compared_whatever_their_spelling(first, second, same):
    assert differ(first, second) != same


def test_a_quantity_without_a_dimension_keeps_its_unit():
    assert kriged(DATA.assign(z=DATA.z.assign_attrs(units="percent")).pint.quantify()).units == "percent"
