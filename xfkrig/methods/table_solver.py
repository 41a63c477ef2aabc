"""OKFD of any table of values under one model: the fitted curves, a stretch of a long record, or a simulation."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.estimation.scale_curve import shrunk_variance
from xfkrig.methods.interface import Evaluator, Quantity
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.solvers.local.solver import NeighborKriging
from xfkrig.solvers.sites import AtTargets, ExactKriging, TableKriging
from xfkrig.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class TableSolver:
    """OKFD of any table of values at these sites. `system` is that of all sites, or a number of neighbours."""

    model: SpatialModel
    sites: Places
    design: TrendDesign
    terms: Floats
    generalised: bool
    system: OrdinarySystem | int

    def kriging(self, values: Floats) -> TableKriging:
        if isinstance(self.system, int):
            return NeighborKriging(self.model, self.sites, self.terms, self.generalised, self.system, values)
        return ExactKriging.of(self.model, self.sites, self.system, self.terms, self.generalised, values)

    def scale(self, values: Floats) -> Floats:
        """What these values say of the variance at each position, relative to the model's."""
        squares, freedom = self.kriging(values).sums_of_squares()
        return shrunk_variance(squares[None], freedom[None])[0] if freedom.any() else np.ones(len(freedom))

    def evaluator(
        self, quantity: Quantity, values: Floats, scale: Floats | float = 1.0, added: Floats | float = 0.0
    ) -> Evaluator:
        """The variance is the kriging variance times `scale`, plus `added`."""
        kriging = self.kriging(values)
        solve: AtTargets = kriging.weights
        if quantity == "prediction":
            solve = kriging.predictor()
        elif quantity == "variance":
            solve = partial(_pointwise_variance, kriging, scale, added)
        return FunctionalEvaluator(solve, self.design, kriging.defined)


def _pointwise_variance(
    kriging: TableKriging, scale: Floats | float, added: Floats | float, targets: Places, terms: Floats
) -> Floats:
    return kriging.variance(targets, terms) * scale + added


@dataclass(frozen=True, eq=False)
class FunctionalEvaluator:
    solve: AtTargets
    design: TrendDesign
    defined: Bools

    def __call__(self, targets: Places) -> Floats:
        result = self.solve(targets, self.design.columns(targets))
        result[:, ~self.defined] = np.nan
        return result
