"""The spatial parts of a space-time model, from the trace likelihood of the curves."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from xfkrig.data.curves.smoothing import Curves
from xfkrig.estimation.binning import Binning
from xfkrig.estimation.sample import MOST_FITTED_SITES, Sampler
from xfkrig.estimation.spacetime.unknowns import SPATIAL_PARTS, SpaceTimeUnknowns
from xfkrig.estimation.spatial import NO_DEPENDENCE, SpatialEstimator, SpatialFit, trend_explains
from xfkrig.estimation.unknowns import has_free_scale
from xfkrig.models.spacetime import Separable, SpaceTimeModel
from xfkrig.models.spatial import Exponential, SpatialModel
from xfkrig.solvers.spacetime.regression import SpaceTimeRegression
from xfkrig.support.arrays import Floats


@dataclass(eq=False)
class FirstStage:
    regression: SpaceTimeRegression
    sample: Sampler
    _fits: dict[SpatialModel | None, SpatialFit] = field(default_factory=dict)

    def implied_gain(self, template: SpaceTimeModel) -> float | None:
        """The factor that the trace-variogram asks for on a fixed sill in space, if there is one and it can be had."""
        space, separable = template._get("space"), isinstance(template, Separable)
        adjustable = has_free_scale(template._get("time")) if separable else template._get("k") is None
        if has_free_scale(space) or not space._free() or not adjustable or not self.shares_times:
            return None
        fixed = {name: value for name in ("psill", "nugget") if (value := space._parameters().get(name))}
        released = self._fit(type(space)(**{**space._parameters(), **dict.fromkeys(fixed)})).model
        gain = sum(released._values()[name] for name in fixed) / (sum(fixed.values()) or np.inf)
        return float(gain) if gain > (0 if separable else 1) else None

    def for_unknowns(self, given: SpaceTimeModel, unknowns: SpaceTimeUnknowns) -> dict[str, SpatialFit]:
        """The trace-variogram's fit for each spatial part that it can determine, in the terms of its unknowns."""
        if not self.shares_times or (len(given._part_names) == 3 and "share" not in unknowns.groups):
            return {}
        stages, gain = {}, unknowns.known_gain()
        for name in unknowns.spatial:
            part = given._get(name)
            if part is None or has_free_scale(part):
                stages[name] = self._fit(part)
            elif gain:
                stage = self._fit(part._scaled(gain))
                stages[name] = replace(stage, model=stage.model._scaled(1 / gain))
        return stages

    def _fit(self, part: SpatialModel | None) -> SpatialFit:
        if part not in self._fits:
            regression = self.regression
            # The trace likelihood removes the other terms itself, at each time.
            slopes = regression.least_squares()
            slopes[: len(slopes) - len(regression.design.varying)] = 0
            values = np.where(regression.observed, regression.residuals(slopes) + regression.level, np.nan)
            observations = self.sample(
                replace(regression.observations, values=values), regression.design.spatial.trend, MOST_FITTED_SITES
            )
            estimator = SpatialEstimator.parse(part or "auto", "reml", Binning())
            curves = Curves(observations.axis, observations.values)
            terms = regression.design.spatial.columns(observations.sites)
            fit = estimator.fit(observations, curves, terms, generalised=True)
            if not fit.dependent and trend_explains(regression.observations.values, values, self.terms):
                fit = replace(fit, notes=tuple(note for note in fit.notes if note != NO_DEPENDENCE))
            self._fits[part] = fit
        return self._fits[part]

    def family(self, name: str) -> SpatialModel:
        return type(self._fit(None).model)() if name in SPATIAL_PARTS and self.shares_times else Exponential()

    @cached_property
    def terms(self) -> Floats:
        return self.regression.design.spatial.columns(self.regression.observations.sites)

    @cached_property
    def shares_times(self) -> bool:
        """Whether enough observations are simultaneous for the trace likelihood."""
        counts = self.regression.observed.sum(axis=0)
        return bool(np.maximum(counts - 1 - self.terms.shape[1], 0).sum() >= counts.sum() / 4)
