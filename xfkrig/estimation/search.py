"""Searching a model's free parameters for the least loss, in numbers that carry no units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, product
from typing import Any, Protocol

import numpy as np
import scipy

from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import Floats
from xfkrig.support.progress import report

_MOST_DEVIATIONS = 5
MAX_ITERATIONS = 300
# Beyond this multiple of the longest lag, a longer range no longer changes the variogram's form.
LONGEST_RANGE = 100.0
# The nugget's unknown is linear below this share of the variance, so that it can reach 0, and logarithmic above.
_NUGGET_KNEE = 1e-3
_STEP = 1e-5
_LEAST_RISE = 1e-12
_DESCENTS_OF_A_SUM = 4


@dataclass(frozen=True)
class Unknown:
    """The bounds and the starting values of one number that the optimiser turns."""

    lower: float
    upper: float
    starts: tuple[float, ...]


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


class SpatialUnknowns:
    """The free parameters of one model.

    The sill's unknown is the rise of the variogram at a typical lag. Then a long range, with which the sill
    grows without bound, is a plateau rather than a ridge. With `rescale`, that rise is held at `variance`.
    """

    def __init__(self, template: SpatialModel, lags: Floats, variance: float, *, rescale: bool) -> None:
        self.template, self.variance = template, variance
        self.typical = float(np.median(lags))
        shortest, longest = np.log(np.array([lags.min(), lags.max()]) / self.typical)
        nearby = np.log(np.quantile(lags, 0.02) / self.typical)
        unknowns = {
            "psill": Unknown(-16, 16, (-1.0, 0.5)),
            "range": Unknown(shortest - 2, longest + np.log(LONGEST_RANGE), tuple(np.linspace(nearby, longest + 1, 6))),
            "nugget": Unknown(0, np.log1p(1e4 / _NUGGET_KNEE), tuple(np.log1p(np.array([0.05, 0.7]) / _NUGGET_KNEE))),
            "shape": Unknown(np.log(0.1), np.log(min(template._largest_shape, 10)), (0.0,)),
        }
        self.free = template._free()
        self._held = None if not rescale else "psill" if "psill" in self.free else "nugget"
        self.by_name = {name: unknowns[name] for name in self.free if name != self._held}

    def model(self, position: Floats) -> SpatialModel:
        varied = dict(zip(self.by_name, position.tolist(), strict=True))
        values = {}
        if "range" in varied:
            values["range"] = self.typical * math.exp(varied["range"])
        if "shape" in varied:
            values["shape"] = min(math.exp(varied["shape"]), self.template._largest_shape)
        if "nugget" in self.free:
            share = _NUGGET_KNEE * math.expm1(varied["nugget"]) if "nugget" in varied else 1.0
            values["nugget"] = self.variance * max(share, 0.0)
        if "psill" in self.free:
            values["psill"] = self.variance * math.exp(varied.get("psill", 0.0)) / self._rise(values)
        return self.template._with(**values)

    def slope(self, position: Floats, lags: Floats, gradient: Floats) -> Floats:
        """The gradient in the unknowns, from that in the semivariances at these lags, none of which is 0."""
        values, form = self.model(position)._values(), self.template
        a, shape = np.append(lags, self.typical) / values.get("range", 1.0), values.get("shape", 1.0)
        rise, psill = form._rise(a, shape), values.get("psill", 0.0)
        total = float(gradient @ rise[:-1])
        # A free sill moves against the rise at the typical lag.
        held = total / rise[-1] if "psill" in self.free and rise[-1] > _LEAST_RISE else 0.0

        def through(change: Floats) -> float:
            return float(psill * (gradient @ change[:-1] - held * change[-1]))

        by_lag, slopes = form._slope(a, shape, rise), {"psill": psill * total}
        slopes["range"] = -through(by_lag)
        slopes["nugget"] = float(gradient.sum()) * (values["nugget"] + self.variance * _NUGGET_KNEE)
        if "shape" in self.by_name:
            slopes["shape"] = through(form._shape_slope(a, shape, by_lag))
        return np.array([slopes[name] for name in self.by_name])

    def position(self, model: SpatialModel) -> Floats:
        """The values of the unknowns that give this model."""
        values = model._values()
        varied = {
            "range": np.log(values.get("range", 1) / self.typical),
            "shape": np.log(values.get("shape", 1)),
            "nugget": np.log1p(values["nugget"] / self.variance / _NUGGET_KNEE),
        }
        if "psill" in self.by_name:
            varied["psill"] = np.log(max(values["psill"] * self._rise(values) / self.variance, 1e-300))
        return np.array([varied[name] for name in self.by_name])

    def _rise(self, values: dict[str, float]) -> float:
        form: dict[str, Any] = {**self.template._parameters(), **values}
        rise = self.template._rise(np.array([self.typical / form["range"]]), form.get("shape", 1.0))
        return max(rise.item(), _LEAST_RISE)


class NestedUnknowns:
    """The free parameters of a sum of models. Their ranges start apart, as equal parts would stay equal."""

    def __init__(self, template: Nested, lags: Floats, variance: float, *, rescale: bool) -> None:
        self.parts = [
            SpatialUnknowns(part, lags, variance, rescale=rescale and not number)
            for number, part in enumerate(template.parts)
        ]
        self.by_name = {}
        for number, part in enumerate(self.parts):
            for name, unknown in part.by_name.items():
                starts = unknown.starts[:1]
                if name == "range":
                    ladder = np.linspace(unknown.starts[0], unknown.starts[-1], 2 * len(self.parts))
                    starts = tuple(ladder[number :: len(self.parts)]) if len(self.parts) < 7 else (ladder[2 * number],)
                self.by_name[f"{name}_{number}"] = Unknown(unknown.lower, unknown.upper, starts)

    def model(self, position: Floats) -> SpatialModel:
        return Nested(tuple(part.model(piece) for part, piece in self._split(position)))

    def slope(self, position: Floats, lags: Floats, gradient: Floats) -> Floats:
        return np.concatenate([part.slope(piece, lags, gradient) for part, piece in self._split(position)])

    def _split(self, position: Floats) -> Iterator[tuple[SpatialUnknowns, Floats]]:
        return zip(self.parts, np.split(position, np.cumsum([len(part.by_name) for part in self.parts])), strict=False)


def unknowns_for(
    template: SpatialModel, lags: Floats, variance: float, *, rescale: bool
) -> SpatialUnknowns | NestedUnknowns:
    if isinstance(template, Nested):
        return NestedUnknowns(template, lags, variance, rescale=rescale)
    return SpatialUnknowns(template, lags, variance, rescale=rescale)


def has_free_scale(template: SpatialModel) -> bool:
    """Whether multiplying the model by any factor keeps its fixed parameters."""
    parts = [part._parameters() for part in parts_of(template)]
    return all(parameters.get("psill") is None and not parameters["nugget"] for parameters in parts)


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
