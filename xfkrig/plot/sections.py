"""A vertical section along a track."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xfkrig.data.places import Places, locate
from xfkrig.labelled.reading.conventions import is_level, key_of
from xfkrig.labelled.reading.frame import Frame, frame_for
from xfkrig.labelled.reading.plain import plain_dataset
from xfkrig.labelled.reading.screening import numeric
from xfkrig.plot.canvas import axes, axis_label, frame_of, label_length, only_along, require
from xfkrig.support.arguments import array_of
from xfkrig.support.arrays import Floats, as_numbers
from xfkrig.support.errors import KrigingError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR_NAMES = ("waterdepth", "bottomdepth", "floor", "seafloor", "bathymetry")
# A cast is drawn if it is within this share of the track's length of it.
_NEAR_THE_TRACK = 0.05
_LEAST_LEGS = 200


def section(
    field: xr.DataArray,
    *,
    casts: xr.Dataset | xr.DataArray | None = None,
    floor: Hashable | xr.DataArray | None = None,
    x: str | None = None,
    y: str | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Profiles along a track, as the distance from its first point against depth, with the casts and the sea floor.

    Parameters
    ----------
    field
        A prediction, or a standard deviation, at the points of the track in their order.
    casts
        The data. Those near the track are marked at the top, and their samples are dots.
    floor
        The depth of the floor at the track's points, or the name of a variable of the field or of the casts. By
        default one that is named as a sea floor, if there is one. It is drawn in the unit of the curve axis.
    x, y
        The names of the coordinates, where they are not detected.
    **style
        For matplotlib's `contourf`, such as `levels` and `cmap`.

    Examples
    --------
    >>> import xfkrig
    >>> casts = xfkrig.simulate_case(4, "small", seed=0).rename(time="depth")
    >>> track = {"x": [0.0, 0.3, 0.6, 1.0], "y": [0.4, 0.4, 0.4, 0.4]}
    >>> ax = xfkrig.plot.section(casts.fkrig.okfd(track, model="exponential"), casts=casts)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('distance along the track', 'depth')
    """
    require(field, xr.DataArray, (), "fitted.predict(track) for one variable")
    labels = xr.Dataset(field.coords)
    frame = frame_of(labels, x, y, "section")
    located = frame.dims_in(labels)
    others = [dim for dim in field.dims if dim not in located and field.sizes[dim] > 1]
    along = next((dim for dim in others if is_level(field[dim])), None)
    if len(located) != 1 or along is None or field.sizes[dim := located.pop()] < 2:
        raise KrigingError("This figure needs profiles at two or more points, along a depth or a pressure. Give those.")
    table, track = only_along(field, along, dim).sortby(along).compute(), _in_short_legs(_places(labels, frame))
    way = np.append(0, np.cumsum(np.linalg.norm(np.diff(track.points, axis=0), axis=1)))
    if not way[-1] > 0:
        raise KrigingError(
            "The track has a point without a place, or no length. Drop such points, and give two or more."
        )
    distance, ax = way[:: (len(way) - 1) // (field.sizes[dim] - 1)], axes(ax, 8, 4)
    filled = ax.contourf(distance, table[along], table, **{"levels": 16, "cmap": "viridis", **style})
    ax.figure.colorbar(filled, ax=ax, label=axis_label(field))
    top, bottom = sorted((table[along].values[0], table[along].values[-1]), key=abs)
    sources = [(labels, distance)]
    if casts is not None:
        near, where = _near(_as_dataset(casts), frame, track, way)
        _draw_casts(ax, near, where, along)
        sources.append((near, where))
    if found := _floor(floor, sources):
        where, depth = (one[np.isfinite(found[1])] for one in found)
        # Heights and depths have opposite signs, and most of a section is sea.
        depth = np.clip(depth * (-1 if np.sum(np.sign(depth)) * bottom < 0 else 1), *sorted((top, bottom)))
        ax.fill_between(np.sort(where), depth[np.argsort(where)], bottom, color="0.35", linewidth=0, zorder=3)
    ax.set(xlim=(0, distance[-1]), ylim=(bottom, top), ylabel=axis_label(table[along]))
    label_length(ax.xaxis, xr.DataArray(distance, attrs={"units": frame.distance_units}), "distance along the track")
    return ax


def _as_dataset(casts: object) -> xr.Dataset:
    if not isinstance(casts, xr.Dataset | xr.DataArray):
        raise KrigingError(f"casts is a {type(casts).__name__}. Give the Dataset or the DataArray that was fitted.")
    return plain_dataset(casts if isinstance(casts, xr.Dataset) else xr.Dataset(casts.coords))


def _places(dataset: xr.Dataset, frame: Frame) -> Places:
    columns = xr.broadcast(*(xr.DataArray(dataset[name].variable) for name in (frame.x, frame.y)))
    return locate(np.column_stack([one.values.ravel() for one in columns]).astype(float), frame.geographic)


def _in_short_legs(track: Places) -> Places:
    """The track with equally many points added to each leg, since a long chord runs far below the sea."""
    x, y = track.coordinates.T
    x, count = np.unwrap(x, period=360) if track.geographic else x, -(-_LEAST_LEGS // (len(track) - 1))
    marks = np.arange(count * (len(track) - 1) + 1) / count
    return locate(np.column_stack([np.interp(marks, np.arange(len(track)), one) for one in (x, y)]), track.geographic)


def _near(casts: xr.Dataset, frame: Frame, track: Places, distance: Floats) -> tuple[xr.Dataset, Floats]:
    """The casts near the track, and the distance along it of the point nearest to each."""
    own, reprojection = frame_for(casts, frame, "casts")
    if reprojection or len(dims := own.dims_in(casts)) != 1:
        raise KrigingError("casts must be a list of sites, in the coordinates of the track. Stack or convert them.")
    offsets, legs = _places(casts, own).points[:, None] - track.points[:-1], np.diff(track.points, axis=0)
    shares = np.clip(np.vecdot(offsets, legs) / np.maximum(np.vecdot(legs, legs), 1e-300), 0, 1)
    apart = np.nan_to_num(np.linalg.norm(offsets - shares[..., None] * legs, axis=2), nan=np.inf)
    leg, least = apart.argmin(axis=1), apart.min(axis=1)
    where = distance[leg] + shares[np.arange(len(leg)), leg] * np.diff(distance)[leg]
    # One that lies beyond an end is nearest to that end, and must be right at it.
    inside = (where > 0) & (where < distance[-1] * (1 - 1e-9))
    rows = np.flatnonzero(least <= distance[-1] * np.where(inside, _NEAR_THE_TRACK, 1 / _LEAST_LEGS))
    near = casts.isel({dims.pop(): rows})
    return near.assign_attrs(site_dim=near[own.x].dims[0]), where[rows]


def _draw_casts(ax: "Axes", casts: xr.Dataset, where: Floats, along: Hashable) -> None:
    ax.plot(where, np.ones(len(where)), "kv", markersize=3, transform=ax.get_xaxis_transform(), clip_on=False)
    if along in casts.variables:
        x, levels = xr.broadcast(xr.DataArray(where, dims=casts.site_dim), xr.DataArray(casts[along].variable))
        ax.plot(x.values.ravel(), levels.values.ravel(), "k.", markersize=1.2, alpha=0.6, rasterized=True)


def _floor(floor: object, sources: list[tuple[xr.Dataset, Floats]]) -> tuple[Floats, Floats] | None:
    """The distances along the track at which the floor is known, and its depths there."""
    if floor is not None and not isinstance(floor, str):
        if (depth := array_of("floor", floor)).shape != sources[0][1].shape:
            raise KrigingError(f"floor has the shape {depth.shape}. Give one depth for each point of the track.")
        return sources[0][1], _depths(xr.Variable("point", depth), "floor")
    for dataset, where in sources:
        for name, one in dataset.variables.items():
            is_floor = str(one.attrs.get("standard_name")).startswith("sea_floor_depth") or key_of(name) in _FLOOR_NAMES
            if (is_floor if floor is None else name == floor) and one.shape == where.shape:
                return where, _depths(one, repr(name))
    if floor is not None:
        raise KrigingError(f"floor={floor!r} is no variable by site of the field or of the casts. Name one.")
    return None


def _depths(variable: xr.Variable, what: str) -> Floats:
    return as_numbers(numeric(variable, what).values)
