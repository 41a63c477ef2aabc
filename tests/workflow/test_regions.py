import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, dated, grid, on_globe, reference_stations, regional_truth, stations, winds
from xfkrig import BSpline, Exponential, KrigingError, KrigingWarning, Spherical
from xfkrig.methods.areas import means, reference


def everywhere(places):
    return xr.DataArray(np.ones([places.sizes[dim] for dim in places.dims], bool), places.coords, list(places.dims))


# gstat 2.1-6: krige() at (41, 57) of time 2, with these 32 points as `block`.
@pytest.mark.parametrize(
    ("variable", "trend", "model", "expected"),
    [
        ("z", None, Exponential(2, 40, 0.2), (9.155207313601, 0.337119034302)),
        ("z", "linear", Spherical(2, 70, 0.1), (9.095195373696, 0.319126898867)),
        ("z_gaps", None, Spherical(2, 70, 0.1), (9.024605450999, 0.328014118422)),
        ("z_gaps", "linear", Exponential(2, 40, 0.2), (9.092450173900, 0.348460242086)),
    ],
)
def test_it_equals_gstats_block_kriging(variable, trend, model, expected):
    block = everywhere(xr.Dataset(coords={"y": np.arange(48.0, 67, 6), "x": np.arange(27.0, 56, 4)}))
    data = reference_stations()[variable].sel(time=[2]).dropna("site")
    result = data.fkrig.fit("okfd", model=model, trend=trend).mean_over(block)
    assert_allclose([result["mean"].item(), result.variance.item()], expected, atol=1e-10)


@pytest.mark.parametrize(
    ("method", "options"),
    [("okfd", {"neighbors": 6}), ("okfd", {"transform": "sqrt"}), ("fktm", {"basis": BSpline(5)}), ("st_krige", {})],
)
def test_the_mean_is_that_of_predict_weighted_by_area(method, options):
    data = on_globe(stations(15, 12, gaps=0.1), south=30, size=40)
    fitted = data.assign_coords(height=data.lat % 7).fkrig.fit(method, trend="height", **options)
    cells = xr.Dataset(coords={"lon": [0, 5, 10, 20, 40.0], "lat": np.arange(70.0, 29, -8)})
    numbers = xr.DataArray(np.random.default_rng(0).choice([3, 8, np.nan], (5, 6)), cells.coords, name="mask")
    numbers = numbers.assign_coords(height=cells.lat % 7 + cells.lon / 20)
    result, field = fitted.mean_over(numbers), fitted.predict(numbers.rename(None))
    areas = np.cos(np.radians(cells.lat)) * xr.DataArray([5, 5, 7.5, 15, 20], dims="lon") * (numbers == result.region)
    assert result.region.values.tolist() == [3, 8]
    assert_allclose(result["mean"], field.weighted(areas).mean(["lat", "lon"]).T)
    assert (result.variance > 0).all()
    xr.testing.assert_allclose(fitted.mean_over(numbers == result.region), result)


@pytest.mark.parametrize(("persistence", "gaps"), [((0.7, 0.7), 0.2), ((0.8, 0.0), 0)])
def test_the_variance_matches_the_errors_also_over_periods(persistence, gaps):
    sums = np.zeros((2, 2))
    for seed in range(12):
        data, regions, truth = regional_truth(seed, 160, persistence, gaps)
        fitted = data.fkrig.fit("okfd", model=Exponential(2, 40, 0.49))
        for row, freq in zip(sums, (None, "8D"), strict=True):
            result = fitted.mean_over(regions, freq=freq)
            errors = result["mean"] - (truth.resample(time=freq).mean() if freq else truth)
            row += [float((one / result.variance.mean("time")).sum()) for one in (result.variance, errors**2)]
    assert_allclose(sums[:, 0], sums[:, 1], rtol=0.1)


