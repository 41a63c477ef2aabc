"""The free parameters of a spatial model, as numbers that carry no units."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import Floats

# Beyond this multiple of the longest lag, a longer range no longer changes the variogram's form.
LONGEST_RANGE = 100.0
# The nugget's unknown is linear below this share of the variance, so that it can reach 0, and logarithmic above.
_NUGGET_KNEE = 1e-3
_LEAST_RISE = 1e-12


@dataclass(frozen=True)
class Unknown:
    """The bounds and the starting values of one number that the optimiser turns."""

    lower: float
    upper: float
    starts: tuple[float, ...]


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
