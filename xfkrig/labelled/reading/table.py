"""A variable's curves as a table of sites by positions, whatever their layout."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.curves.resampling import Casts
from xfkrig.data.curves.sharing import CommonAxis
from xfkrig.data.means import group_means
from xfkrig.data.places import locate
from xfkrig.labelled.portable import portable, portable_attrs, portable_coords
from xfkrig.labelled.reading.crs import with_mapping
from xfkrig.labelled.reading.layout import UNNAMED, Layout, subject
from xfkrig.labelled.reading.own_positions import AxisRule, OwnPositions, onto_one_axis
from xfkrig.labelled.reading.positions import CurveAxis, label_text, read_axis
from xfkrig.labelled.reading.record import Record, blockwise_numbers, find_record
from xfkrig.labelled.reading.screening import numeric, warn_of_sentinels
from xfkrig.support.arrays import AnyArray, Floats, Ints, as_numbers
from xfkrig.support.errors import KrigingError, listing, warn
from xfkrig.support.memory import require_memory

# Squares of larger values, summed, would overflow.
_LARGEST_VALUE = 1e100


@dataclass(frozen=True, eq=False)
class Table:
    """The curves with a row for each of the data's sites and a column for each step of the axis.

    data : the curves in their own shape, with NaN in every gap; loaded, unless they are a long record
    columns : for each position of the data, its column
    record : if the curves are too long to take at once. `values` then holds only its sampled steps.
    own : the positions, if they are each site's own; `columns` then counts the steps of the axis
    """

    data: xr.DataArray
    layout: Layout
    axis: CurveAxis
    columns: Ints
    names: AnyArray
    values: Floats
    lazy: bool
    record: Record | None = None
    own: OwnPositions | None = None

    @property
    def casts(self) -> Casts | None:
        return self.own.casts if self.own else None

    @property
    def sampling(self) -> dict[str, str]:
        if self.record:
            return self.record.description
        how = self.own.common.how if self.own else "shared"
        return {} if how == "shared" else {"positions": f"each site's own, {how} onto a common axis"}

    def raw_by_site(self) -> Any:
        """The `data` as (n_data_sites, n_elements), with no repeat averaged. Those of a long record may be lazy."""
        return self.data.transpose(*self.layout.site_dims, ...).data.reshape(len(self.names), -1)

    def like_raw(self, values: Floats) -> Floats:
        """A table (n_data_sites, n_steps) at the elements of `raw_by_site`."""
        return self.own.from_axis(values, self.axis.axis) if self.own else values[:, self.columns]

    def on_common_axis(self) -> "Table":
        """The table as if the data had come with one axis for all sites."""
        if self.own is None:
            return self
        data, layout, axis = self.data, self.layout, self.axis
        coords = {key: one.variable for key, one in data.coords.items() if set(one.dims) <= set(layout.site_dims)}
        coords[axis.name] = portable(xr.Variable([axis.name], axis.labels, axis.attrs))
        columns = axis.label_steps
        values = self.values[:, columns].reshape(*(data.sizes[dim] for dim in layout.site_dims), -1).astype(data.dtype)
        dense = xr.DataArray(values, coords, [*layout.site_dims, axis.name], data.name, data.attrs)
        return replace(self, data=dense, columns=columns, own=None)

    def as_stored(self, number: float) -> float:
        """The number in the data's precision, so that a threshold of 0.1 equals a value of 0.1."""
        return float(self.data.dtype.type(number)) if abs(number) < np.finfo(self.data.dtype).max else number

    def sites_named(self, rows: Iterable[int], count: int) -> str:
        return listing((repr(self.names.item(row)) for row in rows), count)


def read_curves(dataset: xr.Dataset, layout: Layout, rule: AxisRule) -> Table:
    along = layout.axis_in(dataset)
    return _read(dataset, layout, read_axis(along) if along.ndim < 2 else None, rule)


def read_record(dataset: xr.Dataset, layout: Layout, margin: int) -> tuple[xr.Dataset, Table] | None:
    """A long record's dataset at its sampled steps, and its table; None for shorter curves."""
    if (record := find_record(dataset, layout, margin)) is None:
        return None
    steps, axis, array = record.sample.steps, record.axis, dataset[layout.variable]
    sample = dataset.isel({layout.curve_dim: record.order[steps]})
    on_sample = replace(axis, axis=axis.axis.sample(steps, np.ones(len(steps)))), np.arange(len(steps))
    table, decoded = _read(sample, layout, on_sample, CommonAxis()), numeric(array.variable, "The variable")
    values = blockwise_numbers(decoded.data).astype(table.data.dtype, copy=False)
    data = xr.DataArray(values, curve_coordinates(dataset, layout), array.dims, attrs=table.data.attrs)
    data.name = table.data.name  # else a dask array would lend its key
    return sample, replace(table, data=data, axis=axis, columns=record.columns, record=record)