def test_periods_follow_the_calendar_and_skip_what_is_missing(tmp_path):
    data = dated(stations(8, 100), calendar="360_day").isel(time=np.r_[99:59:-1, :30])
    data.z[:, 3] = np.nan
    fitted = data.fkrig.fit("okfd", model=MODEL)
    with pytest.warns(KrigingWarning, match="Too few sites have data"):
        daily = fitted.mean_over(everywhere(grid()))
    with pytest.warns(KrigingWarning, match=r"steps without data: 2020-04-01 00:00:00 \(9 of 10\)"):
        monthly = fitted.mean_over(everywhere(grid()), freq="MS")
    assert monthly.steps.values.tolist() == [30, 0, 30, 9]
    xr.testing.assert_allclose(
        monthly["mean"].drop_vars("steps"), daily["mean"].sortby("time").resample(time="MS").mean()
    )
    assert monthly.variance[0].isnull().values.tolist() == [False, True, False, False]
    assert monthly["mean"].cell_methods == "area: mean time: mean"
    monthly.to_netcdf(tmp_path / "means.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "means.nc"), monthly)


def test_what_a_basis_smooths_away_counts_in_the_variance():
    data, regions, truth = regional_truth(0, persistence=(0, 0))
    weather = np.random.default_rng(1).normal(0, 5, data.sizes["time"])
    result = (data + weather).fkrig.fit("okfd", basis=BSpline(6)).mean_over(regions)
    assert 0.9 < result.variance.mean() / ((result["mean"] - truth - weather) ** 2).mean() < 1.5


def test_samples_of_cells_and_districts_of_sites_change_little(monkeypatch):
    fitted, cells = stations(150, 3).fkrig.fit("okfd", model=MODEL, neighbors=30), everywhere(grid(50, 50))
    whole = fitted.mean_over(cells)
    monkeypatch.setattr(means, "MOST_BLOCK_POINTS", 2000)
    assert_allclose(fitted.mean_over(cells).variance, whole.variance, rtol=0.1)
    monkeypatch.setattr(reference, "_DISTRICT_SITES", 120)
    districts = fitted.mean_over(cells)
    assert "districts" in districts.attrs["cells"]
    assert_allclose(districts["mean"], whole["mean"])
    assert_allclose(districts.variance, whole.variance, rtol=0.3)


@pytest.fixture(scope="module")
def pacific():
    return on_globe(stations(30, 3), west=165, south=30, size=30).fkrig.fit("okfd", model=Exponential(2, 900, 0.1))


def test_polygons_with_holes_and_parts_across_180_in_any_system(pacific):
    shape = shapely.box(170, 35, 190, 55) - shapely.box(181, 38, 187, 50) | shapely.box(191, 31, 194, 34)
    cells = xr.Dataset(coords={"lat": np.arange(30.125, 56, 0.25), "lon": np.arange(168.125, 195, 0.25)})
    inside = everywhere(cells).copy(data=shapely.contains_xy(shape, *np.meshgrid(cells.lon, cells.lat)))
    expected, native = pacific.mean_over(inside), geopandas.GeoSeries([shape.segmentize(1)], crs=4326)
    wrapped = shapely.transform(native[0], lambda points: points - np.array([360, 0]) * (points > 180))
    split = shape & shapely.box(0, 0, 180, 90) | shapely.affinity.translate(shape - shapely.box(0, 0, 180, 90), -360)
    for regions in (shape, [wrapped], {"a": split}, native, native.to_crs(3832), native.to_crs(3413).to_frame()):
        result = pacific.mean_over(regions)
        assert_allclose(result["mean"], expected["mean"], atol=2e-3)
        assert_allclose(result.variance, expected.variance, rtol=0.02)


def test_a_table_of_regions_keeps_its_labels_and_a_tiny_region_is_nearly_a_point(pacific):
    shapes = [shapely.Point(180, 40).buffer(1e-4), shapely.Polygon([(170, 40), (175, 45), (170, 45), (175, 40)])]
    table = geopandas.GeoDataFrame({"time": [1, 2], "name": ["=A1", "b"]}, ["dot", "bow"], geometry=shapes, crs=4326)
    result = pacific.mean_over(table)
    assert [result[name].values.tolist() for name in ("region", "name")] == [["dot", "bow"], ["=A1", "b"]]
    assert_allclose(result["mean"][:1], pacific.predict([[180, 40]]), atol=1e-6)
    assert_allclose(result.variance[0].mean(), pacific.variance([[180, 40]]).mean() - 0.1, rtol=1e-3)


def test_a_wide_box_is_taken_the_short_way_with_a_warning(pacific):
    with pytest.warns(KrigingWarning, match="the short way round"):
        result = pacific.mean_over(shapely.box(-170, 35, 170, 55))
    assert_allclose(result["mean"], pacific.mean_over(shapely.box(170, 35, -170, 55))["mean"])


def test_cells_without_their_covariate_are_counted_and_polygons_have_none():
    data = stations(10, 4)
    fitted = data.assign_coords(height=data.x % 9).fkrig.fit("okfd", model=MODEL, trend="height")
    cells = everywhere(grid())
    with pytest.warns(KrigingWarning, match="Region 0 has 5 cells without a place or a covariate"):
        result = fitted.mean_over(cells.assign_coords(height=(cells.x % 9).where(cells.x > 0)))
    assert_allclose(result["mean"], fitted.mean_over(cells.assign_coords(height=cells.x % 9)[1:])["mean"])
    with pytest.raises(KrigingError, match="'height', which polygons cannot supply"):
        fitted.mean_over(shapely.box(0, 0, 50, 50))
    with pytest.raises(KrigingError, match=r"regions.assign_coords\(height"):
        fitted.mean_over(cells.rename("height"))


@pytest.mark.parametrize(
    ("regions", "options", "message"),
    [
        (~everywhere(grid()), {}, "Region 0 is empty: no cell lies in it"),
        (everywhere(grid()) * np.nan, {}, "every cell is NaN"),
        (everywhere(grid()) * 0.5, {}, "0.5, which is no region's number"),
        ({"lake": shapely.Polygon()}, {}, "Region 'lake' is empty"),
        ([shapely.Point(1, 1)], {}, "is a Point without an area"),
        ([], {}, "There are no regions"),
        (grid(), {}, "The regions are a Dataset"),
        (geopandas.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326), {}, "Check their coordinate system"),
        (shapely.box(0, 0, 1, 1), {"freq": "often"}, "freq='often' is not valid"),
    ],
)
def test_refusals(regions, options, message):
    with pytest.raises(KrigingError, match=message):
        dated(stations(5, 4)).fkrig.fit("okfd", model=MODEL).mean_over(regions, **options)


