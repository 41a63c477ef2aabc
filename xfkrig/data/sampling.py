"""Seeded samples of sites, for data with too many to compare all pairs."""

import numpy as np
import scipy

from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.support.arrays import Ints

_SEED = 0
_CLUSTER = 10
_SAMPLED_SITES = 400
MOST_FITTED_SITES = 600


def scattered_sites(sites: Places, count: int) -> Ints:
    """At random, but whatever the order of the sites in the file."""
    return np.sort(np.random.default_rng(_SEED).permutation(np.lexsort(sites.points.T))[:count])


def seeded_folds(sites: Places, count: int, most_sites: int | None = None) -> list[Ints]:
    """Likewise, and whether longitudes run to 180 or to 360."""
    shuffled = np.random.default_rng(_SEED).permutation(np.lexsort(sites.points.round(6).T))[:most_sites]
    return [np.sort(shuffled[start::count]) for start in range(min(count, len(shuffled)))]


def fitting_sample(observations: Observations, most: int = MOST_FITTED_SITES) -> Observations:
    """The observations themselves, if they have no more sites than that."""
    if len(observations.sites) <= most:
        return observations
    return observations.take(clustered_sites(observations.sites))


def sample_text(count: int | None, total: int, noun: str = "sites") -> str:
    return f"a seeded sample of {count:,} of the {total:,} {noun}"


def clustered_sites(sites: Places) -> Ints:
    """Small clusters, which keep the short distances that decide the nugget, and the extremes of each covariate."""
    if len(sites) <= _SAMPLED_SITES:
        return np.arange(len(sites))
    centres = sites.points[scattered_sites(sites, _SAMPLED_SITES // _CLUSTER)]
    members = np.ravel(scipy.spatial.KDTree(sites.points).query(centres, _CLUSTER)[1])
    static = [values for values in sites.covariates.values() if values.ndim == 1]
    return np.unique([*members, *(extreme(values) for values in static for extreme in (np.argmin, np.argmax))])
