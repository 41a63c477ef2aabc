"""The coupled solver: cokriging of complete data, from all sites or from each target's nearest ones."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from xfkrig.data.nearest import SiteIndex
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.coupled.outputs import CurveOutput, ScoreOutput
from xfkrig.solvers.coupled.system import Cokriging, Weights
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import blocks

# Some targets, the sites that serve them, and the weights of those.
_Solved: TypeAlias = tuple[Ints | slice, Ints | slice, Weights]


@dataclass(frozen=True, eq=False)
class NearestCokriging:
    """Ordinary cokriging, with a small system for each set of `count` neighbours."""

    structures: tuple[SpatialModel, ...]
    couplings: Floats
    index: SiteIndex
    count: int

    def solved(self, targets: Places, combinations: Floats, excluded: Ints | None = None) -> Iterator[_Solved]:
        nearest = np.sort(self.index.nearest(targets, self.count, excluded))
        sets, numbers = np.unique(nearest, axis=0, return_inverse=True)
        order = np.argsort(numbers.ravel(), kind="stable")
        for near, members in zip(sets, np.split(order, np.cumsum(np.bincount(numbers.ravel()))), strict=False):
            sites = self.index.sites.take(near)
            system = Cokriging(self.structures, self.couplings, sites, np.empty((len(near), 0)), generalised=True)
            yield members, near, system.weights(targets.take(members), np.empty((len(members), 0)), combinations)


@dataclass(frozen=True, eq=False)
class CoupledSolver:
    """Cokriging of one table of complete data.

    `design` is the trend of an exact `system`; a local one has none. `values` are those that `output` takes.
    """

    system: Cokriging | NearestCokriging
    design: TrendDesign
    output: ScoreOutput | CurveOutput
    values: Floats

    def mean(self) -> Evaluator:
        system = self.system
        if isinstance(system, NearestCokriging):
            return self._mean
        duals, slopes = self.output.dual_form(system, self.values)
        return partial(_dual_mean, system.structures, system.sites, self.design, self.output, duals, slopes)

    def variance(self) -> Evaluator:
        return self._variance

    def weights(self) -> Evaluator:
        if not isinstance(self.output, CurveOutput):
            raise KrigingError("weights does not apply to cokriged scores, in which positions inform each other.")
        return partial(self._weights, self.output)

    def leave_out(self, folds: list[Ints]) -> Moments:
        solved = ((list(self._left_out(fold)), len(fold)) for fold in folds)
        both = [(self._means(*one, self.values), self._variances(*one)) for one in solved]
        return Moments(*np.concatenate(both, axis=1))

    def coefficients(self, combinations: Floats) -> Moments:
        if isinstance(self.system, NearestCokriging):
            raise KrigingError("coefficients does not apply to local cokriging, which has no trend of its own.")
        weights = self.system.trend_weights(combinations, self.output.combinations)
        return Moments(self.output.mean(weights, self.values), self.output.variance(weights))

    def left_out_mean(self, folds: list[Ints]) -> Floats:
        return np.concatenate([self._means(self._left_out(fold), len(fold), self.values) for fold in folds])

    def serving(self, fold: Ints) -> Ints:
        """The rows of `values` that are read when this fold is left out."""
        if isinstance(self.system, Cokriging):
            return np.arange(len(self.values))
        return np.unique(self.system.index.nearest(self.system.index.sites.take(fold), self.system.count, fold))

    def mean_of_any(self, targets: Places) -> Callable[[Floats], Floats]:
        """A function that predicts any other values at these targets."""
        if isinstance(self.system, Cokriging):
            return lambda values: replace(self, values=values).mean()(targets)
        return partial(self._means, list(self._solved(targets)), len(targets))

    def _mean(self, targets: Places) -> Floats:
        return self._means(self._solved(targets), len(targets), self.values)

    def _variance(self, targets: Places) -> Floats:
        return self._variances(self._solved(targets), len(targets))

    def _weights(self, output: CurveOutput, targets: Places) -> Floats:
        result = np.zeros((len(targets), len(self.values), self._n_positions))
        for members, near, weights in self._solved(targets):
            cells = np.ix_(np.arange(len(targets))[members], np.arange(len(self.values))[near])
            result[cells] = output.weight_curves(weights)
        return result.mT

    def _means(self, solved: Iterable[_Solved], count: int, values: Floats) -> Floats:
        result = np.empty((count, self._n_positions))
        for members, near, weights in solved:
            result[members] = self.output.mean(weights, values[near])
        return result

    def _variances(self, solved: Iterable[_Solved], count: int) -> Floats:
        result = np.empty((count, self._n_positions))
        for members, _, weights in solved:
            result[members] = self.output.variance(weights)
        return np.maximum(result, 0)

    def _solved(self, targets: Places) -> Iterator[_Solved]:
        combinations, terms = self.output.combinations, self.design.columns(targets)
        if isinstance(self.system, NearestCokriging):
            yield from self.system.solved(targets, combinations)
        else:
            for part in blocks(len(targets), combinations.size * sum(self.values.shape)):
                yield part, slice(None), self.system.weights(targets.take(part), terms[part], combinations)

    def _left_out(self, fold: Ints) -> Iterable[_Solved]:
        if isinstance(self.system, NearestCokriging):
            return self.system.solved(self.system.index.sites.take(fold), self.output.combinations, fold)
        return [(slice(None), slice(None), self.system.fold_weights(fold, self.output.combinations))]

    @cached_property
    def _n_positions(self) -> int:
        return int(self.output.curves(self.values[:1]).shape[1])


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
