"""The limit for any method: simple kriging of a simulated case with its true mean and covariance."""

import numpy as np
import scipy

NOISE = 0.04


def covariance(case, first, second):
    """(site, time, site, time), between the times `first` and `second` of a Dataset from `simulate_case`."""
    x, y, alpha = case.x.values, case.y.values, case.attrs["alpha"]
    h = np.hypot(x[:, None] - x, y[:, None] - y)[:, None, :, None]
    u = np.abs(first[:, None] - second)[:, None]
    if case.attrs["covariance"] == "non-stationary":
        size = case.attrs["n_basis"]
        splines = scipy.interpolate.BSpline(np.pad(np.linspace(0, 1, size - 2), 3, mode="edge"), np.eye(size), 3)
        return np.exp(-alpha * h) * (splines(first) @ splines(second).T)[:, None] + NOISE * (h == 0) * (u == 0)
    in_time = np.exp(-np.sqrt(case.attrs["beta"] * u))
    if case.attrs["covariance"] == "separable":
        return ((1 - NOISE) * np.exp(-alpha * h) + NOISE * (h == 0)) * in_time
    return (1 - NOISE) / (2 - in_time) * np.exp(-alpha * h / np.sqrt(2 - in_time)) + NOISE * (h == 0)


def least_errors(draws):
    """The leave-one-site-out MSPE of each of some draws of one case."""
    case, times = draws[0], draws[0].time.values
    values = np.stack([draw.z.values for draw in draws]) - case.attrs["trend"] * (9 + 3 * np.sin(2 * np.pi * times))
    n, half = values.shape[1], len(times) // 2
    squares = np.zeros(len(draws))
    # Reversing time changes no covariance, so the curves' even and odd parts are two problems of half the size.
    for sign in (1, -1):
        matrix = covariance(case, times[:half], times[:half])
        matrix += sign * covariance(case, times[:half], times[::-1][:half])
        precision = scipy.linalg.inv(matrix.reshape(n * half, -1), overwrite_a=True)
        part = (values + sign * values[..., ::-1])[..., :half] / np.sqrt(2)
        duals = (precision @ part.reshape(len(draws), -1).T).reshape(n, half, -1)
        own = precision.reshape(n, half, n, half)[np.arange(n), :, np.arange(n)]
        squares += np.sum(np.linalg.solve(own, duals) ** 2, axis=(0, 1))
    return squares / values[0].size
