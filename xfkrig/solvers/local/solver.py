"""The local solver: ordinary kriging from each target's nearest observed sites, on top of a global trend."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from xfkrig.data.folds import fold_numbers, slots_of
from xfkrig.data.places import Places
from xfkrig.data.sampling import scattered_sites
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.interface import Evaluator, Moments, Squares
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.local.network import Exclusion, Network, Served
from xfkrig.solvers.local.pooled import PooledRegression, Slopes
from xfkrig.solvers.local.systems import as_input, require_sound
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import blocks

# The size of the sample that estimates the mean semivariance between sites.
_SITES_FOR_MEAN = 2000


@dataclass(frozen=True, eq=False)
class _Ordinary:
    """Local ordinary kriging of a network's values, and of the trend's terms."""

    model: SpatialModel
    design: TrendDesign
    network: Network

    def __call__(
        self, targets: Places, exclusion: Exclusion | None = None, wanted: Bools | None = None, values: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """Predictions and variances (n_targets, n_columns) without the trend, and the errors for its terms.

        wanted : (n_targets, n_patterns), if not all are. Without `values`, the predictions are NaN.
        """
        from xfkrig.solvers.local.kernels import weighted_sums

        network, terms = self.network, self.design.columns(targets)
        pattern_of, shape = network.pattern_of, (len(targets), network.patterns.shape[1])
        prediction, variance = np.full((len(targets), len(pattern_of)), np.nan), np.full(shape, np.nan)
        misfit, starts = np.zeros((*shape, terms.shape[1])), np.flatnonzero(np.diff(pattern_of, prepend=-1))
        runs = np.column_stack([pattern_of[starts], starts, np.append(starts[1:], len(pattern_of))])

        def krige(served: Served) -> None:
            (weights, variances), sites = self.weights(served), served.systems.sites
            cells, here = (served.targets, served.patterns), served.systems.reach > 0
            variance[cells] = np.where(here, variances, np.nan)
            if terms.size:
                own = self.design.columns(network.sites.take(sites.ravel())).reshape(*sites.shape, -1)
                misfit[cells] = (terms[served.targets, None] - weights @ own) * here[..., None]
            if values:
                own = runs - [served.patterns.start or 0, 0, 0]
                own = own[(own[:, 0] >= 0) & (own[:, 0] < weights.shape[1])]
                weighted_sums(weights, as_input(sites), as_input(network.values), served.targets, own, prediction)

        network.each_block(krige, targets, exclusion, wanted)
        return prediction, variance[:, pattern_of], misfit[:, pattern_of]

    def weights(self, served: Served) -> tuple[Floats, Floats]:
        weights, variances = served.systems.solve(*served.systems.semivariances(self.model))
        require_sound(weights, self.model)
        return weights, variances


@dataclass(eq=False)
class LocalSolver:
    model: SpatialModel
    sites: Places
    design: TrendDesign
    generalised: bool
    neighbors: Neighbors
    values: Floats

    def __post_init__(self) -> None:
        self.terms, self.values = self.design.columns(self.sites), np.ascontiguousarray(self.values)
        self.network = Network(self.sites, self.neighbors, np.isfinite(self.values), self.values)
        self._ordinary = _Ordinary(self.model, self.design, self.network)
        self._slopes = self._slopes_without(None)

    def mean(self) -> Evaluator:
        return partial(_mean, self._ordinary, self._slopes)

    def variance(self) -> Evaluator:
        return partial(_variance, self._ordinary, self._slopes)

    def weights(self) -> Evaluator:
        return self._weights

    def leave_out(self, folds: list[Ints]) -> Moments:
        targets, exclusion = self.sites.take(np.concatenate(folds)), Exclusion.of_folds(folds, len(self.sites))
        prediction, variance, misfit = self._ordinary(targets, exclusion)
        for fold, slot in zip(folds, slots_of(folds), strict=True) if self.terms.size else ():
            slopes = self._slopes_without(fold)
            prediction[slot] += slopes.mean_of(misfit[slot])
            variance[slot] += slopes.variance_of(misfit[slot])
        return Moments(prediction, variance)

    def coefficients(self, combinations: Floats) -> Moments:
        """The global trend. Each neighbourhood has its own level, so the constant is the residuals' plain mean."""
        observed, constant = self.network.observed, combinations[:, :1]
        counts = np.maximum(observed.sum(axis=0), 1)
        misfit = combinations[:, None, 1:] - constant[..., None] * (observed.T @ self.terms / counts[:, None])
        apart = self.model._among(self.sites.take(scattered_sites(self.sites, _SITES_FOR_MEAN))).mean()
        sill = self.model._sill() + self.sites.error_variance.mean()
        means = np.where(observed.any(axis=0), np.nansum(self.values, axis=0) / counts, np.nan)
        return Moments(
            constant * means + self._slopes.mean_of(misfit),
            constant**2 * (sill - apart * (1 - 1 / counts)) + self._slopes.variance_of(misfit),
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
        if (some := np.flatnonzero(np.isnan(values).any(axis=1))).size:
            wanted = ~self.network.patterns[rows[some]]
            kriged, _, misfit = self._ordinary(self.sites.take(rows[some]), exclusion and exclusion.take(some), wanted)
            values[some] = np.where(np.isnan(values[some]), kriged + slopes.mean_of(misfit), values[some])
        return np.where(slopes.defined, values, np.nan), slopes.values.T

    def slopes(self, without: Ints | None = None) -> Slopes:
        return self._slopes if without is None else self._slopes_without(without)

    def _weights(self, targets: Places) -> Floats:
        result = np.zeros((len(targets), self.network.patterns.shape[1], len(self.sites)))

        def spread(served: Served) -> None:
            patterns = np.arange(result.shape[1])[served.patterns, None]
            cells = served.targets[:, None, None], patterns, served.systems.sites[:, None]
            np.add.at(result, cells, self._ordinary.weights(served)[0])

        self.network.each_block(spread, targets)
        result = result[:, self.network.pattern_of]
        if self.terms.size:
            misfit = self.design.columns(targets)[:, None] - result @ self.terms
            result += np.einsum("tcq,cqi->tci", misfit, self._regression.estimator())
        result[:, ~self._slopes.defined] = np.nan
        return result

    def _slopes_without(self, fold: Ints | None) -> Slopes:
        if self.terms.size:
            return self._regression.slopes(fold)
        defined = np.asarray(self.network.observed.any(axis=0))
        return Slopes(np.empty((len(defined), 0)), np.empty((len(defined), 0, 0)), defined)

    @cached_property
    def _regression(self) -> PooledRegression:
        return PooledRegression(self.model, self.sites, self.terms, self.generalised, self.values)


def _mean(ordinary: _Ordinary, slopes: Slopes, targets: Places) -> Floats:
    prediction, _, misfit = ordinary(targets)
    return prediction + slopes.mean_of(misfit) if misfit.size else prediction


def _variance(ordinary: _Ordinary, slopes: Slopes, targets: Places) -> Floats:
    _, variance, misfit = ordinary(targets, values=False)
    return variance + slopes.variance_of(misfit) if misfit.size else variance
