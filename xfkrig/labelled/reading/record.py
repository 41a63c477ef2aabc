"""Long records: a sample of their steps serves the fit, and the rest is taken a stretch at a time.

Neither depends on how the record is chunked, or on whether it is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xfkrig.data.curves.axis import Axis
from xfkrig.data.sampling import sample_text
from xfkrig.labelled.reading.layout import Layout
from xfkrig.labelled.reading.positions import CurveAxis, read_axis
from xfkrig.labelled.reading.screening import numeric
from xfkrig.support.arrays import Bools, Floats, Ints, as_numbers

SAMPLED_POSITIONS = 4000
MOST_LOADED_POSITIONS = 20_000
MOST_LOADED_VALUES = 20_000_000
# The shortest and the longest stretch, and the values that one should hold.
STRETCH_LIMITS, _STRETCH_VALUES = (1000, 10_000), 200_000
_RUNS = 8
_SEED = 0

# A slice wherever they are consecutive, so that taking them copies nothing.
Steps: TypeAlias = slice | Ints


@dataclass(frozen=True, eq=False)
class StepSample:
    """The steps of a record that serve its fit.

    random : seeded ones, of which each stands for `weight` steps
    extremes : (2, n_data_sites), where each site is least and greatest. They keep a rare event from being missed.
    needs_extremes : the data sites whose extremes the fit sees
    """

    axis: Axis
    random: Ints
    weight: float
    extremes: Ints
    needs_extremes: Bools

    @property
    def steps(self) -> Ints:
        return np.union1d(self.random, self.extremes)

    def seen_by(self, sites: Bools) -> tuple[Axis, Ints]:
        """The axis that a fit of these data sites has, and its columns among the `steps`."""
        steps = np.union1d(self.random, self.extremes[:, sites & self.needs_extremes])
        counts = np.where(np.isin(steps, self.random), self.weight, 1.0)
        return self.axis.sample(steps, counts), np.searchsorted(self.steps, steps)


@dataclass(frozen=True, eq=False)
class Record:
    """The curves on their whole axis.

    values : (n_data_sites, n_steps), NumPy or dask. columns : each label's step. order : each step's label, or −1.
    stretches : the steps whose values each needs: those that it serves, and a `margin` of observed ones on each side
    """

    axis: CurveAxis
    values: Any
    columns: Ints
    order: Ints
    sample: StepSample
    stretches: list[Steps]
    margin: int

    @property
    def stretch_length(self) -> int:
        return _stretch_length(len(self.values))

    @property
    def served(self) -> list[range]:
        """The steps for which each stretch gives the results."""
        return _in_pieces(len(self.order), self.stretch_length)

    @cached_property
    def calibrating(self) -> Ints:
        """The steps whose errors calibrate bands. They are scattered, so that any stretch has its share."""
        return _scattered(self.columns)

    @property
    def description(self) -> dict[str, str]:
        """What is approximated, for the attributes of results."""
        sample = self.sample
        count = len(np.union1d(sample.random, sample.extremes[:, sample.needs_extremes]))
        fitted = f"fitted on {sample_text(count, len(self.columns), 'positions')}"
        if not self.margin:
            return {"positions": fitted}
        return {
            "positions": f"{fitted}, in {_RUNS} runs",
            "stretches": f"of {self.stretch_length:,} steps with margins of {self.margin:,}, each with its own mean, "
            "trend coefficients and level of variance",
        }


def find_record(dataset: xr.Dataset, layout: Layout, margin: int) -> Record | None:
    """The curves as a long record, or None if they are short enough to take at once.

    margin : the observations per site that a prediction needs on each side of its position
    """
    array, dim = dataset[layout.variable], layout.curve_dim
    if dim is None or dataset[layout.along].ndim > 1 or array.sizes[dim] <= SAMPLED_POSITIONS or not array.size:
        return None
    if array.sizes[dim] <= MOST_LOADED_POSITIONS and array.size <= MOST_LOADED_VALUES:
        return None
    axis, columns = read_axis(dataset[layout.along])
    if len(axis.labels) < len(columns):  # repeated positions are averaged, which takes them all at once
        return None
    decoded = numeric(array.variable, repr(layout.variable)).transpose(*layout.site_dims, dim)
    values, order = blockwise_numbers(decoded.data).reshape(-1, len(columns)), np.full(len(axis.axis), -1)
    order[columns] = np.arange(len(columns))
    if not np.array_equal(order, np.arange(len(columns))):
        values = values[:, order] * np.where(order < 0, np.nan, 1)
    # With each site's extremes in the sample, no site is taken for empty, and whatever must be refused shows.
    gaps = np.isnan(values)
    lowest, highest = np.where(gaps, np.inf, values).argmin(axis=1), np.where(gaps, -np.inf, values).argmax(axis=1)
    # Joined, they take one pass over a lazy record.
    found = np.asarray(np.concatenate([lowest, highest, (~gaps).sum(axis=0)]))
    extremes, counts = found[: 2 * len(values)].reshape(2, -1).copy(), found[2 * len(values) :]
    observed, length = np.flatnonzero(counts), _stretch_length(len(values))
    # Each stretch holds the next one's first step, for the positions between the two.
    stretches: list[Steps] = [slice(one.start, min(one.stop + 1, len(order))) for one in _in_pieces(len(order), length)]
    random, needs_extremes = _scattered(columns), np.ones(len(values), dtype=bool)
    if margin and observed.size:
        margin = min(math.ceil(margin * len(values) / counts[observed].mean()), length)
        stretches = [_with_margins(np.r_[steps], observed, margin, length) for steps in stretches]
        random = _in_runs(observed)
        # Lone extremes would distort the dependence along the axis, so they serve only where the runs show nothing.
        in_runs = np.asarray(values[:, random])
        needs_extremes = ~(np.fmin.reduce(in_runs, axis=1) < np.fmax.reduce(in_runs, axis=1))
    sample = StepSample(axis.axis, random, len(columns) / len(random), extremes, needs_extremes)
    return Record(axis, values, columns, order, sample, stretches, margin)


def _stretch_length(n_sites: int) -> int:
    return int(np.clip(_STRETCH_VALUES // n_sites, *STRETCH_LIMITS))


def _in_pieces(count: int, length: int) -> list[range]:
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def _with_margins(own: Ints, observed: Ints, margin: int, length: int) -> Steps:
    """A stretch's own steps, and the nearest observed ones on each side."""
    start, stop = own[0], own[-1] + 1
    first, last = np.searchsorted(observed, [start, stop]).tolist()
    # A short or silent stretch reaches further, as it has a mean to estimate.
    reach = margin + max(length - (last - first), 0) // 2
    near = observed[max(first - reach, 0) : last + reach]
    # Silent steps keep the axis even, which solvers gain by, but a long silence must not fill the memory.
    start, stop = np.clip(near[0], start - length, start), np.clip(near[-1] + 1, stop, stop + length)
    steps = np.union1d(near, np.arange(start, stop))
    return slice(int(steps[0]), int(steps[-1]) + 1) if np.ptp(steps) < len(steps) else steps


def _scattered(steps: Ints) -> Ints:
    return np.sort(np.random.default_rng(_SEED).choice(np.sort(steps), SAMPLED_POSITIONS, replace=False))


def _in_runs(steps: Ints) -> Ints:
    """A run of consecutive ones from each of a few equal parts of the steps."""
    random, length = np.random.default_rng(_SEED), SAMPLED_POSITIONS // _RUNS
    parts = np.array_split(steps, _RUNS)
    return np.concatenate([part[random.integers(max(len(part) - length, 0) + 1) :][:length] for part in parts])


def from_blocks(length: int, steps: Steps, blocks: Mapping[int, Floats]) -> Floats:
    """The values at these steps, from the blocks of this length that hold them, by their numbers in order."""
    numbers, columns = np.divmod(np.r_[steps], length)
    return np.hstack([block[:, columns[numbers == number]] for number, block in blocks.items()])


def blockwise_numbers(values: Any) -> Any:
    """A NumPy or dask array as float64, with NaN for NetCDF's default fill value."""
    return values.map_blocks(as_numbers, dtype=float) if hasattr(values, "map_blocks") else as_numbers(values)
