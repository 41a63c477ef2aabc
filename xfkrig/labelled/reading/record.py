"""Records that are too long to load: a sample of their positions serves the fit, and the rest stays lazy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.layout import Layout
from xfkrig.labelled.reading.positions import CurveAxis, read_axis
from xfkrig.labelled.reading.screening import numeric
from xfkrig.support.arrays import Floats, as_numbers

SAMPLED_POSITIONS = 4000
MOST_LOADED_POSITIONS = 20_000
MOST_LOADED_VALUES = 20_000_000
_SEED = 0


@dataclass(frozen=True, eq=False)
class Record:
    """values : a dask array (n_data_sites, n_labels). order : for each step of the axis, its label or −1."""

    axis: CurveAxis
    values: Any
    order: Any

    def at(self, positions: Floats) -> Any:
        """The raw curves, joined by straight lines, lazily."""
        before, after, share = self.axis.axis.bracket(positions)
        first, second = self.order[before], self.order[after]
        values = self.values if np.array_equal(first, np.arange(self.values.shape[1])) else self.values[:, first]
        if share.any():
            values = values + share * (self.values[:, second] - values)
        absent = (first < 0) | (second < 0)
        return values * np.where(absent, np.nan, 1) if absent.any() else values


def sample_long_record(dataset: xr.Dataset, layout: Layout) -> tuple[xr.Dataset, Record | None]:
    """The dataset as it is if it can be loaded; else a sample of its positions, and the whole record."""
    array, dim = dataset[layout.variable], layout.curve_dim
    if array.chunks is None or dim is None or dataset[layout.along].ndim > 1 or array.sizes[dim] <= SAMPLED_POSITIONS:
        return dataset, None
    if array.sizes[dim] <= MOST_LOADED_POSITIONS and array.size <= MOST_LOADED_VALUES:
        return dataset, None
    axis, columns = read_axis(dataset[layout.along])
    if len(axis.labels) < len(columns):  # repeated positions are averaged, which takes them all at once
        return dataset, None
    decoded = numeric(array.variable, repr(layout.variable)).transpose(*layout.site_dims, dim)
    values = decoded.data.map_blocks(as_numbers, dtype=float).reshape(-1, len(columns))
    # One pass finds each site's extremes. With them in the sample, no site is taken for empty, and whatever must be
    # refused or warned of shows.
    gaps = np.isnan(values)
    lowest, highest = np.where(gaps, np.inf, values).argmin(axis=1), np.where(gaps, -np.inf, values).argmax(axis=1)
    extremes = np.asarray(np.concatenate([lowest, highest]))
    chosen = np.random.default_rng(_SEED).choice(len(columns), SAMPLED_POSITIONS, replace=False)
    order = np.full(len(axis.axis), -1)
    order[columns] = np.arange(len(columns))
    return dataset.isel({dim: np.union1d(chosen, extremes)}), Record(axis, values, order)
