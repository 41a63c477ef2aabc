"""Measuring the errors of gap filling, on values that are hidden in the pattern of the real gaps."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.curves.gaps import steps_from_a_value
from xfkrig.estimation.calibration import LEVEL, Calibration, calibrate, normal_multiple
from xfkrig.models.error_shape import NORMAL
from xfkrig.models.powers import Powers
from xfkrig.models.scales import Scale
from xfkrig.solvers.interface import Moments
from xfkrig.support.arrays import Bools, Floats, Ints

_HIDDEN_SHARE, _MOST_OF_A_SITE, _MOST_SHIFTS = 0.08, 1 / 3, 100
# A kind of gap is its distance in steps from the site's own values, and whether the whole network is silent.
_DISTANCES = (1, 4, 16, 64)
_KINDS = 2 * (len(_DISTANCES) + 1)
# So many errors move a kind's variance half of the way from that of all kinds.
_HALF_EVIDENCE = 100
_LEAST_ERRORS = 20


def hidden_like_gaps(observed: Bools, random: np.random.Generator) -> Bools:
    """Values to hide: the gaps, moved along the axis and to other sites. Each site keeps most of its values."""
    rows, hidden = np.flatnonzero(observed.any(axis=1)), np.zeros(observed.shape, dtype=bool)
    seen = observed[rows]
    for _ in range(_MOST_SHIFTS):
        moved = np.roll(~seen, random.integers(1, seen.shape[1]), axis=1)
        # The first move keeps the sites, and so the outages that neighbours share.
        more = seen & ~hidden[rows] & (random.permutation(moved) if hidden.any() else moved)
        room, start = _MOST_OF_A_SITE * seen.sum(axis=1) - hidden[rows].sum(axis=1), random.integers(seen.shape[1])
        hidden[rows] |= more & np.roll(np.roll(more, -start, axis=1).cumsum(axis=1) <= room[:, None], start, axis=1)
        if hidden.sum() >= _HIDDEN_SHARE * seen.sum():
            break
    return hidden


def kinds_of(observed: Bools, heard: Bools) -> Ints:
    """The kind of each gap of some sites. heard : the steps at which any site of the network has a value."""
    return 2 * np.searchsorted(_DISTANCES, steps_from_a_value(observed)) + ~heard


@dataclass(frozen=True, eq=False)
class GapCalibration:
    """A calibrated distribution, and the factors on its variance with which a normal 90% band holds 90%.

    overall : the factor for all gaps. by_kind : a further one for each kind.
    least : the mean squared error of the values that the distribution took for certain, such as some dry ones
    """

    calibration: Calibration
    overall: float
    by_kind: Floats
    least: float = 0.0

    @classmethod
    def plain(cls, scale: Scale) -> "GapCalibration":
        return cls(Calibration(scale, 0.0, NORMAL), 1.0, np.ones(_KINDS))

    @classmethod
    def of(cls, scale: Scale, values: Floats, planes: Floats, kinds: Ints) -> "GapCalibration":
        """From the hidden values (n_sites, n_elements), with NaN for the others, and their planes."""
        known = np.isfinite(values) & (planes[2] > 0)
        if known.sum() < _LEAST_ERRORS:
            return cls.plain(scale)
        # Each site's hidden values move to the front, so that no work goes to the others.
        order = np.argsort(~known, axis=1, kind="stable")[:, : known.sum(axis=1).max()]
        packed = np.take_along_axis(np.where(known, values, np.nan), order, 1)
        calibration = calibrate(scale, packed, np.take_along_axis(planes, order[None], 2))
        distribution = calibration.distribution(planes[:, known])
        squares, variance = distribution.less(values[known], distribution.mean()) ** 2, distribution.variance()
        # Any band holds a dry value that was expected, so those say nothing of its width.
        telling = (variance > 0) & (distribution.value_at(0) > scale.floor if isinstance(scale, Powers) else True)
        ratios, kinds = squares[telling] / variance[telling] / normal_multiple(LEVEL) ** 2, kinds[known][telling]
        if len(ratios) < _LEAST_ERRORS or not (overall := float(np.quantile(ratios, LEVEL))):
            return cls(calibration, 1.0, np.ones(_KINDS))
        by_kind = np.ones(_KINDS)
        for kind, count in zip(*np.unique(kinds, return_counts=True), strict=True):
            own = np.quantile(ratios[kinds == kind], LEVEL) / overall
            by_kind[kind] += (own - 1) * count / (count + _HALF_EVIDENCE)
        return cls(calibration, overall, by_kind, float(squares[variance == 0].mean()) if not variance.all() else 0.0)

    @property
    def widening(self) -> float:
        """About the factor that all of this puts on a variance of the kriged scale."""
        return float(self.calibration.shape.at(normal_multiple(LEVEL)) / normal_multiple(LEVEL)) ** 2 or 1.0

    def moments(self, planes: Floats, kinds: Ints, kriged: Floats) -> Moments:
        """The moments of some gaps. kriged : the share of each that came from kriging, where its kind has no say."""
        distribution = self.calibration.distribution(planes)
        variance = distribution.variance() * self.overall * self.by_kind[kinds] ** (1 - kriged)
        return Moments(distribution.mean(), np.maximum(variance, self.least))
