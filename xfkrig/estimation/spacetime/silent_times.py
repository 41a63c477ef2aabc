"""The variance at times that no site observed: between steps, on silent days, and in forecasts.

A staged fit takes its sill from the differences between sites, which say nothing of how far the whole network moves
in a step. So that is measured: observed times are withheld, and kriged with the model from as far away. At a site,
the variance is the mean squared error of those trials. Elsewhere it is the variance at the nearest observed times,
plus as large a share of that error as the model gives the place. The error of a time trend adds to it in proportion.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xfkrig.data.nearest import compact_blocks
from xfkrig.data.places import Places
from xfkrig.data.sampling import scattered_sites
from xfkrig.estimation.spacetime.variogram import typical_step
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.interface import Evaluator
from xfkrig.solvers.spacetime.solver import SpaceTimeSolver
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.storable import storable

# The trials are exact kriging of some sites in windows of time. A model's misfit may show only in a long window, among
# near sites or among far ones, or only among many. Each shape has its sites, whether they are near, its times and its
# longest silence.
_SHAPES, _GROUPS = ((5, True, 300, 128), (5, False, 300, 128), (40, True, 30, 5)), 8
_SITES = 5
_HOLES = (1, 2, 3, 5, 9, 17, 33, 65)
# Distances count in doublings of a step. The last one stands for a side without data.
_DOUBLINGS = 9


@storable
@dataclass(frozen=True, eq=False)
class WithheldErrors:
    """The mean squared errors at withheld times.

    logarithms : of them, by the doublings of `step` to the nearer observed time and to the further one
    """

    step: float
    logarithms: Floats

    @classmethod
    def measured(cls, solver: SpaceTimeSolver) -> "WithheldErrors | None":
        """The errors of this solver's model on its own data, or None if no time can be withheld."""
        step = typical_step(solver.regression.observations.axis, solver.regression.observed)
        tables = [table for shape in _SHAPES if (table := _mean_squares(solver, step, *shape)) is not None]
        return cls(step, np.log(np.max(tables, axis=0) + 1e-300)) if tables else None

    def at(self, distances: Floats, model: SpaceTimeModel) -> Floats:
        """The errors at distances (2, n) from the observed times. Within a step they follow the model's variogram."""
        logarithms = scipy.ndimage.map_coordinates(self.logarithms, _doublings(distances, self.step), order=1)
        within = model.semivariance(0, np.minimum(distances.min(axis=0), self.step))
        return np.asarray(np.exp(logarithms) * within / (model.semivariance(0, self.step) or 1))


@dataclass(frozen=True, eq=False)
class Silence:
    """The wanted positions that no site observed, and the observed times around them.

    columns : among the positions
    sides, distances : (2, n_columns), before and after each: the index in `near_times`, and how far, or infinity
    """

    columns: Ints
    near_times: Floats
    sides: Ints
    distances: Floats

    @classmethod
    def of(cls, times: Floats, positions: Floats) -> "Silence":
        columns = np.flatnonzero(~np.isin(positions, times))
        steps = np.searchsorted(times, positions[columns]) - np.array([[1], [0]])
        distances = np.abs(np.append(times, np.inf)[steps] - positions[columns])
        near, sides = np.unique(np.clip(steps, 0, len(times) - 1), return_inverse=True)
        return cls(columns, times[near], sides.reshape(steps.shape), distances)

    def split(self, variance: Floats, at_near_times: Floats) -> tuple[Floats, Floats]:
        """These columns of (n_targets, n_positions) in two parts: the near times' variance, and the excess."""
        own = variance[:, self.columns]
        near = np.minimum(np.sum(at_near_times[:, self.sides] * _shares(self.distances), axis=1), own)
        return near, own - near


