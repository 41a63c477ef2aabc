"""Curves that each have their own sampling points, such as ocean casts, brought onto one axis.

Each gets a penalised linear spline with a knot at every common position. Unlike a cubic one, it does not overshoot
between the few bottles of a cast.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.smoothing import LONGEST_HOLE
from xfkrig.support.arrays import Floats, Ints

_MOST_POSITIONS = 200
_PENALTIES = (0.01, 0.1, 1.0, 10.0, 100.0)
_TRIED_SITES = 40
_POOLED_STEPS = 5


def mostly_shared(rows: Ints, columns: Ints) -> bool:
    """Whether most observations are at positions that a fair share of the sites around them observe too."""
    size = columns.max() + 1
    first, last = np.full(rows.max() + 1, size), np.full(rows.max() + 1, -1)
    np.minimum.at(first, rows, columns)
    np.maximum.at(last, rows, columns)
    spanning = np.cumsum(np.bincount(first, minlength=size + 1) - np.bincount(last[last >= 0] + 1, minlength=size + 1))
    shared = np.bincount(columns) >= np.maximum(min(2, len(np.unique(rows))), 0.15 * spanning[:size])
    return bool(shared[columns].mean() >= 0.9)


def common_positions(positions: Floats, rows: Ints) -> Ints:
    """Indices of some of the observed positions: dense where those are, but nowhere very sparse."""
    order = np.argsort(positions, kind="stable")
    ordered, counts = positions[order], np.bincount(rows)
    progress = 0.75 * np.linspace(0, 1, len(order)) + 0.25 * (ordered - ordered[0]) / (np.ptp(ordered) or 1)
    size = int(np.clip(4 * np.median(counts[counts > 0]), 50, _MOST_POSITIONS))
    picked = np.minimum(np.searchsorted(progress, np.linspace(0, 1, size)), len(order) - 1)
    return np.asarray(order[picked[np.unique(ordered[picked], return_index=True)[1]]])


@dataclass(frozen=True, eq=False)
class Casts:
    """Raw curves that each have their own positions.

    positions, values : (n_casts, n_elements), NaN where unused. sites : each one's site, or −1 for none.
    """

    positions: Floats
    values: Floats
    sites: Ints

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
        return Casts(self.positions[kept], self.values[kept], numbers[self.sites[kept]])

    def joined(self, axis: Axis) -> Floats:
        """The casts joined by straight lines, (n_casts, n_steps). Each is NaN beyond its range and in a long hole."""
        curves, steps = np.full((len(self.values), len(axis)), np.nan), axis.positions
        for row, positions, values in self:
            order = np.argsort(positions)
            fence = np.concatenate([[-np.inf], positions[order], [np.inf]])
            hole = fence[np.searchsorted(fence, steps)] - fence[np.searchsorted(fence, steps, "right") - 1]
            near = hole <= LONGEST_HOLE * axis.extent
            curves[row, near] = np.interp(steps[near], positions[order], values[order])
        return curves

    def best_penalty(self, axis: Axis) -> float:
        """The best at predicting points that are left out of their cast."""
        casts = list(self)
        tried = [cast[1:] for cast in casts[:: len(casts) // _TRIED_SITES + 1] if len(cast[1]) > 2]
        return min(_PENALTIES, key=lambda one: sum(_left_out_error(axis, *cast, one) for cast in tried))

    def smoothed(self, axis: Axis, penalty: float) -> tuple[Floats, Floats]:
        """Curves with the gaps of `joined`; and the residuals' sums of squares and counts, (n_casts, 2, n_steps)."""
        curves, squares = 0 * self.joined(axis), np.zeros((len(self.values), 2, len(axis)))
        for row, positions, values in self:
            design, normal = _equations(axis, positions, penalty)
            level = values.mean()
            curve = scipy.linalg.solveh_banded(normal, design.T @ (values - level)) + level
            squares[row] = (design.T @ np.column_stack([(design @ curve - values) ** 2, np.ones(len(values))])).T
            curves[row] += curve
        return curves, scipy.ndimage.convolve1d(squares, np.ones(_POOLED_STEPS), mode="constant")


def _equations(axis: Axis, positions: Floats, penalty: float) -> tuple[Any, Floats]:
    """The design, and the two bands of the normal equations with a penalty on the steps between knots."""
    before, after, share = axis.bracket(positions)
    size, rows = len(axis), np.tile(np.arange(len(positions)), 2)
    design = scipy.sparse.csr_array((np.append(1 - share, share), (rows, np.append(before, after))), (len(share), size))
    diagonal = np.bincount(before, (1 - share) ** 2, size) + np.bincount(after, share**2, size) + 2 * penalty
    diagonal[[0, -1]] -= penalty
    return design, np.array([np.bincount(after, share * (1 - share), size) - penalty, diagonal])


def _left_out_error(axis: Axis, positions: Floats, values: Floats, penalty: float) -> float:
    design, normal = _equations(axis, positions, penalty)
    spread = design @ scipy.linalg.solveh_banded(normal, np.eye(len(axis)))
    leverage, centred = design.multiply(spread).sum(axis=1), values - values.mean()
    return float(np.mean(((centred - spread @ (design.T @ centred)) / (1 - leverage)) ** 2))
