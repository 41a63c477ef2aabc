"""A trend on top of ordinary kriging, with its own coefficients at each position.

With d the error of ordinary kriging for the trend terms at the target,

    prediction = ordinary kriging of z + dᵀβ,     variance = ordinary variance + dᵀ Cov(β) d.

Generalised least squares for β makes this universal kriging, and ordinary least squares residual kriging.
"""

from dataclasses import dataclass

import numpy as np

from xfkrig.solvers.dense.gaps import ReducedSystem
from xfkrig.solvers.dense.least_squares import with_constant
from xfkrig.support.arrays import Floats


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
