"""Measures of the gaps in a table of sites by steps."""

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.support.arrays import Bools, Floats, Ints


def run_lengths(observed: Bools, axis: Axis) -> Floats:
    """The length of the run of gaps that each cell lies in, from its first step to the step after its last."""
    before, after = observed_around(observed)
    edges = np.append(axis.positions, axis.end + (np.diff(axis.positions[-2:]).sum()))
    return np.where(observed, 0, edges[after] - edges[before + 1])


def steps_from_a_value(observed: Bools) -> Ints:
    """How far each cell is from its site's nearest value; the axis's length if there is none."""
    (before, after), steps = observed_around(observed), np.arange(length := observed.shape[1])
    return np.minimum(np.where(before < 0, length, steps - before), np.where(after == length, length, after - steps))


def observed_around(observed: Bools) -> tuple[Ints, Ints]:
    """The last observed step up to each cell, or −1, and the first from it on, or the axis's length."""
    steps = np.arange(length := observed.shape[1])
    before = np.maximum.accumulate(np.where(observed, steps, -1), axis=1)
    return before, np.minimum.accumulate(np.where(observed, steps, length)[:, ::-1], axis=1)[:, ::-1]
