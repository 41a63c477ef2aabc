import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests import oracle
from tests.datasets import dated, points_of, reference, reference_stations, stations
from xfkrig import Fourier, KrigingError


@pytest.mark.parametrize("variable", ["z", "z_gaps"])
def test_equals_gstat(variable):
    result = reference_stations().fkrig.st_variogram(variable, bins=[0, 15, 30, 45, 60], time_lags=range(5))
    expected = (
        reference("st_variogram").query("variable == @variable").set_index(["time_lag", "bin_centre"]).to_xarray()
    )
    assert_array_equal(result.distance, expected.bin_centre)
    assert_array_equal(result.pairs, expected.pairs)
    assert_allclose(result, expected.semivariance, atol=1e-8, rtol=0)
    assert_allclose(result.mean_distance, expected.distance, atol=1e-8, rtol=0)


def test_uneven_times_equal_a_loop_over_pairs():
    times = np.sort(np.random.default_rng(0).uniform(0, 10, 15))
    data, edges = stations(7, 15, 0.2).assign_coords(time=times), [0, 40, 150]
    result = data.fkrig.st_variogram(bins=edges, time_lags=[0, 1, 3])
    cells, values = oracle.cells(points_of(data), times), data.z.values.ravel()
    first, second = np.triu_indices(len(values), 1)
    halves = (values[first] - values[second]) ** 2 / 2
    column = np.searchsorted(edges, np.hypot(*(cells[first, :2] - cells[second, :2]).T))
    elapsed = np.abs(cells[first, 2] - cells[second, 2])
    for row, in_lag in enumerate([elapsed == 0, abs(elapsed - 1) < 0.5, abs(elapsed - 3) < 0.5]):
        for k in range(not row, 3):
            members = halves[in_lag & (column == k) & np.isfinite(halves)]
            assert_allclose([result.pairs[row, k], result[row, k]], [len(members), members.mean()])


@pytest.mark.parametrize(
    "lags",
    [
        [0, 0.25, 1],
        pd.to_timedelta(["0h", "6h", "1D"]),
        ["0h", "6h", "1D"],
        np.array([0, 6, 24], "m8[h]"),
        [datetime.timedelta(hours=hours) for hours in (0, 6, 24)],
    ],
)
def test_lags_are_days_or_durations(lags):
    result = dated(stations(), freq="6h").fkrig.st_variogram(time_lags=lags)
    assert_array_equal(result.time_lag, [0, 0.25, 1])
    assert_allclose(result, stations().fkrig.st_variogram(time_lags=[0, 1, 4]))


def test_lags_are_elapsed_time():
    data = dated(stations())
    kept = (np.arange(30) < 10) | (np.arange(30) > 14)
    masked = data.assign(z=data.z * np.where(kept, 1, np.nan))
    xr.testing.assert_allclose(data.isel(time=kept).fkrig.st_variogram(), masked.fkrig.st_variogram())
    assert_allclose(dated(data, freq="MS").fkrig.st_variogram(), data.fkrig.st_variogram())


@pytest.mark.parametrize(
    ("options", "slope"), [({"trend": ["linear", Fourier(3)]}, 0), ({"trend": "linear", "trend_fit": "pointwise"}, 1)]
)
def test_a_trend_is_removed(options, slope):
    data = stations(gaps=0.1)
    trended = data + 9 * np.cos(2 * np.pi * data.time / 30) + data.x * (1 + slope * data.time)
    assert_allclose(trended.fkrig.st_variogram(**options), data.fkrig.st_variogram(**options))


def test_the_cloud_has_a_column_for_each_pair():
    result = stations(5).fkrig.st_variogram(bins=None, time_lags=[0, 2])
    assert_array_equal(result.pairs, [[0, *[30] * 10], [5 * 28, *[56] * 10]])


def test_it_is_stored_as_it_is(tmp_path):
    result = dated(stations()).fkrig.st_variogram()
    result.to_netcdf(tmp_path / "a.nc")
    result.to_zarr(tmp_path / "a.zarr")
    for path in ("a.nc", "a.zarr"):
        xr.testing.assert_identical(xr.load_dataarray(tmp_path / path), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_lags": 5}, "not a count"),
        ({"time_lags": [-1, 0]}, "none negative"),
        ({"time_lags": ["1D"]}, "holds durations"),
        ({"time_lags": [1, "2D"]}, "is not valid"),
        ({"time_lags": [0, 0.25, 1]}, "finer than the data's step"),
        ({"time_lags": [500]}, "No two observations"),
        ({"trend_fit": "gls"}, "'ols', 'pointwise'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(KrigingError, match=message):
        stations().fkrig.st_variogram(**options)
