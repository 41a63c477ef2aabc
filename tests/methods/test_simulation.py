from itertools import product

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import (
    MODEL,
    SMOOTH,
    SPACE_TIME_MODELS,
    TARGETS,
    casts,
    coregionalization,
    grid,
    points_of,
    splines,
    stations,
)
from xfkrig import BSpline, Exponential, Fourier, Gaussian, KrigingError, KrigingWarning, Nugget
from xfkrig.solvers.simulation import gaussian, spacetime
from xfkrig.solvers.simulation.gaussian import GaussianField

CLOSE = np.array([[50.0, 50.0], [53.0, 51.0], [130.0, -20.0]])
SIZE = 3000
# Five standard errors of a correlation or of a standardised mean.
NOISE = 5 / np.sqrt(SIZE)


def assert_has_its_moments(fitted, targets, **options):
    curves, variance = fitted.simulate(targets, size=SIZE, seed=1, **options), fitted.variance(targets, **options)
    assert np.abs((curves.mean("realization") - fitted.predict(targets, **options)) / np.sqrt(variance)).max() < NOISE
    assert_allclose(curves.var("realization"), variance, rtol=np.sqrt(2) * NOISE)
    return curves


def correlation_of(covariance):
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def error_covariance(weights, among, across, between):
    return between - weights @ across.T - across @ weights.T + weights @ among @ weights.T


OPTIONS = {
    "plain": (0, {}),
    "gaps and a trend": (0.2, {"trend": "linear"}),
    "residuals": (0.1, {"trend": "linear", "trend_fit": "ols"}),
    "local": (0.1, {"neighbors": 8}),
}


@pytest.mark.parametrize(("method", "case"), list(product(["okfd", "pwfk", "fktm", "fpca_krige", "st_krige"], OPTIONS)))
def test_the_curves_have_the_mean_and_the_variance_of_the_prediction(method, case):
    gaps, options = OPTIONS[case]
    options = {"model": SPACE_TIME_MODELS["separable"] if method == "st_krige" else "exponential", **options}
    options.update({"components": 2} if method == "fpca_krige" else {})
    assert_has_its_moments(stations(16, 10, gaps).fkrig.fit(method, **options), CLOSE, at=[0, 3, 3.5, 9])


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("okfd", {"basis": Fourier(3)}),
        ("pwfk", {"basis": BSpline(5), "weight_basis": BSpline(4)}),
        ("st_krige", {"trend": Fourier(3), "model": SPACE_TIME_MODELS["product_sum"]}),
        ("st_krige", {"trend": "linear", "trend_fit": "pointwise", "model": SPACE_TIME_MODELS["sum_metric"]}),
    ],
)
def test_so_they_have_with_a_basis_or_a_time_trend(method, options):
    assert_has_its_moments(stations(16, 10, 0.1).fkrig.fit(method, **options), CLOSE)


def test_so_they_have_where_each_site_has_its_own_positions():
    assert_has_its_moments(casts(15, 12)[0].fkrig.fit("okfd", model=MODEL), CLOSE, at=[200, 400])


@pytest.mark.parametrize("method", ["okfd", "pwfk", "fktm", "fpca_krige", "st_krige", "auto"])
def test_a_data_site_gets_its_data_and_random_values_in_its_gaps(method):
    data = stations(12, 10, 0.15)
    fitted = data.fkrig.fit(method, **({"basis": None} if method in ("pwfk", "fktm") else {}))
    curves = fitted.simulate(data, size=3, seed=0)
    assert_allclose(curves.where(data.z.notnull()), data.z.expand_dims(realization=3), atol=1e-5)
    assert (curves.std("realization").values[data.z.isnull()] > 1e-3).all()


def test_okfd_has_the_models_correlation_between_targets():
    data = stations(16, 6)
    sites, curves = points_of(data), data.fkrig.fit("okfd", model=MODEL).simulate(CLOSE, size=SIZE, seed=0)
    weights = oracle.krige_columns(MODEL, sites, data.z.values, CLOSE)[2][:, 0]
    pairs = (sites, sites), (CLOSE, sites), (CLOSE, CLOSE)
    expected = correlation_of(
        error_covariance(weights, *(oracle.covariance(MODEL, oracle.distances(*p)) for p in pairs))
    )
    assert expected[0, 1] > 0.4
    assert_allclose(np.corrcoef(curves.isel(time=2).T), expected, atol=NOISE)


