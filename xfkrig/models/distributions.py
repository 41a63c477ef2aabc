"""Predictive distributions on the data's scale, one for each element of an array.

Each is a rising function of a normal deviate. So its quantiles, its probabilities and its draws agree.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xfkrig.models.error_shape import ErrorShape, normal_nodes
from xfkrig.support.arrays import Floats

_NODES = normal_nodes(4.4, 45)
# A difference this small beside the centre is rounding.
_ROUNDING = 1e-10


class Distribution(ABC):
    @abstractmethod
    def value_at(self, deviates: Floats | float) -> Floats:
        """The quantiles at these normal deviates."""

    @abstractmethod
    def standardise(self, values: Floats | float, strictly: bool = False) -> Floats:
        """The normal deviate of the chance of a value up to these, or `strictly` below them."""

    @abstractmethod
    def mean(self) -> Floats: ...

    def variance(self) -> Floats:
        mean = self.mean()
        squares = (weight * self.less(self.value_at(node), mean) ** 2 for node, weight in zip(*_NODES, strict=True))
        return np.asarray(sum(squares))

    def less(self, first: Floats, second: Floats) -> Floats:
        """The difference of two values on this scale."""
        return first - second

    def crps(self, values: Floats) -> Floats:
        """The continuous ranked probability score, as twice the mean loss of the quantiles."""
        centre, total = self.value_at(0), np.zeros(values.shape)
        errors = self.less(values, centre)
        for node, weight in zip(*_NODES, strict=True):
            miss = errors - self.less(self.value_at(node), centre)
            total += 2 * weight * miss * (scipy.special.ndtr(node) - (miss < 0))
        return total

    def chance(self, above: float | None, below: float | None) -> Floats:
        """The probability of a value that lies strictly between the limits that are given."""
        if above is None:
            assert below is not None
            return np.asarray(scipy.special.ndtr(self.standardise(below, strictly=True)))
        beyond = 0 if below is None else scipy.special.ndtr(-self.standardise(below, strictly=True))
        return np.asarray(np.maximum(scipy.special.ndtr(-self.standardise(above)) - beyond, 0))

    def band_level(self, values: Floats) -> Floats:
        """The least level whose central band holds each value."""
        deviates = np.maximum(np.maximum(self.standardise(values, strictly=True), -self.standardise(values)), 0)
        return np.asarray(scipy.special.erf(deviates / np.sqrt(2)))


@dataclass(frozen=True, eq=False)
class Symmetric(Distribution):
    """A centre, give or take the largest of some terms. Each is a size that multiplies a shape."""

    centre: Floats
    terms: Sequence[tuple[Floats, ErrorShape]]

    def value_at(self, deviates: Floats | float) -> Floats:
        reach = np.maximum.reduce([size * shape.at(np.abs(deviates)) for size, shape in self.terms])
        return np.asarray(self.centre + np.sign(deviates) * reach)

    def standardise(self, values: Floats | float, strictly: bool = False) -> Floats:
        errors = values - self.centre
        errors = np.where(np.abs(errors) <= _ROUNDING * np.abs(self.centre), 0, errors)
        each = [shape.deviate_of(_ratio(np.abs(errors), size)) for size, shape in self.terms]
        return np.asarray(np.where(errors > 0 if strictly else errors >= 0, 1, -1) * np.minimum.reduce(each))

    def mean(self) -> Floats:
        return self.centre

    def crps(self, values: Floats) -> Floats:
        """The score in closed form. It assumes that at most one term has a size above 0 at each element."""
        errors = np.abs(values - self.centre)
        scores = errors + 0 * self.terms[0][0]
        for size, shape in self.terms:
            some = size > 0
            scores[some] = size[some] * shape.crps(errors[some] / size[some])
        return scores


def _ratio(errors: Floats, sizes: Floats) -> Floats:
    """Infinite where the size is 0, and NaN where either is."""
    return np.divide(errors, sizes, out=np.where(np.isnan(errors), np.nan, np.inf), where=sizes != 0)
