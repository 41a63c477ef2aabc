"""Choosing new sites one by one, each to lower the mean variance over the candidates the most.

With E the covariance of the errors at the candidates, a site at j takes E[:, j] E[j, :] / E[j, j] from it. Its gain is
the sum of the squares in column j over E[j, j], and those sums are kept up to date with one product for each choice.
Each pattern of gaps has its own E: that of complete data, plus W M Wᵀ, with W the weights and M the covariance of the
errors at the missing sites. Below, p counts patterns and c candidates.
"""

import numpy as np

from xfkrig.data.places import Places
from xfkrig.methods.areas.reference import Reference, References
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import blocks, require_memory
from xfkrig.support.progress import tracked
from xfkrig.support.threads import in_parallel

MOST_PATTERNS = 32
# A variance this small beside the largest is rounding.
_ROUNDING = 1e-10


def chosen_sites(references: References, candidates: Places, steps: Ints, count: int) -> tuple[Ints, Floats]:
    """The chosen candidates in order, and the mean variance over the candidates and these steps after each."""
    groups = list(references.serving(candidates))
    n_elements = sum(
        len(one) * (len(one) + 4 * len(near.rows) + MOST_PATTERNS * min(count, len(one))) for one, near in groups
    )
    require_memory(8.0 * n_elements, f"Choosing among {len(candidates):,} candidates", "Use a coarser set of them.")
    districts = [_District(references, near, candidates.take(one), steps) for one, near in tracked(groups, "Districts")]
    chosen, variances = [], []
    for _ in tracked(range(count), "Sites"):
        number = int(np.argmax([one.gains.max() for one in districts]))
        best = int(districts[number].gains.argmax())
        districts[number].add(best)
        chosen.append(groups[number][0][best])
        variances.append(sum(one.total for one in districts) / len(candidates))
    return np.array(chosen), np.array(variances)


class _District:
    """The errors at some candidates. `gains` and `total` are sums over them of means over the steps."""

    def __init__(self, references: References, reference: Reference, candidates: Places, steps: Ints) -> None:
        patterns, self._shares = _patterns(references, reference, candidates, steps)
        self._complete, self._weights = _errors(reference, np.ones(len(reference.rows), dtype=bool), candidates)
        weights, sites = self._weights, reference.kriging.sites
        self._missing = [(~one, _errors(reference, one, sites.take(~one))[0]) for one in patterns]
        self._squares = np.tile(np.vecdot(self._complete, self._complete), (len(patterns), 1))
        self._variances = np.tile(self._complete.diagonal(), (len(patterns), 1))
        across, products = self._complete @ weights, weights.T @ weights
        for (gaps, among), squares, variances in zip(self._missing, self._squares, self._variances, strict=True):
            passed_on = weights[:, gaps] @ among
            squares += np.vecdot(passed_on, 2 * across[:, gaps] + passed_on @ products[np.ix_(gaps, gaps)])
            variances += np.vecdot(passed_on, weights[:, gaps])
        self._least, self._taken = _ROUNDING * self._variances.max(initial=0), np.zeros(len(candidates), dtype=bool)
        self._removed: list[Floats] = []
        self._update()

    def add(self, site: int) -> None:
        unit = np.zeros(self._variances.shape)
        unit[:, site] = 1
        variances = self._variances[:, [site]]
        removed = self._times(unit, self._complete[site]) / np.sqrt(
            np.where(variances > self._least, variances, np.inf)
        )
        product = self._times(removed, removed @ self._complete)
        self._squares += removed * (removed * np.vecdot(removed, removed)[:, None] - 2 * product)
        self._variances -= removed**2
        self._removed.append(removed)
        self._taken[site] = True
        self._update()

    def _times(self, vectors: Floats, of_complete: Floats) -> Floats:
        """Each pattern's present E times its vector (p, c), given the product with the E of complete data."""
        at_sites = vectors @ self._weights
        for (gaps, among), row in zip(self._missing, at_sites, strict=True):
            row[gaps], row[~gaps] = among @ row[gaps], 0
        result = at_sites @ self._weights.T + of_complete
        for removed in self._removed:
            result -= removed * np.vecdot(removed, vectors)[:, None]
        return result

    def _update(self) -> None:
        gains = self._shares @ (self._squares / np.where(self._variances > self._least, self._variances, np.inf))
        self.gains = np.where(self._taken, -np.inf, gains)
        self.total = float(self._shares @ np.maximum(self._variances, 0).sum(axis=1))


def _patterns(references: References, reference: Reference, candidates: Places, steps: Ints) -> tuple[Bools, Floats]:
    """The patterns (p, n_sites) that stand for the steps, and the factor on each one's variance in the mean."""
    *variances, shares = references.variances(reference, candidates, np.ones(len(candidates)))
    own, usual = (shares @ one[:, steps] for one in variances)
    observed = np.isfinite(reference.solver.values[:, steps]).T
    patterns, pattern_of = np.unique(observed, axis=0, return_inverse=True)
    factors = np.divide(own, usual, out=np.zeros(len(steps)), where=usual > 0) / len(steps)
    if len(patterns) <= MOST_PATTERNS:
        return patterns, np.bincount(pattern_of.ravel(), factors).astype(float)
    kept = ((np.arange(MOST_PATTERNS) + 0.5) * len(steps) / MOST_PATTERNS).astype(np.intp)
    return observed[kept], np.full(MOST_PATTERNS, own.mean() / (usual[kept].sum() or np.inf))


def _errors(reference: Reference, observed: Bools, places: Places) -> tuple[Floats, Floats]:
    """The covariance of the errors at some places with these sites observed, and the weights (n_places, n_sites)."""
    solver, covariance = reference.with_sites(observed[:, None]), np.empty((len(places), len(places)))
    to_sites = solver.model._between(places, solver.sites)
    weights = solver.weights_for(to_sites, solver.design.columns(places))[:, 0]
    half = to_sites - weights @ solver.system.semivariances / 2
    left, right = np.hstack([weights, half]), np.hstack([half, weights])

    def fill(part: slice) -> None:
        np.subtract(left[part] @ right.T, solver.model._between(places.take(part), places), out=covariance[part])

    in_parallel(fill, list(blocks(len(places), len(places))))
    return covariance, weights
