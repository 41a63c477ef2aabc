import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xfkrig
from tests import oracle
from tests.datasets import TARGETS, stations
from xfkrig import Exponential, Gaussian, KrigingError, KrigingWarning, Matern, Nugget, Spherical, Stable

positive = st.floats(0.1, 10)
models = st.one_of(
    *(st.builds(family, positive, positive, positive) for family in (Exponential, Spherical, Gaussian)),
    st.builds(Stable, positive, positive, positive, st.floats(0.1, 2)),
    st.builds(Matern, positive, positive, positive, positive),
    st.builds(Nugget, positive),
)


@given(models)
def test_covariance_follows_the_formula(model):
    lags = np.array([0, 1e-9, 0.01, 0.5, 3, 40])
    assert_allclose(model.covariance(lags), oracle.covariance(model, lags), atol=1e-12)


@given(models)
def test_repr_builds_the_model_again(model):
    assert eval(repr(model), vars(xfkrig)) == model


def test_models_are_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Exponential().psill = 1


@pytest.mark.parametrize(
    ("family", "name", "value"),
    [(Exponential, "psill", -1), (Spherical, "range", 0), (Stable, "shape", 2.5), (Nugget, "nugget", np.nan)],
)
def test_impossible_parameters_are_refused(family, name, value):
    with pytest.raises(KrigingError, match=f"{family.__name__}: {name}="):
        family(**{name: value})


@pytest.mark.parametrize("day", [np.timedelta64(24, "h"), pd.Timedelta("1D"), pd.to_timedelta(["1D"])], ids=repr)
def test_a_time_lag_may_be_a_duration(day):
    model = xfkrig.Separable(Exponential(1, 100, 0), Exponential(1, 5, 0))
    assert_allclose(model.covariance(0, day), np.exp(-1 / 5))


@pytest.mark.parametrize(
    "lags", [("a", 0), ([0, 1, 2], [0, 1]), (0, np.datetime64("2020")), (0, np.timedelta64(1, "Y"))]
)
def test_lags_that_are_none_are_refused(lags):
    with pytest.raises(KrigingError, match="Give"):
        xfkrig.Separable(Exponential(1, 100, 0), Exponential(1, 5, 0)).covariance(*lags)


@pytest.mark.parametrize("unit", ["Y", "D", "ns"])
def test_a_duration_does_not_pass_for_its_count(unit):
    for make in (Exponential, xfkrig.BSpline, lambda one: xfkrig.Fourier(5, period=one)):
        with pytest.raises(KrigingError, match="is not valid"):
            make(np.timedelta64(5, unit))


def test_a_parameter_may_be_an_array_without_dims():
    assert Exponential(stations().z.var()) == Exponential(stations().z.var().item())


def test_a_matern_far_longer_than_the_network_gets_a_jitter():
    with pytest.warns(KrigingWarning, match="jitter"):
        assert stations().fkrig.okfd(TARGETS, model=Matern(1, 50_000, 0, 5)).notnull().all()


@pytest.mark.parametrize("matrix", [[[1e6, 0.5], [0.5, 1e-8]], [[1e6, 0], [0, -1e-4]]])
def test_a_matrix_must_be_a_covariance_in_each_variables_own_unit(matrix):
    xfkrig.Coregionalization([Exponential()], [[[1e6, 0.05], [0.05, 1e-8]]])
    with pytest.raises(KrigingError, match="positive semidefinite"):
        xfkrig.Coregionalization([Exponential()], [matrix])
