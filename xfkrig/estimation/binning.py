"""The bins of distance and direction into which a variogram sorts its pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xfkrig.data.places import Places, bounding_diagonal
from xfkrig.support.arguments import array_of, finite_number, is_whole, number, whole_number
from xfkrig.support.arrays import AnyArray, Floats, Ints
from xfkrig.support.errors import KrigingError, counted

Bins: TypeAlias = int | Sequence[float] | AnyArray | None
DEFAULT_BINS = 15
_MOST_BINS, _MOST_DIRECTIONS = 100_000, 36
# On a regular grid many pairs lie exactly on an edge, and rounding must not split them between two bins.
_EDGE_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Binning:
    """A count of bins, their edges, or neither for the cloud of pairs."""

    count: int | None = DEFAULT_BINS
    given_edges: tuple[float, ...] | None = None
    max_distance: float | None = None

    @classmethod
    def parse(cls, bins: Bins, max_distance: float | None) -> "Binning":
        if max_distance is not None:
            max_distance = number("max_distance", max_distance, positive=True)
        if bins is None:
            return cls(None, None, max_distance)
        if is_whole(bins) or array_of("bins", bins).ndim != 1:
            count = whole_number("bins", bins, 1)
            if count > _MOST_BINS:
                raise KrigingError(f"bins={count} is above the limit of {_MOST_BINS:,}. Use bins=None.")
            return cls(count, None, max_distance)
        edges = tuple(number("An edge in bins", edge) for edge in np.asarray(bins).tolist())
        if len(edges) < 2 or min(np.diff(edges)) <= 0:
            raise KrigingError(f"bins={list(edges)} are not edges. Give two or more increasing distances.")
        if max_distance is not None:
            raise KrigingError("max_distance does not apply when bins gives the edges. Leave one of them out.")
        return cls(None, edges, None)

    def limits(self, edges: Floats | None) -> tuple[float, float]:
        low, high = (0, self.max_distance or np.inf) if edges is None else (edges[0], edges[-1])
        return low * _EDGE_SLACK, high * _EDGE_SLACK

    def edges(self, sites: Places) -> Floats | None:
        if len(sites) < 2:
            raise KrigingError(f"A variogram needs 2 sites, and the data have {counted(len(sites), 'site')}.")
        if self.count is None:
            return None if self.given_edges is None else np.array(self.given_edges)
        return np.linspace(0, self.max_distance or bounding_diagonal(sites) / 3, self.count + 1)


def parse_directions(given: object, bins: Bins) -> Floats | None:
    if given is None:
        return None
    if bins is None:
        raise KrigingError("directions does not apply to the cloud of pairs. Give bins a count or edges.")
    angles = array_of("directions", given)
    count = whole_number("directions", given, 1) if not angles.ndim else angles.size
    if count > _MOST_DIRECTIONS or not count or angles.ndim > 1:
        raise KrigingError(f"directions must be a count, or a flat list, of 1 to {_MOST_DIRECTIONS} angles.")
    if not angles.ndim:
        return np.arange(count) * 180.0 / count
    angles = np.array([finite_number("An angle in directions", one) for one in angles.tolist()])
    if len(np.unique(angles % 180)) < count:
        raise KrigingError(f"directions={given!r} repeats a direction, as 0 and 180 do. Give each once.")
    return angles


def bin_indices(distance: Floats, edges: Floats) -> Ints:
    """The bin of each distance. A bin includes its upper edge."""
    return np.searchsorted(edges * _EDGE_SLACK, distance) - 1


def pairs_within(distance: Floats, edges: Floats | None, binning: Binning) -> Ints:
    """The pairs that the variogram covers; for the cloud, nearest first."""
    low, high = binning.limits(edges)
    kept = np.flatnonzero((distance > low) & (distance <= high))
    if not kept.size:
        raise no_pairs(low, high, distance.min())
    return kept[np.argsort(distance[kept], kind="stable")] if edges is None else kept


def no_pairs(low: float, high: float, closest: float) -> KrigingError:
    return KrigingError(
        f"No pairs of sites lie at distances from {low:.4g} to {high:.4g}; the closest are {closest:.4g} apart. "
        "Raise max_distance or change bins."
    )
