"""Curves whose positions are each site's own: onto one axis, with gaps or as casts to be smoothed."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.resampling import Casts, common_positions, mostly_shared
from xfkrig.data.observations import group_means
from xfkrig.labelled.reading.positions import CurveAxis, read_axis
from xfkrig.support.arrays import AnyArray, Floats, Ints, as_numbers
from xfkrig.support.errors import KrigingError, counted, listing, warn
from xfkrig.support.memory import require_memory

# The positions to smooth casts onto; or whether to pick some, if the sites share too few of theirs.
CommonAxis: TypeAlias = Floats | bool


@dataclass(frozen=True, eq=False)
class OwnPositions:
    """The positions of sites that each have their own.

    positions : (n_sites, n_elements), NaN where there is no value. casts : if the axis lacks some of them.
    """

    positions: Floats
    casts: Casts | None

    def on_axis(self, values: Floats, rows: Ints, axis: Axis) -> Floats:
        """Another variable of these sites, (n_rows, n_elements), at the step before each position."""
        table, placed = np.full((len(rows), len(axis)), np.nan), np.isfinite(self.positions[rows])
        table[np.nonzero(placed)[0], axis.bracket(self.positions[rows][placed])[0]] = values[placed]
        return table

    def from_axis(self, table: Floats, axis: Axis) -> Floats:
        """A table (n_sites, n_steps) at each site's own positions."""
        before, after, share = axis.bracket(np.nan_to_num(self.positions, nan=axis.start).ravel())
        starts, flat = np.repeat(np.arange(len(table)) * len(axis), self.positions.shape[1]), table.reshape(-1)
        first = flat[starts + before]
        values: Floats = first + (flat[starts + after] - first) * share
        return values.reshape(self.positions.shape) + 0 * self.positions


def onto_one_axis(
    coordinate: xr.DataArray, labels: AnyArray, raw: Floats, names: AnyArray, common: CommonAxis
) -> tuple[CurveAxis, Floats, OwnPositions]:
    """The common axis, and the table of values on it. labels, raw : (n_sites, n_elements)."""
    name = coordinate.name
    placed = ~np.isnan(as_numbers(labels)) if labels.dtype.kind in "fiu" else ~pd.isna(labels)
    if lost := np.flatnonzero((np.isfinite(raw) & ~placed).any(axis=1)).tolist():
        warn(f"Left out values whose {name!r} is missing, at {_sites(names, lost)}.")
    rows, elements = np.nonzero(np.isfinite(raw) & placed)
    if not len(rows):
        raise KrigingError(
            f"The data have 0 sites with values at a known {name!r}. Check the selection that made them."
        )

    def axis_of(some: AnyArray) -> tuple[CurveAxis, AnyArray]:
        distinct, numbers = np.unique(some, return_inverse=True)
        axis, columns = read_axis(xr.DataArray(distinct, dims=["position"], name=name, attrs=coordinate.attrs))
        return axis, columns[numbers]

    own_labels, positions = labels[rows, elements], np.full(raw.shape, np.nan)
    axis, columns = axis_of(own_labels)
    positions[rows, elements] = axis.axis.positions[columns]
    cells, numbers, repeats = np.unique(rows * len(axis.axis) + columns, return_inverse=True, return_counts=True)
    if repeating := np.unique(cells[repeats > 1] // len(axis.axis)).tolist():
        warn(f"{name!r} has repeated positions, whose values were averaged, at {_sites(names, repeating)}.")
    if common is True and len(axis.axis) > 1 and not mostly_shared(rows, columns):
        common = positions[rows, elements][common_positions(positions[rows, elements], rows)]
    if not isinstance(common, bool):
        # The first position is among those picked, so the positions keep their origin.
        axis = axis_of(own_labels[np.isin(positions[rows, elements], common)])[0]
        casts = Casts(positions, raw, np.arange(len(raw)))
        return axis, casts.joined(axis.axis), OwnPositions(positions, casts)
    what = f"Fitting {len(raw):,} sites at {len(axis.axis):,} distinct positions"
    require_memory(
        64 * len(raw) * len(axis.axis), what, f"Round {name!r} to a coarser step, or use a functional method."
    )
    values = np.full((len(raw), len(axis.axis)), np.nan)
    values.flat[cells] = group_means(raw[rows, elements], numbers)
    return axis, values, OwnPositions(positions, None)


def _sites(names: AnyArray, rows: list[int]) -> str:
    return f"{counted(len(rows), 'site')}: {listing((repr(names.item(row)) for row in rows), len(rows))}"
