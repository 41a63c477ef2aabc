"""Ordinary and universal kriging in space and time: every observation weighs in on every place and time."""

from dataclasses import replace
from functools import partial

from xfkrig.data.observations import Observations
from xfkrig.data.trends.spatial import Trend
from xfkrig.estimation.spacetime.estimator import SpaceTimeEstimator, SpaceTimeSearch
from xfkrig.estimation.spacetime.stability import stabilised
from xfkrig.estimation.variogram import DEFAULT_BINS, Binning, Bins
from xfkrig.methods.spacetime.predictor import SpaceTimePredictor
from xfkrig.models.spacetime import ProductSum, Separable, SpaceTimeModel
from xfkrig.models.spatial import Nugget
from xfkrig.solvers.spacetime.local import LocalKriging, require_exact_fits, space_time_kriging
from xfkrig.solvers.spacetime.regression import SpaceTimeRegression
from xfkrig.solvers.spacetime.universal import Coefficients
from xfkrig.solvers.spacetime.windowed import WindowedKriging
from xfkrig.support.arguments import neighbor_count, one_of
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError

_ANY_MODEL = Separable(Nugget(1.0), Nugget(1.0))


class SpaceTime:
    streams, takes_own_positions, stationary_along = False, True, True

    def __init__(
        self,
        *,
        model: object = "separable",
        fit: str = "auto",
        trend: object = None,
        trend_fit: str = "gls",
        neighbors: object = "auto",
        bins: Bins = DEFAULT_BINS,
        max_distance: float | None = None,
        time_lags: Floats | None = None,
    ) -> None:
        self.estimator = SpaceTimeEstimator.parse(model, fit, Binning.parse(bins, max_distance), time_lags)
        self.trend = Trend.parse(trend, in_time=True)
        self.trend_fit = one_of("trend_fit", trend_fit, ("gls", "ols", "pointwise"))
        self.neighbors = neighbor_count(neighbors)
        if trend_fit == "pointwise" and self.trend.bases:
            raise KrigingError(
                "A time trend does not apply to trend_fit='pointwise', which gives each time its own coefficients. "
                "Leave one of them out."
            )

    @property
    def flatters_itself(self) -> bool:
        return self.estimator.criterion == "cv" and self.estimator.estimates

    def residuals(self, regression: SpaceTimeRegression) -> Floats:
        """The values less their least-squares trend."""
        pointwise = self.trend_fit == "pointwise"
        return regression.residuals(regression.pointwise()[0] if pointwise else regression.least_squares())

    def fit(self, observations: Observations) -> SpaceTimePredictor:
        if self.trend_fit == "ols" and not self.trend:
            raise KrigingError("trend_fit='ols' does not apply without a trend. Give trend= too.")
        regression, times = SpaceTimeRegression.of(observations, self.trend), observations.axis.positions
        if self.neighbors is None:
            is_product = all(isinstance(model, Separable | ProductSum) for model in self.estimator.candidates)
            require_exact_fits(is_product, times, regression.observed)
        build = partial(
            space_time_kriging,
            sites=observations.sites,
            times=times,
            observed=regression.observed,
            neighbors=self.neighbors,
        )

        def solvable(model: SpaceTimeModel) -> tuple[WindowedKriging | LocalKriging, float]:
            return stabilised(model, build, lambda one: search.tiling.deviance(one, rescale=True))

        def generalised(model: SpaceTimeModel) -> Floats:
            return Coefficients.generalised(solvable(model)[0].products(regression.fields)).values

        with_model = generalised if self.trend_fit == "gls" else None
        search: SpaceTimeSearch = SpaceTimeSearch(self.estimator, regression, self.residuals(regression), with_model)
        fit = search.fit()
        if not fit.varies:
            # At each time the sites lie on their trend, so a regression there is all it takes, with any weights.
            regression = SpaceTimeRegression.of(observations, replace(self.trend, bases=()))
        return SpaceTimePredictor(self, regression, fit, *solvable(fit.model if fit.varies else _ANY_MODEL))
