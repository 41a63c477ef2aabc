"""Any functional method with covariates that vary along the curve, such as a reanalysis or a satellite's field.

The method kriges the values less the covariates' part. The slopes are those of generalised least squares under OKFD,
drawn towards one common slope, and that towards 0, as far as leaving sites out supports. A covariate's gaps are kriged
from its own values, so that it adds nothing where it is missing. Below, q counts the covariates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np

from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.folds import single_sites
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import CONSTANT
from xfkrig.estimation.sample import fitting_sample
from xfkrig.methods.interface import Method, Parameters, Settings
from xfkrig.methods.okfd import OkfdParameters, OkfdPredictor
from xfkrig.methods.wrapping import AroundMethod, AroundParameters, AroundPredictor
from xfkrig.solvers.interface import Evaluator, Moments, Sum
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError, collected
from xfkrig.support.storable import storable

# The weight of the common slope, in that of an average step's own. The first keeps it alone.
_PULLS = (1e12, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.01)
_LEAST_GAIN = 0.002


class WithVaryingCovariates(AroundMethod):
    """A method on the values less the covariates' part. inner : the method without these covariates in its trend."""

    def __init__(self, inner: Method, names: tuple[str, ...]) -> None:
        super().__init__(inner)
        self.names, self.flatters_itself = names, True

    def estimate(self, observations: Observations) -> "VaryingParameters":
        with collected():
            guide = self.pilot.estimate(observations.with_noise(None))
            # The slopes need the model of what the covariates leave, which may differ much from that of the values.
            first = _Slopes.learnt(guide, self.names, observations)
            guide = self.pilot.estimate(first.residuals.with_noise(None))
            slopes = _Slopes.learnt(guide, self.names, observations)
        return VaryingParameters(self.inner.estimate(slopes.residuals), guide, self.names, slopes.common, slopes.pull)


@storable
@dataclass(frozen=True, eq=False)
class VaryingParameters(AroundParameters):
    """The parameters of a method with varying covariates.

    common : (q,), the slopes that all steps share. pull : (q, q), the precision of a step's own about those.
    """

    guide: OkfdParameters
    names: tuple[str, ...]
    common: Floats
    pull: Floats

    def condition(self, observations: Observations) -> "VaryingPredictor":
        with collected():
            slopes = _Slopes(
                self.guide.condition(observations.with_noise(None)), self.names, observations, self.common, self.pull
            )
        inner = self.inner.condition(slopes.residuals)
        return VaryingPredictor(replace(self, inner=inner.parameters), inner, slopes)


