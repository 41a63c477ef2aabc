"""A sample of the sites that can stand for all of them in a fit.

Chance may miss the few sites that hold most of the variation, such as those with snow. So the sample is compared with
all the data, clusters are added until it has its share, and its values are scaled to the variation of all.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from xfkrig.data.nearest import SiteIndex
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.sampling import CLUSTER, clustered_sites
from xfkrig.data.trends.spatial import Trend, design_trend
from xfkrig.solvers.dense.least_squares import least_squares_residuals
from xfkrig.support.arrays import AnyArray, Floats, Ints
from xfkrig.support.memory import blocks

MOST_FITTED_SITES = 600
# A sample that is within this factor of all the data's variation is left as it is.
TOLERATED_FACTOR = 2.0
_MOST_ADDED_CLUSTERS = 10

# From observations, their trend, and the most sites that need no sampling, to those to estimate parameters on.
Sampler: TypeAlias = Callable[[Observations, Trend, int], Observations]


def fitting_sample(observations: Observations, trend: Trend, most: int = MOST_FITTED_SITES) -> Observations:
    """A balanced sample of the observations, or all of them if they have at `most` so many sites."""
    sites = observations.sites
    if len(sites) <= most:
        return observations
    terms = design_trend(trend.static_at(sites), sites).columns(sites)
    rows, factor = balanced(sites, least_squares_residuals(observations.values, terms), clustered_sites(sites))
    sample = observations.take(rows)
    return replace(sample, values=sample.values * factor)


def balanced(sites: Places, residuals: Floats, rows: Ints) -> tuple[Ints, float]:
    """These rows with those that they lack, and the factor that gives their residuals the variation of all."""
    if len(rows) == len(sites):
        return rows, 1.0
    index, size = SiteIndex(sites), len(rows)
    # The differences from the nearest site decide the nugget, and the residuals themselves the sill.
    nearest, measures = index.nearest(sites, 2)[:, 1], np.empty((2, 2, len(sites)))
    for part in blocks(len(sites), residuals.shape[1]):
        tables = residuals[part] - residuals[nearest[part]], residuals[part]
        measures[..., part] = [(np.nansum(table**2, axis=1), np.isfinite(table).sum(axis=1)) for table in tables]
    for sums, counts in measures:
        for _ in range(_MOST_ADDED_CLUSTERS):
            if variation_ratio(sums, counts, rows) > 1 / TOLERATED_FACTOR:
                break
            centre = np.where(np.isin(np.arange(len(sites)), rows), -1, sums).argmax()
            rows = np.union1d(rows, index.nearest(sites.take(np.array([centre])), CLUSTER))
    ratio = variation_ratio(measures[0, 0], measures[0, 1], rows)
    return rows, scaling(ratio) if len(rows) == size else float(ratio or 1) ** -0.5


def variation_ratio(sums: Floats, counts: AnyArray, chosen: Ints) -> float:
    """The mean square of the chosen parts over that of all, from each part's sum of squares and count."""
    if not sums.any():
        return 1.0
    return float(sums[chosen].sum() / max(counts[chosen].sum(), 1) / (sums.sum() / counts.sum()))


def scaling(ratio: float) -> float:
    """The factor on the values of a sample that has this `variation_ratio`."""
    return 1.0 if not ratio or 1 / TOLERATED_FACTOR < ratio < TOLERATED_FACTOR else float(ratio**-0.5)
