"""The coupled solver: cokriging of complete data from all sites."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.solvers.coupled.outputs import CurveOutput, ScoreOutput, weight_curves_of
from xfkrig.solvers.coupled.system import Cokriging, Weights
from xfkrig.solvers.interface import Evaluator, Linear, Moments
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
        to_sites = (partial(structure._between, second=system.sites) for structure in system.structures)
        linear = Linear([*zip(to_sites, duals, strict=True), (self.design.columns, slopes[1:])], slopes[0])
        if isinstance(self.output, CurveOutput):
            return linear
        loadings = self.output.loadings.reshape(-1, self.output.loadings.shape[2])
        return Linear([(linear, loadings)], np.zeros(loadings.shape[1]))

    def variance(self) -> Evaluator:
        output = self.output
        if isinstance(output, CurveOutput) and len(output.variances) == 1 and (output.functions == 1).all():
            # With one weight for each site, the variance has the same curve at every target.
            alone = replace(self, output=replace(output, functions=output.functions[:, :1], variances=np.ones((1, 1))))
            return Linear(
                [(replace(alone, values=self.values[:, :1])._variance, output.variances)], 0 * output.variances[0]
            )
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
