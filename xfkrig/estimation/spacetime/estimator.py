"""Fitting a space-time model.

The joint likelihood tunes the spatial part to day-to-day anomalies, and predicts whole curves badly. So the default
is staged: the spatial part by the trace likelihood, as for OKFD, and then the rest by the joint likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfkrig.estimation.binning import Binning
from xfkrig.estimation.sample import MOST_FITTED_SITES, Sampler
from xfkrig.estimation.spacetime.first_stage import FirstStage
from xfkrig.estimation.spacetime.stability import guarded
from xfkrig.estimation.spacetime.tiles import Tiling, residual_tiling
from xfkrig.estimation.spacetime.unknowns import Scales, Setting, SpaceTimeUnknowns
from xfkrig.estimation.spacetime.variogram import typical_step, variogram_surface
from xfkrig.estimation.spatial import not_converged, off_scale, require_sites
from xfkrig.estimation.unknowns import has_free_scale
from xfkrig.models.spacetime import STRUCTURES, Metric, ProductSum, Separable, SpaceTimeModel
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.spacetime.regression import SpaceTimeRegression
from xfkrig.support.arguments import is_auto, one_of
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted

_AUTO_CANDIDATES = (Separable(), ProductSum(), Metric())
_EXACT_LIKELIHOOD_COST = 1e9
_MOST_ROUNDS = 20
_COMPLETE_MODEL = "model=Separable(Exponential(1, 100, 0), Exponential(1, 5, 0))"


@dataclass(frozen=True)
class SpaceTimeFit:
    """A fitted space-time model. `varies` is False if, at every time, all sites lie on their trend."""

    model: SpaceTimeModel
    settings: dict[str, str]
    notes: tuple[str, ...] = ()
    varies: bool = True


@dataclass(frozen=True, eq=False)
class SpaceTimeEstimator:
    """How a space-time model is to be estimated.

    `criterion` is "staged", "reml", "ols", "wls" or "cv". The best of the `candidates` is kept.
    """

    candidates: tuple[SpaceTimeModel, ...]
    criterion: str
    binning: Binning
    time_lags: Floats | None

    @classmethod
    def parse(cls, model: object, fit: object, binning: Binning, time_lags: Floats | None) -> "SpaceTimeEstimator":
        criterion = one_of("fit", fit, ("auto", "reml", "ols", "wls", "cv")).replace("auto", "staged")
        if (binning != Binning() or time_lags is not None) and criterion not in ("ols", "wls"):
            raise KrigingError(
                f"bins, max_distance and time_lags do not apply to fit={fit!r}, which uses no empirical variogram. "
                "Leave them out, or use fit='ols' or fit='wls'."
            )
        if isinstance(model, SpaceTimeModel):
            return cls((model,), criterion, binning, time_lags)
        if isinstance(model, SpatialModel):
            raise KrigingError(f"model={model!r} has no part for time. Use it as in Separable(space={model!r}).")
        name = one_of("model", model, ("auto", *STRUCTURES))
        return cls(_AUTO_CANDIDATES if is_auto(name) else (STRUCTURES[name](),), criterion, binning, time_lags)

    @property
    def estimates(self) -> bool:
        return bool(self.candidates[0]._free())


@dataclass(eq=False)
class SpaceTimeSearch:
    """The search for a space-time model of one set of data.

    generalised : the trend's coefficients under a model, if they are to be estimated with it
    """

    estimator: SpaceTimeEstimator
    regression: SpaceTimeRegression
    residuals: Floats
    generalised: Callable[[SpaceTimeModel], Floats] | None
    sample: Sampler

    def fit(self) -> SpaceTimeFit:
        estimator, observations = self.estimator, self.regression.observations
        if not estimator.estimates:
            return SpaceTimeFit(estimator.candidates[0], {"fit": "given"})
        require_sites(len(observations.sites), self._first.terms.shape[1], _COMPLETE_MODEL)
        fits = [self._fit(template) for template in estimator.candidates]
        return min(fits, key=lambda fit: round(fit[0], 6))[1]

    @cached_property
    def tiling(self) -> Tiling:
        is_product = all(isinstance(model, Separable | ProductSum) for model in self.estimator.candidates)
        whole_cost = _EXACT_LIKELIHOOD_COST if self.estimator.criterion == "reml" else 0
        return residual_tiling(self.regression, self.residuals, self.generalised is not None, is_product, whole_cost)

    def _fit(self, given: SpaceTimeModel) -> tuple[float, SpaceTimeFit]:
        """A rank among the candidates, and the fit."""
        template = given._with(
            **{name: self._first.family(name) for name in given._part_names if given._get(name) is None}
        )
        unknowns = SpaceTimeUnknowns(template, self._scales)
        if unknowns.known_gain() is None and (gain := self._first.implied_gain(template)):
            unknowns = SpaceTimeUnknowns(template, self._scales, gain)
        start, stages = unknowns.start(), self._first.for_unknowns(given, unknowns)
        notes = [note for stage in stages.values() for note in stage.notes[: -1 if stage.jitter else None]]
        if self._is_flat or not all(stage.varies for stage in stages.values()):
            parts = unknowns.model(start)._parts()
            zeros = {name: dict.fromkeys({"psill", "nugget"} & {*template._get(name)._free()}, 0.0) for name in parts}
            model = unknowns.model(start)._with(**{name: part._with(**zeros[name]) for name, part in parts.items()})
            return 0, SpaceTimeFit(model, {"fit": "the sites do not differ"}, varies=False)
        start.update({name: unknowns.position(name, stage.model) for name, stage in stages.items()})

        # Without spatial dependence the first stage says nothing of the range, which then has to carry the mean curve.
        held = [name for name, stage in stages.items() if stage.dependent]
        rest = [name for name in unknowns.groups if name not in held]
        criterion = self.estimator.criterion
        if criterion == "staged" and unknowns.spatial and not held:
            criterion = "reml"
        if criterion in ("ols", "wls"):
            setting, converged = self._least_squares(unknowns, start)
        else:
            setting, loss, converged = unknowns.search(guarded(self._deviance), start, rest, rest)
        varied = [name for name in unknowns.groups if name != "share"]
        if criterion == "reml" and held:
            setting, _, converged = unknowns.search(guarded(self._deviance), setting, varied, [])
        if criterion == "cv":
            # Whole curves are left out, which says next to nothing about the part for time.
            varied = [name for name in varied if name not in ("time", "amplitude")]
            setting, loss, converged = unknowns.search(guarded(self._validation_error), setting, varied, varied)
        model = unknowns.model(setting)
        if criterion == "cv" and _has_free_scale(template):
            model = model._scaled(self._needed_factor(model))
        elif self.estimator.criterion in ("cv", "reml"):
            notes += off_scale(self._needed_factor(model))
        if criterion != "cv":
            n_free = sum(len(unknowns.groups[name]) for name in varied)
            several = len(self.estimator.candidates) > 1
            loss = self.tiling.freedom * guarded(self._deviance)(model) + 2 * n_free if several else 0
        notes += [] if converged else [not_converged(model)]
        settings = {"fit": criterion, **({} if criterion in ("ols", "wls") else {"fitted_on": self.tiling.description})}
        return loss, SpaceTimeFit(model, settings, tuple(dict.fromkeys(notes)))

    def _least_squares(self, unknowns: SpaceTimeUnknowns, setting: Setting) -> tuple[Setting, bool]:
        """Fit the variogram of the residuals, and the trend under that model, in turn until they settle."""
        regression, estimator, residuals = self.regression, self.estimator, self.residuals
        sites, axis = regression.observations.sites, regression.observations.axis
        varied = [name for name in unknowns.groups if name != "share"]
        n_free = sum(len(unknowns.groups[name]) for name in varied)
        for round_number in range(_MOST_ROUNDS):
            surface = variogram_surface(
                sites, axis, residuals, regression.observed, estimator.binning, estimator.time_lags
            )
            filled = surface.pairs > 0
            if filled.sum() < n_free or (len(axis) > 1 and not filled[surface.time_lag > 0].any()):
                raise KrigingError(
                    f"The variogram has pairs in {counted(int(filled.sum()), 'bin')}, too few in space or in time to "
                    f"fit {n_free} parameters. Raise max_distance or bins, add time_lags, or use fit='auto'."
                )
            deviations = surface.deviations(weighted=estimator.criterion == "wls")
            setting, converged = unknowns.search_squares(
                deviations, setting, varied, [] if round_number else unknowns.groups
            )
            if self.generalised is None or len(regression.fields) == 2:
                return setting, converged
            previous, residuals = residuals, regression.residuals(self.generalised(unknowns.model(setting)))
            if np.std((residuals - previous)[regression.observed]) < 1e-3 * np.sqrt(self._scales.variance):
                return setting, converged
        return setting, False

    def _deviance(self, model: SpaceTimeModel) -> float:
        return self.tiling.deviance(model) - float(np.log(self._scales.variance))

    def _needed_factor(self, model: SpaceTimeModel) -> float:
        """The factor on the model that would make its variances match the errors at left-out sites."""
        return float(np.exp(guarded(lambda one: np.log(self.tiling.leave_one_out(one)[1]))(model)))

    def _validation_error(self, model: SpaceTimeModel) -> float:
        return float(np.log(self.tiling.leave_one_out(model)[0] / self._scales.variance))

    @cached_property
    def _first(self) -> FirstStage:
        return FirstStage(self.regression, self.sample)

    @cached_property
    def _is_flat(self) -> bool:
        return bool(np.abs(self.residuals).max() <= 1e-13 * np.nanmax(np.abs(self.regression.observations.values)))

    @cached_property
    def _scales(self) -> Scales:
        observations, observed = self.regression.observations, self.regression.observed
        variance = float(np.mean(self.residuals[observed] ** 2)) or 1.0
        common = self.residuals.sum(axis=0) / np.maximum(observed.sum(axis=0), 1)
        between = float(np.mean((self.residuals - common)[observed] ** 2)) if self._first.shares_times else variance
        step = typical_step(observations.axis, observed)
        lags = np.geomspace(step, max(observations.axis.extent, 2 * step), 20)
        sample = self.sample(observations, self.regression.design.spatial.trend, MOST_FITTED_SITES)
        return Scales(sample.sites.pair_distances(), lags, between or variance, variance)


def _has_free_scale(template: SpaceTimeModel) -> bool:
    if isinstance(template, Separable):
        return has_free_scale(template._get("space"))
    return template._get("k") is None and all(map(has_free_scale, template._parts().values()))
