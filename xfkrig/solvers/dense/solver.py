"""The dense solver: each column of a table is kriged from all the sites that are observed in it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.gaps import Patterns, ReducedSystem, TargetLags, reduce_system
from xfkrig.solvers.dense.least_squares import midrange, remainder, solvable_batches
from xfkrig.solvers.dense.leave_out import leave_out
from xfkrig.solvers.dense.regression import Regression, regress
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.solvers.interface import Evaluator, Linear, Moments, Squares
from xfkrig.support.arrays import Floats, Ints

_MOST_KEPT = 200_000


@dataclass(frozen=True, eq=False)
class DualForm:
    """The dual form: prediction = levels − γᵀ duals + fᵀ slopes, with γ the semivariances and f the trend terms.

    levels : (n_columns,), NaN for a column that cannot be kriged
    duals, slopes : (n_sites, n_columns) and (n_terms, n_columns)
    """

    model: SpatialModel
    sites: Places
    design: TrendDesign
    levels: Floats
    duals: Floats
    slopes: Floats

    def __call__(self, targets: Places) -> Floats:
        return self.predict(self.model._between(targets, self.sites), self.design.columns(targets))

    @property
    def linear(self) -> Linear:
        """The same, in the form that `summed` joins with others."""
        to_sites = partial(self.model._between, second=self.sites)
        return Linear([(to_sites, -self.duals), (self.design.columns, self.slopes)], self.levels)

    def predict(self, to_targets: Floats, target_terms: Floats) -> Floats:
        prediction = to_targets @ self.duals
        np.subtract(self.levels, prediction, out=prediction)
        if target_terms.size:
            prediction += target_terms @ self.slopes
        return prediction


@dataclass(eq=False)
class DenseSolver:
    model: SpatialModel
    sites: Places
    design: TrendDesign
    generalised: bool
    system: OrdinarySystem
    values: Floats

    def __post_init__(self) -> None:
        self.terms, self._n_columns = self.design.columns(self.sites), self.values.shape[1]
        self._batches = solvable_batches(self.values, self.terms)

    def mean(self) -> DualForm:
        """The prediction. It holds no matrix of sites by sites, so it travels lightly to dask's workers."""
        offsets, levels = midrange(self.values), np.full(self._n_columns, np.nan)
        centred = self.values - offsets
        duals, all_slopes = np.zeros(centred.shape), np.zeros((self.terms.shape[1], self._n_columns))
        for patterns, reduced, regression in self._solved(self.generalised):
            columns = patterns.gather(centred)
            slopes = columns @ regression.estimator.mT
            residuals = (columns - slopes @ self.terms.T) * patterns.observed[:, None]
            batch_duals = reduced.apply(residuals)
            levels[patterns.columns] = reduced.levels(residuals, batch_duals)
            duals.T[patterns.columns], all_slopes.T[patterns.columns] = batch_duals, slopes
        return DualForm(self.model, self.sites, self.design, levels + offsets, duals, all_slopes)

    def variance(self) -> Evaluator:
        return self._variance

    def weights(self) -> Evaluator:
        return self._weights

    def leave_out(self, folds: list[Ints]) -> Moments:
        return leave_out(self.system, self.terms, self.generalised, self._batches, self.values, folds)[0]

    def coefficients(self, combinations: Floats) -> Moments:
        dual, constant, terms = self.mean(), combinations[:, :1], combinations[:, 1:]
        # With half the sill to every site, the variance of ordinary kriging is that of the estimated mean.
        noise = 0 if self.sites.noise is None else self.sites.noise
        lags = TargetLags(self.system, np.full((1, len(self.sites)), self.model._sill() / 2) + noise / 2)
        variance = np.full((self._n_columns, len(combinations)), np.nan)
        for patterns, reduced, regression in self._solved(self.generalised):
            misfit = terms - constant * regression.term_levels[:, None]
            of_slopes = np.sum(misfit @ regression.covariance * misfit, axis=-1)
            variance[patterns.columns] = (constant.T**2 * reduced.variance(lags) + of_slopes)[:, None]
        return Moments(constant * dual.levels + terms @ dual.slopes, variance.T)

    def leave_out_with_squares(self, folds: list[Ints]) -> tuple[Moments, Squares]:
        """The folds' moments, and the `sums_of_squares` without each fold."""
        return leave_out(self.system, self.terms, self.generalised, self._batches, self.values, folds)

    def sums_of_squares(self) -> Squares:
        centred, result = self.values - midrange(self.values), Squares(*np.zeros((2, 1, self._n_columns)))
        for patterns, reduced, regression in self._solved(generalised=True):
            columns = patterns.gather(centred)
            total = np.sum(reduced.apply(columns) * columns, axis=-1)
            explained = np.sum((columns @ regression.estimator.mT) * (columns @ regression.term_duals.mT), -1)
            result.sums[0, patterns.columns] = remainder(total, explained)
            result.freedom[0, patterns.columns] = patterns.n_present - 1 - self.terms.shape[1]
        return result

    def completed(self, rows: Ints, without: Ints | None = None) -> tuple[Floats, Floats]:
        """These rows with their gaps kriged. The second result is empty, since the weights include the trend."""
        values = self.values.copy()
        values[[] if without is None else without] = np.nan
        if np.isnan(values).any():
            kriged = replace(self, values=values).mean().predict(self.system.semivariances, self.terms)
            values = np.where(np.isnan(values) | np.isnan(kriged), kriged, values)
        return values[rows], values[:0]

    def _variance(self, targets: Places) -> Floats:
        to_targets, terms = self.model._between(targets, self.sites), self.design.columns(targets)
        lags, pattern_of = TargetLags(self.system, to_targets), np.zeros(self._n_columns, dtype=np.intp)
        by_pattern = [np.full((1, len(targets)), np.nan)]
        for patterns, reduced, regression in self._kept or self._solved(self.generalised):
            misfit = regression.misfit(to_targets, terms)
            # On an observed site the ordinary variance is 0, which rounding would blur.
            on_site = patterns.observed[:, to_targets.argmin(axis=1)] & (to_targets.min(axis=1) == 0)
            ordinary = np.where(on_site, 0, reduced.variance(lags))
            variance = ordinary + np.sum(misfit @ regression.covariance * misfit, axis=-1)
            pattern_of[patterns.columns] = sum(map(len, by_pattern)) + np.arange(len(variance))[:, None]
            by_pattern.append(np.maximum(variance, 0))
        return np.concatenate(by_pattern).T.take(pattern_of, axis=1)

    def _weights(self, targets: Places) -> Floats:
        return self.weights_for(self.model._between(targets, self.sites), self.design.columns(targets))

    def weights_for(self, to_targets: Floats, terms: Floats) -> Floats:
        """The weights (n_targets, n_columns, n_sites) for these semivariances and terms, such as a block's means."""
        lags, result = TargetLags(self.system, to_targets), np.full((self._n_columns, *to_targets.shape), np.nan)
        for patterns, reduced, regression in self._solved(self.generalised):
            weights = reduced.weights(lags) + regression.misfit(to_targets, terms) @ regression.estimator
            result[patterns.columns] = (weights * patterns.observed[:, None])[:, None]
        return result.transpose(1, 0, 2)

    @cached_property
    def _kept(self) -> list[tuple[Patterns, ReducedSystem, Regression]]:
        """The solved systems if they are small, since each block of targets needs them."""
        size = sum(one.observed.size * (1 + one.missing.shape[1] + self.terms.shape[1]) for one in self._batches)
        return list(self._solved(self.generalised)) if size <= _MOST_KEPT else []

    def _solved(self, generalised: bool) -> Iterator[tuple[Patterns, ReducedSystem, Regression]]:
        # Solved anew on each pass: with many patterns, their factors together would not fit in memory.
        for patterns in self._batches:
            reduced = reduce_system(self.system, patterns)
            yield patterns, reduced, regress(reduced, self.terms, generalised)
