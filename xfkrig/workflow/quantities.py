"""The quantities that a fit gives at targets, from its mean, its variance and its weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from xfkrig.data.places import Places
from xfkrig.solvers.interface import Evaluator
from xfkrig.support.arrays import Bools, Floats, Ints

_Maker: TypeAlias = Callable[[], Evaluator]


@dataclass(frozen=True, eq=False)
class Quantity:
    """An interval reaches `multiple` standard deviations to each side: one number, or one for each position."""

    name: Literal["prediction", "variance", "weights", "interval"]
    multiple: float | Floats = 0.0

    @property
    def needs_variance(self) -> bool:
        return self.name in ("variance", "interval")

    def evaluator(self, mean: _Maker, variance: _Maker, weights: _Maker) -> Evaluator:
        if self.name == "interval":
            return partial(_band, mean(), variance(), self.multiple)
        return {"prediction": mean, "variance": variance, "weights": weights}[self.name]()

    def shape(self, n_positions: int, n_data_sites: int) -> tuple[int, ...]:
        return {"weights": (n_positions, n_data_sites), "interval": (n_positions, 2)}.get(self.name, (n_positions,))


@dataclass(frozen=True, eq=False)
class SharedWeights:
    """The weights of the data's own sites: merged ones share theirs, and empty ones have 0.

    rows : (n_data_sites,), each one's observed site. shares : (n_positions, n_data_sites)
    """

    merged: Evaluator
    rows: Ints
    shares: Floats

    @classmethod
    def of(cls, merged: Evaluator, rows: Ints, observed: Bools) -> "SharedWeights":
        """observed : (n_data_sites, n_positions). Where no member of a place is, they share equally."""
        filled, rows = rows >= 0, np.maximum(rows, 0)
        counts = np.zeros((rows.max() + 1, observed.shape[1]))
        np.add.at(counts, rows, observed)
        equal = filled / np.bincount(rows, filled)[rows]
        shares = np.where(counts[rows] > 0, observed / np.maximum(counts[rows], 1), equal[:, None])
        return cls(merged, rows, shares.T)

    def __call__(self, targets: Places) -> Floats:
        return self.merged(targets)[:, :, self.rows] * self.shares


def _band(mean: Evaluator, variance: Evaluator, multiple: float | Floats, targets: Places) -> Floats:
    centre, reach = mean(targets), multiple * np.sqrt(variance(targets))
    return np.stack([centre - reach, centre + reach], axis=-1)
