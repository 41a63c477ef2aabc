"""The parameters and the predictor of one cokriged variable."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter

import numpy as np

from xfkrig.data.curves.patterns import group_rows
from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import Trend, design_trend
from xfkrig.methods.casts import best_penalty
from xfkrig.methods.cokriging.sharing import Preparation, fingerprint, prepared, shared_system
from xfkrig.methods.interface import Settings, with_fallback
from xfkrig.methods.okfd import OkfdParameters, OkfdPredictor
from xfkrig.methods.simulation.functional import FunctionalErrors
from xfkrig.methods.simulation.joint import joint_errors
from xfkrig.methods.transformed import raw_values
from xfkrig.models.coregionalization import Coregionalization
from xfkrig.models.nested import Nested
from xfkrig.models.spatial import Nugget, SpatialModel
from xfkrig.solvers.coupled.nearest import NearestSolver, NearestVariables
from xfkrig.solvers.coupled.scattered import ScatteredCokriging, ScatteredSolver
from xfkrig.solvers.coupled.variables import CoupledVariables, SharedPlaces, marginal
from xfkrig.solvers.interface import Evaluator, Moments, Sum
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.local.systems import singular_error
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError, collected, warn
from xfkrig.support.storable import storable

# "auto" is exact up to so many places times variables, and so many squares of the gaps of all patterns.
MOST_EXACT_ENTRIES, _MOST_GAP_SQUARES, AUTO_NEIGHBORS = 6000, 5e7, 24
# As shares of each variable's difference at a typical distance.
_JITTERS = (0.0, 1e-8, 1e-6, 1e-4)


@storable
@dataclass(frozen=True, eq=False)
class CokrigingParameters:
    """The parameters of all variables, as one of them holds them. That one's entry in `preparations` is None.

    asked : the option `neighbors`. neighbors : the number of each variable's that it means here, or None for all.
    usual_scale : as in OKFD, for other data
    """

    names: tuple[str, ...]
    preparations: tuple[Preparation | None, ...]
    trends: tuple[Trend, ...]
    structures: tuple[SpatialModel, ...]
    matrices: Floats
    asked: int | str | None
    learnt: Settings
    neighbors: int | None = None
    usual_scale: float | None = None

    @property
    def own(self) -> int:
        return self.preparations.index(None)

    @property
    def model(self) -> Coregionalization:
        return Coregionalization(self.structures, list(self.matrices))

    @property
    def trace_model(self) -> SpatialModel:
        return marginal(self.structures, self.matrices[:, self.own, self.own], noisy=False)

    @property
    def basis(self) -> None:
        return None

    def with_neighbors_for(self, each: Sequence[Observations]) -> "CokrigingParameters":
        if not isinstance(self.asked, str):
            local = self.asked is not None and self.asked < max(len(one.sites) for one in each)
            return replace(self, neighbors=self.asked if local else None)
        exact = len(self._shared(each).places) * len(each) <= MOST_EXACT_ENTRIES
        if exact:
            gaps = np.vstack([np.isnan(one.values) & np.isfinite(one.values).any(axis=0) for one in each])
            exact = sum(int(pattern.sum()) ** 2 for pattern, _ in group_rows(gaps.T)) <= _MOST_GAP_SQUARES
        return replace(self, neighbors=None if exact else AUTO_NEIGHBORS)

    def condition(self, observations: Observations) -> "CokrigingPredictor":
        each = prepared(observations, self.preparations, self.names)
        key = fingerprint(each, self.trends, self.structures, self.matrices, self.neighbors, self.asked)
        system = shared_system(key, partial(self._system, each))
        if system.jitter:
            warn(
                "The coregionalization cannot tell some values apart numerically, as when one variable follows from "
                f"another, so a jitter of {system.jitter:g} of each one's variance was added. Give it a nugget."
            )
        return CokrigingPredictor(self, each, system)

    def _shared(self, each: Sequence[Observations]) -> SharedPlaces:
        return SharedPlaces.of([one.sites for one in each], Nested(self.structures)._covariates())

    def _system(self, each: Sequence[Observations]) -> "_System":
        designs = [design_trend(trend, one.sites) for trend, one in zip(self.trends, each, strict=True)]
        plain = CoupledVariables(self._shared(each), designs, self.structures, self.matrices)
        # Small systems show that they are singular only when they are solved, so those go by the matrices alone.
        degenerate = self.neighbors is not None and np.linalg.cond(plain.couplings.sum(axis=0)) > 1 / _JITTERS[1]
        for jitter in _JITTERS[2 * degenerate :]:
            matrices = np.vstack([self.matrices, [np.diag(jitter * plain.units**2)]])
            variables = (
                replace(plain, structures=(*self.structures, Nugget(1.0)), matrices=matrices) if jitter else plain
            )
            kriging = (
                ScatteredCokriging(variables) if self.neighbors is None else NearestVariables(variables, self.rule)
            )
            with suppress(np.linalg.LinAlgError):
                solver = kriging.solver([one.values for one in each])
                if isinstance(solver, NearestSolver) or solver.is_reliable():
                    return _System(kriging, solver, jitter)
        raise singular_error(self.trace_model)

    @property
    def rule(self) -> Neighbors:
        return Neighbors(self.neighbors or 0, smooth=isinstance(self.asked, str), grows=False)


@dataclass(frozen=True, eq=False)
class _System:
    """The solved cokriging system. solver : that of the values at their own positions."""

    kriging: ScatteredCokriging | NearestVariables
    solver: ScatteredSolver | NearestSolver
    jitter: float


@dataclass(frozen=True, eq=False)
class CokrigingPredictor:
    """The predictor of one cokriged variable.

    How the variance changes along the axis, and the trend's coefficients, are those of the variable kriged alone.
    """

    parameters: CokrigingParameters
    each: Sequence[Observations]
    system: _System

    @property
    def lasting_parameters(self) -> CokrigingParameters:
        return replace(self.parameters, usual_scale=self._alone.lasting_parameters.usual_scale)

    @property
    def settings(self) -> Settings:
        own, variables = self.parameters, self.system.kriging.variables
        return {
            **own.learnt,
            "variables": ", ".join(own.names),
            "correlations": ", ".join(f"{one:.2f}" for one in variables.correlations[own.own]),
            **own.trends[own.own].settings("gls"),
            **({"neighbors": "all"} if own.neighbors is None else own.rule.settings),
            **({"jitter": self.system.jitter} if self.system.jitter else {}),
        }

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        return ~self.each[0].axis.contains(positions), "Stay within it."

    def defined(self, positions: Floats) -> Bools:
        return self._alone.defined(positions)

    def mean(self, positions: Floats) -> Evaluator:
        return self._snapping(self._solver_at(positions).mean(self.parameters.own))

    def variance(self, positions: Floats) -> Evaluator:
        own = self._solver_at(positions).variance(self.parameters.own)
        scale = self._alone.scale_curve(positions)
        return self._snapping(Sum([(scale, own), (scale, attrgetter("error_variance"))]))

    def weights(self, positions: Floats) -> Evaluator:
        raise KrigingError("weights does not apply to cokrige, in which a site has one for each variable. Fit okfd.")

    def errors(self, targets: Places, positions: Floats) -> Draws:
        first, targets = self._predictor_of(0), self.system.kriging.variables.shared.snapped(targets)
        along = FunctionalErrors(first.kriging, targets, positions).correlation(first.curves)
        draws = joint_errors(self.system.kriging, self._values_at(positions), self.parameters.own, targets, along)
        return draws.scaled(self._alone.scale_curve(positions))

    def leave_out(self, folds: list[Ints]) -> Moments:
        mean, variance = self.system.solver.leave_out(self.parameters.own, folds)
        return Moments(mean, variance * self._alone.leave_out_unscaled(folds)[1])

    def coefficients(self) -> dict[str, Moments]:
        return self._alone.coefficients()

    def carried_to(self, observations: Observations, same_axis: bool) -> CokrigingParameters:
        own, new = self.lasting_parameters, observations.variables
        trends = tuple(
            one.determined(partial(design_trend, sites=raw.sites)) for one, raw in zip(own.trends, new, strict=True)
        )
        preparations = tuple(
            one
            and Preparation(
                one.scale and one.scale.carried_to(raw_values(raw)),
                one.penalty or best_penalty(raw) if raw.casts else 0.0,
            )
            for one, raw in zip(own.preparations, new, strict=True)
        )
        learnt = with_fallback(own.learnt, trends[own.own].lacking(own.trends[own.own]))
        return replace(own, trends=trends, preparations=preparations, learnt=learnt).with_neighbors_for(new)

    @cached_property
    def _alone(self) -> OkfdPredictor:
        return self._predictor_of(self.parameters.own)

    def _predictor_of(self, number: int) -> OkfdPredictor:
        own, model = self.parameters, self.system.kriging.variables.model_of(number)
        alone = OkfdParameters.of_model(model, own.trends[number], "gls", own.neighbors, own.usual_scale)
        with collected():
            return alone.condition(self.each[number])

    def _values_at(self, positions: Floats) -> list[Floats]:
        return [Curves(one.axis, one.values).at(positions) for one in self.each]

    def _solver_at(self, positions: Floats) -> ScatteredSolver | NearestSolver:
        if np.array_equal(positions, self.each[0].axis.positions):
            return self.system.solver
        return self.system.kriging.solver(self._values_at(positions))

    def _snapping(self, evaluator: Evaluator) -> Evaluator:
        return partial(_at_snapped, self.system.kriging.variables.shared, evaluator)


def _at_snapped(shared: SharedPlaces, evaluator: Evaluator, targets: Places) -> Floats:
    return evaluator(shared.snapped(targets))
