"""Splitting a record into overlapping windows of time, each small enough for an exact solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from xfkrig.solvers.spacetime.choice import Plan, cheapest
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import memory_limit

# A window reaches about this many observations per site beyond the times that it serves.
MARGIN = 8
WINDOW_COST = 2e9
# The times that a window serves, in margins.
LENGTHS = (64, 32, 16, 8, 4, 2, 1)
_MOST_BYTES = 2e9


@dataclass(frozen=True)
class Window:
    """The data in `columns` serve the positions from `start` up to `end`, which hold `share` of those columns."""

    columns: slice
    start: float
    end: float
    share: float
    plan: Plan

    def is_affordable(self, cost: float) -> bool:
        return self.plan.cost <= cost and self.plan.n_bytes <= min(_MOST_BYTES, memory_limit())


def split_record(is_product: bool, times: Floats, observed: Bools, length: int | None) -> Iterator[Window]:
    """Windows of one of the `LENGTHS`, or for None the whole record."""
    if length is None:
        yield Window(slice(0, len(times)), -np.inf, np.inf, 1.0, cheapest(is_product, times, observed))
        return
    counts = observed.sum(axis=0)
    margin = MARGIN * max(counts.max(), len(observed) / 2)
    before = np.concatenate([[0], np.cumsum(counts)])
    cuts = np.searchsorted(before, np.arange(0, before[-1], length * margin))
    cuts = np.unique([*cuts[before[cuts] < before[-1]], len(times)])
    firsts = np.maximum(np.searchsorted(before, before[cuts[:-1]] - margin, side="right") - 1, 0)
    lasts = np.minimum(np.searchsorted(before, before[cuts[1:]] + margin), len(times))
    bounds = [-np.inf, *times[cuts[1:-1]], np.inf]
    for k, columns in enumerate(map(slice, firsts, lasts)):
        share = float((cuts[k + 1] - cuts[k]) / (lasts[k] - firsts[k]))
        yield Window(
            columns, bounds[k], bounds[k + 1], share, cheapest(is_product, times[columns], observed[:, columns])
        )


def serving(windows: list[Window], positions: Floats) -> list[tuple[int, Ints]]:
    """The numbers of the windows that serve any of these positions, and which they serve."""
    numbers = np.searchsorted([window.end for window in windows], positions, side="right")
    return [(number, np.flatnonzero(numbers == number)) for number in np.unique(numbers).tolist()]


def affordable_windows(
    is_product: bool, times: Floats, observed: Bools, cost: float
) -> tuple[int | None, list[Window]]:
    """The whole record within this cost, or else the longest windows that are cheap; with their length."""
    windows = partial(split_record, is_product, times, observed)
    if (whole := next(windows(None))).is_affordable(cost):
        return None, [whole]
    cheap = (length for length in LENGTHS[:-1] if all(one.plan.cost <= WINDOW_COST for one in windows(length)))
    length = next(cheap, LENGTHS[-1])
    return length, list(windows(length))
