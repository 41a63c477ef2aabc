"""Positive definite matrices that can be solved with: a dense one, and a block Toeplitz one."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy

from xfkrig.solvers.dense.system import invert_positive
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks

_CONDITION_FOR_CARE = 1e6


class DenseMatrix:
    """A positive definite matrix with its inverse. Vectors lie along the last axis."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix
        self.inverse, log_determinant = invert_positive(matrix)
        self.log_determinant = float(log_determinant)

    def multiply(self, vectors: Floats) -> Floats:
        return (vectors.reshape(-1, len(self.matrix)) @ self.matrix).reshape(vectors.shape)

    def solve(self, vectors: Floats) -> Floats:
        return (vectors.reshape(-1, len(self.matrix)) @ self.inverse).reshape(vectors.shape)

    def explained(self, weights: Floats, covariances: Floats) -> Floats:
        """The variance that the weights, which solve for these covariances, take from the sill."""
        if self._needs_care:  # this form has only the square of the weights' rounding
            covariances = 2 * covariances - self.multiply(weights)
        return np.asarray(np.einsum("ti,ti->t", weights, covariances))

    @cached_property
    def _needs_care(self) -> bool:
        return self.condition() > _CONDITION_FOR_CARE

    def inverse_among(self, indices: Ints) -> Floats:
        return self.inverse[np.ix_(indices, indices)]

    def condition(self) -> float:
        return float(np.linalg.norm(self.matrix, 1) * np.linalg.norm(self.inverse, 1)) if self.matrix.size else 1.0


class BlockToeplitz:
    """K with the symmetric block `lagged[|t − u|]`, (m, n, n), between times t and u. Vectors are (..., n, m).

    With a_t the whitened predictor of the block Levinson recursion and b_t = a_(m − t), Gohberg and Semencul give

        K⁻¹[t, u] − K⁻¹[t − 1, u − 1] = a_t a_uᵀ − b_t b_uᵀ.

    generators : (m + 1, n, 2n), a and b side by side. signs : (2n,), +1 for a and −1 for b.
    """

    def __init__(self, lagged: Floats) -> None:
        self.lagged, (self.length, n, _) = lagged, lagged.shape
        steps = list(_levinson(lagged))
        self.log_determinant = sum(2 * float(np.log(factor.diagonal()).sum()) for _, factor in steps)
        predictor = steps[-1][0] @ np.linalg.inv(steps[-1][1]).T
        self.generators = np.concatenate([predictor, predictor[::-1]], axis=2)
        self.signs = np.repeat([1.0, -1.0], n)
        self._size = scipy.fft.next_fast_len(2 * self.length - 1, real=True)
        self._spectrum = scipy.fft.rfft(self.generators[:-1], self._size, axis=0)

    def multiply(self, vectors: Floats) -> Floats:
        spectrum = 2 * scipy.fft.rfft(self.lagged, self._size, axis=0).real - self.lagged[0]
        return self._filter(vectors, spectrum)

    def solve(self, vectors: Floats) -> Floats:
        return self._filter(self._filter(vectors, self._spectrum.conj()) * self.signs[:, None], self._spectrum.mT)

    def inverse_columns(self, site: int, rows: Ints) -> Floats:
        """K⁻¹ between every time at the sites `rows` and every time at one site: (m, n_rows, m)."""
        left, right = self.generators[:-1, rows], self.generators[:-1, site] * self.signs
        columns = (left.reshape(-1, len(self.signs)) @ right.T).reshape(self.length, len(rows), self.length)
        for time in range(1, self.length):
            columns[time, :, 1:] += columns[time - 1, :, :-1]
        return np.asarray(columns)

    def condition(self) -> float:
        """The condition number, from a trial, since the recursion loses more digits than a factorisation would."""
        probe = np.random.default_rng(0).standard_normal((self.lagged.shape[1], self.length))
        return float(1e14 * np.abs(self.multiply(self.solve(probe)) - probe).max())

    def _filter(self, vectors: Floats, spectrum: Floats) -> Floats:
        transformed = scipy.fft.rfft(vectors.reshape(-1, *vectors.shape[-2:]), self._size)
        product = np.ascontiguousarray(transformed.transpose(2, 0, 1)) @ spectrum
        result = scipy.fft.irfft(product.transpose(1, 2, 0), self._size)[..., : self.length]
        return np.asarray(result.reshape(*vectors.shape[:-2], -1, self.length))


class ToeplitzMatrix:
    """A `BlockToeplitz` of one site, used like a `DenseMatrix`."""

    def __init__(self, first_row: Floats) -> None:
        self._matrix = BlockToeplitz(first_row[:, None, None])
        self.log_determinant = self._matrix.log_determinant

    def multiply(self, vectors: Floats) -> Floats:
        return self._matrix.multiply(vectors[..., None, :])[..., 0, :]

    def solve(self, vectors: Floats) -> Floats:
        return self._matrix.solve(vectors[..., None, :])[..., 0, :]

    def explained(self, weights: Floats, covariances: Floats) -> Floats:
        return np.asarray(np.einsum("ti,ti->t", weights, covariances))

    def inverse_among(self, indices: Ints) -> Floats:
        result, length = np.empty((len(indices),) * 2), self._matrix.length
        for part in blocks(len(indices), length):
            result[part] = self.solve(1.0 * (indices[part, None] == np.arange(length)))[:, indices]
        return result

    def condition(self) -> float:
        return self._matrix.condition()


def stationary_series(lagged: Floats, white: Floats) -> Floats:
    """Series with the block Toeplitz covariance, drawn step by step from white noise (m, n, r)."""
    (m, n, r), backwards = white.shape, np.zeros(white.shape)
    for step, (predictor, factor) in enumerate(_levinson(lagged)):
        expected = -predictor[1 : step + 1].reshape(-1, n).T @ backwards[m - step :].reshape(-1, r)
        backwards[m - 1 - step] = expected + factor @ white[step]
    return backwards[::-1]


def _levinson(lagged: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each order's predictor (m + 1, n, n), which is updated in place, and its error's Cholesky factor.

    Symmetric blocks make the forward and the backward predictor the same.
    """
    m, n, _ = lagged.shape
    reversed_blocks = np.ascontiguousarray(lagged[::-1]).reshape(m * n, n)
    predictor = np.zeros((m + 1, n, n))
    predictor[0] = np.eye(n)
    stacked, error = predictor.reshape(-1, n), lagged[0]
    for order in range(1, m + 1):
        factor, failed = scipy.linalg.lapack.dpotrf(error, lower=True)
        if failed:
            raise np.linalg.LinAlgError("not positive definite")
        yield predictor, factor
        if order < m:
            mismatch = reversed_blocks[(m - 1 - order) * n : (m - 1) * n].T @ stacked[: order * n]
            reflection = scipy.linalg.lapack.dpotrs(factor, mismatch, lower=True)[0]
            predictor[1 : order + 1] -= np.dot(stacked[: order * n], reflection).reshape(order, n, n)[::-1]
            error = error - mismatch.T @ reflection