@dataclass(frozen=True, eq=False)
class _Slopes:
    guide: OkfdPredictor
    names: tuple[str, ...]
    observations: Observations
    common: Floats
    pull: Floats

    @classmethod
    def learnt(cls, guide: OkfdParameters, names: tuple[str, ...], observations: Observations) -> "_Slopes":
        sample, q = fitting_sample(observations, guide.trend), len(names)
        plain = cls(guide.condition(sample.with_noise(None)), names, sample, np.zeros(q), np.zeros((q, q)))
        folds = single_sites(len(sample.sites))
        errors = np.nan_to_num(plain.left_out_errors(plain.tables, folds))
        whole, without = plain.products, plain.products_without(folds)
        # A site's errors are alike along the curve, so the common slope's doubt is taken between the sites.
        total = np.linalg.pinv(whole[:, 1:, 1:].sum(axis=0))
        common = total @ whole[:, 1:, 0].sum(axis=0)
        each = np.einsum(
            "fab,fb->fa", np.linalg.pinv(without[..., 1:, 1:].sum(axis=1)), without[..., 1:, 0].sum(axis=1)
        )
        doubt = (len(folds) - 1) * np.var(each, axis=0)
        kept = np.maximum(1 - doubt / np.maximum(common**2, 1e-300), 0)

        def loss(pull: Floats) -> float:
            slopes = _shrunk(without, (kept * each)[:, None], pull)[0]
            return float(np.sum((errors[0] - np.einsum("qft,ftq->ft", errors[1:], slopes)) ** 2))

        average = np.diag(np.diag(whole[:, 1:, 1:].mean(axis=0)))
        losses = np.array([loss(one * average) for one in _PULLS])
        pull = _PULLS[int(np.argmax(losses <= losses.min() * (1 + _LEAST_GAIN)))] * average
        return cls(guide.condition(observations.with_noise(None)), names, observations, kept * common, pull)

    @cached_property
    def covariates(self) -> Floats:
        """The covariates at the sites, (q, n_sites, n_steps), with gaps kriged. One is 0 at a step where that fails."""
        sites, rows = self.observations.sites, np.arange(len(self.observations.sites))
        tables = (
            np.broadcast_to(sites.covariates[name].reshape(len(sites), -1), self.guide.curves.values.shape)
            for name in self.names
        )
        whole = np.array([self.guide.kriging.solver(np.array(one)).completed(rows)[0] for one in tables])
        return np.where(np.isnan(whole).any(axis=1, keepdims=True), 0, whole)

    @cached_property
    def products(self) -> Floats:
        """uᵀPv (n_steps, 1 + q, 1 + q) among the values and the covariates."""
        return np.asarray(self._polarised(lambda table: self.guide.kriging.solver(table).sums_of_squares().sums)[0])

    def products_without(self, folds: list[Ints]) -> Floats:
        return self._polarised(lambda table: self.guide.kriging.solver(table).leave_out_with_squares(folds)[1].sums)

    def left_out_errors(self, tables: Floats, folds: list[Ints]) -> Floats:
        """The errors of kriging each table at the folds' sites, (n_tables, n_left_out, n_steps)."""
        rows = np.concatenate(folds)
        return np.array([one[rows] - self.guide.kriging.solver(one).leave_out(folds).mean for one in tables])

    @cached_property
    def estimate(self) -> tuple[Floats, Floats]:
        """The slopes (n_steps, q), and their covariance (n_steps, q, q)."""
        slopes, covariance = _shrunk(self.products, self.common, self.pull)
        return slopes * self.covariates.any(axis=1).T, covariance

    @cached_property
    def residuals(self) -> Observations:
        return replace(
            self.observations,
            values=self.observations.values - np.einsum("qst,tq->st", self.covariates, self.estimate[0]),
        )

    @cached_property
    def tables(self) -> Floats:
        """The values, and then the covariates with the same gaps, (1 + q, n_sites, n_steps)."""
        return np.concatenate([self.observations.values[None], self.covariates + 0 * self.observations.values])

    def _polarised(self, squares: Callable[[Floats], Floats]) -> Floats:
        """The products (n_cases, n_steps, 1 + q, 1 + q), from the solver's sums of squares alone."""
        sizes = np.array([np.nanstd(one) or 1.0 for one in self.tables])
        tables = self.tables / sizes[:, None, None]
        own = [squares(one) for one in tables]
        result = np.empty((*own[0].shape, len(own), len(own)))
        for a, b in combinations_with_replacement(range(len(own)), 2):
            result[..., a, b] = result[..., b, a] = (
                own[a] if a == b else (squares(tables[a] + tables[b]) - own[a] - own[b]) / 2
            )
        return np.asarray(result * np.outer(sizes, sizes))


