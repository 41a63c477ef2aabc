import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.datasets import casts, dated, hidden_blocks, in_layout, rain, real, stations, winds
from xfkrig import KrigingError, KrigingWarning


def scores(result, truth, hidden):
    """The mean squared error, and the share within 1.645 deviations."""
    squares, variance = ((result.filled - truth) ** 2).values[hidden], result.variance.values[hidden]
    return squares.mean(), np.mean(squares <= 1.645**2 * variance)


@pytest.mark.parametrize(("name", "variable", "most"), [("de_pm10_2005", "pm10", 0.68), ("noaa_1990s", "tmax", 0.72)])
def test_long_gaps_in_real_records_are_filled_far_better_than_by_kriging(name, variable, most):
    truth = real(name)[variable][:, :365]
    hidden = hidden_blocks(truth)
    error, coverage = scores(truth.where(~hidden).fkrig.fill_gaps(), truth, hidden)
    assert error <= most * ((truth.where(~hidden).fkrig.okfd(truth).values - truth.values)[hidden] ** 2).mean()
    assert 0.87 <= coverage <= 0.93


def test_the_hourly_benchmark():
    data = real("aqi36")
    result = data.pm25.where(data.hidden == 0).fkrig.fill_gaps()
    errors = abs(result.filled - data.pm25).where((data.hidden * data.test_month) > 0)
    assert errors.count() == 20_434
    assert errors.mean() <= 10.2
    assert 0.87 <= (errors <= 1.645 * result.variance**0.5).sum() / errors.count() <= 0.93


