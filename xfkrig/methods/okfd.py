"""Ordinary kriging for functional data (Giraldo, Delicado and Mateu 2011), with trends and gaps.

One trace-variogram serves the whole curve. At each position, the sites whose curves are known there
are weighted by it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from xfkrig.arguments import is_auto, one_of
from xfkrig.arrays import Bools, Floats, Ints
from xfkrig.curves.bases import Basis, as_basis
from xfkrig.curves.smoothing import Curves
from xfkrig.errors import KrigingError
from xfkrig.estimation.basis_choice import BasisChoice, choose_basis, needs_choice, represent
from xfkrig.estimation.criteria import leave_one_out_error
from xfkrig.estimation.scale_curve import relative_variance, shrunk_variance
from xfkrig.estimation.spatial import SpatialEstimator, SpatialFit
from xfkrig.estimation.variogram import DEFAULT_BINS, Binning, Bins
from xfkrig.geometry import Places
from xfkrig.memory import require_memory
from xfkrig.methods.interface import Evaluator, Quantity
from xfkrig.models.spatial import SpatialModel
from xfkrig.observations import Observations
from xfkrig.solvers.columns import ColumnKriging, remainder
from xfkrig.solvers.leave_out import leave_out
from xfkrig.solvers.regression import covered_columns, solvable_batches
from xfkrig.trends.spatial import Trend, TrendDesign, design_trend

# Matrices of sites by sites that a fit holds at its peak.
_SQUARE_MATRICES = 10


class Okfd:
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
        if neighbors is not None and not is_auto(neighbors):
            raise KrigingError(f"neighbors={neighbors!r} is not available: OKFD uses all sites. Give 'auto' or None.")

    @property
    def flatters_itself(self) -> bool:
        return self.estimator.criterion == "cv" and self.estimator.estimates

    @property
    def generalised(self) -> bool:
        return self.trend_fit == "gls"

    def design(self, observations: Observations) -> TrendDesign:
        n_sites = len(observations.sites)
        require_memory(
            8 * _SQUARE_MATRICES * n_sites**2,
            f"Exact kriging of {n_sites:,} sites, with all of them as neighbors,",
            "Select a region or thin the sites, with .sel() or .isel().",
        )
        return design_trend(self.trend, observations.sites)

    def fit(self, observations: Observations) -> "OkfdPredictor":
        design = self.design(observations)
        basis = self.chosen_basis(observations, design)
        curves = represent(observations, basis)
        spatial = self.estimator.fit(observations, curves, design.columns(observations.sites), self.generalised)
        return OkfdPredictor(self, observations, design, basis, curves, spatial)

    def fit_raw(
        self, observations: Observations, design: TrendDesign, estimator: SpatialEstimator | None = None
    ) -> "OkfdPredictor":
        curves, terms = represent(observations, None), design.columns(observations.sites)
        spatial = (estimator or self.estimator).fit(observations, curves, terms, self.generalised)
        return OkfdPredictor(self, observations, design, None, curves, spatial)

    def chosen_basis(self, observations: Observations, design: TrendDesign) -> Basis | None:
        if not isinstance(self.basis, str) and not needs_choice(self.basis):
            return self.basis
        pilot = cache(partial(self.fit_raw, observations, design))

        def error(basis: Basis | None) -> float:
            values = represent(observations, basis).values
            return leave_one_out_error(pilot().kriging(values), values, observations.values)

        return choose_basis(self.basis, observations, error)


@dataclass(frozen=True, eq=False)
class OkfdPredictor:
    method: Okfd
    observations: Observations
    design: TrendDesign
    basis: Basis | None
    curves: Curves
    spatial: SpatialFit
    beyond_reach = "Stay within it, use a Fourier basis if the curves are periodic, or forecast with st_krige."

    @property
    def model(self) -> SpatialModel:
        return self.spatial.model

    @property
    def notes(self) -> tuple[str, ...]:
        return self.spatial.notes

    @property
    def settings(self) -> dict[str, str | float]:
        method = self.method
        return {
            "fit": method.estimator.criterion if method.estimator.estimates else "given",
            "basis": "raw curves" if self.basis is None else repr(self.basis),
            "trend": str(method.trend),
            **({"trend_fit": method.trend_fit} if method.trend else {}),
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

    def kriging(self, values: Floats) -> ColumnKriging:
        batches = solvable_batches(values, self.terms)
        return ColumnKriging(self.spatial.system, self.terms, self.generalised, batches, values.shape[1])

    def evaluator(self, quantity: Quantity, positions: Floats) -> Evaluator:
        positions = self.curves.wrap(positions)
        values = self.curves.at(positions)
        kriging = self.kriging(values)
        solve: Callable[[Floats, Floats], Floats] = kriging.weights
        if quantity == "prediction":
            solve = kriging.dual_form(values).predict
        elif quantity == "variance":
            solve = partial(_pointwise_variance, kriging, *self.variance_curves(positions))
        defined = covered_columns(kriging.batches, len(positions))
        return _SpatialEvaluator(self.observations.sites, self.spatial.kriging_model, self.design, solve, defined)

    def leave_out(self, folds: list[Ints]) -> tuple[Floats, Floats]:
        result = leave_out(self.kriging(self.curves.values), self.curves.values, folds)
        scale, residual = self.fold_variance_curves(result.squares, result.freedom, folds)
        sites, fold = np.concatenate(folds), np.repeat(np.arange(len(folds)), list(map(len, folds)))
        return result.prediction[sites], result.variance[sites] * scale[fold] + residual[fold]

    def variance_curves(self, positions: Floats) -> list[Floats]:
        squares, freedom = self.kriging(self.curves.values).sums_of_squares(self.curves.values)
        curves = self.fold_variance_curves(squares[None], freedom[None], [np.empty(0, dtype=np.intp)])
        return [np.interp(positions, self.curves.axis.positions, curve[0]) for curve in curves]

    def fold_variance_curves(self, squares: Floats, freedom: Floats, folds: list[Ints]) -> tuple[Floats, Floats]:
        """The factor on the kriging variance, and the smoothing residuals' variance, without each fold."""
        scale = relative_variance(squares, freedom, self.curves.axis.widths)
        if self.basis is None:
            return scale, np.zeros(scale.shape)
        residuals = self.observations.values - self.curves.values
        each, seen = np.nan_to_num(residuals**2), np.isfinite(residuals)
        sums = remainder(each.sum(axis=0), np.array([each[fold].sum(axis=0) for fold in folds]))
        counts = seen.sum(axis=0) - np.array([seen[fold].sum(axis=0) for fold in folds])
        return scale, shrunk_variance(sums, counts)


def _pointwise_variance(
    kriging: ColumnKriging, scale: Floats, residual: Floats, to_targets: Floats, target_terms: Floats
) -> Floats:
    return kriging.variance(to_targets, target_terms) * scale + residual


@dataclass(frozen=True, eq=False)
class _SpatialEvaluator:
    sites: Places
    model: SpatialModel
    design: TrendDesign
    solve: Callable[[Floats, Floats], Floats]
    defined: Bools

    def __call__(self, targets: Places) -> Floats:
        return self.solve(self.model.semivariance(targets.distances_to(self.sites)), self.design.columns(targets))
