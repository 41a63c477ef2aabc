"""Labels and attributes in a form that NetCDF and Zarr both store, and give back equal."""

import json
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# These describe how the source was stored, or name variables that a result does not carry.
_STALE_ATTRS = frozenset({
    "_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "_Encoding", "valid_min", "valid_max",
    "valid_range", "actual_range", "bounds", "climatology", "coordinates", "ancillary_variables", "grid_mapping",
    "cell_measures", "formula_terms", "geometry", "nodes", "compress", "sample_dimension", "instance_dimension", "crs",
    "dtype", "_ChunkSizes",
})  # fmt: skip


def portable_attrs(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    return {str(key): _portable_attr(value) for key, value in attrs.items() if key not in _STALE_ATTRS}


def portable(variable: xr.Variable) -> xr.Variable:
    """A copy without the source's encoding, whose packing or string width would corrupt new values."""
    data = variable.data if variable.chunks is not None and variable.dtype.kind in "fiub" else variable.values
    attrs = portable_attrs(variable.attrs)
    if data.dtype.kind in "USTO":
        data = _portable_objects(data)
    if data.dtype.kind in "MmO":
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(variable.dims, data.copy(), attrs)


def portable_coords(labelled: xr.Dataset | xr.DataArray) -> dict[Hashable, xr.Variable]:
    """The coordinates, with a MultiIndex as its levels."""
    stacked = [name for name, index in labelled.indexes.items() if isinstance(index, pd.MultiIndex)]
    return {
        name: portable(coordinate.variable)
        for name, coordinate in labelled.coords.items()
        if not (name in stacked and name in labelled.dims)
    }


def _portable_attr(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, bytes):
        return _text(value)
    if isinstance(value, str) or _is_number(value):
        return value
    if isinstance(value, list | tuple) and value and all(map(_is_number, value)):
        return list(value) if len(value) > 1 else value[0]
    return json.dumps(value, default=str)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _portable_objects(data: Any) -> Any:
    items = data.ravel().tolist()
    if items and all(hasattr(item, "calendar") for item in items):
        return data
    if items and all(map(_is_number, items)):
        return np.array(items).reshape(data.shape)
    if items and all(isinstance(item, pd.Timestamp) for item in items):
        return pd.to_datetime(items, utc=True).tz_localize(None).to_numpy().reshape(data.shape)
    return np.array([_text(item) for item in items], dtype=object).reshape(data.shape)


def _text(item: Any) -> str:
    if isinstance(item, bytes):
        try:
            return item.decode().rstrip("\0 ")
        except UnicodeDecodeError:
            return item.decode("latin-1").rstrip("\0 ")
    return "" if pd.isna(item) is True else str(item)
