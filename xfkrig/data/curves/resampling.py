"""Curves that each have their own sampling points, such as ocean casts, brought onto one axis.

Each gets a penalised linear spline with a knot at every common position. Unlike a cubic one, it does not overshoot
between the few bottles of a cast.
"""

from typing import Any

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.smoothing import LONGEST_HOLE
from xfkrig.support.arrays import Floats, Ints

_MOST_POSITIONS = 200
_PENALTIES = (0.01, 0.1, 1.0, 10.0, 100.0)
_TRIED_SITES = 40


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


def resample(axis: Axis, positions: Floats, values: Floats) -> tuple[Floats, Floats]:
    """From (n_sites, n_elements), NaN where unused: the curves on the axis, and the residuals' variance along it.

    A curve is NaN beyond its own range and in a long hole. The penalty is the best at predicting left-out points.
    """
    seen = np.isfinite(positions) & np.isfinite(values)
    sites = [(row, positions[row, seen[row]], values[row, seen[row]]) for row in np.flatnonzero(seen.any(axis=1))]
    tried = [site for site in sites[:: len(sites) // _TRIED_SITES + 1] if len(site[1]) > 2]
    penalty = min(_PENALTIES, key=lambda one: sum(_left_out_error(axis, *site[1:], one) for site in tried))
    curves, squares = np.full((len(values), len(axis)), np.nan), np.zeros((2, len(axis)))
    for row, own, own_values in sites:
        design, normal = _equations(axis, own, penalty)
        level = own_values.mean()
        curve = scipy.linalg.solveh_banded(normal, design.T @ (own_values - level)) + level
        squares += (design.T @ np.column_stack([(design @ curve - own_values) ** 2, np.ones(len(own))])).T
        fence = np.concatenate([[-np.inf], np.sort(own), [np.inf]])
        hole = (
            fence[np.searchsorted(fence, axis.positions)] - fence[np.searchsorted(fence, axis.positions, "right") - 1]
        )
        curves[row] = np.where(hole <= LONGEST_HOLE * axis.extent, curve, np.nan)
    nearby = scipy.ndimage.convolve1d(squares, np.ones(5), axis=1, mode="constant")
    return curves, nearby[0] / np.maximum(nearby[1], 1)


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
