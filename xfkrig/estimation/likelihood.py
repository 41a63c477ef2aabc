"""The restricted likelihood of a spatial model, with the positions along the curves as replicates.

For each position, −2 log L = log|K| + log|FᵀK⁻¹F| + zᵀPz, where P has the trend F projected out.
Its derivative in K is P − Pz zᵀP. Positions are weighted by the width of their cells.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from xfkrig.estimation.search import Score
from xfkrig.solvers.dense.gaps import Patterns, PrecisionSum, ReducedSystem, reduce_system
from xfkrig.solvers.dense.least_squares import solvable_batches
from xfkrig.solvers.dense.system import OrdinarySystem, invert_positive
from xfkrig.support.arrays import Floats


def least_nugget(pair_semivariances: Floats) -> float:
    """A nugget that keeps any model's system solvable, and is too small to matter otherwise."""
    return 2e-10 * math.sqrt(2 / len(pair_semivariances)) * float(pair_semivariances.sum())


@dataclass(frozen=True, eq=False)
class _Replicates:
    """The positions of one batch of gaps, as replicates.

    stacked : (g, k + q, n), the weighted columns and then the trend terms. weights : (g,).
    """

    patterns: Patterns
    stacked: Floats
    weights: Floats


class TraceLikelihood:
    """The restricted likelihood as a loss: −2 log L per degree of freedom, up to a constant."""

    has_gradient = True

    def __init__(self, lags: Floats, residuals: Floats, terms: Floats, widths: Floats) -> None:
        """Prepare the batches.

        lags : pair distances. residuals : (n_sites, n_positions), free of their least-squares trend.
        """
        self.lags, self._n_terms, self._n_positions = lags, terms.shape[1], len(widths)
        self._batches: list[_Replicates] = []
        self.freedom, squares = 0.0, 0.0
        for patterns in solvable_batches(residuals, terms):
            if (contrasts := patterns.n_present - 1 - self._n_terms) < 1:
                continue
            columns = patterns.gather(residuals) * np.sqrt(widths[patterns.columns])[..., None]
            if columns.shape[1] > columns.shape[2]:
                columns = np.asarray(np.linalg.qr(columns, mode="r"))  # only Z W Zᵀ matters
            weights = widths[patterns.columns].sum(axis=1)
            stacked = np.concatenate([columns, terms.T * patterns.observed[:, None]], axis=1)
            self._batches.append(_Replicates(patterns, stacked, weights))
            self.freedom += contrasts * float(weights.sum())
            squares += float(np.sum(columns**2))
        self.variance = squares / self.freedom if self.freedom else 0.0
        self.contrasts = self.freedom * len(widths)

    def score(self, semivariances: Floats, *, rescale: bool, gradient: bool = False) -> Score:
        system = self._system(semivariances)
        log_determinant = squares = 0.0
        precision_sum = PrecisionSum(system) if gradient else None
        all_duals, trend_parts = [], []
        for batch in self._batches:
            reduced = reduce_system(system, batch.patterns)
            duals, trend_part, log_determinants = self._project(batch, reduced)
            log_determinant += float(batch.weights @ log_determinants)
            squares += float(np.vdot(duals, batch.stacked[:, : duals.shape[1]])) / self.variance
            if precision_sum is not None:
                reduced.add_precision(precision_sum, batch.weights)
                all_duals.append(duals.reshape(-1, duals.shape[-1]))
                trend_parts.append(trend_part)

        scale = squares / self.freedom if rescale else 1.0
        loss = (log_determinant + squares / scale) / self.freedom + float(np.log(scale))
        if precision_sum is None:
            return Score(loss, scale)
        duals = np.concatenate(all_duals)
        slope = duals.T @ duals / (scale * self.variance) - precision_sum.result()
        if self._n_terms:
            left, right = np.concatenate(trend_parts, axis=1)
            slope += left.T @ right
        pairs = scipy.spatial.distance.squareform(slope, checks=False) * (2 / (self.freedom * self.variance))
        # The least nugget moves with the mean semivariance.
        return Score(loss, scale, pairs + least_nugget(pairs))

    def replicates(self, semivariances: Floats) -> float:
        """How many independent positions the curves are worth.

        From r replicates in d dimensions, a whitened sample covariance S has E tr S² = d (1 + (d + 1) / r).
        """
        system = self._system(semivariances)
        whitened = np.zeros(system.precision.shape)
        for batch in self._batches:
            reduced = reduce_system(system, batch.patterns)
            duals = self._project(batch, reduced)[0]
            completed = reduced.complete(batch.stacked[:, : duals.shape[1]])
            whitened += duals.reshape(-1, len(whitened)).T @ completed.reshape(-1, len(whitened))
        dimensions = len(whitened) - 1 - self._n_terms
        excess = dimensions * np.sum(whitened * whitened.T) / np.trace(whitened) ** 2 - 1
        return float(np.clip((dimensions + 1) / max(excess, 1e-12), 1, self._n_positions))

    def _system(self, semivariances: Floats) -> OrdinarySystem:
        return OrdinarySystem.of_pairs((semivariances + least_nugget(semivariances)) / self.variance)

    def _project(self, batch: _Replicates, reduced: ReducedSystem) -> tuple[Floats, Floats, Floats]:
        """Pz, two factors (2, g q, n) of what the trend takes from P, and the log-determinants."""
        duals = reduced.apply(batch.stacked)
        if not self._n_terms:
            return duals, duals[:0], reduced.log_determinant
        k = duals.shape[1] - self._n_terms
        term_duals = duals[:, k:]
        products = term_duals @ batch.stacked.mT
        covariance, log_determinant = invert_positive(products[..., k:])
        estimator = covariance @ term_duals
        factors = np.stack([term_duals * batch.weights[:, None, None], estimator])
        return (
            duals[:, :k] - products[..., :k].mT @ estimator,
            factors.reshape(2, -1, duals.shape[-1]),
            reduced.log_determinant + log_determinant,
        )
