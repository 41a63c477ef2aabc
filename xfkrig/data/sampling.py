"""Seeded samples of sites, for data with too many to compare all pairs."""

import numpy as np

from xfkrig.data.places import Places
from xfkrig.support.arrays import Floats, Ints

_SEED = 0
CLUSTER = 10


def scattered_sites(sites: Places, count: int) -> Ints:
    """A random sample that does not depend on the order of the sites in the file."""
    return np.sort(np.random.default_rng(_SEED).permutation(np.lexsort(sites.points.T))[:count])


def sample_text(count: int, total: int, noun: str = "sites") -> str:
    return f"a seeded sample of {count:,} of the {total:,} {noun}"


def clustered_sites(sites: Places, count: int = 40, size: int = CLUSTER) -> Ints:
    """Small clusters, which keep the short distances that decide the nugget, and the extremes of each covariate."""
    if len(sites) <= count * size:
        return np.arange(len(sites))
    centres = sites.points[scattered_sites(sites, count)]
    members = np.ravel(sites.tree.query(centres, size)[1])
    static = [values for values in sites.covariates.values() if values.ndim == 1]
    return np.unique([*members, *(extreme(values) for values in static for extreme in (np.argmin, np.argmax))])


def spread_evenly(places: Places, weights: Floats, count: int) -> tuple[Ints, Floats]:
    """At most `count` of some weighted places, each for an equal share of the weight near it, and their shares."""
    if len(places) <= count:
        return np.arange(len(places)), weights / weights.sum()
    order = places.tree.indices
    marks = (np.arange(count) + np.random.default_rng(_SEED).random(count)) / count * weights.sum()
    slots = np.minimum(np.searchsorted(np.cumsum(weights[order]), marks), len(places) - 1)
    rows, repeats = np.unique(order[slots], return_counts=True)
    return rows, repeats / count
