"""From predictors to distributions: at targets, at left-out sites, and as random draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from xfkrig.data.folds import by_site
from xfkrig.data.places import Places
from xfkrig.estimation.calibration import Calibration, Planes
from xfkrig.estimation.spread import Spread
from xfkrig.methods.interface import Predictor
from xfkrig.solvers.interface import Evaluator, Sum
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import blocks

# A distribution passes over its arrays many times, so it gets pieces that stay in the processor's cache.
_CACHED = 40_000
_SITES_FOR_DRY = 4


class LeftOut(NamedTuple):
    """The planes (n_planes, n_sites, n_positions) of some left-out sites, and any calibration that their fit has."""

    planes: Floats
    calibration: Calibration | None


@dataclass(frozen=True, eq=False)
class Predictive:
    """A predictor for each component, and the spread of their data.

    calibration : that of a transform. Without one, the fit is calibrated only when it is needed.
    levelled : whether the spread also gives the variance its level along the axis
    floored : whether 0 is the least value. Where every site has it, so has every target, whatever a method smooths.
    """

    predictors: Sequence[Predictor]
    spread: Spread
    calibration: Calibration | None = None
    levelled: bool = False
    floored: bool = False

    def planes(self, positions: Floats, local: bool = True) -> list[Evaluator]:
        moments, axis = [], self.spread.axis
        for one in self.predictors:
            variance = one.variance(positions)
            moments += [
                one.mean(positions),
                Sum([(self.spread.along(positions), variance)]) if self.levelled else variance,
            ]
        if self.floored:
            (before, after, _), dry = axis.bracket(positions), self._dry([np.empty(0, np.intp)])[0]
            moments = [partial(_dried, one, dry[before] & dry[after] & axis.contains(positions)) for one in moments]
        return [self.spread.at(positions) if local else partial(_ones, len(positions)), *moments]

    def at(self, targets: Places) -> LeftOut:
        """The planes at sites that the predictors never saw."""
        return LeftOut(np.stack([one(targets) for one in self.planes(self.spread.axis.positions)]), self.calibration)

    def left_out(self, folds: list[Ints]) -> LeftOut:
        planes, level = [self.spread.left_out(folds)], self.spread.along_left_out(folds) if self.levelled else 1
        for mean, variance in (one.leave_out(folds) for one in self.predictors):
            planes += [mean, variance * level]
        if self.floored:
            wet = by_site(1.0 - self._dry(folds), folds)
            planes[1:] = [one * wet for one in planes[1:]]
        return LeftOut(np.stack(planes), self.calibration)

    def realizations(self, targets: Places, positions: Floats) -> Draws:
        """Random values. With a transform, Gaussian errors pick the quantiles of each calibrated distribution."""
        errors = [one.errors(targets, positions) for one in self.predictors]
        parts = (part(positions) for one in self.predictors for part in (one.mean, one.variance))
        moments, calibration = [_in_blocks(part, targets) for part in parts], self.calibration
        if calibration is None:
            draw = errors[0].draw
            return Draws(lambda *how: moments[0] + np.where(moments[1] == 0, 0, draw(*how)), errors[0].exact)
        distribution = calibration.distribution([_in_blocks(one, targets) for one in self.planes(positions)])

        def quantiles(random: np.random.Generator, size: int) -> Floats:
            return distribution.value_at(
                calibration.scale.deviates([one.draw(random, size) for one in errors], moments)
            )

        return Draws(quantiles, errors[0].exact)

    def _dry(self, folds: list[Ints]) -> Bools:
        """The steps at which all sites outside each fold are dry, (n_folds, n_steps)."""
        values = self.spread.components[0]
        dry, wet = (
            one.sum(axis=0) - np.array([one[fold].sum(axis=0) for fold in folds]) for one in (values == 0, values > 0)
        )
        return np.asarray((wet == 0) & (dry >= _SITES_FOR_DRY))


@dataclass(frozen=True, eq=False)
class FromPlanes:
    """The evaluator that applies some work to the planes at the targets."""

    work: Callable[[Planes], Floats]
    planes: Sequence[Evaluator]

    def __call__(self, targets: Places) -> Floats:
        planes = [one(targets) for one in self.planes]
        step = max(_CACHED // max(planes[0].shape[1], 1), 1)
        first = self.work([one[:step] for one in planes])
        result = np.empty((len(targets), *first.shape[1:]))
        result[:step] = first
        for start in range(step, len(targets), step):
            result[start : start + step] = self.work([one[start : start + step] for one in planes])
        return result


def _dried(moment: Evaluator, dry: Bools, targets: Places) -> Floats:
    values = np.require(moment(targets), requirements="W")
    values[:, dry] *= 0
    return values


def _ones(n_positions: int, targets: Places) -> Floats:
    return np.broadcast_to(1.0, (len(targets), n_positions))


def _in_blocks(evaluator: Evaluator, places: Places) -> Floats:
    return np.concatenate([evaluator(places.take(part)) for part in blocks(len(places), 1000)])
