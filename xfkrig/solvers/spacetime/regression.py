"""The data of a space-time problem beside their trend, and the least-squares fits of that trend."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.observations import Observations
from xfkrig.data.trends.spacetime import SpaceTimeDesign, design_space_time
from xfkrig.data.trends.spatial import Trend
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.dense.least_squares import determines_trend
from xfkrig.solvers.spacetime.sums import covariance_sums
from xfkrig.solvers.spacetime.windowed import field_products
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import blocks


@dataclass(frozen=True, eq=False)
class SpaceTimeRegression:
    """The values and the trend's terms.

    fields : (1 + n_terms, n_sites, n_times), the values less `level`, and then the terms, all 0 in the gaps.
    """

    observations: Observations
    design: SpaceTimeDesign
    observed: Bools
    level: float
    fields: Floats

    @classmethod
    def of(cls, observations: Observations, trend: Trend) -> "SpaceTimeRegression":
        values, observed = observations.values, np.isfinite(observations.values)
        design = design_space_time(trend, observations.sites, observations.axis, observed)
        level = float(np.nanmin(values) + np.nanmax(values)) / 2
        fields = np.concatenate([[values - level], design.stack(observations.sites, observations.axis.positions)])
        fields[:, ~observed] = 0
        return cls(observations, design, observed, level, fields)

    def least_squares(self) -> Floats:
        products = field_products(self.fields, self.fields)
        return np.linalg.solve(products[1:, 1:], products[1:, 0])

    def pointwise(self, without: Ints | None = None) -> tuple[Floats, Bools]:
        """Coefficients (n_terms, n_times), and the times that determine their own. The others' are interpolated."""
        fields = (self.fields if without is None else np.delete(self.fields, without, axis=1)).transpose(2, 0, 1)
        products, times = fields @ fields.mT, self.observations.axis.positions
        determined = determines_trend(products[:, 1:, 1:], fields.shape[2])
        if not determined.any():
            raise KrigingError(
                "At no time do the observed sites determine the trend, as trend_fit='pointwise' needs. "
                "Use fewer terms, or trend_fit='gls'."
            )
        own = np.linalg.solve(products[determined, 1:, 1:], products[determined, 1:, :1])[..., 0]
        return np.array([np.interp(times, times[determined], curve) for curve in own.T]), determined

    def pointwise_covariance(self, model: SpaceTimeModel) -> Floats:
        """The pointwise coefficients' covariance (n_times, n_terms, n_terms); NaN where they are not determined."""
        sites, terms, determined = self.observations.sites, self.fields[1:].transpose(2, 0, 1), self.pointwise()[1]
        spread = np.empty(terms.shape)
        for part in blocks(len(sites), len(sites)):
            spread[..., part] = np.tensordot(terms, model.covariance(sites.distances_to(sites.take(part)), 0), 1)
        inverse = np.linalg.pinv(terms @ terms.mT, hermitian=True)
        return np.where(determined[:, None, None], inverse @ spread @ terms.mT @ inverse, np.nan)

    def variance_between_times(self, positions: Floats, without: Ints | None = None) -> Floats:
        """The error of interpolating the pointwise mean, taken for a random walk."""
        coefficients, determined = self.pointwise(without)
        times = self.observations.axis.positions[determined]
        rate = np.sum(np.diff(coefficients[0, determined]) ** 2) / (np.ptp(times) or 1)
        after = np.searchsorted(times, positions)
        fence = np.concatenate([[-np.inf], times, [np.inf]])
        with np.errstate(divide="ignore"):
            return np.asarray(rate / (1 / (positions - fence[after]) + 1 / (fence[after + 1] - positions)))

    def detrended(self, pointwise: bool) -> Floats:
        """The values less their least-squares trend, of all times together or of each."""
        return self.residuals(self.pointwise()[0] if pointwise else self.least_squares())

    def residuals(self, coefficients: Floats) -> Floats:
        """The values less the trend of coefficients (n_terms,) or (n_terms, n_times); 0 in the gaps."""
        by_time = np.broadcast_to(coefficients.reshape(len(coefficients), -1), self.fields[1:, 0].shape)
        return np.asarray(self.fields[0] - np.einsum("qst,qt->st", self.fields[1:], by_time))


class LeastSquaresSlopes:
    """The ordinary least-squares slopes, and their covariance under a model, with any sites left out."""

    def __init__(self, regression: SpaceTimeRegression, model: SpaceTimeModel) -> None:
        self.regression, self.model = regression, model
        self._products = field_products(regression.fields, regression.fields)
        self._spread = self._times_covariance(np.arange(len(regression.observed)))
        self._form = field_products(regression.fields[1:], self._spread)

    def estimate(self, without: Ints | None = None) -> tuple[Floats, Floats]:
        products, form = self._products, self._form
        if without is not None:
            inside = self.regression.fields[:, without]
            across = field_products(inside[1:], self._spread[:, without])
            products = products - field_products(inside, inside)
            form = form - across - across.T + field_products(inside[1:], self._times_covariance(without))
        estimator = np.linalg.inv(products[1:, 1:])[1:]
        return estimator @ products[1:, 0], estimator @ form @ estimator.T

    def _times_covariance(self, rows: Ints) -> Floats:
        """The covariance among these sites' cells, times their terms."""
        sites, times = self.regression.observations.sites.take(rows), self.regression.observations.axis.positions
        sums = covariance_sums(self.model, times, self.regression.fields[1:, rows], times)
        return np.concatenate([sums(sites.take(part).distances_to(sites)) for part in blocks(len(rows), len(rows))], 1)
