"""Places, and the distances between them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from xfkrig.support.arrays import Bools, Floats, Ints

EARTH_RADIUS_KM = 6371.0088
DOUBLE_ROUNDING = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Places:
    """Data sites or targets.

    coordinates : (n, 2), x and y, or longitude and latitude in degrees
    points : (n, 2 or 3), where straight-line distance is the kriging distance
    resolution : (n,), how far rounding of the stored coordinates may have moved each point
    covariates : name -> (n,), or (n, n_positions) for one that varies along the curve
    """

    coordinates: Floats
    points: Floats
    resolution: Floats
    covariates: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def geographic(self) -> bool:
        return bool(self.points.shape[1] == 3)

    def take(self, rows: Ints | Bools | slice) -> "Places":
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return Places(self.coordinates[rows], self.points[rows], self.resolution[rows], covariates)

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
    return Places(coordinates, points, resolution, covariates or {})


class SiteIndex:
    """Finds the sites that are near a target."""

    def __init__(self, sites: Places) -> None:
        self.sites = sites
        self._tree = scipy.spatial.KDTree(sites.points)

    def snap(self, targets: Places) -> Places:
        """Move each target that is on a site, to the coarser precision of the two, exactly onto it."""
        sites = self.sites
        reach = 2 * max(targets.resolution.max(), sites.resolution.max(), 1e-150)
        distance, nearest = map(np.asarray, self._tree.query(targets.points, distance_upper_bound=reach))
        near = np.flatnonzero(np.isfinite(distance))
        near = near[distance[near] <= np.maximum(targets.resolution[near], sites.resolution[nearest[near]])]
        if not near.size:
            return targets
        coordinates, points = targets.coordinates.copy(), targets.points.copy()
        coordinates[near], points[near] = sites.coordinates[nearest[near]], sites.points[nearest[near]]
        return replace(targets, coordinates=coordinates, points=points)

    def nearest(self, targets: Places, count: int, excluded: Ints | None = None) -> Ints:
        """(n_targets, count), or fewer if fewer sites are left."""
        if excluded is not None and len(excluded) > count:
            others = np.delete(np.arange(len(self.sites)), excluded)
            return others[SiteIndex(self.sites.take(others)).nearest(targets, count)]
        spare = 0 if excluded is None else len(excluded)
        reach = min(count + spare, len(self.sites))
        rows = np.reshape(self._tree.query(targets.points, reach)[1], (len(targets), reach))
        order = np.argsort(np.isin(rows, [] if excluded is None else excluded), axis=1, kind="stable")
        return np.take_along_axis(rows, order[:, : reach - spare], axis=1)

    def nearest_observed(
        self, targets: Places, count: int, observed: Bools, counts: Ints, excluded: Ints | None = None
    ) -> Iterator[tuple[Ints, Bools]]:
        """For each target, some sites in order, and where each is among the `count` nearest observed ones.

        counts : how many sites are observed at each position
        """
        excluded = np.empty(0, dtype=np.intp) if excluded is None else excluded
        wanted = np.minimum(count, counts - observed[excluded].sum(axis=0))
        for point in targets.points:
            reach, enough = count, False
            while not enough:
                reach = min(2 * reach, len(self.sites))
                rows = np.atleast_1d(self._tree.query(point, reach)[1])
                rows = rows[~np.isin(rows, excluded)]
                rank = np.cumsum(observed[rows], axis=0)
                enough = bool(len(rows) and (rank[-1] >= wanted).all())
            used = observed[rows] & (rank <= count)
            order = np.argsort(rows)
            order = order[np.flatnonzero(used[order].any(axis=1))]
            yield rows[order], used[order]


def compact_blocks(sites: Places, most: int) -> list[Ints]:
    """The sites in groups of at most `most`, by halving along the widest direction."""
    pending, blocks = [np.arange(len(sites))], []
    while pending:
        rows = pending.pop()
        if len(rows) <= most:
            blocks.append(np.sort(rows))
        else:
            points = sites.points[rows]
            pending += np.array_split(rows[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")], 2)
    return blocks


def coincident_groups(sites: Places) -> Ints:
    """Number the distinct places in order of first appearance, and give each site its number."""
    # Exact repeats go first: thousands of casts at one mooring would make millions of pairs.
    _, first, repeat_of = np.unique(sites.points, axis=0, return_index=True, return_inverse=True)
    distinct = sites.take(first)
    tree = scipy.spatial.KDTree(distinct.points)
    left, right = tree.query_pairs(float(distinct.resolution.max()), output_type="ndarray").T
    apart = np.linalg.norm(distinct.points[left] - distinct.points[right], axis=1)
    same = apart <= np.maximum(distinct.resolution[left], distinct.resolution[right])
    links = scipy.sparse.coo_array((np.ones(same.sum()), (left[same], right[same])), shape=(len(first),) * 2)
    component = scipy.sparse.csgraph.connected_components(links, directed=False)[1][repeat_of.ravel()]
    first_member = np.unique(component, return_index=True)[1]
    return np.argsort(np.argsort(first_member))[component]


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
