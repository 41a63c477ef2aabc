"""Inputs that break other kriging tools."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, dated, grid, on_globe, points_of, stations
from xfkrig import BSpline, Fourier, Gaussian, KrigingError, KrigingWarning
from xfkrig.estimation import search

METHODS = [
    ("okfd", {}),
    ("okfd", {"neighbors": 16}),
    ("pwfk", {"basis": None}),
    ("fktm", {"basis": None}),
    ("fpca_krige", {}),
    ("st_krige", {}),
    ("st_krige", {"model": "product_sum"}),
    ("st_krige", {"model": "metric"}),
]
# What is settled as the data are read needs no trial with every method.
of_reading = pytest.mark.parametrize("fit", [METHODS[1], METHODS[3], METHODS[5]], indirect=True, ids=str)


@pytest.fixture(params=METHODS, ids=str)
def fit(request):
    method, options = request.param
    return lambda data, **more: data.fkrig.fit(method, **{**options, **more})


def moved(data, **changes):
    for name, (rows, values) in changes.items():
        column = data[name].values.copy()
        column[rows] = values
        data = data.assign_coords({name: ("site", column)})
    return data


@pytest.mark.parametrize(("lon", "lat"), [([5, 5], [80, 80]), ([10, 70], [90, 90]), ([180, -180], [80, 80])])
@of_reading
def test_sites_at_one_place_are_merged(fit, lon, lat):
    data = moved(on_globe(stations(), south=78), lon=([0, 1], lon), lat=([0, 1], lat))
    with pytest.warns(KrigingWarning, match="merged into their mean: \\('s0', 's1'\\)"):
        fitted = fit(data)
    merged = data.isel(site=slice(1, None)).copy(deep=True)
    merged.z[0] = data.z[:2].mean("site")
    assert_allclose(fitted.predict([[3, 83]]), fit(merged).predict([[3, 83]]), rtol=1e-5)
    left_out = fitted.cross_validate(refit=False).prediction
    assert_allclose(left_out[:2], fit(merged).cross_validate(refit=False).prediction[[0, 0]], rtol=1e-5)


@of_reading
def test_a_repeated_time_is_averaged(fit):
    data = stations()
    repeated = xr.concat([data, data.isel(time=[4]) + 2], "time")
    with pytest.warns(KrigingWarning, match=r"repeated positions.*4"):
        result = fit(repeated).predict(TARGETS)
    assert_allclose(result, fit(data + (data.time == 4)).predict(TARGETS), rtol=1e-6)


@of_reading
def test_the_order_of_times_and_dims_does_not_matter(fit):
    data = dated(stations(gaps=0.1))
    expected = fit(data).predict(TARGETS)
    for order in (np.random.default_rng(0).permutation(30), slice(None, None, -1)):
        other = data.isel(time=order).transpose("time", "site")
        xr.testing.assert_allclose(fit(other).predict(TARGETS).sortby("time"), expected)
    assert fit(other).cross_validate(refit=False).prediction.dims == ("time", "site")


def test_sites_on_a_line(fit):
    data = stations(on_line=True)
    assert np.isfinite(fit(data).predict(TARGETS)).all()
    with pytest.raises(KrigingError, match="term 'y' cannot be estimated"):
        fit(data, trend="linear")


def test_a_singular_model_gets_a_recorded_jitter():
    data = stations()
    data = moved(data, x=(1, data.x[0] + 1e-6), y=(1, data.y[0]))
    with pytest.warns(KrigingWarning, match="jitter"):
        result = data.fkrig.okfd(TARGETS[:3], model=Gaussian(1, 1e5, 0))
    assert result.attrs["jitter"] > 0
    assert (abs(result - data.z.mean("site")) < 3 * data.z.std("site").max()).all()


@of_reading
def test_the_type_of_dates_does_not_matter(fit):
    kinds = [{"unit": "ns"}, {"unit": "s"}, {"use_cftime": True}]
    fits = [fit(dated(stations(), freq="MS", **kind)) for kind in kinds]
    assert repr(fits[0]) == repr(fits[1]) == repr(fits[2])
    assert "days" in repr(fits[0])
    assert_allclose(fits[0].predict(TARGETS), fits[2].predict(TARGETS))


@pytest.mark.parametrize("basis", [None, Fourier(5)])
def test_absent_days_are_gaps(basis):
    data = dated(stations())
    kept = (np.arange(30) < 10) | (np.arange(30) > 14)
    absent, masked = data.isel(time=kept), data.assign(z=data.z * np.where(kept, 1, np.nan))
    expected = masked.fkrig.okfd(TARGETS, basis=basis, at=absent.time)
    xr.testing.assert_allclose(absent.fkrig.okfd(TARGETS, basis=basis), expected)


def test_equal_curves_are_predicted_without_doubt(fit):
    data = stations()
    data.z[:] = data.z[0]
    fitted = fit(data)
    assert_allclose(fitted.predict(TARGETS), data.z[:4])
    assert_allclose(fitted.variance(TARGETS), 0, atol=1e-20)


def test_a_dry_day_is_exact_and_harms_no_other():
    data = stations()
    dry = data.where(data.time != 7, 0).fkrig.fit("okfd", model="exponential")
    assert (dry.predict(TARGETS, at=7) == 0).all()
    assert (dry.variance(TARGETS, at=7) == 0).all()
    others = data.drop_sel(time=7)
    assert_allclose(dry.predict(TARGETS, at=others.time), others.fkrig.okfd(TARGETS, model="exponential"), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gives_the_mean_curve(fit, seed):
    data = stations(seed=seed)
    data.z[:] = np.random.default_rng(seed).standard_normal((20, 30)) + 5 * np.sin(data.time.values / 5)
    with pytest.warns(KrigingWarning, match="no spatial dependence"):
        result = fit(data).predict(TARGETS)
    assert ((result - data.z.mean("site")) ** 2).mean() < 0.05


@pytest.mark.parametrize("count", range(4))
def test_too_few_sites_are_counted(fit, count):
    with pytest.raises(KrigingError, match=f"(?=.*{count} site)(?=.*at least 4)"):
        fit(stations().isel(site=slice(count)))


def test_a_given_model_predicts_from_one_site():
    data = stations(1)
    fitted = data.fkrig.fit("okfd", model=MODEL)
    assert_allclose(fitted.predict(TARGETS), data.z[[0] * 4])
    assert_allclose(fitted.variance(TARGETS)[:, 0], 2 * MODEL.semivariance(np.hypot(*(TARGETS - points_of(data)).T)))


def test_one_time_step_is_plain_kriging(fit):
    data = stations(60)
    for single in (data.isel(time=[3]), data.isel(time=3)):
        result = fit(single).predict(TARGETS)
        neighbors = None if result.attrs["neighbors"] == "all" else result.attrs["neighbors"]
        assert_allclose(result, single.fkrig.okfd(TARGETS, neighbors=neighbors), atol=0.3)
        assert_allclose(single.fkrig.okfd(TARGETS, model=MODEL), data.fkrig.okfd(TARGETS, model=MODEL, at=3))


def test_an_empty_site_and_an_empty_day():
    data = stations(gaps=0.2)
    data.z[2], data.z[:, 9] = np.nan, np.nan
    with pytest.warns(KrigingWarning, match="without data: 's2'"):
        fitted = data.fkrig.fit("okfd")
    with pytest.warns(KrigingWarning, match="at time 9"):
        result = fitted.predict(TARGETS)
    assert result[:, 9].isnull().all()
    assert_allclose(result.drop_sel(time=9), data.drop_sel(site="s2", time=9).fkrig.okfd(TARGETS))


@pytest.mark.parametrize(("name", "value"), [("lon", np.nan), ("lat", 120), ("z", np.inf)])
def test_impossible_numbers_name_the_site(fit, name, value):
    data = on_globe(stations())
    data[name].values[3] = value
    with pytest.raises(KrigingError, match="'s3'"):
        fit(data)


@of_reading
def test_fill_values(fit):
    data = stations()
    hole = (data.site == "s1") & (data.time == 2)
    assert_allclose(fit(data.where(~hole, 9.97e36)).predict(TARGETS), fit(data.where(~hole)).predict(TARGETS))
    with pytest.warns(KrigingWarning) as caught:
        fit(data.where(~hole, -9999))
    assert "holds -9999 (1 time)" in str(caught[0].message)


def test_two_far_clusters():
    data = stations(40)
    data = data.assign_coords(x=data.x + 1000 * (np.arange(40) % 2))
    assert (data.fkrig.trace_variogram().pairs == 0).any()
    assert np.isfinite(data.fkrig.okfd(TARGETS, fit="wls")).all()
    with pytest.raises(KrigingError, match=r"No pairs.*Raise max_distance"):
        data.fkrig.okfd(TARGETS, fit="ols", max_distance=0.01)


@pytest.mark.parametrize("trend", [None, "quadratic"])
def test_the_date_line_is_no_seam(fit, trend):
    targets = np.array([[-3.0, 44], [4, 47]])
    expected = fit(on_globe(stations(), west=-5), trend=trend).predict(targets)
    data = on_globe(stations(), west=175)
    for lon in (data.lon, (data.lon + 180) % 360 - 180):
        result = fit(data.assign_coords(lon=lon), trend=trend).predict([[177, 44], [-176, 47]])
        assert_allclose(result, expected, rtol=1e-5)


def test_projected_targets_for_geographic_data_are_refused(fit):
    with pytest.raises(KrigingError, match="nothing is reprojected"):
        fit(on_globe(stations())).predict({"x": [5e5], "y": [5e6]})


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_change_nothing(fit, factor, offset):
    data = stations()
    other = (data * factor + offset).assign_coords(x=data.x * 1000 + 5e6, y=data.y * 1000 + 5e6)
    first, second, targets = fit(data, trend="linear"), fit(other, trend="linear"), TARGETS * 1000 + 5e6
    assert_allclose((second.predict(targets) - offset) / factor, first.predict(TARGETS), rtol=1e-5)
    assert_allclose(second.variance(targets) / factor**2, first.variance(TARGETS), rtol=1e-3)


def test_parameters_rescale_with_the_units():
    data = stations()
    first, second = (
        one.fkrig.fit("okfd").model for one in (data, (data * 1e9).assign_coords(x=data.x * 1e3, y=data.y * 1e3))
    )
    assert_allclose(
        [second.psill / 1e18, second.range / 1e3, second.nugget / 1e18],
        [first.psill, first.range, first.nugget],
        rtol=1e-4,
    )


def test_a_search_that_does_not_converge_warns(fit, monkeypatch):
    monkeypatch.setattr(search, "MAX_ITERATIONS", 1)
    with pytest.warns(KrigingWarning, match="did not converge"):
        fit(stations())


def test_a_grid_equals_its_points(fit):
    fitted, points = fit(stations()), grid().stack(cell=["y", "x"]).reset_index("cell")
    assert_allclose(fitted.predict(grid()).sel(x=points.x, y=points.y).T, fitted.predict(points))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_targets_on_the_sites_get_the_data(fit, dtype):
    data = on_globe(stations())
    fitted, targets = fit(data), {"lon": data.lon.astype(dtype), "lat": data.lat.astype(dtype)}
    assert_allclose(fitted.predict(targets), data.z, atol=1e-7)
    assert_allclose(fitted.variance(targets), 0, atol=1e-9)


def test_beside_a_site_without_nugget_the_variance_is_not_negative():
    data = stations()
    fitted = data.fkrig.fit("okfd", model=Gaussian(2, 20, 0))
    assert_allclose(fitted.predict(points_of(data) + 1e-9), data.z, atol=1e-6)
    assert (fitted.variance(points_of(data) + 1e-9) >= 0).all()


def test_too_few_points_for_the_basis():
    data = stations()
    data.z[4, np.setdiff1d(np.arange(30), np.arange(0, 30, 4))] = np.nan
    with pytest.raises(KrigingError, match="Site 's4' has 8 observations but the basis has 15"):
        data.fkrig.okfd(TARGETS, basis=BSpline(15))
    assert abs(data.fkrig.okfd(data, basis=BSpline(15, penalty=1)) - data.z.mean("site")).max() < 6


@pytest.mark.parametrize("basis", [BSpline(8), BSpline(15, penalty=1), Fourier(7)], ids=repr)
def test_a_short_record_is_not_extrapolated(basis):
    data = stations()
    data.z[4, 10:] = np.nan
    late = data.time[12:]
    expected = data.drop_sel(site="s4").fkrig.okfd(TARGETS, model=MODEL, basis=basis, at=late)
    assert_allclose(data.fkrig.okfd(TARGETS, model=MODEL, basis=basis, at=late), expected)


def test_positions_outside_the_record():
    data = stations()
    for basis in (None, BSpline(8)):
        with pytest.raises(KrigingError, match="at=31 is outside"):
            data.fkrig.okfd(TARGETS, basis=basis, at=[3, 31])
    wrapped = data.fkrig.okfd(TARGETS, basis=Fourier(5), at=[1, 31, -29])
    assert_allclose(wrapped, wrapped[:, [0, 0, 0]])


def test_what_cannot_fit_in_memory_is_refused(fit):
    random = np.random.default_rng(0)
    coords = {name: ("site", random.random(100_000)) for name in "xy"}
    many = xr.Dataset({"z": (("site", "time"), random.random((100_000, 3)))}, coords)
    with pytest.raises(KrigingError, match=r"(?=.*GB of memory)(?=.*neighbors)"):
        fit(many, neighbors=None)
    with pytest.raises(KrigingError, match=r"GB of memory.*chunks='auto'"):
        fit(stations()).predict(grid(200_000, 200_000))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: data.fkrig(x=["x"]).fit("okfd"), "name of one coordinate"),
        (lambda data: data.fkrig(along=["time"]).fit("okfd"), "name of one coordinate"),
        (lambda data: data.fkrig.okfd(TARGETS, at=[[1], [2, 3]]), "at holds lists of unequal"),
        (lambda data: data.fkrig.okfd(TARGETS, at=[data.indexes["time"][0], "soon"]), "'soon', but 'time' holds dates"),
        (lambda data: data.fkrig.okfd({"x": [[1], [2, 3]], "y": [1, 2]}), "'x' holds lists of unequal"),
        (lambda data: data.fkrig.cross_validate("okfd", folds=[[1], [2, 3]]), "folds holds lists of unequal"),
        (lambda data: data.fkrig.trace_variogram(bins=[[1], [2, 3]]), "bins holds lists of unequal"),
    ],
)
def test_misshapen_arguments_are_named(call, message):
    with pytest.raises(KrigingError, match=message):
        call(dated(stations()))


@pytest.mark.parametrize("options", [{"fit": "cv"}, {"fit": "ols", "bins": 5}], ids=str)
def test_a_criterion_with_nothing_to_estimate_is_not_silently_ignored(options):
    with pytest.warns(KrigingWarning, match="model is complete"):
        stations().fkrig.fit("okfd", model=MODEL, **options)
