"""Kriging a table of sites by positions with one spatial model: the interface, and its exact form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from xfkrig.data.places import Places
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.leave_out import LeftOut, leave_out
from xfkrig.solvers.dense.regression import covered_columns, solvable_batches
from xfkrig.solvers.dense.solver import ColumnKriging
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.support.arrays import Bools, Floats, Ints

# From the targets and their trend terms to (n_targets, n_columns), and a last axis over the sites for weights.
AtTargets: TypeAlias = Callable[[Places, Floats], Floats]


class TableKriging(Protocol):
    """One table of values, (n_sites, n_columns) with NaN in the gaps."""

    @property
    def defined(self) -> Bools:
        """Whether each column's sites determine the trend."""

    def predictor(self) -> AtTargets: ...

    def variance(self, targets: Places, terms: Floats) -> Floats: ...

    def weights(self, targets: Places, terms: Floats) -> Floats: ...

    def completed(self) -> Floats:
        """The table with its gaps kriged, and NaN throughout the columns that are not defined."""

    def sums_of_squares(self) -> tuple[Floats, Floats]:
        """zᵀPz of each column with its trend removed, and the degrees of freedom in it."""

    def leave_out(self, folds: list[Ints]) -> LeftOut: ...


@dataclass(frozen=True, eq=False)
class ExactKriging:
    model: SpatialModel
    sites: Places
    columns: ColumnKriging
    values: Floats

    @classmethod
    def of(
        cls,
        model: SpatialModel,
        sites: Places,
        system: OrdinarySystem,
        terms: Floats,
        generalised: bool,
        values: Floats,
    ) -> "ExactKriging":
        columns = ColumnKriging(system, terms, generalised, solvable_batches(values, terms), values.shape[1])
        return cls(model, sites, columns, values)

    @property
    def defined(self) -> Bools:
        return covered_columns(self.columns.batches, self.columns.n_columns)

    def predictor(self) -> AtTargets:
        # It holds the dual form alone, so no matrix of sites by sites travels to the workers.
        return partial(_from_lags, self.model, self.sites, self.columns.dual_form(self.values).predict)

    def variance(self, targets: Places, terms: Floats) -> Floats:
        return _from_lags(self.model, self.sites, self.columns.variance, targets, terms)

    def weights(self, targets: Places, terms: Floats) -> Floats:
        return _from_lags(self.model, self.sites, self.columns.weights, targets, terms)

    def completed(self) -> Floats:
        kriged = self.columns.dual_form(self.values).predict(self.columns.system.semivariances, self.columns.terms)
        return np.where(np.isnan(self.values) | np.isnan(kriged), kriged, self.values)

    def sums_of_squares(self) -> tuple[Floats, Floats]:
        return self.columns.sums_of_squares(self.values)

    def leave_out(self, folds: list[Ints]) -> LeftOut:
        return leave_out(self.columns, self.values, folds)


def _from_lags(
    model: SpatialModel, sites: Places, solve: Callable[[Floats, Floats], Floats], targets: Places, terms: Floats
) -> Floats:
    return solve(model.semivariance(targets.distances_to(sites)), terms)
