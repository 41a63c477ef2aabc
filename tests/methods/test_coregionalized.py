"""PWFK and FKTM."""

import numpy as np
import pytest
import scipy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from skfda.representation.basis import CustomBasis, MonomialBasis

from tests import oracle
from tests.datasets import (
    TARGETS,
    coregionalization,
    grid,
    points_of,
    pointwise_optimum,
    really_left_out,
    smooth_then_rough,
    splines,
    stations,
)
from xfkrig import BSpline, Coregionalization, Exponential, Fourier, KrigingError, Nugget, Spherical, Wavelet

STRUCTURES = [Exponential(range=40), Nugget(), Spherical(range=25)]
both_methods = pytest.mark.parametrize("method", ["pwfk", "fktm"])


def spline_curves(n_sites, n_basis, seed=0):
    data, coefficients = stations(n_sites, 21, seed=seed), stations(n_sites, n_basis, seed=seed).z.values
    data.z[:] = coefficients @ splines(n_basis, data.time, 20).T
    return data, coefficients


def pointwise_error(model, sites, target, weights, positions):
    """The variance of the error at each position, for weights (n_positions, n_sites)."""
    design, total = splines(len(model.matrices[0]), positions, 20), 0
    for structure, matrix in zip(model.structures, model.matrices, strict=True):
        among, across = (oracle.covariance(structure, oracle.distances(one, sites)) for one in (sites, [target]))
        total = total + np.sum(design @ matrix * design, axis=1) * oracle.error_variance(weights, among, across, 1)
    return total


@pytest.mark.parametrize(("n_structures", "degree"), [(2, 0), (2, 1), (3, 0)])
def test_pwfk_minimises_the_integrated_error(n_structures, degree):
    (data, _), model = spline_curves(6, 7), coregionalization(STRUCTURES[:n_structures], 7)
    sites, fine, target = points_of(data), np.linspace(0, 20, 2401), TARGETS[1]
    terms, functions = oracle.polynomial(sites, degree), splines(5, fine, 20)
    start, free = oracle.polynomial([target], degree) @ np.linalg.pinv(terms), scipy.linalg.null_space(terms.T)

    def curves(values):
        return start + functions @ values.reshape(5, -1) @ free.T

    def loss(values):
        return scipy.integrate.simpson(pointwise_error(model, sites, target, curves(values), fine), x=fine)

    best = curves(scipy.optimize.minimize(loss, np.zeros(5 * free.shape[1]), jac="3-point", tol=1e-9).x)[::60]
    options = {"basis": BSpline(7), "weight_basis": BSpline(5), "trend": [None, "linear"][degree]}
    fitted, at = data.fkrig.fit("pwfk", model=model, **options), fine[::60]
    weights = fitted.weights([target], at=at)[0].values
    assert_allclose(weights, best, atol=1e-6)
    assert np.ptp(weights, axis=0).max() > 0.05
    assert_allclose(weights.sum(axis=1), 1, atol=1e-12)
    assert_allclose(fitted.predict([target])[0], np.sum(weights[::2] * data.z.values.T, axis=1))
    assert_allclose(fitted.variance([target], at=at)[0], pointwise_error(model, sites, target, weights, at))


@given(
    seed=st.integers(0, 1000),
    n_structures=st.integers(1, 3),
    n_basis=st.sampled_from([4, 12]),
    trend=st.sampled_from([None, "gls", "ols"]),
)
def test_fktm_equals_dense_cokriging(seed, n_structures, n_basis, trend):
    (data, coefficients), at = spline_curves(8, n_basis, seed), [0, 3.3, 11, 20]
    model = coregionalization(STRUCTURES[:n_structures], n_basis, seed)
    options = {"trend": "linear", "trend_fit": trend} if trend else {}
    fitted = data.fkrig.fit("fktm", model=model, basis=BSpline(n_basis), **options)
    design, degree = splines(n_basis, at, 20), int(bool(trend))
    expected = [
        oracle.cokrige(model, points_of(data), coefficients, one, design, degree, trend != "ols") for one in TARGETS
    ]
    assert_allclose(fitted.predict(TARGETS, at=at), np.array(expected)[:, 0], atol=1e-7)
    assert_allclose(fitted.variance(TARGETS, at=at), np.array(expected)[:, 1], atol=1e-7)