def _read(dataset: xr.Dataset, layout: Layout, shared: tuple[CurveAxis, Ints] | None, rule: AxisRule) -> Table:
    array, along = dataset[layout.variable], layout.axis_in(dataset)
    name = None if layout.variable == UNNAMED else layout.variable
    what = subject(layout.variable)
    n_sites = math.prod(dataset.sizes[dim] for dim in layout.site_dims)
    length = len(shared[0].axis) if shared else array.size // max(n_sites, 1)
    require_memory(
        64 * n_sites * length,
        f"Fitting {n_sites:,} sites at {length:,} positions",
        "Select fewer sites, or a part of the record.",
    )
    decoded = numeric(array.variable, what)
    numbers = as_numbers(decoded.values)
    data = xr.DataArray(
        numbers.astype(np.float32 if decoded.dtype == np.float32 else np.float64, copy=False),
        dims=array.dims,
        coords=curve_coordinates(dataset, layout),
        name=name,
        attrs=portable_attrs(decoded.attrs),
    )
    shape, names = (n_sites, len(shared[1]) if shared else length), site_names(dataset, layout.site_dims)
    raw = xr.Variable(array.dims, numbers).transpose(*layout.site_dims, ...).values.reshape(shape)
    labels = np.atleast_1d(along.values)
    if not shared:
        along = (
            along.copy(data=numeric(along.variable, repr(layout.along)).data) if along.dtype.kind in "fiu" else along
        )
        labels = along.variable.set_dims(dict(array.sizes)).transpose(*layout.site_dims, ...).values.reshape(shape)
    if (unusable := np.argwhere(np.abs(raw) > _LARGEST_VALUE)).size:
        row, column = unusable[0]
        position = f" at {layout.along} {label_text(np.broadcast_to(labels, shape)[row, column])}"
        raise KrigingError(
            f"Site {names.item(row)!r} has the value {raw[row, column]}{position if layout.along is not None else ''}. "
            "Replace infinite values with NaN, which marks a gap."
        )
    warn_of_sentinels(raw, what)
    lazy = array.chunks is not None
    if not shared:
        axis, values, own = onto_one_axis(along, labels, raw, names, rule, partial(_points, dataset, layout))
        return Table(data, layout, axis, np.arange(len(axis.axis)), names, values, lazy, own=own)
    axis, columns = shared
    _, first, repeats = np.unique(columns, return_index=True, return_counts=True)
    if repeated := first[repeats > 1].tolist():
        warn(
            f"{layout.along!r} has repeated positions, whose values were averaged at each site: "
            f"{listing((label_text(labels[column]) for column in repeated), len(repeated))}."
        )
    return Table(data, layout, axis, columns, names, group_means(raw.T, columns).T, lazy)


def curve_coordinates(dataset: xr.Dataset, layout: Layout) -> dict[Hashable, xr.Variable]:
    """The variable's own, and those that place and name its curves even where the file does not declare them."""
    identifiers = [
        key for key, one in dataset.variables.items() if "cf_role" in one.attrs and one.dims == layout.site_dims
    ]
    names = [key for key in (layout.frame.x, layout.frame.y, layout.along, *identifiers) if key in dataset.data_vars]
    coords = portable_coords(dataset.set_coords(names)[layout.variable])
    return with_mapping(coords, layout.frame.mapping)


def _points(dataset: xr.Dataset, layout: Layout) -> Floats:
    names = layout.frame.x, layout.frame.y
    columns = [layout.numbers_at_sites(name, dataset) for name in names]
    return locate(np.column_stack(columns), layout.frame.angular).points


def site_names(dataset: xr.Dataset, dims: tuple[Hashable, ...]) -> AnyArray:
    """The sites' labels, or their numbers where they have none."""
    if len(dims) == 1:
        over_sites = {key: one for key, one in dataset.variables.items() if one.dims == dims}
        identifiers = [key for key, one in over_sites.items() if "cf_role" in one.attrs]
        texts = [key for key in over_sites if key in dataset.coords and over_sites[key].dtype.kind in "USO"]
        for key in (dims[0], *identifiers, *texts):
            if key in over_sites and not isinstance(dataset.indexes.get(key), pd.MultiIndex):
                return portable(over_sites[key]).values
    return np.arange(math.prod(dataset.sizes[dim] for dim in dims))
