"""Leaving groups of sites out of a dense system without factorising again.

The ordinary kriging errors of a group I are (P_II)⁻¹ (P z)_I, with covariance (P_II)⁻¹ (Dubrule 1983).
The same formula takes the group out of the trend's normal equations.
Below, g counts patterns, k their columns, f folds, s the sites in each, and q trend terms.
"""

import numpy as np

from xfkrig.solvers.dense.gaps import Patterns, ReducedSystem, reduce_system
from xfkrig.solvers.dense.least_squares import determines_trend, midrange, remainder, with_constant
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.solvers.interface import Moments, Squares
from xfkrig.support.arrays import Bools, Floats, Ints


def leave_out(
    system: OrdinarySystem, terms: Floats, generalised: bool, batches: list[Patterns], values: Floats, folds: list[Ints]
) -> tuple[Moments, Squares]:
    """The folds' sites in their order, NaN where the others do not suffice; and the others' squares for each fold."""
    offsets = midrange(values)
    centred = values - offsets
    prediction, variance = np.full(values.shape, np.nan), np.full(values.shape, np.nan)
    squares, freedom = np.zeros((2, len(folds), values.shape[1]))
    sizes = np.array([len(fold) for fold in folds])
    by_size = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
    stacks = [np.array([folds[number] for number in numbers]) for numbers in by_size]
    for patterns in batches:
        batch = _Batch(terms, generalised, reduce_system(system, patterns), patterns.gather(centred))
        for numbers, sites in zip(by_size, stacks, strict=True):
            cells = sites[None, :, :, None], patterns.columns[:, None, None]
            per_fold = numbers[None, :, None], patterns.columns[:, None]
            prediction[cells], variance[cells], squares[per_fold], freedom[per_fold] = batch.without(sites)
    rows = np.concatenate(folds)
    return Moments(prediction[rows] + offsets, variance[rows]), Squares(squares, freedom)


class _Batch:
    """The data columns and the trend terms of one batch, side by side as (g, k + q, n)."""

    def __init__(self, terms: Floats, generalised: bool, reduced: ReducedSystem, columns: Floats) -> None:
        self.terms, self.generalised, self.reduced = terms, generalised, reduced
        self.observed, self.k = reduced.patterns.observed, columns.shape[1]
        self.stacked = np.concatenate([columns, terms.T * self.observed[:, None]], axis=1)
        self.duals = reduced.apply(self.stacked)
        self.completed = reduced.complete(self.stacked)
        self.design = with_constant(terms) * self.observed[:, :, None]

    def without(self, folds: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        k, terms = self.k, self.terms
        inside = self.design[:, folds]
        moments = (self.design.mT @ self.design)[:, None] - inside.mT @ inside
        solvable = determines_trend(moments, len(terms))
        covariance = self._error_covariance(folds, solvable)
        duals = self.duals.mT[:, folds]
        errors = covariance @ duals
        prediction, variance = self._ordinary(folds, errors, covariance)

        products = (self.duals[:, k:] @ self.stacked.mT)[:, None] - duals[..., k:].mT @ errors
        slope_covariance = _inverse(products[..., k:], solvable)
        slopes: Floats = slope_covariance @ products[..., :k]
        total = np.sum(self.duals[:, :k] * self.stacked[:, :k], axis=-1)[:, None]
        explained = np.sum(duals * errors, axis=2)[..., :k] + np.sum(slopes * products[..., :k], axis=2)
        if not self.generalised:
            slopes, slope_covariance = self._least_squares(folds, _inverse(moments, solvable))

        misfit = terms[folds] - prediction[..., k:]
        variance += np.sum(misfit @ slope_covariance * misfit, axis=-1)
        usable = solvable[..., None]
        return (
            np.where(usable[..., None], prediction[..., :k] + misfit @ slopes, np.nan),
            np.where(usable, np.maximum(variance, 0), np.nan)[..., None],
            remainder(total, explained) * usable,
            (moments[..., 0, :1] - 1 - terms.shape[1]) * usable,
        )

    def _error_covariance(self, folds: Ints, solvable: Bools) -> Floats:
        """The covariance (P_II)⁻¹ of each fold's errors, with 0 for unobserved sites: (g, f, s, s)."""
        observed = self.observed[:, folds]
        both = observed[..., None] & observed[..., None, :]
        blocks = np.where(both, self.reduced.precision_blocks(folds), np.eye(folds.shape[1]))
        return np.asarray(_inverse(blocks, solvable) * both)

    def _ordinary(self, folds: Ints, errors: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Predictions (g, f, s, k + q) and variances (g, f, s), in the folds' own gaps too.

        A gap was kriged from all observed sites; it loses what the fold's errors contributed to it.
        """
        observed = self.observed[:, folds]
        reliance, variance = observed[..., None] * np.eye(folds.shape[1]), np.zeros(observed.shape)
        if not observed.all():
            gap_weights, gap_variance = self.reduced.gap_weights()
            each = np.arange(len(observed))[:, None, None]
            slots = (np.cumsum(~self.observed, axis=1) - 1)[:, folds]
            within = gap_weights[each[..., None], slots[..., None], folds[:, None, :]]
            reliance = np.where(observed[..., None], reliance, within)
            variance = np.where(observed, 0, gap_variance[each, slots])
        prediction = self.completed.mT[:, folds] - reliance @ errors
        return prediction, variance + np.sum(reliance @ covariance * reliance, axis=-1)

    def _least_squares(self, folds: Ints, inverse_moments: Floats) -> tuple[Floats, Floats]:
        """Ordinary least-squares slopes (g, f, q, k) and their covariance (g, f, q, q)."""
        semivariances = self.reduced.system.semivariances
        columns, inside = self.stacked[:, : self.k].mT, self.design[:, folds]
        products = (self.design.mT @ columns)[:, None] - inside.mT @ columns[:, folds]
        spread = semivariances @ self.design
        across = inside.mT @ spread[:, folds]
        within = inside.mT @ semivariances[folds[:, :, None], folds[:, None, :]] @ inside
        kept = (self.design.mT @ spread)[:, None] - across - across.mT + within
        estimator = inverse_moments[..., 1:, :]
        return estimator @ products, -estimator @ kept @ estimator.mT


def _inverse(matrices: Floats, solvable: Bools) -> Floats:
    """The inverses, with a placeholder for the folds that leave too few sites."""
    return np.linalg.inv(np.where(solvable[..., None, None], matrices, np.eye(matrices.shape[-1])))
