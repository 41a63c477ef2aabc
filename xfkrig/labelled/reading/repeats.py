"""Coordinates and covariates that a file repeats along time, as one value for each site."""

import warnings
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import scipy
import xarray as xr

from xfkrig.data.places import locate
from xfkrig.labelled.reading.conventions import sounds_like_time
from xfkrig.labelled.reading.frame import Frame
from xfkrig.labelled.reading.screening import numeric
from xfkrig.support.arrays import Floats, as_numbers
from xfkrig.support.errors import KrigingError, counted, listing, warn

# A site is still one place if it moves by this share of the spacing of the sites. On the globe, between these km.
_SHARE_OF_SPACING, _LIMITS_KM = 0.05, (0.1, 1.0)
# A model may shift a few cells of its grid, as WRF does after the first step. A nest that moves shifts whole cells.
_SHARE_OF_CELL = 0.25


def is_time(dataset: xr.Dataset, dim: Hashable) -> bool:
    index = dataset.indexes.get(dim)
    return sounds_like_time(dim) or (
        index is not None and (index.dtype.kind == "M" or isinstance(index, xr.CFTimeIndex))
    )


def with_fixed_places(dataset: xr.Dataset, frame: Frame, of_data: bool) -> tuple[xr.Dataset, list[Hashable]]:
    """The dataset whose coordinates have lost the dims along which they only repeat, and those dims.

    Targets lose only a time. They may also move with it, which the sites of data may not.
    """
    lost = []
    for dim in dict.fromkeys([*dataset[frame.x].dims, *dataset[frame.y].dims]):
        own, in_time = [dataset.variables[name] for name in (frame.x, frame.y)], is_time(dataset, dim)
        if not all(dim in one.dims and one.ndim > 1 and one.size for one in own):
            continue
        if not in_time and not (of_data and dataset.sizes[dim] > 1):
            continue
        x, y = (numeric(one, repr(name)) for one, name in zip(own, (frame.x, frame.y), strict=True))
        sizes = {**x.sizes, **y.sizes}
        dims = {**{key: size for key, size in sizes.items() if key != dim}, dim: sizes[dim]}
        tracks = np.stack([as_numbers(one.set_dims(dims).values).reshape(-1, sizes[dim]) for one in (x, y)], axis=-1)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a site may have no place at all
            if not in_time and np.any(np.nanmax(tracks, axis=1) > np.nanmin(tracks, axis=1)):
                continue
            places = np.nanmedian(unwrapped(tracks, np.nanmax(tracks, axis=1, keepdims=True), frame.angular), axis=1)
        moves = np.fmax.reduce(distances(tracks, places[:, None], frame.angular), axis=1)
        tolerated = tolerated_move(places, frame.angular, on_grid=len(dims) > 2)
        if (moves > tolerated).any() and (not of_data or _are_casts(dataset, dims, moves)):
            continue
        others = list(dims)[:-1]
        labels = dataset[others[0]].values if len(others) == 1 else np.arange(len(places))
        check_moves(moves, tolerated, frame.angular, f"Along {dim!r}, {frame.x!r} or {frame.y!r}", labels.item)
        for name, one, column in zip((frame.x, frame.y), (x, y), places.T, strict=True):
            values = column.reshape([dims[key] for key in others]).astype(one.dtype if one.dtype.kind == "f" else float)
            dataset = dataset.drop_vars([name]).assign_coords({name: (others, values, one.attrs)})
        lost.append(dim)
    return dataset, lost


def without_repeats(variable: xr.Variable, dims: Iterable[Hashable]) -> xr.Variable:
    """The variable without those of the dims that have one value, or along which it does not change."""
    for dim in [dim for dim in dims if dim in variable.dims and variable.sizes[dim]]:
        if variable.sizes[dim] == 1:
            variable = variable.isel({dim: 0})
        elif variable.dtype.kind in "fiub":
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                least = variable.min([dim], keep_attrs=True)
                variable = least if least.equals(variable.max([dim])) else variable
    return variable


def unwrapped(coordinates: Floats, near: Floats, angular: bool) -> Floats:
    """The coordinates (..., 2), with longitudes on the same side of the date line as those of `near`."""
    if not angular:
        return coordinates
    longitude, centre = coordinates[..., 0], near[..., 0]
    moved = longitude - 360 * np.nan_to_num(np.rint((longitude - centre) / 360))
    return np.stack([moved, coordinates[..., 1]], axis=-1)


def distances(first: Floats, second: Floats, angular: bool) -> Floats:
    """The distances between coordinates (..., 2) that broadcast; in km on the globe."""
    points = [locate(one.reshape(-1, 2), angular).points.reshape(*one.shape[:-1], -1) for one in (first, second)]
    return np.asarray(np.linalg.norm(points[0] - points[1], axis=-1))


def tolerated_move(places: Floats, angular: bool, on_grid: bool = False) -> float:
    points = np.unique(locate(places[np.isfinite(places).all(axis=1)], angular).points, axis=0)
    spacing = np.median(scipy.spatial.KDTree(points).query(points, [2])[0]) if len(points) > 1 else 0
    if on_grid:
        return float(_SHARE_OF_CELL * spacing)
    return float(np.clip(_SHARE_OF_SPACING * spacing, *(_LIMITS_KM if angular else (0, np.inf))))


def check_moves(moves: Floats, tolerated: float, angular: bool, what: str, name_of: Callable[[int], object]) -> None:
    """Warn of the sites that have moved from their places, and refuse those that went too far to be one site."""
    if not (moved := np.flatnonzero(moves > 0).tolist()):
        return
    furthest = int(np.nanargmax(moves))
    distance = f"{moves[furthest] * 1000:,.1f} m" if angular else f"{moves[furthest]:.4g}"
    if moves[furthest] > tolerated:
        raise KrigingError(
            f"{what} changes within a site: {name_of(furthest)!r} is up to {distance} from its usual place. "
            "Give each place an id of its own, select a time in which they stay, or correct the coordinates."
        )
    warn(
        f"{what} changes by up to {distance} within {counted(len(moved), 'site')}, so the median place is used: "
        f"{listing((repr(name_of(row)) for row in moved), len(moved))}."
    )


def _are_casts(dataset: xr.Dataset, dims: Iterable[Hashable], moves: Floats) -> bool:
    """Whether these are platforms that take a curve at a new place each time."""
    has_curves = any(set(dims) < set(one.dims) for one in dataset.data_vars.values())
    return has_curves and bool(np.nanmedian(moves) > 0)
