"""Long records: a sample of their steps serves the fit, and the rest is taken a stretch at a time.

Neither depends on how the record is chunked, or on whether it is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.curves.axis import Axis
from xfkrig.labelled.reading.layout import Layout
from xfkrig.labelled.reading.positions import CurveAxis, read_axis
from xfkrig.labelled.reading.screening import numeric
from xfkrig.support.arrays import Bools, Ints, as_numbers

SAMPLED_POSITIONS = 4000
MOST_LOADED_POSITIONS = 20_000
MOST_LOADED_VALUES = 20_000_000
# The shortest and the longest stretch, and the values that one should hold.
STRETCH_LIMITS, _STRETCH_VALUES = (1000, 10_000), 200_000
_SEED = 0


@dataclass(frozen=True, eq=False)
class StepSample:
    """The steps of a record that serve its fit.

    random : seeded ones, of which each stands for `weight` steps
    extremes : (2, n_data_sites), where each site is least and greatest. They keep a rare event from being missed.
    """

    axis: Axis
    random: Ints
    weight: float
    extremes: Ints

    @property
    def steps(self) -> Ints:
        return np.union1d(self.random, self.extremes)

    def seen_by(self, sites: Bools) -> tuple[Axis, Ints]:
        """The axis that a fit of these data sites has, and its columns among the `steps`."""
        steps = np.union1d(self.random, self.extremes[:, sites])
        counts = np.where(np.isin(steps, self.random), self.weight, 1.0)
        return self.axis.sample(steps, counts), np.searchsorted(self.steps, steps)


@dataclass(frozen=True, eq=False)
class Record:
    """The curves on their whole axis.

    values : (n_data_sites, n_steps), NumPy or dask. columns : each label's step. order : each step's label, or −1.
    """

    axis: CurveAxis
    values: Any
    columns: Ints
    order: Ints
    sample: StepSample

    @property
    def stretch_length(self) -> int:
        return int(np.clip(_STRETCH_VALUES // len(self.values), *STRETCH_LIMITS))

    @property
    def stretches(self) -> list[slice]:
        """The steps of each stretch, with the next one's first step for the positions between the two."""
        length = self.stretch_length
        return [slice(start, start + length + 1) for start in range(0, len(self.order), length)]

    @property
    def stretch_sizes(self) -> list[int]:
        """The stretches' lengths, without that shared step."""
        return [min(self.stretch_length, len(self.order) - steps.start) for steps in self.stretches]


def find_record(dataset: xr.Dataset, layout: Layout) -> Record | None:
    """The curves as a long record, or None if they are short enough to take at once."""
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
    random = np.sort(np.random.default_rng(_SEED).choice(np.sort(columns), SAMPLED_POSITIONS, replace=False))
    sample = StepSample(axis.axis, random, len(columns) / len(random), np.asarray(np.stack([lowest, highest])))
    return Record(axis, values, columns, order, sample)


def blockwise_numbers(values: Any) -> Any:
    """A NumPy or dask array as float64, with NaN for NetCDF's default fill value."""
    return values.map_blocks(as_numbers, dtype=float) if hasattr(values, "map_blocks") else as_numbers(values)
