"""Any method on casts with dates: the date is one more coordinate, so that near means near in space and in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from xfkrig.data.observations import Observations
from xfkrig.data.places import YEAR, Places
from xfkrig.estimation.seasonal import distance_per_day
from xfkrig.methods.interface import Parameters, Settings
from xfkrig.methods.wrapping import AroundMethod, AroundParameters, AroundPredictor
from xfkrig.solvers.interface import Evaluator
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Floats
from xfkrig.support.storable import storable

_MONTHS, _MOST_DATES = 12, 60


class OnDates(AroundMethod):
    def estimate(self, observations: Observations) -> "DatedParameters":
        # Variables that are kriged together must agree on it.
        each = [distance_per_day(one.sites, one.values) for one in observations.variables or [observations]]
        per_day = float(np.exp(np.mean(np.log(each))))
        return DatedParameters(self.inner.estimate(_in_time(observations, per_day)), per_day)


@storable
@dataclass(frozen=True, eq=False)
class DatedParameters(AroundParameters):
    """The parameters of a method on dated casts. per_day : the distance that a day counts as."""

    per_day: float

    def condition(self, observations: Observations) -> "DatedPredictor":
        assert observations.sites.dates is not None
        inner = self.inner.condition(_in_time(observations, self.per_day))
        return DatedPredictor(replace(self, inner=inner.parameters), inner, _through(observations.sites.dates))


@dataclass(frozen=True, eq=False)
class DatedPredictor(AroundPredictor):
    """The inner predictor, with the date as one more coordinate.

    A target without a date gets the mean over the `dates`, and their spread in its variance.
    """

    dates: Floats

    @property
    def settings(self) -> Settings:
        return {**self.inner.settings, "day_equals": float(f"{self.parameters.per_day:.4g}")}

    def mean(self, positions: Floats) -> Evaluator:
        return partial(_mean, self._on_dates, self.inner.mean(positions))

    def variance(self, positions: Floats) -> Evaluator:
        return partial(_variance, self._on_dates, self.inner.mean(positions), self.inner.variance(positions))

    def weights(self, positions: Floats) -> Evaluator:
        return partial(_mean, self._on_dates, self.inner.weights(positions))

    def errors(self, targets: Places, positions: Floats) -> Draws:
        each = self._on_dates(targets)
        draws = self.inner.errors(middle := each[len(each) // 2], positions)
        if targets.dates is not None:
            return draws
        wanted, own = self.variance(positions)(targets), self.inner.variance(positions)(middle)
        return draws.scaled(np.divide(wanted, own, out=0 * own, where=own > 0))

    def carried_to(self, observations: Observations, same_axis: bool) -> Parameters:
        return super().carried_to(_in_time(observations, self.parameters.per_day), same_axis)

    @property
    def _on_dates(self) -> Callable[[Places], list[Places]]:
        return partial(_on_dates, self.dates, self.parameters.per_day)


def _through(dates: Floats) -> Floats:
    """Twelve even dates through a record, or in a longer one every month, or every few so that each has its turn."""
    start, span = float(dates.min()), float(np.ptp(dates))
    months = span / YEAR * _MONTHS
    stride = next(one for one in count(1) if math.gcd(one, _MONTHS) == 1 and months / one <= _MOST_DATES)
    size = max(round(months / stride), _MONTHS)
    step = min(stride * YEAR / _MONTHS, span / _MONTHS)
    return np.unique(start + span / 2 + step * (np.arange(size) - (size - 1) / 2))


def _in_time(observations: Observations, per_day: float) -> Observations:
    variables = tuple(_in_time(one, per_day) for one in observations.variables)
    return replace(observations, sites=_moved(observations.sites, per_day), variables=variables)


def _moved(places: Places, per_day: float) -> Places:
    assert places.dates is not None
    return replace(places, points=np.column_stack([places.space, per_day * places.dates]))


def _on_dates(dates: Floats, per_day: float, targets: Places) -> list[Places]:
    each = [replace(targets, dates=np.full(len(targets), one)) for one in dates] if targets.dates is None else [targets]
    return [_moved(one, per_day) for one in each]


def _mean(on_dates: Callable[[Places], list[Places]], evaluator: Evaluator, targets: Places) -> Floats:
    each = on_dates(targets)
    return np.asarray(sum(map(evaluator, each)) / len(each))


def _variance(
    on_dates: Callable[[Places], list[Places]], mean: Evaluator, variance: Evaluator, targets: Places
) -> Floats:
    within = _mean(on_dates, variance, targets)
    return within if targets.dates is not None else within + np.var(list(map(mean, on_dates(targets))), axis=0)
