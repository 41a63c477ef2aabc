"""Coordinate systems, and points and rasters from the GIS libraries."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import xarray as xr
import xvec  # noqa: F401  (registers .xvec)
from numpy.testing import assert_allclose

from tests.datasets import dated, on_globe, real, shared_file, stations
from xfkrig import Exponential, KrigingError, KrigingWarning, from_dataset

DATA = dated(on_globe(stations(20, 6), west=10, south=45, size=3))
LON, LAT = np.array([10.5, 12.0, 12.6]), np.array([45.5, 47.0, 46.2])
IN_KM, IN_METRES = Exponential(2, 100, 0.1), Exponential(2, 1e5, 0.1)
RIGHT = DATA.fkrig.okfd({"lon": LON, "lat": LAT}, model=IN_KM)
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def projected(crs, lon, lat):
    return pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(np.array(lon), np.array(lat))


def places(crs, lon=LON, lat=LAT):
    x, y = projected(crs, lon, lat)
    return xr.Dataset(coords={"x": ("site", x), "y": ("site", y), "crs": ((), 0, pyproj.CRS(crs).to_cf())})


def data_in(crs):
    return DATA.drop_vars(["lon", "lat"]).assign_coords(places(crs, DATA.lon, DATA.lat).coords)


def points(lon=LON, lat=LAT):
    return gpd.GeoSeries(gpd.points_from_xy(lon, lat), crs=4326)


def crs_of(result):
    return pyproj.CRS.from_cf(result[result.attrs["grid_mapping"]].attrs)


@pytest.mark.parametrize(
    "crs", [4326, 32632, 3035, 2056, 2263, pyproj.CRS.from_cf(ROTATED)], ids=lambda one: str(one)[:6]
)
@pytest.mark.parametrize("chunks", [None, 2])
def test_targets_in_any_system_are_the_same_places(crs, chunks):
    result = DATA.fkrig.okfd(targets := places(crs), model=IN_KM, chunks=chunks)
    assert_allclose(result, RIGHT, atol=1e-5)
    assert_allclose(result.x, targets.x)
    assert crs_of(result) == pyproj.CRS(crs)


@pytest.mark.parametrize(
    "targets", [places(32633), {"lon": LON, "lat": LAT}, places(4326)], ids=["zone", "lonlat", "xy"]
)
def test_projected_data_take_targets_in_another_system(targets, tmp_path):
    fitted = data_in(32632).fkrig.fit("okfd", model=IN_METRES)
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    for one in (fitted, from_dataset(xr.open_dataset(tmp_path / "fit.nc", decode_coords="all"))):
        assert_allclose(one.predict(targets), fitted.predict(places(32632)), atol=1e-6)


@pytest.mark.parametrize("crs", [4326, pyproj.CRS.from_cf(ROTATED)], ids=["plain", "rotated"])
def test_x_and_y_in_a_geographic_system_are_degrees(crs):
    for targets in ({"lon": LON, "lat": LAT}, places(32632), np.column_stack(projected(crs, LON, LAT))):
        result = data_in(crs).fkrig.okfd(targets, model=IN_KM)
        assert result.distance == "geographic"
        assert_allclose(result, RIGHT, atol=1e-5)


def test_coordinates_may_have_another_unit_than_their_system():
    targets = places(32632)
    targets = targets.assign_coords({name: (targets[name] / 1000).assign_attrs(units="km") for name in "xy"})
    assert_allclose(DATA.fkrig.okfd(targets, model=IN_KM), RIGHT, atol=1e-6)
    fitted = data_in(32632).fkrig.fit("okfd", model=IN_METRES)
    assert_allclose(fitted.predict(targets), fitted.predict(places(32632)), atol=1e-6)
    parameters = {key: one for key, one in targets.crs.attrs.items() if key != "crs_wkt"} | {"false_easting": 500}
    assert_allclose(DATA.fkrig.okfd(targets.assign_coords(crs=((), 0, parameters)), model=IN_KM), RIGHT, atol=1e-6)


def test_a_site_that_comes_back_from_another_system_is_on_itself():
    assert_allclose(DATA.fkrig.okfd(places(3035, DATA.lon, DATA.lat), model=IN_KM), DATA.z)


def test_results_keep_the_system_of_the_data_but_not_its_grid():
    data = data_in(32632)
    data.crs.attrs["GeoTransform"] = "0 1 0 0 0 1"
    fitted, x, y = data.fkrig.fit("okfd", model=IN_METRES), *projected(32632, LON, LAT)
    for result in (
        fitted.predict({"x": x, "y": y}),
        fitted.interval({"x": x, "y": y}),
        fitted.cross_validate().prediction,
    ):
        assert crs_of(result) == pyproj.CRS(32632)
    assert "GeoTransform" not in fitted.predict({"x": x, "y": y}).crs.attrs
    assert "grid_mapping" not in fitted.predict({"lon": LON, "lat": LAT}).attrs


def test_the_extended_form_names_the_mapping_of_each_coordinate():
    targets = places(32633).assign_coords(wgs=((), 0, pyproj.CRS(4326).to_cf()))
    targets["h"] = ("site", LON, {"grid_mapping": "wgs: lat lon crs: x y"})
    result = DATA.fkrig.okfd(targets, model=IN_KM)
    assert_allclose(result, RIGHT, atol=1e-6)
    assert crs_of(result) == pyproj.CRS(32633)


def test_a_system_on_one_side_only_is_refused_with_advice_that_works():
    bare = data_in(32632).drop_vars("crs")
    with pytest.raises(KrigingError, match=r"declare the system of the data.*write_crs"):
        bare.fkrig.okfd({"lon": LON, "lat": LAT}, model=IN_METRES)
    for declared in (bare.rio.write_crs(32632), bare.assign_attrs(crs="EPSG:32632")):
        assert_allclose(declared.fkrig.okfd({"lon": LON, "lat": LAT}, model=IN_METRES), RIGHT, atol=0.01)


def test_new_data_in_another_system_are_brought_to_that_of_the_fit():
    fitted = data_in(32632).fkrig.fit("okfd", model=IN_METRES)
    for new in (data_in(32633), DATA, data_in(32632).drop_vars("crs")):
        assert_allclose(fitted.with_data(new).predict(places(3035)), fitted.predict(places(3035)), atol=1e-6)


def test_declared_radians_are_converted():
    def in_radians(lon, lat):
        each = (("clon", "longitude", lon), ("clat", "latitude", lat))
        return {
            key: ("site", np.radians(np.array(one)), {"standard_name": name, "units": "radian"})
            for key, name, one in each
        }

    icon = DATA.drop_vars(["lon", "lat"]).assign_coords(in_radians(DATA.lon, DATA.lat))
    for data in (DATA, icon):
        for targets in (xr.Dataset(coords=in_radians(LON, LAT)), np.column_stack([LON, LAT])):
            assert_allclose(data.fkrig.okfd(targets, model=IN_KM), RIGHT)


@pytest.mark.parametrize("crs", [4326, 32633])
def test_points_of_geopandas_and_xvec_as_targets(crs, tmp_path):
    series = points().to_crs(crs)
    frame = gpd.GeoDataFrame({"name": list("abc")}, geometry=series)
    cube = xr.Dataset(coords={"place": series.values}).xvec.set_geom_indexes("place", crs=crs)
    for targets in (series, frame, frame.rename_geometry("where"), frame.to_xarray(), cube):
        result = DATA.fkrig.okfd(targets, model=IN_KM)
        assert_allclose(result, RIGHT, atol=1e-6)
        assert crs_of(result) == pyproj.CRS(crs)
        result.to_netcdf(tmp_path / "result.nc")


def test_points_of_geopandas_and_xvec_as_data():
    sites = points(DATA.lon, DATA.lat)
    rows = DATA.to_dataframe().reset_index()
    frame = gpd.GeoDataFrame(rows[["site", "time", "z"]], geometry=points(rows.lon, rows.lat))
    cube = xr.DataArray(DATA.z.values, {"place": sites.values, "time": DATA.time}).xvec.set_geom_indexes(
        "place", crs=4326
    )
    for data in (frame, frame.set_index(["site", "time"]), frame.set_index("time"), frame.drop(columns="site"), cube):
        assert_allclose(data.fkrig.okfd(points(), model=IN_KM), RIGHT)
    assert_allclose(cube.xvec.to_crs(place=32632).fkrig.okfd(points(), model=IN_METRES), RIGHT, atol=0.01)
    one_day = gpd.GeoDataFrame({"z": DATA.z.values[:, 0]}, geometry=sites)
    assert_allclose(one_day.fkrig.okfd(points(), model=IN_KM), RIGHT[:, 0])
    assert_allclose(DATA.fkrig.fit("okfd", model=IN_KM).with_data(one_day).predict(points()), RIGHT[:, 0])


def test_an_empty_point_is_skipped_and_a_polygon_is_refused():
    frame = gpd.GeoDataFrame(geometry=pd.concat([points(), gpd.GeoSeries([None], crs=4326)], ignore_index=True))
    assert DATA.fkrig.okfd(frame, model=IN_KM)[:, 0].notnull().values.tolist() == [True, True, True, False]
    discs = gpd.GeoDataFrame(geometry=points().to_crs(32632).buffer(10))
    with pytest.raises(KrigingError, match="representative_point"):
        DATA.fkrig.okfd(discs, model=IN_KM)
    assert_allclose(DATA.fkrig.okfd(discs.representative_point(), model=IN_KM), RIGHT, atol=1e-3)


def test_stations_onto_the_croatian_elevation_grid():
    data, dem = real("croatia_temp").isel(time=slice(5)).dropna("site", subset=["temp"]), real("croatia_dem").thin(20)
    fitted = data.fkrig.fit("okfd", variable="temp", trend="altitude")
    result, (x, y) = fitted.predict(dem), np.meshgrid(dem.x, dem.y)
    lon, lat = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(x.ravel(), y.ravel())
    expected = fitted.predict({"lon": lon, "lat": lat, "altitude": dem.altitude.values.ravel()})
    assert_allclose(result.values.reshape(5, -1).T, expected, atol=1e-4)
    assert result.rio.crs == 32633


def test_stations_onto_a_geotiff_and_onto_a_rotated_grid():
    data = DATA.assign_coords(height=("site", np.linspace(500, 3000, 20)))
    fitted = data.fkrig.fit("okfd", model=IN_KM, trend="height")
    raster = rioxarray.open_rasterio(shared_file("data/published/hef_srtm_subset.tif")).rename("height")
    result, cell = fitted.predict(raster), raster[0, 7, 9]
    assert (result.dims, result.rio.crs, result.rio.transform()) == (("time", "y", "x"), 4326, raster.rio.transform())
    assert_allclose(
        result[:, 7, 9], fitted.predict({"lon": cell.x.item(), "lat": cell.y.item(), "height": cell.item()})[0]
    )

    grid = xr.open_dataset(shared_file("data/published/tas_rotated_grid_EUR11.nc")).thin(rlat=4, rlon=4)
    result = DATA.fkrig.okfd(grid, model=IN_KM)
    assert_allclose(result.sel(rlon=0, rlat=0, method="nearest").lon, 18, atol=0.5)
    assert_allclose(result, DATA.fkrig.okfd(result.drop_vars(["rlon", "rlat", "rotated_pole"]), model=IN_KM), atol=1e-8)


def test_targets_that_are_all_far_away_get_a_warning():
    with pytest.warns(KrigingWarning, match="far outside the network.*seem to be swapped"):
        DATA.fkrig.okfd(np.column_stack([LAT, LON]), model=IN_KM)
    far = xr.Dataset(coords={"lon": np.linspace(-100, -90, 90), "lat": np.linspace(30, 40, 90)})
    with pytest.warns(KrigingWarning, match="far outside the network.*in the data's system"):
        DATA.fkrig.okfd(far, model=IN_KM, chunks="auto")
    small = DATA.assign_coords(lon=DATA.lon / 1000, lat=DATA.lat / 1000)
    small.fkrig.okfd(xr.Dataset(coords={"lon": np.arange(-180.0, 180, 2), "lat": np.arange(-90.0, 90, 2)}), model=IN_KM)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("value", "message"), [(-9999, "holds -9999"), (32767, "holds 32767"), (9000, "far above")])
def test_an_odd_covariate_gets_a_warning_unless_it_is_masked(value, message, lazy):
    fitted = DATA.assign_coords(height=("site", np.linspace(0, 900, 20))).fkrig.fit("okfd", model=IN_KM, trend="height")
    targets = xr.Dataset({"height": ("site", [999, value, 2500])}, {"lon": ("site", LON), "lat": ("site", LAT)})
    targets = targets.chunk() if lazy else targets
    with pytest.warns(KrigingWarning, match=message):
        fitted.predict(targets).compute()
    fitted.predict(targets.assign_coords(mask=("site", [True, False, True]))).compute()


@pytest.mark.parametrize("crs", [4326, 3857, 4807])
def test_the_geometry_counts_and_not_the_columns_beside_it(crs):
    x, y = projected(32632, LON, LAT)
    frame, fitted = gpd.GeoDataFrame({"x": x, "y": y}, geometry=points().to_crs(crs)), data_in(32632).fkrig.fit("okfd")
    assert_allclose(fitted.predict(frame), fitted.predict(places(32632)), atol=1e-3)
    assert_allclose(data_in(32632).drop_vars("crs").fkrig.okfd(frame.to_crs(4326)), fitted.predict(places(32632)))


def test_a_grid_mapping_that_was_left_behind_gets_a_warning():
    grid = places(32632).reset_coords("crs").assign(h=("site", LON, {"grid_mapping": "crs"}))
    with pytest.warns(KrigingWarning, match="'crs' did not come with the targets"):
        data_in(32632).fkrig.okfd(grid.h, model=IN_METRES)


def test_a_mapping_of_degrees_is_not_that_of_metres():
    data = data_in(32632).assign_coords(crs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    assert_allclose(data.fkrig.okfd(places(32632), model=IN_METRES), RIGHT, atol=0.01)


def test_other_units_of_length_are_converted_or_refused():
    def in_unit(units, metres):
        return places(32632).assign_coords(
            {key: (places(32632)[key] / metres).assign_attrs(units=units) for key in "xy"}
        )

    for units, metres in (("KM", 1e3), ("100 km", 1e5), ("1000 m", 1e3)):
        assert_allclose(DATA.fkrig.okfd(in_unit(units, metres), model=IN_KM), RIGHT, atol=1e-6)
    with pytest.raises(KrigingError, match="in furlong, which is no known length"):
        DATA.fkrig.okfd(in_unit("furlong", 201), model=IN_KM)
