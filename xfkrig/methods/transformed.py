"""Any predictor on a transformed scale, with its results brought back through one calibrated distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xfkrig.data.curves.bases import Basis
from xfkrig.data.means import merged
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.estimation.calibration import Calibration, Planes
from xfkrig.estimation.spread import Spread
from xfkrig.methods.casts import carried
from xfkrig.methods.interface import Model, Parameters, Predictor, Settings, TraceModel, Wrapper
from xfkrig.methods.predictive import FromPlanes, Predictive
from xfkrig.models.scales import OwnScale, Scale
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.storable import storable

_COMPONENTS = ("along", "across")


@storable
@dataclass(frozen=True, eq=False)
class TransformedParameters:
    """The parameters for each component on the kriged scale, and the calibration that leads back.

    levelled : as in `Predictive`, for a method whose variance is the same all along the axis
    """

    inner: tuple[Parameters, ...]
    calibration: Calibration
    levelled: bool
    learnt: Settings

    @property
    def model(self) -> Model:
        models = [one.model for one in self.inner]
        return models[0] if len(models) == 1 else dict(zip(_COMPONENTS, models, strict=True))

    @property
    def trace_model(self) -> TraceModel:
        return self.inner[-1].trace_model

    @property
    def basis(self) -> Basis | None:
        return self.inner[-1].basis

    def condition(self, observations: Observations) -> "TransformedPredictor":
        parts = on_scale(self.calibration.scale, observations)
        inner = [one.condition(part) for one, part in zip(self.inner, parts, strict=True)]
        parameters = replace(self, inner=tuple(one.parameters for one in inner))
        predictive = joined(inner, parts, self.calibration.scale, self.levelled)
        return TransformedPredictor(parameters, replace(predictive, calibration=self.calibration))


@dataclass(frozen=True, eq=False)
class TransformedPredictor(Wrapper):
    parameters: TransformedParameters
    predictive: Predictive

    @cached_property
    def lasting_parameters(self) -> TransformedParameters:
        return replace(self.parameters, inner=tuple(one.lasting_parameters for one in self.predictive.predictors))

    @property
    def settings(self) -> Settings:
        own = self.parameters
        return {"transform": str(own.calibration.scale), **own.learnt, **self.predictive.predictors[-1].settings}

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        outside, advice = zip(*(one.out_of_reach(positions) for one in self.predictive.predictors), strict=True)
        return np.any(outside, axis=0), advice[0]

    def defined(self, positions: Floats) -> Bools:
        return np.asarray(np.all([one.defined(positions) for one in self.predictive.predictors], axis=0))

    def mean(self, positions: Floats) -> Evaluator:
        return self._moment(_mean, positions)

    def variance(self, positions: Floats) -> Evaluator:
        return self._moment(_variance, positions)

    def weights(self, positions: Floats) -> Evaluator:
        return self._only("weights").weights(positions)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        values, mean = self.predictive.realizations(targets, positions), self.mean(positions)(targets)
        return Draws(lambda random, size: values.draw(random, size) - mean, values.exact)

    def leave_out(self, folds: list[Ints]) -> Moments:
        distribution = self.parameters.calibration.distribution(self.predictive.left_out(folds).planes)
        return Moments(distribution.mean(), distribution.variance())

    def coefficients(self) -> dict[str, Moments]:
        return self._only("coefficients").coefficients()

    def carried_to(self, observations: Observations, same_axis: bool) -> TransformedParameters:
        calibration = self.parameters.calibration
        scale = calibration.scale.carried_to(raw_values(observations))
        each = zip(self.predictive.predictors, on_scale(scale, observations), strict=True)
        inner = tuple(carried(one, part, same_axis) for one, part in each)
        return replace(self.parameters, inner=inner, calibration=replace(calibration, scale=scale))

    def _moment(self, moment: Callable[[Calibration, Planes], Floats], positions: Floats) -> Evaluator:
        calibration = self.parameters.calibration
        return FromPlanes(partial(moment, calibration), self.predictive.planes(positions, calibration.local_share > 0))

    def _only(self, what: str) -> Predictor:
        if len(self.predictive.predictors) > 1:
            raise KrigingError(
                f"Directions have no {what}, since they come from two kriged components. Fit the sine or the cosine "
                "without a transform."
            )
        return self.predictive.predictors[0]


def predictive_of(predictor: Predictor, observations: Observations) -> Predictive:
    """The `Predictive` of any predictor that was conditioned on these observations."""
    if isinstance(predictor, TransformedPredictor):
        return predictor.predictive
    return joined([predictor], [observations], OwnScale(), levelled=False)


def joined(predictors: Sequence[Predictor], parts: Sequence[Observations], scale: Scale, levelled: bool) -> Predictive:
    model = predictors[-1].parameters.trace_model._at_one_time()
    spread = Spread(parts[0].sites, parts[0].axis, [one.values for one in parts], model)
    return Predictive(predictors, spread, None, levelled, scale.has_floor)


def on_scale(scale: Scale, observations: Observations) -> list[Observations]:
    """The observations of each component."""
    if scale.refused(values := raw_values(observations)).any():
        raise KrigingError(
            f"transform={scale} cannot take the value {values[scale.refused(values)][0]:g}, which the fitted sample "
            "did not show. Give a transform that takes it."
        )
    if (casts := observations.casts) is None:
        return [replace(observations, values=one) for one in scale.components(values)]
    each = (replace(casts, values=one) for one in scale.components(values))
    return [replace(observations, values=merged(one.joined(observations.axis), one.sites), casts=one) for one in each]


def raw_values(observations: Observations) -> Floats:
    return observations.casts.values if observations.casts else observations.values


def _mean(calibration: Calibration, planes: Planes) -> Floats:
    return calibration.distribution(planes).mean()


def _variance(calibration: Calibration, planes: Planes) -> Floats:
    return calibration.distribution(planes).variance()
