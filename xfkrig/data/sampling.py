"""Seeded samples of sites, for data with too many to compare all pairs."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.support.arrays import Ints

_SEED = 0
_CLUSTER = 10
MOST_FITTED_SITES = 600
# From observations, and the most sites that need no sampling, to those that parameters are estimated on.
Sampler: TypeAlias = Callable[[Observations, int], Observations]


def scattered_sites(sites: Places, count: int) -> Ints:
    """At random, but whatever the order of the sites in the file."""
    return np.sort(np.random.default_rng(_SEED).permutation(np.lexsort(sites.points.T))[:count])


def fitting_sample(observations: Observations, most: int = MOST_FITTED_SITES) -> Observations:
    """The observations themselves, if they have no more sites than that."""
    if len(observations.sites) <= most:
        return observations
    return observations.take(clustered_sites(observations.sites))


def sample_text(count: int, total: int, noun: str = "sites") -> str:
    return f"a seeded sample of {count:,} of the {total:,} {noun}"


def clustered_sites(sites: Places, count: int = 40, size: int = _CLUSTER) -> Ints:
    """Small clusters, which keep the short distances that decide the nugget, and the extremes of each covariate."""
    if len(sites) <= count * size:
        return np.arange(len(sites))
    centres = sites.points[scattered_sites(sites, count)]
    members = np.ravel(scipy.spatial.KDTree(sites.points).query(centres, size)[1])
    static = [values for values in sites.covariates.values() if values.ndim == 1]
    return np.unique([*members, *(extreme(values) for values in static for extreme in (np.argmin, np.argmax))])
