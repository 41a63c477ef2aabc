"""Each solver, forced in turn, against gstat and against a dense solve."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import SPACE_TIME_MODELS as MODELS
from tests.datasets import TARGETS, by_target, points_of, really_left_out, reference, reference_stations, stations
from xfkrig import Exponential, Fourier, KrigingError, ProductSum
from xfkrig.models.spacetime import Separable
from xfkrig.models.spatial import Stable
from xfkrig.solvers.spacetime import choice, neighbourhood, windowed, windows

# The second Kronecker plan is the one with a Toeplitz factor in time.
SOLVERS = [
    *((name, solver) for name in MODELS for solver in (("dense", 0), ("toeplitz", 0))),
    *((name, ("kronecker", number)) for name in ("separable", "product_sum") for number in (0, 1)),
]
each_solver = pytest.mark.parametrize(("name", "solver"), SOLVERS, ids=str)


@contextmanager
def forced(name, number):
    plans = choice.plans
    with mock.patch.object(choice, "plans", lambda *data: [[p for p in plans(*data) if p.name == name][number]]):
        yield


def linear(cells):
    return oracle.polynomial(cells[:, :2], 1)


@each_solver
def test_equals_gstat(name, solver):
    data, targets, table = reference_stations(), reference("targets"), reference("st_kriging")
    cases = table[table.model == name].groupby(["trend", "variable"])
    assert len(cases) == 4
    for (trend, variable), rows in cases:
        expected = by_target(rows, targets)
        with forced(*solver):
            trend = None if trend == "constant" else trend
            fitted = data.fkrig.fit("st_krige", variable=variable, model=MODELS[name], trend=trend)
        result = fitted.predict(targets, at=expected.time)
        assert result.attrs["solver"] == solver[0]
        assert_allclose(result, expected.prediction, atol=1e-8, rtol=0)
        assert_allclose(fitted.variance(targets, at=expected.time), expected.variance, atol=1e-8, rtol=0)


@each_solver
@given(seed=st.integers(0, 1000), gaps=st.sampled_from([0, 0.1, 0.5]), trend_fit=st.sampled_from(["gls", "ols"]))
def test_equals_a_dense_solve(name, solver, seed, gaps, trend_fit):
    data = stations(8, 12, gaps, seed)
    if gaps:
        data.z[:, 4] = np.nan
    data = data.dropna("site", how="all")
    at, targets = np.r_[np.arange(-2, 15, 0.5), 3.3, 40, 3], np.vstack([TARGETS[:2], points_of(data)[:2]])
    with forced(*solver):
        fitted = data.fkrig.fit("st_krige", model=MODELS[name], trend="linear", trend_fit=trend_fit)
    prediction, variance = oracle.krige_cells(
        MODELS[name], points_of(data), data.time.values, data.z.values, targets, at, linear, trend_fit == "gls"
    )
    assert_allclose(fitted.predict(targets, at=at), prediction, atol=1e-9)
    assert_allclose(fitted.variance(targets, at=at), variance, atol=1e-9)


@each_solver
@pytest.mark.parametrize(
    ("gaps", "groups", "options"),
    [
        (0, None, {}),
        (0.25, None, {"trend": ["linear", Fourier(3)]}),
        (0.25, None, {"trend": "linear", "trend_fit": "ols"}),
        (0.1, None, {"trend": "linear", "trend_fit": "pointwise"}),
        (0.25, np.arange(9) // 4, {"trend": Fourier(3), "trend_fit": "ols"}),
    ],
)
def test_cross_validation_equals_leaving_sites_out(name, solver, gaps, groups, options):
    data = stations(9, 10, gaps)
    if gaps:
        data.z[:, 6] = np.nan
    with forced(*solver):
        result = data.fkrig.cross_validate("st_krige", model=MODELS[name], folds=groups, **options)
    with forced("dense", 0):
        groups = np.arange(9) if groups is None else groups
        prediction, variance = really_left_out(data, groups, "st_krige", model=MODELS[name], **options)
    assert_allclose(result.prediction, prediction, atol=1e-9)
    assert_allclose(result.variance, variance, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_uneven_times(name):
    data = stations(12, 25, 0.1)
    data = data.assign_coords(time=np.sort(np.random.default_rng(0).uniform(0, 30, 25)))
    at, fitted = np.r_[data.time[:5], 7.7, 33], data.fkrig.fit("st_krige", model=MODELS[name])
    expected = oracle.krige_cells(MODELS[name], points_of(data), data.time.values, data.z.values, TARGETS, at)
    assert_allclose([fitted.predict(TARGETS, at=at), fitted.variance(TARGETS, at=at)], expected, atol=1e-9)


@pytest.mark.parametrize("k", [1e-3, 1e-7])
def test_a_tiny_k_keeps_its_digits(k):
    data, model = stations(10, 12, 0.1), ProductSum(Exponential(0.8, 40, 0.1), Exponential(0.6, 4, 0.05), k)
    with forced("kronecker", 0):
        fitted = data.fkrig.fit("st_krige", model=model)
    at = [0, 2.5, 13]
    expected = oracle.krige_cells(model, points_of(data), data.time.values, data.z.values, TARGETS, at)
    assert_allclose([fitted.predict(TARGETS, at=at), fitted.variance(TARGETS, at=at)], expected, atol=1e-6)


@pytest.fixture
def short_windows(monkeypatch):
    monkeypatch.setattr(neighbourhood, "EXACT_COST", 0)
    monkeypatch.setattr(windows, "WINDOW_COST", 0)


@pytest.mark.usefixtures("short_windows")
@pytest.mark.parametrize("kept_bytes", [0, 1e9])
@pytest.mark.parametrize("name", ["separable", "metric"])
def test_windows_are_close_to_exact_and_say_so(name, kept_bytes, monkeypatch):
    monkeypatch.setattr(windowed, "KEPT_BYTES", kept_bytes)
    data, at = stations(10, 90, 0.2), np.arange(-1, 92, 0.5)
    data.z[3, :60] = np.nan
    near, exact = (data.fkrig.fit("st_krige", model=MODELS[name], neighbors=one) for one in ("auto", None))
    result = near.predict(TARGETS, at=at)
    assert result.attrs["solver"].startswith("local")
    assert "windows" in result.attrs["neighbors"]
    assert_allclose(result, exact.predict(TARGETS, at=at), atol=0.15)
    assert_allclose(near.variance(TARGETS, at=at), exact.variance(TARGETS, at=at), rtol=0.02)
    assert_allclose(near.cross_validate().prediction, exact.cross_validate().prediction, atol=0.15)


@pytest.mark.usefixtures("short_windows")
@pytest.mark.parametrize("name", MODELS)
def test_cross_validation_in_windows_equals_leaving_sites_out(name):
    data, options = stations(6, 50), {"model": MODELS[name], "trend": "linear"}
    result = data.fkrig.cross_validate("st_krige", **options)
    assert "windows" in result.attrs["neighbors"]
    assert_allclose([result.prediction, result.variance], really_left_out(data, np.arange(6), "st_krige", **options))


@pytest.mark.parametrize("name", ["separable", "metric"])
def test_neighbors_are_the_nearest_observed_at_each_time(name):
    data, model = stations(14, 9, 0.25), MODELS[name]
    points, times, values = points_of(data), data.time.values, data.z.values
    mean = oracle.krige_cells(model, points, times, values, np.array([[1e6, 0]]), [1e6])[0].item()
    result = data.fkrig.st_krige(TARGETS, model=model, neighbors=4)
    assert result.attrs["neighbors"] == "the 4 nearest sites observed at each time"
    for target, curve in zip(TARGETS, result, strict=True):
        order = np.argsort(oracle.distances([target], points)[0])
        seen = np.isfinite(values[order])
        used = (seen & (seen.cumsum(axis=0) <= 4)).ravel()
        known = oracle.cells(points[order], times)[used]
        duals = np.linalg.solve(oracle.between_cells(model, known, known), values[order].ravel()[used] - mean)
        assert_allclose(curve, mean + oracle.between_cells(model, oracle.cells([target], times), known) @ duals)


@pytest.mark.parametrize("groups", [np.arange(12), np.arange(12) % 3])
def test_cross_validation_among_neighbors_equals_leaving_sites_out(groups):
    data, options = stations(12, 9, 0.2), {"model": MODELS["metric"], "trend": "linear", "neighbors": 4}
    result = data.fkrig.cross_validate("st_krige", folds=groups, **options)
    assert_allclose([result.prediction, result.variance], really_left_out(data, groups, "st_krige", **options))


def test_as_many_neighbors_as_sites_is_exact():
    data = stations(12, 9, 0.2)
    first, second = (data.fkrig.st_krige(TARGETS, model=MODELS["metric"], neighbors=count) for count in (12, None))
    assert first.identical(second)


def test_an_exact_solve_that_cannot_fit_is_refused():
    with pytest.raises(KrigingError, match=r"GB of memory.*neighbors='auto'"):
        stations(300, 3000, 0.5).fkrig.st_krige(TARGETS, model="metric", neighbors=None)


def test_a_huge_sill_leaves_the_variance_its_digits():
    # At one time a separable model is ordinary kriging, whose solver works on semivariances and has no sill to lose.
    data, space = stations(20, 6).isel(time=[0]), Stable(4.5e7, 13580, 0.43, 1.998)
    variance = data.fkrig.fit("st_krige", model=Separable(space, Exponential(0.98, 5, 0.02))).variance(TARGETS)
    assert_allclose(variance, data.fkrig.fit("okfd", model=space).variance(TARGETS), rtol=1e-4)
