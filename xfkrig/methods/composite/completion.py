"""Completing curves by OKFD, for the methods that need every site at every position."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xfkrig.data.curves.bases import Basis
from xfkrig.data.curves.components import Components
from xfkrig.data.curves.smoothing import Curves, project, smooth
from xfkrig.data.folds import single_sites
from xfkrig.data.means import mean_squared_error
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import Trend, design_trend
from xfkrig.estimation.basis_choice import BasisChoice, choose_basis, needs_choice, represent
from xfkrig.methods.okfd import OkfdPredictor
from xfkrig.solvers.dense.least_squares import least_squares_residuals
from xfkrig.solvers.interface import Evaluator, Sum
from xfkrig.solvers.spatial import SpatialSolver
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import counted, warn
from xfkrig.support.memory import blocks


@dataclass(frozen=True, eq=False)
class Completion:
    """Curves with their gaps kriged by `okfd`. A position that it cannot krige is unknown at every site.

    Local kriging leaves the trend to OKFD. The curves of its slopes then follow the sites', smoothed alike.
    """

    okfd: OkfdPredictor
    basis: Basis | None

    @classmethod
    def with_basis(cls, okfd: OkfdPredictor, basis: BasisChoice) -> "Completion":
        raw = cls(okfd, None)
        if not isinstance(basis, str) and not needs_choice(basis):
            return cls(okfd, basis)
        # Smoothing complete curves commutes with kriging them, so one cross-validation serves every candidate.
        observations, values = okfd.observations, okfd.observations.values
        left_out = okfd.solver.leave_out(single_sites(len(values))).mean
        known = np.isfinite(raw.curves.values[0])
        filled = np.where(np.isfinite(left_out), left_out, raw.curves.values)[:, known]

        def error(candidate: Basis | None) -> float:
            smooth = filled if candidate is None else project(observations.axis, known, filled, candidate)
            return mean_squared_error(smooth + 0 * left_out[:, known], values[:, known])

        return cls(okfd, choose_basis(basis, replace(observations, values=raw.curves.values), error))

    @property
    def observations(self) -> Observations:
        return self.okfd.observations

    @property
    def local(self) -> bool:
        return self.okfd.kriging.is_local

    @cached_property
    def n_gaps(self) -> int:
        return self.observations.n_gaps

    @cached_property
    def outer_terms(self) -> Floats:
        """The sites' terms of the trend that is left to OKFD."""
        return self.okfd.kriging.terms[:, : None if self.local else 0]

    @property
    def takes_part(self) -> bool:
        """Whether OKFD has gaps to fill or a trend to give."""
        return bool(self.n_gaps or self.outer_terms.size)

    @cached_property
    def curves(self) -> Curves:
        return self.curves_of(np.arange(len(self.observations.sites)))

    def curves_of(self, rows: Ints, without: Ints | None = None) -> Curves:
        """These sites' curves, as the sites outside a fold complete them."""
        table = np.vstack(self.okfd.solver.completed(rows, without)) if self.takes_part else self.observations.values
        return self.smoothed(table, in_a_fold=without is not None)

    def smoothed(self, table: Floats, in_a_fold: bool = False) -> Curves:
        """Any rows as curves in the basis, without the positions that one of them lacks."""
        table = np.where(np.isnan(table).any(axis=0), np.nan, table)
        if in_a_fold and self.basis:  # it may have held the only values at a position
            return smooth(self.observations.axis, table, self.basis, None)
        return represent(replace(self.observations, values=table), self.basis)

    def warn_of_lost_positions(self) -> None:
        values = self.observations.values
        if self.basis and (lost := int(np.sum(np.isfinite(values).any(axis=0) & ~self.okfd.kriging.defined(values)))):
            warn(
                f"At {counted(lost, 'position')} too few sites are observed for the trend, so the curves are "
                "smoothed without the values there. Use fewer trend terms."
            )

    def where_observed(self, values: Floats) -> Curves:
        return Curves(self.observations.axis, np.where(np.isnan(self.observations.values), np.nan, values))

    def components(self) -> Components:
        """The principal components of the curves less their least-squares trend."""
        residuals = least_squares_residuals(self.curves.coefficients, self.okfd.kriging.terms)
        return Components.of(residuals, self.curves, 1e-13 * float(np.nanmax(np.abs(self.curves.values))))

    def hand_on(self, evaluator: Evaluator, positions: Floats, targets: Places) -> Floats:
        """The evaluator's weights, with those of raw curves' gaps moved to the sites that completed them."""
        weights, sites = evaluator(targets), self.observations.sites
        for part in blocks(len(positions), len(sites) ** 2) if self.n_gaps and self.basis is None else ():
            completing = self.okfd.solver_at(positions[part]).weights()(sites)
            weights[:, part] = (weights[:, part].swapaxes(0, 1) @ completing.swapaxes(0, 1)).swapaxes(0, 1)
        return np.where(np.isnan(self.curves.at(positions)[0, :, None]), np.nan, weights)

    def added_variance(self, positions: Floats) -> Evaluator:
        """The variance that the gaps and the outer trend add to OKFD's."""
        variances = self.okfd.solver_at(positions).variance(), self._without_them().variance()
        return Sum([(self.okfd.scale_curve(positions), partial(_excess, *variances))])

    def left_out_added_variance(self, folds: list[Ints]) -> Floats:
        moments, scale = self.okfd.leave_out_unscaled(folds)
        return np.asarray(np.fmax(moments.variance - self._without_them().leave_out(folds).variance, 0) * scale)

    def added_to_coefficients(self, combinations: Floats) -> Floats:
        """The variance that the gaps add to OKFD's estimates of the trend."""
        own, complete = (one.coefficients(combinations).variance for one in (self.okfd.solver, self._without_them()))
        return np.asarray(np.fmax(own - complete, 0) * self.okfd.scale_curve(self.observations.axis.positions))

    def _without_them(self) -> SpatialSolver:
        kriging = self.okfd.kriging
        kriging = replace(kriging, design=design_trend(Trend(), kriging.sites)) if self.local else kriging
        return kriging.solver(np.zeros((len(kriging.sites), 1)))


def _excess(larger: Evaluator, smaller: Evaluator, targets: Places) -> Floats:
    return np.asarray(np.fmax(larger(targets) - smaller(targets), 0))
