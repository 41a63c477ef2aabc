"""The space-time solver: simple kriging of the values and of the trend's terms, joined into universal kriging.

The fields are the data, a constant, and then the terms. With d the error of simple kriging for the last two,

    prediction = simple kriging of z + dᵀβ,     variance = simple variance + dᵀ Cov(β) d.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xfkrig.data.folds import slots_of
from xfkrig.data.places import Places
from xfkrig.data.trends.spacetime import SpaceTimeDesign, independent_terms
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.simulation.spacetime import space_time_field
from xfkrig.solvers.spacetime.neighbourhood import SimpleKriging
from xfkrig.solvers.spacetime.regression import LeastSquaresSlopes, SpaceTimeRegression
from xfkrig.solvers.spacetime.windowed import field_products
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import blocks


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The trend's coefficients. values : (q,), the constant's first. covariance : (q, q)."""

    values: Floats
    covariance: Floats

    @classmethod
    def generalised(cls, products: Floats) -> "Coefficients":
        """The generalised least-squares estimate, from fieldsᵀ K⁻¹ fields."""
        covariance = np.linalg.inv(products[1:, 1:])
        return cls(covariance @ products[1:, 0], covariance)

    @classmethod
    def with_slopes(cls, products: Floats, slopes: Floats, slope_covariance: Floats) -> "Coefficients":
        """Given slopes, and the constant that makes this ordinary kriging of their residuals."""
        levels = products[1] / products[1, 1]
        effect = np.vstack([-levels[2:], np.eye(len(slopes))])
        values, covariance = effect @ slopes, effect @ slope_covariance @ effect.T
        values[0] += levels[0]
        covariance[0, 0] += 1 / products[1, 1]
        return cls(values, covariance)

    def given(self, known: slice) -> "Coefficients":
        """These coefficients with the covariance that they would have if some of them were known."""
        covariance, among = self.covariance, self.covariance[known, known]
        return replace(self, covariance=covariance - covariance[:, known] @ np.linalg.solve(among, covariance[known]))

    def uncertainty(self, misfit: Floats) -> Floats:
        """The variance dᵀ Cov(β) d that they add, for d (q, ...)."""
        return np.asarray(np.sum(np.tensordot(self.covariance, misfit, 1) * misfit, axis=0))


