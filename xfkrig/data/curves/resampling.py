"""Curves that each have their own sampling points, such as ocean casts, brought onto one axis.

Each gets a penalised linear spline with a knot at every common position. Unlike a cubic one, it does not overshoot
between the few bottles of a cast.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.levels import with_surface
from xfkrig.data.curves.sharing import nearest_of
from xfkrig.data.curves.smoothing import LONGEST_HOLE
from xfkrig.support.arrays import Floats, Ints

_PENALTIES = (0.01, 0.1, 1.0, 10.0, 100.0)
_TRIED_SITES = 40
_POOLED_STEPS = 5
_SHARE_OF_A_STEP = 0.25
_MOST_STIFFNESS = 1e5


@dataclass(frozen=True, eq=False)
class Casts:
    """Raw curves that each have their own positions.

    positions, values : (n_casts, n_elements), NaN where unused. sites : each one's site, or −1 for none.
    surface : from how deep a top value is carried up to 0
    reach : how far a cast holds beyond its ends, at most. It is 0 in fits of formats 1 to 4, whose penalty also takes
        no account of the distances between the knots.
    """

    positions: Floats
    values: Floats
    sites: Ints
    surface: float = field(default=0.0, kw_only=True)
    reach: float = field(default=0.0, kw_only=True)

    def __iter__(self) -> Iterator[tuple[int, Floats, Floats]]:
        """The row, the positions and the values of each cast that has any."""
        seen = np.isfinite(self.positions) & np.isfinite(self.values)
        for row in np.flatnonzero(seen.any(axis=1)).tolist():
            yield row, self.positions[row, seen[row]], self.values[row, seen[row]]

    def at_sites(self, rows: Ints, n_sites: int) -> "Casts":
        """The casts of these sites, which are numbered anew."""
        numbers = np.full(n_sites + 1, -1)
        numbers[rows] = np.arange(len(rows))
        kept = (numbers[self.sites] >= 0) | (self.sites < 0)
        return replace(self, positions=self.positions[kept], values=self.values[kept], sites=numbers[self.sites[kept]])

    def joined(self, axis: Axis) -> Floats:
        """The casts joined by straight lines, (n_casts, n_steps). Each is NaN beyond its range and in a long hole."""
        curves, steps = np.full((len(self.values), len(axis)), np.nan), axis.positions
        for row, positions, values in self:
            order = np.argsort(positions)
            fence = np.concatenate([[-np.inf], positions[order], [np.inf]])
            hole = fence[np.searchsorted(fence, steps)] - fence[np.searchsorted(fence, steps, "right") - 1]
            near = hole <= LONGEST_HOLE * axis.extent
            if len(order) > 1:  # casts to the same depth never end quite alike
                margins = np.minimum(_SHARE_OF_A_STEP * np.diff(positions[order])[[0, -1]], self.reach)
                near |= np.isinf(hole) & (steps >= fence[1] - margins[0]) & (steps <= fence[-2] + margins[1])
            curves[row, near] = np.interp(steps[near], positions[order], values[order])
        return with_surface(curves, steps, self.positions, self.values, self.surface)

    def best_penalty(self, axis: Axis) -> float:
        """The best at predicting points that are left out of their cast."""
        casts = list(self)
        tried = [cast[1:] for cast in casts[:: len(casts) // _TRIED_SITES + 1] if len(cast[1]) > 2]
        return min(
            _PENALTIES, key=lambda one: sum(_left_out_error(axis, *cast, one * self._stiffness(axis)) for cast in tried)
        )

    def smoothed(self, axis: Axis, penalty: float) -> tuple[Floats, Floats]:
        """Curves with the gaps of `joined`; and the residuals' sums of squares and counts, (n_casts, 2, n_steps)."""
        curves, squares = 0 * self.joined(axis), np.zeros((len(self.values), 2, len(axis)))
        penalties = penalty * self._stiffness(axis)
        for row, positions, values in self:
            design, normal = _equations(axis, positions, penalties)
            level = values.mean()
            curve = scipy.linalg.solveh_banded(normal, design.T @ (values - level)) + level
            squares[row] = (design.T @ np.column_stack([(design @ curve - values) ** 2, np.ones(len(values))])).T
            curves[row] += curve
        return curves, _pooled(squares)

    def lost_share(self, squares: Floats) -> float:
        """The mean of these residuals' squares, as a share of the variance along the curves."""
        sums, counts = squares.sum(axis=(0, 2))
        variance = np.mean(np.concatenate([(values - values.mean()) ** 2 for _, _, values in self]))
        return float(sums / counts / variance) if counts and variance > 1e-20 * np.nanmax(self.values**2) else 0.0

    @property
    def _weighs_distances(self) -> bool:
        """False in fits of formats 1 to 4, which a `reach` of 0 marks."""
        return bool(self.reach)

    def _stiffness(self, axis: Axis) -> Floats:
        """For each step between knots. A penalty on the slope keeps knots that crowd together from making a stair."""
        steps = np.diff(axis.positions)
        return np.minimum(steps.mean() / steps, _MOST_STIFFNESS) if self._weighs_distances else np.ones(len(steps))


@dataclass(frozen=True, eq=False)
class Series(Casts):
    """Series that are as dense as the axis. They are interpolated, up to `reach` from a value, and not smoothed."""

    def joined(self, axis: Axis) -> Floats:
        curves, steps = np.full((len(self.values), len(axis)), np.nan), axis.positions
        for row, positions, values in self:
            times, numbers = np.unique(positions, return_inverse=True)
            near = np.abs(times[nearest_of(times, steps)] - steps) <= self.reach
            curves[row, near] = np.interp(steps[near], times, np.bincount(numbers, values) / np.bincount(numbers))
        return curves

    def best_penalty(self, axis: Axis) -> float:
        return 0.0

    def smoothed(self, axis: Axis, penalty: float) -> tuple[Floats, Floats]:
        curves, squares = self.joined(axis), np.zeros((len(self.values), 2, len(axis)))
        for row, positions, values in self:
            known, steps = np.isfinite(curves[row]), nearest_of(axis.positions, positions)
            residuals = np.interp(positions, axis.positions[known], curves[row, known]) - values
            squares[row] = np.bincount(steps, residuals**2, len(axis)), np.bincount(steps, None, len(axis))
        return curves, _pooled(squares)


def _pooled(squares: Floats) -> Floats:
    return np.asarray(scipy.ndimage.convolve1d(squares, np.ones(_POOLED_STEPS), mode="constant"))


def _equations(axis: Axis, positions: Floats, penalties: Floats) -> tuple[Any, Floats]:
    """The design, and the two bands of the normal equations with a penalty on the steps between knots."""
    before, after, share = axis.bracket(positions)
    size, rows = len(axis), np.tile(np.arange(len(positions)), 2)
    design = scipy.sparse.csr_array((np.append(1 - share, share), (rows, np.append(before, after))), (len(share), size))
    above, below = np.append(0, penalties), np.append(penalties, 0)
    diagonal = np.bincount(before, (1 - share) ** 2, size) + np.bincount(after, share**2, size) + above + below
    return design, np.array([np.bincount(after, share * (1 - share), size) - above, diagonal])


def _left_out_error(axis: Axis, positions: Floats, values: Floats, penalties: Floats) -> float:
    design, normal = _equations(axis, positions, penalties)
    spread = design @ scipy.linalg.solveh_banded(normal, np.eye(len(axis)))
    leverage, centred = design.multiply(spread).sum(axis=1), values - values.mean()
    return float(np.mean(((centred - spread @ (design.T @ centred)) / (1 - leverage)) ** 2))
