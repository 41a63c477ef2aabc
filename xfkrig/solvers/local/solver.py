"""The local solver: ordinary kriging from each target's nearest observed sites, on top of a global trend."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xfkrig.data.curves.patterns import group_rows
from xfkrig.data.folds import fold_numbers, slots_of
from xfkrig.data.places import Places
from xfkrig.data.sampling import scattered_sites
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.regression import midrange
from xfkrig.solvers.interface import Evaluator, Moments, Squares
from xfkrig.solvers.local.pooled import PooledRegression, Slopes, singular_error
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import blocks
from xfkrig.support.progress import tracked

# Weights this large mean that rounding has taken over.
_LARGEST_WEIGHT = 1e5
# So many give the mean semivariance between sites.
_SITES_FOR_MEAN = 2000


@dataclass(frozen=True, eq=False)
class _Solved:
    """Some targets at the columns of one pattern of gaps. neighbors, weights : (n_targets, k)."""

    targets: Ints
    columns: Ints
    neighbors: Ints
    weights: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Exclusion:
    """The sites that each target may not use: those with its label. No label is on more than `most` sites."""

    of_sites: Ints
    of_targets: Ints
    most: int


@dataclass(eq=False)
class LocalSolver:
    model: SpatialModel
    sites: Places
    design: TrendDesign
    generalised: bool
    count: int
    values: Floats

    def __post_init__(self) -> None:
        self.terms, self._levels = self.design.columns(self.sites), midrange(self.values)
        self._patterns = [(seen, columns) for seen, columns in group_rows(np.isfinite(self.values).T) if seen.any()]
        self._has_gaps = not all(seen.all() for seen, _ in self._patterns)
        self._tree = scipy.spatial.KDTree(self.sites.points)
        self._slopes = self._slopes_without(None)

    def mean(self) -> Evaluator:
        return self._mean

    def variance(self) -> Evaluator:
        return self._variance

    def weights(self) -> Evaluator:
        return self._weights

    def leave_out(self, folds: list[Ints]) -> Moments:
        rows, labels = np.concatenate(folds), fold_numbers(folds, len(self.sites))
        exclusion = Exclusion(labels, labels[rows], max(map(len, folds)))
        prediction, variance, misfit = self._ordinary(self.sites.take(rows), exclusion)
        for fold, slot in zip(folds, slots_of(folds), strict=True) if self.terms.size else ():
            slopes = self._slopes_without(fold)
            prediction[slot] += slopes.mean_of(misfit[slot])
            variance[slot] += slopes.variance_of(misfit[slot])
        return Moments(prediction, variance)

    def coefficients(self, combinations: Floats) -> Moments:
        """The global trend. Each neighbourhood has its own level, so the constant is the residuals' plain mean."""
        observed, constant = np.isfinite(self.values), combinations[:, :1]
        counts = np.maximum(observed.sum(axis=0), 1)
        misfit = combinations[:, None, 1:] - constant[..., None] * (observed.T @ self.terms / counts[:, None])
        apart = self.model._among(self.sites.take(scattered_sites(self.sites, _SITES_FOR_MEAN))).mean()
        return Moments(
            constant * np.nansum(self.values, axis=0) / counts + self._slopes.mean_of(misfit) + 0 * self._levels,
            constant**2 * (self.model._sill() - apart * (1 - 1 / counts)) + self._slopes.variance_of(misfit),
        )

    def leave_out_with_squares(self, folds: list[Ints]) -> tuple[Moments, Squares]:
        each = (self._regression.sums_of_squares(folds[part]) for part in blocks(len(folds), 9 * self.values.shape[1]))
        return self.leave_out(folds), Squares(*np.concatenate(list(each), axis=1))

    def sums_of_squares(self) -> Squares:
        return self._regression.sums_of_squares()

    def completed(self, rows: Ints, without: Ints | None = None) -> tuple[Floats, Floats]:
        """These rows with their gaps kriged, and the slopes (n_terms, n_columns) of the global trend."""
        values, slopes, exclusion = self.values[rows], self._slopes, None
        if without is not None:
            labels = fold_numbers([without], len(self.sites))
            slopes, exclusion = self._slopes_without(without), Exclusion(labels, 0 * rows, len(without))
        if (gaps := np.isnan(values)).any():
            kriged, _, misfit = self._ordinary(self.sites.take(rows), exclusion, gaps)
            values = np.where(gaps, kriged + slopes.mean_of(misfit), values)
        return np.where(slopes.defined, values, np.nan), slopes.values.T

    def _mean(self, targets: Places) -> Floats:
        prediction, _, misfit = self._ordinary(targets)
        return prediction + self._slopes.mean_of(misfit)

    def _variance(self, targets: Places) -> Floats:
        _, variance, misfit = self._ordinary(targets)
        return variance + self._slopes.variance_of(misfit)

    def _weights(self, targets: Places) -> Floats:
        result = np.zeros((len(targets), self.values.shape[1], len(self.sites)))
        for solved in self._solve(targets):
            cells = solved.targets[:, None, None], solved.columns[:, None], solved.neighbors[:, None]
            np.add.at(result, cells, solved.weights[:, None])
        if self.terms.size:
            misfit = self.design.columns(targets)[:, None] - result @ self.terms
            result += np.einsum("tcq,cqi->tci", misfit, self._regression.estimator())
        result[:, ~self._slopes.defined] = np.nan
        return result

    def _slopes_without(self, fold: Ints | None) -> Slopes:
        if self.terms.size:
            return self._regression.slopes(fold)
        n_columns = self.values.shape[1]
        return Slopes(np.empty((n_columns, 0)), np.empty((n_columns, 0, 0)), np.isfinite(self._levels))

    def _ordinary(
        self, targets: Places, exclusion: Exclusion | None = None, wanted: Bools | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Predictions and variances (n_targets, n_columns) without the trend, and the errors for its terms."""
        prediction, variance = np.full((2, len(targets), self.values.shape[1]), np.nan)
        terms, misfit = self.design.columns(targets), np.zeros((*prediction.shape, self.terms.shape[1]))
        for solved in self._solve(targets, exclusion, wanted):
            cells, weights = (solved.targets[:, None], solved.columns), solved.weights[:, None]
            whole = len(solved.columns) == self.values.shape[1]
            values = (
                self.values[solved.neighbors] if whole else self.values[solved.neighbors[..., None], solved.columns]
            )
            levels = self._levels[solved.columns]
            prediction[cells] = (weights @ (values - levels))[:, 0] + levels
            variance[cells] = solved.variance[:, None]
            misfit[cells] = terms[solved.targets, None] - weights @ self.terms[solved.neighbors]
        return prediction, variance, misfit

    @cached_property
    def _regression(self) -> PooledRegression:
        return PooledRegression(self.model, self.sites, self.terms, self.generalised, self.values)

    def _solve(
        self, targets: Places, exclusion: Exclusion | None = None, wanted: Bools | None = None
    ) -> Iterator[_Solved]:
        """Krige the targets for each pattern of gaps.

        Each target has a pool of near sites, whose semivariances all patterns share. Few need to look further.
        """
        count = self.count
        spare = min(exclusion.most, count) if exclusion else 0
        size = min(count + spare + (count // 2 + 4) * self._has_gaps, len(self.sites))
        short: list[list[Ints]] = [[] for _ in self._patterns]
        for part in tracked(list(blocks(len(targets), size * max(size, self.values.shape[1] // 4))), "Sites"):
            rows = np.arange(len(targets))[part]
            lags, pool = (np.reshape(one, (len(rows), size)) for one in self._tree.query(targets.points[rows], size))
            allowed = exclusion.of_sites[pool] != exclusion.of_targets[rows, None] if exclusion else pool >= 0
            among, to_targets = self._among(pool), self.model.semivariance(lags)
            for (seen, columns), lacking in zip(self._patterns, short, strict=True):
                usable = allowed & seen[pool]
                asked = np.ones(len(rows), dtype=bool) if wanted is None else wanted[rows, columns[0]]
                enough = usable.sum(axis=1) >= count
                lacking.append(rows[asked & ~enough])
                if (members := np.flatnonzero(asked & enough)).size:
                    places = np.argsort(~usable[members], axis=1, kind="stable")[:, :count]
                    starts = members[:, None] * size + places
                    own = (
                        among
                        if size == count == places.shape[1] and len(members) == len(rows)
                        else among.take(starts[:, :, None] * size + places[:, None])
                    )
                    yield _Solved(rows[members], columns, pool.take(starts), *self._krige(own, to_targets.take(starts)))
        for (seen, columns), lacking in zip(self._patterns, short, strict=True):
            if (rows := np.concatenate(lacking)).size:
                yield from self._solve_afar(targets, rows, seen, columns, exclusion)

    def _solve_afar(
        self, targets: Places, rows: Ints, seen: Bools, columns: Ints, exclusion: Exclusion | None
    ) -> Iterator[_Solved]:
        """Krige targets whose pool was too small, from a tree of the usable sites alone."""
        labels = exclusion.of_targets[rows] if exclusion else np.zeros(len(rows), dtype=np.intp)
        if exclusion and exclusion.most <= self.count < seen.sum() - exclusion.most:
            groups, spare = [(rows, seen)], exclusion.most
        else:
            spare = 0
            groups = [
                (rows[labels == label], seen & (exclusion.of_sites != label) if exclusion else seen)
                for label in np.unique(labels)
            ]
        for members, usable in groups:
            if not (candidates := np.flatnonzero(usable)).size:
                continue
            tree, count = scipy.spatial.KDTree(self.sites.points[candidates]), min(self.count, len(candidates))
            for part in blocks(len(members), count * max(count, len(columns))):
                found = tree.query(targets.points[members[part]], count + spare)
                lags, near = (np.reshape(one, (-1, count + spare)) for one in found)
                near = candidates[near]
                if exclusion and spare:
                    own = exclusion.of_sites[near] == exclusion.of_targets[members[part], None]
                    places = np.argsort(own, axis=1, kind="stable")[:, :count]
                    lags, near = np.take_along_axis(lags, places, 1), np.take_along_axis(near, places, 1)
                yield _Solved(
                    members[part], columns, near, *self._krige(self._among(near), self.model.semivariance(lags))
                )

    def _among(self, neighbors: Ints) -> Floats:
        n_targets, size = neighbors.shape
        first, second = np.triu_indices(size, 1)
        squares = np.zeros((len(first) + 1, n_targets))
        for axis in self.sites.points[neighbors].T.copy():
            squares[1:] += (axis[first] - axis[second]) ** 2
        pair_of = scipy.spatial.distance.squareform(np.arange(1, len(first) + 1)).astype(np.intp)
        return np.ascontiguousarray(self.model.semivariance(np.sqrt(squares)).T).take(pair_of, axis=1)

    def _krige(self, among: Floats, to_targets: Floats) -> tuple[Floats, Floats]:
        """The first neighbour takes what the others' weights leave, which makes the system positive definite."""
        first, nearest = among[:, 0, 1:], to_targets[:, :1]
        system = first[:, :, None] + first[:, None] - among[:, 1:, 1:]
        wanted = first + nearest - to_targets[:, 1:]
        try:
            others = np.linalg.solve(system, wanted[..., None])[..., 0]
        except np.linalg.LinAlgError as error:
            raise singular_error(self.model) from error
        if np.abs(others).max(initial=0) > _LARGEST_WEIGHT:
            raise singular_error(self.model)
        others[nearest[:, 0] == 0] = 0
        variance = np.maximum(2 * nearest[:, 0] - np.einsum("tk,tk->t", others, wanted), 0)
        return np.hstack([1 - others.sum(axis=1, keepdims=True), others]), variance