@dataclass(frozen=True, eq=False)
class SilentVariance:
    """The evaluator of the variance at positions of which some are silent.

    own, near : the model's variance at the positions, and at the near times
    steady : `own` as it would be if the time trend were known, if there is one
    errors, at_sites : (n_columns,), the variance of sites at the silent times, and the model's excess there.
        Without `at_sites`, `errors` is a factor on the excess.
    level : the factor on the variance at observed times
    """

    own: Evaluator
    near: Evaluator
    steady: Evaluator | None
    silence: Silence
    errors: Floats | float
    at_sites: Floats | None
    level: float

    @classmethod
    def of(
        cls,
        solver: SpaceTimeSolver,
        positions: Floats,
        silence: Silence,
        errors: Floats | None,
        levels: Sequence[float],
    ) -> "SilentVariance":
        """Without measured `errors`, the model's own serve. levels : the factors at observed and at silent times."""
        own, near = solver.variance(positions), solver.variance(silence.near_times, covariates=False)
        if errors is None:
            return cls(own, near, None, silence, levels[1], None, levels[0])
        sites = solver.regression.observations.sites
        some = sites.take(scattered_sites(sites, _SITES))
        plain = solver.variance(positions, covariates=False, time_trend=False)
        steady = solver.variance(positions, time_trend=False) if solver.regression.design.bases else None
        at_sites = silence.split(plain(some), near(some))[1].max(axis=0)
        return cls(own, near, steady, silence, errors * levels[1], at_sites, levels[0])

    def __call__(self, targets: Places) -> Floats:
        variance, at_near_times = self.own(targets), self.near(targets)
        near, excess = self.silence.split(variance, at_near_times)
        if self.at_sites is not None:
            steady = self.silence.split(self.steady(targets), at_near_times)[1] if self.steady else excess
            excess = excess / np.maximum(steady + 1e-300, self.at_sites)
        variance *= self.level
        variance[:, self.silence.columns] = self.level * near + self.errors * excess
        return variance


def _doublings(distances: Floats, step: float) -> Floats:
    ordered = np.sort(distances, axis=0)
    ordered[1] -= np.minimum(np.maximum(step - ordered[0], 0), ordered[1] / 2)  # as for the first step of that gap
    return np.where(np.isinf(ordered), _DOUBLINGS - 1, np.clip(np.log2(ordered / step), 0, _DOUBLINGS - 2))


def _shares(distances: Floats) -> Floats:
    """The weights of linear interpolation between two sides."""
    return np.asarray(1 / distances / np.sum(1 / distances, axis=0))


def _mean_squares(
    solver: SpaceTimeSolver, step: float, n_sites: int, near: bool, n_times: int, longest: int
) -> Floats | None:
    """The table of one shape of trials. Distances that it did not try take the nearest that it did."""
    sums, counts = np.zeros((2, _DOUBLINGS, _DOUBLINGS))
    for trial in _trials(solver, n_sites, near, n_times):
        for distances, squares in (*trial.in_holes(longest), *trial.in_forecasts(longest)):
            cells = tuple(_doublings(distances, step).round().astype(np.intp))
            np.add.at(sums, cells, np.nansum(squares, axis=1))
            np.add.at(counts, cells, np.isfinite(squares).sum(axis=1))
    if not counts.any():
        return None
    nearest = tuple(scipy.ndimage.distance_transform_edt(counts < 1, return_distances=False, return_indices=True))
    return np.asarray(sums[nearest] / counts[nearest])


