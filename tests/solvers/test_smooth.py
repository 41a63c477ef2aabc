"""The neighbourhoods of neighbors="auto": against a dense solve, along transects, and when exact kriging is chosen."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import MODEL, TARGETS, many_stations, points_of, stations, with_gaps
from xfkrig import BSpline, Exponential
from xfkrig.data.places import locate
from xfkrig.data.trends.spatial import Trend, design_trend
from xfkrig.solvers.costs import exact_is_cheaper
from xfkrig.solvers.local.neighbors import Neighbors, fading
from xfkrig.solvers.local.solver import LocalSolver

ROUGH = Exponential(1, 20, 0)


def solver_of(data, count, model=MODEL, smooth=True):
    sites = locate(points_of(data), geographic=False)
    return LocalSolver(model, sites, design_trend(Trend(), sites), True, Neighbors(count, smooth), data.z.values)


def densely(sites, values, target, count):
    """One position's prediction and variance, by the rule as the manual states it."""
    lags, seen, least = oracle.distances([target], sites)[0], np.isfinite(values), 2 * count // 3
    ranked, observed = np.sort(lags), np.sort(lags[seen])
    inner, radius = ranked[0], np.clip(3 * ranked[0], ranked[count], ranked[4 * count])
    if observed[least] >= radius:
        inner += (1 - (radius - inner) / (observed[least] - inner)) * (observed[0] - inner)
        radius = observed[least]
    used = seen & (lags < radius)
    nuggets = fading(lags[None, used], np.array([inner]), np.array([radius]))[0] * MODEL.semivariance(radius)
    among = oracle.covariance(MODEL, oracle.distances(sites[used], sites[used]))
    across, ones = oracle.covariance(MODEL, lags[None, used]), np.ones((used.sum(), 1))
    weights = oracle.kriging_weights(among + np.diag(nuggets), across, ones, ones[:1])
    return weights[0] @ values[used], oracle.error_variance(weights, among, across, among[0, 0])[0]


@given(seed=st.integers(0, 1000), gaps=st.sampled_from([0, 0.1, 0.6]), count=st.sampled_from([3, 12]))
def test_it_equals_a_dense_solve_with_fading_nuggets(seed, gaps, count):
    data, targets = stations(70, 7, gaps, seed), np.vstack([TARGETS, [[130, 50], [400, -300]]])
    solver, places = solver_of(data, count), locate(targets, geographic=False)
    expected = [[densely(points_of(data), column, one, count) for column in data.z.values.T] for one in targets]
    assert_allclose(np.stack([solver.mean()(places), solver.variance()(places)], axis=2), expected, rtol=1e-6)


@pytest.mark.parametrize("gaps", [0, 0.1, 0.7])
def test_a_transect_that_leaves_the_network_has_no_seams(gaps):
    data = with_gaps(many_stations(600, 6), gaps)
    line = locate(np.linspace([80.0, 41.0], [135.0, 52.0], 6000), geographic=False)

    def largest_bend(evaluator):
        return np.abs(np.diff(evaluator(line), 2, axis=0)).max()

    smooth, hard = solver_of(data, 12, ROUGH), solver_of(data, 12, ROUGH, smooth=False)
    assert largest_bend(smooth.mean()) < largest_bend(hard.mean()) / 20
    assert largest_bend(smooth.variance()) < largest_bend(hard.variance()) / 20


@pytest.mark.parametrize("method", ["pwfk", "fktm", "fpca_krige"])
def test_the_other_functional_methods_have_no_seams_either(method, monkeypatch):
    monkeypatch.setattr("xfkrig.methods.composite.method.MOST_EXACT_SITES", 60)
    data, line = many_stations(100, 8), np.linspace([80.0, 41.0], [110.0, 52.0], 1500)
    options = {"model": "exponential", "basis": BSpline(4)}
    smooth, hard = (data.fkrig.fit(method, neighbors=count, **options).predict(line) for count in ("auto", 40))
    assert smooth.neighborhood == "smooth"
    assert np.abs(np.diff(smooth, 2, axis=0)).max() < np.abs(np.diff(hard, 2, axis=0)).max() / 10


def test_in_a_hole_the_circle_grows_and_comes_closer_to_exact_kriging():
    data = many_stations(1500, 10)
    data = data.isel(site=np.hypot(data.x - 50, data.y - 50) > 25)
    inside = np.array([[35.0, 50.0], [50.0, 62.0], [60.0, 42.0]])
    exact = data.fkrig.okfd(inside, model=ROUGH, neighbors=None).values
    smooth, hard = (solver_of(data, 20, ROUGH, one).mean()(locate(inside, False)) - exact for one in (True, False))
    assert np.mean(smooth**2) < np.mean(hard**2) / 2


@pytest.mark.parametrize(
    ("n_sites", "gaps", "expected"), [(2500, 0, False), (2500, 0.1, False), (2500, 0.9, True), (20_000, 0.99, False)]
)
def test_exact_kriging_is_cheaper_where_few_sites_share_a_position(n_sites, gaps, expected):
    assert exact_is_cheaper(np.random.default_rng(0).random((n_sites, 50)) >= gaps) == expected


def test_auto_then_picks_it():
    data = with_gaps(many_stations(2100, 30), 0.85).dropna("site", how="all")
    assert data.sizes["site"] > 2000
    assert data.fkrig.okfd(TARGETS, model=MODEL).neighbors == "all"
