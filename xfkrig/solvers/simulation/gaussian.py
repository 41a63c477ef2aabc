"""A Gaussian field of mean 0 at any points, as a linear map of white noise."""

import numpy as np
import scipy

from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks, require_memory

MOST_EXACT_POINTS = 4000
NEIGHBORS = 40
_EXACT_HEAD = 500
_SEED = 0


class GaussianField:
    """Beyond `MOST_EXACT_POINTS`, each point in a random order is drawn given its nearest earlier ones (Vecchia 1988).

    points : (n, d). Equal points get equal values.
    """

    def __init__(self, model: SpatialModel, points: Floats) -> None:
        distinct, rows = np.unique(points, axis=0, return_inverse=True)
        self.width, self.exact = len(distinct), len(distinct) <= MOST_EXACT_POINTS
        require_memory(
            60 * NEIGHBORS * self.width, f"A random field at {self.width:,} points", "Use fewer targets or positions."
        )
        order = np.random.default_rng(_SEED).permutation(self.width)
        distinct, self._rows = distinct[order], np.argsort(order)[rows.ravel()]
        self._factor = _factor(model, distinct if self.exact else distinct[:_EXACT_HEAD])
        self._sequence = None if self.exact else _sequence(model, distinct)

    def __call__(self, white: Floats) -> Floats:
        """The field (n, ...) that white noise (width, ...) gives."""
        flat, head = white.reshape(self.width, -1), len(self._factor)
        values = self._factor @ flat[:head]
        if self._sequence is not None:
            matrix, deviations = self._sequence
            innovations = np.vstack([values, deviations[:, None] * flat[head:]])
            values = scipy.sparse.linalg.spsolve_triangular(matrix, innovations, unit_diagonal=True)
        return np.asarray(values[self._rows].reshape(-1, *white.shape[1:]))

    def draw(self, random: np.random.Generator, *shape: int) -> Floats:
        return self(random.standard_normal((self.width, *shape)))


def _factor(model: SpatialModel, points: Floats) -> Floats:
    """The first value and the others' differences from it are factorised, which keeps a long range's digits."""
    matrix = model.semivariance(scipy.spatial.distance.cdist(points, points))
    first, rounding = matrix[0].copy(), 1e-13 * matrix.max()
    np.subtract(first[:, None] + first, matrix, out=matrix)
    matrix[0] = matrix[:, 0] = -first
    matrix[0, 0] = model._sill()
    triangle, pivots, rank, _ = scipy.linalg.lapack.dpstrf(matrix.T, tol=rounding, lower=True, overwrite_a=True)
    factor = np.tril(triangle)[np.argsort(pivots)]
    factor[:, rank:] = 0
    factor[1:] += factor[0]
    return np.asarray(factor)


def _sequence(model: SpatialModel, points: Floats) -> "tuple[scipy.sparse.csr_array, Floats]":
    """The identity less each point's simple kriging weights, and the deviations of those after the head."""
    count = len(points)
    neighbors, weights = np.zeros((count, NEIGHBORS), dtype=np.intp), np.zeros((count, NEIGHBORS))
    variances, start = np.zeros(count), _EXACT_HEAD
    while start < count:
        level = np.arange(start, min(start * 5 // 4, count))
        tree = scipy.spatial.KDTree(points[: level[-1] + 1])
        for rows in (level[part] for part in blocks(len(level), NEIGHBORS**2)):
            near = np.asarray(tree.query(points[rows], 2 * NEIGHBORS)[1])
            earlier = np.argsort(near >= rows[:, None], axis=1, kind="stable")[:, :NEIGHBORS]
            neighbors[rows] = np.take_along_axis(near, earlier, axis=1)
            weights[rows], variances[rows] = _conditional(model, points, rows, neighbors[rows])
        start += len(level)
    cells = np.repeat(np.arange(count), NEIGHBORS), neighbors.ravel()
    matrix = scipy.sparse.eye_array(count) - scipy.sparse.csr_array((weights.ravel(), cells), shape=(count, count))
    return scipy.sparse.csr_array(matrix), np.sqrt(np.maximum(variances[_EXACT_HEAD:], 0))


def _conditional(model: SpatialModel, points: Floats, rows: Ints, near: Ints) -> tuple[Floats, Floats]:
    usable, offsets = near < rows[:, None], points[near] - points[rows, None]
    squares = sum((axis[:, :, None] - axis[:, None]) ** 2 for axis in offsets.transpose(2, 0, 1))
    to_point = model.semivariance(np.linalg.norm(offsets, axis=2))
    among = model.covariance(np.sqrt(squares)) * (usable[:, :, None] & usable[:, None])
    # A smooth model's near neighbours would make the system singular.
    ridge = 1e-13 * model._sill() + 1e-7 * to_point.max(axis=1, keepdims=True)
    among += np.where(usable & (ridge > 0), ridge, 1)[..., None] * np.eye(NEIGHBORS)
    wanted = (model._sill() - to_point) * usable
    weights = np.linalg.solve(among, wanted[..., None])[..., 0]
    return weights, model._sill() - np.sum(weights * wanted, axis=1)