@pytest.mark.parametrize(("method", "gaps"), [("okfd", 0), ("okfd", 0.3), ("pwfk", 0.1), ("fpca_krige", 0)])
@pytest.mark.parametrize("persistence", [0, 0.8])
def test_curves_have_the_residuals_correlation_along_the_axis(method, gaps, persistence):
    options = {"pwfk": {"basis": None}, "fpca_krige": {"components": 2}}.get(method, {})
    data, lags = stations(60, 80, gaps, persistence=persistence), np.array([1, 3])
    correlations = np.corrcoef(
        data.fkrig.fit(method, model=MODEL, **options).simulate(CLOSE[:1], size=500, seed=0)[:, 0].T
    )
    # Where the gaps change the weights, the errors are less alike than the field.
    weights = np.hstack(
        [oracle.krige_columns(MODEL, points_of(data), data.z.values, CLOSE[:1])[2][0], -np.ones((80, 1))]
    )
    points = np.vstack([points_of(data), CLOSE[:1]])
    in_space = correlation_of(weights @ oracle.covariance(MODEL, oracle.distances(points, points)) @ weights.T)
    expected = persistence**lags * [np.diagonal(in_space, lag).mean() for lag in lags]
    assert_allclose([np.diagonal(correlations, lag).mean() for lag in lags], expected, atol=0.07)


def test_fktm_has_the_whole_covariance_of_cokriging():
    data, model = stations(10, 8), coregionalization([Nugget(), SMOOTH], 4)
    design, sites = splines(4, data.time, 7), points_of(data)
    data.z[:] = data.z.values[:, :4] @ design.T
    curves = data.fkrig.fit("fktm", model=model, basis=BSpline(4)).simulate(CLOSE, size=SIZE, seed=0)
    among, across, between = (
        oracle.coefficient_covariance(model, *p) for p in ((sites, sites), (CLOSE, sites), (CLOSE, CLOSE))
    )
    weights = oracle.kriging_weights(among, across, np.tile(np.eye(4), (10, 1)), np.tile(np.eye(4), (3, 1)))
    along = np.kron(np.eye(3), design)
    expected = correlation_of(along @ error_covariance(weights, among, across, between) @ along.T)
    assert_allclose(np.corrcoef(curves.values.reshape(SIZE, -1).T), expected, atol=NOISE)


@pytest.mark.parametrize(("name", "recursive"), [*product(SPACE_TIME_MODELS, [False]), ("metric", True)])
def test_st_krige_has_the_whole_covariance_of_a_dense_solve(name, recursive, monkeypatch):
    if recursive:
        monkeypatch.setattr(spacetime, "MOST_EXACT_POINTS", 0)
    data, model, at = stations(8, 6, 0.15), SPACE_TIME_MODELS[name], [1, 2, 6 if recursive else 2.5, 7]
    curves = assert_has_its_moments(data.fkrig.fit("st_krige", model=model), CLOSE, at=at)
    known, wanted = oracle.cells(points_of(data), data.time)[data.z.notnull().values.ravel()], oracle.cells(CLOSE, at)
    among, across, between = (
        oracle.between_cells(model, *p) for p in ((known, known), (wanted, known), (wanted, wanted))
    )
    weights = oracle.kriging_weights(among, across, np.ones((len(known), 1)), np.ones((len(wanted), 1)))
    expected = correlation_of(error_covariance(weights, among, across, between))
    assert_allclose(np.corrcoef(curves.values.reshape(SIZE, -1).T), expected, atol=NOISE)


def test_what_a_basis_leaves_out_is_shared_by_near_targets_as_by_near_sites():
    fitted = stations(30, 60, persistence=0).fkrig.fit("okfd", model=MODEL, basis=Fourier(3))
    correlations = np.corrcoef(fitted.simulate(CLOSE, size=SIZE, seed=0, at=10)[..., 0].T)
    assert_allclose(
        correlations[0, 1:], oracle.covariance(MODEL, oracle.distances(CLOSE, CLOSE)[0, 1:]) / 2.1, atol=0.1
    )


@pytest.mark.parametrize("model", [MODEL, Nugget(2.0), Gaussian(1, 30, 0), Exponential(1e12, 1e13, 0)], ids=repr)
def test_a_field_has_the_models_variogram(model):
    points = np.random.default_rng(0).uniform(0, 100, (60, 2))[[*range(60), 0]]
    field = GaussianField(model, points)
    factor = field(np.eye(field.width))
    assert_allclose(np.sum(factor**2, axis=1), model.covariance(0), rtol=1e-9)
    halved = np.sum((factor[:, None] - factor) ** 2, axis=2) / 2
    assert_allclose(halved, model.semivariance(oracle.distances(points, points)), atol=1e-7)


