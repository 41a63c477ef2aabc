import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import MODEL, points_of, stations
from xfkrig.data.curves.axis import Axis
from xfkrig.data.places import locate
from xfkrig.estimation.spread import Spread

AXIS = Axis(np.arange(5.0), even=True, extent=5)


def spread_of(points, values):
    return Spread(locate(points, False), AXIS, [values], MODEL)


def fading(lags, count):
    way = np.minimum(lags / np.sort(lags, axis=1)[:, [count]], 1)
    weights = (1 - way**2) ** 2 / (way + 0.1)
    return weights / weights.sum(axis=1, keepdims=True)


@given(st.integers(0, 1000), st.sampled_from([20, 150]))
def test_the_factor_equals_sums_over_all_pairs(seed, n_sites):
    data, targets = stations(n_sites, 5, 0.2, seed), np.random.default_rng(seed).uniform(0, 100, (30, 2))
    points, values = points_of(data), data.z.values
    lags = oracle.distances(points, points) + np.diag(np.full(n_sites, np.inf))
    squares = (values[:, None] - values) ** 2 / (2.1 - oracle.covariance(MODEL, lags))[..., None]
    shares = fading(lags, 4)[..., None]
    relative = squares / (np.nansum(shares * squares, axis=(0, 1)) / np.sum(shares * ~np.isnan(squares), axis=(0, 1)))
    expected = fading(oracle.distances(targets, points), 16) @ np.sum(shares * np.nan_to_num(relative, nan=1), axis=1)
    ordered = np.sort(oracle.distances(targets, points), axis=1)
    expected = 1 + (1 - np.clip(2 * ordered[:, [0]] / ordered[:, [16]] - 0.6, 0, 1) ** 2) ** 2 * (expected - 1)
    assert_allclose(spread_of(points, values).at(AXIS.positions)(locate(targets, False)), expected, rtol=1e-8)


@given(st.integers(0, 1000), st.sampled_from([2, 5, 30]))
def test_a_fold_has_no_say_in_its_own_factor(seed, n_folds):
    data, folds = stations(30, 5, 0.1, seed), [np.arange(start, 30, n_folds) for start in range(n_folds)]
    other = data.z.values.copy()
    other[folds[0]] **= 2
    first, second = (spread_of(points_of(data), values) for values in (data.z.values, other))
    own = slice(len(folds[0]))
    assert_allclose(first.left_out(folds)[own], second.left_out(folds)[own], rtol=1e-7)
    assert_allclose(first.along_left_out(folds)[own], second.along_left_out(folds)[own], rtol=1e-7)
    assert not np.allclose(first.left_out(folds), second.left_out(folds))


def test_ties_on_a_lattice_make_no_seam_and_ignore_the_order():
    points = np.indices((9, 9)).reshape(2, -1).T * 10.0
    values, order = np.random.default_rng(0).standard_normal((81, 5)), np.random.default_rng(1).permutation(81)
    line = locate(np.column_stack([np.linspace(0, 120, 12_001), np.full(12_001, 35)]), False)
    first, second = (spread_of(points[rows], values[rows]).at(AXIS.positions)(line) for rows in (slice(None), order))
    assert_allclose(first, second, rtol=1e-9)
    assert np.abs(np.diff(first, axis=0)).max() < 0.005
