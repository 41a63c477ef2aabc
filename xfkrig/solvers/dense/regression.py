"""A trend on top of ordinary kriging, with its own coefficients at each position.

With d the error of ordinary kriging for the trend terms at the target,

    prediction = ordinary kriging of z + dᵀβ,     variance = ordinary variance + dᵀ Cov(β) d.

Generalised least squares for β makes this universal kriging, and ordinary least squares residual kriging.
"""

from dataclasses import dataclass

import numpy as np

from xfkrig.solvers.dense.gaps import Patterns, ReducedSystem, batch_patterns
from xfkrig.support.arrays import Bools, Floats
from xfkrig.support.memory import blocks


def with_constant(terms: Floats) -> Floats:
    return np.column_stack([np.ones(len(terms)), terms])


def determines_trend(moments: Floats, n_sites: int) -> Bools:
    """Whether sites with these sums of products of `with_constant` terms, (..., q, q), fix a trend."""
    return np.asarray(np.linalg.eigvalsh(moments)[..., 0] > 1e-10 * n_sites)


def solvable_batches(values: Floats, terms: Floats) -> list[Patterns]:
    """The batches of those columns of (n_sites, n_columns) whose sites determine the trend."""
    design, batches = with_constant(terms), []
    for patterns in batch_patterns(np.isfinite(values)):
        solvable = determines_trend((design.T * patterns.observed[:, None]) @ design, len(terms))
        if solvable.any():
            batches.append(Patterns(patterns.observed[solvable], patterns.columns[solvable]))
    return batches


def design_moments(terms: Floats, observed: Bools) -> Floats:
    """The sums of products of `with_constant` terms over each column's sites, (n_columns, 1 + q, 1 + q)."""
    design = with_constant(terms)
    moments = np.zeros((observed.shape[1], design.shape[1], design.shape[1]))
    for part in blocks(len(design), observed.shape[1]):
        moments += np.tensordot(1.0 * observed[part], design[part, :, None] * design[part, None], (0, 0))
    return moments


def remainder(total: Floats, part: Floats) -> Floats:
    """The difference of two sums of squares, and exactly 0 where cancellation leaves only rounding."""
    difference = total - part
    return np.where(difference > 1e-13 * total, difference, 0.0)


def midrange(values: Floats) -> Floats:
    """A level for each column. Unlike the mean, it takes a constant column to exactly 0."""
    return np.asarray((np.fmin.reduce(values, axis=0) + np.fmax.reduce(values, axis=0)) / 2)


def least_squares_residuals(values: Floats, terms: Floats) -> Floats:
    """Each column less its own regression on the terms; NaN where the sites cannot determine that."""
    centred, undetermined = np.subtract(values, midrange(values), order="F"), np.ones(values.shape[1], dtype=bool)
    for patterns in solvable_batches(values, terms):
        directions = np.linalg.qr(with_constant(terms) * patterns.observed[:, :, None])[0]
        columns = patterns.gather(centred)
        columns -= columns @ directions @ directions.mT
        centred.T[patterns.columns] = np.where(patterns.observed[:, None], columns, np.nan)
        undetermined[patterns.columns] = False
    centred[:, undetermined] = np.nan
    return np.ascontiguousarray(centred)


@dataclass(frozen=True, eq=False)
class Regression:
    """The trend of one batch, with q terms.

    estimator : (g, q, n), the weights that give β from a column
    covariance : (g, q, q), of β
    term_duals, term_levels : (g, q, n) and (g, q), ordinary kriging of the terms in dual form
    """

    estimator: Floats
    covariance: Floats
    term_duals: Floats
    term_levels: Floats

    def misfit(self, to_targets: Floats, target_terms: Floats) -> Floats:
        """The error d of ordinary kriging for the terms, (g, n_targets, q)."""
        return np.asarray(target_terms - self.term_levels[:, None] + to_targets @ self.term_duals.mT)


def regress(reduced: ReducedSystem, terms: Floats, generalised: bool) -> Regression:
    observed = reduced.patterns.observed[:, None]
    masked = terms.T * observed
    duals = reduced.apply(masked)
    if generalised:
        covariance = np.linalg.inv(duals @ terms)
        estimator = covariance @ duals
    else:
        estimator = np.linalg.pinv(with_constant(terms) * observed.mT)[:, 1:]
        covariance = -estimator @ reduced.system.semivariances @ estimator.mT
    return Regression(estimator, covariance, duals, reduced.levels(masked, duals))
