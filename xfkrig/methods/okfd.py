"""Ordinary kriging for functional data (Giraldo, Delicado and Mateu 2011), with trends and gaps.

One trace-variogram serves the whole curve. At each position, the sites whose curves are known there
are weighted by it.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from xfkrig.data.curves.bases import Basis, as_basis
from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.folds import by_site, single_sites
from xfkrig.data.means import mean_squared_error
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.sampling import sample_text
from xfkrig.data.trends.spatial import Trend, TrendDesign, design_trend
from xfkrig.estimation.basis_choice import BasisChoice, basis_text, choose_basis, needs_choice, represent
from xfkrig.estimation.sample import MOST_FITTED_SITES
from xfkrig.estimation.scale_curve import informed_mean, relative_variance, shrunk_variance
from xfkrig.estimation.spatial import SpatialEstimator, SpatialFit, factorised
from xfkrig.methods.interface import NOTHING_LEARNT, Method, Model, Options, Settings, with_fallback
from xfkrig.methods.residuals import SmoothingResiduals
from xfkrig.methods.simulation.functional import FunctionalErrors
from xfkrig.models.nested import parts_of
from xfkrig.models.site_noise import MeasurementError, without_noise
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.costs import SQUARE_MATRICES, exact_is_cheaper
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.solvers.interface import Evaluator, Moments, Squares, Sum, named_coefficients
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.spatial import SpatialKriging, SpatialSolver
from xfkrig.support.arguments import is_auto, neighbor_count, one_of
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError, warn_of
from xfkrig.support.memory import require_memory
from xfkrig.support.storable import storable

MOST_EXACT_SITES = 2000
AUTO_NEIGHBORS = 40
STAY_WITHIN = "Stay within it, use a Fourier basis if the curves are periodic, or forecast with st_krige."


class Okfd(Method):
    filters_error = True

    def __init__(self, options: Options, *, model: object = "auto", basis: object = None) -> None:
        self.estimator, self.sample = SpatialEstimator.parse(model, options.fit, options.binning), options._sample
        self.basis: BasisChoice = None if basis is None else "auto" if is_auto(basis) else as_basis(basis)
        self.trend = Trend.parse(options.trend)
        self.trend_fit = one_of("trend_fit", options.trend_fit, ("gls", "ols", "pointwise"))
        if self.trend_fit != "gls" and not self.trend:
            raise KrigingError(f"trend_fit={self.trend_fit!r} does not apply without a trend. Give trend= too.")
        self.neighbors = neighbor_count(options.neighbors)
        by_error = self.estimator.criterion == "cv" and self.estimator.estimates
        self.flatters_itself = by_error or needs_choice(self.basis)
        self.streams, self._plain = self.basis is None, partial(Okfd, options, model=model)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.estimator.candidates[0]._covariates()

    @property
    def pilot(self) -> "Okfd":
        return self if self.basis is None else self._plain()

    def estimate(self, observations: Observations) -> "OkfdParameters":
        neighbors = self.chosen_neighbors(observations, MOST_EXACT_SITES)
        exact_on_request = self.neighbors != "auto" and not is_local(neighbors, observations)
        sample = observations if exact_on_request else self.sample(observations, self.trend, MOST_FITTED_SITES)
        basis = self.chosen_basis(observations, sample)
        spatial = self.fit_model(sample, represent(sample, basis))
        warn_of(spatial.notes)
        parameters = self.parameters(spatial, basis)
        learnt = {**parameters.learnt, **self.sampled(sample, observations)}
        return replace(self.with_neighbors(parameters, neighbors, MOST_EXACT_SITES), learnt=learnt)

    def with_neighbors(self, parameters: "OkfdParameters", neighbors: int | None, most_exact: int) -> "OkfdParameters":
        automatic = self.neighbors == "auto"
        return replace(parameters, neighbors=neighbors, most_exact=most_exact if automatic else None, smooth=automatic)

    def chosen_neighbors(self, observations: Observations, most_exact: int) -> int | None:
        """The number of neighbours, or None for all. What the sites rule out is refused here, before any estimation."""
        neighbors = (
            _automatic(observations, most_exact, smooth=True) if isinstance(self.neighbors, str) else self.neighbors
        )
        _design(self.trend, neighbors, observations)
        return neighbors

    def chosen_basis(self, observations: Observations, sample: Observations) -> Basis | None:
        """A basis that suits all the curves, chosen by its error on the sample."""
        if not isinstance(self.basis, str) and not needs_choice(self.basis):
            return self.basis
        pilot = cache(lambda: self.parameters(self.fit_model(sample, represent(sample, None))).condition(sample))

        def error(basis: Basis | None) -> float:
            solver = pilot().kriging.solver(represent(sample, basis).values)
            return mean_squared_error(solver.leave_out(single_sites(len(sample.sites))).mean, sample.values)

        return choose_basis(self.basis, observations, error)

    def fit_model(
        self, observations: Observations, curves: Curves, estimator: SpatialEstimator | None = None, **options: Any
    ) -> SpatialFit:
        terms = design_trend(self.trend, observations.sites).columns(observations.sites)
        estimator = estimator or self.estimator
        return (estimator if observations.sites.noise is None else estimator.with_error()).fit(
            observations, curves, terms, self.trend_fit == "gls", **options
        )

    def parameters(self, spatial: SpatialFit, basis: Basis | None = None) -> "OkfdParameters":
        """The parameters of exact kriging with this model."""
        learnt = {"fit": self.estimator.criterion if self.estimator.estimates else "given"}
        models = without_noise(spatial.model), spatial.kriging_model, spatial.jitter
        return OkfdParameters(*models, basis, self.trend, self.trend_fit, None, learnt, spatial.varies)

    def sampled(self, sample: Observations, observations: Observations) -> Settings:
        sizes = len(sample.sites), len(observations.sites)
        return {"fitted_on": sample_text(*sizes)} if sizes[0] < sizes[1] and self.estimator.estimates else {}


@storable
@dataclass(frozen=True, eq=False)
class OkfdParameters:
    """The parameters of OKFD.

    kriging_model : the model with `jitter` more nugget; any model if nothing `varies`; or the sum of a model's parts
    usual_scale : for other data, the mean of the fitted data's scale curve. Theirs is measured against it.
    most_exact : for `neighbors="auto"`, the number of sites beyond which other data are kriged locally
    smooth : whether neighbours fade out, as those of `neighbors="auto"` do
    """

    model: Model
    kriging_model: SpatialModel
    jitter: float
    basis: Basis | None
    trend: Trend
    trend_fit: str
    neighbors: int | None
    learnt: Settings
    varies: bool = True
    usual_scale: float | None = None
    most_exact: int | None = None
    smooth: bool = False

    @classmethod
    def of_model(
        cls,
        model: SpatialModel,
        trend: Trend,
        trend_fit: str,
        neighbors: int | None = None,
        usual_scale: float | None = None,
    ) -> "OkfdParameters":
        """The parameters for raw curves under a model that another method fitted."""
        return cls(model, model, 0.0, None, trend, trend_fit, neighbors, {}, usual_scale=usual_scale)

    @property
    def trace_model(self) -> SpatialModel:
        noisy = isinstance(parts_of(self.kriging_model)[-1], MeasurementError)
        return self.model if isinstance(self.model, SpatialModel) and not noisy else self.kriging_model

    def condition(self, observations: Observations) -> "OkfdPredictor":
        sites, design = observations.sites, _design(self.trend, self.neighbors, observations)
        curves, parameters = represent(observations, self.basis), self
        system: OrdinarySystem | Neighbors = Neighbors(self.neighbors or 0, self.smooth, sites.dates is None)
        if not is_local(self.neighbors, observations):
            spatial = factorised(self.kriging_model, observations, curves, design.columns(sites))
            warn_of(spatial.notes)
            parameters = replace(self, kriging_model=spatial.kriging_model, jitter=self.jitter + spatial.jitter)
            system = spatial.system
        kriging = SpatialKriging(parameters.kriging_model, sites, design, self.trend_fit == "gls", system)
        return OkfdPredictor(parameters, observations, curves, kriging)


@dataclass(frozen=True, eq=False)
class OkfdPredictor:
    parameters: OkfdParameters
    observations: Observations
    curves: Curves
    kriging: SpatialKriging

    @property
    def settings(self) -> Settings:
        own, system = self.parameters, self.kriging.system
        return {
            **own.learnt,
            "basis": basis_text(own.basis),
            **own.trend.settings(own.trend_fit),
            **(system.settings if isinstance(system, Neighbors) else {"neighbors": "all"}),
            **({"jitter": own.jitter} if own.jitter else {}),
        }

    @cached_property
    def solver(self) -> SpatialSolver:
        """The solver of the curves at their own positions."""
        return self.kriging.solver(self.curves.values)

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        return np.isnan(self.curves.wrap(positions)), STAY_WITHIN

    def defined(self, positions: Floats) -> Bools:
        return self.kriging.defined(self.curves.at(self.curves.wrap(positions)))

    def mean(self, positions: Floats) -> Evaluator:
        return self.solver_at(positions).mean()

    def variance(self, positions: Floats) -> Evaluator:
        scale, residual = self.scale_curve(positions), self._residuals.variance(self.curves.wrap(positions))
        return Sum([(scale, self.solver_at(positions).variance())], residual)

    def weights(self, positions: Floats) -> Evaluator:
        return self.solver_at(positions).weights()

    def errors(self, targets: Places, positions: Floats) -> Draws:
        errors = FunctionalErrors(self.kriging, targets, self.curves.wrap(positions))
        return self._residuals.added_to(errors.of_kriging(self.curves).scaled(self.scale_curve(positions)), errors)

    def leave_out(self, folds: list[Ints]) -> Moments:
        (mean, variance), scale = self.leave_out_unscaled(folds)
        return Moments(mean, variance * scale + by_site(self._residuals.variance_without(folds), folds))

    def coefficients(self) -> dict[str, Moments]:
        each = named_coefficients(self.solver, self.kriging.combinations)
        return {name: Moments(one.mean, one.variance * self._scale) for name, one in each.items()}

    def carried_to(self, observations: Observations, same_axis: bool) -> OkfdParameters:
        parameters = self.lasting_parameters
        if not parameters.varies:
            raise KrigingError(NOTHING_LEARNT)
        trend = parameters.trend.determined(partial(design_trend, sites=observations.sites))
        parameters = replace(
            parameters, trend=trend, learnt=with_fallback(parameters.learnt, trend.lacking(parameters.trend))
        )
        if parameters.neighbors is None and parameters.most_exact:
            parameters = replace(
                parameters, neighbors=_automatic(observations, parameters.most_exact, parameters.smooth)
            )
        try:
            represent(observations, parameters.basis)
        except KrigingError:
            fallback = f"raw curves, since these data cannot be smoothed by {parameters.basis!r}"
            return replace(parameters, basis=None, learnt=with_fallback(parameters.learnt, fallback))
        return parameters

    @cached_property
    def lasting_parameters(self) -> OkfdParameters:
        """The parameters with these data's scale as the usual one, unless they have one."""
        if self.parameters.usual_scale is not None:
            return self.parameters
        usual = informed_mean(shrunk_variance(*self._squares), self._squares, self.curves.axis.widths)[0]
        return replace(self.parameters, usual_scale=float(usual) if usual > 0 else 1.0)

    @property
    def level(self) -> float:
        """The mean of the scale curve, which is 1 for the data that were fitted."""
        if self.parameters.usual_scale is None:
            return 1.0
        return float(np.nan_to_num(informed_mean(self._scale[None], self._squares, self.curves.axis.widths)[0], nan=1))

    def leave_out_unscaled(self, folds: list[Ints]) -> tuple[Moments, Floats]:
        """The folds' moments with the model's own variance, and each of their sites' `scale_curve` without its fold."""
        moments, squares = self.solver.leave_out_with_squares(folds)
        return moments, by_site(relative_variance(squares, self.curves.axis.widths, self.parameters.usual_scale), folds)

    def scale_curve(self, positions: Floats) -> Floats:
        """The factor on the model's variance."""
        return self.curves.axis.interpolate(self._scale, self.curves.wrap(positions))

    def solver_at(self, positions: Floats) -> SpatialSolver:
        if np.array_equal(positions, self.curves.axis.positions):
            return self.solver
        return self.kriging.solver(self.curves.at(self.curves.wrap(positions)))

    @cached_property
    def _squares(self) -> Squares:
        return self.solver.sums_of_squares()

    @cached_property
    def _scale(self) -> Floats:
        return np.asarray(relative_variance(self._squares, self.curves.axis.widths, self.parameters.usual_scale)[0])

    @property
    def _residuals(self) -> SmoothingResiduals:
        return SmoothingResiduals(self.observations, self.curves)


def is_local(neighbors: int | None, observations: Observations) -> bool:
    return neighbors is not None and neighbors < len(observations.sites)


def _automatic(observations: Observations, most_exact: int, smooth: bool) -> int | None:
    """The number of neighbours that "auto" means. The costs are smooth OKFD's, so other fits keep their limit."""
    weighs_costs = smooth and most_exact == MOST_EXACT_SITES
    exact = len(observations.sites) <= most_exact or (
        weighs_costs and exact_is_cheaper(np.isfinite(observations.values))
    )
    return None if exact else AUTO_NEIGHBORS


def _design(trend: Trend, neighbors: int | None, observations: Observations) -> TrendDesign:
    n_sites = len(observations.sites)
    require_memory(
        0 if is_local(neighbors, observations) else 8 * SQUARE_MATRICES * n_sites**2,
        f"Exact kriging of {n_sites:,} sites, with all of them as neighbors,",
        f"Fit with neighbors={AUTO_NEIGHBORS}, or another small number.",
    )
    return design_trend(trend, observations.sites)
