"""Separable and product-sum models, whose covariance is scale · (Cs + offset) ⊗ (Ct + offset)."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import scipy

from xfkrig.models.spacetime import Product
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.spacetime.gaps import Gaps
from xfkrig.solvers.spacetime.interface import Cells, FromDistances, Solution
from xfkrig.solvers.spacetime.matrices import DenseMatrix, ToeplitzMatrix
from xfkrig.solvers.spacetime.others_gaps import OthersGaps
from xfkrig.solvers.spacetime.steps import even_step
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks, require_memory


class _Factor:
    """C + offset. The offset is never added to an entry: for a tiny k it would swamp the digits."""

    def __init__(self, model: SpatialModel, matrix: DenseMatrix | ToeplitzMatrix, size: int, offset: float) -> None:
        self.model, self.matrix, self.offset = model, matrix, offset
        self.sill = model._sill() + offset
        self.unit = matrix.solve(np.ones(size))
        self.gain = offset / (1 + offset * self.unit.sum())
        self.log_determinant = matrix.log_determinant + float(np.log1p(offset * abs(self.unit.sum())))

    def condition(self) -> float:
        return self.matrix.condition() * max(1, 0.01 * self.sill / self.model._sill())

    def level(self, vectors: Floats) -> Floats:
        return np.asarray(self.gain * (vectors @ self.unit))[..., None]

    def solve(self, vectors: Floats) -> Floats:
        return self.matrix.solve(vectors - self.level(vectors) if self.offset else vectors)

    @cached_property
    def inverse(self) -> Floats:
        return self.inverse_among(np.arange(len(self.unit)))

    def inverse_among(self, indices: Ints) -> Floats:
        unit = self.unit[indices]
        return np.asarray(self.matrix.inverse_among(indices) - self.gain * np.outer(unit, unit))

    def kriging(self, lags: Floats) -> tuple[Floats, Floats]:
        """Simple kriging weights and variances, from lags (n_targets, size)."""
        covariances = self.model.covariance(lags)
        weights = self.matrix.solve(covariances)
        rest = 1 - weights.sum(axis=1)
        variance = self.model._sill() - self.matrix.explained(weights, covariances) + self.gain * rest**2
        weights += self.gain * rest[:, None] * self.unit
        targets, places = np.nonzero(lags == 0)
        weights[targets], variance[targets] = 0, 0
        weights[targets, places] = 1
        return weights, variance


def _space_factor(product: Product, cells: Cells) -> _Factor:
    covariance = product.space.covariance(cells.distances)
    if cells.fading:
        covariance += np.diag(cells.fading.nuggets * product.space.semivariance(cells.fading.radius))
    return _Factor(product.space, DenseMatrix(covariance), len(covariance), product.offset)


def _time_factor(product: Product, times: Floats, recursive: bool) -> _Factor:
    matrix: DenseMatrix | ToeplitzMatrix
    if even_step(times):
        first_row = product.time.covariance(times - times[0])
        matrix = ToeplitzMatrix(first_row) if recursive else DenseMatrix(scipy.linalg.toeplitz(first_row))
    else:
        matrix = DenseMatrix(product.time.covariance(times[:, None] - times))
    return _Factor(product.time, matrix, len(times), product.offset)


class KroneckerSystem:
    """The system of a product model.

    With `recursive`, the time factor is Toeplitz. Otherwise it is dense, and leaves out the empty times.
    """

    def __init__(self, product: Product, cells: Cells, recursive: bool) -> None:
        self.scale, self.offset, self.all_times = product.scale, product.offset, cells.times
        self.kept = np.flatnonzero(cells.observed.any(axis=0) | recursive)
        self.times = times = cells.times[self.kept]
        n, m = len(cells.distances), len(times)
        self.space = cells.in_space.get((product.space, self.offset), partial(_space_factor, product, cells))
        key = product.time, self.offset, recursive, (times - times[0]).tobytes()
        self.time = cells.in_time.get(key, partial(_time_factor, product, times, recursive))

        sites, columns = np.nonzero(~cells.observed[:, self.kept])
        self._gap_columns, self._slots = np.unique(columns, return_inverse=True)
        self._space_inverse = self.space.inverse
        self._time_inverse = self.time.inverse_among(self._gap_columns)
        precision = self._space_inverse.take(sites, axis=1)[sites]
        precision *= (self._time_inverse / self.scale).take(self._slots, axis=1)[self._slots]
        self.gaps = Gaps(sites, columns, precision)
        complete = m * self.space.log_determinant + n * self.time.log_determinant + n * m * float(np.log(self.scale))
        self.log_determinant = complete + self.gaps.log_determinant

    def condition(self) -> float:
        return max(self.space.condition(), self.time.condition(), self.gaps.condition)

    def solve(self, fields: Floats) -> Solution:
        duals, completed = np.zeros(fields.shape), np.zeros(fields.shape)
        duals[..., self.kept], completed[..., self.kept] = self.gaps.solve(self._solve_complete, fields[..., self.kept])
        return Solution(duals, completed)

    def predictor(self, solution: Solution, positions: Floats) -> FromDistances:
        # Kriging in time at each site and then in space, which is exact once the gaps are filled.
        curves = self._along_time(solution.fields[..., self.kept], positions).mT
        duals = np.ascontiguousarray(self.space.solve(curves).mT)
        return partial(_prediction, self.space.model, duals, self.space.level(curves).mT)

    def variance(self, positions: Floats) -> FromDistances:
        gaps = self.gaps
        columns, off_axis = self._locate(positions)
        weights, time_variance = self._time_kriging(positions)
        sites, members = np.unique(gaps.sites, return_inverse=True)
        require_memory(8 * len(off_axis) * len(sites) ** 2, "The variance between time steps", "Ask for fewer at=.")
        corrections = {}
        if len(gaps):
            for position in np.flatnonzero(np.isin(columns, self._gap_columns)).tolist():
                at_time = np.flatnonzero(gaps.columns == columns[position])
                corrections[position] = gaps.sites[at_time], gaps.covariance[np.ix_(at_time, at_time)]
            for position, row in zip(off_axis.tolist(), weights, strict=True):
                by_site = scipy.sparse.csr_array((row[self._slots], (members, np.arange(len(gaps)))))
                corrections[position] = sites, by_site @ (by_site @ gaps.covariance).T
        return partial(_variance, self.space, *self._variance_terms(time_variance), corrections)

    def without(self, sites: Ints, solution: Solution) -> Iterator[tuple[Floats, Floats]]:
        n_vectors = len(solution.duals) + len(self._own_times[0])
        for part in blocks(len(sites), len(solution.duals) * len(self.all_times)):
            size = self._others_gaps.batch_size(n_vectors) if len(self.gaps) else len(sites)
            for batch in np.split(sites[part], range(size, len(sites[part]), size)):
                yield from zip(*self._without(batch, solution), strict=True)

    def _without(self, sites: Ints, solution: Solution) -> tuple[Floats, Floats]:
        precision = self._space_inverse[sites, sites, None]
        fields, duals = (one[:, sites].swapaxes(0, 1)[..., self.kept] for one in (solution.fields, solution.duals))
        errors = self.time.matrix.multiply(duals) + self.offset * duals.sum(axis=2, keepdims=True)
        errors *= self.scale / precision[..., None]
        off_axis, weights, time_variance = self._own_times
        in_time, in_space = self._variance_terms(time_variance)
        variance = in_time + in_space / precision
        if len(self.gaps):
            moved, at_gaps, between = self._others_gaps.added(sites, duals[..., self._gap_columns], weights)
            errors[..., self._gap_columns] += moved
            variance[:, self.kept[self._gap_columns]] += at_gaps
            variance[:, off_axis] += between
        return self._along_time(fields - errors, self.all_times), variance

    @cached_property
    def _others_gaps(self) -> OthersGaps:
        return OthersGaps(self.gaps, self._slots, self._space_inverse / self.scale, self._time_inverse)

    @cached_property
    def _own_times(self) -> tuple[Ints, Floats, Floats]:
        return self._locate(self.all_times)[1], *self._time_kriging(self.all_times)

    def _solve_complete(self, fields: Floats) -> Floats:
        return self.time.solve(self.space.solve(fields.mT).mT) / self.scale

    def _locate(self, positions: Floats) -> tuple[Ints, Ints]:
        """Each position's column or −1, and the indices of those with none."""
        columns = np.minimum(np.searchsorted(self.times, positions), len(self.times) - 1)
        columns[self.times[columns] != positions] = -1
        return columns, np.flatnonzero(columns < 0)

    def _along_time(self, curves: Floats, positions: Floats) -> Floats:
        columns, off_axis = self._locate(positions)
        result = curves[..., columns]
        if len(off_axis):
            duals, level = self.time.solve(curves), self.time.level(curves)
            for part in blocks(len(off_axis), len(self.times)):
                lags = self.times[:, None] - positions[off_axis[part]]
                result[..., off_axis[part]] = duals @ self.time.model.covariance(lags) + level
        return result

    def _time_kriging(self, positions: Floats) -> tuple[Floats, Floats]:
        """The weights of the times with gaps for the positions off the axis, and the variances of all positions."""
        off_axis = self._locate(positions)[1]
        weights, variance = np.empty((len(off_axis), len(self._gap_columns))), np.zeros(len(positions))
        for part in blocks(len(off_axis), len(self.times)):
            block, variance[off_axis[part]] = self.time.kriging(positions[off_axis[part], None] - self.times)
            weights[part] = block[:, self._gap_columns]
        return weights, variance

    def _variance_terms(self, time_variance: Floats) -> tuple[Floats, Floats]:
        """Two terms. On a complete grid, the variance is the first plus the second times the variance in space."""
        return self.scale * self.space.sill * time_variance, self.scale * (self.time.sill - time_variance)


def _prediction(space: SpatialModel, duals: Floats, levels: Floats, distances: Floats) -> Floats:
    result = space.covariance(distances) @ duals
    result += levels
    return result


def _variance(
    space: _Factor, in_time: Floats, in_space: Floats, corrections: dict[int, tuple[Ints, Floats]], distances: Floats
) -> Floats:
    """The simple kriging variance at these distances.

    corrections : position -> sites, and the covariance of their filled gaps as seen from that position.
    """
    weights, variance = space.kriging(distances)
    result, by_site = in_time[:, None] + np.outer(in_space, variance), weights.T.copy()
    for position, (sites, covariance) in corrections.items():
        result[position] += np.einsum("it,it->t", covariance @ by_site[sites], by_site[sites])
    return result.T
