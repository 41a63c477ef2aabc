"""How curves that each have their own positions come onto one axis, at the resolution that the data have."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.storable import storable

_MOST_SMOOTHED_POSITIONS = 200
_KNOTS_PER_VALUE = 4
# In steps: the spreads of times that may count as one, and how far from a value a series is still interpolated.
_ALIGNED_WITHIN, _REACH = (0.1, 0.01, 0), 0.75
_NEIGHBORS = 3
# Steps that are this many times shorter than the longer ones are within a burst.
_BURST = 10
_SECOND = 1 / 86_400


@storable
@dataclass(frozen=True, eq=False)
class CommonAxis:
    """The axis for curves with their own positions.

    how : "shared" if it is all of those, with gaps. Else values are "aligned", "interpolated" or "smoothed" onto it.
    reach : how far from a site's values they are interpolated, or a cast holds beyond its ends
    surface : from how deep a cast's top value is carried up to 0. shown : the ends of the default axis.
    """

    how: str = "shared"
    positions: Floats | None = None
    reach: float = 0.0
    surface: float = 0.0
    shown: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Sampling:
    """The site and the position of each value.

    points : gives the sites' places, if the axis is no level. in_days : whether the positions are dates.
    levels : of casts, all their positions, with a value or not. metre : one in their unit, or 0 if that is not known.
    """

    rows: Ints
    positions: Floats
    points: Callable[[], Floats] | None = None
    in_days: bool = False
    levels: "Sampling | None" = None
    metre: float = 0.0

    @cached_property
    def columns(self) -> Ints:
        return np.unique(self.positions, return_inverse=True)[1]

    @cached_property
    def steps(self) -> Floats:
        """The distances from each value to its site's next."""
        order = np.lexsort((self.positions, self.rows))
        steps = np.diff(self.positions[order])[np.diff(self.rows[order]) == 0]
        return np.asarray(steps[steps > 0])

    @property
    def usual_step(self) -> float:
        """The median of the sites' own steps. Values that come in bursts have the step from one burst to the next."""
        order, steps = np.lexsort((self.positions, self.rows)), []
        for own in np.split(self.positions[order], np.flatnonzero(np.diff(self.rows[order])) + 1):
            if (gaps := np.diff(np.unique(own))).size:
                usual, long = np.quantile(gaps, [0.5, 0.9], method="lower")
                steps.append(long if long > _BURST * usual else usual)
        return float(np.median(steps))

    @property
    def values_per_site(self) -> float:
        counts = np.bincount(self.rows)
        return float(np.median(counts[counts > 0]))

    @property
    def is_staggered(self) -> bool:
        """Whether the sites report daily or more often, but in groups at different times within that step."""
        if not self.in_days or not self.steps.size:
            return False
        step = np.quantile(self.steps, 0.1)
        return bool(step <= 1 + _SECOND and np.quantile(np.diff(np.unique(self.positions)), 0.25) < 0.6 * step)

    @property
    def is_mostly_shared(self) -> bool:
        """Whether most values are at positions that a fair share of the sites around them observe too."""
        rows, columns = self.rows, self.columns
        size = columns.max() + 1
        first, last = np.full(rows.max() + 1, size), np.full(rows.max() + 1, -1)
        np.minimum.at(first, rows, columns)
        np.maximum.at(last, rows, columns)
        starts, ends = np.bincount(first, minlength=size + 1), np.bincount(last[last >= 0] + 1, minlength=size + 1)
        least = np.maximum(min(2, len(np.unique(rows))), 0.15 * np.cumsum(starts - ends)[:size])
        return bool(size == 1 or (np.bincount(columns) >= least)[columns].mean() >= 0.9)

    @property
    def is_widely_shared(self) -> bool:
        """Whether a value's position is one that most sites have."""
        most = np.bincount(self.columns)[self.columns].mean() > len(np.unique(self.rows)) / 2
        return bool(most) and self.is_mostly_shared and not self.is_staggered

    @property
    def is_shared_by_neighbours(self) -> bool:
        """Whether most values have one at a nearest site too, and far more of them than chance would give."""
        assert self.points
        used, rows = np.unique(self.rows, return_inverse=True)
        points, size = np.nan_to_num(self.points()[used]), self.columns.max() + 1
        if len(used) <= 2 * _NEIGHBORS:
            return False
        nearest = np.asarray(scipy.spatial.KDTree(points).query(points, _NEIGHBORS + 1)[1])[rows]
        found = np.isin(nearest * size + self.columns[:, None], rows * size + self.columns) & (nearest != rows[:, None])
        others = (np.bincount(self.columns)[self.columns] - 1) / (len(used) - 1)
        return bool(1 - found.any(axis=1).mean() <= min(0.25, np.mean((1 - np.minimum(others, 1)) ** _NEIGHBORS) / 2))


