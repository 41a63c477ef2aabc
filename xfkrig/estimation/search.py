"""Searching a model's unknowns for the least loss."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count, product
from typing import Any, Protocol

import numpy as np
import scipy

from xfkrig.estimation.unknowns import Unknown, has_free_scale, unknowns_for
from xfkrig.models.nested import parts_of
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import Floats
from xfkrig.support.progress import report

_MOST_DEVIATIONS = 5
MAX_ITERATIONS = 300
_STEP = 1e-5
_DESCENTS_OF_A_SUM = 4


@dataclass(frozen=True)
class Optimum:
    position: Floats
    loss: float
    converged: bool


@dataclass(frozen=True)
class Score:
    """A loss, the factor on the semivariances at which it was taken, and its gradient in them."""

    loss: float
    scale: float = 1.0
    gradient: Floats | None = None


class Criterion(Protocol):
    """A loss that depends on a model only through its semivariances at `lags`."""

    @property
    def lags(self) -> Floats: ...

    @property
    def has_gradient(self) -> bool: ...

    def score(self, semivariances: Floats, *, rescale: bool, gradient: bool = False) -> Score:
        """The loss. With `rescale`, the semivariances count only up to the best common factor."""


def descents_for(template: SpatialModel) -> int:
    """The number of descents. A sum has an optimum for each order of its ranges and each part that vanishes."""
    return 1 if sum("range" in part._free() for part in parts_of(template)) < 2 else _DESCENTS_OF_A_SUM


def fit_model(template: SpatialModel, criterion: Criterion, variance: float) -> tuple[SpatialModel, Optimum]:
    rescale = has_free_scale(template)
    space = unknowns_for(template, criterion.lags, variance, rescale=rescale)
    unknowns = list(space.by_name.values())

    def semivariances(position: Floats) -> Floats:
        return space.model(position).semivariance(criterion.lags)

    def loss(position: Floats) -> float:
        return criterion.score(semivariances(position), rescale=rescale).loss

    def loss_and_slope(position: Floats) -> tuple[float, Floats]:
        score = criterion.score(semivariances(position), rescale=rescale, gradient=True)
        assert score.gradient is not None
        return score.loss, space.slope(position, criterion.lags, score.gradient)

    optimum = minimise(
        unknowns, loss, loss_and_slope if criterion.has_gradient else None, descents=descents_for(template)
    )
    model = space.model(optimum.position)
    scale = criterion.score(model.semivariance(criterion.lags), rescale=rescale).scale
    return model._scaled(scale), optimum


def differences(function: Callable[[Floats], float], position: Floats, unknowns: list[Unknown]) -> Floats:
    """The gradient by central differences that stay within the bounds."""
    slope = np.zeros(len(position))
    for k, unknown in enumerate(unknowns):
        below, above = position.copy(), position.copy()
        below[k], above[k] = max(position[k] - _STEP, unknown.lower), min(position[k] + _STEP, unknown.upper)
        slope[k] = (function(above) - function(below)) / (above[k] - below[k])
    return slope


def minimise(
    unknowns: list[Unknown],
    loss: Callable[[Floats], float],
    loss_and_slope: Callable[[Floats], tuple[float, Floats]] | None = None,
    tolerance: float = 1e-12,
    descents: int = 1,
) -> Optimum:
    """Descend from the best few of all combinations of starting values."""
    starts = [np.array(start) for start in product(*(unknown.starts for unknown in unknowns))]
    losses = [loss(start) for start in starts]
    # Rounded, so that the data's units cannot decide between starts that are equally good.
    best = np.argsort(np.round(losses, 9), kind="stable")[:descents]
    if not unknowns:
        return Optimum(starts[0], losses[0], converged=True)
    lower, upper = np.array([(unknown.lower, unknown.upper) for unknown in unknowns]).T
    both, steps = loss_and_slope or (lambda position: (loss(position), differences(loss, position, unknowns))), count(1)

    def step(position: Floats) -> tuple[float, Floats]:
        report(f"step {next(steps)} of a search")
        return both(position)

    bounds, options = scipy.optimize.Bounds(lower, upper), {"maxiter": MAX_ITERATIONS, "ftol": tolerance, "gtol": 1e-7}
    descend: Any = partial(scipy.optimize.minimize, step, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    result = min((descend(starts[number]) for number in best), key=lambda one: round(one.fun, 9))
    # A line search also gives up at an optimum, when rounding hides any further gain.
    stalled = result.status == 2 and np.abs(np.clip(result.x - result.jac, lower, upper) - result.x).max() < 1e-2
    return Optimum(result.x, float(result.fun), converged=bool(result.success or stalled))


def posterior_mode(
    deviance: Callable[[Floats], tuple[float, Floats]],
    centre: Floats,
    deviations: Floats,
    information: Floats | float,
    tolerance: float,
) -> Floats:
    """The mode of a likelihood, given as −2 log L with its gradient, times an independent normal prior.

    information : a guess at what the data tell of each unknown. In about the posterior's deviations the search takes
    few steps, and `tolerance` is the gradient in those at which it stops.
    """
    units = (deviations**-2 + information) ** -0.5

    def loss_and_slope(steps: Floats) -> tuple[float, Floats]:
        report("a search with priors")
        (loss, slope), departures = deviance(centre + units * steps), units * steps / deviations
        return loss + float(departures @ departures), units * (slope + 2 * departures / deviations)

    limits = _MOST_DEVIATIONS * deviations / units
    found = scipy.optimize.minimize(
        loss_and_slope,
        np.zeros(len(centre)),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(-limits, limits),
        options={"maxiter": MAX_ITERATIONS, "ftol": 0, "gtol": tolerance},
    )
    return np.asarray(centre + units * found.x)


def minimise_squares(unknowns: list[Unknown], deviations: Callable[[Floats], Floats], tolerance: float) -> Optimum:
    """Gauss–Newton from each unknown's first start. It takes a fraction of the steps that `minimise` would."""
    start = np.array([unknown.starts[0] for unknown in unknowns])
    if not unknowns:
        return Optimum(start, float(np.sum(deviations(start) ** 2)), converged=True)
    lower, upper = np.array([(unknown.lower, unknown.upper) for unknown in unknowns]).T

    def slopes(position: Floats) -> Floats:
        centre, steps = deviations(position), np.where(position + _STEP < upper, _STEP, -_STEP) / 100
        return (np.array([deviations(moved) for moved in position + np.diag(steps)]) - centre).T / steps

    result = scipy.optimize.least_squares(
        deviations, start, slopes, (lower, upper), ftol=tolerance, gtol=1e-13, max_nfev=MAX_ITERATIONS
    )
    return Optimum(result.x, 2 * float(result.cost), converged=bool(result.success))
