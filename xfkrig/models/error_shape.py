"""The shape of standardised errors, as a map from the deviates of a normal distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfkrig.support.arrays import Floats
from xfkrig.support.storable import storable

# Between the deviates of a shape's table. The edge of the 90% band is one of them.
STEP = 1.6448536269514722 / 32


def normal_nodes(reach: float, count: int) -> tuple[Floats, Floats]:
    """Even deviates within ± reach, and the weights that give a mean over the normal distribution."""
    deviates = np.linspace(-reach, reach, count)
    weights = np.exp(-(deviates**2) / 2)
    return deviates, weights / weights.sum()


FINE_NODES = normal_nodes(6, 241)


@storable
@dataclass(frozen=True, eq=False)
class ErrorShape:
    """A symmetric distribution.

    multiples : its quantiles at the normal deviates 0, `STEP`, 2 `STEP`, ... Beyond the last they grow in proportion.
    count : of the errors that it was measured on
    """

    multiples: Floats
    count: int = 0

    def at(self, deviates: Floats | float) -> Floats:
        sizes, nodes = np.abs(deviates), self._nodes
        return np.asarray(
            np.sign(deviates) * np.interp(sizes, nodes, self.multiples) * np.maximum(sizes / nodes[-1], 1)
        )

    def deviate_of(self, sizes: Floats) -> Floats:
        """The largest deviate whose quantile is within each size."""
        nodes, last = self._nodes, self.multiples[-1]
        beyond = sizes * (nodes[-1] / last) if last else np.inf
        return np.where(sizes >= last, beyond, np.interp(sizes, self.multiples, nodes))

    def crps(self, sizes: Floats) -> Floats:
        """E|X − size| − E|X − X′| / 2, the continuous ranked probability score (Gneiting and Raftery 2007)."""
        points, distances = self._mean_distances
        return np.asarray(np.interp(sizes, points, distances - points) + sizes - FINE_NODES[1] @ distances / 2)

    def location_for(self, means: Floats) -> Floats:
        """The locations h at which max(h + X, 0) has these means."""
        points, distances = self._mean_distances
        return np.where(means < points[-1], np.interp(means, (distances + points) / 2, points), means)

    @cached_property
    def _mean_distances(self) -> tuple[Floats, Floats]:
        points, weights = self.at(FINE_NODES[0]), FINE_NODES[1]
        return points, points * (2 * np.cumsum(weights) - 1) - 2 * np.cumsum(weights * points)

    @property
    def _nodes(self) -> Floats:
        return STEP * np.arange(len(self.multiples))


NORMAL = ErrorShape(np.array([0, STEP]))
