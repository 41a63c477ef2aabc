import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import MODEL, TARGETS, by_target, points_of, reference, reference_stations, stations
from xfkrig import BSpline, Exponential, Fourier, Gaussian, KrigingError, Matern, Nugget, Spherical, Stable

GSTAT_MODELS = {
    "exponential": Exponential(2, 40, 0.2),
    "spherical": Spherical(2, 70, 0.1),
    "stable": Stable(2, 40, 0.1, 1.5),
    "matern": Matern(2, 20, 0.1, 1.5),
    "gaussian": Gaussian(2, 30, 0.2),
}
TRENDS = [None, "linear", "quadratic"]


def test_equals_gstat():
    data, targets = reference_stations(), reference("targets")
    cases = reference("spatial_kriging").groupby(["model", "trend", "variable"])
    assert len(cases) == 20
    for (model, trend, variable), rows in cases:
        fitted = data.fkrig.fit(
            "okfd", variable=variable, model=GSTAT_MODELS[model], trend=None if trend == "constant" else trend
        )
        expected = by_target(rows, targets)
        assert_allclose(fitted.predict(targets, at=expected.time), expected.prediction, atol=1e-8, rtol=0)
        if variable == "z":
            assert_allclose(fitted.variance(targets).mean("time"), expected.variance.mean("time"), atol=1e-8, rtol=0)


@given(
    seed=st.integers(0, 1000),
    model=st.sampled_from([*GSTAT_MODELS.values(), Nugget(1.0)]),
    gaps=st.sampled_from([0, 0.15, 0.6]),
    degree=st.integers(0, 2),
    generalised=st.booleans(),
)
def test_equals_a_dense_solve(seed, model, gaps, degree, generalised):
    data = stations(45, 8, gaps, seed).dropna("site", how="all")
    trend_fit = "ols" if degree and not generalised else "gls"
    fitted = data.fkrig.fit("okfd", model=model, trend=TRENDS[degree], trend_fit=trend_fit)
    prediction, variance, weights = oracle.krige_columns(
        model, points_of(data), data.z.values, TARGETS, degree, generalised
    )
    assert_allclose(fitted.predict(TARGETS), prediction, atol=1e-8)
    assert_allclose(fitted.weights(TARGETS), weights, atol=1e-8)
    scale = fitted.variance(TARGETS).values / variance
    assert_allclose(scale, np.broadcast_to(scale[0], scale.shape), rtol=1e-7)
    assert_allclose(scale.mean(), 1)


@given(seed=st.integers(0, 1000))
def test_the_order_of_sites_does_not_matter(seed):
    data = stations(12, 10, 0.1, seed)
    shuffled = data.isel(site=np.random.default_rng(seed).permutation(12))
    assert_allclose(shuffled.fkrig.okfd(TARGETS, model=MODEL), data.fkrig.okfd(TARGETS, model=MODEL))


def test_a_covariate_that_explains_everything_is_reproduced():
    data = stations()
    height, slope = np.random.default_rng(1).uniform(0, 900, 20), np.linspace(-0.01, 0.01, 30)
    data = data.assign(z=(("site", "time"), 5 + np.outer(height, slope))).assign_coords(height=("site", height))
    result = data.fkrig.okfd({"x": [1, 2], "y": [3, 4], "height": [100, np.nan]}, trend="height")
    assert_allclose(result[0], 5 + 100 * slope)
    assert result[1].isnull().all()


def test_the_variance_follows_the_season():
    data = stations(40, 200, persistence=0)
    data["z"] = data.z * np.where(data.time < 100, 1, 4)
    variance = data.fkrig.fit("okfd").variance(TARGETS)
    assert_allclose(variance[:, 110:].mean() / variance[:, :90].mean(), 16, rtol=0.15)


@pytest.mark.parametrize("basis", [None, Fourier(7)])
def test_the_variance_is_that_of_the_errors(basis):
    result = stations(80, 100, 0.1).fkrig.cross_validate("okfd", basis=basis)
    assert_allclose(result.variance.mean(), result.mspe, rtol=0.06)


def test_between_positions_raw_curves_are_straight():
    fitted = stations().fkrig.fit("okfd", model=MODEL)
    ends = fitted.predict(TARGETS, at=[3, 4]).values
    assert_allclose(fitted.predict(TARGETS, at=3.25)[:, 0], ends @ [0.75, 0.25])


def test_a_site_gets_its_smoothed_curve():
    data = stations()
    angles = 2 * np.pi * np.arange(30) / 30
    design = np.column_stack([np.ones(30), np.sin(angles), np.cos(angles)])
    assert_allclose(data.fkrig.okfd(data, basis=Fourier(3)), data.z.values @ design @ np.linalg.pinv(design))


def test_repr_shows_the_model_with_units():
    data = stations()
    data.x.attrs["units"] = data.y.attrs["units"] = "km"
    assert "Exponential(psill=2 K^2, range=40 km, nugget=0.1 K^2)" in repr(data.fkrig.fit("okfd", model=MODEL))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cubic"}, "model='cubic' is not known"),
        ({"fit": "mle"}, "fit='mle' is not known"),
        ({"bins": 8}, "do not apply to fit='auto'"),
        ({"trend": "height"}, "neither 'linear', 'quadratic' nor a variable"),
        ({"trend": BSpline(5)}, "does not apply here"),
        ({"trend_fit": "ols"}, "does not apply without a trend"),
        ({"basis": "fourier"}, "is not a basis"),
        ({"components": 2}, "'components' does not apply"),
        ({"variable": "rain"}, "variable='rain' is not in the data"),
    ],
)
def test_options_that_do_not_apply_are_refused(options, message):
    with pytest.raises(KrigingError, match=message):
        stations().fkrig.fit("okfd", **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_search_through_nearly_singular_models_survives_gaps_and_a_trend(seed):
    data = stations(20, 24, gaps=0.2, seed=seed)
    truth = (np.sin(data.x / 60 + data.time / 5) * np.cos(data.y / 70)).transpose(*data.z.dims)
    data["z"] = truth.where(data.z.notnull())
    assert_allclose(data.fkrig.okfd(data, trend="linear"), truth, atol=0.05)
