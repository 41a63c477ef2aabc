"""What PWFK and FKTM share: their options, and a coregionalization fitted to the curves' coefficients."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.observations import Observations
from xfkrig.data.places import typical_distance
from xfkrig.data.trends.spatial import design_trend
from xfkrig.estimation.basis_choice import needs_choice, represent
from xfkrig.estimation.binning import Binning
from xfkrig.estimation.coregionalization import (
    likelihood_equations,
    semidefinite_matrices,
    shrunk,
    structures_of,
    trace_model,
    variogram_equations,
)
from xfkrig.estimation.spatial import SpatialEstimator, SpatialFit, require_sites
from xfkrig.methods.composite.completion import Completion
from xfkrig.methods.composite.method import CompositeMethod
from xfkrig.methods.composite.parts import Coupling, Part
from xfkrig.methods.composite.predictor import CompositeParameters
from xfkrig.methods.interface import Options, Settings
from xfkrig.methods.okfd import Okfd
from xfkrig.models.coregionalization import Coregionalization, square_root
from xfkrig.models.spatial import Exponential, Nugget, SpatialModel
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, warn_of


@dataclass(frozen=True, eq=False)
class CoregionalizedFit:
    """The model as it is kriged: structures that are 1 at a typical distance, and factors to match.

    shares : (u,), the trace model in terms of these structures, summing to 1
    """

    model: Coregionalization
    completion: Completion
    structures: tuple[SpatialModel, ...]
    factors: tuple[Floats, ...]
    shares: Floats
    learnt: Settings

    def coupling(self, matrices: Floats) -> Coupling:
        """The coupling of matrices (u, g, b, b) that sum to 1."""
        return Coupling(self.structures, matrices, self.shares)

    def parameters(self, *parts: Part) -> CompositeParameters:
        return CompositeParameters(
            self.model, self.completion.basis, self.completion.okfd.parameters, parts, self.learnt
        )


class Coregionalized(CompositeMethod):
    """A method that fits a coregionalization.

    A spatial model stands for its nugget and its structure, with those total sills.
    """

    # For a method that relies on the matrices in every direction, and not only position by position.
    shrinks: ClassVar[bool]

    def __init__(self, options: Options, *, model: object = "auto", basis: object = "auto") -> None:
        self.template = model if isinstance(model, Coregionalization) else None
        if options.fit == "auto" and options.binning != Binning():
            options = replace(options, fit="wls")
        self.okfd = Okfd(options, model=model if self.template is None else trace_model(self.template), basis=basis)
        self.trend, self.factors = self.okfd.trend, self.template._factors if self.template else None
        self.flatters_itself = self.estimates = not self.template or bool(self.template._free())
        if self.factors and needs_choice(self.okfd.basis):
            raise KrigingError("The model's matrices belong to one basis. Give it too, as in basis=BSpline(10).")

    def coregionalize(self, observations: Observations) -> CoregionalizedFit:
        okfd, template = self.okfd, self.template
        if self.estimates:
            require_sites(
                len(observations.sites),
                design_trend(self.trend, observations.sites).mixing.shape[1],
                "a Coregionalization with its matrices",
            )
        # The curves need a model to be completed, and the model needs curves: a pilot starts the two off.
        needed = self.estimates and (needs_choice(okfd.basis) or np.isnan(observations.values).any())
        pilot = SpatialEstimator.parse(Exponential() if needed else Nugget(1.0), "reml", Binning())
        first = okfd.parameters(okfd.fit_model(observations, represent(observations, None), pilot))
        completion = Completion.with_basis(first.condition(observations), okfd.basis)
        curves, estimator = completion.where_observed(completion.curves.values), okfd.estimator
        if template and self.factors:
            estimator = replace(estimator, candidates=(trace_model(template, _sills(self.factors, completion.curves)),))
        spatial = okfd.fit_model(observations, curves, estimator)
        warn_of(spatial.notes)
        completion = Completion(okfd.parameters(spatial).condition(observations), completion.basis)

        structures, sills = structures_of(spatial.model, template)
        rises = np.array(
            [max(float(one.semivariance(typical_distance(observations.sites))), 1e-12) for one in structures]
        )
        factors = self.factors or self._factors(completion, spatial, structures, sills, rises)
        model = template if template and not self.estimates else Coregionalization._of_factors(structures, factors)
        learnt = {"fit": estimator.criterion if self.estimates else "given"}
        used = [number for number, sill in enumerate(sills) if sill and len(factors[number])]
        if not used:
            return CoregionalizedFit(model, completion, (Nugget(1.0),), (factors[0][:0],), np.ones(1), learnt)

        shares = (rises * sills)[used]
        # Whatever nugget the trace model needed beyond these structures' is spread over all of them.
        own_nugget = sum(sills[number] for number in used if isinstance(structures[number], Nugget))
        jitter = max(spatial.kriging_model._nugget() - own_nugget, 0) / shares.sum()
        scaled = [structures[number]._scaled(1 / rises[number]) for number in used]
        return CoregionalizedFit(
            model,
            completion,
            tuple(structure._with(nugget=structure._values()["nugget"] + jitter) for structure in scaled),
            tuple(factors[number] * np.sqrt(rises[number]) for number in used),
            shares / shares.sum(),
            learnt,
        )

    def _factors(
        self,
        completion: Completion,
        spatial: SpatialFit,
        structures: list[SpatialModel],
        sills: list[float],
        rises: Floats,
    ) -> tuple[Floats, ...]:
        # In the span of the data, which has fewer dimensions than there are sites.
        span, sites, estimator = completion.components(), completion.observations.sites, self.okfd.estimator
        terms = completion.okfd.kriging.terms
        if not span.scores.size or not any(sills):
            return (span.coefficients[:0],) * len(structures)
        if estimator.criterion in ("ols", "wls"):
            equations = variogram_equations(
                structures, sites, span.scores, estimator.binning, estimator.criterion == "wls"
            )
        else:
            equations = likelihood_equations(structures, sites, span.scores, spatial.system, terms)
        matrices = semidefinite_matrices(*equations, sills)
        if self.shrinks:
            matrices = shrunk(matrices, rises, len(sites) - 1 - terms.shape[1])
        return tuple(square_root(matrix) @ span.coefficients for matrix in matrices)


def _sills(factors: tuple[Floats, ...], curves: Curves) -> list[float]:
    """Each structure's variance, averaged along the axis."""
    size, own = factors[0].shape[1], curves.coefficients.shape[1]
    if size != own:
        raise KrigingError(
            f"The model's matrices have {size} rows, but the curves have {own} coefficients. "
            "Give the basis that they belong to."
        )
    widths = curves.axis.widths * np.isfinite(curves.values[0])
    return [float(np.sum(curves.combine(factor, curves.axis.positions) ** 2 @ widths)) for factor in factors]
