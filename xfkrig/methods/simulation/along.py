"""The empirical correlation of residual curves along their axis."""

from dataclasses import dataclass

import numpy as np
import scipy

from xfkrig.data.curves.smoothing import Curves
from xfkrig.solvers.simulation.gaussian import GaussianField
from xfkrig.support.arrays import Bools, Floats

_SEED = 0


@dataclass(frozen=True, eq=False)
class AxisCorrelation:
    """factor : (r, n_positions), with columns of length 1. `unknown` ones lack residuals, and are independent."""

    factor: Floats
    unknown: Bools

    @classmethod
    def of(cls, residuals: Curves, positions: Floats) -> "AxisCorrelation":
        factor = residuals.combine(standardised(residuals.values)[0], positions)
        if len(factor) > len(positions):
            factor = np.asarray(np.linalg.qr(factor, mode="r"))
        lengths = np.linalg.norm(factor, axis=0)
        return cls(factor / np.where(lengths > 0, lengths, 1), lengths == 0)

    def draw(self, field: GaussianField, random: np.random.Generator, size: int) -> Floats:
        """(n_points, size, n_positions), with the field's covariance between the points."""
        values = field.draw(random, size, len(self.factor)) @ self.factor
        if self.unknown.any():
            values[..., self.unknown] = field.draw(random, size, int(self.unknown.sum()))
        return values


def standardised(residuals: Floats) -> tuple[Floats, Floats]:
    """Complete curves with a mean square of about 1 at each position, and the deviations that were taken out."""
    seen, sizes = np.isfinite(residuals), np.sum(np.nan_to_num(residuals) ** 2, axis=0)
    seen &= sizes > 1e-24 * sizes.max()  # rounding must not pass for a residual
    deviations = np.sqrt(sizes / np.maximum(seen.sum(axis=0), 1))
    scaled = np.divide(residuals, deviations, out=np.zeros(seen.shape), where=seen)
    if (rows := seen.any(axis=1)).any():
        scaled[rows] = _bridged(scaled[rows], seen[rows])
    return scaled, deviations


def _bridged(curves: Floats, seen: Bools) -> Floats:
    """Gaps filled by each curve's mean and an autoregressive bridge. Zeros would weaken every correlation."""
    if seen.all():
        return curves
    counts, steps = seen.sum(axis=1, keepdims=True), np.arange(seen.shape[1])
    means = curves.sum(axis=1, keepdims=True) / counts
    rest = (curves - means) * seen
    both = seen[:, 1:] & seen[:, :-1]
    squares = np.sum((rest[:, 1:] ** 2 + rest[:, :-1] ** 2) * both) / 2
    rho = float(np.clip(np.sum(rest[:, 1:] * rest[:, :-1]) / (squares or 1), -0.99, 0.9999))
    white = np.random.default_rng(_SEED).standard_normal(seen.shape)
    white[:, 1:] *= np.sqrt(1 - rho**2)
    free = scipy.signal.lfilter([1.0], [1.0, -rho], white) * np.sqrt(np.sum(rest**2, axis=1, keepdims=True) / counts)

    before = np.maximum.accumulate(np.where(seen, steps, -1), axis=1)
    after = np.minimum.accumulate(np.where(seen, steps, len(steps))[:, ::-1], axis=1)[:, ::-1]
    left = np.where(~seen & (before >= 0), rho ** (steps - before), 0)
    right = np.where(~seen & (after < len(steps)), rho ** (after - steps), 0)
    misses = [np.take_along_axis(rest - free, np.clip(side, 0, len(steps) - 1), axis=1) for side in (before, after)]
    pull = (left * (1 - right**2) * misses[0] + right * (1 - left**2) * misses[1]) / (1 - (left * right) ** 2)
    return np.where(seen, curves, means + free + pull)