@pytest.mark.parametrize("basis", [Fourier(9), BSpline(9), Fourier(29)], ids=repr)
@pytest.mark.parametrize("weight_basis", [Fourier(5), BSpline(11), Wavelet(4), "auto"], ids=repr)
@pytest.mark.parametrize("matrices", ["given", "fitted"])
def test_with_one_structure_both_are_okfd(basis, weight_basis, matrices):
    data, structures = stations(12), STRUCTURES[:1]
    model = coregionalization(structures, basis.n_basis) if matrices == "given" else Coregionalization(structures)
    okfd = data.fkrig.fit("okfd", model=Exponential(1, 40, 0), basis=basis)
    pwfk = data.fkrig.fit("pwfk", model=model, basis=basis, weight_basis=weight_basis)
    assert_allclose(pwfk.weights(TARGETS), okfd.weights(TARGETS), atol=1e-8)
    assert_allclose(pwfk.predict(TARGETS), okfd.predict(TARGETS), atol=1e-8, rtol=0)
    assert_allclose(data.fkrig.fktm(TARGETS, model=model, basis=basis), okfd.predict(TARGETS), atol=1e-8, rtol=0)


@both_methods
def test_completed_gaps_give_okfd_with_gaps(method):
    data, model = stations(gaps=0.25), Coregionalization(STRUCTURES[:1], [2 * np.eye(30)])
    fitted, okfd = data.fkrig.fit(method, model=model, basis=None), data.fkrig.fit("okfd", model=Exponential(2, 40, 0))
    result = fitted.predict(data)
    assert_allclose(result, okfd.predict(data))
    assert f"{int(data.z.isnull().sum())} values completed" in result.attrs["gaps"]
    # At a site, all of the variance is that of completing it.
    assert_allclose(fitted.variance(data), okfd.variance(data), atol=1e-9)


def test_pwfk_weights_with_gaps_apply_to_the_observed_values():
    data = stations(gaps=0.25)
    fitted = data.fkrig.fit("pwfk", model=coregionalization(STRUCTURES[:2], 30), basis=None, trend="linear")
    weights = fitted.weights(TARGETS)
    assert (weights.values[:, data.z.isnull().T] == 0).all()
    assert_allclose(np.nansum(weights.values * data.z.values.T, axis=2), fitted.predict(TARGETS))


