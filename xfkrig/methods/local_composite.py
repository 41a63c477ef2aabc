"""A composite method on many sites: fitted to a sample, and kriged from each target's nearest sites.

The trend is OKFD's global one, and its residuals are cokriged with a small system for each set of neighbours.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xfkrig.data.curves.bases import Basis
from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places, SiteIndex
from xfkrig.data.sampling import fitting_sample
from xfkrig.data.trends.spatial import design_trend
from xfkrig.estimation.basis_choice import represent
from xfkrig.methods.composite import CompositePredictor, gap_settings
from xfkrig.methods.composite_errors import errors_like_okfd, errors_of_parts
from xfkrig.methods.interface import Evaluator, Model, Predictor, Quantity, TraceModel
from xfkrig.methods.okfd import Okfd, OkfdPredictor
from xfkrig.methods.residuals import SmoothingResiduals
from xfkrig.methods.table_solver import FunctionalEvaluator
from xfkrig.solvers.coupled.outputs import CurvePart, Parts, ScorePart
from xfkrig.solvers.coupled.system import Weights
from xfkrig.solvers.local.pooled import Slopes
from xfkrig.solvers.local.solver import NeighborKriging, trend_variance
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.progress import tracked

# These methods hold a matrix of sites by sites for each function, so they go local sooner than OKFD.
MOST_EXACT_SITES = 400
_Solved = tuple[Ints, Ints, list[Weights]]


def fit_composite(
    okfd: Okfd, observations: Observations, fit: Callable[[Observations], CompositePredictor]
) -> Predictor:
    count = okfd.neighbor_count(len(observations.sites), MOST_EXACT_SITES)
    if count is None:
        return fit(observations)
    design = design_trend(okfd.trend, observations.sites)
    sample = fit(fitting_sample(observations, MOST_EXACT_SITES))
    raw, spatial, n_sampled = (
        represent(observations, None),
        sample.completion.okfd.spatial,
        len(sample.completion.observations.sites),
    )
    return LocalComposite(sample, OkfdPredictor(okfd, observations, design, None, raw, spatial, count, n_sampled))


@dataclass(frozen=True, eq=False)
class LocalComposite:
    """`okfd` is local too. It completes the raw curves and gives the trend."""

    sample: CompositePredictor
    okfd: OkfdPredictor
    beyond_reach = OkfdPredictor.beyond_reach

    @property
    def model(self) -> Model:
        return self.sample.model

    @property
    def trace_model(self) -> TraceModel:
        return self.sample.trace_model

    @property
    def basis(self) -> Basis | None:
        return self.sample.basis

    @property
    def choices(self) -> dict[str, object]:
        return self.sample.choices

    @property
    def notes(self) -> tuple[str, ...]:
        return self.sample.notes

    @property
    def settings(self) -> dict[str, str | float]:
        own = {key: value for key, value in self.okfd.settings.items() if key in ("neighbors", "fitted_on")}
        return {**self.sample.settings, **own, **gap_settings(self._n_gaps)}

    def reaches(self, positions: Floats) -> Bools:
        return self.sample.reaches(positions)

    def evaluator(self, quantity: Quantity, positions: Floats) -> Evaluator:
        positions = self._curves.wrap(positions)
        parts, sites = self.sample.parts_at(positions), self.okfd.observations.sites
        defined, solve = (
            np.isfinite(self._curves.at(positions)[0]),
            _Neighbourhoods(SiteIndex(sites), self._count, parts),
        )
        if quantity == "weights":
            if not self.sample.has_weights or self.okfd.terms.size or (self._n_gaps and self.basis is None):
                raise KrigingError(
                    "With neighbors, weights applies to okfd, and to pwfk without a trend or gaps in raw curves. "
                    "Use neighbors=None."
                )
            return FunctionalEvaluator(solve.weights, self.okfd.design, defined)
        if quantity == "prediction":
            data, trend = _split(parts, self._curves, self.okfd.terms, positions)
            return FunctionalEvaluator(partial(solve.predict, data, trend), self.okfd.design, defined)
        residual = self._residuals.variance(positions)
        added = _AddedVariance(self.okfd, positions) if self._n_gaps or self.okfd.terms.size else None
        return FunctionalEvaluator(partial(solve.variance, residual, added), self.okfd.design, defined)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        okfd, parts_at = self.okfd, self.sample.parts_at
        errors = okfd.errors_at(targets, self._curves.wrap(positions))
        solve = _Neighbourhoods(SiteIndex(okfd.observations.sites), self._count, parts_at(errors.positions))
        krige = partial(solve.add_kriged, list(solve.solved(targets)), np.zeros((len(targets), len(positions))))
        draws = errors_of_parts(errors, parts_at, self._curves, okfd.observations.values, krige)
        if self._n_gaps or okfd.terms.size:
            draws += errors_like_okfd(errors, okfd, _AddedVariance(okfd, errors.positions)(targets, errors.terms))
        return self._residuals.added_to(draws, errors)

    def leave_out(self, folds: list[Ints]) -> tuple[Floats, Floats]:
        okfd, kriging, sites = self.okfd, self._kriging, self.okfd.observations.sites
        positions, rows = okfd.observations.axis.positions, np.concatenate(folds)
        parts = self.sample.parts_at(positions)
        solve, exclusion = _Neighbourhoods(SiteIndex(sites), self._count, parts), kriging.excluding(folds)
        data, trend = _split(parts, self._curves, okfd.terms, positions)
        predictions, variances, known = [], [], np.isfinite(self._curves.values[0])
        for number, fold in enumerate(tracked(folds, "Folds")):
            groups = list(solve.solved(sites.take(fold), fold))
            used: Ints | None = None
            if self._n_gaps or okfd.terms.size:
                used, slopes = np.unique(np.concatenate([near for _, near, _ in groups])), kriging.slopes_without(fold)
                own = replace(exclusion, of_targets=np.full(len(used), number))
                curves = self._with_slopes(kriging.completed_rows(used, slopes, own), slopes)
                (data, trend), known = _split(parts, curves, okfd.terms[used], positions), np.isfinite(curves.values[0])
            prediction, variance = okfd.terms[fold] @ trend, np.zeros((len(fold), len(positions)))
            for members, near, weights in groups:
                for part, values, one in zip(parts, data, weights, strict=True):
                    prediction[members] += part.predict(
                        one, values[near if used is None else np.searchsorted(used, near)]
                    )
                    variance[members] += part.variance(one)
            predictions.append(np.where(known, prediction, np.nan))
            variances.append(np.where(known, np.maximum(variance, 0), np.nan))
        added = self._residuals.variance(positions)
        if self._n_gaps or okfd.terms.size:
            added = added + _AddedVariance(okfd, positions)(sites.take(rows), okfd.terms[rows], folds)
        return np.concatenate(predictions), np.concatenate(variances) + added

    @property
    def _count(self) -> int:
        return self._kriging.count

    @cached_property
    def _n_gaps(self) -> int:
        return self.okfd.observations.n_gaps

    @cached_property
    def _kriging(self) -> NeighborKriging:
        kriging = self.okfd.kriging(self.okfd.observations.values)
        assert isinstance(kriging, NeighborKriging)
        return kriging

    @cached_property
    def _curves(self) -> Curves:
        kriging = self._kriging
        return self._with_slopes(kriging.completed() if self._n_gaps else kriging.values, kriging.slopes)

    @property
    def _residuals(self) -> SmoothingResiduals:
        return SmoothingResiduals(self.okfd.observations, self._curves)

    def _with_slopes(self, completed: Floats, slopes: Slopes) -> Curves:
        """The sites' curves, and after them those of the trend's coefficients, smoothed alike."""
        table = np.vstack([completed, slopes.values.T])
        table[:, np.isnan(table).any(axis=0)] = np.nan
        return represent(replace(self.okfd.observations, values=table), self.basis)


def _split(parts: Parts, curves: Curves, terms: Floats, positions: Floats) -> tuple[list[Floats], Floats]:
    """Each part's data less their trend, and the trend's coefficient curves."""
    n = len(terms)
    data: list[Floats] = [values[:n] - terms @ values[n:] for _, values in parts.split(curves, positions)]
    return data, curves.combine(curves.coefficients[n:], positions)


@dataclass(frozen=True, eq=False)
class _Neighbourhoods:
    index: SiteIndex
    count: int
    parts: Parts

    def solved(self, targets: Places, excluded: Ints | None = None) -> Iterator[_Solved]:
        """The targets that share their neighbours, those sites, and each part's weights."""
        sets, numbers = np.unique(
            np.sort(self.index.nearest(targets, self.count, excluded)), axis=0, return_inverse=True
        )
        order = np.argsort(numbers.ravel(), kind="stable")
        for near, members in zip(sets, np.split(order, np.cumsum(np.bincount(numbers.ravel()))), strict=False):
            sites, places = self.index.sites.take(near), targets.take(members)
            yield members, near, [_ordinary_weights(part, sites, places) for part in self.parts]

    def predict(self, data: list[Floats], trend: Floats, targets: Places, terms: Floats) -> Floats:
        return self.add_kriged(self.solved(targets), terms @ trend, data)

    def add_kriged(self, solved: Iterable[_Solved], trend: Floats, data: list[Floats]) -> Floats:
        result = trend.copy()
        for members, near, weights in solved:
            for part, values, own in zip(self.parts, data, weights, strict=True):
                result[members] += part.predict(own, values[near])
        return result

    def variance(self, residual: Floats, added: "_AddedVariance | None", targets: Places, terms: Floats) -> Floats:
        result = np.empty((len(targets), len(residual)))
        for members, _, weights in self.solved(targets):
            result[members] = sum(part.variance(own) for part, own in zip(self.parts, weights, strict=True))
        return np.asarray(np.maximum(result, 0) + residual + (0 if added is None else added(targets, terms)))

    def weights(self, targets: Places, terms: Floats) -> Floats:
        part = self.parts.curves
        result = np.zeros((len(targets), len(self.index.sites), part.functions.shape[1]))
        for members, near, weights in self.solved(targets):
            result[members[:, None], near] = part.weight_curves(weights[0]).mT
        return result.mT


def _ordinary_weights(part: CurvePart | ScorePart, sites: Places, targets: Places) -> Weights:
    return part.system.ordinary_among(sites).weights(targets, np.empty((len(targets), 0)), part.combinations)


class _AddedVariance:
    """What the gaps and the trend add to the variance of local OKFD."""

    def __init__(self, okfd: OkfdPredictor, positions: Floats) -> None:
        tables = okfd.curves.at(positions), np.zeros((len(okfd.observations.sites), 1))
        self.krigings = [kriging for table in tables if isinstance(kriging := okfd.kriging(table), NeighborKriging)]
        self.scale = okfd.scale_curve(positions)

    def __call__(self, targets: Places, terms: Floats, folds: list[Ints] | None = None) -> Floats:
        (_, with_gaps, misfit), (_, complete, _) = (
            kriging.ordinary(targets, terms, kriging.excluding(folds) if folds else None) for kriging in self.krigings
        )
        return np.asarray(
            np.fmax(with_gaps + trend_variance(misfit, self.krigings[0].slopes) - complete, 0) * self.scale
        )