def _trials(solver: SpaceTimeSolver, n_sites: int, near: bool, n_times: int) -> Iterator["_Trial"]:
    regression = solver.regression
    sites, columns = regression.observations.sites, np.flatnonzero(regression.observed.any(axis=0))
    # Neighbours in this order are near, so evenly spaced runs of it cover the network.
    by_place, length = np.lexsort(sites.points.T), min(len(columns), n_times)
    order = by_place[np.concatenate(compact_blocks(sites.take(by_place), _SITES))]
    for number, start in enumerate(np.linspace(0, len(columns) - length, _GROUPS).round().astype(int)):
        # Every other one runs backwards, so that forecasts are tried all along the record.
        window = columns[start : start + length][:: (-1) ** number]
        present = order[np.isin(order, np.nonzero(regression.observed[:, window])[0])]
        stride = 1 if near else max(len(present) // n_sites, 1)
        first = number * (len(present) if near else max(stride, _GROUPS)) // _GROUPS
        yield _Trial(solver, np.roll(present, -first)[::stride][:n_sites], window)


class _Trial:
    """Kriging of some sites at some times, less their trend. Tables are (n_times, n_sites), with 0 in the gaps."""

    def __init__(self, solver: SpaceTimeSolver, rows: Ints, columns: Ints) -> None:
        data, sites = solver.regression.observations, solver.regression.observations.sites.take(rows)
        self.times, values = data.axis.positions[columns], data.values[rows][:, columns].T
        self.observed, self.trend = np.isfinite(values), solver.trend(self.times).T
        self.terms = solver.regression.fields[1:, rows][..., columns].T
        self.residuals = np.nan_to_num(values - np.sum(self.terms * self.trend[:, None], axis=2)).ravel()
        lags, numbers = np.unique(np.abs(self.times[:, None] - self.times), return_inverse=True)
        blocks = solver.kriging.model.covariance(sites.distances_to(sites), lags[:, None, None])
        seen, (m, n) = self.observed.ravel(), values.shape
        covariance = blocks[numbers.reshape(m, m)].swapaxes(1, 2).reshape(m * n, m * n) * np.outer(seen, seen)
        self.root = scipy.linalg.cholesky(covariance + np.diag(~seen), lower=True, check_finite=False)

    def in_holes(self, longest: int) -> Iterator[tuple[Floats, Floats]]:
        """The errors in holes of several lengths. With Q the precision, those of a hole I are (Q_II)⁻¹ (Q z)_I."""
        (m, n), precision = self.observed.shape, scipy.linalg.lapack.dpotri(self.root, lower=True)[0]
        duals = scipy.linalg.cho_solve((self.root, True), self.residuals, check_finite=False)
        for length in (length for length in _HOLES if length <= min(longest, m - 2)):
            holes = np.arange(1, m - length, length)[:, None] + np.arange(length)
            cells = (holes[..., None] * n + np.arange(n)).reshape(len(holes), -1)
            lower = np.tril(precision[cells[..., None], cells[:, None]])
            errors = np.linalg.solve(lower + np.tril(lower, -1).mT, duals[cells, None]).reshape(-1, n)
            yield self._squares(holes.ravel(), np.repeat([holes[:, 0] - 1, holes[:, -1] + 1], length, axis=1), errors)

    def in_forecasts(self, longest: int) -> Iterator[tuple[Floats, Floats]]:
        """The errors at several leads, each of which is what that many innovations add."""
        m, n = self.observed.shape
        innovations = scipy.linalg.solve_triangular(self.root, self.residuals, lower=True).reshape(m, n, 1)
        errors, root = np.zeros((m, n, 1)), self.root.reshape(m, n, m, n)
        for lead in range(1, min(m // 2, longest) + 1):
            steps = np.arange(lead + m // 3, m)
            errors[steps] += root[steps, :, steps - lead + 1] @ innovations[steps - lead + 1]
            if lead.bit_count() == 1:
                yield self._squares(steps, np.array([steps - lead] * 2), errors[steps, :, 0])

    def _squares(self, steps: Ints, sides: Ints, errors: Floats) -> tuple[Floats, Floats]:
        """The steps' distances from their sides, and their squared errors where the sides were observed too."""
        distances = np.abs(self.times[sides] - self.times[steps])
        distances[1, sides[0] == sides[1]] = np.inf
        # A pointwise trend is not known at a withheld time either.
        missed = self.trend[steps] - np.sum(self.trend[sides] * _shares(distances)[..., None], axis=0)
        squares = (errors + np.sum(self.terms[steps] * missed[:, None], axis=2)) ** 2
        return distances, np.where(self.observed[steps] & self.observed[sides].all(axis=0), squares, np.nan)
