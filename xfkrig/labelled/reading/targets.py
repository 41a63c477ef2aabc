"""Every form of targets, as a few arrays that broadcast against each other."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xfkrig.data.places import impossible_coordinates
from xfkrig.labelled.portable import portable_coords
from xfkrig.labelled.reading.conventions import quoted, units_of
from xfkrig.labelled.reading.frame import Frame, find_target_coordinates
from xfkrig.labelled.reading.positions import CurveAxis, label_text
from xfkrig.labelled.reading.screening import numeric, rounding_of
from xfkrig.labelled.reading.source import Source
from xfkrig.support.arguments import array_of
from xfkrig.support.arrays import AnyArray, as_numbers
from xfkrig.support.errors import KrigingError, warn

TargetsLike: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | Mapping[str, Any] | ArrayLike
_POINT_DIM = "site"
_POSITION_DIM = "__xfkrig_position__"


@dataclass(frozen=True, eq=False)
class Targets:
    """The places at which a result is wanted.

    fields : x, y, the mask and the covariates; NumPy or dask, over the targets' dims and then the positions,
    with length 1 along those that they lack.

    own_chunks : by dim, if the targets came backed by dask
    """

    sizes: dict[Hashable, int]
    fields: tuple[Any, ...]
    rounding: float
    coords: dict[Hashable, xr.Variable]
    own_chunks: dict[Hashable, int] | None
    grid_mapping: Hashable | None


def read_targets(targets: TargetsLike, source: Source, labels: AnyArray, added_dim: str | None = None) -> Targets:
    """Read targets of any form.

    labels : the positions at which the result is wanted. added_dim : one more that the result will have.
    """
    dataset = _as_dataset(targets, source.frame)
    x, y = find_target_coordinates(dataset, source.frame)
    if not dataset[x].dims and not dataset[y].dims:
        scalars = [name for name in (x, y, "mask", _POINT_DIM, *source.covariate_units) if name in dataset.variables]
        dataset = _as_one_point(dataset, scalars)
    dims = tuple(dict.fromkeys([*dataset[y].dims, *dataset[x].dims]))
    located = [numeric(dataset[name].variable, f"The targets' {name!r}") for name in (x, y)]
    _check_coordinates(located, source.frame)
    covariates = [_covariate(dataset, name, source, dims, labels) for name in source.covariate_units]
    fields = [*located, _mask(dataset, dims), *covariates]

    varying = [name for name, values in source.observations.sites.covariates.items() if values.ndim > 1]
    mappings = [
        name
        for name, one in dataset.variables.items()
        if not one.dims and {"grid_mapping_name", "crs_wkt"} & set(one.attrs)
    ]
    identifiers = [name for name, one in dataset.variables.items() if "cf_role" in one.attrs]
    carried = dataset.set_coords([x, y, *source.covariate_units, *mappings, *identifiers]).drop_vars(varying)
    coords = portable_coords(carried.drop_dims([dim for dim in carried.dims if dim not in dims]))
    # The result's own names must stay free: the targets' times are not the curves' times.
    taken = {source.table.axis.name, source.table.data.name, "data_site", added_dim}
    renamed = {name: f"target_{name}" for name in (*coords, *dims) if name in taken}
    coords = {
        renamed.get(name, name): xr.Variable([renamed.get(dim, dim) for dim in one.dims], one.data, one.attrs)
        for name, one in coords.items()
        if one.dims or name not in taken
    }
    chunked = [one.chunksizes for one in dataset.variables.values() if one.chunks is not None]
    own_chunks = {renamed.get(dim, dim): max(sizes[dim]) for sizes in chunked for dim in dims if dim in sizes}
    return Targets(
        {renamed.get(dim, dim): dataset.sizes[dim] for dim in dims},
        tuple(field.set_dims([*dims, _POSITION_DIM]).data for field in fields),
        max(map(rounding_of, located)),
        coords,
        own_chunks if chunked else None,
        mappings[0] if len(mappings) == 1 else None,
    )


def _as_dataset(targets: TargetsLike, frame: Frame) -> xr.Dataset:
    if isinstance(targets, xr.Dataset):
        return targets
    if isinstance(targets, xr.DataArray):
        unnamed = targets.name is None or targets.name in targets.coords
        return targets.to_dataset(name="__xfkrig_targets__" if unnamed else targets.name)
    if isinstance(targets, pd.DataFrame):
        return _from_frame(targets)
    if isinstance(targets, Mapping):
        return _from_columns(targets, _POINT_DIM)
    try:
        array = np.asarray(targets)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2 or array.shape[1] != 2:
        raise KrigingError(
            f"The targets, a {type(targets).__name__} of shape {array.shape}, are not places. Give a (k, 2) "
            "array of x and y, a dict, a DataFrame, a Dataset or a DataArray."
        )
    return _from_columns({frame.x: array[:, 0], frame.y: array[:, 1]}, _POINT_DIM)


def _as_one_point(dataset: xr.Dataset, scalars: list[Hashable]) -> xr.Dataset:
    """Targets with scalar coordinates, as `.sel(site=...)` leaves them, as a list of one point."""
    if _POINT_DIM in dataset.dims:
        dataset, scalars = dataset.drop_dims(_POINT_DIM), [name for name in scalars if name != _POINT_DIM]
    widened = {name: dataset[name].variable.set_dims([_POINT_DIM, *dataset[name].dims]) for name in scalars}
    return dataset.drop_vars(scalars).assign_coords(widened)


def _from_frame(table: pd.DataFrame) -> xr.Dataset:
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()]
        raise KrigingError(f"The targets have several columns named {quoted(repeated)}. Keep one of each.")
    index, dim = table.index, _POINT_DIM
    columns = {str(name): column for name, column in table.items()}
    if isinstance(index, pd.MultiIndex):
        levels = {str(name or f"level_{k}"): index.get_level_values(k) for k, name in enumerate(index.names)}
        return _from_columns({**levels, **columns}, dim)
    if index.name is not None or not index.equals(pd.RangeIndex(len(index))):
        dim = _POINT_DIM if index.name is None else str(index.name)
        return _from_columns({dim: index, **columns}, dim)
    return _from_columns(columns, dim)


def _from_columns(columns: Mapping[Any, Any], dim: str) -> xr.Dataset:
    arrays = {name: np.atleast_1d(array_of(f"The targets' {name!r}", column)) for name, column in columns.items()}
    if len({array.shape for array in arrays.values()}) > 1 or any(one.ndim > 1 for one in arrays.values()):
        shapes = ", ".join(f"{name!r} {array.shape}" for name, array in arrays.items())
        raise KrigingError(
            f"The targets must be equally long sequences, but their shapes are {shapes}. "
            "For a grid, give xr.Dataset(coords={'lon': ..., 'lat': ...})."
        )
    # NetCDF and Zarr take a slash in a name for a path.
    return xr.Dataset(
        coords={
            str(name).replace("/", "_"): (
                dim,
                array,
                columns[name].attrs if isinstance(columns[name], xr.DataArray) else {},
            )
            for name, array in arrays.items()
        }
    )


def _check_coordinates(located: list[xr.Variable], frame: Frame) -> None:
    """Refuse at the call what can be seen without computing. The rest is checked chunk by chunk."""
    for column, variable in enumerate(located):
        if variable.chunks is None:
            coordinates = np.zeros((variable.size, 2))
            coordinates[:, column] = as_numbers(variable.values).ravel()
            if problem := impossible_coordinates(coordinates, frame.geographic):
                raise KrigingError(f"Target {problem[0]} {problem[1]}")


def _covariate(
    dataset: xr.Dataset, name: str, source: Source, dims: tuple[Hashable, ...], labels: AnyArray
) -> xr.Variable:
    if name not in dataset.variables:
        raise KrigingError(
            f"The trend uses the covariate {name!r}, but the targets have only {quoted(dataset.variables)}. "
            f"Give them {name!r} too."
        )
    variable = numeric(dataset[name].variable, f"The targets' {name!r}")
    units = source.covariate_units[name]
    if source.observations.sites.covariates[name].ndim > 1:
        variable = _at_positions(dataset, name, variable, source.table.axis, dims, labels)
    elif not set(variable.dims) <= set(dims):
        raise KrigingError(f"The targets' {name!r} has dims {variable.dims}. Give it one value per target.")
    if units and units_of(variable) not in ("", units):
        raise KrigingError(
            f"The covariate {name!r} is in {units} in the data and in {units_of(variable)} in the targets. "
            "Convert one of them."
        )
    return variable


def _at_positions(
    dataset: xr.Dataset, name: str, variable: xr.Variable, axis: CurveAxis, dims: tuple[Hashable, ...], labels: AnyArray
) -> xr.Variable:
    """A covariate that varies along the curve, at the wanted positions."""
    own = [dim for dim in variable.dims if dim not in dims]
    times = dataset[axis.name] if axis.name in dataset.variables or axis.name in own else None
    if times is None and not own and len(labels) == 1:
        return variable
    if times is None or list(times.dims) != own or len(own) > 1:
        raise KrigingError(
            f"The covariate {name!r} varies along {axis.name!r}, but in the targets it has dims {variable.dims}. "
            f"Give the targets a Dataset with {name!r} at each wanted {axis.name}."
        )
    indices = axis.locate(labels, np.atleast_1d(times.values))
    if indices.min() < 0:
        raise KrigingError(
            f"The targets' {name!r} has no value at {axis.name} {label_text(labels[indices.argmin()])}. "
            "Add it, or choose the positions with at=."
        )
    return variable.isel({dim: xr.Variable(_POSITION_DIM, indices) for dim in own})


def _mask(dataset: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Variable:
    if "mask" not in dataset.variables:
        return xr.Variable((), True)
    mask = dataset["mask"].variable
    if not set(mask.dims) <= set(dims):
        raise KrigingError(f"The targets' mask has dims {mask.dims}. Give it one value per target.")
    if mask.dtype.kind == "b":
        return mask
    warn(f"The targets' mask holds {mask.dtype}, not booleans, so it masks nothing. Use .astype(bool).")
    return xr.Variable((), True)
