"""Any model on any times, by the covariance matrix of the observed cells."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.dense.system import invert_positive
from xfkrig.solvers.spacetime.interface import Cells, FromDistances, Solution
from xfkrig.solvers.spacetime.matrices import DenseMatrix
from xfkrig.solvers.spacetime.sums import covariance_sums, covariances_to_cells
from xfkrig.support.arrays import Floats, Ints


class DenseSystem:
    offset = 0.0

    def __init__(self, model: SpaceTimeModel, cells: Cells) -> None:
        self.model, self.cells = model, cells
        self.sites, self.columns = np.nonzero(cells.observed)
        self.times = cells.times[self.columns]
        # A few casts observe few of the depths that all casts have between them.
        own_times, slots = np.unique(self.times, return_inverse=True)
        lags, lag_numbers = np.unique(np.abs(own_times[:, None] - own_times), return_inverse=True)
        if len(lags) * cells.distances.size < len(self.sites) ** 2:
            table = model.covariance(cells.distances[:, :, None], lags)
            numbers = lag_numbers.reshape(len(own_times), -1)[slots][:, slots]
            covariance = table[self.sites[:, None], self.sites, numbers]
        else:
            covariance = model.covariance(cells.distances[self.sites][:, self.sites], self.times[:, None] - self.times)
        if cells.fading:
            first, second = np.nonzero(self.sites[:, None] == self.sites)
            noise = cells.fading.along_time(model, self.times[first] - self.times[second])
            covariance[first, second] += cells.fading.nuggets[self.sites[first]] * noise
        self.matrix = DenseMatrix(covariance)
        self.log_determinant = self.matrix.log_determinant

    def condition(self) -> float:
        return self.matrix.condition()

    def solve(self, fields: Floats) -> Solution:
        duals = np.zeros(fields.shape)
        duals[:, self.sites, self.columns] = self.matrix.solve(fields[:, self.sites, self.columns])
        return Solution(duals, fields)

    def predictor(self, solution: Solution, positions: Floats) -> FromDistances:
        return covariance_sums(self.model, self.cells.times, solution.duals, positions)

    def variance(self, positions: Floats) -> FromDistances:
        return partial(self._variance, positions)

    def without(self, sites: Ints, solution: Solution) -> Iterator[tuple[Floats, Floats]]:
        return (self._without(site, solution) for site in sites.tolist())

    def _without(self, site: int, solution: Solution) -> tuple[Floats, Floats]:
        own, observed = np.flatnonzero(self.sites == site), self.cells.observed[site]
        covariance = invert_positive(self.matrix.inverse_among(own))[0]
        errors = solution.duals[:, site, observed] @ covariance
        prediction, variance = solution.fields[:, site].copy(), np.empty(len(observed))
        prediction[:, observed] -= errors
        variance[observed] = covariance.diagonal()

        # A gap is kriged from all cells, and then loses what this site's errors contributed to it.
        unseen, values = np.flatnonzero(~observed), solution.fields[:, self.sites, self.columns]
        distances, positions = self.cells.distances[[site]], self.cells.times[unseen]
        for part, covariances in covariances_to_cells(self.model, distances, positions, self.sites, self.times):
            weights = self.matrix.solve(covariances)
            prediction[:, unseen[part]] = values @ weights.T - errors @ weights[:, own].T
            lost = np.sum(weights[:, own] @ covariance * weights[:, own], axis=1)
            variance[unseen[part]] = self.model._sill() - np.sum(weights * covariances, axis=1) + lost
        return prediction, variance

    def _variance(self, positions: Floats, distances: Floats) -> Floats:
        explained = np.empty(len(distances) * len(positions))
        for part, covariances in covariances_to_cells(self.model, distances, positions, self.sites, self.times):
            explained[part] = self.matrix.explained(self.matrix.solve(covariances), covariances)
        return self.model._sill() - explained.reshape(len(distances), -1)
