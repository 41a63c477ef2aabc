"""Completing curves by OKFD, for the methods that need every site at every position."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xfkrig.data.curves.bases import Basis
from xfkrig.data.curves.components import Components
from xfkrig.data.curves.smoothing import Curves, project
from xfkrig.data.observations import Observations, mean_squared_error, single_sites
from xfkrig.data.places import Places
from xfkrig.estimation.basis_choice import BasisChoice, choose_basis, needs_choice, represent
from xfkrig.methods.okfd import OkfdPredictor
from xfkrig.solvers.dense.regression import least_squares_residuals
from xfkrig.solvers.sites import AtTargets, TableKriging
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import counted
from xfkrig.support.memory import blocks


@dataclass(frozen=True, eq=False)
class Completion:
    """`okfd` is fitted to raw curves. A position that it cannot krige is unknown at every site."""

    okfd: OkfdPredictor
    basis: Basis | None

    @classmethod
    def with_basis(cls, okfd: OkfdPredictor, basis: BasisChoice) -> "Completion":
        raw = cls(okfd, None)
        if not isinstance(basis, str) and not needs_choice(basis):
            return cls(okfd, basis)
        # Smoothing complete curves commutes with kriging them, so one cross-validation serves every candidate.
        observations, values = okfd.observations, okfd.observations.values
        left_out = okfd.kriging(values).leave_out(single_sites(len(values))).prediction
        known = np.isfinite(raw.curves.values[0])
        filled = np.where(np.isfinite(left_out), left_out, raw.curves.values)[:, known]

        def error(candidate: Basis | None) -> float:
            smooth = filled if candidate is None else project(observations.axis, known, filled, candidate)
            return mean_squared_error(smooth + 0 * left_out[:, known], values[:, known])

        return cls(okfd, choose_basis(basis, replace(observations, values=raw.curves.values), error))

    @property
    def observations(self) -> Observations:
        return self.okfd.observations

    @cached_property
    def n_gaps(self) -> int:
        return self.observations.n_gaps

    @cached_property
    def curves(self) -> Curves:
        return self._completed(self.observations.values)

    @property
    def notes(self) -> tuple[str, ...]:
        values = self.observations.values
        lost = np.isfinite(values).any(axis=0) & np.isnan(self._filled(values)[0])
        if self.basis is None or not lost.any():
            return ()
        return (
            f"At {counted(int(lost.sum()), 'position')} too few sites are observed for the trend, so the curves are "
            "smoothed without the values there. Use fewer trend terms.",
        )

    def without(self, fold: Ints) -> Curves:
        """The curves as the other sites alone complete them. The fold's own rows are not to be used."""
        if not self.n_gaps:
            return self.curves
        values = self.observations.values.copy()
        values[fold] = np.nan
        return self._completed(values)

    def where_observed(self, values: Floats) -> Curves:
        return Curves(self.observations.axis, np.where(np.isnan(self.observations.values), np.nan, values))

    def components(self) -> Components:
        """Those of the curves less their least-squares trend."""
        residuals = least_squares_residuals(self.curves.coefficients, self.okfd.terms)
        return Components.of(residuals, self.curves, 1e-13 * float(np.nanmax(np.abs(self.curves.values))))

    def hand_on(self, weights: Floats, positions: Floats) -> Floats:
        """Move the weights (n_targets, n_positions, n_sites) of raw curves' gaps to the sites that completed them."""
        if self.n_gaps and self.basis is None:
            okfd, values = self.okfd, self.okfd.curves.at(positions)
            for part in blocks(len(positions), len(values) ** 2):
                completing = okfd.kriging(values[:, part]).weights(self.observations.sites, okfd.terms)
                weights[:, part] = (weights[:, part].swapaxes(0, 1) @ completing.swapaxes(0, 1)).swapaxes(0, 1)
        return weights

    def gap_variance(self, positions: Floats) -> AtTargets:
        """What the gaps add to OKFD's variance."""
        okfd, whole = self.okfd, np.zeros((len(self.observations.sites), 1))
        with_gaps, complete = (okfd.kriging(table) for table in (okfd.curves.at(positions), whole))
        return partial(_gap_variance, with_gaps, complete, okfd.scale_curve(positions))

    def left_out_gap_variance(self, folds: list[Ints]) -> Floats:
        okfd, values, whole = self.okfd, self.observations.values, np.zeros((len(self.observations.sites), 1))
        with_gaps, complete = (okfd.kriging(table).leave_out(folds) for table in (values, whole))
        added = np.fmax(with_gaps.variance - complete.variance, 0)[np.concatenate(folds)]
        return np.asarray(added * okfd.left_out_scale(with_gaps, folds))

    def _filled(self, values: Floats) -> Floats:
        return self.okfd.kriging(values).completed() if self.n_gaps else values

    def _completed(self, values: Floats) -> Curves:
        return represent(replace(self.observations, values=self._filled(values)), self.basis)


def _gap_variance(
    with_gaps: TableKriging, complete: TableKriging, scale: Floats, targets: Places, terms: Floats
) -> Floats:
    return np.asarray(np.fmax(with_gaps.variance(targets, terms) - complete.variance(targets, terms), 0) * scale)
