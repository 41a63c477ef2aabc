"""The parts that a composite method splits its curves into, each with a covariance model of its own."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xfkrig.data.curves.smoothing import Curves
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.coupled.local import NearestCokriging
from xfkrig.solvers.coupled.outputs import CurveOutput, ScoreOutput
from xfkrig.solvers.coupled.system import Cokriging
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.local.systems import singular_error
from xfkrig.solvers.spatial import SpatialKriging
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import warn
from xfkrig.support.storable import storable

# Towards the trace model: the first only settles what the model leaves open, and the others are jitter.
BLENDS = (1e-11, 1e-8, 1e-6, 1e-4, 1e-2, 1.0)


@storable
@dataclass(frozen=True, eq=False)
class Coupling:
    """Variables with the semivariances Σ_u structures[u] · matrices[u], where matrices is (u, g, b, b).

    shares : (u,), the trace model in terms of the structures. The matrices are moved by `blend` towards it.
    """

    structures: tuple[SpatialModel, ...]
    matrices: Floats
    shares: Floats | None = None
    blend: float = BLENDS[0]

    @classmethod
    def independent(cls, models: list[SpatialModel], distance: float) -> tuple[Self, Floats]:
        """One variable for each model, in units of its difference at a typical distance; and those units."""
        squares = np.array([float(model.semivariance(distance)) or 1.0 for model in models])
        structures = tuple(model._scaled(1 / square) for model, square in zip(models, squares, strict=True))
        return cls(structures, np.eye(len(models))[..., None, None]), np.sqrt(squares)

    def blended(self) -> Floats:
        if self.shares is None:
            return self.matrices
        trace = np.multiply.outer(self.shares, np.eye(self.matrices.shape[2]))[:, None]
        return np.asarray(self.matrices + self.blend * (trace - self.matrices))

    def factorised(self, kriging: SpatialKriging) -> tuple[Self, Cokriging | NearestCokriging]:
        """The system at OKFD's sites, after itself with the blend that this needed."""
        if isinstance(kriging.system, Neighbors):
            return self, NearestCokriging(self.structures, self.blended(), kriging.system)
        for blend in (self.blend, *(larger for larger in BLENDS if larger > self.blend)):
            coupling = replace(self, blend=blend)
            with suppress(np.linalg.LinAlgError):
                system = Cokriging(
                    self.structures, coupling.blended(), kriging.sites, kriging.terms, kriging.generalised
                )
                if self.shares is None or system.is_reliable() or blend == BLENDS[-1]:
                    break
        else:
            raise singular_error(self.structures[0])
        if blend > self.blend:
            warn(
                f"In some directions the coregionalization cannot tell these sites apart numerically, so a jitter of "
                f"{blend:g} of its trace model was added to each. Use a rougher family."
            )
        return coupling, system


@dataclass(frozen=True, eq=False)
class Part(ABC):
    coupling: Coupling

    @abstractmethod
    def output(self, curves: Curves, positions: Floats) -> ScoreOutput | CurveOutput:
        """The form of the coupled solver's prediction. `curves` gives the axis and the basis."""

    def take(self, curves: Curves, positions: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """The part's data, and what it leaves of the values `rest` at these positions. By default it takes all."""
        return rest, 0 * rest


@storable
@dataclass(frozen=True, eq=False)
class Scores(Part):
    """The curves' scores in k directions.

    analysis : (n_axis, k), from values to scores. loadings : (k, n_coefficients), the scores' curves.
    saturated : whether they come from so few sites that a new curve's error would not follow them
    """

    analysis: Floats
    loadings: Floats
    saturated: bool = False

    def output(self, curves: Curves, positions: Floats) -> ScoreOutput:
        return ScoreOutput(curves.combine(self.loadings, positions).reshape(*self.coupling.matrices.shape[1:3], -1))

    def take(self, curves: Curves, positions: Floats, rest: Floats) -> tuple[Floats, Floats]:
        scores = np.nan_to_num(curves.values) @ self.analysis
        return scores, rest - scores @ curves.combine(self.loadings, positions)


@storable
@dataclass(frozen=True, eq=False)
class Remainder(Part):
    """Curves with one weight for each site. variances : (u, n_axis), of each structure."""

    variances: Floats

    def output(self, curves: Curves, positions: Floats) -> CurveOutput:
        variances = Curves(curves.axis, self.variances).at(positions)
        return CurveOutput(np.ones((1, len(positions))), np.ones((1, 1, 1)), variances)


@storable
@dataclass(frozen=True, eq=False)
class Band(Remainder):
    """The curves' part in k functions, with one weight for each site.

    analysis : (n_axis, k), from values to coefficients. loadings : (k, n_axis), the functions.
    """

    analysis: Floats
    loadings: Floats

    def take(self, curves: Curves, positions: Floats, rest: Floats) -> tuple[Floats, Floats]:
        own = np.nan_to_num(curves.values) @ self.analysis @ Curves(curves.axis, self.loadings).at(positions)
        return own, rest - own
