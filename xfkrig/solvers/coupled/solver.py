"""The coupled solver: cokriging of complete data from all sites."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.coupled.outputs import CurveOutput, ScoreOutput, weight_curves_of
from xfkrig.solvers.coupled.system import Cokriging, Weights
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks
from xfkrig.support.progress import tracked


@dataclass(frozen=True, eq=False)
class CoupledSolver:
    """Cokriging of one table of complete data. `values` are those that `output` takes."""

    system: Cokriging
    design: TrendDesign
    output: ScoreOutput | CurveOutput
    values: Floats

    def mean(self) -> Evaluator:
        system = self.system
        duals, slopes = self.output.dual_form(system, self.values)
        return partial(_dual_mean, system.structures, system.sites, self.design, self.output, duals, slopes)

    def variance(self) -> Evaluator:
        return self._variance

    def weights(self) -> Evaluator:
        return partial(self._weights, weight_curves_of(self.output))

    def leave_out(self, folds: list[Ints]) -> Moments:
        mean, variance = np.concatenate([self._moments(self._left_out(fold)) for fold in tracked(folds, "Folds")], 1)
        return Moments(mean, np.maximum(variance, 0))

    def coefficients(self, combinations: Floats) -> Moments:
        return self._moments(self.system.trend_weights(combinations, self.output.combinations))

    def left_out_mean(self, folds: list[Ints]) -> Floats:
        return np.concatenate([self.output.mean(self._left_out(fold), self.values[None]) for fold in folds])

    def serving(self, fold: Ints) -> Ints:
        """The rows of `values` that are read when this fold is left out."""
        return np.arange(len(self.values))

    def mean_of_any(self, targets: Places) -> Callable[[Floats], Floats]:
        """A function that predicts any other values at these targets."""
        return lambda values: replace(self, values=values).mean()(targets)

    def _moments(self, weights: Weights) -> Moments:
        return Moments(self.output.mean(weights, self.values[None]), self.output.variance(weights))

    def _variance(self, targets: Places) -> Floats:
        return np.concatenate([np.maximum(self.output.variance(one), 0) for one in self._solved(targets)])

    def _weights(self, curves: Callable[[Weights], Floats], targets: Places) -> Floats:
        return np.concatenate(list(map(curves, self._solved(targets)))).mT

    def _solved(self, targets: Places) -> Iterator[Weights]:
        combinations, terms = self.output.combinations, self.design.columns(targets)
        for part in blocks(len(targets), combinations.size * sum(self.values.shape)):
            yield self.system.weights(targets.take(part), terms[part], combinations)

    def _left_out(self, fold: Ints) -> Weights:
        return self.system.fold_weights(fold, self.output.combinations)


def _dual_mean(
    structures: tuple[SpatialModel, ...],
    sites: Places,
    design: TrendDesign,
    output: ScoreOutput | CurveOutput,
    duals: Floats,
    slopes: Floats,
    targets: Places,
) -> Floats:
    result = slopes[0] + design.columns(targets) @ slopes[1:]
    for structure, own in zip(structures, duals, strict=True):
        result += structure._between(targets, sites) @ own
    return output.curves(result)
