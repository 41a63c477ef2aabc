"""The free parameters of a space-time model, in groups of numbers that carry no units.

The spatial groups set the variogram at time lag 0, and the other groups leave it as it is. So a fit can go in stages.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeAlias

import numpy as np
import scipy

from xfkrig.estimation.search import minimise, minimise_squares
from xfkrig.estimation.unknowns import SpatialUnknowns, Unknown, has_free_scale
from xfkrig.models.spacetime import ProductSum, Separable, SpaceTimeModel, SumMetric
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import Floats

Setting: TypeAlias = dict[str, Floats]
SPATIAL_PARTS = ("space", "joint")
# The losses are costly, and a gain below this share changes no prediction.
_TOLERANCE = 1e-8
_SQUARES_TOLERANCE = 1e-5
# The unknown of an added part for time is linear below this share of the variance, so that it can all but vanish.
_AMPLITUDE_KNEE = 0.02


@dataclass(frozen=True, eq=False)
class Scales:
    """Typical distances and time lags, and the variance between sites and in all."""

    distances: Floats
    time_lags: Floats
    spatial_variance: float
    variance: float


class SpaceTimeUnknowns:
    """The numbers that a search varies for one model.

    `gain`, if given, is the factor that the other parameters must put on the part for space.
    """

    def __init__(self, template: SpaceTimeModel, scales: Scales, gain: float | None = None) -> None:
        self._unit_time, self._gain = False, gain
        if isinstance(template, Separable) and (gain or _has_free_sill(template._get("space"))):
            time = template._get("time")
            self._unit_time = has_free_scale(time)
            if _has_free_sill(time) and not self._unit_time and time.nugget < 1:
                template = template._with(time=time._with(psill=1 - time.nugget))
        self.template, self.scales = template, scales
        self._typical_distance = float(np.median(scales.distances))
        parts, self._parts = template._parts(), {}
        has_amplitude = isinstance(template, ProductSum | SumMetric) and has_free_scale(parts["time"])
        if "time" in parts:
            variance = scales.variance
            if isinstance(template, Separable):
                variance = 1.0 if _has_free_sill(parts["space"]) else variance / (parts["space"]._least_sill() or 1)
            rescale = self._unit_time or has_amplitude
            self._parts["time"] = SpatialUnknowns(parts["time"], scales.time_lags, variance, rescale=rescale)
        self.spatial = [name for name in SPATIAL_PARTS if name in parts and parts[name]._free()]
        for name in self.spatial:
            variance = scales.spatial_variance / (1 if has_free_scale(parts[name]) else self.known_gain() or 1)
            self._parts[name] = SpatialUnknowns(parts[name], scales.distances, variance, rescale=False)
        self._freely_scaled = [name for name in self.spatial if has_free_scale(parts[name])]
        if isinstance(template, SumMetric) and "joint" in self.spatial and "psill" in self._parts["joint"].by_name:
            # The other two parts alone are singular, and the leave-one-out error does not mind that.
            joint = self._parts["joint"].by_name
            joint["psill"] = replace(joint["psill"], lower=-9)
        self.groups = {name: list(unknowns.by_name.values()) for name, unknowns in self._parts.items()}
        free = template._free()
        if has_amplitude:
            self.groups["amplitude"] = [Unknown(1e-4, 16, (2.5, 0.1, 4.5))]
        if "k" in free and not gain:
            self.groups["k"] = [Unknown(-9, 14, (0.0, -2.0, 2.0, 5.0))]
        if "kappa" in free:
            self.groups["kappa"] = [Unknown(-14, 14, (-1.0, -5.0, -3.0, 1.0, 3.0, 6.0))]
        if isinstance(template, SumMetric) and all(has_free_scale(parts[name]) for name in SPATIAL_PARTS):
            self.groups["share"] = [Unknown(-9, 9, (-1.0, -3.0, 1.0))]

    def start(self) -> Setting:
        return {name: np.array([unknown.starts[0] for unknown in unknowns]) for name, unknowns in self.groups.items()}

    def known_gain(self) -> float | None:
        """The variogram at time lag 0 is a spatial part times this factor, unless that has yet to be estimated."""
        template, time = self.template, self.template._get("time")
        if not isinstance(template, Separable | ProductSum) or self._unit_time or self._gain:
            return self._gain or 1.0
        if {"time.psill", "time.nugget", "k"} & set(template._free()):
            return None
        return _gain(template, time._least_sill(), template._get("k"))

    def position(self, name: str, part: SpatialModel) -> Floats:
        return self._parts[name].position(part)

    def model(self, setting: Setting) -> SpaceTimeModel:
        template = self.template
        parts = {**template._parts(), **{name: unknowns.model(setting[name]) for name, unknowns in self._parts.items()}}
        if self._unit_time:
            parts["time"] = parts["time"]._scaled((self._gain or 1) / parts["time"]._sill())
        if "amplitude" in setting:
            parts["time"] = parts["time"]._scaled(_AMPLITUDE_KNEE * np.expm1(setting["amplitude"][0]))
        numbers, time_sill = {}, (parts["time"]._sill() if "time" in parts else 0) or self.scales.variance
        if self._unit_time:  # without its rounding, the part for space stays the same, and its factor is kept
            time_sill = self._gain or 1.0
        if "k" in setting:
            numbers["k"] = math.exp(setting["k"][0]) / time_sill
        elif self._gain and isinstance(template, ProductSum):
            numbers["k"] = (self._gain - 1) / time_sill
        if "kappa" in setting:
            numbers["kappa"] = math.exp(setting["kappa"][0]) * self._typical_distance / float(self.scales.time_lags[0])
        for name in self._freely_scaled:
            share = scipy.special.expit(setting["share"][0] * (-1) ** (name == "joint")) if "share" in setting else 1
            parts[name] = parts[name]._scaled(share / _gain(template, time_sill, numbers.get("k", template._get("k"))))
        return template._with(**parts, **numbers)

    def search(
        self, loss: Callable[[SpaceTimeModel], float], start: Setting, varied: Iterable[str], swept: Iterable[str]
    ) -> tuple[Setting, float, bool]:
        """Try the starting values of each `swept` group in turn, then descend in the `varied` ones."""
        unknowns, moved = self._around(self._sweep(loss, start, swept), varied)
        optimum = minimise(unknowns, lambda position: loss(self.model(moved(position))), tolerance=_TOLERANCE)
        return moved(optimum.position), optimum.loss, optimum.converged

    def search_squares(
        self,
        deviations: Callable[[SpaceTimeModel], Floats],
        start: Setting,
        varied: Iterable[str],
        swept: Iterable[str],
    ) -> tuple[Setting, bool]:
        """The same for a sum of squares."""
        best = self._sweep(lambda model: float(np.log(np.sum(deviations(model) ** 2) + 1e-12)), start, swept)
        unknowns, moved = self._around(best, varied)
        optimum = minimise_squares(
            unknowns, lambda position: deviations(self.model(moved(position))), _SQUARES_TOLERANCE
        )
        return moved(optimum.position), optimum.converged

    def _sweep(self, loss: Callable[[SpaceTimeModel], float], start: Setting, groups: Iterable[str]) -> Setting:
        best, least = start, loss(self.model(start))
        swept = [name for name in groups if self.groups[name]]
        for name in [*swept, *swept[:-1]]:
            for values in product(*(unknown.starts for unknown in self.groups[name])):
                trial = {**best, name: np.array(values)}
                if (value := loss(self.model(trial))) < least - 1e-9:
                    best, least = trial, value
        return best

    def _around(self, setting: Setting, varied: Iterable[str]) -> tuple[list[Unknown], Callable[[Floats], Setting]]:
        """The unknowns of these groups, starting from the setting, and the way back from their position."""
        unknowns: list[Unknown] = []
        places = {}
        for name in varied:
            places[name] = slice(len(unknowns), len(unknowns) + len(self.groups[name]))
            for unknown, value in zip(self.groups[name], setting[name], strict=True):
                unknowns.append(
                    Unknown(unknown.lower, unknown.upper, (float(np.clip(value, unknown.lower, unknown.upper)),))
                )
        return unknowns, lambda position: {**setting, **{name: position[place] for name, place in places.items()}}


def _has_free_sill(part: SpatialModel) -> bool:
    parameters = part._parameters()
    return parameters.get("psill", parameters["nugget"]) is None


def _gain(template: SpaceTimeModel, time_sill: float, k: float) -> float:
    if isinstance(template, Separable):
        return time_sill
    return k * time_sill + 1 if isinstance(template, ProductSum) else 1.0
