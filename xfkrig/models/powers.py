"""The scale of a Box-Cox transform, and the skewed distribution that it gives back.

On the kriged scale a value is max(h + s X, 0), with s the deviation and X the errors' shape. What kriging predicts is
the mean of that, so the location h lies below the kriged value wherever a dry value is likely.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from xfkrig.models.distributions import Distribution, Symmetric
from xfkrig.models.error_shape import FINE_NODES, ErrorShape, normal_nodes
from xfkrig.models.scales import Scale
from xfkrig.models.transforms import BoxCox
from xfkrig.support.arrays import Bools, Floats
from xfkrig.support.storable import storable

_TABLE_STEPS = 2048
_LARGEST_EXPONENT = 300.0
# Below this power the way back is so steep that the errors' tail would decide the mean.
_LEAST_WITHOUT_CEILING = 0.5
# The tail beyond this normal deviate has no weight to speak of.
_TAIL = 4.5
_COARSE_NODES = normal_nodes(5, 81)


@storable
@dataclass(frozen=True)
class Powers(Scale):
    """A power or a logarithm, less that of the floor if there is one.

    floor : the least possible value. It is 0 if a shift only made room for zeros, and else minus the shift.
    least_wet : if data lie on the floor, their least value above it. Smaller ones are rounded, as by a gauge.
    ceiling : for a steep power, the data's largest value. Above it, the transform goes on as a straight line.
    slack : how far below the floor a value may lie, and count as on it
    """

    power: float
    shift: float
    floor: float
    least_wet: float | None = None
    ceiling: float | None = None
    slack: float = 0.0

    def __str__(self) -> str:
        return str(BoxCox(self.power, self.shift))

    @classmethod
    def of(cls, power: float, shift: float, values: Floats, slack: float = 0.0) -> "Powers":
        floor = 0.0 if shift > 0 and not (values < 0).any() else 0.0 - shift
        wet = values[values > floor]
        least = float(wet.min()) if wet.size and (values <= floor).any() else None
        ceiling = float(wet.max()) if wet.size and power < _LEAST_WITHOUT_CEILING else None
        return cls(power, shift, floor, least, ceiling, slack)

    def carried_to(self, values: Floats) -> "Powers":
        if (values < self.floor - self.slack).any():
            return self.of(self.power, self.shift, np.append(values, [] if self.ceiling is None else self.ceiling))
        wet = values[values > self.floor]
        least = None if self.least_wet is None else float(wet.min(initial=self.least_wet))
        return replace(
            self, least_wet=least, ceiling=None if self.ceiling is None else float(wet.max(initial=self.ceiling))
        )

    @property
    def has_floor(self) -> bool:
        return self.power > 0 or self.floor > -self.shift

    def refused(self, values: Floats) -> Bools:
        return values < -self.shift - self.slack if self.power else values <= -self.shift

    def components(self, values: Floats) -> list[Floats]:
        return [self.forward(values)]

    def errors(self, values: Floats, centre: Floats) -> Floats:
        return self.forward(values) - centre

    def distribution(self, centre: Floats, deviation: Floats, shape: ErrorShape) -> "Skewed":
        return Skewed(self, centre, deviation, shape)

    def forward(self, values: Floats) -> Floats:
        if (top := self.ceiling) is None:
            return self._curved(values)
        return np.asarray(self._curved(np.minimum(values, top)) + np.maximum(values - top, 0) * self._slope_at(top))

    def back(self, kriged: Floats) -> Floats:
        if (top := self.ceiling) is None:
            return self._curved_back(kriged)
        bend = self._curved(np.asarray(top))
        straight = np.maximum(kriged - bend, 0) / self._slope_at(top)
        return np.asarray(self._curved_back(np.minimum(kriged, bend)) + straight)

    def recorded(self, values: Floats) -> Floats:
        """The values, with those below the least wet one rounded to it or to the floor."""
        if (least := self.least_wet) is None:
            return values
        return np.where(values <= (self.floor + least) / 2, self.floor, np.maximum(values, least))

    def _slope_at(self, value: float) -> float:
        return float((self.power or 1) * (value + self.shift) ** (self.power - 1))

    def _curved(self, values: Floats) -> Floats:
        shifted = np.maximum(values + self.shift, 0 if self.power else 1e-300)
        return np.asarray((shifted**self.power if self.power else np.log(shifted)) - self._origin)

    def _curved_back(self, kriged: Floats) -> Floats:
        if not self.has_floor:
            return np.asarray(np.exp(np.minimum(kriged, _LARGEST_EXPONENT)) - self.shift)
        above = np.maximum(kriged, 0)
        if not self.power:
            return np.asarray(self.floor + (self.floor + self.shift) * np.expm1(np.minimum(above, _LARGEST_EXPONENT)))
        if self._origin:
            return np.asarray(
                self.floor + (self.floor + self.shift) * ((1 + above / self._origin) ** (1 / self.power) - 1)
            )
        return _raised(above, 1 / self.power) + self.floor

    @property
    def _origin(self) -> float:
        base = self.floor + self.shift
        return float(base**self.power if self.power else np.log(base or 1))


@dataclass(frozen=True, eq=False)
class Skewed(Distribution):
    """The distribution of a value whose transform was kriged. Its mean and variance are from before any rounding."""

    scale: Powers
    centre: Floats
    deviation: Floats
    shape: ErrorShape

    def value_at(self, deviates: Floats | float) -> Floats:
        return self.scale.recorded(self.scale.back(self._kriged.value_at(deviates)))

    def standardise(self, values: Floats | float, strictly: bool = False) -> Floats:
        floor, least, under = self.scale.floor, self.scale.least_wet, np.less_equal if strictly else np.less
        edges = np.asarray(values) if least is None else np.where(under(values, least), (floor + least) / 2, values)
        deviates = self._kriged.standardise(self.scale.forward(edges), strictly)
        return np.asarray(np.where(under(values, floor) & ~np.isnan(deviates), -np.inf, deviates))

    def mean(self) -> Floats:
        return self._moment(variance=False)

    def variance(self) -> Floats:
        return self._moment(variance=True)

    def summed(self, variance: bool, nodes: tuple[Floats, Floats] = FINE_NODES) -> Floats:
        """The mean or the variance, by quadrature."""
        median, sums = self.scale.back(self._kriged.centre), np.zeros((2, *self.centre.shape))
        for multiple, weight in zip(self.shape.at(nodes[0]), nodes[1], strict=True):
            beyond = self.scale.back(self._kriged.centre + multiple * self.deviation) - median
            sums[0] += weight * beyond
            if variance:
                sums[1] += weight * beyond**2
        moment = sums[1] - sums[0] ** 2 if variance else median + sums[0]
        return np.asarray(np.maximum(moment, 0 if variance else self.scale.floor))

    def _moment(self, variance: bool) -> Floats:
        """The moment from a table, or by quadrature where a shift moved the floor or the tail reaches the ceiling."""
        scale = self.scale
        if scale.floor != -scale.shift:
            return self.summed(variance, _COARSE_NODES)
        if scale.ceiling is None:
            return self._looked_up(variance)
        high = self.centre + self.deviation * self.shape.at(_TAIL) > scale.forward(np.asarray(scale.ceiling))
        moments = np.empty(high.shape)
        moments[high] = self._part(high).summed(variance, _COARSE_NODES)
        moments[~high] = self._part(~high)._looked_up(variance)
        return moments

    def _part(self, some: Bools) -> "Skewed":
        return Skewed(self.scale, self.centre[some], self.deviation[some], self.shape)

    def _looked_up(self, variance: bool) -> Floats:
        """The mean above the floor, like the deviation, is a unit times a function of one share."""
        power, steps = self.scale.power, self.deviation * _size_of(self.shape)
        total = steps + (np.maximum(self.centre, 0) if power else 1)
        unit = _raised(total, 1 / power) if power else np.exp(np.minimum(self.centre + steps, _LARGEST_EXPONENT))
        steps /= total + 1e-300
        steps *= _TABLE_STEPS
        with np.errstate(invalid="ignore"):  # a NaN gives any row, and stays NaN
            rows = steps.astype(np.intp)
        values, slopes = _table(power, self.shape, variance)
        steps -= rows
        steps *= slopes.take(rows, mode="clip")
        steps += values.take(rows, mode="clip")
        steps *= unit
        return steps**2 if variance else steps + self.scale.floor if self.scale.floor else steps

    @cached_property
    def _kriged(self) -> Symmetric:
        location, unsure = self.centre, self.deviation > 0
        if self.scale.has_floor:
            ratios = self.centre / np.where(unsure, self.deviation, 1)
            location = np.where(unsure, self.deviation * self.shape.location_for(ratios), self.centre)
        return Symmetric(location, [(self.deviation, self.shape)])


@lru_cache(maxsize=16)
def _table(power: float, shape: ErrorShape, variance: bool) -> tuple[Floats, Floats]:
    """The values and the slopes of the function in `Skewed._looked_up`, from cases whose unit is 1."""
    shares = np.linspace(0, 1, _TABLE_STEPS + 1)
    spread = shares if power else shares / np.maximum(1 - shares, 1e-3)
    cases = Skewed(Powers(power, 0, 0), 1 - spread if power else -spread, spread / _size_of(shape), shape)
    values = np.sqrt(cases.summed(True)) if variance else cases.summed(False)
    return values, np.diff(values, append=values[-1])


def _size_of(shape: ErrorShape) -> float:
    return float(shape.at(1.0)) or 1.0


def _raised(values: Floats, exponent: float) -> Floats:
    """Products are several times faster than NumPy's power, which has them for squares alone."""
    if exponent in (3, 4):
        squares = values * values
        return squares * (values if exponent == 3 else squares)
    return values**exponent
