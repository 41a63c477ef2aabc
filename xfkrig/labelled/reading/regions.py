"""Regions of any form, as targets with an area each."""

import math
import sys
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.curves.axis import complete_axis
from xfkrig.data.places import degrees_east_of, longitude_arc
from xfkrig.labelled.portable import portable, portable_coords
from xfkrig.labelled.reading.conventions import quoted
from xfkrig.labelled.reading.crs import LONGITUDE_AND_LATITUDE, Reprojection
from xfkrig.labelled.reading.plain import from_columns
from xfkrig.labelled.reading.source import Source
from xfkrig.labelled.reading.targets import Targets, read_targets
from xfkrig.support.arrays import Floats, Ints, as_numbers
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import require_memory

REGION = "region"
# The cells of a polygon, and fewer where many polygons share the sites.
_CELLS_PER_SITE, _CELL_LIMITS = 50, (300, 8000)
# A step that is so many times its neighbour is a hole in the grid, and no cell's width.
_JUMP = 5
_WANTED = "Give a GeoDataFrame, a GeoSeries, shapely polygons, or a DataArray of booleans or region numbers."


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions as groups of targets.

    coords : along `region`, and its own labels among them
    members : each region's targets, by their flat numbers. areas : of all targets, in any one unit.
    """

    coords: dict[Hashable, xr.Variable]
    targets: Targets
    members: list[Ints]
    areas: Floats

    def name(self, number: int) -> str:
        return repr(self.coords[REGION].values.item(number))


def read_regions(given: Any, source: Source) -> Regions:
    if isinstance(given, xr.DataArray) and given.dtype.kind in "bfiu":
        return _from_grid(given, source)
    if "shapely" not in sys.modules or isinstance(given, str | xr.Dataset | xr.DataArray):
        raise KrigingError(f"The regions are a {type(given).__name__}. {_WANTED}")
    return _from_polygons(given, source)


def _from_grid(grid: xr.DataArray, source: Source) -> Regions:
    require_memory(200 * grid.size, f"A grid of regions with {grid.size:,} cells", "Use a coarser grid, or polygons.")
    if lacking := [name for name in source.covariate_units if name not in grid.coords]:
        raise KrigingError(
            f"The fit uses the covariate {lacking[0]!r}, but the regions' coordinates are {quoted(grid.coords)}. Add "
            f"it, as in regions.assign_coords({lacking[0]}=...)."
        )
    # Its own name may be that of a mask or a covariate.
    places = grid.rename(None).compute()
    places.encoding = grid.encoding
    targets = read_targets(places, source, source.table.axis.labels)
    others = [dim for dim in grid.dims if dim not in targets.sizes and grid.sizes[dim] > 1]
    others = others or [dim for dim in grid.dims if dim == REGION and dim not in targets.sizes]
    if len(others) > 1 or (others and grid.dtype.kind != "b"):
        raise KrigingError(
            f"The regions have the dims {quoted(grid.dims)}. Beside the places they may have one dim, with booleans "
            "for each region along it."
        )
    layers = places.variable.transpose(*others, ..., *(dim for dim in targets.sizes if dim in grid.dims)).values
    layers = layers.reshape(grid.sizes[others[0]] if others else 1, -1)
    if grid.dtype.kind == "b":
        labels = portable(grid[others[0]].variable) if others else xr.Variable(REGION, [_scalar(grid, REGION)])
        members = [np.flatnonzero(layer) for layer in layers]
    else:
        labels, members = _numbered(as_numbers(layers[0]), grid.attrs)
    y, x = (as_numbers(one[..., 0]) for one in targets.fields[1::-1])
    areas = np.ones(np.broadcast_shapes(x.shape, y.shape))  # the places of a list count alike
    if areas.ndim == 2:
        areas = _cell_areas(x, y, targets.frame.angular) * _area_scale(targets, *np.broadcast_arrays(x, y))
    own = {name: one.variable for name, one in grid.coords.items() if others and one.dims == (others[0],) != (name,)}
    coords = {
        name: portable(xr.Variable(REGION, one.values, one.attrs)) for name, one in {**own, REGION: labels}.items()
    }
    return Regions(coords, targets, members, areas.ravel())


def _scalar(grid: xr.DataArray, name: str) -> Any:
    return grid[name].item() if name in grid.coords and not grid[name].dims else 0


def _numbered(numbers: Floats, attrs: Mapping[Hashable, Any]) -> tuple[xr.Variable, list[Ints]]:
    inside = np.flatnonzero(~np.isnan(numbers) & (numbers != attrs.get("_FillValue", np.nan)))
    distinct, counts = np.unique(numbers[inside], return_counts=True)
    if not distinct.size:
        raise KrigingError("The regions are empty: every cell is NaN. Check that the grid covers them.")
    if (odd := distinct[~np.isfinite(distinct) | (distinct != np.round(distinct))]).size:
        raise KrigingError(f"The regions hold {odd[0]:g}, which is no region's number. Give whole numbers or booleans.")
    members = np.split(inside[np.argsort(numbers[inside], kind="stable")], np.cumsum(counts)[:-1])
    return xr.Variable(REGION, distinct.astype(np.int64)), members


def _cell_areas(x: Floats, y: Floats, angular: bool) -> Floats:
    """In the coordinates' own plane."""
    shape = np.broadcast_shapes(x.shape, y.shape)

    if x.size * y.size == math.prod(shape):
        return np.broadcast_to(_widths(x, angular) * _widths(y, False), shape)

    def steps(values: Floats, axis: int, wraps: bool) -> Floats:
        if values.shape[axis] == 1:
            return np.zeros((1, 1))
        between = degrees_east_of(0, np.diff(values, axis=axis)) if wraps else np.diff(values, axis=axis)
        ends = np.concatenate([between.take([0], axis), between, between.take([-1], axis)], axis)
        before, after = np.delete(ends, -1, axis), np.delete(ends, 0, axis)
        return np.where(np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2))

    (east_down, east_along), (north_down, north_along) = (
        [steps(one, k, angular and one is x) for k in (0, 1)] for one in (x, y)
    )
    if 1 in shape:
        return np.broadcast_to(np.hypot(east_down + east_along, north_down + north_along) + (shape == (1, 1)), shape)
    return np.broadcast_to(np.abs(east_along * north_down - east_down * north_along), shape)


