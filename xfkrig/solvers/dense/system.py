"""The ordinary kriging system of one set of sites.

Everything rests on P = K⁻¹ − K⁻¹1(1ᵀK⁻¹1)⁻¹1ᵀK⁻¹. Adding a constant to K leaves P as it is, so it is
computed from the semivariances Γ = C(0) − K. That stays well conditioned as the range runs to infinity.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xfkrig.support.arrays import Floats

LARGEST_CONDITION = 1e11
# From this size on, LAPACK one matrix at a time beats NumPy on the whole stack.
_LAPACK_SIZE = 24


def invert_positive(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses and log-determinants of positive definite (..., n, n), or a `LinAlgError`."""
    size = matrices.shape[-1]
    if not size:
        return matrices, np.zeros(matrices.shape[:-2])
    if size < _LAPACK_SIZE:
        pivots = np.diagonal(np.linalg.cholesky(matrices), axis1=-2, axis2=-1)
        return np.linalg.inv(matrices), 2 * np.log(pivots).sum(axis=-1)
    inverses, pivots = np.empty(matrices.shape), np.empty(matrices.shape[:-1])
    for matrix, inverse, own in zip(
        *(one.reshape(-1, size, size) for one in (matrices, inverses)), pivots.reshape(-1, size), strict=True
    ):
        factor, failed = scipy.linalg.lapack.dpotrf(matrix.T)
        if failed:
            raise np.linalg.LinAlgError("not positive definite")
        own[:] = factor.diagonal()
        triangle = scipy.linalg.lapack.dpotri(factor, overwrite_c=True)[0]
        np.add(triangle, triangle.T, out=inverse)
        inverse.flat[:: size + 1] = triangle.diagonal()
    return inverses, 2 * np.log(pivots).sum(axis=-1)


def contrast_precision(semivariances: Floats) -> tuple[Floats, Floats]:
    """P, and log|K| + log 1ᵀK⁻¹1, for semivariances (..., n, n)."""
    size = semivariances.shape[-1]
    rows = semivariances.sum(axis=-1, keepdims=True) / size
    level = rows.sum(axis=-2, keepdims=True) / size
    # Centred, −Γ is singular along the constant alone. Give that direction a typical eigenvalue.
    eigenvalue = level if size > 1 else np.ones_like(level)
    precision, log_determinant = invert_positive(rows + (rows.mT - level + eigenvalue / size) - semivariances)
    precision -= 1 / (eigenvalue * size)
    return precision, log_determinant + np.log(size / eigenvalue[..., 0, 0])


def ordinary_weights(semivariances: Floats, precision: Floats, to_targets: Floats) -> tuple[Floats, Floats]:
    """Weights (..., n_targets, n) and variances (..., n_targets), from the semivariances to the targets."""
    # Start from the plain mean, and correct it by what the sites' contrasts say of its error.
    rows = semivariances.mean(axis=-2, keepdims=True)
    covariance_with_error = rows - to_targets
    correction = covariance_with_error @ precision
    error_of_mean = 2 * to_targets.mean(axis=-1) - rows.mean(axis=-1)
    variance = error_of_mean - np.einsum("...i,...i->...", correction, covariance_with_error)
    return correction + 1 / semivariances.shape[-1], variance


@dataclass(frozen=True, eq=False)
class OrdinarySystem:
    """A factorised system. semivariances, precision : (n_sites, n_sites), Γ and P."""

    semivariances: Floats
    precision: Floats
    log_determinant: float

    @classmethod
    def of_pairs(cls, pair_semivariances: Floats) -> "OrdinarySystem":
        semivariances = scipy.spatial.distance.squareform(pair_semivariances, checks=False)
        precision, log_determinant = contrast_precision(semivariances)
        return cls(semivariances, precision, float(log_determinant))

    @cached_property
    def condition(self) -> float:
        return float(np.linalg.norm(self.semivariances, 1) * np.linalg.norm(self.precision, 1))

    def is_reliable(self) -> bool:
        return self.condition < LARGEST_CONDITION
