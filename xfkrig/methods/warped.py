"""Space-time kriging with anisotropy: the places are moved so that plain distance is the model's."""

from dataclasses import dataclass, replace
from functools import partial

from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.methods.interface import Parameters
from xfkrig.methods.wrapping import AroundParameters, AroundPredictor
from xfkrig.models.anisotropy import Anisotropy
from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.interface import Evaluator
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError
from xfkrig.support.storable import storable


def anisotropy_of(model: SpaceTimeModel) -> Anisotropy | None:
    """The anisotropy that the model's spatial parts share. What the space-time solvers cannot take is refused."""
    each = {name: {one.anisotropy for one in parts_of(part)} for name, part in model._parts().items()}
    if each.pop("time", {None}) != {None}:
        raise KrigingError(f"In {model!r}, time has no direction. Put the anisotropy on the part for space.")
    if len(shared := set().union(*each.values())) > 1:
        raise KrigingError(
            f"st_krige has one distance, but the parts of {model!r} differ in theirs. Give all the same."
        )
    if any(isinstance(part, Nested) and part._under(None)._free() for part in model._parts().values()):
        raise KrigingError(f"st_krige cannot estimate a sum within {model!r}. Fit it with okfd, and give it complete.")
    return next(iter(shared), None)


def under(model: SpaceTimeModel, anisotropy: Anisotropy | None) -> SpaceTimeModel:
    return model._with(**{name: part._under(anisotropy) for name, part in model._parts().items() if name != "time"})


def warped(observations: Observations, anisotropy: Anisotropy) -> Observations:
    return replace(observations, sites=_moved(observations.sites, anisotropy))


@storable
@dataclass(frozen=True, eq=False)
class WarpedParameters(AroundParameters):
    anisotropy: Anisotropy

    @property
    def model(self) -> SpaceTimeModel:
        assert isinstance(self.inner.model, SpaceTimeModel)
        return under(self.inner.model, self.anisotropy)

    @property
    def trace_model(self) -> SpaceTimeModel:
        return self.model

    def condition(self, observations: Observations) -> "WarpedPredictor":
        inner = self.inner.condition(warped(observations, self.anisotropy))
        return WarpedPredictor(replace(self, inner=inner.parameters), inner)


class WarpedPredictor(AroundPredictor):
    def mean(self, positions: Floats) -> Evaluator:
        return partial(_at_moved, self.inner.mean(positions), self.parameters.anisotropy)

    def variance(self, positions: Floats) -> Evaluator:
        return partial(_at_moved, self.inner.variance(positions), self.parameters.anisotropy)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        return self.inner.errors(_moved(targets, self.parameters.anisotropy), positions)

    def carried_to(self, observations: Observations, same_axis: bool) -> Parameters:
        return super().carried_to(warped(observations, self.parameters.anisotropy), same_axis)


def _moved(places: Places, anisotropy: Anisotropy) -> Places:
    return replace(places, points=anisotropy._points(places))


def _at_moved(evaluator: Evaluator, anisotropy: Anisotropy, targets: Places) -> Floats:
    return evaluator(_moved(targets, anisotropy))
