import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import points_of, stations
from xfkrig import Exponential, Gaussian, KrigingWarning, Matern, Separable, Spherical, Stable, simulate_case
from xfkrig.estimation.likelihood import TraceLikelihood
from xfkrig.solvers.dense.least_squares import least_squares_residuals


def nudged(model):
    for name, value in dataclasses.asdict(model).items():
        for factor in (0.97, 1.03):
            yield dataclasses.replace(model, **{name: value * factor})


@pytest.mark.parametrize(
    "truth",
    [
        Exponential(2, 30, 0.3),
        Spherical(2, 60, 0.3),
        Gaussian(2, 25, 0.3),
        Stable(2, 30, 0.3, 1.5),
        Matern(2, 12, 0.3, 1.5),
    ],
    ids=repr,
)
def test_parameters_are_recovered(truth):
    model = stations(60, 400, model=truth, persistence=0).fkrig.fit("okfd", model=type(truth)()).model
    assert_allclose(dataclasses.astuple(model), dataclasses.astuple(truth), rtol=0.2)


@pytest.mark.parametrize(("truth", "chosen"), [(Spherical(2, 50, 0.1), Spherical), (Gaussian(2, 30, 0.1), Stable)])
def test_auto_finds_the_family(truth, chosen):
    assert type(stations(40, 200, model=truth).fkrig.fit("okfd").model) is chosen


@pytest.mark.parametrize(
    "template", [Exponential(), Exponential(nugget=0.3), Exponential(psill=1.0), Exponential(range=25.0)], ids=repr
)
@pytest.mark.parametrize("degree", [0, 1])
def test_reml_maximises_the_dense_likelihood(template, degree):
    data = stations(30, 40, 0.3, model=Exponential(2, 20, 0.4))
    sites = points_of(data)

    def deviance(model):
        among, terms = oracle.covariance(model, oracle.distances(sites, sites)), oracle.polynomial(sites, degree)
        return sum(
            oracle.restricted_deviance(among[seen][:, seen], terms[seen], column[seen])
            for column, seen in zip(data.z.values.T, data.z.notnull().values.T, strict=True)
        )

    model = data.fkrig.fit("okfd", model=template, trend=[None, "linear"][degree]).model
    fixed = {name: value for name, value in dataclasses.asdict(template).items() if value is not None}
    assert model == dataclasses.replace(model, **fixed)
    assert all(deviance(model) <= deviance(dataclasses.replace(other, **fixed)) for other in nudged(model))


@pytest.mark.parametrize("rescale", [False, True])
@pytest.mark.parametrize("gaps", [0, 0.5])
def test_the_likelihood_gradient_matches_differences(gaps, rescale):
    data = stations(16, 25, gaps)
    sites = points_of(data)
    lags, terms = oracle.distances(sites, sites)[np.triu_indices(16, 1)], sites / 100
    likelihood = TraceLikelihood(lags, least_squares_residuals(data.z.values, terms), terms, np.full(25, 1 / 25))
    table = Exponential(2, 30, 0.5).semivariance(lags)
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(lags))
    above, below = (likelihood.score(table + sign * step, rescale=rescale).loss for sign in (1, -1))
    assert_allclose(
        likelihood.score(table, rescale=rescale, gradient=True).gradient @ step, (above - below) / 2, rtol=1e-5
    )


@pytest.mark.parametrize(("fit", "bins"), [("ols", 15), ("ols", None), ("wls", 10)])
def test_least_squares_minimise_the_misfit(fit, bins):
    data = stations(50, 100, model=Exponential(2, 15, 0.4))
    variogram = data.fkrig.trace_variogram(bins=bins).dropna("distance")
    weights = variogram.pairs / variogram.mean_distance**2 if fit == "wls" else 1

    def misfit(model):
        return float((weights * (variogram - model.semivariance(variogram.mean_distance)) ** 2).sum())

    model = data.fkrig.fit("okfd", model="exponential", fit=fit, bins=bins).model
    assert all(misfit(model) <= misfit(other) for other in nudged(model))


def test_cv_minimises_the_leave_one_out_error():
    data = stations(30, 60, 0.1, model=Exponential(2, 20, 0.5))
    model = data.fkrig.fit("okfd", model="exponential", fit="cv").model
    best, *others = (data.fkrig.cross_validate("okfd", model=one) for one in (model, *nudged(model)))
    assert all(best.mspe <= other.mspe for other in others)
    assert_allclose(best.variance.mean(), best.mspe, rtol=0.15)


def test_the_variance_stays_honest_when_a_fitted_model_needs_jitter():
    data = stations(40)
    data = data + 3 * data.x
    with pytest.warns(KrigingWarning, match="jitter"):
        result = data.fkrig.cross_validate("okfd", model=Gaussian(nugget=0))
    assert 0.5 < ((result.prediction - data.z) ** 2 / result.variance).mean() < 2


@pytest.mark.parametrize("method", ["okfd", "pwfk", "st_krige"])
def test_a_covariate_that_explains_the_field_draws_no_warning(method):
    data, random = stations(30, 12), np.random.default_rng(0)
    data["guess"] = data.z if method == "st_krige" else data.z[:, 0].drop_vars("time")
    noise = data.z.copy(data=random.normal(0, 0.3, data.z.shape))
    data.assign(z=noise + data.guess).fkrig.fit(method, variable="z", trend="guess")
    with pytest.warns(KrigingWarning, match="no spatial dependence"):
        data.assign(z=noise).fkrig.fit(method, variable="z", trend="guess")


@pytest.mark.parametrize("method", ["okfd", "st_krige"])
def test_a_fit_by_errors_warns_where_a_fixed_nugget_drives_the_sill_up(method):
    data, model = simulate_case(4, "small", seed=0).isel(site=slice(0, 36, 2)), Exponential(nugget=0.1)
    with pytest.warns(KrigingWarning, match="variances that are over 10 times too large"):
        data.fkrig.fit(method, model=model if method == "okfd" else Separable(model), fit="cv")
