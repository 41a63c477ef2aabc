"""The types of pandas, pint and shapely as plain arrays, with what those types knew in CF attributes."""

import datetime
import sys
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.labelled.reading.conventions import quoted, sounds_like
from xfkrig.labelled.reading.crs import GridMapping, is_mapping, mapping_variable
from xfkrig.labelled.reading.screening import numeric
from xfkrig.labelled.reading.units import header_units
from xfkrig.support.arguments import array_of
from xfkrig.support.errors import KrigingError

POINT_DIM = "site"
TIME_ZONE = "time_zone"
# In the encoding of the coordinates that came from points, whose system is theirs alone.
FROM_GEOMETRY = "from_geometry"
GEOMETRY_AXES = {
    True: (
        {"standard_name": "longitude", "units": "degrees_east"},
        {"standard_name": "latitude", "units": "degrees_north"},
    ),
    False: ({"standard_name": "projection_x_coordinate"}, {"standard_name": "projection_y_coordinate"}),
}


def plain_dataset(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with only NumPy and dask arrays, points as two coordinates, and its system as a grid mapping."""
    changed = {}
    for name, variable in dataset.variables.items():
        # `.data` would load a file's variable.
        data, index = variable._data, dataset.xindexes.get(name)
        if isinstance(getattr(index, "index", None), pd.MultiIndex):
            continue
        crs = {"crs": index.crs} if getattr(index, "crs", None) else {}  # type: ignore[union-attr]
        if crs or _is_quantity(data) or not isinstance(variable.dtype, np.dtype) or _holds_zones(variable):
            values, attrs = plain_values(data if _is_quantity(data) else variable.data)
            changed[name] = xr.Variable(variable.dims, values, {**variable.attrs, **crs, **attrs})
        if (degrees := _in_degrees(name, changed.get(name, variable))) is not None:
            changed[name] = degrees
    if changed:
        coords = [name for name in changed if name in dataset.coords]
        dataset = dataset.drop_vars(list(changed)).assign(changed).set_coords(coords)
    return _with_mapping(_with_points(dataset))


def plain_values(values: Any) -> tuple[Any, dict[str, Any]]:
    """Any array as a NumPy or dask one, and the attributes that keep its unit, its time zone or its system."""
    if isinstance(values, xr.DataArray):
        plain, attrs = plain_values(values.data)
        return plain, {**values.attrs, **attrs}
    values = values.array if isinstance(values, pd.Series | pd.Index) else values
    values = getattr(values, "quantity", values)  # of pint-pandas
    if _is_quantity(values):
        return values.magnitude, {"units": format(values.units, "D").replace("dimensionless", "1")}
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):  # as netCDF4 gives them
        values = values.astype(float) if values.dtype.kind in "iub" else values
        return values.filled(np.array("NaT" if values.dtype.kind in "Mm" else np.nan, values.dtype)), {}
    if isinstance(values, np.ndarray) and _holds_zones(values):
        zone = _zone_name(values.flat[0].tzinfo)
        dates = pd.to_datetime(values.ravel(), utc=True).tz_localize(None)
        return dates.to_numpy().reshape(values.shape), {TIME_ZONE: zone}
    if not isinstance(values, pd.api.extensions.ExtensionArray) or isinstance(values, pd.arrays.NumpyExtensionArray):
        return values, {}
    if isinstance(values, pd.Categorical):
        return np.asarray(values), {}
    kind, complete = values.dtype.kind, not values.isna().any()
    if kind == "M":
        dates = pd.DatetimeIndex(values)
        return (
            (dates.tz_convert(None).to_numpy(), {TIME_ZONE: _zone_name(dates.tz)})
            if dates.tz
            else (dates.to_numpy(), {})
        )
    if kind == "m":
        return pd.TimedeltaIndex(values).to_numpy(), {}
    if kind in "fiub":
        own = getattr(values.dtype, "numpy_dtype", float)
        return values.to_numpy(own) if complete else values.to_numpy(own if kind == "f" else float, na_value=np.nan), {}
    return np.asarray(values, dtype=object), {"crs": crs} if (crs := getattr(values, "crs", None)) else {}


def from_frame(table: pd.DataFrame, whose: str) -> xr.Dataset:
    """A DataFrame as a Dataset of one dim, whose columns and index are its coordinates."""
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()]
        raise KrigingError(f"The {whose} have several columns named {quoted(repeated)}. Keep one of each.")
    index, active = table.index, getattr(table, "active_geometry_name", None)
    columns = {str(name): table[name] for name in sorted(table.columns, key=lambda name: name != active)}
    if isinstance(index, pd.MultiIndex):
        levels = {str(name or f"level_{k}"): index.get_level_values(k) for k, name in enumerate(index.names)}
        return from_columns({**levels, **columns}, POINT_DIM, whose)
    if index.name is not None or not index.equals(pd.RangeIndex(len(index))):
        dim = POINT_DIM if index.name is None else str(index.name)
        return from_columns({dim: index, **columns}, dim, whose)
    return from_columns(columns, POINT_DIM, whose)


def dataset_of(data: xr.Dataset | xr.DataArray | pd.DataFrame, name: Hashable) -> xr.Dataset:
    """Any data as a Dataset. A DataArray takes this name, also from a coordinate that has it, as `ds.altitude` has."""
    if isinstance(data, xr.DataArray):
        return xr.Dataset(data.coords).drop_vars([name], errors="ignore").assign({name: data.variable})
    return _table_of(data) if isinstance(data, pd.DataFrame) else data


def _table_of(table: pd.DataFrame) -> xr.Dataset:
    """A DataFrame of data as a flat table. Its index is one more column, unless it only numbers the rows."""
    numbered = table.index.names == [None] and table.index.dtype.kind in "iu"
    named = (
        table.reset_index(drop=True)
        if numbered
        else table.rename_axis(index=[str(name or POINT_DIM) for name in table.index.names])
    )
    dataset = from_frame(named, "data")
    (dim,) = dataset.dims or [POINT_DIM]
    return (
        dataset
        if dim not in dataset.indexes or dataset.indexes[dim].is_unique
        else dataset.drop_indexes([dim]).rename_dims({dim: "row"})
    )


def from_columns(columns: Mapping[Any, Any], dim: str, whose: str) -> xr.Dataset:
    plain = {name: plain_values(column) for name, column in columns.items()}
    arrays = {name: np.atleast_1d(array_of(f"The {whose}' {name!r}", one[0])) for name, one in plain.items()}
    if len({array.shape for array in arrays.values()}) > 1 or any(one.ndim > 1 for one in arrays.values()):
        shapes = ", ".join(f"{name!r} {array.shape}" for name, array in arrays.items())
        raise KrigingError(
            f"The {whose} must be equally long sequences, but their shapes are {shapes}. "
            "For a grid, give xr.Dataset(coords={'lon': ..., 'lat': ...})."
        )
    for name, (_, attrs) in plain.items():
        if units := header_units(name):
            attrs.setdefault("units", units)
    # NetCDF and Zarr take a slash in a name for a path.
    return xr.Dataset(coords={str(name).replace("/", "_"): (dim, arrays[name], plain[name][1]) for name in arrays})


def geometries_in(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that hold shapely's objects."""
    if (shapely := sys.modules.get("shapely")) is None:
        return []
    return [
        name for name, one in dataset.variables.items() if one.dtype == object and shapely.is_geometry(one.values).any()
    ]


def _with_points(dataset: xr.Dataset) -> xr.Dataset:
    """The first variable of points as two coordinates. Other shapes locate nothing."""
    for name in geometries_in(dataset):
        import shapely

        variable = dataset.variables[name]
        points = variable.values.copy()
        points[~shapely.is_geometry(points)] = None
        if (shapely.get_type_id(points) > 0).any():
            continue
        points[shapely.is_empty(points)] = None
        mapping = mapping_variable(variable.attrs["crs"]) if variable.attrs.get("crs") else None
        system = None if mapping is None else GridMapping("", mapping.attrs)
        angular = system is not None and system.is_angular and not system.is_rotated
        names = ("lon", "lat") if angular else ("x", "y")
        if {str(key).lower() for key in dataset.variables} & set(names):
            names = f"{name}_{names[0]}", f"{name}_{names[1]}"
        each = zip(names, (shapely.get_x, shapely.get_y), GEOMETRY_AXES[angular], strict=True)
        coords = {
            key: xr.Variable(variable.dims, get(points), attrs, {FROM_GEOMETRY: True}) for key, get, attrs in each
        }
        if mapping is not None:
            dataset = dataset.drop_vars([key for key, one in dataset.variables.items() if is_mapping(one)])
            coords["spatial_ref"] = mapping
        return dataset.drop_vars([name]).assign_coords(coords)
    return dataset


def _with_mapping(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with a grid mapping for a system that only an attribute `crs` gives."""
    if any(map(is_mapping, dataset.variables.values())):
        return dataset
    for attrs in (*(one.attrs for one in dataset.variables.values()), dataset.attrs):
        crs = attrs.get("crs")
        if (isinstance(crs, str) or hasattr(crs, "to_wkt")) and (mapping := mapping_variable(crs)) is not None:
            return dataset.assign_coords(spatial_ref=mapping)
    return dataset


def _in_degrees(name: Hashable, variable: xr.Variable) -> xr.Variable | None:
    """A longitude or a latitude that is in radians, converted."""
    if str(variable.attrs.get("units", "")).strip().lower() not in ("rad", "radian", "radians"):
        return None
    for attrs in GEOMETRY_AXES[True]:
        role, declared = attrs["standard_name"], variable.attrs.get("standard_name")
        if declared == role or (declared is None and (sounds_like(role, name) or name == f"c{role[:3]}")):
            kept = {key: value for key, value in variable.attrs.items() if not str(key).startswith("valid_")}
            degrees = np.degrees(numeric(variable, repr(name)).data)
            # A pole in single precision lands just beyond 90°.
            degrees = np.where(np.abs(np.abs(degrees) - 90) < 1e-5, np.sign(degrees) * 90, degrees)
            return xr.Variable(variable.dims, degrees, {**kept, **attrs})
    return None


def _is_quantity(values: Any) -> bool:
    return hasattr(type(values), "magnitude") and hasattr(type(values), "units")


def _holds_zones(values: Any) -> bool:
    if values.dtype != object or not values.size:
        return False
    first = np.asarray(values[(0,) * values.ndim]).item()
    return isinstance(first, datetime.datetime) and first.tzinfo is not None


def _zone_name(zone: Any) -> str:
    """A name by which pandas finds the zone again."""
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    return str(getattr(zone, "_filename", zone)).rpartition("zoneinfo/")[2]
