"""What every solver must do. Each is built for the same separable model, so one dense solve checks them all."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import MODEL, TARGETS, points_of, stations
from xfkrig import KrigingError, Nugget, Separable
from xfkrig.data.curves.axis import Axis
from xfkrig.data.observations import Observations
from xfkrig.data.places import locate
from xfkrig.data.trends.spatial import Trend, design_trend
from xfkrig.solvers.coupled.local import LocalCoupledSolver, NearestCokriging
from xfkrig.solvers.coupled.outputs import CurveOutput, ScoreOutput
from xfkrig.solvers.coupled.solver import CoupledSolver
from xfkrig.solvers.coupled.system import Cokriging
from xfkrig.solvers.dense.solver import DenseSolver
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.local.solver import LocalSolver
from xfkrig.solvers.spacetime.neighbourhood import Neighbourhood
from xfkrig.solvers.spacetime.regression import SpaceTimeRegression
from xfkrig.solvers.spacetime.solver import SpaceTimeSolver

N_SITES, N_TIMES, NEIGHBORS = 14, 5, 6
PLACES = locate(TARGETS, geographic=False)
CURVES = CurveOutput(np.ones((1, N_TIMES)), np.ones((1, 1, 1)), np.ones((1, N_TIMES)))
FOLDS = [np.array([3]), np.array([0, 7, 9]), np.array([12, 13])]


def dense(sites, design, values):
    return DenseSolver(MODEL, sites, design, True, OrdinarySystem.of_pairs(MODEL._among(sites)), values)


def local(sites, design, values):
    return LocalSolver(MODEL, sites, design, True, Neighbors(NEIGHBORS), values)


def smooth(sites, design, values):
    return LocalSolver(MODEL, sites, design, True, Neighbors(NEIGHBORS, smooth=True), values)


def coupled_curves(sites, design, values):
    system = Cokriging((MODEL,), np.ones((1, 1, 1, 1)), sites, design.columns(sites), True)
    return CoupledSolver(system, design, CURVES, values)


def local_coupled(sites, design, values):
    system = NearestCokriging((MODEL,), np.ones((1, 1, 1, 1)), Neighbors(NEIGHBORS))
    return LocalCoupledSolver.of(system, sites, CURVES, values)


def coupled_scores(sites, design, values):
    system = Cokriging((MODEL,), np.eye(N_TIMES)[None, None], sites, design.columns(sites), True)
    return CoupledSolver(system, design, ScoreOutput(np.eye(N_TIMES)[None]), values)


def space_time(sites, design, values):
    axis = Axis(np.arange(float(N_TIMES)), even=True, extent=N_TIMES)
    regression = SpaceTimeRegression.of(Observations(sites, axis, values, np.arange(len(sites))), design.trend)
    kriging = Neighbourhood().kriging(sites, axis.positions, regression.observed, Separable(MODEL, Nugget(1)))
    return SpaceTimeSolver(kriging, regression, "gls")


# Each with its share of gaps and the degree of its trend.
CASES = [
    (dense, 0, 0),
    (dense, 0.2, 1),
    (local, 0, 0),
    (local, 0.2, 1),
    (smooth, 0, 0),
    (smooth, 0.2, 1),
    (coupled_curves, 0, 1),
    (coupled_scores, 0, 1),
    (local_coupled, 0, 0),
    (space_time, 0, 0),
    (space_time, 0.2, 1),
]
each_solver = pytest.mark.parametrize(("build", "gaps", "degree"), CASES)


def solver_of(build, data, degree, values=None):
    sites = locate(points_of(data), geographic=False)
    return build(sites, design_trend(Trend(degree), sites), data.z.values if values is None else values)


def expected(build, data, degree):
    """The mean and the variance at `TARGETS`."""
    sites, values, times = points_of(data), data.z.values, data.time.values
    if build is space_time:
        model = Separable(MODEL, Nugget(1))
        return oracle.krige_cells(
            model, sites, times, values, TARGETS, times, lambda cells: oracle.polynomial(cells[:, :2], degree)
        )
    if build not in (local, local_coupled):
        return oracle.krige_columns(MODEL, sites, values, TARGETS, degree)[:2]
    nearest = np.argsort(oracle.distances(TARGETS, sites))[:, :NEIGHBORS]
    each = [
        oracle.krige_columns(MODEL, sites[k], values[k], [one])[:2] for k, one in zip(nearest, TARGETS, strict=True)
    ]
    return np.concatenate(each, axis=1)


# The local solver's global trend and its smooth neighbourhood have tests of their own.
@pytest.mark.parametrize(
    ("build", "gaps", "degree"), [one for one in CASES if one != (local, 0.2, 1) and one[0] is not smooth]
)
@given(seed=st.integers(0, 1000))
def test_it_equals_a_dense_solve(build, gaps, degree, seed):
    data = stations(N_SITES, N_TIMES, gaps, seed).dropna("site", how="all")
    solver = solver_of(build, data, degree)
    assert_allclose([solver.mean()(PLACES), solver.variance()(PLACES)], expected(build, data, degree), atol=1e-9)


@each_solver
def test_it_reproduces_the_data_with_no_variance(build, gaps, degree):
    data = stations(N_SITES, N_TIMES, gaps)
    solver, sites, seen = solver_of(build, data, degree), locate(points_of(data), False), data.z.notnull().values
    assert_allclose(solver.mean()(sites)[seen], data.z.values[seen])
    assert_allclose(solver.variance()(sites)[seen], 0, atol=1e-10)
    assert (solver.variance()(sites)[~seen] > 0.05).all()


@each_solver
def test_it_reproduces_its_trend(build, gaps, degree):
    data, slopes = stations(N_SITES, N_TIMES, gaps), np.array([[7.0], [3], [-2]])[: 1 + 2 * degree]
    values = oracle.polynomial(points_of(data), degree) @ slopes + 0 * data.z.values
    result = solver_of(build, data, degree, values).mean()(PLACES)
    assert_allclose(result, np.tile(oracle.polynomial(TARGETS, degree) @ slopes, N_TIMES))


@each_solver
def test_leaving_out_equals_a_solver_of_the_other_sites(build, gaps, degree):
    data = stations(N_SITES, N_TIMES, gaps)
    each = []
    for fold in FOLDS:
        others, places = solver_of(build, data.drop_isel(site=fold), degree), locate(points_of(data)[fold], False)
        each.append([others.mean()(places), others.variance()(places)])
    assert_allclose(solver_of(build, data, degree).leave_out(FOLDS), np.concatenate(each, axis=1))


@pytest.mark.parametrize(("build", "gaps", "degree"), [case for case in CASES if case[0] is not local_coupled])
def test_its_coefficients_are_unbiased_and_vary_as_it_says(build, gaps, degree):
    data, random = stations(N_SITES, N_TIMES, gaps), np.random.default_rng(0)
    sites, combinations = locate(points_of(data), False), random.standard_normal((2, 1 + 2 * degree))
    slopes, pattern = random.standard_normal(1 + 2 * degree), 0 * data.z.values
    trend = slopes[0] + design_trend(Trend(degree), sites).columns(sites) @ slopes[1:]
    mean, variance = solver_of(build, data, degree, trend[:, None] + pattern).coefficients(combinations)
    assert_allclose(mean.T, np.tile(combinations @ slopes, (N_TIMES, 1)))
    # An estimate is linear in the values, so its variance is the sum of its squares over a root of their covariance.
    root = np.kron(np.linalg.cholesky(oracle.covariance(MODEL, sites.distances_to(sites))), np.eye(N_TIMES))
    each = (solver_of(build, data, degree, column.reshape(pattern.shape) + pattern) for column in root.T)
    expected = sum(solver.coefficients(combinations).mean ** 2 for solver in each)
    assert_allclose(variance, expected, rtol=0.5 if build in (local, smooth) and gaps else 1e-7)


@each_solver
def test_its_weights_give_its_mean_or_are_refused(build, gaps, degree):
    data = stations(N_SITES, N_TIMES, gaps)
    solver = solver_of(build, data, degree)
    if build in (coupled_scores, space_time):
        with pytest.raises(KrigingError, match="weights does not apply"):
            solver.weights()
    else:
        weights = solver.weights()(PLACES)
        assert_allclose(weights.sum(axis=2), 1)
        assert_allclose(np.sum(weights * np.nan_to_num(data.z.values.T), axis=2), solver.mean()(PLACES))


@each_solver
def test_its_evaluators_travel_to_workers(build, gaps, degree):
    solver = solver_of(build, stations(N_SITES, N_TIMES, gaps), degree)
    for evaluator in (solver.mean(), solver.variance()):
        assert_allclose(pickle.loads(pickle.dumps(evaluator))(PLACES.take(slice(1, 3))), evaluator(PLACES)[1:3])
