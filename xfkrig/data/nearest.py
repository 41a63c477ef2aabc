"""Finding sites that are near a target, or near each other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from xfkrig.data.places import Places
from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints

_POINTS_AT_ONCE = 600


class SiteIndex:
    """Finds the sites that are near a target."""

    def __init__(self, sites: Places) -> None:
        self.sites, self._tree = sites, sites.tree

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

    def nearest(self, targets: Places, count: int) -> Ints:
        """The nearest sites (n_targets, count), or all if there are fewer."""
        count = min(count, len(self.sites))
        return np.reshape(self._tree.query(targets.points, count)[1], (len(targets), count))

    def nearest_observed(
        self, targets: Places, count: int, observed: Bools, counts: Ints, excluded: Ints | None = None
    ) -> Iterator[tuple[Ints, Bools]]:
        """Each target's near sites in order, and where each is among the `count` nearest observed ones.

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


def compact_blocks(sites: Places, most: int, ordered: bool = False) -> list[Ints]:
    """The sites in groups of at most `most`, by halving along the widest direction.

    The sites of an `ordered` group follow each other in space, and those of any other by their numbers.
    """
    pending, blocks = [np.arange(len(sites))], []
    while pending:
        rows = pending.pop()
        if len(rows) <= most:
            blocks.append(rows[scipy.spatial.KDTree(sites.points[rows]).indices] if ordered else np.sort(rows))
        else:
            points = sites.points[rows]
            pending += np.array_split(rows[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")], 2)
    return blocks


def coincident_groups(sites: Places, further: Sequence[Floats] = ()) -> Ints:
    """Number the distinct places in order of first appearance, and give each site its number.

    further : more coordinates, in which sites must be equal too
    """
    # Exact repeats go first: thousands of casts at one mooring would make millions of pairs.
    order, repeat_of = np.lexsort(sites.points.T[::-1]), np.empty(len(sites), dtype=np.intp)
    is_new = np.append(True, np.diff(sites.points[order], axis=0).any(axis=1))
    first, repeat_of[order] = order[is_new], np.cumsum(is_new) - 1
    distinct = sites.take(first)
    tree = scipy.spatial.KDTree(distinct.points, balanced_tree=False)
    left, right = tree.query_pairs(float(distinct.resolution.max()), output_type="ndarray").T
    apart = np.linalg.norm(distinct.points[left] - distinct.points[right], axis=1)
    same = apart <= np.maximum(distinct.resolution[left], distinct.resolution[right])
    links = scipy.sparse.coo_array((np.ones(same.sum()), (left[same], right[same])), shape=(len(first),) * 2)
    component: AnyArray = scipy.sparse.csgraph.connected_components(links, directed=False)[1][repeat_of]
    if further:
        component = np.unique(np.column_stack([component, *further]), axis=0, return_inverse=True)[1].ravel()
    first_member = np.unique(component, return_index=True)[1]
    return np.argsort(np.argsort(first_member))[component]


def same_sites(places: Places, sites: Places) -> Ints:
    """The number of the site that each place is, on the same date if they have dates, or −1."""
    if not len(places) or not len(sites):
        return np.full(len(places), -1)
    both = Places.joined([replace(one, covariates={}, noise=None) for one in (sites, places)])
    groups = coincident_groups(both, [] if both.dates is None else [both.dates])
    numbers = np.full(len(both), -1)
    numbers[groups[: len(sites)]] = np.arange(len(sites))
    return numbers[groups[len(sites) :]]


def earlier_neighbors(points: Floats, rows: Ints, count: int) -> Iterator[tuple[slice, Floats, Ints, Bools]]:
    """For parts of the increasing rows: the distances to `count` near points, those, and which of them are earlier.

    The points are searched up to a quarter beyond each row, so most of the near ones are earlier.
    """
    start = 0
    while start < len(rows):
        stop = max(int(np.searchsorted(rows, rows[start] * 5 // 4)), start + 1)
        tree = scipy.spatial.KDTree(points[: rows[stop - 1] + 1])
        for first in range(start, stop, _POINTS_AT_ONCE):
            part = slice(first, min(first + _POINTS_AT_ONCE, stop))
            lags, near = map(np.asarray, tree.query(points[rows[part]], count))
            yield part, lags, np.minimum(near, tree.n - 1), near < rows[part, None]
        start = stop
