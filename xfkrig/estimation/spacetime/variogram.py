"""The empirical space-time variogram: half the mean squared difference, by distance and by time lag."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.places import Places
from xfkrig.data.sampling import sample_text, scattered_sites
from xfkrig.estimation.binning import Binning, bin_indices, pairs_within
from xfkrig.estimation.sample import balanced
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import require_memory

_DEFAULT_STEPS = 15
MOST_SITES = 2000


@dataclass(frozen=True, eq=False)
class VariogramSurface:
    """An empirical space-time variogram.

    Each table is (n_lags, n_distances). The first distance, 0, is a site with itself.
    """

    time_lag: Floats
    distance: Floats
    mean_lag: Floats
    mean_distance: Floats
    pairs: Ints
    semivariance: Floats
    sample: str | None = None

    def deviations(self, weighted: bool) -> Callable[[SpaceTimeModel], Floats]:
        """A function for a model's relative misfits in the bins that hold pairs, with weights 1 or pairs / γ²."""
        filled = self.pairs > 0
        distances, lags, observed = self.mean_distance[filled], self.mean_lag[filled], self.semivariance[filled]
        roots, size = np.sqrt(self.pairs[filled] / self.pairs.sum()), float(np.linalg.norm(observed)) or 1.0

        def of_model(model: SpaceTimeModel) -> Floats:
            fitted = model._semivariance(distances, lags)
            return roots * (observed / np.maximum(fitted, 1e-12 * size) - 1) if weighted else (observed - fitted) / size

        return of_model


def typical_step(axis: Axis, observed: Bools) -> float:
    """The usual time from one observation of a site to its next."""
    if axis.even:
        return axis.extent / len(axis) or 1.0
    sites, columns = np.nonzero(observed)
    steps = np.diff(axis.positions[columns])[np.diff(sites) == 0]
    return float(np.median(steps if steps.size else np.diff(axis.positions)))


def variogram_surface(
    sites: Places, axis: Axis, residuals: Floats, observed: Bools, binning: Binning, lags: Floats | None
) -> VariogramSurface:
    """The empirical variogram of residuals (n_sites, n_times), which are centred, and 0 in the gaps.

    Two times count towards a lag if they are within half a step of it on a regular axis, and otherwise within half
    the smallest spacing of the lags. Lag 0 is for equal times alone.
    """
    if len(sites) > MOST_SITES:
        rows, factor = balanced(sites, np.where(observed, residuals, np.nan), scattered_sites(sites, MOST_SITES))
        return replace(
            _surface(sites.take(rows), axis, residuals[rows] * factor, observed[rows], binning, lags),
            sample=sample_text(len(rows), len(sites)),
        )
    return _surface(sites, axis, residuals, observed, binning, lags)


def _surface(
    sites: Places, axis: Axis, residuals: Floats, observed: Bools, binning: Binning, lags: Floats | None
) -> VariogramSurface:
    step, times, n_sites = typical_step(axis, observed), axis.positions, len(sites)
    if lags is None:
        lags = step * np.arange(min(_DEFAULT_STEPS, round((axis.end - axis.start) / step)) + 1)
    steps = np.rint(lags / step)
    if axis.even and (len(np.unique(steps)) < len(lags) or (lags[steps == 0] > 0).any()):
        raise KrigingError(f"time_lags is finer than the data's step of {step:.4g}. Give multiples of that step.")
    edges = binning.edges(sites)
    n_columns = n_sites**2 / 2 if edges is None else len(edges)
    require_memory(
        80 * (n_sites**2 + len(lags) * n_columns), f"The variogram of {n_sites:,} sites", "Select fewer sites or lags."
    )
    distances = sites.pair_distances()
    kept = pairs_within(distances, edges, binning)
    first, second = np.array(np.triu_indices(n_sites, 1))[:, kept]
    centres = distances[kept] if edges is None else (edges[:-1] + edges[1:]) / 2
    bins = np.arange(len(kept)) if edges is None else bin_indices(distances[kept], edges)

    def by_distance(table: Floats) -> Floats:
        between = np.bincount(bins, table[first, second] + table[second, first], len(centres))
        return np.concatenate([[np.trace(table)], between])

    spacing = np.diff(np.union1d(lags, [0]))
    tolerance = (1 - 1e-9) * (step if axis.even or not spacing.size else spacing.min()) / 2
    seen, elapsed = observed.astype(float), times - times[0]
    running = np.pad(np.stack([seen, residuals, residuals**2, seen * elapsed]).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    totals, among = np.empty((4, len(lags), len(centres) + 1)), sites.distances_to(sites)
    for row, lag in enumerate(lags):
        low, high = np.arange(len(times)), np.arange(1, len(times) + 1)
        if lag:
            low = np.maximum(np.searchsorted(times, times + lag - tolerance), high)
            high = np.maximum(np.searchsorted(times, times + lag + tolerance), low)
        count, later, later_squares, later_time = running[..., high] - running[..., low]
        pairs = seen @ count.T
        squares = residuals**2 @ count.T + seen @ later_squares.T - 2 * residuals @ later.T
        waits = seen @ (later_time - count * elapsed).T
        totals[:, row] = [by_distance(table) for table in (pairs, squares / 2, pairs * among, waits * bool(lag))]
        if not lag:  # each pair was met from both ends, and each value met itself
            totals[:, row] /= 2
            totals[:, row, 0] = 0
    if not totals[0].any():
        raise KrigingError("No two observations lie at these time lags and distances. Change time_lags or bins.")
    semivariance, mean_distance, mean_lag = np.maximum(totals[1:], 0) / np.where(totals[0] > 0, totals[0], np.nan)
    pair_counts = np.rint(totals[0]).astype(np.intp)
    return VariogramSurface(lags, np.append(0, centres), mean_lag, mean_distance, pair_counts, semivariance)
