"""The variance at times that no site observed: between steps, on silent days, and in forecasts.

A staged fit takes its sill from the differences between sites, and that says nothing of how far the whole network
moves in a step. So what the model's variance has beyond that at the nearest observed times is multiplied by a factor:
the squared error over the model's variance, when observed times are withheld and predicted from as far away.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from xfkrig.estimation.spacetime.variogram import typical_step
from xfkrig.solvers.dense.system import invert_positive
from xfkrig.solvers.spacetime.solver import SpaceTimeSolver
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.storable import storable

# The trials are exact kriging of a few groups of sites, each in a window of time.
_GROUPS, _SITES, _TIMES = 8, 5, 300
_HOLES = (1, 2, 3, 5, 9, 17, 33, 65)
# Distances count in doublings of a step. The last one stands for a side without data.
_DOUBLINGS = 9
_SEED = 0


@storable
@dataclass(frozen=True, eq=False)
class SilentFactors:
    """logarithms : of the factors, by the doublings of `step` to the nearer observed time and to the further one."""

    step: float
    logarithms: Floats

    @classmethod
    def from_withheld_times(cls, solver: SpaceTimeSolver) -> "SilentFactors":
        regression, sums = solver.regression, np.zeros((2, _DOUBLINGS, _DOUBLINGS))
        step = typical_step(regression.observations.axis, regression.observed)
        for trial in _trials(solver):
            for distances, squares, variances in (*trial.in_holes(), *trial.in_forecasts()):
                cells = tuple(_doublings(distances, step).round().astype(np.intp))
                np.add.at(sums[0], cells, squares)
                np.add.at(sums[1], cells, variances)
        if not (known := np.asarray((sums > 0).all(axis=0))).any():
            return cls(step, np.zeros(known.shape))
        nearest = scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
        return cls(step, np.log(sums[0][tuple(nearest)] / sums[1][tuple(nearest)]))

    def at(self, distances: Floats) -> Floats:
        """distances : (2, n), to the nearest observed times on the two sides."""
        places = _doublings(distances, self.step)
        return np.exp(scipy.ndimage.map_coordinates(self.logarithms, places, order=1, mode="nearest"))


def _doublings(distances: Floats, step: float) -> Floats:
    ordered = np.sort(distances, axis=0)
    ordered[1] -= np.minimum(np.maximum(step - ordered[0], 0), ordered[1] / 2)  # as for the first step of that gap
    return np.where(np.isinf(ordered), _DOUBLINGS - 1, np.clip(np.log2(ordered / step), 0, _DOUBLINGS - 2))


@dataclass(frozen=True, eq=False)
class Silence:
    """The `columns` of some positions that are no observed time.

    sides : (2, n_columns), indices in `near_times` before and after each. distances : to those, infinite for none.
    """

    columns: Ints
    near_times: Floats
    sides: Ints
    distances: Floats

    @classmethod
    def of(cls, times: Floats, positions: Floats) -> "Silence":
        columns = np.flatnonzero(~np.isin(positions, times))
        steps = np.searchsorted(times, positions[columns]) - np.array([[1], [0]])
        distances = np.abs(np.concatenate([times, [np.inf]])[steps] - positions[columns])
        near, sides = np.unique(np.clip(steps, 0, len(times) - 1), return_inverse=True)
        return cls(columns, times[near], sides.reshape(steps.shape), distances)

    def corrected(self, variance: Floats, at_near_times: Floats, factors: SilentFactors) -> Floats:
        """From the model's variances (n_targets, n_positions) and (n_targets, n_near_times)."""
        shares = 1 / self.distances / np.sum(1 / self.distances, axis=0)
        own, result = variance[:, self.columns], variance.copy()
        near = np.minimum(np.sum(at_near_times[:, self.sides] * shares, axis=1), own)
        result[:, self.columns] = near + factors.at(self.distances) * (own - near)
        return result


def _trials(solver: SpaceTimeSolver) -> Iterator["_Trial"]:
    regression, random = solver.regression, np.random.default_rng(_SEED)
    sites, columns = regression.observations.sites, np.flatnonzero(regression.observed.any(axis=0))
    order, length = random.permutation(np.lexsort(sites.points.T)), min(len(columns), _TIMES)
    groups = np.resize(order, (_GROUPS, min(_SITES, len(sites))))
    for number, start in enumerate(np.linspace(0, len(columns) - length, _GROUPS).round().astype(int)):
        # Every other one runs backwards, so that forecasts are tried all along the record.
        yield _Trial(solver, groups[number], columns[start : start + length][:: (-1) ** number])


