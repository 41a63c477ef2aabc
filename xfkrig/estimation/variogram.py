"""The empirical trace-variogram: half the mean squared difference of two curves, against their distance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np

from xfkrig.data.places import Places, degrees_east_of
from xfkrig.data.sampling import sample_text, scattered_sites
from xfkrig.estimation.binning import Binning, bin_indices, no_pairs
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import blocks, require_memory
from xfkrig.support.progress import tracked

# Gives the residuals and the widths of some positions.
Piece: TypeAlias = Callable[[], tuple[Floats, Floats]]
MOST_SITES = 20_000


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """An empirical trace-variogram.

    One entry for each bin, or for each pair of the cloud, whose two sites are in `sites`, (2, n_pairs).
    With `directions`, all but `distance` have a row for each.
    """

    distance: Floats
    mean_distance: Floats
    pairs: Ints
    semivariance: Floats
    sites: Ints | None = None
    sample: str | None = None
    directions: Floats | None = None


def trace_variogram(sites: Places, residuals: Floats, widths: Floats, binning: Binning) -> EmpiricalVariogram:
    """The variogram of centred residuals (n_sites, n_positions). Pairs are compared where both sites are observed."""
    return streamed_variogram(sites, [lambda: (residuals, widths)], binning)


def streamed_variogram(
    sites: Places, pieces: Sequence[Piece], binning: Binning, directions: Floats | None = None
) -> EmpiricalVariogram:
    """The trace-variogram from pieces of the axis, of which one is in memory at a time."""
    edges, sample, rows = binning.edges(sites), None, np.arange(len(sites))
    if edges is None:
        require_memory(
            48 * len(sites) ** 2, f"The cloud of the pairs of {len(sites):,} sites", "Give a number of bins."
        )
    elif len(sites) > MOST_SITES:
        rows, sample = scattered_sites(sites, MOST_SITES), sample_text(MOST_SITES, len(sites))
    (low, high), closest = binning.limits(edges), np.inf
    cloud = []
    totals = np.zeros((3, 1 if directions is None else len(directions), 0 if edges is None else len(edges) - 1))
    for start, distance, semivariance in _pair_blocks(sites, rows, pieces):
        distance[np.isnan(semivariance)] = np.inf
        closest, kept = min(closest, distance.min()), (distance > low) & (distance <= min(high, 1e300))
        if edges is None:
            cloud.append((np.array(np.nonzero(kept)) + start, distance[kept], semivariance[kept]))
        else:
            index = bin_indices(distance[kept], edges)
            sums = np.stack([np.ones(len(index)), distance[kept], semivariance[kept]])
            for sector, some in enumerate(_sectors(sites, rows[np.array(np.nonzero(kept)) + start], directions)):
                totals[:, sector] += [np.bincount(index[some], of[some], len(edges) - 1) for of in sums]
    if np.isinf(closest):
        raise KrigingError("No two sites are observed at the same position. Put them on a common axis.")
    if not totals[0].any() and not any(len(part[1]) for part in cloud):
        raise no_pairs(low, high, closest)
    if edges is None:
        members, distance, semivariance = (np.concatenate(parts, axis=-1) for parts in zip(*cloud, strict=True))
        order = np.argsort(distance, kind="stable")
        return EmpiricalVariogram(
            distance[order], distance[order], np.ones_like(order), semivariance[order], members[:, order]
        )
    totals = totals[:, 0] if directions is None else totals
    mean_distance, mean = totals[1:] / np.where(totals[0] > 0, totals[0], np.nan)
    return EmpiricalVariogram(
        (edges[:-1] + edges[1:]) / 2, mean_distance, totals[0].astype(np.intp), mean, None, sample, directions
    )


def _sectors(sites: Places, pairs: Ints, directions: Floats | None) -> Iterator[Bools | slice]:
    """The pairs (2, n) that lie in each direction. On the sphere, that of a pair is taken halfway between the two."""
    if directions is None:
        yield slice(None)
        return
    first, second = sites.coordinates[pairs]
    east, north = (second - first).T
    if sites.geographic:
        east = degrees_east_of(0, east) * np.cos(np.radians(first[:, 1] + second[:, 1]) / 2)
    bearings, tolerance = np.degrees(np.arctan2(east, north)), 90 / len(directions)
    for angle in directions:
        yield (bearings - angle + tolerance + 1e-9) % 180 < 2 * tolerance


def _pair_blocks(sites: Places, used: Ints, pieces: Sequence[Piece]) -> Iterator[tuple[int, Floats, Floats]]:
    """The pairs in blocks of sites: each block's first site, its distances, and its semivariances or NaN."""

    @lru_cache(1)
    def prepared(piece: Piece) -> tuple[Floats, Floats, Floats | None, Floats]:
        residuals, widths = piece()
        values, observed = np.nan_to_num(residuals[used]), np.isfinite(residuals[used])
        return values, values * values * widths / 2, None if observed.all() else 1.0 * observed, widths

    def sums(piece: Piece, rows: slice, later: slice) -> tuple[Floats, Floats]:
        values, squares, observed, widths = prepared(piece)
        halved = -(values[rows] * widths) @ values[later].T
        if observed is None:
            halved += squares[rows].sum(axis=1)[:, None] + squares[later].sum(axis=1)
            return halved, widths.sum()
        halved += squares[rows] @ observed[later].T + observed[rows] @ squares[later].T
        return halved, (observed[rows] * widths) @ observed[later].T

    sites = sites.take(used)
    for rows in tracked(list(blocks(len(sites), len(sites))), "Pairs"):
        later = slice(rows.start, None)
        halved, overlap = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), (sums(one, rows, later) for one in pieces))
        halved /= np.where(overlap > 0, overlap, np.nan)
        halved[np.tril_indices(len(halved))] = np.nan
        yield rows.start, sites.take(rows).distances_to(sites.take(later)), np.maximum(halved, 0)
