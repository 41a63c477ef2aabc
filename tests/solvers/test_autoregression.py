import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xfkrig.solvers.autoregression.smoother import Autoregression


@given(st.integers(1, 4), st.integers(1, 3), st.integers(4, 9), st.floats(0.05, 0.9), st.integers(0, 99))
def test_the_smoother_equals_conditioning_the_whole_table(n, order, length, share, seed):
    random, size = np.random.default_rng(seed), n * (order + 1)
    start, whitening = random.standard_normal((size, 3 * size)), 0.3 * random.standard_normal((n, size))
    whitening[:, -n:] += 2 * np.eye(n)
    values = np.where(random.random((length, n)) < share, np.nan, random.standard_normal((length, n)))
    smoothed = Autoregression(order, start @ start.T, whitening).smooth(values)

    spans, precision = [slice(n * k, n * k + size) for k in range(length - order)], np.zeros((values.size,) * 2)
    for span in spans:
        precision[span, span] += whitening.T @ whitening if span.start else start @ start.T
    joint, gaps, mean = np.linalg.inv(precision), np.isnan(values).ravel(), values.ravel().copy()
    weights, covariance = np.linalg.solve(joint[~gaps][:, ~gaps], joint[~gaps]).T, joint.copy()
    mean[gaps] = weights[gaps] @ mean[~gaps]
    covariance -= weights @ joint[~gaps]
    assert_allclose(smoothed.values.ravel(), mean, atol=1e-9)
    assert_allclose(smoothed.variance.ravel(), covariance.diagonal(), atol=1e-9)
    assert_allclose(smoothed.covariance, sum(covariance[span, span] for span in spans), atol=1e-9)
