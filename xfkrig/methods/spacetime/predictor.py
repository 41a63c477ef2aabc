"""The parameters and the predictor of space-time kriging."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from xfkrig.data.curves.bases import Fourier
from xfkrig.data.folds import slots_of
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.trends.spacetime import design_space_time
from xfkrig.data.trends.spatial import Trend
from xfkrig.estimation.spacetime.level import mean_square
from xfkrig.estimation.spacetime.silent_times import Silence, SilentVariance, WithheldErrors
from xfkrig.estimation.spacetime.stability import stabilised
from xfkrig.estimation.spacetime.tiles import residual_tiling
from xfkrig.methods.interface import NOTHING_LEARNT, Settings, with_fallback
from xfkrig.models.spacetime import Separable, SpaceTimeModel
from xfkrig.models.spatial import Nugget
from xfkrig.solvers.interface import Evaluator, Moments, Sum, named_coefficients
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.spacetime.neighbourhood import AUTO_NEIGHBORS, Neighbourhood, SimpleKriging
from xfkrig.solvers.spacetime.regression import SpaceTimeRegression
from xfkrig.solvers.spacetime.solver import SpaceTimeSolver
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError, counted, warn, warn_of
from xfkrig.support.storable import storable

_TIMES_TO_WITHHOLD = 20
_ANY_MODEL = Separable(Nugget(1.0), Nugget(1.0))
_CHOSEN_BY_STRETCH = {
    "solver": "local, chosen in each stretch",
    "neighbors": f"all sites in local windows of time, or the {AUTO_NEIGHBORS} nearest where those are too large",
}


@storable
@dataclass(frozen=True, eq=False)
class SpaceTimeParameters:
    """The parameters of space-time kriging.

    varies : False if the sites did not differ
    jitter : the share of each part's sill that was added to its nugget
    silent : the errors that give the variance at times that no site observed; or whether the data are to show them
    usual_scale : for other data, the fitted data's `mean_square`. Theirs is measured against it.
    automatic : whether the neighbourhood was chosen by the data's size, as it will be for other data
    streamed : whether they serve the stretches of a long record, whose gaps may differ much from its sample's
    """

    model: SpaceTimeModel
    trend: Trend
    trend_fit: str
    neighbourhood: Neighbourhood
    varies: bool
    forecasts: bool
    learnt: Settings
    jitter: float = 0.0
    silent: WithheldErrors | bool = False
    usual_scale: float | None = None
    automatic: bool = False
    streamed: bool = False
    basis = None

    @property
    def trace_model(self) -> SpaceTimeModel:
        return self.model

    def condition(self, observations: Observations) -> "SpaceTimePredictor":
        return (self._for_stretch(observations) if self.streamed else self)._conditioned(observations)

    def _for_stretch(self, data: Observations) -> "SpaceTimeParameters":
        observed, near = np.isfinite(data.values), self.neighbourhood
        trend = self.trend.determined(partial(design_space_time, sites=data.sites, axis=data.axis, observed=observed))
        if trend != self.trend:
            warn(
                f"In a stretch of the record too few sites have data for the trend {self.trend}, so the trend there "
                f"is {trend}. Use fewer terms, or select the part of the record that has more sites."
            )
        if self.automatic:
            is_product = not self.varies or self.model._product() is not None
            near = Neighbourhood.choose("auto", is_product, data.axis.positions, observed, streamed=True)
        return replace(self, trend=trend, neighbourhood=near)

    def _conditioned(self, observations: Observations) -> "SpaceTimePredictor":
        # If at each time the sites lie on their trend, a regression there is all it takes, with any weights.
        regression = SpaceTimeRegression.of(observations, self.trend if self.varies else replace(self.trend, bases=()))
        present: Bools = np.ones(len(observations.sites), dtype=bool)
        if self.streamed and self.neighbourhood.count:  # a site that is silent all through a stretch is no neighbour
            present = np.asarray(regression.observed.any(axis=1))
            observed, fields = regression.observed[present], regression.fields[:, present]
            regression = replace(regression, observations=observations.take(present), observed=observed, fields=fields)
        kriging, jitter = self.factorised(regression)
        warn_of(regression.design.notes)
        if jitter > self.jitter:
            warn(
                f"{self.model!r} cannot tell these observations apart numerically, so a jitter of {jitter:g} of "
                "each part's sill was added to its nugget. Give it a nugget, a shorter range or a rougher family."
            )
        if self.trend_fit == "pointwise" and (
            lacking := int(np.sum(regression.observed.any(axis=0) & ~regression.pointwise()[1]))
        ):
            warn(
                f"At {counted(lacking, 'time')} too few sites are observed for the pointwise trend, so its "
                "coefficients there come from the times around."
            )
        solver = SpaceTimeSolver(kriging, regression, self.trend_fit if self.varies else "pointwise")
        return SpaceTimePredictor(replace(self, jitter=jitter), solver, present)

    def factorised(self, regression: SpaceTimeRegression) -> tuple[SimpleKriging, float]:
        """Simple kriging of these data, and the jitter that it needed."""
        model, data = self.model if self.varies else _ANY_MODEL, regression.observations
        residuals = partial(regression.detrended, self.trend_fit == "pointwise")
        tiling = cache(
            lambda: residual_tiling(regression, residuals(), self.trend_fit == "gls", bool(model._product()))
        )
        build = partial(self.neighbourhood.kriging, data.sites, data.axis.positions, regression.observed)
        return stabilised(model, self.jitter, build, lambda one: tiling().deviance(one, rescale=True))


@dataclass(frozen=True, eq=False)
class SpaceTimePredictor:
    """Space-time kriging of some observations. present : those of their sites that the solver has."""

    parameters: SpaceTimeParameters
    solver: SpaceTimeSolver
    present: Bools

    @cached_property
    def lasting_parameters(self) -> SpaceTimeParameters:
        """The parameters with these data's level as the usual one, and their errors at withheld times."""
        own = self.parameters
        if not own.varies:
            return own
        return replace(own, usual_scale=self._usual_scale, silent=(own.silent and self._withheld_errors) or False)

    @property
    def settings(self) -> Settings:
        own, jitter = self.parameters, {"jitter": self.parameters.jitter} if self.parameters.jitter else {}
        solving = _CHOSEN_BY_STRETCH if own.streamed and own.automatic else self.solver.kriging.settings
        return {**own.learnt, **own.trend.settings(own.trend_fit), **solving, **jitter}

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        design = self.solver.regression.design
        if self.parameters.trend_fit == "pointwise":
            return ~design.axis.contains(positions), "A pointwise trend cannot forecast; use trend_fit='gls' for that."
        if not self.parameters.forecasts:
            advice = "These data say nothing of how to forecast; give a complete model for that."
            return ~design.axis.contains(positions), advice
        return ~design.reaches(positions), "This time trend cannot forecast; use a Fourier basis, or none, for that."

    def defined(self, positions: Floats) -> Bools:
        return np.ones(len(positions), dtype=bool)

    def mean(self, positions: Floats) -> Evaluator:
        return self.solver.mean(positions)

    def variance(self, positions: Floats) -> Evaluator:
        if not self.parameters.varies:
            between = self.solver.regression.variance_between_times(positions)
            return Sum([(0, self.solver.variance(positions))], between)
        silence = Silence.of(self._observed_times(), positions)
        errors, levels = self._errors_in(silence), (self._level, self._silent_level)
        if errors is not None or (silence.columns.size and levels[0] != levels[1]):
            return SilentVariance.of(self.solver, positions, silence, errors, levels)
        variance = self.solver.variance(positions)
        return variance if self._level == 1 else Sum([(self._level, variance)])

    def weights(self, positions: Floats) -> Evaluator:
        return self.solver.weights()

    def errors(self, targets: Places, positions: Floats) -> Draws:
        if not self.parameters.varies:
            return Draws.white(1, len(positions)).scaled(self.variance(positions)(targets))
        errors, own = self.solver.errors(targets, positions), self.solver.variance(positions)
        if not np.isin(positions, self._observed_times()).all():
            return errors.scaled(self.variance(positions)(targets) / np.maximum(own(targets), 1e-300))
        return errors.scaled(self._level)

    def leave_out(self, folds: list[Ints]) -> Moments:
        if self.present.all():
            return self._leave_out(folds)
        # Sites that the solver lacks have no value to compare with, and stay NaN.
        rows, count = np.cumsum(self.present) - 1, self.present.sum()
        kept = [self.present[fold] & (self.present[fold].sum() < count) for fold in folds]
        moments = np.full((2, sum(map(len, folds)), self.solver.regression.observed.shape[1]), np.nan)
        if own := [rows[fold[mask]] for fold, mask in zip(folds, kept, strict=True) if mask.any()]:
            moments[:, np.concatenate(kept)] = self._leave_out(own)
        return Moments(*moments)

    def _leave_out(self, folds: list[Ints]) -> Moments:
        (mean, variance), regression = self.solver.leave_out(folds), self.solver.regression
        times, counts = regression.design.axis.positions, regression.observed.sum(axis=0)
        for fold, slot in zip(folds, slots_of(folds), strict=True):
            seen = counts > regression.observed[fold].sum(axis=0)
            if not np.isfinite(mean[slot]).all():
                continue
            if not self.parameters.varies:
                variance[slot] = regression.variance_between_times(times, fold)
            elif not seen.all() and (errors := self._errors_in(silence := Silence.of(times[seen], times))) is not None:
                near = silence.split(variance[slot], variance[slot][:, np.searchsorted(times, silence.near_times)])[0]
                variance[slot[:, None], silence.columns] = near + errors
        return Moments(mean, variance * self._level)

    def coefficients(self) -> dict[str, Moments]:
        regression = self.solver.regression
        each = named_coefficients(self.solver, regression.design.in_own_units(regression.observations.sites))
        return {
            name: Moments(one.mean, one.variance * self._level * self.parameters.varies) for name, one in each.items()
        }

    def carried_to(self, observations: Observations, same_axis: bool) -> SpaceTimeParameters:
        own, axis, new = self.parameters, self.solver.regression.design.axis, observations
        if not own.varies:
            raise KrigingError(NOTHING_LEARNT)
        observed, usual = np.isfinite(new.values), self._usual_scale
        times = new.axis.positions[observed.any(axis=0)]
        bases = [replace(one, period=one._period(axis)) if isinstance(one, Fourier) else one for one in own.trend.bases]
        # A cycle that is estimated from a small part of it forecasts wildly.
        serving = [
            one
            for one in bases
            if len(times) > min(one._size, len(axis) - 1)
            and 2 * np.ptp(times) >= min(one._period(axis) or 0, axis.extent)
        ]
        design = partial(design_space_time, sites=new.sites, axis=new.axis, observed=observed)
        trend = replace(own.trend, bases=tuple(serving)).determined(design)
        learnt = with_fallback(own.learnt, trend.lacking(replace(own.trend, bases=tuple(bases))))
        # A few times cannot show their own errors, so they take these.
        silent = (own.silent and len(times) < _TIMES_TO_WITHHOLD and self._withheld_errors) or bool(own.silent)
        own = replace(own, trend=trend, learnt=learnt, silent=silent, usual_scale=usual, streamed=is_sample(new))
        if not own.automatic:
            return own
        near = Neighbourhood.choose(
            "auto", own.model._product() is not None, new.axis.positions, observed, own.streamed
        )
        return replace(own, neighbourhood=near)

    @property
    def _usual_scale(self) -> float:
        return self.parameters.usual_scale or mean_square(self.solver) or 1.0

    def _observed_times(self) -> Floats:
        regression = self.solver.regression
        return regression.design.axis.positions[regression.observed.any(axis=0)]

    def _errors_in(self, silence: Silence) -> Floats | None:
        """The measured errors at these times, or None if the model's own variance serves."""
        if not (self.parameters.silent and silence.columns.size and self._withheld_errors):
            return None
        return self._withheld_errors.at(silence.distances, self.solver.kriging.model)

    @cached_property
    def _withheld_errors(self) -> WithheldErrors | None:
        """The errors of withheld times, before the variance takes its level."""
        if isinstance(self.parameters.silent, WithheldErrors):
            return self.parameters.silent
        errors = WithheldErrors.measured(self.solver)
        return errors and replace(errors, logarithms=errors.logarithms - np.log(self._level or 1))

    @property
    def _silent_level(self) -> float:
        """The level at silent times. A few calm steps, such as a dry day, do not promise that the next is calm."""
        return self._level + max(1 - self._level, 0) * max(1 - len(self._observed_times()) / _TIMES_TO_WITHHOLD, 0)

    @cached_property
    def _level(self) -> float:
        usual = self.parameters.usual_scale
        return 1.0 if usual is None or (own := mean_square(self.solver)) is None else own / usual


def is_sample(observations: Observations) -> bool:
    """Whether these are the sampled steps of a long record."""
    return observations.axis.counts is not None
