"""Polygons as the cells of a lattice, each with the area that it covers. Importing this file needs shapely."""

import numpy as np
import shapely

from xfkrig.support.arrays import AnyArray, Floats
from xfkrig.support.errors import KrigingError, warn

_QUARTERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


def cells_of(shape: object, name: str, angular: bool, count: int) -> tuple[Floats, Floats]:
    """The centres (n, 2) and the plane areas of about `count` cells. Those on the edge count with their part."""
    area = _as_area(shape, name, angular)
    # A long thin shape would have many more cells than its area says.
    step = max(np.sqrt(area.area / count), area.length / count / 2)
    bounds = np.reshape(area.bounds, (2, 2))
    levels = max(int(np.ceil(np.log2(np.ptp(bounds, axis=0).max() / step))), 0)
    corners, pieces, size = bounds[:1], np.array([area]), step * 2**levels
    for _ in range(levels):
        cut = np.repeat(shapely.area(pieces) < size**2 * (1 - 1e-9), 4)
        size /= 2
        corners = (corners[:, None] + size * _QUARTERS).reshape(-1, 2)
        boxes = shapely.box(*corners.T, *(corners + size).T)
        boxes[cut] = shapely.intersection(np.repeat(pieces, 4)[cut], boxes[cut])
        kept = shapely.area(boxes) > 1e-12 * min(size**2, area.area)
        corners, pieces = corners[kept], boxes[kept]
    return shapely.get_coordinates(shapely.centroid(pieces)), shapely.area(pieces)


def _as_area(shape: object, name: str, angular: bool) -> "shapely.Geometry":
    if shape is not None and not isinstance(shape, shapely.Geometry):
        raise KrigingError(
            f"Region {name} is a {type(shape).__name__}. Give polygons, or a DataArray of region numbers."
        )
    parts = shapely.get_parts(shapely.get_parts(shape))
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise KrigingError(f"Region {name} has a corner that is no place. Correct its coordinates.")
    polygons = parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
    area = shapely.union_all([_repaired(one, name, angular) for one in polygons])
    if not area.area:
        what = (
            "is empty"
            if not len(parts) or shapely.is_empty(parts).all()
            else f"is a {parts[0].geom_type} without an area"
        )
        raise KrigingError(f"Region {name} {what}. Leave it out, or give a polygon.")
    return area


def _repaired(polygon: "shapely.Geometry", name: str, angular: bool) -> "shapely.Geometry":
    """The area within the outer ring less that of the holes, also where a ring touches or crosses itself."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    outer, *holes = [_unwrapped(ring, name) for ring in rings] if angular else rings
    for hole in holes if angular else ():
        hole[:, 0] -= 360 * np.floor((hole[:, 0].mean() - outer[:, 0].min()) / 360)
    filled: AnyArray = shapely.make_valid([shapely.Polygon(ring) for ring in (outer, *holes)])
    filled = shapely.buffer(filled, 0)  # which leaves only what has an area
    return shapely.difference(filled[0], shapely.union_all(filled[1:]))


def _unwrapped(ring: Floats, name: str) -> Floats:
    """The ring with each edge the short way round, but for those that span the whole circle."""
    steps = np.diff(ring[:, 0])
    turns = np.where((np.abs(steps) > 180) & (np.abs(steps) < 360 - 1e-6), -360 * np.sign(steps), 0)
    if turns.sum():
        raise KrigingError(
            f"Region {name} goes round a pole, or has one edge of over 180° of longitude. Give it in a polar "
            "projection, or add corners along that edge, as with .segmentize(90)."
        )
    # As drawn, it may be meant: if it runs as GeoJSON's outer rings do, or if the other way is long too.
    if (
        turns.any()
        and (drawn := shapely.LinearRing(ring)).is_simple
        and (drawn.is_ccw or np.abs(steps[turns != 0]).min() < 270)
    ):
        warn(
            f"Region {name} has edges of over 180° of longitude, and they are taken the short way round. For the long "
            "way, add corners, as with .segmentize(90)."
        )
    return np.column_stack([ring[:, 0] + np.append(0, np.cumsum(turns)), ring[:, 1]])
