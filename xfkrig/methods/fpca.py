"""Kriging of functional principal components: each leading score has its own variogram, and the remainder one more."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.components import Components
from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.observations import Observations
from xfkrig.data.places import typical_distance
from xfkrig.estimation.scale_curve import relative_variance
from xfkrig.estimation.spatial import LEAST_SITES, SpatialEstimator, SpatialFit
from xfkrig.methods.composite.completion import Completion
from xfkrig.methods.composite.method import CompositeMethod, simplest_adequate
from xfkrig.methods.composite.parts import Coupling, Part, Remainder, Scores
from xfkrig.methods.composite.predictor import CompositeParameters
from xfkrig.methods.interface import Options
from xfkrig.methods.okfd import Okfd
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arguments import is_auto, whole_number
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted, warn_of

_MOST_AUTO_COMPONENTS = 3
_REMAINDER = "remainder"
# In a dict of models, the one that completes the gaps. Without it, that is the sum of the others.
_COMPLETION = "completion"
_ONE_POSITION = Axis(np.zeros(1), even=True, extent=0.0)
# In standard errors. A few hard sites dominate the error, so weaker evidence often reverses when one is left out.
_EVIDENCE = 3.0


class FpcaKriging(CompositeMethod):
    def __init__(
        self, options: Options, *, model: object = "auto", basis: object = None, components: object = "auto"
    ) -> None:
        self.components = None if is_auto(components) else whole_number("components", components, 0)
        self.models: dict[str, SpatialModel] = {}
        if isinstance(model, Mapping):
            completing, model = model.get(_COMPLETION), {key: one for key, one in model.items() if key != _COMPLETION}
            self.components = len(model) - 1 if self.components is None else self.components
            labels = [*map(_label, range(self.components)), _REMAINDER]
            if set(model) != set(labels) or not all(isinstance(one, SpatialModel) for one in model.values()):
                raise KrigingError(f"model={dict(model)!r} is not valid. Give a spatial model for each of {labels}.")
            self.models = dict(model)
            model = completing or (
                "auto" if any(one._free() for one in model.values()) else reduce(add, model.values())
            )
        self.okfd = Okfd(options, model=model, basis=basis)
        self.trend, self.flatters_itself = self.okfd.trend, self.components != 0 or self.okfd.flatters_itself

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (*self.okfd.coordinates, *(name for model in self.models.values() for name in model._covariates()))

    def estimate_exactly(self, observations: Observations) -> CompositeParameters:
        okfd = self.okfd
        spatial, completion = self.completed(observations)
        components = completion.components()
        rank = components.scores.shape[1]
        if self.components is not None and self.components > rank:
            raise KrigingError(
                f"components={self.components}, but these {counted(len(observations.sites), 'curve')} have only "
                f"{counted(rank, 'principal component')}. Use fewer, or components='auto'."
            )
        # With one model for everything, components change no prediction.
        chooses = okfd.estimator.estimates and len(observations.sites) > LEAST_SITES
        counts = range(min(_MOST_AUTO_COMPONENTS, rank) * chooses + 1) if self.components is None else [self.components]
        shares = np.sum(components.scores**2, axis=0) / np.sum(components.scores**2)
        scores = [
            self._fit_part(_label(k), shares[k], completion, Curves(_ONE_POSITION, components.scores[:, k : k + 1]))
            for k in range(max(counts))
        ]
        rests = [self._fit_rest(spatial, completion, components.leading(k), shares[k:].sum()) for k in counts]
        saturated = components.is_saturated(len(observations.sites)) and okfd.estimator.estimates
        candidates = [
            _parameters(completion, components.leading(k), scores[:k], *rest, saturated)
            for k, rest in zip(counts, rests, strict=True)
        ]
        best = simplest_adequate(candidates, completion, _EVIDENCE)
        for label, fit in _by_label(scores[: counts[best]], rests[best][0]).items():
            warn_of(() if fit is spatial else fit.notes, f"For the {label}: ")
        return candidates[best]

    def _fit_part(self, label: str, share: float, completion: Completion, curves: Curves) -> SpatialFit:
        """Sills that are given describe the whole curves, so each part gets its share of them."""
        estimator: SpatialEstimator = self.okfd.estimator
        templates = tuple(template._scaled(share or 1.0) for template in estimator.candidates)
        estimator = replace(estimator, candidates=(self.models[label],) if self.models else templates)
        observations = replace(completion.observations, axis=curves.axis, values=curves.values)
        return self.okfd.fit_model(observations, curves, estimator, test_dependence=False)

    def _fit_rest(
        self, whole: SpatialFit, completion: Completion, components: Components, share: float
    ) -> tuple[SpatialFit, Curves]:
        """The model of what these components leave of the curves, and that remainder."""
        curves, any_taken = completion.curves, bool(components.scores.size)
        values = curves.values - components.scores @ curves.combine(components.coefficients, curves.axis.positions)
        rest = completion.where_observed(values if share or not any_taken else 0 * values)
        unchanged = not any_taken and completion.basis is None and not self.models
        return whole if unchanged else self._fit_part(_REMAINDER, share, completion, rest), rest


def _parameters(
    completion: Completion,
    components: Components,
    scores: list[SpatialFit],
    remainder: SpatialFit,
    rest: Curves,
    saturated: bool,
) -> CompositeParameters:
    okfd, fits = completion.okfd, _by_label(scores, remainder)
    solver = replace(okfd.kriging, model=remainder.kriging_model, system=remainder.system).solver(rest.values)
    coupling, sizes = _coupling(completion, [remainder])
    parts: list[Part] = [Remainder(coupling, sizes**2 * relative_variance(solver.sums_of_squares(), rest.axis.widths))]
    if scores:
        coupling, sizes = _coupling(completion, scores)
        parts.insert(
            0, Scores(coupling, components.analysis / sizes, components.coefficients * sizes[:, None], saturated)
        )
    jitter = max(fit.jitter for fit in fits.values())
    learnt = {"components": len(scores), **({"jitter": jitter} if jitter else {})}
    model = {label: fit.model for label, fit in fits.items()}
    return CompositeParameters(model, completion.basis, okfd.parameters, tuple(parts), learnt)


def _coupling(completion: Completion, fits: list[SpatialFit]) -> tuple[Coupling, Floats]:
    return Coupling.independent([fit.kriging_model for fit in fits], typical_distance(completion.observations.sites))


def _by_label(scores: list[SpatialFit], remainder: SpatialFit) -> dict[str, SpatialFit]:
    return {**{_label(k): fit for k, fit in enumerate(scores)}, _REMAINDER: remainder}


def _label(number: int) -> str:
    return f"component_{number + 1}"
