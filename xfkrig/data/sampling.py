"""Seeded samples of sites, for data with too many to compare all pairs."""

import numpy as np

from xfkrig.data.places import Places
from xfkrig.support.arrays import Ints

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
