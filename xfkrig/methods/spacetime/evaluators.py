"""Predictions and variances at fixed times, for any targets."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.places import Places
from xfkrig.data.trends.spacetime import SpaceTimeDesign
from xfkrig.solvers.spacetime.universal import Coefficients
from xfkrig.solvers.spacetime.windowed import FromPlaces
from xfkrig.support.arrays import Bools, Floats
from xfkrig.support.memory import blocks


@dataclass(frozen=True, eq=False)
class _AtPositions:
    design: SpaceTimeDesign
    positions: Floats

    @property
    def defined(self) -> Bools:
        return np.ones(len(self.positions), dtype=bool)


@dataclass(frozen=True, eq=False)
class Prediction(_AtPositions):
    residuals: FromPlaces
    coefficients: Floats

    def __call__(self, targets: Places) -> Floats:
        result: Floats = self.residuals(targets)[0]
        self.design.add(result, self.coefficients, targets, self.positions)
        return result


@dataclass(frozen=True, eq=False)
class Variance(_AtPositions):
    simple: FromPlaces
    kriged_terms: FromPlaces
    coefficients: Coefficients

    def __call__(self, targets: Places) -> Floats:
        result, n_terms = self.simple(targets), len(self.coefficients.values)
        for part in blocks(len(targets), n_terms * len(self.positions)):
            places = targets.take(part)
            misfit = self.design.stack(places, self.positions)[:n_terms] - self.kriged_terms(places)
            result[part] += self.coefficients.uncertainty(misfit)
        return np.maximum(result, 0)


@dataclass(frozen=True, eq=False)
class SharedVariance(_AtPositions):
    variance: Floats

    def __call__(self, targets: Places) -> Floats:
        return np.tile(self.variance, (len(targets), 1))
