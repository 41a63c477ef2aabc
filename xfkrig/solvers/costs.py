"""Whether exact or local kriging is less work, in the operations that a matrix product does in the same time."""

import numpy as np

from xfkrig.data.curves.patterns import group_rows
from xfkrig.support.arrays import Bools
from xfkrig.support.memory import memory_limit

# Matrices of sites by sites that an exact fit holds at its peak.
SQUARE_MATRICES = 10
_MOST_EXACT_SITES = 5000
_SEMIVARIANCE = 200.0
# A neighbourhood's own system, and a pattern of gaps that shares it. That needs this share of the sites observed.
_LOCAL_SYSTEM, _LOCAL_PATTERN, _LEAST_SHARE = 1e6, 4e4, 0.75
# The dense solver factorises each pattern again for so many targets.
_TARGETS_IN_BLOCK = 1000


def exact_is_cheaper(observed: Bools) -> bool:
    """For means and variances at as many targets as there are sites. observed : (n_sites, n_positions)

    The targets themselves have no say, so that one fit gives one map however it is asked for.
    """
    n_sites, n_positions = observed.shape
    if n_sites > _MOST_EXACT_SITES or 16 * SQUARE_MATRICES * n_sites**2 > memory_limit():
        return False
    counts = np.array([np.count_nonzero(pattern) for pattern, _ in group_rows(observed.T)], dtype=float)
    counts = counts[counts > 0]
    smaller = np.minimum(counts, n_sites - counts)
    whole = n_sites**2 * (1 + 2 * np.any(2 * counts >= n_sites)) + 2 * n_sites * (_SEMIVARIANCE + n_positions)
    exact = whole + np.sum(2 * smaller**2 + smaller**3 / _TARGETS_IN_BLOCK)
    local = _LOCAL_SYSTEM + np.where(counts < _LEAST_SHARE * n_sites, _LOCAL_SYSTEM, _LOCAL_PATTERN).sum()
    return bool(exact < 2 * local)
