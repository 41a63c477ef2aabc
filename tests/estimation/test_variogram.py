import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests import oracle
from tests.datasets import on_globe, points_of, stations
from xfkrig import Fourier, KrigingError


def pair_by_pair(data, widths=1.0):
    first, second = np.triu_indices(data.sizes["site"], 1)
    halves = (data.z.values[first] - data.z.values[second]) ** 2 / 2
    mean = np.nansum(halves * widths, axis=1) / (np.isfinite(halves) * widths).sum(axis=1)
    return oracle.distances(points_of(data), points_of(data))[first, second], mean


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_the_cloud_holds_every_pair(gaps):
    data = stations(gaps=gaps)
    distance, semivariance = pair_by_pair(data)
    cloud = data.fkrig.trace_variogram(bins=None)
    assert_allclose(cloud.distance, np.sort(distance))
    assert_allclose(cloud, semivariance[np.argsort(distance)])
    assert cloud.attrs["units"] == "K^2"


def test_bins_are_closed_on_the_right_and_may_be_empty():
    data = stations(3).assign_coords(x=("site", [0.0, 10, 40]), y=("site", [0.0, 0, 0]))
    variogram, (_, semivariance) = data.fkrig.trace_variogram(bins=[0, 10, 20, 40]), pair_by_pair(data)
    assert_array_equal(variogram.pairs, [1, 0, 2])
    assert_allclose(variogram.distance, [5, 15, 30])
    assert_allclose(variogram.mean_distance, [10, np.nan, 35])
    assert_allclose(variogram, [semivariance[0], np.nan, semivariance[1:].mean()])


@pytest.mark.parametrize("step", [1, 0.1, 0.2, 1 / 3, 7e5])
def test_rounding_does_not_split_the_pairs_on_a_bins_edge(step):
    data = stations(9).assign_coords(x=("site", step * np.arange(9)), y=("site", np.zeros(9)))
    assert_array_equal(data.fkrig.trace_variogram(bins=3, max_distance=3 * step).pairs, [8, 7, 6])


def test_the_default_reach_is_a_third_of_the_diagonal():
    data = stations()
    reach = np.hypot(*np.ptp(points_of(data), axis=0)) / 3
    assert_allclose(data.fkrig.trace_variogram().distance, (np.arange(15) + 0.5) * reach / 15)


def test_uneven_positions_count_by_their_cells():
    data = stations(n_times=4).assign_coords(time=[0, 1, 3.3, 10])
    _, semivariance = pair_by_pair(data, np.array([1, 1.65, 4.5, 6.7]))
    assert_allclose(np.sort(data.fkrig.trace_variogram(bins=None)), np.sort(semivariance))


def test_a_trend_is_removed_and_a_basis_smooths():
    data = stations()
    tilted = data.assign(z=data.z + data.x * data.time)
    assert_allclose(tilted.fkrig.trace_variogram(trend="linear"), data.fkrig.trace_variogram(trend="linear"))
    assert (data.fkrig.trace_variogram(bins=None, basis=Fourier(5)) < data.fkrig.trace_variogram(bins=None)).all()


def test_geographic_distance_is_the_chord_in_km():
    data = on_globe(stations(2)).assign_coords(lon=("site", [0.0, 90]), lat=("site", [0.0, 0]))
    assert_allclose(data.fkrig.trace_variogram(bins=None).distance, 6371.0088 * np.sqrt(2))
    assert_allclose(data.fkrig(distance="euclidean").trace_variogram(bins=None).distance, 90)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 0}, "at least 1"),
        ({"bins": [5, 1]}, "not edges"),
        ({"bins": [0, 5], "max_distance": 3}, "does not apply"),
    ],
)
def test_bad_bins_are_refused(options, message):
    with pytest.raises(KrigingError, match=message):
        stations().fkrig.trace_variogram(**options)
