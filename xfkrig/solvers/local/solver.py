"""Ordinary kriging from each target's nearest observed sites, in batches of small systems, on top of a global trend."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xfkrig.data.curves.patterns import group_rows
from xfkrig.data.places import Places
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.leave_out import LeftOut
from xfkrig.solvers.dense.regression import midrange
from xfkrig.solvers.local.pooled import PooledRegression, Slopes, singular_error
from xfkrig.solvers.sites import AtTargets
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import blocks
from xfkrig.support.progress import tracked

# Weights this large mean that rounding has taken over.
_LARGEST_WEIGHT = 1e5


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
    """A target does not use the sites that have its label. No label is on more than `most` sites."""

    of_sites: Ints
    of_targets: Ints
    most: int


class NeighborKriging:
    def __init__(
        self, model: SpatialModel, sites: Places, terms: Floats, generalised: bool, count: int, values: Floats
    ) -> None:
        self.model, self.sites, self.terms, self.generalised, self.count = model, sites, terms, generalised, count
        self.values, self._levels = values, midrange(values)
        self._patterns = [(seen, columns) for seen, columns in group_rows(np.isfinite(values).T) if seen.any()]
        self._has_gaps = not all(seen.all() for seen, _ in self._patterns)
        self._tree = scipy.spatial.KDTree(sites.points)
        self.slopes = self.slopes_without(None)

    @property
    def defined(self) -> Bools:
        return self.slopes.defined

    def predictor(self) -> AtTargets:
        return self._predict

    def variance(self, targets: Places, terms: Floats) -> Floats:
        _, variance, misfit = self.ordinary(targets, terms)
        return variance + trend_variance(misfit, self.slopes)

    def weights(self, targets: Places, terms: Floats) -> Floats:
        result = np.zeros((len(targets), self.values.shape[1], len(self.sites)))
        for solved in self._solve(targets):
            cells = solved.targets[:, None, None], solved.columns[:, None], solved.neighbors[:, None]
            np.add.at(result, cells, solved.weights[:, None])
        if terms.size:
            misfit = terms[:, None] - result @ self.terms
            result += np.einsum("tcq,cqi->tci", misfit, self._regression.estimator())
        result[:, ~self.defined] = np.nan
        return result

    def completed(self) -> Floats:
        return self.completed_rows(np.arange(len(self.sites)), self.slopes)

    def completed_rows(self, rows: Ints, slopes: Slopes, exclusion: Exclusion | None = None) -> Floats:
        values = self.values[rows]
        kriged, _, misfit = self.ordinary(self.sites.take(rows), self.terms[rows], exclusion, np.isnan(values))
        values = np.where(np.isnan(values), kriged + np.einsum("tcq,cq->tc", misfit, slopes.values), values)
        return np.where(slopes.defined, values, np.nan)

    def sums_of_squares(self) -> tuple[Floats, Floats]:
        return self._regression.sums_of_squares()

    def leave_out(self, folds: list[Ints]) -> LeftOut:
        prediction, variance = np.full((2, *self.values.shape), np.nan)
        sites = np.concatenate(folds)
        kriged, ordinary, misfit = self.ordinary(self.sites.take(sites), self.terms[sites], self.excluding(folds))
        prediction[sites], variance[sites] = kriged, ordinary
        if self.terms.size:
            for fold, own in zip(folds, np.split(misfit, np.cumsum([len(fold) for fold in folds])), strict=False):
                slopes = self.slopes_without(fold)
                prediction[fold] += np.einsum("tcq,cq->tc", own, slopes.values)
                variance[fold] += trend_variance(own, slopes)
        squares, freedom = self.sums_of_squares()
        return LeftOut(prediction, variance, squares[None], freedom[None])

    def excluding(self, folds: list[Ints]) -> Exclusion:
        """For the folds' sites as targets, in their order."""
        labels, own = np.full(len(self.sites), -1), np.repeat(np.arange(len(folds)), list(map(len, folds)))
        labels[np.concatenate(folds)] = own
        return Exclusion(labels, own, max(map(len, folds)))

    def slopes_without(self, fold: Ints | None) -> Slopes:
        if self.terms.size:
            return self._regression.slopes(fold)
        n_columns = self.values.shape[1]
        return Slopes(np.empty((n_columns, 0)), np.empty((n_columns, 0, 0)), np.isfinite(self._levels))

    def ordinary(
        self, targets: Places, terms: Floats, exclusion: Exclusion | None = None, wanted: Bools | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Predictions and variances (n_targets, n_columns) without the trend, and the errors for its terms."""
        prediction, variance = np.full((2, len(targets), self.values.shape[1]), np.nan)
        misfit = np.zeros((*prediction.shape, terms.shape[1]))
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

    def _predict(self, targets: Places, terms: Floats) -> Floats:
        prediction, _, misfit = self.ordinary(targets, terms)
        return np.asarray(prediction + np.einsum("tcq,cq->tc", misfit, self.slopes.values))

    def _solve(
        self, targets: Places, exclusion: Exclusion | None = None, wanted: Bools | None = None
    ) -> Iterator[_Solved]:
        """Each target has a pool of near sites, whose semivariances all patterns share. Few need to look further."""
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
                    yield _Solved(
                        rows[members], columns, pool.take(starts), *self._weights(own, to_targets.take(starts))
                    )
        for (seen, columns), lacking in zip(self._patterns, short, strict=True):
            if (rows := np.concatenate(lacking)).size:
                yield from self._solve_afar(targets, rows, seen, columns, exclusion)

    def _solve_afar(
        self, targets: Places, rows: Ints, seen: Bools, columns: Ints, exclusion: Exclusion | None
    ) -> Iterator[_Solved]:
        """From a tree of the usable sites alone."""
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
                    members[part], columns, near, *self._weights(self._among(near), self.model.semivariance(lags))
                )

    def _among(self, neighbors: Ints) -> Floats:
        n_targets, size = neighbors.shape
        first, second = np.triu_indices(size, 1)
        squares = np.zeros((len(first) + 1, n_targets))
        for axis in self.sites.points[neighbors].T.copy():
            squares[1:] += (axis[first] - axis[second]) ** 2
        pair_of = scipy.spatial.distance.squareform(np.arange(1, len(first) + 1)).astype(np.intp)
        return np.ascontiguousarray(self.model.semivariance(np.sqrt(squares)).T).take(pair_of, axis=1)

    def _weights(self, among: Floats, to_targets: Floats) -> tuple[Floats, Floats]:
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


def trend_variance(misfit: Floats, slopes: Slopes) -> Floats:
    variance = np.einsum("tcq,cqr,tcr->tc", misfit, slopes.covariance, misfit)
    return np.where(slopes.defined, variance, np.nan)