@pytest.mark.parametrize("model", [MODEL, SMOOTH, Nugget(2.0)], ids=repr)
def test_a_large_field_is_close_to_it(model, monkeypatch):
    monkeypatch.setattr(gaussian, "MOST_EXACT_POINTS", 0)
    points = np.random.default_rng(0).uniform(0, 100, (1500, 2))
    factor = GaussianField(model, points)(np.eye(1500))
    assert_allclose(
        factor @ factor.T, oracle.covariance(model, oracle.distances(points, points)), atol=0.02 * model.covariance(0)
    )


def test_a_large_grid_says_that_it_is_approximate_and_keeps_its_variance():
    fitted, targets = stations(16, 4).fkrig.fit("okfd", model=MODEL), grid(70, 60)
    curves = fitted.simulate(targets, size=400, seed=0, at=1)
    assert "approximated" in curves.attrs["random_field"]
    assert_allclose((curves.var("realization", ddof=1) / fitted.variance(targets, at=1)).mean(), 1, atol=0.03)


def test_seeds_labels_and_masks():
    data, targets = stations().astype("float32"), grid()
    targets.coords["mask"] = targets.x < 60
    fitted = data.fkrig.fit("okfd", model=MODEL)
    curves = fitted.simulate(targets, size=2, seed=5)
    xr.testing.assert_identical(
        curves, fitted.simulate(targets.chunk(3), size=2, seed=np.random.default_rng(5)).compute()
    )
    assert (curves.dims, curves.dtype, curves.name, curves.units) == (("realization", "time", "y", "x"), "f4", "z", "K")
    assert (curves.notnull() == targets.mask).all()
    assert not curves.equals(fitted.simulate(targets, size=2, seed=6))
    assert not curves[0].variable.equals(curves[1].variable)


@pytest.mark.parametrize("method", ["okfd", "fktm", "st_krige"])
def test_equal_curves_are_simulated_as_they_are(method):
    data = stations()
    data.z[:] = data.z[0]
    assert_allclose(data.fkrig.fit(method).simulate(CLOSE, size=2), np.tile(data.z[0], (2, 3, 1)))


def test_one_site_and_an_empty_day():
    assert_has_its_moments(stations(1, 5).fkrig.fit("okfd", model=MODEL), CLOSE)
    data = stations()
    data.z[:, 4] = np.nan
    with pytest.warns(KrigingWarning, match="time 4"):
        curves = data.fkrig.fit("okfd", model=MODEL).simulate(CLOSE)
    assert (curves.isnull() == (curves.time == 4)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0}, "size=0"),
        ({"seed": -1}, "seed=-1"),
        ({"seed": "a"}, "seed='a'"),
        ({"size": 10**12}, "GB of memory"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(KrigingError, match=message):
        stations().fkrig.fit("okfd", model=MODEL).simulate(CLOSE, **options)


@pytest.mark.parametrize(("method", "n_times"), [("okfd", 300), ("okfd", 1100), ("fpca_krige", 300), ("fktm", 300)])
def test_errors_are_not_confined_to_the_span_of_a_few_sites(method, n_times):
    fitted = stations(10, n_times, persistence=0).fkrig.fit(method, basis=None, model="exponential")
    errors = (fitted.simulate(TARGETS[:1], size=400, seed=0) - fitted.predict(TARGETS[:1])) / fitted.std(TARGETS[:1])
    assert np.linalg.matrix_rank(errors[:, 0].values, tol=1e-6) >= 290
    assert_allclose(errors.std("time").mean(), 1, atol=0.03)
    assert errors.std("time").std() < 1.6 / np.sqrt(2 * n_times)


@pytest.mark.parametrize("n_times", [300, 1100])
def test_a_few_sites_still_give_the_persistence_along_the_axis(n_times):
    fitted, at = stations(10, n_times, persistence=0.7).fkrig.fit("okfd", model=MODEL), np.arange(n_times - 1) + 0.5
    for positions, expected in ((None, 0.7), (at, 0.85)):
        curves = fitted.simulate(TARGETS[:1], size=400, seed=0, at=positions)
        errors = ((curves - fitted.predict(TARGETS[:1], at=positions)) / fitted.std(TARGETS[:1], at=positions)).values
        assert_allclose(np.mean(errors**2), 1, atol=0.03)
        assert_allclose(np.mean(errors[..., 1:] * errors[..., :-1]), expected, atol=0.06)
