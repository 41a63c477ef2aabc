"""The predictive distribution that the errors at left-out sites support.

Its shape is that of their standardised errors, as in conformal prediction. Its spread follows the local `Spread` as far
as that lowers the CRPS. Where the variance is 0, as on a dry day without a transform, no multiple of it would do, so
those errors have a shape of their own.

Kriged values travel as `Planes`: the local factor, and then each component's mean and variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.data.means import site_means
from xfkrig.estimation.scale_curve import relative_variance
from xfkrig.models.distributions import Distribution, Symmetric
from xfkrig.models.error_shape import NORMAL, STEP, ErrorShape
from xfkrig.models.scales import OwnScale, Scale
from xfkrig.solvers.interface import Squares
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.storable import storable

Planes: TypeAlias = Sequence[Floats] | Floats

# Of the bands that cross-validation reports on.
LEVEL = 0.9
# An error this small beside the values is rounding.
_ROUNDING = 1e-11
_SCALE_GROUPS = 10
_LOCAL_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9)
_LEAST_GAIN = 0.001
_VALUES_FOR_A_CHOICE = 50_000
# A transform's way back magnifies the tail, so that a few freak errors would decide every mean. Beyond this level the
# tail is a normal one's.
_TRANSFORMED_REACH = 0.995
# A floor cuts errors short. So the shape is that of the predictions whose band of this level is clear of it.
_CLEAR_LEVEL, _LEAST_CLEAR = 0.95, 50
# In units of the shape at one deviate. It smooths the steps that few or equal errors make.
_LEAST_SLOPE = 0.25


@storable
@dataclass(frozen=True, eq=False)
class Calibration:
    """What turns kriged planes into a distribution.

    local_share : the share of the variance that the local factor scales
    unexpected : on the data's own scale, the shape of the errors where the variance is 0
    """

    scale: Scale
    local_share: float
    shape: ErrorShape
    unexpected: ErrorShape | None = None

    def kriged(self, planes: Planes) -> tuple[Floats, Floats]:
        """The centre and the deviation on the kriged scale."""
        centre, variance = self.scale.joined(list(planes[1:]))
        if share := self.local_share:
            factor = planes[0] * share
            factor += 1 - share
            factor *= variance
            return centre, np.sqrt(factor, out=factor)
        return centre, np.sqrt(variance)

    def distribution(self, planes: Planes, unknown: Bools | bool = True, least: Floats | None = None) -> Distribution:
        """The distribution of each element.

        unknown : False on an observation. least : on the data's own scale, a normal deviation that it never goes below.
        """
        centre, deviation = self.kriged(planes)
        if self.unexpected is None and least is None:
            return self.scale.distribution(centre, deviation, self.shape)
        terms = [(deviation, self.shape)] + ([] if least is None else [(least, NORMAL)])
        terms += [(1.0 * ((deviation == 0) & unknown), self.unexpected)] if self.unexpected else []
        return Symmetric(centre, terms)


def calibrate(scale: Scale, values: Floats, planes: Floats) -> Calibration:
    """The calibration of left-out planes against their values, (n_sites, n_elements)."""
    some_values, some_planes = thinned(values, planes)
    trials = [_fitted(scale, share, some_values, some_planes, cautious=False) for share in _LOCAL_SHARES]
    best = preferred([one.distribution(some_planes).crps(some_values) for one in trials], _LEAST_GAIN)
    return _fitted(scale, _LOCAL_SHARES[best], values, planes, cautious=True)


def thinned(values: Floats, planes: Floats) -> tuple[Floats, Floats]:
    """Evenly spread elements, enough for a choice."""
    stride = np.count_nonzero(np.isfinite(values)) // _VALUES_FOR_A_CHOICE + 1
    return values[:, ::stride], planes[..., ::stride]


def preferred(scores: Sequence[Floats], least_gain: float) -> int:
    """The lowest of the scores (n_sites, n_elements), or the first unless it loses by a share and a standard error."""
    known = np.isfinite(scores).all(axis=0)
    by_site = np.array([site_means(np.where(known, one, np.nan)) for one in scores])
    if by_site.shape[1] < 2:
        return 0
    best = int(by_site.mean(axis=1).argmin())
    gains = by_site[0] - by_site[best]
    return best if gains.mean() > max(gains.std(ddof=1) / np.sqrt(len(gains)), least_gain * by_site[0].mean()) else 0


def _fitted(scale: Scale, share: float, values: Floats, planes: Floats, cautious: bool) -> Calibration:
    plain = Calibration(scale, share, NORMAL)
    centre, deviation = plain.kriged(planes)
    errors, unit = np.abs(scale.errors(values, centre)), np.where(deviation > 0, deviation, np.nan)
    if not isinstance(scale, OwnScale):
        clear = _clear_of_floor(errors / unit, centre / unit) if scale.has_floor else errors / unit
        return replace(plain, shape=measured_shape(clear, cautious, _TRANSFORMED_REACH))
    exact = errors <= _ROUNDING * np.abs(np.nan_to_num(values)).max(initial=0)
    unexpected = np.where(deviation == 0, np.where(exact, 0, errors), np.nan)
    own = measured_shape(unexpected, cautious) if (unexpected > 0).any() else None
    return Calibration(scale, share, measured_shape(errors / unit, cautious), own)


def _clear_of_floor(errors: Floats, room: Floats) -> Floats:
    """The errors of the predictions whose band does not reach the floor, and NaN for the others."""
    rooms = np.sort(room[np.isfinite(errors)])
    if not rooms.size:
        return errors
    most, least = rooms[-min(_LEAST_CLEAR, len(rooms))], rooms[len(rooms) // 2]
    for _ in range(6):
        least = min(float(np.nanquantile(errors[room >= least], _CLEAR_LEVEL)), most)
    return np.where(room >= least, errors, np.nan)


def measured_shape(errors: Floats, cautious: bool = True, reach: float = 1.0) -> ErrorShape:
    """The shape of absolute errors (n_sites, n_elements), as far as their number and the level `reach` allow.

    A `cautious` one holds its share of new errors, and not of these.
    """
    ordered = np.sort(errors[np.isfinite(errors)])
    if not (count := len(ordered)):
        return NORMAL
    deviates = STEP * np.arange(int(normal_multiple(min(count / (count + 1), reach)) / STEP) + 1)
    levels = scipy.special.erf(deviates / np.sqrt(2))
    if cautious:
        raised = levels + _variance_of_shares(errors, ordered[_rank(levels, count)]) / (1 - levels)
        levels = np.minimum(raised, (1 + reach) / 2)
    multiples = ordered[_rank(levels, count)] * (deviates > 0)
    least = _LEAST_SLOPE * np.interp(1, deviates, multiples) * deviates
    return ErrorShape(np.maximum.accumulate(multiples - least) + least, count)


def _variance_of_shares(errors: Floats, limits: Floats) -> Floats:
    """That of the share within each limit. A quantile p of n independent values holds p · n / (n + 1) of new ones.

    A site's values count for fewer, so the variance is taken between the sites.
    """
    known, width = np.isfinite(errors), len(limits) + 1
    cells = np.nonzero(known)[0] * width + np.searchsorted(limits, errors[known])
    held = np.bincount(cells, minlength=len(errors) * width).reshape(-1, width).cumsum(axis=1)
    counts, total = held[:, -1:], held[:, -1].sum()
    return np.asarray(np.sum((held - counts * held.sum(axis=0) / total) ** 2, axis=0)[:-1] / total**2)


def _rank(shares: Floats, count: int) -> Ints:
    return np.maximum(np.ceil(shares * count).astype(np.intp) - 1, 0)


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
