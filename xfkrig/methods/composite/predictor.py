"""The parameters and the predictor of a composite method, whose prediction is the sum of its parts'."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xfkrig.data.curves.bases import Basis
from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.folds import by_site, slots_of
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.estimation.basis_choice import basis_text
from xfkrig.methods.composite.completion import Completion
from xfkrig.methods.composite.parts import BLENDS, Band, Part, Scores
from xfkrig.methods.interface import Model, Parameters, Settings, with_fallback
from xfkrig.methods.okfd import STAY_WITHIN, OkfdParameters
from xfkrig.methods.residuals import SmoothingResiduals
from xfkrig.methods.simulation.functional import FunctionalErrors
from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.coupled.local import LocalCoupledSolver, NearestCokriging
from xfkrig.solvers.coupled.solver import CoupledSolver
from xfkrig.solvers.coupled.system import Cokriging
from xfkrig.solvers.dense.least_squares import determines_trend, with_constant
from xfkrig.solvers.interface import Evaluator, Linear, Moments, Sum, summed
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError, counted
from xfkrig.support.progress import tracked
from xfkrig.support.storable import storable


@storable
@dataclass(frozen=True, eq=False)
class CompositeParameters:
    """The parameters of a composite method.

    `okfd` completes the raw curves, and holds the trend and the neighbours. The last part takes what is left.
    """

    model: Model
    basis: Basis | None
    okfd: OkfdParameters
    parts: tuple[Part, ...]
    learnt: Settings
    has_weights: bool = False

    @property
    def trace_model(self) -> SpatialModel:
        return self.okfd.trace_model

    def condition(self, observations: Observations) -> "CompositePredictor":
        completion = Completion(self.okfd.condition(observations), self.basis)
        completion.warn_of_lost_positions()
        return self.with_completion(completion)

    def as_one_covariance(self) -> OkfdParameters:
        """OKFD of raw curves with the sum of the parts' models, whose sills are their shares of the variance."""
        total = self.okfd.kriging_model
        if isinstance(self.model, Mapping):
            total = Nested(
                tuple(part for one in self.model.values() if isinstance(one, SpatialModel) for part in parts_of(one))
            )
        fallback = "raw curves and one covariance, the sum of the parts', since those belong to the fitted axis"
        learnt = {key: self.learnt[key] for key in ("fit", "fitted_on") if key in self.learnt}
        okfd = replace(self.okfd, model=self.model, kriging_model=total, usual_scale=1.0)
        return replace(okfd, learnt=with_fallback({**okfd.learnt, **learnt}, fallback))

    def with_completion(self, completion: Completion) -> "CompositePredictor":
        couplings, systems = zip(*(one.coupling.factorised(completion.okfd.kriging) for one in self.parts), strict=True)
        parts = tuple(replace(part, coupling=one) for part, one in zip(self.parts, couplings, strict=True))
        return CompositePredictor(replace(self, okfd=completion.okfd.parameters, parts=parts), completion, systems)