@both_methods
@pytest.mark.parametrize("groups", [np.arange(14), np.arange(14) // 4], ids=["sites", "groups"])
@pytest.mark.parametrize(
    ("gaps", "n_structures", "options"),
    [(0, 2, {}), (0.2, 3, {"trend": "linear"}), (0.2, 2, {"trend": "linear", "trend_fit": "ols"})],
)
def test_closed_form_equals_leaving_sites_out(method, groups, gaps, n_structures, options):
    data = stations(14, 20, gaps)
    options = {"model": coregionalization(STRUCTURES[:n_structures], 6), "basis": BSpline(6), **options}
    result = data.fkrig.cross_validate(method, folds=groups, **options)
    assert result.attrs["refit"] == 0
    assert_allclose([result.prediction, result.variance], really_left_out(data, groups, method, **options), rtol=1e-7)


def test_pwfk_gains_where_the_structure_changes_along_the_curve():
    errors = []
    for seed in range(12):
        everywhere, smooth, rough = smooth_then_rough(160, seed)
        data, unseen = everywhere.isel(site=slice(60)), everywhere.isel(site=slice(60, None))
        best = pointwise_optimum(data, smooth, rough, points_of(unseen))
        predictions = data.fkrig.okfd(unseen), data.fkrig.pwfk(unseen, basis=BSpline(10)), best
        errors.append([float(((one - unseen.z) ** 2).mean()) for one in predictions])
    okfd, pwfk, optimum = np.mean(errors, axis=0)
    assert (okfd - pwfk) / (okfd - optimum) >= 0.4


@pytest.mark.parametrize("fit", ["ols", "wls"])
def test_least_squares_fit_the_cross_variograms(fit):
    data, coefficients = stations(400, 21), stations(400, 4, model=Exponential(2, 12, 1.5), persistence=0.3).z.values
    data.z[:] = coefficients @ splines(4, data.time, 20).T
    first, second = np.triu_indices(400, 1)
    lags, differences = (
        np.hypot(*(points_of(data)[first] - points_of(data)[second]).T),
        coefficients[first] - coefficients[second],
    )
    bins = [(lags > low) & (lags <= low + 10) for low in range(0, 60, 10)]
    cross = np.array([differences[one].T @ differences[one] / (2 * one.sum()) for one in bins])
    mean_lags, pairs = np.array([(lags[one].mean(), one.sum()) for one in bins]).T
    roots = (np.sqrt(pairs) / mean_lags if fit == "wls" else np.ones(6))[:, None]
    shapes = np.column_stack([np.ones(6), 1 - np.exp(-mean_lags / 12)])
    expected = np.linalg.lstsq(roots * shapes, roots * cross.reshape(6, -1))[0].reshape(2, 4, 4)
    assert np.linalg.eigvalsh(expected).min() > 0  # so the constraint changes nothing
    model = Coregionalization([Nugget(), Exponential(range=12)])
    fitted = data.fkrig.fit("pwfk", model=model, basis=BSpline(4), fit=fit, bins=range(0, 70, 10))
    assert_allclose(fitted.model.matrices, expected, atol=0.02)


def test_the_matrices_are_recovered():
    truth = Coregionalization([Nugget(), Exponential(range=12)], [np.diag([1, 1, 0.1, 0.1]), np.eye(4) + 0.8])
    estimates = []
    for seed in range(3):
        data = stations(200, 21, seed=seed)
        factor = np.linalg.cholesky(oracle.coefficient_covariance(truth, points_of(data), points_of(data)))
        coefficients = factor @ np.random.default_rng(seed).standard_normal(800)
        data.z[:] = coefficients.reshape(200, 4) @ splines(4, data.time, 20).T
        model = Coregionalization([Nugget(), Exponential()])
        estimates.append(data.fkrig.fit("pwfk", model=model, basis=BSpline(4)).model)
    assert np.median([one.structures[1].range for one in estimates]) == pytest.approx(12, rel=0.4)
    assert_allclose(np.median([one.matrices for one in estimates], axis=0), truth.matrices, atol=0.5)


@both_methods
@pytest.mark.parametrize("model", ["auto", Coregionalization([Spherical(), Nugget(), Exponential()])], ids=repr)
def test_more_functions_than_sites(method, model):
    data = stations(12, 40)
    fitted = data.fkrig.fit(method, model=model, basis=Fourier(35))
    assert Nugget(1) in fitted.model.structures
    assert min(np.linalg.eigvalsh(matrix)[0] for matrix in fitted.model.matrices) > -1e-9
    options = {"weight_basis": BSpline(4)} if method == "pwfk" else {}
    first, again = (
        getattr(data.fkrig, method)(TARGETS, model=one, basis=Fourier(35), **options) for one in (model, fitted.model)
    )
    assert_allclose(again, first, atol=1e-5)


@both_methods
def test_lazy_equals_eager(method):
    fitted = stations(24, gaps=0.1).fkrig.fit(method, trend="linear")
    for quantity in (fitted.predict, fitted.variance):
        xr.testing.assert_allclose(quantity(grid(), chunks=12, at=[1, 2.5]), quantity(grid(), at=[1, 2.5]))
    eager = fitted.cross_validate(folds=3)
    xr.testing.assert_allclose(fitted.cross_validate(folds=3, chunks=1).compute(), eager)
    assert eager.attrs["refit"] == 1


def test_a_weight_basis_without_a_constant_is_refused():
    slopes = CustomBasis(fdata=MonomialBasis(domain_range=(0, 29), n_basis=3).to_basis()[1:])
    with pytest.raises(KrigingError, match="cannot represent a constant"):
        stations().fkrig.pwfk(TARGETS, basis=BSpline(6), weight_basis=slopes)


def test_a_coregionalization_is_a_value():
    first, second = (coregionalization(STRUCTURES, 3, seed) for seed in range(2))
    assert first == coregionalization(STRUCTURES, 3) != second
    assert Coregionalization([Exponential(1, 40, 0)]) == Coregionalization([Exponential(range=40)])
    assert not first.matrices[0].flags.writeable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Coregionalization([Exponential(2, 40)]), "no correlation model"),
        (lambda: Coregionalization([Exponential(nugget=0.1)]), "no correlation model"),
        (lambda: Coregionalization([Nugget()], [[[1, 2], [2, 1]]]), "semidefinite"),
        (lambda: Coregionalization(STRUCTURES, [np.eye(2)]), "3 structures"),
        (lambda: stations().fkrig.fit("fktm", model=coregionalization(STRUCTURES, 5)), "belong to one basis"),
        (lambda: stations().fkrig.fit("fktm", model=coregionalization(STRUCTURES, 5), basis=BSpline(6)), "5 rows"),
        (lambda: stations().fkrig.fit("fktm", basis=None).weights(TARGETS), "only to okfd and pwfk"),
        (lambda: stations().fkrig.fit("pwfk", weight_basis=None), "weight_basis=None is not a basis"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(KrigingError, match=message):
        call()