class _Trial:
    """Some sites at some times. Arrays are (n_times, n_sites, ...), and a gap is an independent cell of value 0."""

    def __init__(self, solver: SpaceTimeSolver, rows: Ints, columns: Ints) -> None:
        regression, sites = solver.regression, solver.regression.observations.sites.take(rows)
        self.times, self.coefficients = regression.observations.axis.positions[columns], solver.plain_coefficients
        self.observed, self.trend = regression.observed[rows][:, columns].T, solver.trend(self.times).T
        self.fields = regression.fields[:, rows][..., columns].T.copy()
        self.fields[..., 0] -= (
            np.sum(self.fields[..., 1:] * self.trend[:, None], axis=2) - regression.level * self.observed
        )
        lags, numbers = np.unique(np.abs(self.times[:, None] - self.times), return_inverse=True)
        blocks = solver.kriging.model.covariance(sites.distances_to(sites), lags[:, None, None])
        seen, (m, n) = self.observed.ravel(), self.observed.shape
        covariance = blocks[numbers.reshape(m, m)].swapaxes(1, 2).reshape(m * n, m * n) * np.outer(seen, seen)
        self.root = scipy.linalg.cholesky(covariance + np.diag(~seen), lower=True, check_finite=False)

    def in_holes(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """With Q the precision, a hole I has the errors (Q_II)⁻¹ (Q z)_I and their covariance (Q_II)⁻¹."""
        (m, n), precision = self.observed.shape, scipy.linalg.lapack.dpotri(self.root, lower=True)[0]
        duals = scipy.linalg.cho_solve((self.root, True), self.fields.reshape(m * n, -1), check_finite=False)
        for length in (length for length in _HOLES if length + 2 <= m):
            holes = np.arange(1, m - length, length)[:, None] + np.arange(length)
            cells = (holes[..., None] * n + np.arange(n)).reshape(len(holes), -1)
            lower = np.tril(precision[cells[..., None], cells[:, None]])
            covariance = invert_positive(lower + np.tril(lower, -1).mT)[0]
            errors = (covariance @ duals[cells]).reshape(holes.size, n, -1)
            sides = np.repeat([holes[:, 0] - 1, holes[:, -1] + 1], length, axis=1)
            yield self._scored(holes.ravel(), sides, errors, np.diagonal(covariance, 0, 1, 2).reshape(-1, n))

    def in_forecasts(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The error at a lead is what that many innovations of the Cholesky factor add."""
        m, n = self.observed.shape
        innovations = scipy.linalg.solve_triangular(self.root, self.fields.reshape(m * n, -1), lower=True)
        errors, variances, root = np.zeros(self.fields.shape), np.zeros((m, n)), self.root.reshape(m, n, m, n)
        for lead in range(1, min(m // 2, 2 ** (_DOUBLINGS - 2)) + 1):
            steps = np.arange(lead + m // 3, m)
            block = root[steps, :, steps - lead + 1]
            errors[steps] += block @ innovations.reshape(m, n, -1)[steps - lead + 1]
            variances[steps] += np.sum(block**2, axis=2)
            if lead.bit_count() == 1:
                yield self._scored(steps, np.array([steps - lead] * 2), errors[steps], variances[steps])

    def _scored(self, steps: Ints, sides: Ints, errors: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
        """Each step's distances from its sides, and its sums of squared errors and of variances."""
        distances = np.abs(self.times[sides] - self.times[steps])
        distances[1, sides[0] == sides[1]] = np.inf
        # A pointwise trend is not known at a withheld time either.
        shares = (1 / distances / np.sum(1 / distances, axis=0))[..., None]
        missed = self.trend[steps] - np.sum(self.trend[sides] * shares, axis=0)
        squares = (errors[..., 0] + np.sum(self.fields[steps, :, 1:] * missed[:, None], axis=2)) ** 2
        variances = variances + self.coefficients.uncertainty(errors.T[1 : 1 + len(self.coefficients.values)]).T
        # Only where the sides have no variance of their own.
        scored = self.observed[steps] & self.observed[sides].all(axis=0)
        return distances, np.sum(squares * scored, axis=1), np.sum(variances * scored, axis=1)