def axis_for(sampling: Sampling) -> CommonAxis:
    """Shared times stay, near-shared ones are aligned, and long series are interpolated. The rest are casts."""
    if sampling.points is None or not sampling.steps.size:
        return axis_for_casts(sampling)
    if sampling.is_mostly_shared and not sampling.is_staggered:
        return CommonAxis()
    step = sampling.usual_step
    for share in _ALIGNED_WITHIN:
        times, apart = _clusters(sampling.positions, min(share * step, float(np.quantile(sampling.steps, 0.01)) / 2))
        aligned = replace(sampling, positions=times[nearest_of(times, sampling.positions)])
        if apart and (aligned.is_widely_shared or aligned.is_shared_by_neighbours):
            return (
                CommonAxis() if np.array_equal(aligned.positions, sampling.positions) else CommonAxis("aligned", times)
            )
    if _KNOTS_PER_VALUE * sampling.values_per_site > _MOST_SMOOTHED_POSITIONS or sampling.is_mostly_shared:
        step = round(step / _SECOND) * _SECOND if sampling.in_days and step > _SECOND else step
        return CommonAxis("interpolated", _even_positions(sampling.positions, step), _REACH * step)
    return axis_for_casts(sampling)


def axis_for_casts(sampling: Sampling) -> CommonAxis:
    """All positions if they are mostly shared. Else some to smooth onto: dense where the data are, nowhere sparse."""
    if sampling.is_mostly_shared:
        return CommonAxis()
    ordered = np.sort(sampling.positions)
    progress = 0.75 * np.linspace(0, 1, len(ordered)) + 0.25 * (ordered - ordered[0]) / (np.ptp(ordered) or 1)
    size = int(np.clip(_KNOTS_PER_VALUE * sampling.values_per_site, 50, _MOST_SMOOTHED_POSITIONS))
    picked = np.minimum(np.searchsorted(progress, np.linspace(0, 1, size)), len(ordered) - 1)
    return CommonAxis("smoothed", np.unique(ordered[picked]))


def nearest_of(steps: Floats, positions: Floats) -> Ints:
    """The index of the nearest of some increasing steps, for each position."""
    return np.searchsorted((steps[1:] + steps[:-1]) / 2, positions)


def _clusters(positions: Floats, width: float) -> tuple[Floats, bool]:
    """The median of each run of positions that is no wider than this, and whether the runs stand clearly apart."""
    ordered, starts = np.sort(positions), [0]
    while starts[-1] < len(ordered):
        starts.append(int(np.searchsorted(ordered, ordered[starts[-1]] + width, "right")))
    first, stop = np.array(starts[:-1]), np.array(starts[1:])
    widths, gaps = ordered[stop - 1] - ordered[first], ordered[first[1:]] - ordered[stop[:-1] - 1]
    return ordered[(first + stop) // 2], bool(gaps.size and np.median(gaps) > 3 * np.quantile(widths, 0.75))


def _even_positions(positions: Floats, step: float) -> Floats:
    """Those of an even axis that have a value near them. Its phase is the usual one, so most values move little."""
    phases = np.exp(2j * np.pi * (positions - positions.min()) / step)
    anchor = positions[np.argmax(np.round((phases * phases.mean().conjugate()).real, 9))]
    return np.asarray(anchor + step * np.unique(np.rint((positions - anchor) / step)))