@dataclass(frozen=True, eq=False)
class VaryingPredictor(AroundPredictor):
    slopes: _Slopes

    @property
    def settings(self) -> Settings:
        settings = self.inner.settings
        terms = [one for one in str(settings["trend"]).split(" + ") if one != CONSTANT]
        return {**settings, "trend": " + ".join([*terms, *self.slopes.names])}

    def mean(self, positions: Floats) -> Evaluator:
        slopes = self._at(self.slopes.estimate[0].T, positions)
        return partial(_mean, self.inner.mean(positions), self._covariates(positions), slopes)

    def variance(self, positions: Floats) -> Evaluator:
        return Sum([(1, self.inner.variance(positions)), (1, self._added(positions))])

    def weights(self, positions: Floats) -> Evaluator:
        raise KrigingError("weights does not apply with a covariate that varies along the curve. Fit without it.")

    def errors(self, targets: Places, positions: Floats) -> Draws:
        added = Draws.white(len(targets), len(positions)).scaled(self._added(positions)(targets))
        return self.inner.errors(targets, positions) + added

    def leave_out(self, folds: list[Ints]) -> Moments:
        own, rows, (mean, variance) = self.slopes, np.concatenate(folds), self.inner.leave_out(folds)
        slopes, covariance = (
            np.repeat(one, list(map(len, folds)), axis=0)
            for one in _shrunk(own.products_without(folds), own.common, own.pull)
        )
        errors = np.nan_to_num(own.left_out_errors(own.tables[1:], folds))
        mean = mean + np.einsum("qst,tq->st", own.covariates[:, rows], own.estimate[0])
        mean += np.einsum("qst,stq->st", errors, slopes - own.estimate[0])
        return Moments(mean, variance + np.einsum("ast,stab,bst->st", errors, covariance, errors))

    def coefficients(self) -> dict[str, Moments]:
        slopes, covariance = self.slopes.estimate
        own = map(Moments, slopes.T, np.diagonal(covariance, axis1=1, axis2=2).T)
        return self.inner.coefficients() | dict(zip(self.slopes.names, own, strict=True))

    def carried_to(self, observations: Observations, same_axis: bool) -> Parameters:
        guide = self.slopes.guide.carried_to(observations.with_noise(None), same_axis)
        parameters: VaryingParameters = replace(self.parameters, guide=guide)
        return replace(parameters, inner=self.inner.carried_to(observations, same_axis))

    def _at(self, curves: Floats, positions: Floats) -> Floats:
        axis = self.slopes.observations.axis
        return Curves(axis, curves).at(np.clip(positions, axis.start, axis.end))

    def _covariates(self, positions: Floats) -> "_Covariates":
        tables = (self._at(one, positions) for one in self.slopes.covariates)
        return _Covariates(self.slopes.names, [self.slopes.guide.kriging.solver(one).mean() for one in tables])

    def _added(self, positions: Floats) -> Evaluator:
        (slopes, covariance), guide = self.slopes.estimate, self.slopes.guide
        q, steps = len(self.slopes.names), np.isfinite(self.slopes.observations.values).sum(axis=0)
        # Where a covariate is missing, the error of kriging it comes back.
        lost = (
            slopes**2 * np.diagonal(self.slopes.products, axis1=1, axis2=2)[:, 1:] / np.maximum(steps - 1, 1)[:, None]
        )
        unit = guide.kriging.solver(np.zeros((len(guide.kriging.sites), 1))).variance()
        covariance = self._at(covariance.reshape(-1, q * q).T, positions).reshape(q, q, -1)
        return partial(_added, self._covariates(positions), covariance, self._at(lost.T, positions), unit)


@dataclass(frozen=True, eq=False)
class _Covariates:
    names: tuple[str, ...]
    kriged: list[Evaluator]

    def __call__(self, targets: Places) -> tuple[Floats, Floats]:
        """The targets' own (q, n_targets, n_positions), and those that are kriged from the sites'."""
        kriged = np.array([one(replace(targets, noise=None)) for one in self.kriged])
        return np.array(
            [targets.covariates[name].reshape(len(targets), -1) for name in self.names]
        ) + 0 * kriged, kriged


def _shrunk(products: Floats, common: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """The slopes (..., q) and their covariance (..., q, q), from products (..., 1 + q, 1 + q)."""
    sizes = np.sqrt(np.where(np.diag(pull) > 0, np.diag(pull), np.inf))
    units = np.outer(1 / sizes, 1 / sizes)
    covariance = np.linalg.inv(products[..., 1:, 1:] * units + np.eye(len(pull))) * units
    misfit = products[..., 1:, 0] - np.einsum("...ab,...b->...a", products[..., 1:, 1:], common)
    return common + np.einsum("...ab,...b->...a", covariance, misfit), covariance


def _mean(inner: Evaluator, covariates: _Covariates, slopes: Floats, targets: Places) -> Floats:
    own, kriged = covariates(targets)
    return np.asarray(inner(targets) + np.einsum("qst,qt->st", np.where(np.isnan(own), kriged, own), slopes))


def _added(covariates: _Covariates, covariance: Floats, lost: Floats, unit: Evaluator, targets: Places) -> Floats:
    own, kriged = covariates(targets)
    errors = np.nan_to_num(own - kriged) * kriged.any(axis=1, keepdims=True)
    missing = np.einsum("qst,qt->st", np.isnan(own), lost) * unit(replace(targets, noise=None))
    return np.asarray(np.einsum("ast,abt,bst->st", errors, covariance, errors) + missing)
