"""Evenly spaced times, on which covariances depend only on the number of steps."""

import numpy as np

from xfkrig.support.arrays import Floats, Ints

# As a share of the step: what rounding of the times can explain.
_ROUNDING = 1e-7


def even_step(times: Floats) -> float | None:
    if len(times) < 2:
        return None
    step = float(times[-1] - times[0]) / (len(times) - 1)
    return step if np.abs(times - times[0] - step * np.arange(len(times))).max() <= _ROUNDING * step else None


def runs(steps: Floats) -> list[tuple[float, Ints]]:
    """Split positions, counted in steps, into runs that advance by one: each run's start and its indices."""
    whole = np.floor(steps + _ROUNDING)
    phase = np.where(steps - whole < _ROUNDING, 0, steps - whole)
    by_phase = np.argsort(phase, kind="stable")
    group = np.empty(len(steps))
    group[by_phase] = np.cumsum(np.diff(phase[by_phase], prepend=0) > 1e-3 * _ROUNDING)
    order = np.lexsort((whole, group))
    breaks = np.flatnonzero((np.diff(whole[order]) != 1) | (np.diff(group[order]) != 0)) + 1
    return [(float(whole[run[0]] + phase[run[0]]), run) for run in np.split(order, breaks)]
