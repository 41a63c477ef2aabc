"""The empirical trace-variogram: half the mean squared difference of two curves, against their distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy

from xfkrig.arguments import is_whole, number, whole_number
from xfkrig.arrays import AnyArray, Bools, Floats, Ints
from xfkrig.errors import KrigingError, counted
from xfkrig.geometry import Places, bounding_diagonal
from xfkrig.memory import require_memory

Bins: TypeAlias = int | Sequence[float] | AnyArray | None
DEFAULT_BINS = 15
_MOST_BINS = 100_000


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
        if is_whole(bins) or np.ndim(bins) != 1:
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

    def edges(self, sites: Places) -> Floats | None:
        if len(sites) < 2:
            raise KrigingError(f"A variogram needs 2 sites, and the data have {counted(len(sites), 'site')}.")
        if self.count is None:
            return None if self.given_edges is None else np.array(self.given_edges)
        return np.linspace(0, self.max_distance or bounding_diagonal(sites) / 3, self.count + 1)


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """One entry for each bin, or for each pair of the cloud, whose two sites are in `sites`, (2, n_pairs)."""

    distance: Floats
    mean_distance: Floats
    pairs: Ints
    semivariance: Floats
    sites: Ints | None = None


def trace_variogram(sites: Places, residuals: Floats, widths: Floats, binning: Binning) -> EmpiricalVariogram:
    """residuals : (n_sites, n_positions), centred. Each pair is compared where both sites are observed."""
    require_memory(48 * len(sites) ** 2, f"The variogram of {len(sites):,} sites", "Select fewer sites.")
    edges = binning.edges(sites)
    distance, semivariance = sites.pair_distances(), _pair_semivariances(residuals, widths)
    if np.isnan(semivariance).all():
        raise KrigingError("No two sites are observed at the same position. Put them on a common axis.")
    kept = pairs_within(distance, np.isfinite(semivariance), edges, binning)
    if edges is None:
        members = np.array(np.triu_indices(len(sites), 1))[:, kept]
        return EmpiricalVariogram(distance[kept], distance[kept], np.ones_like(kept), semivariance[kept], members)
    index = np.searchsorted(edges, distance[kept]) - 1
    pairs = np.bincount(index, minlength=len(edges) - 1)
    divisor = np.where(pairs > 0, pairs, np.nan)
    mean_distance, mean = (np.bincount(index, of[kept], len(pairs)) / divisor for of in (distance, semivariance))
    return EmpiricalVariogram((edges[:-1] + edges[1:]) / 2, mean_distance, pairs, mean)


def pairs_within(distance: Floats, usable: Bools, edges: Floats | None, binning: Binning) -> Ints:
    """The usable pairs that the variogram covers; for the cloud, nearest first."""
    low, high = (0, binning.max_distance or np.inf) if edges is None else (edges[0], edges[-1])
    kept = np.flatnonzero(usable & (distance > low) & (distance <= high))
    if not kept.size:
        raise KrigingError(
            f"No pairs of sites lie at distances from {low:.4g} to {high:.4g}; the closest are "
            f"{distance[usable].min():.4g} apart. Raise max_distance or change bins."
        )
    return kept[np.argsort(distance[kept], kind="stable")] if edges is None else kept


def _pair_semivariances(residuals: Floats, widths: Floats) -> Floats:
    observed = np.isfinite(residuals).astype(float)
    values = np.nan_to_num(residuals)
    squares = (values * values * widths) @ observed.T
    halved = np.maximum((squares + squares.T) / 2 - (values * widths) @ values.T, 0)
    overlap = (observed * widths) @ observed.T
    means = np.divide(halved, overlap, out=np.full(overlap.shape, np.nan), where=overlap > 0)
    return np.asarray(scipy.spatial.distance.squareform(means, checks=False))
