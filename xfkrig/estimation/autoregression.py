"""Learning a few sites' levels, their covariance and their memory in time from their own records, by EM.

A kriging model orders the patterns over the sites from broad to fine. Under the prior, each of these modes is a series
of its own, and each site may add noise of its own. The records move the estimate away from that as far as their length
allows. Tables here are (n_steps, n_sites).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xfkrig.estimation.scale_curve import shrunk_variance
from xfkrig.solvers.autoregression.smoother import Autoregression, windows
from xfkrig.solvers.dense.least_squares import with_constant
from xfkrig.support.arrays import Bools, Floats

_ITERATIONS = 6
# The prior's worth in steps per site. Lagged effects add up over a long gap, so they need more evidence.
_WORTH, _WORTH_OF_LAGS = 4, 40
# The worth in steps of the kriging model's own variances.
_WORTH_OF_MODEL = 20
# The record's lengths from which one, two and three steps are remembered.
_STEPS_FOR_ORDER = (3, 500, 2000)
# A site's drift is a mean of its errors with weights that decay over so many steps, shrunk by so much.
_DRIFT_STEPS, _DRIFT_SHRINKAGE = 40, 0.5
# Neighbours mend the same difference at once, so each takes only a part of its step.
_DAMPING = 0.6


class Completed(NamedTuple):
    """A table with its gaps' means, their variances, and each step's own factor on those."""

    values: Floats
    variance: Floats
    factor: Floats


@dataclass(frozen=True, eq=False)
class Modes:
    """Orthonormal patterns (n_sites, n_sites): those of the mean and the trend, and then those with model `sizes`."""

    patterns: Floats
    sizes: Floats

    @classmethod
    def of(cls, semivariances: Floats, terms: Floats) -> "Modes":
        basis = np.linalg.qr(with_constant(terms), mode="complete")[0]
        leading, contrasts = np.hsplit(basis, [1 + terms.shape[1]])
        sizes, vectors = np.linalg.eigh(-contrasts.T @ semivariances @ contrasts)
        # Sites at one place have no semivariance, and yet they differ.
        least = 1e-3 * sizes.max(initial=0) or 1.0
        return cls(np.hstack([leading, contrasts @ vectors]), np.maximum(sizes, least))

    def prior(self, moments: Floats, count: int) -> Floats:
        """The prior covariance of a window, from the mean products of `count` windows."""
        each = _by_pattern(moments, self.patterns)
        variances, lags = np.trace(each, axis1=1, axis2=2) / each.shape[1], np.arange(each.shape[1])
        scaled = np.mean(each / np.maximum(variances, 1e-300)[:, None, None], axis=0)
        persistence = np.clip(np.diagonal(scaled, 1).mean(), 0, 0.99)
        if n := len(self.sizes):
            variances[-n:] = self.sizes * np.mean(variances[-n:] / self.sizes)
        modelled = variances[:, None, None] * persistence ** np.abs(lags[:, None] - lags)
        share = _WORTH_OF_MODEL / (_WORTH_OF_MODEL + count)
        prior = _from_patterns((1 - share) * each + share * modelled, self.patterns)
        prior += 1e-8 * np.trace(prior) / len(prior) * np.eye(len(prior))

        n = len(self.patterns)
        precision = np.linalg.inv(prior[-n:, -n:])
        errors = _by_pattern(moments, precision / np.diag(precision))
        excess = 1 - 1 / np.maximum(errors[:, 0, 0] * np.diag(precision), 1)
        return prior + _from_patterns(errors * excess[:, None, None], np.eye(n))


def order_for(n_steps: int) -> int:
    return int(np.searchsorted(_STEPS_FOR_ORDER, n_steps, side="right"))


def complete(values: Floats, modes: Modes, cycles: Floats) -> Completed:
    """Fill a table of at least three steps. cycles : (n_steps, k), the terms of each site's mean but the constant."""
    observed, order, design = np.isfinite(values), order_for(len(values)), with_constant(cycles)
    filled, estimator, drift = _first_guess(values, observed, modes), np.linalg.pinv(design), np.zeros(values.shape)
    covariance: Floats | float = 0.0
    for iteration in range(_ITERATIONS):
        means = design @ (estimator @ (filled - drift))
        anomalies: Floats = filled - means - drift
        if np.abs(anomalies).max() <= 1e-12 * np.abs(filled).max():
            return Completed(filled, np.zeros(values.shape), np.ones(len(values)))
        each = windows(anomalies, order)
        # The first guess says nothing of how single sites go together.
        model = _shrunk((each.T @ each + covariance) / len(each), len(each), modes, iteration > 0)
        if iteration:
            drift += _DAMPING * (_drift(model, anomalies, drift, observed) - drift)
        anomalies, variance, covariance = model.smooth(values - means - drift)
        filled = anomalies + means + drift
    squares, freedom = np.sum(model.innovations(anomalies) ** 2, axis=1), observed[order:].sum(axis=1)
    factor = shrunk_variance(squares[None], 1.0 * freedom[None])[0]
    return Completed(filled, variance, np.pad(factor / (factor.mean() or 1), (order, 0), mode="edge"))


