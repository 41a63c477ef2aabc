"""Ordinary kriging for functional data (Giraldo, Delicado and Mateu 2011), with trends and gaps.

One trace-variogram serves the whole curve. At each position, the sites whose curves are known there
are weighted by it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xfkrig.arguments import is_auto, one_of
from xfkrig.arrays import Bools, Floats, Ints
from xfkrig.curves.bases import Basis, as_basis
from xfkrig.curves.smoothing import Curves
from xfkrig.errors import KrigingError, counted
from xfkrig.estimation.basis_choice import BasisChoice, choose_basis, needs_choice, represent
from xfkrig.estimation.criteria import leave_one_out_error
from xfkrig.estimation.scale_curve import relative_variance, shrunk_variance
from xfkrig.estimation.spatial import LEAST_SITES, SpatialEstimator, SpatialFit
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

    def fit(self, observations: Observations) -> "OkfdPredictor":
        n_sites = len(observations.sites)
        require_memory(
            8 * _SQUARE_MATRICES * n_sites**2,
            f"Exact kriging of {n_sites:,} sites, with all of them as neighbors,",
            "Select a region or thin the sites, with .sel() or .isel().",
        )
        design = design_trend(self.trend, observations.sites)
        return self._fit(observations, design, self.chosen_basis(observations, design))

    def chosen_basis(self, observations: Observations, design: TrendDesign) -> Basis | None:
        if not isinstance(self.basis, str) and not needs_choice(self.basis):
            return self.basis
        if len(observations.sites) < LEAST_SITES:
            raise KrigingError(
                f"Choosing a basis by cross-validation needs at least {LEAST_SITES} sites, and the data have "
                f"{counted(len(observations.sites), 'site')}. Give n_basis and penalty."
            )
        pilot = self._fit(observations, design, None)

        def error(curves: Curves) -> float:
            return leave_one_out_error(pilot.kriging(curves.values), curves.values, observations.values)

        return choose_basis(self.basis, observations, error)

    def _fit(self, observations: Observations, design: TrendDesign, basis: Basis | None) -> "OkfdPredictor":
        curves, terms = represent(observations, basis), design.columns(observations.sites)
        spatial = self.estimator.fit(observations, curves, terms, self.trend_fit == "gls")
        return OkfdPredictor(self, observations, design, basis, curves, spatial)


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

    def kriging(self, values: Floats) -> ColumnKriging:
        terms = self.design.columns(self.observations.sites)
        generalised = self.method.trend_fit == "gls"
        return ColumnKriging(self.spatial.system, terms, generalised, solvable_batches(values, terms), values.shape[1])

    def evaluator(self, quantity: Quantity, positions: Floats) -> Evaluator:
        positions = self.curves.wrap(positions)
        values = self.curves.at(positions)
        kriging = self.kriging(values)
        solve: Callable[[Floats, Floats], Floats] = kriging.weights
        if quantity == "prediction":
            solve = kriging.dual_form(values).predict
        elif quantity == "variance":
            squares, freedom = self.kriging(self.curves.values).sums_of_squares(self.curves.values)
            scale, residual = self._variance_curves(squares[None], freedom[None], [np.empty(0, dtype=np.intp)])
            along = (np.interp(positions, self.curves.axis.positions, curve[0]) for curve in (scale, residual))
            solve = partial(_pointwise_variance, kriging, *along)
        defined = covered_columns(kriging.batches, len(positions))
        return _SpatialEvaluator(self.observations.sites, self.spatial.kriging_model, self.design, solve, defined)

    def leave_out(self, folds: list[Ints]) -> tuple[Floats, Floats]:
        result = leave_out(self.kriging(self.curves.values), self.curves.values, folds)
        scale, residual = self._variance_curves(result.squares, result.freedom, folds)
        sites, fold = np.concatenate(folds), np.repeat(np.arange(len(folds)), list(map(len, folds)))
        return result.prediction[sites], result.variance[sites] * scale[fold] + residual[fold]

    def _variance_curves(self, squares: Floats, freedom: Floats, folds: list[Ints]) -> tuple[Floats, Floats]:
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
