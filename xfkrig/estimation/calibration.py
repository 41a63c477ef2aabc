"""How wide bands must be to hold the raw values, and how well predictions with their variances describe them.

A band is the prediction ± a multiple of its standard deviation. The multiple is a quantile of the absolute standardised
errors of sites that were left out, as in conformal prediction. Where the variance is 0, as on a dry day, no multiple
would do, so those values have a half-width of their own: a quantile of their absolute errors.
"""

from typing import NamedTuple

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.estimation.scale_curve import relative_variance
from xfkrig.solvers.interface import Squares
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import counted, warn

# Of the bands that cross-validation reports on.
LEVEL = 0.9
# An error this small beside the values is rounding.
_ROUNDING = 1e-11
_SCALE_GROUPS = 10


class LeftOutErrors(NamedTuple):
    """Absolute errors (n_sites, n_elements): in deviations where the variance is positive, and else as they are.

    Each value is in one of the two, and NaN in the other.
    """

    standardised: Floats
    unexpected: Floats

    @classmethod
    def of(cls, values: Floats, prediction: Floats, variance: Floats) -> "LeftOutErrors":
        errors, varies = np.abs(values - prediction), variance > 0
        exact = errors <= _ROUNDING * np.abs(np.nan_to_num(values)).max(initial=0)
        standardised = errors / np.sqrt(np.where(varies, variance, np.nan))
        return cls(standardised, np.where(varies, np.nan, np.where(exact, 0, errors)))

    def widths(self, level: float) -> tuple[float, float]:
        """The multiple of the deviation, and the half-width where that is 0."""
        known = np.sort(self.unexpected[np.isfinite(self.unexpected)])
        reach = known[_rank(_share_to_hold(self.unexpected, level), len(known))] if known.size else 0
        return band_multiple(self.standardised, level), float(reach)

    def coverage(self, folds: Ints) -> float:
        """The share of the values in their band, when only the other folds calibrate it. folds : each site's."""
        return sum(_covered(errors, folds) for errors in self) / (int(np.isfinite(self).sum()) or np.nan)

    def in_normal_band(self) -> int:
        return int(np.sum(self.standardised <= normal_multiple(LEVEL)) + np.sum(self.unexpected == 0))


def scale_along(errors: Floats, folds: Ints, steps: Ints, axis: Axis) -> tuple[Floats, Floats]:
    """The errors' relative variance along the axis, and that at each value as other folds alone would give it.

    errors, steps : (n_sites, n_elements), standardised, and each one's index on the axis
    """
    known, groups = np.isfinite(errors), folds[:, None] % _SCALE_GROUPS
    cells, others = (groups * len(axis) + steps)[known], 1 - np.eye(_SCALE_GROUPS + 1, _SCALE_GROUPS)
    squares, freedom = (
        others @ np.bincount(cells, weights, _SCALE_GROUPS * len(axis)).reshape(_SCALE_GROUPS, -1)
        for weights in (errors[known] ** 2, None)
    )
    curves = relative_variance(Squares(squares, freedom), axis.widths)
    return curves[-1], curves[groups, steps]


def normal_multiple(level: float) -> float:
    return float(-scipy.special.ndtri((1 - level) / 2))


def band_multiple(errors: Floats, level: float) -> float:
    """The deviations that a band needs to hold this share. errors : standardised, (n_sites, n_elements)."""
    ordered = np.sort(errors[np.isfinite(errors)])
    if not ordered.size:
        return normal_multiple(level)
    if level > (reach := len(ordered) / (len(ordered) + 1)):
        warn(
            f"{counted(len(ordered), 'left-out value')} cannot calibrate level={level:g}, so the band for "
            f"{reach:.6g} was widened as a normal one would be. Use a lower level."
        )
        return float(ordered[-1] * normal_multiple(level) / normal_multiple(reach))
    return float(ordered[_rank(_share_to_hold(errors, level), len(ordered))])


def _covered(errors: Floats, folds: Ints) -> int:
    """How many errors are within the quantile of the other folds' errors."""
    if not (known := np.isfinite(errors)).any():
        return 0
    order = np.argsort(errors[known])
    ordered, own_folds = errors[known][order], np.broadcast_to(folds[:, None], errors.shape)[known][order]
    # A value is covered if few enough of the other folds' errors are smaller. Equal ones are not.
    smaller = np.searchsorted(ordered, ordered)
    keys = np.sort(own_folds * len(order) + smaller)
    own_folds, smaller = np.divmod(keys, len(order))
    smaller_own = np.searchsorted(keys, keys) - np.searchsorted(own_folds, own_folds)
    others = len(order) - np.bincount(own_folds)[own_folds]
    return int(np.sum(smaller - smaller_own <= _rank(_share_to_hold(errors, LEVEL), others)))


def ranked_probability_score(values: Floats, prediction: Floats, variance: Floats) -> Floats:
    """The CRPS of a normal distribution (Gneiting and Raftery 2007); for a variance of 0, the absolute error."""
    errors, deviations = np.abs(values - prediction), np.sqrt(variance)
    z = np.divide(errors, deviations, out=np.full(errors.shape, 40.0), where=40 * deviations > errors)
    spread = (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi)
    return np.asarray(errors * scipy.special.erf(z / np.sqrt(2)) + deviations * spread)


def _share_to_hold(errors: Floats, level: float) -> float:
    """A quantile p of n independent values holds p · n / (n + 1) of new ones. A site's values count for fewer."""
    counts = np.isfinite(errors).sum(axis=1)
    held = np.sum(errors <= np.quantile(errors[np.isfinite(errors)], level, method="lower"), axis=1)
    variance = np.sum((held - counts * held.sum() / counts.sum()) ** 2) / counts.sum() ** 2
    return min(level + float(variance) / (1 - level), 1.0)


def _rank(share: float, count: Ints | int) -> Ints:
    return np.maximum(np.ceil(share * count).astype(np.intp) - 1, 0)
