"""One spatial model at a set of sites, ready to krige any table of values position by position."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.least_squares import design_moments, determines_trend
from xfkrig.solvers.dense.solver import DenseSolver
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.local.solver import LocalSolver
from xfkrig.support.arrays import Bools, Floats

SpatialSolver: TypeAlias = DenseSolver | LocalSolver


@dataclass(frozen=True, eq=False)
class SpatialKriging:
    """A model at its sites. `system` is the factorised one of all sites, or the rule for neighbours."""

    model: SpatialModel
    sites: Places
    design: TrendDesign
    generalised: bool
    system: OrdinarySystem | Neighbors

    @cached_property
    def terms(self) -> Floats:
        return self.design.columns(self.sites)

    @property
    def is_local(self) -> bool:
        return isinstance(self.system, Neighbors)

    @property
    def combinations(self) -> dict[str, Floats]:
        """The combinations that give each term's coefficient in its own unit."""
        return self.design.in_own_units(self.sites)

    def solver(self, values: Floats) -> SpatialSolver:
        """The solver of values (n_sites, n_positions), with NaN in the gaps."""
        if isinstance(self.system, Neighbors):
            return LocalSolver(self.model, self.sites, self.design, self.generalised, self.system, values)
        return DenseSolver(self.model, self.sites, self.design, self.generalised, self.system, values)

    def defined(self, values: Floats) -> Bools:
        """Whether the sites that are observed at each position determine the trend."""
        return determines_trend(design_moments(self.terms, np.isfinite(values)), len(values))
