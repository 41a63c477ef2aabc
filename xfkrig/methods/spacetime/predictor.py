"""A fitted space-time model with its trend and its solved system."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from xfkrig.data.places import Places
from xfkrig.data.trends.spacetime import independent_terms
from xfkrig.estimation.spacetime.estimator import SpaceTimeFit
from xfkrig.methods.interface import Evaluator, Quantity
from xfkrig.methods.spacetime.evaluators import Prediction, SharedVariance, Variance
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.simulation.spacetime import space_time_field
from xfkrig.solvers.spacetime.local import LocalKriging
from xfkrig.solvers.spacetime.regression import LeastSquaresSlopes, SpaceTimeRegression
from xfkrig.solvers.spacetime.universal import Coefficients
from xfkrig.solvers.spacetime.windowed import WindowedKriging, field_products, slots_of
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError, counted
from xfkrig.support.memory import blocks

if TYPE_CHECKING:
    from xfkrig.methods.spacetime import SpaceTime


@dataclass(frozen=True, eq=False)
class SpaceTimePredictor:
    """`jitter` is the share of each part's sill that `kriging` has as more nugget than the model."""

    method: "SpaceTime"
    regression: SpaceTimeRegression
    fit: SpaceTimeFit
    kriging: WindowedKriging | LocalKriging
    jitter: float
    basis = None

    @property
    def model(self) -> SpaceTimeModel:
        return self.fit.model

    trace_model = model

    @property
    def choices(self) -> dict[str, object]:
        # A model without variance cannot be given, and finding that again costs nothing.
        return {} if self.fit.varies else {"model": self.method.estimator.candidates[0]}

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [*self.regression.design.notes, *self.fit.notes]
        if self.jitter:
            notes.append(
                f"{self.model!r} cannot tell these observations apart numerically, so a jitter of {self.jitter:g} of "
                "each part's sill was added to its nugget. Give it a nugget, a shorter range or a rougher family."
            )
        if self.method.trend_fit == "pointwise" and (
            lacking := int(np.sum(self.regression.observed.any(axis=0) & ~self.regression.pointwise()[1]))
        ):
            notes.append(
                f"At {counted(lacking, 'time')} too few sites are observed for the pointwise trend, so its "
                "coefficients there come from the times around."
            )
        return tuple(notes)

    @property
    def settings(self) -> dict[str, str | float]:
        method = self.method
        return {
            **self.fit.settings,
            "trend": str(method.trend),
            **({"trend_fit": method.trend_fit} if method.trend or method.trend_fit != "gls" else {}),
            **self.kriging.settings,
            **({"jitter": self.jitter} if self.jitter else {}),
        }

    @property
    def beyond_reach(self) -> str:
        if self.method.trend_fit == "pointwise":
            return "A pointwise trend cannot forecast; use trend_fit='gls' for that."
        if self._learnt_nothing_of_time:
            return "These data say nothing of how to forecast; give a complete model for that."
        return "This time trend cannot forecast; use a Fourier basis, or none, for that."

    def reaches(self, positions: Floats) -> Bools:
        if self._pointwise or self._learnt_nothing_of_time:
            return self.regression.observations.axis.contains(positions)
        return self.regression.design.reaches(positions)

    def evaluator(self, quantity: Quantity, positions: Floats) -> Evaluator:
        if quantity == "weights":
            raise KrigingError("weights does not apply to st_krige, which weighs every observation. Use okfd for them.")
        regression = self.regression
        (fields, fixed), coefficients = self._fields(), self._own_coefficients
        if quantity == "variance" and not self.fit.varies:
            return SharedVariance(regression.design, positions, regression.variance_between_times(positions))
        if quantity == "variance":
            simple, terms = self.kriging.variance(positions), self.kriging.predictor(fields[1:], positions)
            return Variance(regression.design, positions, simple, terms, coefficients)
        residuals = fields[:1] - np.tensordot(coefficients.values, fields[1:], 1)
        curves = np.array([np.interp(positions, regression.observations.axis.positions, curve) for curve in fixed])
        curves[: len(coefficients.values)] += coefficients.values[:, None]
        return Prediction(regression.design, positions, self.kriging.predictor(residuals, positions), curves)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        regression, observations = self.regression, self.regression.observations
        if not self.fit.varies:
            shared = Draws.white(1, len(positions)).scaled(regression.variance_between_times(positions))
            return shared.scaled(np.ones((len(targets), 1)))
        n, times = len(observations.sites), np.union1d(observations.axis.positions, positions)
        own, wanted = np.searchsorted(times, observations.axis.positions), np.searchsorted(times, positions)
        needed = np.zeros((n + len(targets), len(times)), dtype=bool)
        needed[:n, own], needed[n:, wanted] = regression.observed, True
        field = space_time_field(
            self.kriging.model, np.vstack([observations.sites.points, targets.points]), times, needed
        )
        terms = self._fields()[0][1:]
        misfit = regression.design.stack(targets, positions)[: len(terms)] - self.kriging.predictor(terms, positions)(
            targets
        )

        def draw(random: np.random.Generator, size: int) -> Floats:
            values = field.draw(random, size)
            data = values[:, :n, own] * regression.observed
            errors = values[:, n:, wanted] - self.kriging.predictor(data, positions)(targets)
            return np.asarray(errors - np.tensordot(self._coefficients_of(data, terms), misfit, 1))

        return Draws(draw, field.exact)

    def leave_out(self, folds: list[Ints]) -> tuple[Floats, Floats]:
        regression, times = self.regression, self.regression.observations.axis.positions
        prediction, variance = np.full((2, sum(map(len, folds)), len(times)), np.nan)
        moments, slots = field_products(regression.fields[1:], regression.fields[1:]), slots_of(folds)
        # A pointwise trend gives each fold residuals of its own.
        for numbers in np.array_split(np.arange(len(folds)), len(folds) if self._pointwise else 1):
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
                if not self.fit.varies:
                    variance[slots[number]] = regression.variance_between_times(times, fold)
        return prediction, np.where(np.isnan(prediction), np.nan, np.maximum(variance, 0))

    @property
    def _pointwise(self) -> bool:
        return self.method.trend_fit == "pointwise" or not self.fit.varies

    @property
    def _learnt_nothing_of_time(self) -> bool:
        return not self.fit.varies or (len(self.regression.observations.axis) == 1 and self.method.estimator.estimates)

    def _fields(self, without: Ints | None = None) -> tuple[Floats, Floats]:
        """The fields to krige, and the coefficients (n_terms, n_times) of what was taken from the values first."""
        fields = self.regression.fields
        fixed: Floats = np.zeros((len(fields) - 1, fields.shape[2]))
        if self._pointwise:
            fixed = self.regression.pointwise(without)[0]
            fields = np.stack([self.regression.residuals(fixed), fields[1]])
        fixed[0] += self.regression.level
        return fields, fixed

    def _coefficients(self, products: Floats, without: Ints | None = None) -> Coefficients:
        if self._least_squares:
            return Coefficients.with_slopes(products, *self._slopes.estimate(without))
        return Coefficients.generalised(products)

    def _coefficients_of(self, data: Floats, terms: Floats) -> Floats:
        """(r, n_terms), as they would be estimated from each of r other fields of values."""
        q, results = len(terms), []
        for some in (data[part] for part in blocks(len(data), 4000)):
            products = self.kriging.products(np.concatenate([terms, some]))
            if self._least_squares:
                values = np.linalg.solve(field_products(terms, terms), field_products(terms, some))
                values[0] = (products[0, q:] - products[0, 1:q] @ values[1:]) / products[0, 0]
            else:
                values = np.linalg.solve(products[:q, :q], products[:q, q:])
            results.append(values.T)
        return np.concatenate(results)

    @property
    def _least_squares(self) -> bool:
        return self.method.trend_fit == "ols" and not self._pointwise

    @cached_property
    def _own_coefficients(self) -> Coefficients:
        return self._coefficients(self.kriging.products(self._fields()[0]))

    @cached_property
    def _slopes(self) -> LeastSquaresSlopes:
        return LeastSquaresSlopes(self.regression, self.kriging.model)
