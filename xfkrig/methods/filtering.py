"""Any method on values with a measurement error: OKFD filters the error out at the sites, and the method kriges that.

OKFD itself needs this only where the error changes along the curve, and its results are then still exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xfkrig.data.folds import slots_of
from xfkrig.data.means import site_means
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.estimation.robust import quantile_of_rows
from xfkrig.estimation.scale_curve import relative_variance
from xfkrig.methods.interface import Parameters
from xfkrig.methods.okfd import OkfdParameters, OkfdPredictor
from xfkrig.methods.wrapping import AroundMethod, AroundParameters, AroundPredictor
from xfkrig.models.site_noise import without_noise
from xfkrig.solvers.interface import Evaluator, Moments, Squares, Sum
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.simulation.gaussian import FieldAtPlaces
from xfkrig.solvers.spatial import SpatialKriging
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError, collected
from xfkrig.support.memory import require_memory
from xfkrig.support.progress import tracked
from xfkrig.support.storable import storable

# Error variances within this factor are alike.
_ALIKE = 9


class OnFilteredValues(AroundMethod):
    def estimate(self, observations: Observations) -> "FilteredParameters":
        noise = _noise(observations) + 0 * observations.values
        # One error for each site describes its more precise values well enough.
        noise = np.where(noise <= _ALIKE * quantile_of_rows(noise, 0.25)[:, None], noise, np.nan)
        precise = replace(observations, values=observations.values + 0 * noise)
        guide = self.pilot.estimate(precise.with_noise(site_means(noise)))
        if self.inner is self.pilot:
            return FilteredParameters(_of_signal(guide), guide)
        # Filtered values are smoother than the truth, so the method learns from one draw of the truth.
        return FilteredParameters(self.inner.estimate(_Filter(guide, observations).drawn()), guide)


@storable
@dataclass(frozen=True, eq=False)
class FilteredParameters(AroundParameters):
    """The parameters of a method on filtered values. guide : OKFD with the error in its model."""

    guide: OkfdParameters

    def condition(self, observations: Observations) -> "FilteredPredictor":
        own = _Filter(self.guide, observations)
        inner = self.inner.condition(own.filtered)
        is_raw_okfd = isinstance(inner, OkfdPredictor) and inner.parameters.basis is None
        kind = _FilteredOkfd if is_raw_okfd else FilteredPredictor
        return kind(replace(self, inner=inner.parameters), inner, own)


@dataclass(frozen=True, eq=False)
class _Filter:
    guide: OkfdParameters
    observations: Observations

    @cached_property
    def groups(self) -> list[tuple[Ints, SpatialKriging]]:
        """The steps that share their errors, and the kriging of each such group."""
        observations, noise = self.observations, _noise(self.observations)
        noise = np.where(np.isnan(observations.values), np.fmax.reduce(noise, axis=1, initial=0)[:, None], noise)
        columns, numbers = np.unique(noise, axis=1, return_inverse=True)
        what, n_sites = f"Errors that differ at {columns.shape[1]:,} steps", len(noise)
        size = 24 * columns.shape[1] * n_sites * (n_sites if self.guide.neighbors is None else 1)
        require_memory(size, what, "Give one error for each site, or a number of neighbors.")
        with collected():
            each = [self.guide.condition(observations.with_noise(one)).kriging for one in tracked(columns.T, "Errors")]
        return [(np.flatnonzero(numbers.ravel() == number), one) for number, one in enumerate(each)]

    @cached_property
    def filtered(self) -> Observations:
        return replace(self.observations.with_noise(None), values=self._filtered(self.observations.values))

    def drawn(self) -> Observations:
        """Seeded true values, given the measured ones."""
        random, sites, values = np.random.default_rng(0), self.filtered.sites, self.observations.values
        field = FieldAtPlaces(without_noise(self.guide.kriging_model), sites).draw(random, values.shape[1])
        errors = np.sqrt(_noise(self.observations)) * random.standard_normal(values.shape)
        return replace(self.filtered, values=field + self._filtered(values - field - errors))

    @cached_property
    def scale(self) -> Floats:
        """OKFD's scale curve, which filtered values would not show."""
        squares = np.zeros((2, 1, len(self.observations.axis)))
        for steps, kriging in self.groups:
            squares[..., steps] = kriging.solver(self.observations.values[:, steps]).sums_of_squares()
        return np.asarray(relative_variance(Squares(*squares), self.observations.axis.widths)[0])

    def _filtered(self, values: Floats) -> Floats:
        values, exact = values.copy(), self.observations.with_noise(None).sites
        for steps, kriging in self.groups:
            signal = kriging.solver(values[:, steps]).mean()(exact)
            values[:, steps] = np.where(np.isnan(signal), values[:, steps], signal + 0 * values[:, steps])
        return values

    def excess(self, positions: Floats) -> Evaluator:
        """The variance that the errors add to OKFD's, as at the nearest step."""
        before, after, share = self.observations.axis.bracket(positions)
        nearest, values, noisy = np.where(share > 0.5, after, before), self.observations.values, []
        for steps, kriging in self.groups:
            if (slots := np.flatnonzero(np.isin(nearest, steps))).size:
                noisy.append((slots, kriging.solver(values[:, nearest[slots]]).variance()))
        return partial(_excess, noisy, self.exact.kriging.solver(values[:, nearest]).variance())

    @cached_property
    def exact(self) -> OkfdPredictor:
        with collected():
            return _of_signal(self.guide).condition(self.filtered)


