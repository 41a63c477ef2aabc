"""Kriging of functional principal components: each leading score has its own variogram, and the remainder one more."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.components import Components
from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.observations import Observations
from xfkrig.data.places import typical_distance
from xfkrig.estimation.spatial import LEAST_SITES, SpatialEstimator, SpatialFit
from xfkrig.estimation.variogram import DEFAULT_BINS, Bins
from xfkrig.methods.completion import Completion
from xfkrig.methods.composite import CompositePredictor, simplest_adequate
from xfkrig.methods.interface import Predictor
from xfkrig.methods.local_composite import fit_composite
from xfkrig.methods.okfd import Okfd
from xfkrig.models.nested import Nested
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.coupled.outputs import ScoresAndRemainder
from xfkrig.solvers.coupled.system import Cokriging
from xfkrig.support.arguments import is_auto, whole_number
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted

_MOST_AUTO_COMPONENTS = 3
_REMAINDER = "remainder"
# In a dict of models, the one that completes the gaps. Without it, that is the sum of the others.
_COMPLETION = "completion"
_ONE_POSITION = Axis(np.zeros(1), even=True, extent=0.0)
# In standard errors. A few hard sites dominate the error, so weaker evidence often reverses when one is left out.
_EVIDENCE = 3.0


class FpcaKriging:
    streams = takes_own_positions = stationary_along = False

    def __init__(
        self,
        *,
        model: object = "auto",
        basis: object = None,
        components: object = "auto",
        fit: str = "auto",
        trend: object = None,
        trend_fit: str = "gls",
        neighbors: object = "auto",
        bins: Bins = DEFAULT_BINS,
        max_distance: float | None = None,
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
                "auto" if any(one._free() for one in model.values()) else Nested(tuple(model.values()))
            )
        self.okfd = Okfd(
            model=model, basis=basis, fit=fit, trend=trend, trend_fit=trend_fit, neighbors=neighbors, bins=bins,
            max_distance=max_distance,
        )  # fmt: skip
        self.trend, self.flatters_itself = self.okfd.trend, self.components != 0 or self.okfd.flatters_itself

    def fit(self, observations: Observations) -> Predictor:
        return fit_composite(self.okfd, observations, self._fit_exactly)

    def _fit_exactly(self, observations: Observations) -> CompositePredictor:
        okfd = self.okfd
        completion = Completion.with_basis(okfd.fit_raw(observations, okfd.design(observations)), okfd.basis)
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
        candidates = [self._predictor(completion, components.leading(k), scores[:k], shares[k:].sum()) for k in counts]
        return candidates[simplest_adequate(candidates, _EVIDENCE)]

    def _fit_part(self, label: str, share: float, completion: Completion, curves: Curves) -> SpatialFit:
        """Sills that are given describe the whole curves, so each part gets its share of them."""
        estimator: SpatialEstimator = self.okfd.estimator
        templates = tuple(template._scaled(share or 1.0) for template in estimator.candidates)
        estimator = replace(estimator, candidates=(self.models[label],) if self.models else templates)
        observations = replace(completion.observations, axis=curves.axis, values=curves.values)
        return estimator.fit(observations, curves, completion.okfd.terms, self.okfd.generalised, test_dependence=False)

    def _predictor(
        self, completion: Completion, components: Components, scores: list[SpatialFit], share: float
    ) -> CompositePredictor:
        okfd, curves = completion.okfd, completion.curves
        values = curves.values - components.scores @ curves.combine(components.coefficients, curves.axis.positions)
        left = completion.where_observed(values if share or not scores else 0 * values)
        unchanged = not scores and completion.basis is None and not self.models
        remainder = okfd.spatial if unchanged else self._fit_part(_REMAINDER, share, completion, left)
        scale = replace(okfd, curves=left, spatial=remainder).scale_curve(curves.axis.positions)
        system, sizes = _system(completion, [remainder])
        parts_at = ScoresAndRemainder(curves, system, sizes**2 * scale[None])
        if scores:
            system, sizes = _system(completion, scores)
            parts_at = replace(
                parts_at, scores=(system, components.analysis / sizes, components.coefficients * sizes[:, None])
            )
        fits = {**{_label(k): fit for k, fit in enumerate(scores)}, _REMAINDER: remainder}
        notes = [
            *okfd.notes,
            *(f"For the {label}: {note}" for label, fit in fits.items() for note in fit.notes if not unchanged),
        ]
        jitter = max(fit.jitter for fit in fits.values())
        settings: dict[str, str | float] = {"components": len(scores), **({"jitter": jitter} if jitter else {})}
        model = {label: fit.model for label, fit in fits.items()}
        return CompositePredictor(
            model, completion, parts_at, settings, tuple(notes), {"model": {**model, _COMPLETION: okfd.model}}
        )


def _system(completion: Completion, fits: list[SpatialFit]) -> tuple[Cokriging, Floats]:
    """One independent variable for each fit, in units of its typical difference between sites; and those units."""
    okfd = completion.okfd
    squares = np.array(
        [float(fit.kriging_model.semivariance(typical_distance(okfd.observations.sites))) or 1.0 for fit in fits]
    )
    structures = tuple(fit.kriging_model._scaled(1 / square) for fit, square in zip(fits, squares, strict=True))
    couplings = np.eye(len(fits))[..., None, None]
    return Cokriging(structures, couplings, okfd.observations.sites, okfd.terms, okfd.generalised), np.sqrt(squares)


def _label(number: int) -> str:
    return f"component_{number + 1}"
