"""From a labelled dataset to clean observations. Every method reads its input here."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.arrays import AnyArray, Floats, Ints, as_numbers
from xfkrig.errors import KrigingError, counted, listing, warn
from xfkrig.estimation.sampling import sample_text
from xfkrig.geometry import Places, coincident_groups, impossible_coordinates, locate
from xfkrig.labelled.conventions import quoted, units_of
from xfkrig.labelled.frame import Frame, Overrides
from xfkrig.labelled.layout import Layout, locate_curves
from xfkrig.labelled.own_positions import OwnPositions, onto_one_axis
from xfkrig.labelled.portable import portable, portable_attrs, portable_coords
from xfkrig.labelled.positions import CurveAxis, label_text, read_axis
from xfkrig.labelled.record import Record, sample_long_record
from xfkrig.labelled.screening import numeric, rounding_of, warn_of_sentinels
from xfkrig.labelled.slices import Slices
from xfkrig.memory import require_memory
from xfkrig.observations import Observations, group_means

UNNAMED = "__xfkrig_values__"
# Squares of larger values, summed, would overflow.
_LARGEST_VALUE = 1e100


@dataclass(frozen=True, eq=False)
class Table:
    """The curves with a row for each of the data's sites and a column for each step of the axis.

    data : the curves in their own shape, loaded, with NaN in every gap
    columns : for each position of the data, its column
    record : the whole of a record that is too long to load, of which the rest holds a sample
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
    def residual_variance(self) -> Floats | None:
        return self.own.residual_variance if self.own else None

    @property
    def sampling(self) -> dict[str, str]:
        if self.record is None:
            smoothed = self.residual_variance is not None
            return {"positions": "each site's own, smoothed onto a common axis"} if smoothed else {}
        return {"positions": sample_text(len(self.columns), self.record.values.shape[1], "positions")}

    def sites_named(self, rows: Iterable[int], count: int) -> str:
        return listing((repr(self.names.item(row)) for row in rows), count)


@dataclass(frozen=True, eq=False)
class Source:
    """rows : for each of the data's sites, its row in `observations`, or −1 if it is empty."""

    table: Table
    observations: Observations
    rows: Ints
    covariate_units: dict[str, str]
    dataset: xr.Dataset

    @property
    def frame(self) -> Frame:
        return self.table.layout.frame

    def stored_as(self, name: str) -> xr.Dataset:
        """What was read, with the curves under this name."""
        return self.dataset.rename({self.table.layout.variable: name})


def read_sources(
    dataset: xr.Dataset,
    variable: Hashable | None,
    overrides: Overrides,
    covariates: Sequence[str],
    *,
    lazily: bool = False,
    may_smooth: bool = True,
) -> tuple[Slices, list[Source]]:
    """With `lazily`, a long dask-backed record is not loaded. `may_smooth` applies to positions that are sites' own."""
    dataset, layout = locate_curves(dataset, variable, overrides, covariates)
    slices = Slices.of(dataset, layout.further_dims)
    return slices, slices.each(
        lambda part: _read_source(part, layout, covariates, lazily, may_smooth), slices.split(dataset)
    )


def _read_source(
    whole: xr.Dataset, layout: Layout, covariates: Sequence[str], lazily: bool, may_smooth: bool
) -> Source:
    dataset, record = sample_long_record(whole, layout) if lazily else (whole, None)
    table = replace(read_curves(dataset, layout, may_smooth), record=record)
    filled = np.flatnonzero(np.isfinite(table.values).any(axis=1))
    if not filled.size:
        raise KrigingError(
            "The data have 0 sites with values. Fitting a model needs at least 4 sites, and a given model 1. "
            "Check the selection that made the data."
        )
    sites = _read_sites(dataset, table, filled, covariates)
    rows = np.full(len(table.values), -1)
    # On a grid, the empty cells are the land or the sea.
    if len(layout.site_dims) < 2 and (empty := np.setdiff1d(np.arange(len(rows)), filled).tolist()):
        lacking = "data" if table.residual_variance is None else "data that span a position of the common axis"
        warn(f"Left out {counted(len(empty), 'site')} without {lacking}: {table.sites_named(empty, len(empty))}.")

    rows[filled] = groups = coincident_groups(sites)
    _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    if shared := np.flatnonzero(sizes > 1).tolist():
        named = (f"({table.sites_named(filled[groups == group], sizes[group])})" for group in shared)
        warn(f"Sites at the same place were merged into their mean: {listing(named, len(shared))}.")
    covariate_means = {name: group_means(values, groups) for name, values in sites.covariates.items()}
    observations = Observations(
        replace(sites.take(first), covariates=covariate_means),
        table.axis.axis,
        group_means(table.values[filled], groups),
        table.names[filled[first]],
    )
    curves = table.data
    if record:
        array = whole[layout.variable]
        curves = xr.DataArray(portable(numeric(array.variable, "The variable")), _coordinates(whole, layout))
    kept = curves.to_dataset(name=layout.variable)
    kept = kept.assign(
        {name: portable(numeric(whole[name].variable, name)) for name in covariates if name not in kept.variables}
    )
    return Source(table, observations, rows, {name: units_of(dataset[name]) for name in covariates}, kept)


