"""The analytic gradients of the parameter search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xfkrig import Exponential, Gaussian, Matern, Nugget, Spherical, Stable
from xfkrig.estimation.search import differences
from xfkrig.estimation.unknowns import has_free_scale, unknowns_for
from xfkrig.models.nested import Nested

TEMPLATES = [
    *(family() for family in (Exponential, Spherical, Gaussian, Stable, Matern)),
    Exponential(nugget=0.3),
    Spherical(psill=2),
    Stable(range=30, nugget=0),
    Matern(shape=1.5, psill=1, nugget=0.1),
    Nested((Exponential(), Gaussian(nugget=0))),
    Nested((Nugget(), Stable(psill=1, nugget=0))),
]


@pytest.mark.parametrize("template", TEMPLATES, ids=repr)
@given(seed=st.integers(0, 1000))
def test_the_gradient_equals_differences(template, seed):
    random = np.random.default_rng(seed)
    lags, weights = random.uniform(1, 100, 30), random.standard_normal(30)
    space = unknowns_for(template, lags, 2.0, rescale=has_free_scale(template))
    unknowns = list(space.by_name.values())
    position = np.array([random.uniform(max(one.lower, -1) + 0.01, min(one.upper, 1) - 0.01) for one in unknowns])
    expected = differences(lambda one: weights @ space.model(one).semivariance(lags), position, unknowns)
    assert_allclose(space.slope(position, lags, weights), expected, rtol=1e-4, atol=1e-5)
