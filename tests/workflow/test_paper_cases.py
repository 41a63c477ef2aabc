import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import splines
from xfkrig import KrigingError, simulate_case


def formula(family, alpha, second, h, times):
    """(site, time, site, time), as the paper gives it."""
    h, u = h[:, None, :, None], np.abs(times[:, None] - times)[:, None]
    if family == "non-stationary":
        basis = splines(second, times, 1)
        return np.exp(-alpha * h) * (basis @ basis.T)[:, None] + 0.04 * (h + u == 0)
    in_time = np.exp(-((second * u) ** 0.5))
    if family == "separable":
        return (0.96 * np.exp(-alpha * h) + 0.04 * (h == 0)) * in_time
    return 0.96 * (2 - in_time) ** -1 * np.exp(-alpha * h / (2 - in_time) ** 0.5) + 0.04 * (h == 0)


@pytest.mark.parametrize(
    ("case", "family", "alpha", "second"),
    [
        (6, "separable", 0.5, 10),
        (7, "separable", 2, 0.1),
        (12, "non-separable", 0.1, 10),
        (17, "non-separable", 2, 1),
        (20, "non-stationary", 0.5, 7),
        (24, "non-stationary", 2, 15),
    ],
)
def test_the_sample_covariance_is_the_formulas(case, family, alpha, second):
    random, count = np.random.default_rng(case), 1000
    first = simulate_case(case, "small")
    draws = np.array([simulate_case(case, "small", seed=random).z.values.ravel() for _ in range(count)])
    x, y = first.x.values, first.y.values
    expected = formula(family, alpha, second, np.hypot(x[:, None] - x, y[:, None] - y), first.time.values)
    # Whitened, an error in the nugget shows as plainly as one in the sill.
    white = np.linalg.solve(np.linalg.cholesky(expected.reshape(432, 432)), draws.T)
    errors = (white @ white.T / count - np.eye(432)) * np.sqrt(count / (1 + np.eye(432)))
    assert first.covariance == family
    assert np.abs(errors).max() < 5.5
    assert_allclose([np.mean(white**2), errors.std()], 1, atol=0.01)


@pytest.mark.parametrize(("size", "side", "n_times"), [("small", 6, 12), ("medium", 6, 50), ("large", 15, 50)])
def test_sizes(size, side, n_times):
    data = simulate_case(1, size, seed=0)
    assert dict(data.z.sizes) == {"site": side**2, "time": n_times}
    assert_allclose(
        np.unique(data.x + 1j * data.y), (np.linspace(0, 1, side)[:, None] + np.linspace(0, 1j, side)).ravel()
    )
    assert_allclose(data.time, np.linspace(0, 1, n_times))


def test_all_cases_differ_and_a_seed_repeats_each():
    draws = [simulate_case(case, "small", seed=1) for case in range(1, 25)]
    assert len({float(draw.z.sum()) for draw in draws}) == 24
    xr.testing.assert_identical(simulate_case(14, "small", seed=1), draws[13])


def test_the_trend():
    plain, raised = (simulate_case(11, trend=trend, seed=2).z for trend in (False, True))
    assert_allclose(raised - plain - 3 * np.sin(2 * np.pi * plain.time), 9)


@pytest.mark.parametrize(
    "options", [{"case": 0}, {"case": 25}, {"case": 1.5}, {"size": "huge"}, {"trend": "yes"}], ids=str
)
def test_what_the_paper_lacks_is_refused(options):
    with pytest.raises(KrigingError, match=f"^{next(iter(options))}="):
        simulate_case(**{"case": 1, **options})
