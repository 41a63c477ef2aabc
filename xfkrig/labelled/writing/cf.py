"""Making a result valid CF: named and located coordinates, plain types, and no attribute that points at nothing."""

import re
from collections.abc import Collection, Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.conventions import Roles
from xfkrig.labelled.reading.crs import LONGITUDE_AND_LATITUDE, GridMapping, Reprojection, is_mapping
from xfkrig.labelled.reading.frame import Frame
from xfkrig.labelled.reading.plain import GEOMETRY_AXES
from xfkrig.labelled.reading.units import METRES, units_of

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
CONVENTIONS = "CF-1.11"
# These have the type of their variable.
_TYPED = ("flag_values", "flag_masks")


def as_cf(result: Labelled, frame: Frame | None = None) -> Labelled:
    """The result with what CF asks of it. Its variables are changed in place. frame : that of its places."""
    if frame is not None and frame.angular and not frame.lonlat:
        result = result.assign_coords(_true_coordinates(result, frame))
    coords: dict[Hashable, xr.Variable] = {name: one.variable for name, one in result.coords.items()}
    fields: dict[Hashable, xr.Variable] = (
        {result.name: result.variable}
        if isinstance(result, xr.DataArray)
        else {name: one.variable for name, one in result.data_vars.items()}
    )
    if frame is not None:
        _describe_places(coords, frame)
        for field in fields.values() if frame.mapping and frame.mapping.name in coords else ():
            if all(set(coords[name].dims) <= set(field.dims) for name in (frame.x, frame.y) if name in coords):
                field.attrs["grid_mapping"] = frame.mapping.name  # type: ignore[union-attr]
    for name, variable in (*coords.items(), *fields.items()):
        _describe(name, variable, {*coords, *result.dims})
        if name in result.dims:
            variable.encoding["_FillValue"] = None
    if isinstance(result, xr.Dataset):
        result.attrs["Conventions"] = CONVENTIONS
    return result


def _true_coordinates(result: Labelled, frame: Frame) -> dict[str, xr.Variable]:
    """The longitude and latitude of a rotated pole's grid, unless it has them."""
    if (
        not frame.system
        or {"lon", "lat"} & set(result.coords)
        or Roles(xr.Dataset(result.coords)).declared("longitude")
    ):
        return {}
    y, x = xr.broadcast(*(xr.DataArray(result[name].variable) for name in (frame.y, frame.x)))
    unrotate = Reprojection.between(frame.system, (LONGITUDE_AND_LATITUDE, 1.0))
    if unrotate is None or x.chunks:
        return {}
    columns = unrotate(np.column_stack([x.values.ravel(), y.values.ravel()]).astype(float)).T
    each = zip(("lon", "lat"), columns, GEOMETRY_AXES[True], strict=True)
    return {name: xr.Variable(x.dims, column.reshape(x.shape), attrs) for name, column, attrs in each}


def _describe_places(coords: dict[Hashable, xr.Variable], frame: Frame) -> None:
    for name, axis, role, side in ((frame.x, "x", "longitude", "east"), (frame.y, "y", "latitude", "north")):
        if name not in coords:
            continue
        attrs = coords[name].attrs
        if frame.lonlat:
            attrs.update(standard_name=role, units=f"degrees_{side}")
        elif frame.angular:
            attrs.update(standard_name=f"grid_{role}", units="degrees")
        elif frame.units:
            attrs.setdefault("units", frame.units)
            attrs.setdefault("standard_name", f"projection_{axis}_coordinate")
        if coords[name].dims == (name,) and "standard_name" in attrs:
            attrs.setdefault("axis", axis.upper())


def _describe(name: Hashable, variable: xr.Variable, known: Collection[Hashable]) -> None:
    attrs, is_dates = variable.attrs, variable.dtype.kind == "M" or hasattr(_first(variable), "calendar")
    if is_dates or variable.dtype.kind == "m":
        variable.encoding["dtype"] = "float64"
    if variable.dtype == np.int64 and not variable.chunks and np.abs(variable.values).max(initial=0) < 2**31 - 2:
        variable.encoding["dtype"] = "int32"  # as CF asked until 1.9
    if name == "time" or (is_dates and variable.dims == (name,)):
        attrs.setdefault("standard_name", "time")
    if variable.dims == (name,) and str(name).lower() == "depth" and units_of(variable) in METRES:
        attrs.setdefault("standard_name", "depth")
        attrs.setdefault("positive", "down")
    if is_mapping(variable):
        if GridMapping(name, attrs).crs is not None:
            attrs.update({"long_name": "coordinate reference system", **_lacking_parameters(attrs), **attrs})
    elif not {"standard_name", "long_name"} & set(attrs):
        attrs["long_name"] = "the curves" if name is None else str(name)
    for key in (
        key for key in _TYPED if key in attrs and variable.dtype.kind in "fiu" and not isinstance(attrs[key], str)
    ):
        attrs[key] = np.asarray(attrs[key], variable.encoding.get("dtype", variable.dtype))[()]
    if any(
        dim not in known and dim != "area"
        for dim in re.findall(r"(\S+):", re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", ""))))
    ):
        attrs["comment"] = (
            f"{attrs.get('comment', '')} The data had the cell methods '{attrs.pop('cell_methods')}'.".lstrip()
        )


def _lacking_parameters(attrs: dict[Hashable, Any]) -> dict[str, Any]:
    """What CF requires of a polar stereographic system, and pyproj leaves out."""
    if attrs.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in attrs:
        return {"latitude_of_projection_origin": float(np.copysign(90, attrs["standard_parallel"]))}
    return {}


def _first(variable: xr.Variable) -> Any:
    return variable.values.flat[0] if variable.dtype == object and variable.size and not variable.chunks else None
