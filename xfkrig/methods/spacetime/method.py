"""The options of space-time kriging, and its fit."""

from xfkrig.data.observations import Observations
from xfkrig.data.trends.spatial import Trend
from xfkrig.estimation.spacetime.estimator import SpaceTimeEstimator, SpaceTimeFit, SpaceTimeSearch
from xfkrig.methods.interface import Method, Options, Parameters
from xfkrig.methods.okfd import Okfd
from xfkrig.methods.spacetime.predictor import SpaceTimeParameters, is_sample
from xfkrig.methods.warped import WarpedParameters, anisotropy_of, under, warped
from xfkrig.models.anisotropy import Anisotropy
from xfkrig.models.nested import parts_of
from xfkrig.models.spacetime import ProductSum, Separable, SpaceTimeModel
from xfkrig.models.spatial import Exponential, Stable
from xfkrig.solvers.spacetime.neighbourhood import Neighbourhood
from xfkrig.solvers.spacetime.regression import SpaceTimeRegression
from xfkrig.solvers.spacetime.solver import Coefficients
from xfkrig.support.arguments import neighbor_count, one_of
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, warn_of


class SpaceTime(Method):
    takes_own_positions = takes_varying_covariates = stationary_along = True
    # Twice what a window of time takes in, so that a stretch's end loses less than a window's.
    margin = 16

    def __init__(self, options: Options, *, model: object = "separable", time_lags: Floats | None = None) -> None:
        self.given, self.options = model if isinstance(model, SpaceTimeModel) else None, options
        self.anisotropy = anisotropy_of(self.given) if self.given else None
        model = under(self.given, None) if self.given else model
        self.estimator = SpaceTimeEstimator.parse(model, options.fit, options.binning, time_lags)
        self.trend, self.sample = Trend.parse(options.trend, in_time=True), options._sample
        self.trend_fit = one_of("trend_fit", options.trend_fit, ("gls", "ols", "pointwise"))
        resolved = isinstance(options.neighbors, Neighbourhood)
        self.neighbors = options.neighbors if resolved else neighbor_count(options.neighbors)
        self.flatters_itself = self.estimator.criterion == "cv" and self.estimator.estimates
        # A stretch cannot determine a time trend, and may hold no time that determines a pointwise one.
        self.streams = self.neighbors == "auto" and not self.trend.bases and self.trend_fit != "pointwise"
        if self.trend_fit == "pointwise" and self.trend.bases:
            raise KrigingError(
                "A time trend does not apply to trend_fit='pointwise', which gives each time its own coefficients. "
                "Leave one of them out."
            )

    @property
    def coordinates(self) -> tuple[str, ...]:
        return Exponential(anisotropy=self.anisotropy)._covariates()

    @property
    def pilot(self) -> Okfd:
        """OKFD with the same polynomial trend, but without the covariates, as those may vary in time."""
        model: object = Stable(anisotropy=self.anisotropy) if self.anisotropy else "auto"
        model = self.given._at_one_time() if self.given and not self.given._free() else model
        polynomial = str(Trend(self.trend.degree)) if self.trend.degree else None
        return Okfd(Options(trend=polynomial), model=model)

    def estimate(self, observations: Observations) -> Parameters:
        if (anisotropy := self.anisotropy) is None:
            return self._isotropic(observations)
        if anisotropy._free():
            anisotropy = parts_of(self.pilot.estimate(observations).trace_model)[0].anisotropy or Anisotropy(0, 1)
        anisotropy = anisotropy._placed(observations.sites)
        return WarpedParameters(self._isotropic(warped(observations, anisotropy)), anisotropy)

    def _isotropic(self, observations: Observations) -> "SpaceTimeParameters":
        if self.trend_fit == "ols" and not self.trend:
            raise KrigingError("trend_fit='ols' does not apply without a trend. Give trend= too.")
        regression, times = SpaceTimeRegression.of(observations, self.trend), observations.axis.positions
        streamed = is_sample(observations)
        if self.neighbors is None:
            is_product = all(isinstance(model, Separable | ProductSum) for model in self.estimator.candidates)
            Neighbourhood().windows(is_product, times, regression.observed)

        def parameters(fit: SpaceTimeFit) -> SpaceTimeParameters:
            is_product = not fit.varies or fit.model._product() is not None
            near = Neighbourhood.choose(self.neighbors, is_product, times, regression.observed, streamed)
            forecasts = fit.varies and (len(times) > 1 or not self.estimator.estimates)
            own = fit.model, self.trend, self.trend_fit, near, fit.varies, forecasts, fit.settings
            silent = fit.settings.get("fit") in ("staged", "cv")
            return SpaceTimeParameters(*own, silent=silent, automatic=self.neighbors == "auto", streamed=streamed)

        def generalised(model: SpaceTimeModel) -> Floats:
            kriging = parameters(SpaceTimeFit(model, {})).factorised(regression)[0]
            return Coefficients.generalised(kriging.products(regression.fields)).values

        residuals = regression.detrended(self.trend_fit == "pointwise")
        with_model = generalised if self.trend_fit == "gls" else None
        fit = SpaceTimeSearch(self.estimator, regression, residuals, with_model, self.sample).fit()
        warn_of(fit.notes)
        return parameters(fit)
