"""The predictor that PWFK, FKTM and FPCA kriging share. They differ only in their `Parts`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from xfkrig.data.curves.bases import Basis
from xfkrig.data.observations import by_site, site_means
from xfkrig.data.places import Places
from xfkrig.methods.completion import Completion
from xfkrig.methods.composite_errors import errors_like_okfd, errors_of_parts
from xfkrig.methods.interface import Evaluator, Model, Quantity, TraceModel
from xfkrig.methods.okfd import OkfdPredictor
from xfkrig.methods.residuals import SmoothingResiduals
from xfkrig.methods.table_solver import FunctionalEvaluator
from xfkrig.solvers.coupled.outputs import CurvePart, PartsAt, ScorePart, StructureSums
from xfkrig.solvers.coupled.system import Weights
from xfkrig.solvers.dense.regression import determines_trend, with_constant
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.sites import AtTargets
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError, counted
from xfkrig.support.memory import blocks
from xfkrig.support.progress import tracked


@dataclass(frozen=True, eq=False)
class CompositePredictor:
    """`has_weights` if one weight for each site and position gives the prediction."""

    model: Model
    completion: Completion
    parts_at: PartsAt
    own_settings: Mapping[str, str | float]
    own_notes: tuple[str, ...]
    own_choices: Mapping[str, object] = field(default_factory=dict)
    has_weights: bool = False
    beyond_reach = OkfdPredictor.beyond_reach

    @property
    def trace_model(self) -> TraceModel:
        return self.completion.okfd.model

    @property
    def basis(self) -> Basis | None:
        return self.completion.basis

    @property
    def choices(self) -> dict[str, object]:
        return {"basis": self.basis, **self.own_choices}

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.own_notes, *self.completion.notes]))

    @property
    def settings(self) -> dict[str, str | float]:
        return {
            **self.completion.okfd.settings,
            "basis": "raw curves" if self.basis is None else repr(self.basis),
            **self.own_settings,
            **gap_settings(self.completion.n_gaps),
        }

    def reaches(self, positions: Floats) -> Bools:
        return np.isfinite(self.completion.curves.wrap(positions))

    def evaluator(self, quantity: Quantity, positions: Floats) -> Evaluator:
        completion, curves = self.completion, self.completion.curves
        positions = curves.wrap(positions)
        parts, design = self.parts_at(positions), completion.okfd.design
        defined = np.isfinite(curves.at(positions)[0])
        if quantity == "prediction":
            sums = [part.dual_form(data) for part, data in parts.split(curves, positions)]
            return FunctionalEvaluator(partial(_prediction, sums), design, defined)
        if quantity == "weights":
            if not self.has_weights:
                raise KrigingError(
                    "weights applies only to okfd and pwfk. In this fit, positions also inform each other, so a site "
                    "has no single weight. Fit one of those two."
                )
            use = partial(_weight_curves, parts.curves, completion, positions)
            return FunctionalEvaluator(partial(_by_weights, parts.curves, use), design, defined)
        residual = SmoothingResiduals(completion.observations, curves).variance(positions)
        gaps = completion.gap_variance(positions) if completion.n_gaps else None
        return FunctionalEvaluator(partial(_variance, list(parts), residual, gaps), design, defined)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        completion, curves = self.completion, self.completion.curves
        errors = completion.okfd.errors_at(targets, curves.wrap(positions))
        parts = self.parts_at(errors.positions)

        def krige(data: list[Floats]) -> Floats:
            sums = [part.dual_form(own) for part, own in zip(parts, data, strict=True)]
            return _prediction(sums, targets, errors.terms)

        draws = errors_of_parts(errors, self.parts_at, curves, completion.observations.values, krige)
        if completion.n_gaps:
            added = completion.gap_variance(errors.positions)(targets, errors.terms)
            draws += errors_like_okfd(errors, completion.okfd, added)
        return SmoothingResiduals(completion.observations, curves).added_to(draws, errors)

    def leave_out(self, folds: list[Ints]) -> tuple[Floats, Floats]:
        completion, observations = self.completion, self.completion.observations
        positions = observations.axis.positions
        parts, design = self.parts_at(positions), with_constant(completion.okfd.terms)
        whole = None if completion.n_gaps else parts.split(completion.curves, positions)
        predictions, variances = [], []
        for fold in tracked(folds, "Folds"):
            prediction, variance = np.full((2, len(fold), len(positions)), np.nan)
            if determines_trend(design.T @ design - design[fold].T @ design[fold], len(design)):
                curves = completion.without(fold)
                prediction[:] = variance[:] = 0 * curves.values[0]
                for part, data in whole or parts.split(curves, positions):
                    weights = part.system.fold_weights(fold, part.combinations)
                    prediction += part.predict(weights, data)
                    variance += part.variance(weights)
                variance = np.maximum(variance, 0)
                if completion.n_gaps:  # then each fold has curves of its own
                    variance += SmoothingResiduals(observations, curves).variance_without([fold])
            predictions.append(prediction)
            variances.append(variance)
        if completion.n_gaps:
            added = completion.left_out_gap_variance(folds)
        else:
            added = by_site(SmoothingResiduals(observations, completion.curves).variance_without(folds), folds)
        return np.concatenate(predictions), np.concatenate(variances) + added


def gap_settings(n_gaps: int) -> dict[str, str]:
    return {"gaps": f"{counted(n_gaps, 'value')} completed by OKFD from the other sites"} if n_gaps else {}


def _prediction(sums: list[StructureSums], targets: Places, terms: Floats) -> Floats:
    return np.asarray(sum((part(targets, terms) for part in sums[1:]), sums[0](targets, terms)))


def _weight_curves(part: CurvePart, completion: Completion, positions: Floats, weights: Weights) -> Floats:
    return completion.hand_on(part.weight_curves(weights), positions)


def _by_weights(part: CurvePart | ScorePart, use: Callable[..., Floats], targets: Places, terms: Floats) -> Floats:
    combinations = part.combinations
    each = combinations.size * (
        len(part.system.sites) + (part.functions.shape[1] if isinstance(part, CurvePart) else 0)
    )
    pieces = blocks(len(targets), each)
    return np.concatenate([use(part.system.weights(targets.take(rows), terms[rows], combinations)) for rows in pieces])


def _variance(
    parts: list[CurvePart | ScorePart],
    residual: Floats,
    gaps: AtTargets | None,
    targets: Places,
    terms: Floats,
) -> Floats:
    kriging = sum(_by_weights(part, part.variance, targets, terms) for part in parts)
    return np.asarray(np.maximum(kriging, 0) + residual + (0 if gaps is None else gaps(targets, terms)))


def simplest_adequate(candidates: list[CompositePredictor], evidence: float) -> int:
    """Going from simple to complex, the last candidate that beats the one kept so far by leaving sites out.

    It must do so by `evidence` standard errors over the sites, as its model has seen the site that is left out.
    """
    if len(candidates) == 1:
        return 0
    completion = candidates[0].completion
    values, positions = completion.observations.values, completion.observations.axis.positions
    design, errors = with_constant(completion.okfd.terms), []
    sites = np.flatnonzero(determines_trend(design.T @ design - design[:, :, None] * design[:, None], len(design)))
    for candidate in candidates:
        # For a choice, the curves may stay as all sites complete them.
        prediction = np.zeros((len(sites), len(positions))) * completion.curves.values[0]
        for part, data in candidate.parts_at(positions).split(completion.curves, positions):
            weights = (part.system.fold_weights(fold, part.combinations) for fold in np.split(sites, len(sites)))
            prediction += np.concatenate([part.predict(one, data) for one in weights])
        errors.append(site_means((prediction - values[sites]) ** 2))
    best = 0
    for number in range(1, len(candidates)):
        gains = errors[best] - errors[number]
        if gains.mean() > evidence * gains.std(ddof=1) / np.sqrt(len(gains)) + 1e-6 * errors[best].mean():
            best = number
    return best
