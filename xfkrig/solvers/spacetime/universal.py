"""A trend on top of simple kriging. The fields are the data, a constant, and then the trend's terms.

With d the error of simple kriging for the constant and the terms at a target,

    prediction = simple kriging of z + dᵀβ,     variance = simple variance + dᵀ Cov(β) d.
"""

from dataclasses import dataclass

import numpy as np

from xfkrig.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Coefficients:
    """values : (q,), the constant's first. covariance : (q, q)."""

    values: Floats
    covariance: Floats

    @classmethod
    def generalised(cls, products: Floats) -> "Coefficients":
        """From fieldsᵀ K⁻¹ fields."""
        covariance = np.linalg.inv(products[1:, 1:])
        return cls(covariance @ products[1:, 0], covariance)

    @classmethod
    def with_slopes(cls, products: Floats, slopes: Floats, slope_covariance: Floats) -> "Coefficients":
        """Given slopes, and the constant that makes this ordinary kriging of their residuals."""
        levels = products[1] / products[1, 1]
        effect = np.vstack([-levels[2:], np.eye(len(slopes))])
        values, covariance = effect @ slopes, effect @ slope_covariance @ effect.T
        values[0] += levels[0]
        covariance[0, 0] += 1 / products[1, 1]
        return cls(values, covariance)

    def uncertainty(self, misfit: Floats) -> Floats:
        """dᵀ Cov(β) d for d (q, ...)."""
        return np.asarray(np.sum(np.tensordot(self.covariance, misfit, 1) * misfit, axis=0))
