"""The options of cokriging, and its fit."""

from collections.abc import Collection, Hashable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from xfkrig.data.observations import Observations
from xfkrig.data.trends.spatial import design_trend
from xfkrig.estimation.cross_covariance import fit_coregionalization
from xfkrig.estimation.spatial import require_sites
from xfkrig.methods.casts import best_penalty
from xfkrig.methods.cokriging.predictor import CokrigingParameters
from xfkrig.methods.cokriging.sharing import Preparation, fingerprint, prepared, remembered_fit
from xfkrig.methods.interface import Method, Options
from xfkrig.methods.okfd import Okfd
from xfkrig.methods.transformed import on_scale, raw_values
from xfkrig.methods.transforming import Transformed
from xfkrig.models.coregionalization import Coregionalization
from xfkrig.models.nested import parts_of
from xfkrig.models.scales import OwnScale
from xfkrig.models.spatial import FAMILIES, Nugget, SpatialModel
from xfkrig.solvers.coupled.variables import SharedPlaces
from xfkrig.solvers.dense.least_squares import least_squares_residuals
from xfkrig.support.arguments import for_variable, is_auto, one_of
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted

MOST_VARIABLES = 10


class Cokriged(Method):
    """Cokriging of one of the `variables`. methods : the whole method of each, which knows its transform."""

    joins_variables = filters_error = True

    def __init__(self, options: Options, *, variables: object = None, model: object = "auto") -> None:
        self.variables, self.own, self.methods = _checked(variables), 0, tuple[Method, ...]()
        for name, given, allowed in (
            ("fit", options.fit, ("auto", "reml")),
            ("trend_fit", options.trend_fit, ("gls",)),
        ):
            if given not in allowed:
                raise KrigingError(
                    f"{name}={given!r} does not apply to cokrige, which goes by likelihood. Leave it out."
                )
        trends = (for_variable("trend", options.trend, name, self.variables) for name in self.variables)
        self.pilots = [Okfd(replace(options, trend=trend)) for trend in trends]
        self.template, self.trend = _template(model, len(self.variables)), self.pilot.trend
        self.flatters_itself = bool(self.template._free())

    def of_variable(self, variable: Hashable | None) -> "Cokriged":
        own = copy(self)
        own.own = self.variables.index(variable)
        own.trend = own.pilot.trend
        return own

    def among(self, methods: Sequence[Method]) -> "Cokriged":
        own = copy(self)
        own.methods = tuple(methods)
        return own

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for one in self.template.structures for name in one._covariates()))

    @property
    def pilot(self) -> Okfd:
        return self.pilots[self.own]

    @property
    def for_choices(self) -> Method:
        return self.pilot

    def estimate(self, observations: Observations) -> CokrigingParameters:
        preparations = tuple(
            None if number == self.own else self._preparation(number, observations)
            for number in range(len(self.variables))
        )
        each = prepared(observations, preparations, self.variables)
        trends = tuple(one.trend for one in self.pilots)
        structures, matrices = remembered_fit(
            fingerprint(each, trends, self.template.structures, self.template.matrices), lambda: self._fit(each)
        )
        names = tuple(map(str, self.variables))
        learnt = {"fit": "reml with priors" if self.flatters_itself else "given"}
        parameters = CokrigingParameters(
            names, preparations, trends, structures, matrices, self.pilot.neighbors, learnt
        )
        return parameters.with_neighbors_for(each)

    def _preparation(self, number: int, observations: Observations) -> Preparation:
        """The scale and the smoothing penalty that another variable's own method would choose."""
        method, raw = self.methods[number], replace(observations.variables[number], variables=observations.variables)
        if not len(raw.sites):
            return Preparation(None, 0.0)
        scale = method.chosen_scale(raw_values(raw), raw) if isinstance(method, Transformed) else OwnScale()
        taken = None if isinstance(scale, OwnScale) else scale
        return Preparation(taken, best_penalty(on_scale(taken, raw)[0] if taken else raw) if raw.casts else 0.0)

    def _fit(self, each: Sequence[Observations]) -> tuple[tuple[SpatialModel, ...], Floats]:
        shared = SharedPlaces.of([one.sites for one in each], self.coordinates)
        structures = tuple(one._placed(shared.places) for one in self.template.structures)
        given = None if self.template.matrices is None else np.array(self.template.matrices)
        if given is not None and not self.flatters_itself:
            return structures, given
        self._require_common_positions(each)
        residuals = [self._residuals(number, one) for number, one in enumerate(each)]
        return fit_coregionalization(shared, residuals, structures, given)

    def _residuals(self, number: int, observations: Observations) -> Floats:
        name, sites = self.variables[number], observations.sites
        try:
            terms = design_trend(self.pilots[number].trend, sites).columns(sites)
            require_sites(len(sites), terms.shape[1], "a Coregionalization with its ranges and matrices")
        except KrigingError as error:
            raise KrigingError(f"For {name!r}: {error}") from error
        residuals = least_squares_residuals(observations.values, terms)
        if not np.fmax.reduce(np.abs(residuals), None) > 1e-13 * np.nanmax(np.abs(observations.values)):
            raise KrigingError(f"The sites do not differ in {name!r}, so it tells nothing of the others. Leave it out.")
        return residuals

    def _require_common_positions(self, each: Sequence[Observations]) -> None:
        present = np.array([np.isfinite(one.values).any(axis=0) for one in each])
        for name, own in zip(self.variables, present, strict=True):
            if not (own & (present.sum(axis=0) > 1)).any():
                raise KrigingError(
                    f"{name!r} has no time or position in common with another variable, and cokriging borrows only "
                    "at one position. Resample the variables to common ones, or krige each on its own."
                )


def _checked(variables: object) -> list[Hashable]:
    names = list(variables) if isinstance(variables, Collection) and not isinstance(variables, str | set) else []
    if not all(isinstance(name, str) for name in names) or not 2 <= len(set(names)) == len(names) <= MOST_VARIABLES:
        raise KrigingError(
            f"variables={variables!r} is not valid. Give a list of 2 to {MOST_VARIABLES} different names, such as "
            "['temperature', 'salinity']."
        )
    return [str(name) for name in names]


def _template(model: object, n_variables: int) -> Coregionalization:
    """The coregionalization that `model` asks for.

    A family's name stands for a nugget and two structures, and a spatial model for a nugget and its parts.
    """
    if isinstance(model, Coregionalization):
        if model.matrices and len(model.matrices[0]) != n_variables:
            raise KrigingError(
                f"The model's matrices have {counted(len(model.matrices[0]), 'row')}, but there are {n_variables} "
                "variables. Give a row for each, in their order."
            )
        if model.matrices and not np.einsum("uvv->v", model.matrices).all():
            raise KrigingError("The model's matrices give a variable no variance. Give it some, or leave it out.")
        return model
    if isinstance(model, SpatialModel):
        if model._least_sill() or any(part._parameters().get("nugget") == 0 for part in parts_of(model)):
            raise KrigingError(f"The sills of {model!r} cannot serve several variables. Give a Coregionalization.")
        return Coregionalization([Nugget(), *(one for one in parts_of(model) if not isinstance(one, Nugget))])
    family = FAMILIES["stable" if is_auto(model) else one_of("model", model, FAMILIES)]
    return Coregionalization([Nugget(), family(), family()])
