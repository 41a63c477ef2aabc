"""The scales on which values are kriged: their own, and that of directions. Powers have a file of their own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xfkrig.data.places import degrees_east_of
from xfkrig.models.distributions import Distribution, Symmetric
from xfkrig.models.error_shape import ErrorShape
from xfkrig.support.arrays import Bools, Floats
from xfkrig.support.storable import storable


class Scale(ABC):
    """How values become the components that are kriged, and how kriged components give a distribution."""

    @property
    def has_floor(self) -> bool:
        """Whether the kriged scale ends at 0, and values can lie there."""
        return False

    def components(self, values: Floats) -> list[Floats]:
        return [values]

    def refused(self, values: Floats) -> Bools:
        """The values that it cannot take."""
        return np.zeros(values.shape, dtype=bool)

    def joined(self, moments: Sequence[Floats]) -> tuple[Floats, Floats]:
        """One centre and one variance, from each component's mean and variance in turn."""
        return moments[0], moments[1]

    def errors(self, values: Floats, centre: Floats) -> Floats:
        """What the deviation multiplies a shape to give."""
        return values - centre

    def deviates(self, errors: Sequence[Floats], moments: Sequence[Floats]) -> Floats:
        """Normal deviates from each component's Gaussian errors."""
        return errors[0] / np.sqrt(np.where(moments[1] > 0, moments[1], np.inf))

    def carried_to(self, values: Floats) -> "Scale":
        """The scale for other data."""
        return self

    @abstractmethod
    def distribution(self, centre: Floats, deviation: Floats, shape: ErrorShape) -> Distribution: ...


class OwnScale(Scale):
    def distribution(self, centre: Floats, deviation: Floats, shape: ErrorShape) -> Distribution:
        return Symmetric(centre, [(deviation, shape)])


@storable
@dataclass(frozen=True)
class Directions(Scale):
    """Degrees, kriged as unit vectors. The components lie along and across the `origin`, which turns with the data."""

    origin: float = 0.0

    def __str__(self) -> str:
        return "direction"

    @classmethod
    def of(cls, values: Floats) -> "Directions":
        return cls(float(np.angle(np.nansum(np.exp(1j * np.radians(values))), deg=True)))

    def components(self, values: Floats) -> list[Floats]:
        angles = np.radians(values - self.origin)
        return [np.cos(angles), np.sin(angles)]

    def refused(self, values: Floats) -> Bools:
        return np.abs(values) > 360

    def joined(self, moments: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The shorter the kriged vector, the less sure is its angle."""
        along, across = moments[::2]
        variance = (moments[1] + moments[3]) / np.maximum(along**2 + across**2, 1e-12)
        return _compass(self.origin + np.degrees(np.arctan2(across, along))), variance

    def errors(self, values: Floats, centre: Floats) -> Floats:
        return _unrolled(values - centre)

    def deviates(self, errors: Sequence[Floats], moments: Sequence[Floats]) -> Floats:
        along, across = moments[::2]
        variance = along**2 * moments[3] + across**2 * moments[1]
        return super().deviates([along * errors[1] - across * errors[0]], [along, variance])

    def distribution(self, centre: Floats, deviation: Floats, shape: ErrorShape) -> Distribution:
        return Circular(centre, Symmetric(0 * centre, [(deviation, shape)]))


@dataclass(frozen=True, eq=False)
class Circular(Distribution):
    """A direction, turned by 2 arctan(x / 2) for an error x on a line. So no turn reaches the opposite direction."""

    centre: Floats
    line: Symmetric

    def value_at(self, deviates: Floats | float) -> Floats:
        return _compass(self.centre + np.degrees(2 * np.arctan(self.line.value_at(deviates) / 2)))

    def standardise(self, values: Floats | float, strictly: bool = False) -> Floats:
        """Counted clockwise from the opposite direction."""
        turns = values - self.centre
        return self.line.standardise(np.where(np.abs(degrees_east_of(0, turns)) < 1e-9, 0, _unrolled(turns)), strictly)

    def mean(self) -> Floats:
        return self.centre

    def less(self, first: Floats, second: Floats) -> Floats:
        return degrees_east_of(0, first - second)

    def chance(self, above: float | None, below: float | None) -> Floats:
        """NaN, since no direction is above another."""
        return np.full(self.centre.shape, np.nan)


def _compass(degrees: Floats) -> Floats:
    # Just below 0, the remainder rounds to 360 here or in float32.
    wrapped = degrees % 360
    return np.where(wrapped > 360 - 2e-5, 0, wrapped)


def _unrolled(degrees: Floats) -> Floats:
    return 2 * np.tan(np.radians(np.clip(degrees_east_of(0, degrees), -179.5, 179.5)) / 2)