@dataclass(frozen=True, eq=False)
class SpaceTimeSolver:
    """Universal kriging in space and time.

    `trend_fit` is "gls", "ols" or "pointwise". Results are at any `positions`, and by default at the data's.
    """

    kriging: SimpleKriging
    regression: SpaceTimeRegression
    trend_fit: str

    def mean(self, positions: Floats | None = None) -> Evaluator:
        positions = self._times if positions is None else positions
        fields, trend = self._fields()[0], self.trend(positions)
        residuals = fields[:1] - np.tensordot(self._own_coefficients.values, fields[1:], 1)
        return partial(_mean, self.regression.design, positions, self.kriging.predictor(residuals, positions), trend)

    def variance(self, positions: Floats | None = None, covariates: bool = True, time_trend: bool = True) -> Evaluator:
        """The variance. It can leave out the errors of the `covariates` that vary in time, and of the `time_trend`."""
        positions = self._times if positions is None else positions
        design, fields, trend = self.regression.design, self._fields()[0], self._own_coefficients
        trend = trend if time_trend else trend.given(design.time_terms)
        if not covariates:
            count = len(self.regression.fields) - 1 - len(design.varying)
            design = replace(design, varying={})
            trend = Coefficients(trend.values[:count], trend.covariance[:count, :count])
        terms = self.kriging.predictor(fields[1 : 1 + len(trend.values)], positions)
        return partial(_variance, design, positions, self.kriging.variance(positions), terms, trend)

    def weights(self) -> Evaluator:
        raise KrigingError("weights does not apply to st_krige, which weighs every observation. Use okfd for them.")

    def leave_out(self, folds: list[Ints]) -> Moments:
        regression, times = self.regression, self._times
        prediction, variance = np.full((2, sum(map(len, folds)), len(times)), np.nan)
        moments, slots = field_products(regression.fields[1:], regression.fields[1:]), slots_of(folds)
        # A pointwise trend gives each fold residuals of its own.
        for numbers in np.array_split(np.arange(len(folds)), len(folds) if self.trend_fit == "pointwise" else 1):
            group = [folds[number] for number in numbers]
            fields, fixed = self._fields(group[0])
            result = self.kriging.leave_out(fields, group)
            for number, fold, slot, products in zip(numbers, group, slots_of(group), result.products, strict=True):
                inside = regression.fields[1:, fold]
                if not independent_terms(moments - field_products(inside, inside)).all():
                    continue
                coefficients = self._coefficients(products, fold)
                terms = regression.design.stack(regression.observations.sites.take(fold), times)
                misfit = terms[: len(fields) - 1] - result.prediction[1:, slot]
                trend = np.einsum("qst,qt->st", terms, fixed) + np.tensordot(coefficients.values, misfit, 1)
                prediction[slots[number]] = result.prediction[0, slot] + trend
                variance[slots[number]] = result.variance[slot] + coefficients.uncertainty(misfit)
        return Moments(prediction, np.where(np.isnan(prediction), np.nan, np.maximum(variance, 0)))

    def coefficients(self, combinations: Floats) -> Moments:
        """The combinations leave out the time trend's terms, which count with the constant."""
        design, sites = self.regression.design, self.regression.observations.sites
        in_time = design.stack(sites.take(slice(1)), self._times)[design.time_terms, 0]
        rows = np.repeat(combinations[..., None], len(self._times), axis=2)
        rows = np.concatenate([rows[:, :1], rows[:, :1] * in_time, rows[:, 1:]], axis=1)
        if self.trend_fit == "pointwise":
            covariance = self.regression.pointwise_covariance(self.kriging.model)
            variance = np.einsum("kqt,tqr,krt->kt", rows, covariance, rows)
        else:
            # A solver's offset would add to the constant's variance.
            plain = self._coefficients(self.kriging.products(self._fields()[0], plain=True))
            variance = plain.uncertainty(rows.swapaxes(0, 1))
        return Moments(np.sum(rows * self.trend(self._times), axis=1), variance)

    def trend(self, positions: Floats) -> Floats:
        """The coefficients (n_terms, n_positions)."""
        curves = np.array([np.interp(positions, self._times, curve) for curve in self._fields()[1]])
        curves[: len(self._own_coefficients.values)] += self._own_coefficients.values[:, None]
        return curves

    def errors(self, targets: Places, positions: Floats) -> Draws:
        """The errors of kriging a random field that has the model's covariance."""
        regression, sites = self.regression, self.regression.observations.sites
        n, times = len(sites), np.union1d(self._times, positions)
        own, wanted = np.searchsorted(times, self._times), np.searchsorted(times, positions)
        needed = np.zeros((n + len(targets), len(times)), dtype=bool)
        needed[:n, own], needed[n:, wanted] = regression.observed, True
        field = space_time_field(self.kriging.model, np.vstack([sites.points, targets.points]), times, needed)
        terms = self._fields()[0][1:]
        kriged_terms = self.kriging.predictor(terms, positions)(targets)
        misfit = regression.design.stack(targets, positions)[: len(terms)] - kriged_terms

        def draw(random: np.random.Generator, size: int) -> Floats:
            values = field.draw(random, size)
            data = values[:, :n, own] * regression.observed
            errors = values[:, n:, wanted] - self.kriging.predictor(data, positions)(targets)
            return np.asarray(errors - np.tensordot(self._coefficients_of(data, terms), misfit, 1))

        return Draws(draw, field.exact)

    @property
    def _times(self) -> Floats:
        return self.regression.observations.axis.positions

    def _fields(self, without: Ints | None = None) -> tuple[Floats, Floats]:
        """The fields to krige, and the coefficients (n_terms, n_times) of what was taken from the values first."""
        fields = self.regression.fields
        fixed: Floats = np.zeros((len(fields) - 1, fields.shape[2]))
        if self.trend_fit == "pointwise":
            fixed = self.regression.pointwise(without)[0]
            fields = np.stack([self.regression.residuals(fixed), fields[1]])
        fixed[0] += self.regression.level
        return fields, fixed

    def _coefficients(self, products: Floats, without: Ints | None = None) -> Coefficients:
        if self.trend_fit == "ols":
            return Coefficients.with_slopes(products, *self._slopes.estimate(without))
        return Coefficients.generalised(products)

    def _coefficients_of(self, data: Floats, terms: Floats) -> Floats:
        """The coefficients (r, n_terms) that each of r other fields of values would give."""
        q, results = len(terms), []
        for some in (data[part] for part in blocks(len(data), 4000)):
            products = self.kriging.products(np.concatenate([terms, some]))
            if self.trend_fit == "ols":
                values = np.linalg.solve(field_products(terms, terms), field_products(terms, some))
                values[0] = (products[0, q:] - products[0, 1:q] @ values[1:]) / products[0, 0]
            else:
                values = np.linalg.solve(products[:q, :q], products[:q, q:])
            results.append(values.T)
        return np.concatenate(results)

    @cached_property
    def _own_coefficients(self) -> Coefficients:
        return self._coefficients(self.kriging.products(self._fields()[0]))

    @cached_property
    def _slopes(self) -> LeastSquaresSlopes:
        return LeastSquaresSlopes(self.regression, self.kriging.model)


def _mean(design: SpaceTimeDesign, positions: Floats, residuals: Evaluator, trend: Floats, targets: Places) -> Floats:
    result: Floats = residuals(targets)[0]
    design.add(result, trend, targets, positions)
    return result


def _variance(
    design: SpaceTimeDesign,
    positions: Floats,
    simple: Evaluator,
    terms: Evaluator,
    trend: Coefficients,
    targets: Places,
) -> Floats:
    result, n_terms = simple(targets), len(trend.values)
    for part in blocks(len(targets), n_terms * len(positions)):
        places = targets.take(part)
        result[part] += trend.uncertainty(design.stack(places, positions)[:n_terms] - terms(places))
    return np.maximum(result, 0)
