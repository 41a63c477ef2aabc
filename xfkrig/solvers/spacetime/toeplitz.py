"""Any model on even times, where the covariance is block Toeplitz."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.dense.system import invert_positive
from xfkrig.solvers.spacetime.gaps import Gaps
from xfkrig.solvers.spacetime.interface import Cells, FromDistances, Solution
from xfkrig.solvers.spacetime.matrices import BlockToeplitz
from xfkrig.solvers.spacetime.steps import runs
from xfkrig.solvers.spacetime.sums import ConvolvedSums
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks


class ToeplitzSystem:
    offset = 0.0

    def __init__(self, model: SpaceTimeModel, cells: Cells, step: float) -> None:
        self.model, self.start, self.step = model, float(cells.times[0]), step
        lags = step * np.arange(len(cells.times))
        lagged = model.covariance(cells.distances, lags[:, None, None])
        if cells.fading:
            lagged += cells.fading.along_time(model, lags)[:, None, None] * np.diag(cells.fading.nuggets)
        self.matrix = BlockToeplitz(lagged)
        sites, columns = np.nonzero(~cells.observed)
        self._gap_sites, slots = np.unique(sites, return_inverse=True)
        precision = np.empty((len(sites), len(sites)))
        for slot, site in enumerate(self._gap_sites.tolist()):
            own, later = slice(*np.searchsorted(slots, [slot, slot + 1])), slice(np.searchsorted(slots, slot), None)
            inverse = self.matrix.inverse_columns(site, self._gap_sites[slot:])
            precision[later, own] = inverse[columns[later, None], slots[later, None] - slot, columns[own]]
            precision[own, later] = precision[later, own].T
        self.gaps = Gaps(sites, columns, precision)
        self.log_determinant = self.matrix.log_determinant + self.gaps.log_determinant

    def condition(self) -> float:
        return max(self.matrix.condition(), self.gaps.condition)

    def solve(self, fields: Floats) -> Solution:
        return Solution(*self.gaps.solve(self.matrix.solve, fields))

    def predictor(self, solution: Solution, positions: Floats) -> FromDistances:
        return ConvolvedSums(self.model, self.start, self.step, solution.duals, positions)

    def variance(self, positions: Floats) -> FromDistances:
        projections = ConvolvedSums(self.model, self.start, self.step, self.matrix.generators.T, positions)
        return partial(self._variance, projections, positions)

    def without(self, sites: Ints, solution: Solution) -> Iterator[tuple[Floats, Floats]]:
        return (self._without(site, solution) for site in sites.tolist())

    def _without(self, site: int, solution: Solution) -> tuple[Floats, Floats]:
        gaps, rows = self.gaps, np.union1d(self._gap_sites, [site])
        inverse = self.matrix.inverse_columns(site, rows)
        precision = inverse[:, np.searchsorted(rows, site)]
        if len(gaps):
            coupling = inverse[gaps.columns, np.searchsorted(rows, gaps.sites)] * (gaps.sites != site)[:, None]
            precision = precision - gaps.form_without(site, coupling.T)
        covariance = invert_positive(precision)[0]
        return solution.fields[:, site] - solution.duals[:, site] @ covariance, covariance.diagonal()

    def _variance(self, projections: ConvolvedSums, positions: Floats, distances: Floats) -> Floats:
        """The simple kriging variance at these distances.

        One solve starts each run of positions. From step to step, cᵀK⁻¹c changes only by the generators' terms.
        """
        matrix, result = self.matrix, np.empty((len(distances), len(positions)))
        for part in blocks(len(distances), 2 * distances.shape[1] * max(matrix.length, len(positions))):
            projected = projections(distances[part])
            for first, run in runs((positions - self.start) / self.step):
                lags = self.step * (first - np.arange(matrix.length))
                covariances = self.model.covariance(distances[part, :, None], lags)
                weights = matrix.solve(covariances)
                changes = np.tensordot(matrix.signs, projected[..., run] ** 2, 1)
                changes[:, 0] = np.sum(weights * covariances, axis=(1, 2))
                result[part, run] = self.model._sill() - np.cumsum(changes, axis=1)
                if len(self.gaps):
                    result[part, run] += self._lost_to_gaps(weights, projected[..., run])
        return result

    def _lost_to_gaps(self, first_weights: Floats, projected: Floats) -> Floats:
        """The variance wᵀ S w that gaps add along a run. Their weights w on the complete grid shift at each step."""
        gaps, generators = self.gaps, self.matrix.generators[:-1, self._gap_sites] * self.matrix.signs
        slots = np.searchsorted(self._gap_sites, gaps.sites)
        weights, result = first_weights[:, self._gap_sites].T, np.empty(projected.shape[1:])
        for position in range(projected.shape[2]):
            if position:
                moved = np.tensordot(generators, projected[..., position], 1)
                moved[1:] += weights[:-1]
                weights = moved
            at_gaps = weights[gaps.columns, slots]
            result[:, position] = np.einsum("gt,gt->t", gaps.covariance @ at_gaps, at_gaps)
        return result
