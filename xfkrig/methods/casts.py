"""Any functional method on curves that each have their own positions: they are smoothed onto the axis first.

The smoothing is a part of the method, so that a fold's values have no say in it.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.resampling import Casts
from xfkrig.data.folds import by_site, fold_numbers
from xfkrig.data.means import merged
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.methods.interface import Parameters, Predictor, Wrapper
from xfkrig.methods.wrapping import AroundMethod, AroundParameters, AroundPredictor
from xfkrig.solvers.dense.least_squares import remainder
from xfkrig.solvers.interface import Evaluator, Moments, Sum
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import warn
from xfkrig.support.storable import storable

_MOST_LOST_SHARE = 0.1
# Estimating and conditioning smooth the same casts in the same way.
_LATEST: "WeakKeyDictionary[Casts, tuple[Axis, float, Floats, Floats, float]]" = WeakKeyDictionary()


class OnSmoothedCasts(AroundMethod):
    def estimate(self, observations: Observations) -> "CastParameters":
        penalty = best_penalty(observations)
        return CastParameters(self.inner.estimate(smoothed(observations, penalty)[0]), penalty)


@storable
@dataclass(frozen=True, eq=False)
class CastParameters(AroundParameters):
    penalty: float

    def condition(self, observations: Observations) -> "CastPredictor":
        curves, squares = smoothed(observations, self.penalty)
        inner = self.inner.condition(curves)
        return CastPredictor(replace(self, inner=inner.parameters), inner, observations, squares)


@dataclass(frozen=True, eq=False)
class CastPredictor(AroundPredictor, Wrapper):
    """The inner predictor, with the variance that smoothing took from the casts. squares : of their residuals."""

    observations: Observations
    squares: Floats

    def variance(self, positions: Floats) -> Evaluator:
        return Sum([(1, self.inner.variance(positions))], self._noise(positions))

    def errors(self, targets: Places, positions: Floats) -> Draws:
        noise = Draws.white(len(targets), len(positions)).scaled(self._noise(positions))
        return self.inner.errors(targets, positions) + noise

    def leave_out(self, folds: list[Ints]) -> Moments:
        (mean, variance), sites = self.inner.leave_out(folds), _casts(self.observations).sites
        by_fold = np.zeros((len(folds) + 1, *self.squares.shape[1:]))
        np.add.at(by_fold, fold_numbers(folds, len(self.observations.sites) + 1)[sites], self.squares)
        sums, counts = remainder(by_fold.sum(axis=0), by_fold[:-1]).swapaxes(0, 1)
        return Moments(mean, variance + by_site(sums / np.maximum(counts, 1), folds))

    def carried_to(self, observations: Observations, same_axis: bool) -> Parameters:
        return carried(self.inner, observations, same_axis, self.parameters.penalty)

    def _noise(self, positions: Floats) -> Floats:
        sums, counts = self.squares.sum(axis=0)
        return self.observations.axis.interpolate(sums / np.maximum(counts, 1), positions)


def carried(predictor: Predictor, new: Observations, same_axis: bool, penalty: float | None = None) -> Parameters:
    """A fit's parameters for other data, whether or not the fitted data and the new ones are casts."""
    if new.casts is None or isinstance(predictor, Wrapper):
        return predictor.carried_to(new, same_axis)
    return CastParameters(predictor.carried_to(new, same_axis), penalty or best_penalty(new))


def best_penalty(observations: Observations) -> float:
    return _casts(observations).best_penalty(observations.axis)


def smoothed(observations: Observations, penalty: float) -> tuple[Observations, Floats]:
    """The casts as curves on the axis, and the squares of their residuals."""
    casts = _casts(observations)
    if (latest := _LATEST.get(casts)) is None or latest[:2] != (observations.axis, penalty):
        curves, squares = casts.smoothed(observations.axis, penalty)
        latest = _LATEST[casts] = observations.axis, penalty, curves, squares, casts.lost_share(squares)
    curves, squares, lost = latest[2:]
    if lost > _MOST_LOST_SHARE:
        warn(
            f"The sites have positions of their own, and bringing them onto one axis loses about {round(lost, 1):.0%} "
            "of the variance along the curves. Average or round them onto common positions first, or use st_krige."
        )
    return replace(observations, values=merged(curves, casts.sites), casts=None), squares


def _casts(observations: Observations) -> Casts:
    assert observations.casts is not None
    return observations.casts
