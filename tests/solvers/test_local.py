"""Local kriging, for every functional method."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import MODEL, TARGETS, coregionalization, grid, many_stations, points_of, really_left_out, stations
from xfkrig import BSpline, Exponential, Gaussian, KrigingError, Nugget
from xfkrig.data.places import locate
from xfkrig.data.trends.spatial import Trend, design_trend
from xfkrig.estimation import variogram
from xfkrig.solvers.local import pooled
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.local.solver import LocalSolver
from xfkrig.solvers.local.systems import Systems

COREGIONALIZATION = {"model": coregionalization([Nugget(), Exponential(range=40)], 5), "basis": BSpline(5)}
GIVEN = {"okfd": {"model": MODEL}, "pwfk": COREGIONALIZATION, "fktm": COREGIONALIZATION}
METHODS = ["okfd", "pwfk", "fktm", "fpca_krige", "st_krige"]


@given(
    seed=st.integers(0, 1000),
    gaps=st.sampled_from([0, 0.2, 0.7]),
    count=st.sampled_from([1, 5, 30]),
    trend=st.sampled_from([None, "gls", "ols"]),
)
def test_equals_dense_solves_among_the_nearest_observed(seed, gaps, count, trend):
    data = stations(50, 6, gaps, seed).dropna("site", how="all")
    options = {"trend": "linear", "trend_fit": trend} if trend else {}
    fitted, sites = data.fkrig.fit("okfd", model=MODEL, neighbors=count, **options), points_of(data)
    expected, variance = np.zeros((4, 6, len(sites))), np.zeros((4, 6))
    for column, values in enumerate(data.z.values.T):
        seen = np.flatnonzero(np.isfinite(values))
        terms, among = (
            oracle.polynomial(sites[seen], 1),
            oracle.covariance(MODEL, oracle.distances(sites[seen], sites[seen])),
        )
        weighted = np.linalg.solve(among, terms) if trend == "gls" else terms
        for number, target in enumerate(TARGETS):
            near = seen[np.argsort(oracle.distances([target], sites[seen])[0])[:count]]
            _, own_variance, weights = oracle.krige_columns(MODEL, sites[near], values[near, None], [target])
            expected[number, column, near], variance[number, column] = weights.ravel(), own_variance.item()
            if trend:
                misfit = oracle.polynomial([target], 1)[0] - weights.ravel() @ oracle.polynomial(sites[near], 1)
                expected[number, column, seen] += misfit @ np.linalg.solve(terms.T @ weighted, weighted.T)
    assert_allclose(fitted.weights(TARGETS), expected, atol=1e-9)
    assert_allclose(fitted.predict(TARGETS), np.nansum(expected * data.z.values.T, axis=2))
    if not trend:
        scale = fitted.variance(TARGETS) / variance
        assert_allclose(scale, scale[[0] * 4])
        assert scale.mean() == pytest.approx(1)


FOLDS = {"sites": np.arange(24), "pairs": np.arange(24) // 2, "thirds": np.arange(24) % 3}


@pytest.mark.parametrize(
    ("method", "folds"), [*(("okfd", one) for one in FOLDS), ("pwfk", "pairs"), ("pwfk", "thirds"), ("fktm", "sites")]
)
@pytest.mark.parametrize(
    ("gaps", "options"),
    [(0, {}), (0.5, {}), (0.2, {"trend": "linear"}), (0.2, {"trend": "linear", "trend_fit": "ols"})],
)
def test_cross_validation_equals_leaving_sites_out(method, folds, gaps, options):
    groups = FOLDS[folds]
    data, options = stations(24, 12, gaps), {**GIVEN[method], **options, "neighbors": 5}
    result = data.fkrig.cross_validate(method, folds=groups, **options)
    prediction, variance = really_left_out(data, groups, method, **options)
    assert_allclose(result.prediction, prediction)
    # The curves that scale the variance come from all sites.
    assert (result.variance / variance).median() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", ["pwfk", "fktm"])
def test_a_local_composite_is_the_exact_one_of_the_neighbours(method):
    data = stations(30, 12)
    result = data.fkrig.fit(method, neighbors=6, **GIVEN[method]).predict(TARGETS)
    for target, curve in zip(TARGETS, result, strict=True):
        near = data.isel(site=np.argsort(oracle.distances([target], points_of(data))[0])[:6])
        assert_allclose(curve, near.fkrig.fit(method, **GIVEN[method]).predict([target])[0])


@pytest.mark.parametrize("method", METHODS)
def test_as_many_neighbors_as_sites_is_exact(method):
    data = stations(gaps=0.1)
    first, second = (data.fkrig.fit(method, neighbors=count, trend="linear").predict(TARGETS) for count in (20, None))
    xr.testing.assert_identical(first, second)


@pytest.mark.parametrize("method", METHODS)
def test_neighbors_come_close_to_exact_and_reproduce_the_data(method):
    data, options = stations(40, 12, 0.1), {"basis": None} if method in ("pwfk", "fktm") else {}
    near, exact = (data.fkrig.fit(method, neighbors=count, trend="linear", **options) for count in (25, None))
    assert_allclose(near.predict(TARGETS[:3]), exact.predict(TARGETS[:3]), atol=0.15)
    assert_allclose(near.variance(TARGETS[:3]), exact.variance(TARGETS[:3]), rtol=0.1)
    assert_allclose(near.predict(data).where(data.z.notnull()), data.z, atol=1e-6)
    xr.testing.assert_allclose(near.predict(grid(), chunks=12), near.predict(grid()))


def test_the_trend_is_pooled_over_blocks(monkeypatch):
    monkeypatch.setattr(pooled, "_SITES_IN_BLOCK", 10)
    data = stations(60, 5, 0.1)
    data = data.assign_coords(height=("site", np.random.default_rng(1).normal(0, 1, 60)))
    targets, options = {"x": [50], "y": [50], "height": [3]}, {"model": MODEL, "trend": "height", "neighbors": 8}
    shifted = (data + data.height * data.time).fkrig.okfd(targets, **options) - data.fkrig.okfd(targets, **options)
    assert_allclose(shifted[0], 3 * data.time, atol=1e-9)


def test_at_three_thousand_sites_the_local_error_is_close_to_the_exact():
    everywhere = many_stations(3500, 20)
    data, unseen = everywhere.isel(site=slice(3000)), everywhere.isel(site=slice(3000, None))
    fitted = data.fkrig.fit("okfd")
    local, exact = fitted.predict(unseen), data.fkrig.okfd(unseen, model=fitted.model, neighbors=None)
    assert (local.attrs["neighbors"], exact.attrs["neighbors"]) == (40, "all")
    assert "sample" in local.attrs["fitted_on"]
    assert ((local - unseen.z) ** 2).mean() < 1.02 * ((exact - unseen.z) ** 2).mean()


@pytest.mark.parametrize("method", METHODS)
def test_nothing_of_sites_by_sites_is_built(method):
    data = many_stations(20_000, 6)
    tracemalloc.start()
    fitted = data.fkrig.fit(method, trend="linear", model="separable" if method == "st_krige" else "exponential")
    assert np.isfinite([fitted.predict(TARGETS), fitted.variance(TARGETS)]).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2


def test_variograms_of_very_many_sites_say_that_they_sampled(monkeypatch):
    data = many_stations(2500, 6)
    exact = data.fkrig.trace_variogram()
    monkeypatch.setattr(variogram, "MOST_SITES", 1500)
    sampled = data.fkrig.trace_variogram()
    assert "sample" not in exact.attrs
    assert sampled.attrs["sample"] == "a seeded sample of 1,500 of the 2,500 sites"
    assert_allclose(sampled, exact, rtol=0.1)
    assert "2,000 of the 2,500" in data.fkrig.st_variogram(time_lags=[0, 1]).attrs["sample"]


def test_a_neighbourhood_that_is_singular_is_refused():
    sites = locate(points_of(stations(30)), geographic=False)
    kriging = LocalSolver(
        Gaussian(1, 1e6, 0), sites, design_trend(Trend(), sites), True, Neighbors(20), np.ones((30, 1))
    )
    with pytest.raises(KrigingError, match="cannot tell some close sites apart"):
        kriging.mean()(locate(TARGETS * 1e3, geographic=False))


def test_a_fold_does_not_scale_its_own_variance():
    data, groups = stations(30, 40), np.arange(30) % 3
    louder = data.assign(z=data.z * np.where((groups == 0)[:, None] & (data.time.values < 10), 5, 1))
    first, second = (one.fkrig.cross_validate("okfd", model=MODEL, neighbors=8, folds=groups) for one in (data, louder))
    assert_allclose(second.variance[groups == 0], first.variance[groups == 0], rtol=1e-6)
    assert (second.variance[1, :10] > 2 * first.variance[1, :10]).all()


@pytest.mark.parametrize(
    "pair", [(Nugget(1), Exponential(1, 40, 0)), (Nugget(1), Gaussian(1, 25, 0)), (Gaussian(1, 9, 0), MODEL)]
)
@given(seed=st.integers(0, 1000), count=st.sampled_from([1, 2, 25]))
def test_many_mixes_of_two_structures_equal_their_dense_solves(pair, seed, count):
    sites = points_of(stations(40, 1, seed=seed))
    targets, shares = np.vstack([TARGETS, sites[:1]]), np.linspace(0, 1, 12) ** 3
    lags = oracle.distances(targets, sites)
    near, mixes = np.argsort(lags)[:, :count], np.column_stack([shares, 1 - shares])
    systems = Systems.complete(sites, near, np.sort(lags)[:, :count], np.full(len(targets), count))
    stacked = map(np.array, zip(*map(systems.semivariances, pair), strict=True))
    for own, rows, weights in zip(lags, near, systems.solve_mixes(*stacked, mixes), strict=True):
        distances = np.vstack([own[rows], oracle.distances(sites[rows], sites[rows])])
        for mix, result in zip(
            np.tensordot(mixes, [oracle.covariance(one, distances) for one in pair], 1), weights, strict=True
        ):
            expected = oracle.kriging_weights(mix[1:], mix[:1], np.ones((count, 1)), np.ones((1, 1)))
            assert_allclose(result, expected[0], atol=1e-6)


def test_a_covariate_that_is_constant_in_each_block_has_the_ordinary_slope(monkeypatch):
    monkeypatch.setattr(pooled, "_SITES_IN_BLOCK", 20)
    data = stations(40, 4)
    island = 1.0 * (data.x > data.x.median())
    data = data.assign(z=data.z + 5 * island).assign_coords(x=data.x + 200 * island, island=island)
    fitted = data.fkrig.fit("okfd", model=MODEL, trend="island", neighbors=8)
    slope = fitted.coefficients.sel(term="island")
    assert_allclose(slope.estimate, data.z[island == 1].mean("site") - data.z[island == 0].mean("site"))
    assert ((slope["std"] > 0.5) & (slope["std"] < 6)).all()
    target = {"x": [30.0], "y": [50.0], "island": [1.0]}
    assert_allclose(fitted.predict(target), np.sum(fitted.weights(target).values * data.z.values.T, axis=2))


def test_the_constant_is_about_as_sure_with_an_error_as_in_exact_kriging():
    data = stations(60, 6)
    data["z"] += 1.5 * np.random.default_rng(0).standard_normal(data.z.shape)
    local, exact = (data.fkrig.fit("okfd", model=MODEL, error=1.5, neighbors=k).coefficients["std"] for k in (20, None))
    assert_allclose(local, exact, rtol=0.2)
