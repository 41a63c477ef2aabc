"""Kriging every column of a table of sites by positions, with one spatial model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xfkrig.solvers.dense.gaps import Patterns, ReducedSystem, TargetLags, reduce_system
from xfkrig.solvers.dense.regression import Regression, midrange, regress
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.support.arrays import Floats

# Cancellation leaves this much of a sum of squares that should be 0.
ROUNDING_OF_SQUARES = 1e-13


@dataclass(frozen=True, eq=False)
class DualForm:
    """prediction = levels − γᵀ duals + fᵀ coefficients, with γ the semivariances and f the trend terms.

    levels : (n_columns,), NaN for a column that cannot be kriged
    duals : (n_sites, n_columns)
    coefficients : (n_terms, n_columns)
    """

    levels: Floats
    duals: Floats
    coefficients: Floats

    def predict(self, to_targets: Floats, target_terms: Floats) -> Floats:
        prediction = to_targets @ self.duals
        np.subtract(self.levels, prediction, out=prediction)
        if target_terms.size:
            prediction += target_terms @ self.coefficients
        return prediction


@dataclass(frozen=True, eq=False)
class ColumnKriging:
    """terms : (n_sites, n_terms). `batches` sorts the `n_columns` columns by their gaps."""

    system: OrdinarySystem
    terms: Floats
    generalised: bool
    batches: list[Patterns]
    n_columns: int

    def dual_form(self, values: Floats) -> DualForm:
        offsets = midrange(values)
        centred = values - offsets
        levels = np.full(self.n_columns, np.nan)
        duals, coefficients = np.zeros(values.shape), np.zeros((self.terms.shape[1], self.n_columns))
        for patterns, reduced, regression in self._solved(self.generalised):
            columns = patterns.gather(centred)
            slopes = columns @ regression.estimator.mT
            residuals = (columns - slopes @ self.terms.T) * patterns.observed[:, None]
            batch_duals = reduced.apply(residuals)
            levels[patterns.columns] = reduced.levels(residuals, batch_duals)
            duals.T[patterns.columns], coefficients.T[patterns.columns] = batch_duals, slopes
        return DualForm(levels + offsets, duals, coefficients)

    def sums_of_squares(self, values: Floats) -> tuple[Floats, Floats]:
        """zᵀPz of each column with its trend removed, and the degrees of freedom in it."""
        centred = values - midrange(values)
        squares, freedom = np.zeros(self.n_columns), np.zeros(self.n_columns)
        for patterns, reduced, regression in self._solved(generalised=True):
            columns = patterns.gather(centred)
            total = np.sum(reduced.apply(columns) * columns, axis=-1)
            explained = np.sum((columns @ regression.estimator.mT) * (columns @ regression.term_duals.mT), -1)
            squares[patterns.columns] = remainder(total, explained)
            freedom[patterns.columns] = patterns.n_present - 1 - self.terms.shape[1]
        return squares, freedom

    def variance(self, to_targets: Floats, target_terms: Floats) -> Floats:
        """(n_targets, n_columns)"""
        lags = TargetLags(self.system, to_targets)
        result = np.full((self.n_columns, len(to_targets)), np.nan)
        for patterns, reduced, regression in self._solved(self.generalised):
            misfit = regression.misfit(to_targets, target_terms)
            # On an observed site the ordinary variance is 0, which rounding would blur.
            on_site = patterns.observed[:, to_targets.argmin(axis=1)] & (to_targets.min(axis=1) == 0)
            ordinary = np.where(on_site, 0, reduced.variance(lags))
            variance = ordinary + np.sum(misfit @ regression.covariance * misfit, axis=-1)
            result[patterns.columns] = np.maximum(variance, 0)[:, None]
        return result.T

    def weights(self, to_targets: Floats, target_terms: Floats) -> Floats:
        """(n_targets, n_columns, n_sites)"""
        lags = TargetLags(self.system, to_targets)
        result = np.full((self.n_columns, *to_targets.shape), np.nan)
        for patterns, reduced, regression in self._solved(self.generalised):
            weights = reduced.weights(lags) + regression.misfit(to_targets, target_terms) @ regression.estimator
            result[patterns.columns] = (weights * patterns.observed[:, None])[:, None]
        return result.transpose(1, 0, 2)

    def _solved(self, generalised: bool) -> Iterator[tuple[Patterns, ReducedSystem, Regression]]:
        # Solved anew on each pass: with many patterns, their factors together would not fit in memory.
        for patterns in self.batches:
            reduced = reduce_system(self.system, patterns)
            yield patterns, reduced, regress(reduced, self.terms, generalised)


def remainder(total: Floats, part: Floats) -> Floats:
    """total − part for sums of squares, and exactly 0 where only rounding is left."""
    difference = total - part
    return np.where(difference > ROUNDING_OF_SQUARES * total, difference, 0.0)
