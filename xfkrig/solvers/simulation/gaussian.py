"""A Gaussian field of mean 0 at any points, as a linear map of white noise."""

from functools import reduce

import numpy as np
import scipy

from xfkrig.data.nearest import earlier_neighbors
from xfkrig.data.places import Places
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.local.systems import Systems
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import require_memory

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
    variances, rows = np.zeros(count), np.arange(_EXACT_HEAD, count)
    # Simple kriging is ordinary kriging with the mean as one more site, which is nowhere.
    with_mean = np.vstack([points, np.full(points.shape[1], np.nan)])
    for part, lags, near, earlier in earlier_neighbors(points, rows, 2 * NEIGHBORS):
        order, own = np.argsort(~earlier, axis=1, kind="stable")[:, :NEIGHBORS], rows[part]
        lags, neighbors[own] = np.take_along_axis(lags, order, 1), np.take_along_axis(near, order, 1)
        sizes = np.minimum(earlier.sum(axis=1), NEIGHBORS)
        weights[own], variances[own] = _conditional(model, with_mean, neighbors[own], lags, sizes)
    # Before 1.17, SciPy's triangular solve takes only 32-bit indices.
    cells = np.repeat(np.arange(count, dtype=np.intc), NEIGHBORS), neighbors.ravel().astype(np.intc)
    matrix = scipy.sparse.eye_array(count) - scipy.sparse.csr_array((weights.ravel(), cells), shape=(count, count))
    return scipy.sparse.csr_array(matrix), np.sqrt(np.maximum(variances[_EXACT_HEAD:], 0))


def _conditional(
    model: SpatialModel, with_mean: Floats, near: Ints, lags: Floats, sizes: Ints
) -> tuple[Floats, Floats]:
    """The simple kriging weights and variances, from each point's first neighbours."""
    sites, lags = np.insert(near, 0, len(with_mean) - 1, axis=1), np.insert(lags, 0, np.nan, axis=1)
    systems, half = Systems.complete(with_mean, sites, lags, sizes + 1), model._sill() / 2
    among, to_points, ridges = systems.semivariances(model)
    among[np.isnan(systems.pairs[0])], to_points[:, 0] = half, half
    # A smooth model's near neighbours would make the system singular.
    ridges[:, 1:] = 1e-13 * model._sill() + 1e-7 * to_points[:, 1:].max(axis=1, keepdims=True)
    weights, variances = (one[:, 0] for one in systems.solve(among, to_points, ridges))
    return weights[:, 1:], variances + np.sum(weights**2 * ridges, axis=1)


class FieldAtPlaces:
    """The field of any spatial model: a sum of fields where the parts have distances or variances of their own."""

    def __init__(self, model: SpatialModel, places: Places) -> None:
        self._parts = [(GaussianField(one.model, one.points), one.sizes) for one in model._fields(places)]
        self.exact = all(field.exact for field, _ in self._parts)

    def draw(self, random: np.random.Generator, *shape: int) -> Floats:
        return reduce(np.add, ((field.draw(random, *shape).T * sizes).T for field, sizes in self._parts))
