"""Splitting a record into overlapping windows of time, each small enough for an exact solver."""

from dataclasses import dataclass

import numpy as np

from xfkrig.solvers.spacetime.choice import Plan, cheapest
from xfkrig.support.arrays import Bools, Floats

# A window reaches about this many observations per site beyond the times that it serves.
MARGIN = 8
WINDOW_COST = 2e9


@dataclass(frozen=True)
class Window:
    """The data in `columns` serve the positions from `start` up to `end`, which hold `share` of those columns."""

    columns: slice
    start: float
    end: float
    share: float
    plan: Plan


def whole_record(is_product: bool, times: Floats, observed: Bools) -> list[Window]:
    return [Window(slice(0, len(times)), -np.inf, np.inf, 1.0, cheapest(is_product, times, observed))]


def split_record(is_product: bool, times: Floats, observed: Bools) -> list[Window]:
    """The longest windows that are cheap, or else the shortest that make sense."""
    counts = observed.sum(axis=0)
    margin = MARGIN * max(counts.max(), len(observed) / 2)
    before = np.concatenate([[0], np.cumsum(counts)])
    for multiple in (64, 32, 16, 8, 4, 2, 1):
        cuts = np.searchsorted(before, np.arange(0, before[-1], multiple * margin))
        cuts = np.unique([*cuts[before[cuts] < before[-1]], len(times)])
        firsts = np.maximum(np.searchsorted(before, before[cuts[:-1]] - margin, side="right") - 1, 0)
        lasts = np.minimum(np.searchsorted(before, before[cuts[1:]] + margin), len(times))
        bounds, windows = [-np.inf, *times[cuts[1:-1]], np.inf], []
        for k, columns in enumerate(map(slice, firsts, lasts)):
            share = (cuts[k + 1] - cuts[k]) / (lasts[k] - firsts[k])
            plan = cheapest(is_product, times[columns], observed[:, columns])
            if plan.cost > WINDOW_COST and multiple > 1:
                break
            windows.append(Window(columns, bounds[k], bounds[k + 1], float(share), plan))
        else:
            break
    return windows
