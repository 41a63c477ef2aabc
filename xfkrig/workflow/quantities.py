"""The quantities that a fit gives at targets, from its mean, its variance and its weights."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.places import Places
from xfkrig.labelled.reading.positions import label_text
from xfkrig.methods.interface import Predictor
from xfkrig.solvers.interface import Evaluator
from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints
from xfkrig.support.errors import listing, warn


@dataclass(frozen=True, eq=False)
class AskedPositions:
    """The positions at which a result is wanted, with the axis's name and their labels."""

    name: Hashable
    labels: AnyArray
    positions: Floats

    def take(self, indices: Ints) -> "AskedPositions":
        return AskedPositions(self.name, self.labels[indices], self.positions[indices])

    def warn_of_undefined(self, predictor: Predictor) -> None:
        if undefined := np.flatnonzero(~predictor.defined(self.positions)).tolist():
            warn(
                f"Too few sites have data at {self.name} "
                f"{listing((label_text(self.labels[k]) for k in undefined), len(undefined))}, so the result is NaN "
                "there. A basis can bridge short gaps."
            )


@dataclass(frozen=True, eq=False)
class SiteCoverage:
    """The data's own sites with their values. rows : each one's place among the `sites`, or −1."""

    sites: Places
    rows: Ints
    axis: Axis
    values: Floats

    def at(self, positions: Floats) -> Bools:
        before, after, _ = self.axis.bracket(positions)
        return np.asarray(np.isfinite(self.values[:, before] + self.values[:, after]))


@dataclass(frozen=True, eq=False)
class Quantity:
    """One kind of result that needs no calibration."""

    name: Literal["prediction", "variance", "std", "weights"]

    def evaluator(self, predictor: Predictor, positions: Floats, coverage: SiteCoverage) -> Evaluator:
        if self.name == "prediction":
            return predictor.mean(positions)
        if self.name == "weights":
            return SharedWeights.of(predictor.weights(positions), coverage.rows, coverage.at(positions))
        variance = predictor.variance(positions)
        return variance if self.name == "variance" else partial(_root, variance)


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
        """Share each place's weight among its observed members.

        observed : (n_data_sites, n_positions). Where no member of a place is, they share equally.
        """
        filled, rows = rows >= 0, np.maximum(rows, 0)
        counts = np.zeros((rows.max() + 1, observed.shape[1]))
        np.add.at(counts, rows, observed)
        equal = filled / np.bincount(rows, filled)[rows]
        shares = np.where(counts[rows] > 0, observed / np.maximum(counts[rows], 1), equal[:, None])
        return cls(merged, rows, shares.T)

    def __call__(self, targets: Places) -> Floats:
        return self.merged(targets)[:, :, self.rows] * self.shares


def _root(variance: Evaluator, targets: Places) -> Floats:
    return np.sqrt(variance(targets))
