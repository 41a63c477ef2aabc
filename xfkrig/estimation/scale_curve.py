"""How the variance changes along the curve axis.

Each position's own estimate is noisy, so it is shrunk towards the mean of its neighbours under an
inverse-gamma prior. The window and the prior's strength are those of the highest marginal likelihood.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from xfkrig.solvers.interface import Squares
from xfkrig.support.arrays import Floats

_PRIOR_FREEDOMS = (3.0, 8.0, 25.0, 100.0, 1000.0)
# So many sites in exact agreement are no accident: a dry day has no variance.
_FREEDOM_FOR_CERTAINTY = 3
# With fewer degrees of freedom, new data keep the level of the fitted ones.
FREEDOM_FOR_LEVEL = 3


def relative_variance(squares: Squares, widths: Floats, usual: float | None = None) -> Floats:
    """The scale curve: `shrunk_variance` over its `usual` value, by default its own mean; 1 if the data say nothing."""
    variance = shrunk_variance(*squares)
    if usual is not None:
        return np.where(squares.freedom.sum(axis=1, keepdims=True) >= FREEDOM_FOR_LEVEL, variance / usual, 1.0)
    mean = informed_mean(variance, squares, widths)[:, None]
    return np.where(np.isnan(mean), 1.0, variance / np.where(mean > 0, mean, 1))


def informed_mean(curves: Floats, squares: Squares, widths: Floats) -> Floats:
    """The mean of each of (n_cases, n_positions) over the positions with degrees of freedom, or NaN."""
    weights = widths * (squares.freedom > 0)
    informed = weights.sum(axis=1)
    return np.asarray(np.sum(curves * weights, axis=1) / np.where(informed > 0, informed, np.nan))


def shrunk_variance(squares: Floats, freedom: Floats) -> Floats:
    """Variances from sums of squares and their degrees of freedom, each (n_cases, n_positions)."""
    certain = (squares == 0) & (freedom >= _FREEDOM_FOR_CERTAINTY)
    freedom = np.where(certain, 0, freedom)
    squares = np.where(freedom > 0, squares, 0)
    level = squares.sum(axis=1, keepdims=True) / np.maximum(freedom.sum(axis=1, keepdims=True), 1)
    squares = squares / np.where(level > 0, level, 1)

    counts = freedom.astype(np.intp)
    halves = np.arange(counts.max() + 1) / 2
    constants = [
        (scipy.special.gammaln(prior / 2 + halves) - scipy.special.gammaln(prior / 2))[counts].sum(axis=1)
        for prior in _PRIOR_FREEDOMS
    ]
    best, result = np.full(len(squares), -np.inf), np.ones(squares.shape)
    for near_squares, near_freedom in _neighbour_sums(np.stack([squares, freedom])):
        nearby = np.where(near_squares > 0, near_squares / np.maximum(near_freedom, 1), 1.0)
        log_nearby = np.log(nearby).sum(axis=1)
        for prior, constant in zip(_PRIOR_FREEDOMS, constants, strict=True):
            pooled = (prior - 2) * nearby + squares
            evidence = constant + prior / 2 * (log_nearby + squares.shape[1] * np.log(prior - 2))
            evidence -= np.einsum("cp,cp->c", prior + freedom, np.log(pooled)) / 2
            better = evidence > best + 1e-6
            best[better] = evidence[better]
            result[better] = pooled[better] / (prior - 2 + freedom[better])
    return np.where(certain, 0, result * level)


def _neighbour_sums(values: Floats) -> Iterator[Floats]:
    """Sums over the 2, 8, 32, ... positions on each side, and at last over all others.

    Doubling only adds, so a quiet stretch keeps its digits beside a loud one.
    """
    before, after = np.zeros(values.shape), np.zeros(values.shape)
    before[..., 1:], after[..., :-1] = values[..., :-1], values[..., 1:]
    reach, wanted = 1, 2
    while reach < values.shape[-1] - 1:
        if reach == wanted:
            yield before + after
            wanted *= 4
        before[..., reach:] = before[..., reach:] + before[..., :-reach]
        after[..., :-reach] = after[..., :-reach] + after[..., reach:]
        reach *= 2
    yield before + after