@dataclass(frozen=True, eq=False)
class FilteredPredictor(AroundPredictor):
    """The inner predictor of the filtered values, with the variance that the measurement errors add."""

    filter: _Filter

    def variance(self, positions: Floats) -> Evaluator:
        return partial(_variance, self.inner.variance(positions), self.filter.excess(positions))

    def weights(self, positions: Floats) -> Evaluator:
        raise KrigingError("With error, weights applies only to okfd with one error for each site. Fit that.")

    def errors(self, targets: Places, positions: Floats) -> Draws:
        draws, variance = self._errors_with_variance(targets, positions)
        return draws.scaled(np.sign(variance))  # exactly 0 where the variance is, and NaN where that is

    def leave_out(self, folds: list[Ints]) -> Moments:
        observations = self.filter.observations
        moments = np.empty((2, sum(map(len, folds)), len(observations.axis)))
        # Each site's filtered values hold the fold's, so every fold is filtered anew.
        for fold, slot in zip(tracked(folds, "Folds"), slots_of(folds), strict=True):
            with collected():
                others = self.parameters.condition(observations.without(fold))
            moments[:, slot] = [
                one(observations.axis.positions)(observations.sites.take(fold))
                for one in (others.mean, others.variance)
            ]
        return Moments(*moments)

    def carried_to(self, observations: Observations, same_axis: bool) -> Parameters:
        exact = observations.with_noise(None)
        carried = self.filter.exact.carried_to(exact, same_axis)
        guide = replace(self.filter.guide, trend=carried.trend, neighbors=carried.neighbors)
        return FilteredParameters(self.inner.carried_to(exact, same_axis), guide)

    def _errors_with_variance(self, targets: Places, positions: Floats) -> tuple[Draws, Floats]:
        """The inner predictor's errors plus the filter's, and the variance of that sum."""
        exact, excess = self.filter.exact, self.filter.excess(positions)(targets)
        within = np.clip(positions, exact.curves.axis.start, exact.curves.axis.end)
        # The filter's errors go together between places as those of kriging do, but they are there on a site too.
        noisy = self.filter.guide.condition(
            exact.observations.with_noise(np.nanmax(_noise(self.filter.observations), axis=1))
        )
        variance = np.nan_to_num(noisy.variance(within)(targets))
        draws = noisy.errors(targets, within).scaled(np.divide(excess, variance, out=0 * excess, where=variance > 0))
        of_filter = Draws(lambda random, size: np.nan_to_num(draws.draw(random, size)), draws.exact)
        return self.inner.errors(targets, positions) + of_filter, self.inner.variance(positions)(targets) + excess


class _FilteredOkfd(FilteredPredictor):
    """Filtered OKFD of raw curves. The filter's own systems give its scale curve and its folds exactly."""

    def variance(self, positions: Floats) -> Evaluator:
        scale = self.filter.observations.axis.interpolate(self.filter.scale, positions)
        own, excess = self.filter.exact.solver_at(positions).variance(), self.filter.excess(positions)
        return partial(_variance, Sum([(scale, own)]), Sum([(scale, excess)]))

    def errors(self, targets: Places, positions: Floats) -> Draws:
        draws, given = self._errors_with_variance(targets, positions)
        return draws.scaled(np.divide(self.variance(positions)(targets), given, out=0 * given, where=given > 0))

    def leave_out(self, folds: list[Ints]) -> Moments:
        observations = self.filter.observations
        moments = np.empty((2, sum(map(len, folds)), len(observations.axis)))
        for steps, kriging in self.filter.groups:
            moments[..., steps] = kriging.solver(observations.values[:, steps]).leave_out(folds)
        return Moments(moments[0], moments[1] * self.filter.scale)


def _noise(observations: Observations) -> Floats:
    noise = observations.sites.noise
    assert noise is not None
    return np.broadcast_to(noise.reshape(len(noise), -1), observations.values.shape)


def _of_signal(guide: OkfdParameters) -> OkfdParameters:
    return replace(guide, kriging_model=without_noise(guide.kriging_model))


def _excess(noisy: list[tuple[Ints, Evaluator]], exact: Evaluator, targets: Places) -> Floats:
    targets = replace(targets, noise=None)
    result = -exact(targets)
    for slots, variance in noisy:
        result[:, slots] += variance(targets)
    return np.asarray(np.fmax(result, 0))


def _variance(own: Evaluator, excess: Evaluator, targets: Places) -> Floats:
    return np.asarray(own(replace(targets, noise=None)) + excess(targets) + targets.error_variance)
