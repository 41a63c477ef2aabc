"""Base classes for a method that wraps another. Each subclass overrides what it changes."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from xfkrig.data.curves.bases import Basis
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.methods.interface import Method, Model, Parameters, Predictor, Settings, TraceModel
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from xfkrig.methods.okfd import Okfd


class OnOkfd(Method):
    """A method that takes OKFD's options and builds on its fit."""

    okfd: "Okfd"

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.okfd.coordinates

    @property
    def pilot(self) -> "Okfd":
        return self.okfd.pilot


class AroundMethod(Method):
    def __init__(self, inner: Method) -> None:
        self.inner, self.trend = inner, inner.trend
        self.flatters_itself, self.stationary_along = inner.flatters_itself, inner.stationary_along

    @property
    def pilot(self) -> "Okfd":
        return self.inner.pilot

    @property
    def for_choices(self) -> Method:
        return self._around(self.inner.for_choices)

    def among(self, methods: Sequence[Method]) -> Method:
        return self._around(self.inner.among(methods))

    def _around(self, inner: Method) -> Method:
        other = copy(self)
        other.inner = inner
        return other


@dataclass(frozen=True, eq=False)
class AroundParameters:
    inner: Parameters

    @property
    def model(self) -> Model:
        return self.inner.model

    @property
    def trace_model(self) -> TraceModel:
        return self.inner.trace_model

    @property
    def basis(self) -> Basis | None:
        return self.inner.basis

    @property
    def learnt(self) -> Settings:
        return self.inner.learnt


@dataclass(frozen=True, eq=False)
class AroundPredictor:
    """A predictor that passes every call on to `inner`. parameters : its own `AroundParameters`."""

    parameters: Any
    inner: Predictor

    @property
    def lasting_parameters(self) -> Parameters:
        return self._around(self.inner.lasting_parameters)

    @property
    def settings(self) -> Settings:
        return self.inner.settings

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        return self.inner.out_of_reach(positions)

    def defined(self, positions: Floats) -> Bools:
        return self.inner.defined(positions)

    def mean(self, positions: Floats) -> Evaluator:
        return self.inner.mean(positions)

    def variance(self, positions: Floats) -> Evaluator:
        return self.inner.variance(positions)

    def weights(self, positions: Floats) -> Evaluator:
        return self.inner.weights(positions)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        return self.inner.errors(targets, positions)

    def leave_out(self, folds: list[Ints]) -> Moments:
        return self.inner.leave_out(folds)

    def coefficients(self) -> dict[str, Moments]:
        return self.inner.coefficients()

    def carried_to(self, observations: Observations, same_axis: bool) -> Parameters:
        return self._around(self.inner.carried_to(observations, same_axis))

    def _around(self, inner: Parameters) -> Parameters:
        parameters: Parameters = replace(self.parameters, inner=inner)
        return parameters
