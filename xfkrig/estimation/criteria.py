"""Losses other than the likelihood: distance from an empirical variogram, and cross-validation error."""

from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.folds import single_sites
from xfkrig.data.means import mean_squared_error
from xfkrig.estimation.likelihood import TraceLikelihood, least_nugget
from xfkrig.estimation.search import Score
from xfkrig.estimation.variogram import EmpiricalVariogram
from xfkrig.solvers.dense.gaps import Patterns
from xfkrig.solvers.dense.leave_out import leave_out
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.support.arrays import Floats


class VariogramMisfit:
    """Σ w (γ̂ − γ)² over the bins that hold pairs, as a share of Σ w γ̂². The weights are 1 or pairs / h²."""

    has_gradient = True

    def __init__(self, variogram: EmpiricalVariogram, weighted: bool) -> None:
        filled = variogram.pairs > 0
        lags, observed = variogram.mean_distance[filled], variogram.semivariance[filled]
        weights = variogram.pairs[filled] / lags**2 if weighted else np.ones(len(lags))
        weights /= weights @ observed**2 or 1.0
        # The cloud of a grid holds each distance many times. Those pairs count as their mean, plus their scatter.
        self.lags, equal = np.unique(lags, return_inverse=True)
        self.weights = np.bincount(equal, weights)
        self.observed = np.bincount(equal, weights * observed) / self.weights
        self._scatter = float(weights @ (observed - self.observed[equal]) ** 2)

    def score(self, semivariances: Floats, *, rescale: bool, gradient: bool = False) -> Score:
        weighted = self.weights * semivariances
        scale = float(weighted @ self.observed / (weighted @ semivariances)) if rescale else 1.0
        misfit = scale * semivariances - self.observed
        # The logarithm keeps the optimiser's tolerances relative, however good the fit.
        share = float(self.weights @ misfit**2) + self._scatter + 1e-12
        return Score(float(np.log(share)), scale, 2 * scale * self.weights * misfit / share)


@dataclass(frozen=True, eq=False)
class LeaveOneOutError:
    """The logarithm of the error against `raw` when each site is kriged from the others' `values`.

    That error does not depend on the model's scale, which the likelihood supplies.
    """

    likelihood: TraceLikelihood
    terms: Floats
    generalised: bool
    batches: list[Patterns]
    values: Floats
    raw: Floats
    has_gradient: bool = False

    @property
    def lags(self) -> Floats:
        return self.likelihood.lags

    def score(self, semivariances: Floats, *, rescale: bool, gradient: bool = False) -> Score:
        system = OrdinarySystem.of_pairs(semivariances + least_nugget(semivariances))
        folds = single_sites(len(self.values))
        left_out = leave_out(system, self.terms, self.generalised, self.batches, self.values, folds)[0]
        error = mean_squared_error(left_out.mean, self.raw)
        loss = float(np.log(error / self.likelihood.variance + 1e-300))
        return replace(self.likelihood.score(semivariances, rescale=True), loss=loss) if rescale else Score(loss)
