import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xfkrig
from tests import oracle
from xfkrig import Exponential, Gaussian, KrigingError, Matern, Nugget, Spherical, Stable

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
