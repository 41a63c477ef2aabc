"""How wide bands must be to hold the raw values, and how well predictions with their variances describe them.

A band is the prediction ± a multiple of its standard deviation. The multiple is a quantile of the absolute standardised
errors of sites that were left out, as in conformal prediction.
"""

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


def standardised_errors(values: Floats, prediction: Floats, variance: Floats) -> Floats:
    """|error| / deviation. It is NaN in gaps, and −1 where a variance of 0 is right, as on a dry day."""
    errors = np.abs(values - prediction)
    exact = errors <= _ROUNDING * np.abs(np.nan_to_num(values)).max(initial=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(variance > 0, errors / np.sqrt(variance), np.where(exact, -1, errors * np.inf))


def scale_along(errors: Floats, folds: Ints, steps: Ints, axis: Axis) -> tuple[Floats, Floats]:
    """The errors' relative variance along the axis, and that at each value as other folds alone would give it.

    errors, steps : (n_sites, n_elements), standardised, and each one's index on the axis
    """
    known, groups = np.isfinite(errors) & (errors >= 0), folds[:, None] % _SCALE_GROUPS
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
    """errors : standardised, (n_sites, n_elements)."""
    ordered = np.sort(errors[np.isfinite(errors) & (errors >= 0)])
    if not ordered.size:
        return normal_multiple(level)
    if level > (reach := len(ordered) / (len(ordered) + 1)):
        warn(
            f"{counted(len(ordered), 'left-out value')} cannot calibrate level={level:g}, so the band for "
            f"{reach:.6g} was widened as a normal one would be. Use a lower level."
        )
        return float(ordered[-1] * normal_multiple(level) / normal_multiple(reach))
    return float(ordered[_rank(_share_to_hold(errors, level), len(ordered))])


def coverage(errors: Floats, folds: Ints) -> float:
    """The share of the values in their band, when only the other folds calibrate it. folds : each site's."""
    informative = errors >= 0
    own_folds = np.broadcast_to(folds[:, None], errors.shape)[informative][np.argsort(errors[informative])]
    sizes, by_fold = np.bincount(own_folds), np.argsort(own_folds, kind="stable")
    # A value is covered if few enough of the other folds' errors are smaller.
    smaller_own = np.arange(len(by_fold)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    others = len(by_fold) - sizes[own_folds[by_fold]]
    covered = np.sum(by_fold - smaller_own <= _rank(_share_to_hold(errors, LEVEL), others)) if len(by_fold) else 0
    return _share(int(covered + np.sum(errors < 0)), errors)


def normal_coverage(errors: Floats) -> float:
    return _share(int(np.sum(errors <= normal_multiple(LEVEL))), errors)


def ranked_probability_score(values: Floats, prediction: Floats, variance: Floats) -> Floats:
    """The CRPS of a normal distribution (Gneiting and Raftery 2007); for a variance of 0, the absolute error."""
    errors, deviations = np.abs(values - prediction), np.sqrt(variance)
    z = np.divide(errors, deviations, out=np.full(errors.shape, 40.0), where=40 * deviations > errors)
    spread = (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi)
    return np.asarray(errors * scipy.special.erf(z / np.sqrt(2)) + deviations * spread)


def _share_to_hold(errors: Floats, level: float) -> float:
    """A quantile p of n independent values holds p · n / (n + 1) of new ones. A site's values count for fewer."""
    counts = np.sum(errors >= 0, axis=1)
    threshold = np.quantile(errors[errors >= 0], level, method="lower")
    held = np.sum((errors >= 0) & (errors <= threshold), axis=1)
    variance = np.sum((held - counts * held.sum() / counts.sum()) ** 2) / counts.sum() ** 2
    return min(level + float(variance) / (1 - level), 1.0)


def _rank(share: float, count: Ints | int) -> Ints:
    return np.maximum(np.ceil(share * count).astype(np.intp) - 1, 0)


def _share(count: int, errors: Floats) -> float:
    return float(count / (np.sum(~np.isnan(errors)) or np.nan))