def test_observed_values_come_back_bit_for_bit_and_the_result_is_stored_as_it_is(tmp_path):
    data = dated(rain(15, 40, gaps=0.1)).z.astype("f4").T.isel(time=np.r_[39:20:-1, :20])
    result = data.chunk(time=7).fkrig.fill_gaps()
    assert [(one.dims, one.dtype) for one in result.values()] == [(data.dims, kind) for kind in ("f4", "f4", bool)]
    assert_array_equal(result.gap, data.isnull())
    assert_array_equal(result.filled.where(~result.gap), data)
    assert (result.variance.where(~result.gap, 0) == 0).all()
    assert (result.filled >= 0).all()
    assert result.filled.units == "mm"
    result.to_netcdf(tmp_path / "filled.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "filled.nc"), result)


def test_silent_steps_are_filled_from_time_with_a_variance_to_match():
    truth = stations(12, 600, persistence=0.9).z
    silent = np.broadcast_to(np.isin(np.arange(600) % 20, [3, 10, 11, 12, 13, 14]), truth.shape)
    result = truth.where(~silent).fkrig.fill_gaps()
    error, coverage = scores(result, truth, silent)
    assert error <= 1.05 * ((truth.where(~silent).interpolate_na("time") - truth).values[silent] ** 2).mean()
    assert result.variance.values[silent].mean() == pytest.approx(error, rel=0.2)
    assert 0.87 <= coverage <= 0.93
    assert result.variance[:, 12::20].mean() > 1.5 * result.variance[:, 3::20].mean()


def test_a_silent_day_keeps_its_daily_cycle():
    data = dated(stations(6, 240), freq="h").z
    truth = data + 10 * np.sin(2 * np.pi * data.time.dt.hour / 24)
    filled = truth.where(truth.time.dt.day != 5).fkrig.fill_gaps().filled
    assert ((filled - truth).sel(time="2020-01-05") ** 2).mean() < 5  # the cycle alone has 50


def test_an_empty_site_is_kriged_with_its_covariate_and_a_nearly_empty_one_nearly_so():
    data = stations(25, 150).assign_coords(height=("site", np.arange(25.0) % 7))
    truth = (data.z + 2 * data.height).rename("z")
    fitted, holed = truth[1:].fkrig.fit("okfd", trend="height"), truth.copy()
    holed[0] = np.nan
    result, kriged = holed.fkrig.fill_gaps(trend="height"), fitted.predict(truth[:1])
    assert_allclose(result.filled[:1], kriged, rtol=1e-6)
    assert_allclose(result.variance[:1], fitted.variance(truth[:1]), rtol=0.15)
    holed[0, 70:72] = truth[0, 70:72]
    errors = holed.fkrig.fill_gaps(trend="height").filled[0] - truth[0]
    assert (errors**2).mean() < 1.25 * ((kriged[0] - truth[0]) ** 2).mean()


def test_a_site_without_a_place_stays_empty_with_a_warning():
    data = stations(8, 20, gaps=0.1)
    data.z[0], data.x[0] = np.nan, np.nan
    with pytest.warns(KrigingWarning, match="whose place or covariates are not known: 's0'"):
        filled = data.fkrig.fill_gaps().filled
    assert_array_equal(filled.isnull().sum("time"), [20] + [0] * 7)


def test_two_sensors_at_one_place_keep_their_own_levels():
    truth = stations(10, 200)
    truth.x[1], truth.y[1] = truth.x[0], truth.y[0]
    truth.z[1] = truth.z[0] + 3 + np.random.default_rng(0).normal(0, 0.05, 200)
    hidden = hidden_blocks(truth.z) & (np.arange(10) == 1)[:, None]
    assert scores(truth.z.where(~hidden).fkrig.fill_gaps(), truth.z, hidden)[0] < 0.05


@pytest.mark.parametrize("max_gap", ["2D", 2, np.timedelta64(71, "h")])
def test_longer_runs_stay_nan_and_absent_steps_count(max_gap):
    data = dated(stations(6, 20)).z
    data[0, 2:4], data[1, 2:5], data[2, 10:12], data[3, -2:] = np.nan, np.nan, np.nan, np.nan
    result = data.drop_isel(time=12).fkrig.fill_gaps(max_gap=max_gap)
    assert_array_equal(result.gap.sum("time"), [2, 3, 2, 2, 0, 0])
    assert_array_equal(result.filled.isnull().sum("time"), [0, 3, 2, 0, 0, 0])
    assert_array_equal(result.filled.isnull(), result.variance.isnull())


@pytest.mark.parametrize(("n_sites", "n_times"), [(1, 30), (2, 30), (9, 1), (9, 2), (9, 4)])
def test_tiny_networks_and_records(n_sites, n_times):
    data = stations(n_sites, n_times).z
    data[0, 0] = np.nan
    result = data.fkrig.fill_gaps()
    assert abs(result.filled[0, 0] - 10) < 5
    assert 0 < result.variance[0, 0] < 30


def test_constant_and_complete_data():
    data = stations(6, 20, gaps=0.2).z
    result = (0 * data + 7).fkrig.fill_gaps()
    assert_allclose([result.filled - 7, result.variance], 0, atol=1e-12)
    assert_array_equal(data.fillna(1).fkrig.fill_gaps().filled, data.fillna(1))


def test_directions_are_filled_across_north():
    truth = winds(12, 60).z
    hidden = hidden_blocks(truth)
    turns = (truth.where(~hidden).fkrig.fill_gaps().filled - truth + 180) % 360 - 180
    assert abs(turns).values[hidden].mean() < 15


def test_units_and_the_order_of_sites_do_not_matter():
    data = stations(60, 30, gaps=0.1).z
    first, second = data.fkrig.fill_gaps().filled, (1e3 * data[::-1] + 5).fkrig.fill_gaps().filled
    assert_allclose((second[::-1] - 5) / 1e3, first, atol=1e-3)


def test_ragged_series_come_back_on_their_common_axis_and_further_dims_stay():
    data = stations(8, 20, gaps=0.2)
    whole = data.fkrig.fill_gaps().filled
    assert_allclose(in_layout(data, "contiguous").fkrig.fill_gaps().filled, whole)
    members = xr.concat([data.z, data.z + 1], "member").transpose("site", "member", "time").fkrig.fill_gaps().filled
    assert members.dims == ("site", "member", "time")
    assert_allclose(members[:, 1], whole + 1, atol=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (lambda: casts(8)[0], {}, "positions of its own at each site"),
        (stations, {"max_gap": "3D"}, "max_gap is a duration, but 'time' holds numbers"),
        (stations, {"max_gap": -1}, "max_gap=-1 is not valid"),
        (lambda: dated(stations()), {"max_gap": "soon"}, "Give a duration such as '3D'"),
        (lambda: stations() - 10, {"transform": "sqrt"}, "cannot take"),
        (stations, {"trend": "height"}, "trend='height' is neither"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(KrigingError, match=message):
        data().fkrig.fill_gaps(**options)


def test_one_date_and_mostly_missing_records():
    assert dated(stations(20, 1, gaps=0.2)).fkrig.fill_gaps().filled.notnull().all()
    truth, data = stations(20, 200).z, stations(20, 200, gaps=0.9).z
    assert 0.85 < scores(data.fkrig.fill_gaps(), truth, data.isnull().values)[1] < 0.95


def test_stations_of_the_summer_alone():
    truth = real("noaa_1990s").tmax[:120:4, :730].dropna("site")
    winter = ~truth.time.dt.month.isin([6, 7, 8]).values
    hidden = winter & (np.arange(len(truth)) % 6 == 0)[:, None]
    error = scores(truth.where(~hidden).fkrig.fill_gaps(), truth, hidden)[0]
    assert error < ((truth.where(~hidden).fkrig.okfd(truth).values - truth.values)[hidden] ** 2).mean()
    with pytest.warns(KrigingWarning, match="falls silent for longer than it is ever observed"):
        truth[:5, :365].where(~winter[:365]).fkrig.fill_gaps()