@dataclass(frozen=True, eq=False)
class CompositePredictor:
    parameters: CompositeParameters
    completion: Completion
    systems: tuple[Cokriging | NearestCokriging, ...]

    @property
    def lasting_parameters(self) -> CompositeParameters:
        return self.parameters

    @property
    def settings(self) -> Settings:
        own, n_gaps = self.parameters, self.completion.n_gaps
        blend = max(part.coupling.blend for part in own.parts)
        return {
            **self.completion.okfd.settings,
            "basis": basis_text(own.basis),
            **own.learnt,
            **({"jitter": blend} if blend > BLENDS[0] else {}),
            **({"gaps": f"{counted(n_gaps, 'value')} completed by OKFD from the other sites"} if n_gaps else {}),
        }

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        return np.isnan(self._curves.wrap(positions)), STAY_WITHIN

    def defined(self, positions: Floats) -> Bools:
        return np.asarray(np.isfinite(self._curves.at(self._curves.wrap(positions))[0]))

    def mean(self, positions: Floats) -> Evaluator:
        solvers, slopes = self.solvers(positions)
        terms = [solver.mean() for solver in solvers]
        for number, (part, term) in enumerate(zip(self.parameters.parts, terms, strict=True)):
            if isinstance(part, Band) and isinstance(term, Linear):
                terms[number] = term.within(Curves(self._curves.axis, part.loadings).at(self._curves.wrap(positions)))
        terms += [partial(_trend, self.completion.okfd.kriging.design, slopes)] if slopes.size else []
        return summed([(1, term) for term in terms], np.where(self.defined(positions), 0, np.nan))

    def variance(self, positions: Floats) -> Evaluator:
        positions = self._curves.wrap(positions)
        terms = [(self.completion.okfd.level, solver.variance()) for solver in self.solvers(positions)[0]]
        terms += [(1, self.completion.added_variance(positions))] if self.completion.takes_part else []
        return summed(terms, np.where(self.defined(positions), self._residuals.variance(positions), np.nan))

    def weights(self, positions: Floats) -> Evaluator:
        completion, positions = self.completion, self._curves.wrap(positions)
        if not self.parameters.has_weights:
            raise KrigingError(
                "weights applies only to okfd and pwfk. In this fit, positions also inform each other, so a site "
                "has no single weight. Fit one of those two."
            )
        if completion.outer_terms.size or (completion.local and completion.n_gaps and completion.basis is None):
            raise KrigingError(
                "With neighbors, weights applies to okfd, and to pwfk without a trend or gaps in raw curves. "
                "Use neighbors=None."
            )
        return partial(completion.hand_on, self.solvers(positions)[0][0].weights(), positions)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        completion, okfd, axis = self.completion, self.completion.okfd, self._curves.axis
        errors = FunctionalErrors(okfd.kriging, targets, self._curves.wrap(positions))
        known = okfd.curves if completion.basis is None else self._curves
        gaps = 0 * known.values[: len(okfd.kriging.sites)]
        each = zip(self.parameters.parts, self.solvers(axis.positions)[0], strict=True)
        own = [None if isinstance(part, Scores) else Curves(axis, solver.values + gaps) for part, solver in each]
        solvers = self.solvers(positions)[0]
        if any(isinstance(part, Scores) and part.saturated for part in self.parameters.parts):
            variance = Sum([(okfd.level, solver.variance()) for solver in solvers])(targets)
            draws = errors.with_variance(Curves(axis, known.values[: len(okfd.kriging.sites)]), variance)
        else:
            draws = errors.of_parts(solvers, own).scaled(okfd.level)
        if completion.takes_part:
            draws += errors.with_variance(okfd.curves, completion.added_variance(errors.positions)(targets))
        return self._residuals.added_to(draws, errors)

    def leave_out(self, folds: list[Ints]) -> Moments:
        completion, curves, positions = self.completion, self._curves, self._curves.axis.positions
        (solvers, slopes), outer = self.solvers(positions), completion.outer_terms
        mean, variance = np.full((2, sum(map(len, folds)), len(positions)), np.nan)
        residual = np.array(np.broadcast_to(self._residuals.variance_without(folds), (len(folds), len(positions))))
        slots, usable = slots_of(folds), self.usable(folds)
        # Where OKFD takes part, the other sites' curves depend on the fold too.
        groups = [[number] for number in usable] if completion.takes_part else [usable] * bool(usable)
        for numbers in tracked(groups, "Folds"):
            group, slot = [folds[number] for number in numbers], np.concatenate([slots[number] for number in numbers])
            if completion.takes_part:
                rows = solvers[0].serving(group[0])
                curves = completion.curves_of(rows, without=group[0])
                data, slopes = self._split(curves, outer[rows], positions)
                for solver, own in zip(solvers, data, strict=True):
                    solver.values[rows] = own
                if not completion.local:
                    residual[numbers] = SmoothingResiduals(completion.observations, curves).variance_without(group)
            mean[slot], variance[slot] = sum(np.array(one.leave_out(group)) for one in solvers) + 0 * curves.values[0]
            mean[slot] += outer[np.concatenate(group)] @ slopes
        variance = variance * completion.okfd.level + by_site(residual, folds)
        return Moments(
            mean, variance + completion.left_out_added_variance(folds) if completion.takes_part else variance
        )

    def coefficients(self) -> dict[str, Moments]:
        completion, okfd, positions = self.completion, self.completion.okfd, self._curves.axis.positions
        if completion.local:
            each = okfd.coefficients()
            smooth = completion.smoothed(np.array([one.mean for one in each.values()])).values
            return {name: Moments(row, each[name].variance) for name, row in zip(each, smooth, strict=True)}
        rows, unknown = np.array(list(okfd.kriging.combinations.values())), 0 * self._curves.values[0]
        means, variances = sum(np.array(one.coefficients(rows)) for one in self.solvers(positions)[0]) + unknown
        variances = np.maximum(variances, 0) * okfd.level + completion.added_to_coefficients(rows)
        return dict(zip(okfd.kriging.combinations, map(Moments, means, variances), strict=True))

    def carried_to(self, observations: Observations, same_axis: bool) -> Parameters:
        parameters = replace(self.parameters, okfd=self.completion.okfd.carried_to(observations, same_axis))
        # The parts know nothing of a position at which no site was observed.
        old, new = (np.isfinite(one.values).any(axis=0) for one in (self.completion.observations, observations))
        return parameters if same_axis and np.array_equal(old, new) else parameters.as_one_covariance()

    def usable(self, folds: list[Ints]) -> list[int]:
        """The numbers of the folds without which the other sites still determine the trend."""
        design = with_constant(self.completion.okfd.kriging.terms)
        moments = design.T @ design - np.array([design[fold].T @ design[fold] for fold in folds])
        return list(np.flatnonzero(determines_trend(moments, len(design))))

    def solvers(self, positions: Floats) -> tuple[list[CoupledSolver | LocalCoupledSolver], Floats]:
        """A solver for each part, and the slopes of the outer trend."""
        curves, positions, kriging = self._curves, self._curves.wrap(positions), self.completion.okfd.kriging
        data, slopes = self._split(curves, self.completion.outer_terms, positions)
        outputs = (part.output(curves, positions) for part in self.parameters.parts)
        return [
            CoupledSolver(system, kriging.design, output, own)
            if isinstance(system, Cokriging)
            else LocalCoupledSolver.of(system, kriging.sites, output, own)
            for system, output, own in zip(self.systems, outputs, data, strict=True)
        ], slopes

    def _split(self, curves: Curves, terms: Floats, positions: Floats) -> tuple[list[Floats], Floats]:
        """Each part's data less their outer trend, and that trend's slopes."""
        n, data = len(terms), list[Floats]()
        rest = whole = curves.combine(curves.coefficients, positions)
        for part in self.parameters.parts:
            own, rest = part.take(curves, positions, rest)
            data.append(own[:n] - terms @ own[n:])
        return data, whole[n:]

    @property
    def _curves(self) -> Curves:
        return self.completion.curves

    @property
    def _residuals(self) -> SmoothingResiduals:
        return SmoothingResiduals(self.completion.observations, self._curves)


def _trend(design: TrendDesign, slopes: Floats, targets: Places) -> Floats:
    return design.columns(targets) @ slopes
