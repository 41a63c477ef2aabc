"""The correlation of residual curves along their axis.

The empirical correlation of a few curves would keep every draw in their span. So it serves only for as many slow
changes (the first cosines) as the curves can tell apart. The rest is a stationary series with their autocovariance.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.gaps import observed_around
from xfkrig.data.curves.smoothing import Curves
from xfkrig.models.coregionalization import square_root
from xfkrig.solvers.simulation.gaussian import FieldAtPlaces
from xfkrig.support.arrays import Bools, Floats

_SEED = 0
# Up to so many positions, a matrix of them is quicker than a transform of the whole axis.
_MOST_FOR_A_PRODUCT = 1000


@dataclass(frozen=True, eq=False)
class AxisCorrelation:
    """Turns white noise into curves of variance 1 at some positions.

    factor : (r, n_positions), of the part that is drawn by a product
    spectrum : of the stationary part, if it is drawn on the whole axis instead
    deviations : (n_positions,), of their sum. Where that is 0 there are no residuals, and draws are independent.
    """

    factor: Floats
    spectrum: Floats | None
    deviations: Floats
    axis: Axis
    positions: Floats

    @classmethod
    def of(cls, residuals: Curves, positions: Floats) -> "AxisCorrelation":
        (curves, sizes), axis = standardised(residuals.values), residuals.axis
        curves = curves[curves.any(axis=1)]
        slow = _slow_part(curves) * (sizes > 0)
        power = np.sum(np.abs(scipy.fft.rfft(curves - slow, 2 * len(axis))) ** 2, axis=0)
        power /= max(np.count_nonzero(sizes), 1)
        spectrum: Floats | None = power
        factor, lagged = residuals.combine(slow, positions), scipy.fft.irfft(power)
        before, after, share = axis.bracket(positions)
        variances = np.sum(factor**2, axis=0) + lagged[0] - 2 * share * (1 - share) * (lagged[0] - lagged[1])
        if not power.any():
            spectrum = None
        elif len(positions) <= _MOST_FOR_A_PRODUCT:
            sides = (before, 1 - share), (after, share)
            covariance = sum(np.outer(u, v) * lagged[np.abs(i[:, None] - j)] for i, u in sides for j, v in sides)
            factor, spectrum = np.vstack([factor, square_root(np.asarray(covariance))]), None
        if len(factor) > len(positions):
            factor = np.asarray(np.linalg.qr(factor, mode="r"))
        known = residuals.combine(1.0 * (sizes[None] > 0), positions)[0] > 0
        return cls(factor, spectrum, np.sqrt(variances) * known, axis, positions)

    def draw(self, field: FieldAtPlaces, random: np.random.Generator, size: int) -> Floats:
        """Random curves (n_points, size, n_positions), with the field's covariance between the points."""
        values, unknown = field.draw(random, size, max(len(self.factor), 1)), self.deviations == 0
        values = values[..., : len(self.factor)] @ self.factor
        if self.spectrum is not None:
            white = scipy.fft.rfft(field.draw(random, size, 2 * len(self.axis)))
            series = scipy.fft.irfft(white * np.sqrt(self.spectrum)).reshape(-1, 2 * len(self.axis))
            values += Curves(self.axis, series[:, : len(self.axis)]).at(self.positions).reshape(values.shape)
        values /= np.where(unknown, 1, self.deviations)
        if unknown.any():
            values[..., unknown] = field.draw(random, size, int(unknown.sum()))
        return values


def _slow_part(curves: Floats) -> Floats:
    """The curves' slowest changes; the whole curves if they have at most half the directions that they could show."""
    count = max(len(curves) // 2, 1)
    if not curves.size or np.linalg.matrix_rank(curves, rtol=1e-6) <= count:
        return curves
    return np.asarray(scipy.fft.idct(scipy.fft.dct(curves, norm="ortho")[:, :count], n=curves.shape[1], norm="ortho"))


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

    before, after = observed_around(seen)
    left = np.where(~seen & (before >= 0), rho ** (steps - before), 0)
    right = np.where(~seen & (after < len(steps)), rho ** (after - steps), 0)
    misses = [np.take_along_axis(rest - free, np.clip(side, 0, len(steps) - 1), axis=1) for side in (before, after)]
    pull = (left * (1 - right**2) * misses[0] + right * (1 - left**2) * misses[1]) / (1 - (left * right) ** 2)
    return np.where(seen, curves, means + free + pull)