def _first_guess(values: Floats, observed: Bools, modes: Modes) -> Floats:
    """Kriging plus a level for each site, on a level for each step that is interpolated where no site is observed.

    A site's level is measured against kriging, or one that is observed in summer alone would keep its summer's.
    """
    levels, heard = np.zeros(values.shape[1]), np.flatnonzero(observed.any(axis=1))
    counts = np.maximum(observed.sum(axis=0), 1)
    for _ in range(5):
        common = np.interp(np.arange(len(values)), heard, np.nanmean(values[heard] - levels, axis=1))[:, None]
        levels = np.nansum(values - common, axis=0) / counts
    sizes = np.append(np.full(len(levels) - len(modes.sizes), 10 * modes.sizes.max(initial=1)), modes.sizes)
    whitening = (modes.patterns / np.sqrt(sizes)).T
    kriging = Autoregression(0, whitening.T @ whitening, whitening)
    # Where a site's record is short, its level starts from the mean of the kriged curve.
    filled = kriging.smooth(values - common).values
    for _ in range(3):
        levels = filled.mean(axis=0)
        filled = kriging.smooth(values - common - levels).values
        own = np.sum(filled @ kriging.start * observed, axis=0) / np.diag(kriging.start) / counts
        filled += levels + _DAMPING * own * ~observed
    return np.where(observed, values, filled + common)


def _shrunk(moments: Floats, count: int, modes: Modes, informed: bool) -> Autoregression:
    n, prior = len(modes.patterns), modes.prior(moments, count)
    shares = (informed * count / (count + worth * n) for worth in (_WORTH, _WORTH_OF_LAGS))
    covariance, of_lags = (prior + share * (moments - prior) for share in shares)
    to_innovations = np.hstack([-np.linalg.solve(of_lags[:-n, :-n], of_lags[:-n, -n:]).T, np.eye(n)])
    factor = np.linalg.cholesky(to_innovations @ covariance @ to_innovations.T)
    return Autoregression(len(moments) // n - 1, np.linalg.inv(covariance), np.linalg.solve(factor, to_innovations))


def _drift(model: Autoregression, anomalies: Floats, drift: Floats, observed: Bools) -> Floats:
    """The slow part of what the other sites at the same step do not explain."""
    n = anomalies.shape[1]
    precision = np.linalg.inv(np.linalg.inv(model.start)[-n:, -n:])
    own, decay = (anomalies @ precision / np.diag(precision) + drift) * observed, np.exp(-1 / _DRIFT_STEPS)

    def smooth(table: Floats) -> Floats:
        forward, back = (scipy.signal.lfilter([1.0], [1.0, -decay], one, axis=0) for one in (table, table[::-1]))
        return np.asarray((forward + back[::-1] - table) * (1 - decay) / (1 + decay))

    return smooth(own) / (smooth(1.0 * observed) + _DRIFT_SHRINKAGE)


def _by_pattern(moments: Floats, patterns: Floats) -> Floats:
    """The moments (n_patterns, size, size) of each pattern's own series, taken forwards and backwards alike."""
    n = len(patterns)
    each = np.einsum("ik,aibk->kab", patterns, moments.reshape(len(moments) // n, n, -1, n) @ patterns)
    return np.asarray((each + each[:, ::-1, ::-1]) / 2)


def _from_patterns(each: Floats, patterns: Floats) -> Floats:
    size = len(patterns) * each.shape[1]
    return np.asarray((patterns * each.transpose(1, 2, 0)[:, :, None]) @ patterns.T).swapaxes(1, 2).reshape(size, size)
