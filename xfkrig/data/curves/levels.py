"""The axis of casts: the same for all their variables, with a surface, and without the ends that few casts reach."""

import numpy as np

from xfkrig.data.curves.sharing import CommonAxis, Sampling, axis_for, axis_for_casts
from xfkrig.support.arrays import Floats

# A cast's top value holds up to the surface from 10 m or dbar, or from this share of the axis if that is deeper.
_CARRIED_METRES, _CARRIED_SHARE, _MOST_CARRIED_SHARE = 10.0, 0.005, 0.25
# Enough casts for a level of the default axis are a tenth of them, within these limits.
_ENOUGH_CASTS = (4, 20)


def axis_to_krige(sampling: Sampling) -> CommonAxis:
    """The common axis. That of casts has their levels, with a value or not, a surface, and default ends."""
    if (levels := sampling.levels) is None:
        return axis_for(sampling)
    common = axis_for_casts(levels)
    positions = np.unique(levels.positions) if common.positions is None else common.positions
    (low, high), span, smoothed = _ends(levels), float(np.ptp(positions)), common.how == "smoothed"
    reach = surface = min(max(_CARRIED_METRES * sampling.metre, _CARRIED_SHARE * span), _MOST_CARRIED_SHARE * span)
    tops, bottoms = _at_surface(low, high, surface)
    if np.mean((low <= 0) & (high >= 0)) >= 0.5 or np.mean((tops <= 0) & (bottoms >= 0)) < 0.5:
        surface, tops, bottoms = 0.0, low, high
    knots = np.union1d(positions, [0.0] if surface else [])
    shown = knots if smoothed else positions  # levels that the casts share stay the ones of the results
    reaching = np.searchsorted(np.sort(tops), shown, "right") - np.searchsorted(np.sort(bottoms), shown)
    enough = min(np.clip(len(low) / 10, *_ENOUGH_CASTS), len(low) / 2, reaching.max())
    ends = shown[reaching >= enough][[0, -1]]
    return CommonAxis(common.how, knots, reach * smoothed, surface, tuple(ends.tolist()))


def axis_as_given(sampling: Sampling) -> CommonAxis:
    """All positions, for a method that needs no common ones."""
    return CommonAxis(positions=None if sampling.levels is None else np.unique(sampling.levels.positions))


def _at_surface(low: Floats, high: Floats, surface: float) -> tuple[Floats, Floats]:
    """The ends of casts, of which one that is within this distance of 0 moves there. Depths may be negative."""
    return np.where((low > 0) & (low <= surface), 0, low), np.where((high < 0) & (high >= -surface), 0, high)


def with_surface(curves: Floats, axis: Floats, positions: Floats, values: Floats, surface: float) -> Floats:
    """The curves (n_casts, n_steps) with each top value carried up to 0, if it is within `surface` of that.

    positions, values : (n_casts, n_elements), the raw ones
    """
    if not surface:
        return curves
    first = np.nan_to_num(np.abs(positions + 0 * values), nan=np.inf).argmin(axis=1)[:, None]
    top, value = (np.take_along_axis(one, first, 1) for one in (positions, values))
    above = (np.abs(axis) < np.abs(top)) & (axis * top >= 0) & (np.abs(top) <= surface)
    return np.where(above & np.isnan(curves), value, curves)


def _ends(levels: Sampling) -> tuple[Floats, Floats]:
    order = np.lexsort((levels.positions, levels.rows))
    first = np.unique(levels.rows[order], return_index=True)[1]
    return levels.positions[order[first]], levels.positions[order[np.append(first[1:], len(order)) - 1]]
