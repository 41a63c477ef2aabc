"""Ordinary kriging for functional data (Giraldo, Delicado and Mateu 2011), with trends and gaps.

One trace-variogram serves the whole curve. At each position, the sites whose curves are known there
are weighted by it.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from xfkrig.data.curves.bases import Basis, as_basis
from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.observations import Observations, by_site, mean_squared_error, single_sites
from xfkrig.data.places import Places
from xfkrig.data.sampling import fitting_sample, sample_text
from xfkrig.data.trends.spatial import Trend, TrendDesign, design_trend
from xfkrig.estimation.basis_choice import BasisChoice, choose_basis, needs_choice, represent
from xfkrig.estimation.scale_curve import relative_variance
from xfkrig.estimation.spatial import SpatialEstimator, SpatialFit
from xfkrig.estimation.variogram import DEFAULT_BINS, Binning, Bins
from xfkrig.methods.interface import Evaluator, Quantity
from xfkrig.methods.residuals import SmoothingResiduals
from xfkrig.methods.simulation.functional import FunctionalErrors
from xfkrig.methods.table_solver import TableSolver
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.leave_out import LeftOut
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.sites import TableKriging
from xfkrig.support.arguments import is_auto, neighbor_count, one_of
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import require_memory

# Matrices of sites by sites that a fit holds at its peak.
_SQUARE_MATRICES = 10
MOST_EXACT_SITES = 2000
AUTO_NEIGHBORS = 40


class Okfd:
    takes_own_positions = stationary_along = False

    def __init__(
        self,
        *,
        model: object = "auto",
        basis: object = None,
        fit: str = "auto",
        trend: object = None,
        trend_fit: str = "gls",
        neighbors: object = "auto",
        bins: Bins = DEFAULT_BINS,
        max_distance: float | None = None,
    ) -> None:
        self.estimator = SpatialEstimator.parse(model, fit, Binning.parse(bins, max_distance))
        self.basis: BasisChoice = None if basis is None else "auto" if is_auto(basis) else as_basis(basis)
        self.trend = Trend.parse(trend)
        self.trend_fit = one_of("trend_fit", trend_fit, ("gls", "ols", "pointwise"))
        if trend_fit != "gls" and not self.trend:
            raise KrigingError(f"trend_fit={trend_fit!r} does not apply without a trend. Give trend= too.")
        self.neighbors = neighbor_count(neighbors)

    @property
    def flatters_itself(self) -> bool:
        return self.estimator.criterion == "cv" and self.estimator.estimates

    @property
    def streams(self) -> bool:
        return self.basis is None

    @property
    def generalised(self) -> bool:
        return self.trend_fit == "gls"

    def neighbor_count(self, n_sites: int, most_exact: int = MOST_EXACT_SITES) -> int | None:
        """None for exact kriging."""
        if isinstance(self.neighbors, int):
            return self.neighbors if self.neighbors < n_sites else None
        return AUTO_NEIGHBORS if self.neighbors and n_sites > most_exact else None

    def design(self, observations: Observations) -> TrendDesign:
        """The trend, for kriging these sites exactly."""
        n_sites = len(observations.sites)
        require_memory(
            8 * _SQUARE_MATRICES * n_sites**2,
            f"Exact kriging of {n_sites:,} sites, with all of them as neighbors,",
            "Use neighbors='auto', or a smaller number.",
        )
        return design_trend(self.trend, observations.sites)

    def fit(self, observations: Observations) -> "OkfdPredictor":
        n_sites = len(observations.sites)
        count = self.neighbor_count(n_sites)
        design = self.design(observations) if count is None else design_trend(self.trend, observations.sites)
        exact_on_request = count is None and self.neighbors != "auto"
        sample = observations if exact_on_request else fitting_sample(observations)
        basis = self.chosen_basis(observations, sample)
        curves = represent(sample, basis)
        spatial = self.estimator.fit(sample, curves, self.design(sample).columns(sample.sites), self.generalised)
        if sample is not observations:
            curves = represent(observations, basis)
            if count is None:
                spatial = spatial.extended(observations, curves, design.columns(observations.sites))
        return OkfdPredictor(self, observations, design, basis, curves, spatial, count, len(sample.sites))

    def fit_raw(
        self, observations: Observations, design: TrendDesign, estimator: SpatialEstimator | None = None
    ) -> "OkfdPredictor":
        curves, terms = represent(observations, None), design.columns(observations.sites)
        spatial = (estimator or self.estimator).fit(observations, curves, terms, self.generalised)
        return OkfdPredictor(self, observations, design, None, curves, spatial)

    def chosen_basis(self, observations: Observations, sample: Observations) -> Basis | None:
        """A basis that suits all the curves, chosen by its error on the sample."""
        if not isinstance(self.basis, str) and not needs_choice(self.basis):
            return self.basis
        pilot = cache(lambda: self.fit_raw(sample, self.design(sample)))

        def error(basis: Basis | None) -> float:
            left_out = pilot().kriging(represent(sample, basis).values).leave_out(single_sites(len(sample.sites)))
            return mean_squared_error(left_out.prediction, sample.values)

        return choose_basis(self.basis, observations, error)


@dataclass(frozen=True, eq=False)
class OkfdPredictor:
    """`count` is the number of neighbours, or None for all. `n_sampled` sites served the fit, if not all."""

    method: Okfd
    observations: Observations
    design: TrendDesign
    basis: Basis | None
    curves: Curves
    spatial: SpatialFit
    count: int | None = None
    n_sampled: int | None = None
    beyond_reach = "Stay within it, use a Fourier basis if the curves are periodic, or forecast with st_krige."

    @property
    def model(self) -> SpatialModel:
        return self.spatial.model

    trace_model = model

    @property
    def choices(self) -> dict[str, object]:
        return {"basis": self.basis}

    @property
    def notes(self) -> tuple[str, ...]:
        return self.spatial.notes

    @property
    def settings(self) -> dict[str, str | float]:
        method, n_sites = self.method, len(self.observations.sites)
        sampled = (self.n_sampled or n_sites) < n_sites and method.estimator.estimates
        return {
            "fit": method.estimator.criterion if method.estimator.estimates else "given",
            "basis": "raw curves" if self.basis is None else repr(self.basis),
            "trend": str(method.trend),
            **({"trend_fit": method.trend_fit} if method.trend else {}),
            **({"fitted_on": sample_text(self.n_sampled, n_sites)} if sampled else {}),
            "neighbors": self.count or "all",
            **({"jitter": self.spatial.jitter} if self.spatial.jitter else {}),
        }

    def reaches(self, positions: Floats) -> Bools:
        return np.isfinite(self.curves.wrap(positions))

    @property
    def generalised(self) -> bool:
        return self.method.generalised

    @cached_property
    def terms(self) -> Floats:
        return self.design.columns(self.observations.sites)

    @property
    def solver(self) -> TableSolver:
        sites, system = self.observations.sites, self.count or self.spatial.system
        return TableSolver(self.spatial.kriging_model, sites, self.design, self.terms, self.generalised, system)

    def kriging(self, values: Floats) -> TableKriging:
        return self.solver.kriging(values)

    def evaluator(self, quantity: Quantity, positions: Floats) -> Evaluator:
        positions = self.curves.wrap(positions)
        if quantity != "variance":
            return self.solver.evaluator(quantity, self.curves.at(positions))
        scale, residual = self.scale_curve(positions), self._residuals.variance(positions)
        return self.solver.evaluator(quantity, self.curves.at(positions), scale, residual)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        errors = self.errors_at(targets, self.curves.wrap(positions))
        draws = errors.of_kriging(self.spatial.kriging_model, self.curves).scaled(self.scale_curve(errors.positions))
        return self._residuals.added_to(draws, errors)

    def errors_at(self, targets: Places, positions: Floats) -> FunctionalErrors:
        return FunctionalErrors(self.observations.sites, self.kriging, targets, self.design.columns(targets), positions)

    def leave_out(self, folds: list[Ints]) -> tuple[Floats, Floats]:
        result, sites = self.kriging(self.curves.values).leave_out(folds), np.concatenate(folds)
        residual = by_site(self._residuals.variance_without(folds), folds)
        return result.prediction[sites], result.variance[sites] * self.left_out_scale(result, folds) + residual

    def scale_curve(self, positions: Floats) -> Floats:
        """The factor on the kriging variance."""
        squares, freedom = self.kriging(self.curves.values).sums_of_squares()
        scale = relative_variance(squares[None], freedom[None], self.curves.axis.widths)[0]
        return self.curves.axis.interpolate(scale, positions)

    def left_out_scale(self, left_out: LeftOut, folds: list[Ints]) -> Floats:
        """The same for each of the folds' sites, without its fold. Local kriging has one curve for them all."""
        return by_site(relative_variance(left_out.squares, left_out.freedom, self.curves.axis.widths), folds)

    @property
    def _residuals(self) -> SmoothingResiduals:
        return SmoothingResiduals(self.observations, self.curves)
