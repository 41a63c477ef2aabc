"""The mean and the variance of a table's gaps given all its values, as a Kalman smoother would give them.

The precision matrix of the gaps alone is banded, so the work grows with their number, and observed values cost little.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xfkrig.support.arrays import Floats
from xfkrig.support.memory import require_memory


class Smoothed(NamedTuple):
    """The table with its gaps' means, their variances, and the sum over the windows of their covariances."""

    values: Floats
    variance: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Series of mean 0, of which each step depends on the `order` before it.

    start : the precision of the first window of `order` + 1 steps
    whitening : (n_sites, size), from any later window to the independent innovations of its last step
    """

    order: int
    start: Floats
    whitening: Floats

    def innovations(self, values: Floats) -> Floats:
        """Those of complete values (n_steps, n_sites), from step `order` on."""
        return windows(values, self.order) @ self.whitening.T

    def smooth(self, values: Floats) -> Smoothed:
        """Fill values (n_steps, n_sites)."""
        from xfkrig.solvers.autoregression import kernels

        (steps, sites), order = np.nonzero(missing := np.isnan(values)), self.order
        sites, starts = np.ascontiguousarray(sites), np.searchsorted(steps, np.arange(len(values) + 1))
        firsts = starts[np.maximum(steps - order, 0)]
        lengths = np.arange(len(steps)) + 1 - firsts
        require_memory(8.0 * lengths.sum(), f"Filling {len(steps):,} gaps", "Fill the record in parts.")
        origins, band = np.cumsum(lengths) - lengths - firsts, np.zeros(lengths.sum())
        precisions = np.stack([self.start, self.whitening.T @ self.whitening])
        kernels.exchange(band, origins, starts, sites, precisions, order, False)

        filled, variance, sums = np.where(missing, 0, values), np.zeros(values.shape), np.zeros(precisions.shape)
        means = -self._times_precision(filled)[missing]
        kernels.solve(band, origins, firsts, means)
        kernels.invert(band, origins, firsts, len(self.start))
        kernels.exchange(band, origins, starts, sites, sums, order, True)
        filled[missing], variance[missing] = means, band[origins + np.arange(len(steps))]
        lower = sums.sum(axis=0)
        return Smoothed(filled, variance, lower + np.tril(lower, -1).T)

    def _times_precision(self, values: Floats) -> Floats:
        innovations, result = self.innovations(values), np.zeros(values.shape)
        innovations[0] = 0
        result[: self.order + 1] = (self.start @ values[: self.order + 1].ravel()).reshape(self.order + 1, -1)
        for step, part in enumerate(np.hsplit(self.whitening, self.order + 1)):
            result[step : step + len(innovations)] += innovations @ part
        return result


def windows(values: Floats, order: int) -> Floats:
    """Each run of `order` + 1 steps of (n_steps, n_sites) as one row."""
    return np.hstack([values[step : len(values) - order + step] for step in range(order + 1)])