def read_curves(dataset: xr.Dataset, layout: Layout, may_smooth: bool) -> Table:
    array, along = dataset[layout.variable], dataset[layout.along]
    name = None if layout.variable == UNNAMED else layout.variable
    what = "The variable" if name is None else repr(name)
    n_sites = math.prod(dataset.sizes[dim] for dim in layout.site_dims)
    shared = read_axis(along) if along.ndim < 2 else None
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
        coords=_coordinates(dataset, layout),
        name=name,
        attrs=portable_attrs(decoded.attrs),
    )
    shape, names = (n_sites, len(shared[1]) if shared else length), _site_names(dataset, layout, n_sites)
    raw = xr.Variable(array.dims, numbers).transpose(*layout.site_dims, ...).values.reshape(shape)
    labels = np.atleast_1d(along.values)
    if not shared:
        along = (
            along.copy(data=numeric(along.variable, repr(layout.along)).data) if along.dtype.kind in "fiu" else along
        )
        labels = along.variable.set_dims(dict(array.sizes)).transpose(*layout.site_dims, ...).values.reshape(shape)
    if (unusable := np.argwhere(np.abs(raw) > _LARGEST_VALUE)).size:
        row, column = unusable[0]
        raise KrigingError(
            f"Site {names.item(row)!r} has the value {raw[row, column]} at {layout.along} "
            f"{label_text(np.broadcast_to(labels, shape)[row, column])}. "
            "Replace infinite values with NaN, which marks a gap."
        )
    warn_of_sentinels(raw, what)
    lazy = array.chunks is not None
    if not shared:
        axis, values, own = onto_one_axis(along, labels, raw, names, may_smooth)
        return Table(data, layout, axis, np.arange(len(axis.axis)), names, values, lazy, own=own)
    axis, columns = shared
    _, first, repeats = np.unique(columns, return_index=True, return_counts=True)
    if repeated := first[repeats > 1].tolist():
        warn(
            f"{layout.along!r} has repeated positions, whose values were averaged at each site: "
            f"{listing((label_text(labels[column]) for column in repeated), len(repeated))}."
        )
    return Table(data, layout, axis, columns, names, group_means(raw.T, columns).T, lazy)


def _coordinates(dataset: xr.Dataset, layout: Layout) -> dict[Hashable, xr.Variable]:
    """The variable's own, and those that place and name its curves even where the file does not declare them."""
    identifiers = [
        key for key, one in dataset.variables.items() if "cf_role" in one.attrs and one.dims == layout.site_dims
    ]
    names = [key for key in (layout.frame.x, layout.frame.y, layout.along, *identifiers) if key in dataset.data_vars]
    return portable_coords(dataset.set_coords(names)[layout.variable])


def at_sites(variable: xr.Variable, dataset: xr.Dataset | xr.DataArray, layout: Layout) -> AnyArray:
    """One value for each site, in the table's order."""
    return np.ravel(variable.set_dims({dim: dataset.sizes[dim] for dim in layout.site_dims}).values)


def _read_sites(dataset: xr.Dataset, table: Table, rows: Ints, covariates: Sequence[str]) -> Places:
    layout, frame = table.layout, table.layout.frame
    fields, rounding = {}, 0.0
    for name in (frame.x, frame.y, *covariates):
        if name not in dataset.variables:
            raise KrigingError(
                f"trend={name!r} is neither 'linear', 'quadratic' nor a variable of the data, which have "
                f"{quoted(key for key in dataset.variables if key != UNNAMED)}."
            )
        variable = numeric(dataset[name].variable, repr(name))
        if set(variable.dims) <= set(layout.site_dims):
            fields[name] = as_numbers(at_sites(variable, dataset, layout))[rows]
            known = np.isfinite(fields[name])
        elif set(variable.dims) <= set(table.data.dims):
            dims = {dim: dataset.sizes[dim] for dim in (*layout.site_dims, layout.curve_dim)}
            by_site = as_numbers(variable.set_dims(dims).values).reshape(len(table.values), -1)[rows]
            by_site[np.isinf(by_site)] = np.nan
            fields[name] = (
                table.own.on_axis(by_site, rows, table.axis.axis)
                if table.own
                else group_means(by_site.T, table.columns).T
            )
            known = np.asarray((np.isfinite(fields[name]) | np.isnan(table.values[rows])).all(axis=1))
        else:
            raise KrigingError(f"The covariate {name!r} has dims {variable.dims}. Give it only those of the data.")
        if unknown := rows[~known].tolist():
            raise KrigingError(
                f"{name!r} is NaN or infinite at {counted(len(unknown), 'site')}: "
                f"{table.sites_named(unknown, len(unknown))}. Fill it in, or drop those sites."
            )
        if name in (frame.x, frame.y):
            rounding = max(rounding, rounding_of(variable))
        else:
            warn_of_sentinels(fields[name], f"The covariate {name!r}")
    coordinates = np.column_stack([fields[frame.x], fields[frame.y]])
    if problem := impossible_coordinates(coordinates, frame.geographic):
        raise KrigingError(f"Site {table.names.item(rows[problem[0]])!r} {problem[1]}")
    return locate(coordinates, frame.geographic, rounding, {name: fields[name] for name in covariates})


def _site_names(dataset: xr.Dataset, layout: Layout, n_sites: int) -> AnyArray:
    """The sites' labels, or their numbers where they have none."""
    if len(layout.site_dims) == 1:
        over_sites = {key: one for key, one in dataset.variables.items() if one.dims == layout.site_dims}
        identifiers = [key for key, one in over_sites.items() if "cf_role" in one.attrs]
        texts = [key for key in over_sites if key in dataset.coords and over_sites[key].dtype.kind in "USO"]
        for key in (layout.site_dims[0], *identifiers, *texts):
            if key in over_sites and not isinstance(dataset.indexes.get(key), pd.MultiIndex):
                return portable(over_sites[key]).values
    return np.arange(n_sites)
