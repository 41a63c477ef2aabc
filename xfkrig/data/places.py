"""Places, and the distances between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xfkrig.support.arrays import Bools, Floats, Ints

EARTH_RADIUS_KM = 6371.0088
YEAR = 365.2425
DOUBLE_ROUNDING = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Places:
    """Data sites or targets.

    coordinates : (n, 2), x and y, or longitude and latitude in degrees
    points : (n, 2 or 3), where straight-line distance is the kriging distance. A method may add columns.
    resolution : (n,), how far rounding of the stored coordinates may have moved each point
    covariates : name -> (n,), or (n, n_positions) for one that varies along the curve
    noise : the variance of the measurement error, shaped like a covariate. Only the data's sites have it.
    dates : (n,), in days, for casts that each have their own
    """

    coordinates: Floats
    points: Floats
    resolution: Floats
    geographic: bool
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    noise: Floats | None = None
    dates: Floats | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __reduce__(self) -> tuple[Any, ...]:
        return Places, tuple(getattr(self, one.name) for one in fields(self))

    @property
    def space(self) -> Floats:
        """The points without any added column."""
        return self.points[:, : 2 + self.geographic]

    @property
    def error_variance(self) -> Floats:
        """The `noise` as (n, 1) or (n, n_positions), and 0 where there is none.

        A left-out site is compared with its measurement, so its variance gains this.
        """
        return np.zeros((len(self), 1)) if self.noise is None else np.nan_to_num(self.noise.reshape(len(self), -1))

    @cached_property
    def tree(self) -> Any:
        """The k-d tree of the points. It does not travel to workers, which build their own."""
        return scipy.spatial.KDTree(self.points)

    @classmethod
    def joined(cls, parts: Sequence["Places"]) -> "Places":
        coordinates, points, resolution = (
            np.concatenate([getattr(one, name) for one in parts]) for name in ("coordinates", "points", "resolution")
        )
        covariates = {name: np.concatenate([one.covariates[name] for one in parts]) for name in parts[0].covariates}
        noise = None
        if any(one.noise is not None for one in parts):
            noise = np.concatenate([np.zeros(len(one)) if one.noise is None else one.noise for one in parts])
        dates = [one.dates for one in parts if one.dates is not None]
        when = np.concatenate(dates) if len(dates) == len(parts) else None
        return cls(coordinates, points, resolution, parts[0].geographic, covariates, noise, when)

    def take(self, rows: Ints | Bools | slice) -> "Places":
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        arrays = self.coordinates[rows], self.points[rows], self.resolution[rows]
        noise, dates = (None if one is None else one[rows] for one in (self.noise, self.dates))
        return Places(*arrays, self.geographic, covariates, noise, dates)

    def without_varying(self) -> "Places":
        return replace(self, covariates={name: one for name, one in self.covariates.items() if one.ndim == 1})

    def distances_to(self, other: "Places") -> Floats:
        return np.asarray(scipy.spatial.distance.cdist(self.points, other.points))

    def pair_distances(self) -> Floats:
        """The distance of each pair i < j, row by row."""
        return np.asarray(scipy.spatial.distance.pdist(self.points))


def locate(
    coordinates: Floats,
    geographic: bool,
    rounding: float = DOUBLE_ROUNDING,
    covariates: Mapping[str, Floats] | None = None,
) -> Places:
    """Embed coordinates that were stored with the relative precision `rounding`.

    Chords, unlike arcs, keep every covariance model valid on the sphere.
    """
    resolution = rounding * np.hypot(coordinates[:, 0], coordinates[:, 1])
    points = coordinates
    if geographic:
        longitude, latitude = np.radians(coordinates.T)
        ring = np.cos(latitude)
        points = EARTH_RADIUS_KM * np.column_stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        )
        # Adding 360° and taking sines round as well.
        resolution = EARTH_RADIUS_KM * np.radians(resolution + 720 * DOUBLE_ROUNDING)
    return Places(coordinates, points, resolution, geographic, covariates or {})


def longitude_arc(longitude: Floats) -> tuple[float, float]:
    """The centre and the width, in degrees, of the shortest arc that holds these longitudes."""
    ordered = np.sort(longitude % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    return float(ordered[widest] + gaps[widest] / 2 - 180), float(360 - gaps[widest])


def degrees_east_of(centre: float, longitude: Floats) -> Floats:
    return np.asarray((longitude - centre + 180) % 360 - 180)


def bounding_diagonal(sites: Places) -> float:
    """The distance between opposite corners of the smallest coordinate box around the sites."""
    if not sites.geographic:
        return float(np.linalg.norm(np.ptp(sites.points, axis=0)))
    _, width = longitude_arc(sites.coordinates[:, 0])
    south, north = sites.coordinates[:, 1].min(), sites.coordinates[:, 1].max()
    if width > 180:
        # Such a box's corners close in on each other again, so take its longest chord.
        width, south, north = 180, np.clip(-north, south, north), np.clip(-south, south, north)
    corners = locate(np.array([[0, south], [width, north]]), geographic=True)
    return float(corners.pair_distances()[0])


def centre_of(sites: Places) -> tuple[float, float]:
    """The longitude and the latitude of the mean of sites on the sphere."""
    x, y, z = sites.space.mean(axis=0)
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def typical_distance(sites: Places) -> float:
    return float(np.linalg.norm(sites.points.std(axis=0))) or 1.0


def impossible_coordinates(coordinates: Floats, geographic: bool) -> tuple[int, str] | None:
    """The first row that is no place, with the rest of a sentence that says so."""
    limits = (720, 90) if geographic else (1e100, 1e100)
    wrong = np.argwhere(np.abs(coordinates) > limits)
    if not wrong.size:
        return None
    row, column = wrong[0]
    name = (("x", "y"), ("longitude", "latitude"))[geographic][column]
    remedy = "Correct it, and check that longitude and latitude are in degrees and not swapped."
    return int(row), f"has {name} {coordinates[row, column]:g}. {remedy if geographic else 'Correct it.'}"