def _widths(coordinate: Floats, wraps: bool) -> Floats:
    """Those of the cells along one axis of a grid, which may be in any order, and may have lost some of its steps."""
    known = np.isfinite(coordinate)
    values = coordinate[known]
    distinct, slots = np.unique(
        degrees_east_of(longitude_arc(values)[0], values) if wraps and values.size else values, return_inverse=True
    )
    widths = np.ones(coordinate.shape)
    if len(distinct) > 1 and not complete_axis(distinct, distinct, 1e-3 * np.diff(distinct).min())[0].even:
        steps = np.pad(np.diff(distinct), 1, mode="edge")
        sides = np.sort([steps[:-1], steps[1:]], axis=0)
        widths[known] = np.where(sides[1] > _JUMP * sides[0], sides[0], sides.mean(axis=0))[slots]
    return widths


def _area_scale(targets: Targets, x: Floats, y: Floats) -> Floats:
    """True area over that in the coordinates' plane. In the data's own plane, areas count as they are."""
    if targets.frame.angular:
        return np.asarray(np.cos(np.radians(y)))
    if targets.reprojection is None or (system := targets.frame.system) is None:
        return np.ones(x.shape)
    import pyproj

    to_degrees = Reprojection.between(system, (LONGITUDE_AND_LATITUDE, 1.0))
    coordinates = np.column_stack([x.ravel(), y.ravel()])
    assert to_degrees
    return np.reshape(1 / pyproj.Proj(system[0]).get_factors(*to_degrees(coordinates).T).areal_scale, x.shape)


def _from_polygons(given: Any, source: Source) -> Regions:
    from xfkrig.labelled.reading.polygons import cells_of

    if isinstance(given, pd.DataFrame) and getattr(given, "active_geometry_name", None) is None:
        raise KrigingError(f"The regions are a table without a geometry. {_WANTED}")
    shapes = given.geometry if isinstance(given, pd.DataFrame) else given
    crs, frame = getattr(shapes, "crs", None), source.frame
    if not isinstance(shapes, pd.Series):
        shapes = pd.Series(
            shapes if isinstance(shapes, Mapping) else list(shapes) if isinstance(shapes, Iterable) else [shapes],
            dtype=object,
        )
    if crs and crs.is_geocentric:
        raise KrigingError(
            f"The regions' system, {crs.name}, is geocentric. Give them in a geographic or projected one."
        )
    if not len(shapes):
        raise KrigingError(f"There are no regions. {_WANTED}")
    if source.covariate_units:
        name = next(iter(source.covariate_units))
        raise KrigingError(
            f"The fit uses the covariate {name!r}, which polygons cannot supply. Give the regions as a grid of "
            f"booleans or region numbers, with {name!r} as a coordinate."
        )
    columns: dict[Hashable, Any] = dict(given.items()) if isinstance(given, pd.DataFrame) else {}
    columns = {name: one for name, one in columns.items() if one.dtype.name != "geometry"}
    # A column of that name labels the regions, unless the index does.
    index = {} if REGION in columns and shapes.index.dtype.kind in "iu" else {REGION: shapes.index.to_flat_index()}
    coords = portable_coords(from_columns(columns | index, REGION, "regions"))
    labels = coords[REGION]
    count = int(np.clip(_CELLS_PER_SITE * len(source.observations.sites) / len(shapes), *_CELL_LIMITS))
    angular = crs.is_geographic if crs else frame.angular
    cells = [cells_of(shape, repr(labels.values.item(k)), angular, count) for k, shape in enumerate(shapes)]
    (x, y), areas = np.concatenate([one[0] for one in cells]).T, np.concatenate([one[1] for one in cells])
    names = ("x", "y") if crs else (frame.x, frame.y)
    points = xr.Dataset(coords={names[0]: ("cell", x), names[1]: ("cell", y)}, attrs={"crs": crs} if crs else {})
    try:
        targets = read_targets(points, source, source.table.axis.labels)
    except KrigingError as error:
        raise KrigingError(f"The regions cannot serve as targets. Check their coordinate system. {error}") from error
    members = np.split(np.arange(len(x)), np.cumsum([len(one[1]) for one in cells])[:-1])
    return Regions(coords, targets, members, areas * _area_scale(targets, x, y))
