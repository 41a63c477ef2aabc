"""Curves whose positions are each site's own: onto one axis, with gaps or as casts to be smoothed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.levels import with_surface
from xfkrig.data.curves.resampling import Casts, Series
from xfkrig.data.curves.sharing import CommonAxis, Sampling, nearest_of
from xfkrig.data.means import group_means
from xfkrig.labelled.reading.conventions import is_level
from xfkrig.labelled.reading.positions import CurveAxis, read_axis
from xfkrig.labelled.reading.screening import looks_like_sentinel
from xfkrig.labelled.reading.units import differ, metres_in, units_of
from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints, as_numbers
from xfkrig.support.errors import KrigingError, counted, listing, warn
from xfkrig.support.memory import require_memory

# An axis as a stored fit has it, or the rule that picks one.
AxisRule: TypeAlias = CommonAxis | Callable[[Sampling], CommonAxis]


@dataclass(frozen=True, eq=False)
class OwnPositions:
    """The positions of sites that each have their own.

    positions : (n_sites, n_elements), NaN where there is no value. casts : if the axis lacks some of them.
    """

    positions: Floats
    casts: Casts | None
    common: CommonAxis

    def on_axis(self, values: Floats, rows: Ints, axis: Axis) -> Floats:
        """Another variable of these sites, (n_rows, n_elements), at the step before each position."""
        table, placed = np.full((len(rows), len(axis)), np.nan), np.isfinite(self.positions[rows])
        table[np.nonzero(placed)[0], axis.bracket(self.positions[rows][placed])[0]] = values[placed]
        return table

    def from_axis(self, table: Floats, axis: Axis) -> Floats:
        """A table (n_sites, n_steps) at each site's own positions."""
        before, after, share = axis.bracket(np.nan_to_num(self.positions, nan=axis.start).ravel())
        starts, flat = np.repeat(np.arange(len(table)) * len(axis), self.positions.shape[1]), table.reshape(-1)
        first, second = flat[starts + before], flat[starts + after]
        values: Floats = first + (second - first) * share
        if self.common.how == "interpolated":  # beside a silence, a value has only its nearer step
            values = np.where(np.isnan(values), np.where(share <= 0.5, first, second), values)
        return values.reshape(self.positions.shape) + 0 * self.positions


def onto_one_axis(
    coordinate: xr.DataArray,
    labels: AnyArray,
    raw: Floats,
    names: AnyArray,
    rule: AxisRule,
    points: Callable[[], Floats],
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

    axis, columns = axis_of(labels[rows, elements])
    own = axis.axis.positions[columns]
    sampling = Sampling(rows, own, None if is_level(coordinate) else points, labels.dtype.kind in "MmO")
    if is_level(coordinate) and labels.dtype.kind in "fiu":
        sampling = replace(sampling, levels=_levels(as_numbers(labels), np.isfinite(raw)), metre=_metre(coordinate))
    common, positions = rule if isinstance(rule, CommonAxis) else rule(sampling), np.full(raw.shape, np.nan)
    if common.positions is not None and common.how in ("shared", "aligned"):
        axis, columns = axis_of(axis.labels_at(common.positions))
        columns = columns[nearest_of(common.positions, own)]
    positions[rows, elements] = axis.axis.positions[columns]
    cells, numbers, repeats = np.unique(rows * len(axis.axis) + columns, return_inverse=True, return_counts=True)
    if repeating := np.unique(cells[repeats > 1] // len(axis.axis)).tolist():
        warn(f"{name!r} has repeated positions, whose values were averaged, at {_sites(names, repeating)}.")
    if common.positions is not None and common.how in ("smoothed", "interpolated"):
        axis = axis_of(axis.labels_at(common.positions))[0]
        positions += axis.axis.start - common.positions[0] if sampling.in_days else 0  # dates count from the first

    if common.shown:
        axis = replace(axis, labels=axis.labels[(axis.labels >= common.shown[0]) & (axis.labels <= common.shown[1])])
    what = f"Fitting {len(raw):,} sites at {len(axis.axis):,} distinct positions"
    require_memory(
        64 * len(raw) * len(axis.axis), what, f"Round {name!r} to a coarser step, or use a functional method."
    )
    if common.how in ("smoothed", "interpolated"):
        kind = Casts if common.how == "smoothed" else Series
        casts = kind(positions, raw, np.arange(len(raw)), surface=common.surface, reach=common.reach)
        return axis, casts.joined(axis.axis), OwnPositions(positions, casts, common)
    values = np.full((len(raw), len(axis.axis)), np.nan)
    values.flat[cells] = group_means(raw[rows, elements], numbers)
    values = with_surface(values, axis.axis.positions, positions, raw, common.surface)
    return axis, values, OwnPositions(positions, None, common)


def _levels(positions: Floats, has_value: Bools) -> Sampling:
    """Each cast's distinct positions, but for a number such as -999 that only pads it."""
    known = np.isfinite(positions)
    for end in (positions[known].min(), positions[known].max()):
        known &= has_value | (positions != end) | (not looks_like_sentinel(end))
    distinct, numbers = np.unique(positions[known], return_inverse=True)
    rows, columns = np.divmod(np.unique(np.nonzero(known)[0] * len(distinct) + numbers), len(distinct))
    return Sampling(rows, distinct[columns])


def _metre(coordinate: xr.DataArray) -> float:
    """A decibar of water is about a metre, and so is a level without a unit taken to be."""
    units = units_of(coordinate)
    return 1 / (metres_in(units) or np.inf) if differ(units, "dbar") else 1.0


def _sites(names: AnyArray, rows: list[int]) -> str:
    return f"{counted(len(rows), 'site')}: {listing((repr(names.item(row)) for row in rows), len(rows))}"
