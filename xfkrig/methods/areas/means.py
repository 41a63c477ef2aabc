"""The mean over a region, and over periods, with the variance of block kriging.

With w the sites' weights at a step, g their mean semivariances to the region, and G the mean within it, the errors of
two steps have the covariance r · (w₁·g + w₂·g − w₁ᵀΓw₂ − G), where r is the correlation along the axis.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xfkrig.data.places import Places
from xfkrig.data.sampling import spread_evenly
from xfkrig.methods.areas.persistence import Persistence, along_lags
from xfkrig.methods.areas.reference import Reference, References
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks
from xfkrig.support.threads import in_parallel

# All pairs of so many cells take about a second.
MOST_BLOCK_POINTS = 12_000


@dataclass(frozen=True, eq=False)
class RegionalMeans:
    """Block kriging of regions. steps : those at which means are wanted. periods : any groups of them to average."""

    references: References
    steps: Ints
    periods: list[Ints] | None

    def of(self, cells: Places, areas: Floats) -> Moments:
        shares, length = areas / areas.sum(), len(self.references.observations.axis)
        parts = list(blocks(len(cells), max(length, min(len(self.references.observations.sites), 4096))))
        mean = np.sum(in_parallel(lambda part: shares[part] @ self._mean(cells.take(part)), parts), axis=0)
        periods = self.periods
        variance, missed = np.zeros(len(self.steps if periods is None else periods)), np.zeros(length)
        for members, reference in self.references.serving(cells):
            block = _Block.of(self.references, reference, cells.take(members), shares[members])
            share = shares[members].sum()
            if periods is None:
                variance += share**2 * (block.deviations**2 * block.variances)[self.steps]
            else:
                persistence = reference.persistence
                variance += share**2 * np.array([block.of_period(one, persistence) for one in periods])
            missed += share * np.nansum(block.weights * self._smoothed_away(reference).T, axis=1) * reference.defined
        means = np.stack([mean, missed])
        means = means[:, self.steps] if periods is None else np.transpose([_mean_of(means[:, one]) for one in periods])
        return Moments(means[0], variance + means[1] ** 2 + 0 * means[0])

    def _smoothed_away(self, reference: Reference) -> Floats:
        """What a basis takes from the sites' curves. Neighbours share that weather, so a region does not lose it."""
        observations = self.references.observations
        if self.references.predictor.parameters.basis is None:
            return np.zeros((1, 1))
        return observations.values[reference.rows] - self._mean(observations.sites.take(reference.rows))

    @cached_property
    def _mean(self) -> Evaluator:
        return self.references.predictor.mean(self.references.observations.axis.positions)


@dataclass(frozen=True, eq=False)
class _Block:
    """The reference's error for the mean of some cells.

    weights : (n_steps, n_sites). spread : their product with Γ. to_block : their product with g. within : G.
    deviations : (n_steps,), the factors that give the method's own errors
    """

    weights: Floats
    spread: Floats
    to_block: Floats
    within: float
    nugget: float
    deviations: Floats

    @classmethod
    def of(cls, references: References, reference: Reference, cells: Places, areas: Floats) -> "_Block":
        rows, shares = spread_evenly(cells, areas, MOST_BLOCK_POINTS)
        points, solver, model = cells.take(rows), reference.solver, reference.kriging.model

        def mean_semivariances(others: Places) -> Floats:
            """To each of the others, as they are and with the nugget also at no distance, since a region has none."""

            def of(part: slice) -> Floats:
                each = model._between(others.take(part), points)
                return np.stack([each @ shares, np.maximum(each, model._nugget(), out=each) @ shares])

            return np.hstack(in_parallel(of, list(blocks(len(others), len(points)))))

        to_sites, within = mean_semivariances(solver.sites), float(mean_semivariances(points)[1] @ shares)
        weights = solver.weights_for(to_sites[:1], shares[None] @ solver.design.columns(points))[0]
        block = cls(
            weights, weights @ solver.system.semivariances, weights @ to_sites[1], within, model._nugget(), areas
        )
        *variances, compared = references.variances(reference, cells, areas)
        own, usual = (compared @ np.sqrt(one) for one in variances)
        # Where no site is observed, the errors go together all over the region.
        usual = np.where(reference.defined, usual, np.sqrt(block.variances))
        return replace(block, deviations=np.divide(own, usual, out=np.ones(len(own)), where=usual > 0))

    @property
    def variances(self) -> Floats:
        return np.asarray(np.maximum(2 * self.to_block - np.vecdot(self.weights, self.spread) - self.within, 0))

    def of_period(self, steps: Ints, persistence: Persistence) -> float:
        if not steps.size:
            return np.nan
        span = slice(steps.min(), steps.max() + 1)
        sizes = np.bincount(steps - span.start, self.deviations[steps] / len(steps))[:, None]
        weights, spread = sizes * self.weights[span], sizes * self.spread[span]

        def parts(correlations: Floats) -> tuple[float, float]:
            """The whole variance with these correlations, and the nugget's part of it."""
            lagged = along_lags(correlations, weights)
            whole = np.vdot(lagged.sum(axis=1), sizes[:, 0] * (2 * self.to_block[span] - self.within))
            return float(whole - np.vdot(lagged, spread)), self.nugget * float(np.vdot(lagged, weights))

        structure, nugget, pooled = map(parts, persistence)
        # The two are told apart with some noise, which must not take the sum to nothing.
        least = min(pooled[0], float(sizes[:, 0] ** 2 @ self.variances[span]))
        return max(structure[0] - structure[1] + nugget[1], least, 0.0)


def _mean_of(table: Floats) -> Floats:
    return np.asarray(table.sum(axis=1) / (table.shape[1] or np.nan))