def test_directions_have_no_mean_and_numbers_no_periods():
    with pytest.raises(KrigingError, match="mean_over does not apply to directions"):
        winds(8, 4).fkrig.fit("okfd", transform="direction").mean_over(everywhere(grid()))
    with pytest.raises(KrigingError, match="freq needs dates, and 'time' holds numbers"):
        stations(8, 9).fkrig.fit("okfd", model=MODEL).mean_over(everywhere(grid()), freq="YS")


def test_a_cropped_or_shuffled_mask_keeps_its_cells_sizes():
    fitted = on_globe(stations(10, 2), west=-10, size=20).fkrig.fit("okfd", model=Exponential(2, 900, 0.1))
    mask = everywhere(xr.Dataset(coords={"lat": np.arange(41.0, 60, 2), "lon": np.arange(0.5, 360)}))
    mask = mask & ((mask.lon > 350) | (abs(mask.lon - 7) < 2))
    cropped = mask.isel(lon=np.random.default_rng(0).permutation(np.flatnonzero(mask[0])))
    xr.testing.assert_allclose(fitted.mean_over(cropped), fitted.mean_over(mask))


def test_a_far_region_is_named(pacific):
    with pytest.warns(KrigingWarning, match="Region 1: Every target is far outside"):
        pacific.mean_over([shapely.box(170, 35, 175, 40), shapely.box(0, -50, 5, -45)])
