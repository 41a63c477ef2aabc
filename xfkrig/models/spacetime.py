"""Covariance models of a distance h and a time lag u, with gstat's meaning of the parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from xfkrig.models.nested import Nested
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arguments import lags_of, number
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError


@dataclass(frozen=True)
class Product:
    """C = scale · Cs · Ct, plus Cs + Ct if it is `additive`.

    That is scale · (Cs + offset) · (Ct + offset) − offset, and a constant changes no kriging result.
    """

    space: SpatialModel
    time: SpatialModel
    scale: float
    additive: bool

    @property
    def offset(self) -> float:
        return self.additive / self.scale


@dataclass(frozen=True, repr=False)
class SpaceTimeModel(ABC):
    """A covariance model in space and time.

    What is given is fixed, and what is left `None` is estimated: a part's parameters, or a whole part.
    """

    _part_names: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            label = f"{type(self).__name__}: {name}"
            if value is not None and name not in self._part_names:
                object.__setattr__(self, name, number(label, value, positive=True))
            elif not isinstance(value, SpatialModel | None):
                raise KrigingError(f"{label}={value!r} is not a model. Give one such as Exponential(), or None.")

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"

    def covariance(self, distance: ArrayLike, time_lag: ArrayLike) -> Floats:
        """C(h, u). On a calendar axis, `time_lag` is in days, or a duration.

        Examples
        --------
        >>> import xfkrig
        >>> space = xfkrig.Exponential(psill=2, range=100, nugget=0)
        >>> time = xfkrig.Exponential(psill=1, range=5, nugget=0)
        >>> xfkrig.Separable(space, time).covariance(distance=[0, 100], time_lag=5).round(2)
        array([0.74, 0.27])
        """
        semivariance = self.semivariance(distance, time_lag)
        return self._sill() - semivariance

    def semivariance(self, distance: ArrayLike, time_lag: ArrayLike) -> Floats:
        """γ(h, u) = C(0, 0) − C(h, u).

        Examples
        --------
        >>> import xfkrig
        >>> space = xfkrig.Exponential(psill=2, range=100, nugget=0)
        >>> time = xfkrig.Exponential(psill=1, range=5, nugget=0)
        >>> xfkrig.Separable(space, time).semivariance(distance=[0, 100], time_lag=5).round(2)
        array([1.26, 1.73])
        """
        if free := self._free():
            raise KrigingError(f"{self!r} has no value for {', '.join(free)}. Give one, or fit the model.")
        distances, lags = lags_of("distance", distance), lags_of("time_lag", time_lag)
        try:
            np.broadcast_shapes(distances.shape, lags.shape)
        except ValueError as error:
            raise KrigingError(
                f"distance has the shape {distances.shape} and time_lag {lags.shape}. Give shapes that broadcast."
            ) from error
        return self._semivariance(distances, lags)

    @abstractmethod
    def _semivariance(self, distance: Floats, time_lag: Floats) -> Floats: ...

    def _sill(self) -> float:
        return sum(part._sill() for part in self._parts().values())

    def _at_one_time(self) -> SpatialModel:
        """The spatial model whose semivariance is γ(h, 0)."""
        if product := self._product():
            return product.space._scaled(product.scale * product.time._sill() + product.additive)
        return Nested(tuple(part for name, part in self._parts().items() if name != "time"))

    def _product(self) -> Product | None:
        """The model as a product of a spatial and a temporal factor, if it is one."""
        return None

    def _scaled(self, factor: float) -> Self:
        return self._with(**{name: part._scaled(factor) for name, part in self._parts().items()})

    def _parts(self) -> dict[str, SpatialModel]:
        return {name: part for name in self._part_names if (part := getattr(self, name)) is not None}

    def _get(self, name: str) -> Any:
        return getattr(self, name, None)

    def _free(self) -> list[str]:
        within = [f"{name}.{parameter}" for name, part in self._parts().items() for parameter in part._free()]
        return [*(name for name, value in vars(self).items() if value is None), *within]

    def _with(self, **values: Any) -> Self:
        """A copy with these values, without the constructor's checks."""
        model = object.__new__(type(self))
        vars(model).update(vars(self), **values)
        return model

    def _describe(self, variance_unit: str, distance_unit: str, time_unit: str) -> str:
        units = self._variance_units(variance_unit)
        lines = [
            f"{name}={part._describe(units[name], time_unit if name == 'time' else distance_unit)}"
            for name, part in self._parts().items()
        ]
        if (k := self._get("k")) is not None:
            lines.append(f"k={k:.4g}" + (f" per {variance_unit}" if variance_unit else ""))
        if (kappa := self._get("kappa")) is not None:
            rate = f" {distance_unit or 'distance units'} / {time_unit}" if time_unit else ""
            lines.append(f"kappa={kappa:.4g}{rate}")
        return "".join([f"{type(self).__name__}(", *(f"\n  {line}," for line in lines), "\n)"])

    def _variance_units(self, unit: str) -> dict[str, str]:
        return dict.fromkeys(self._part_names, unit)


@dataclass(frozen=True, repr=False)
class _ProductModel(SpaceTimeModel):
    space: SpatialModel | None = None
    time: SpatialModel | None = None
    _part_names: ClassVar[tuple[str, ...]] = ("space", "time")

    def _product(self) -> Product:
        k = self._get("k")
        return Product(self._get("space"), self._get("time"), k or 1.0, additive=k is not None)

    def _sill(self) -> float:
        product = self._product()
        space, time = product.space._sill(), product.time._sill()
        return product.scale * space * time + product.additive * (space + time)

    def _semivariance(self, distance: Floats, time_lag: Floats) -> Floats:
        product = self._product()
        space, time = product.space.semivariance(distance), product.time.semivariance(time_lag)
        in_space = product.scale * (product.time._sill() - time) + product.additive
        return np.asarray(space * in_space + time * (product.scale * product.space._sill() + product.additive))


@dataclass(frozen=True, repr=False)
class Separable(_ProductModel):
    """C(h, u) = Cs(h) · Ct(u). When both sills are free, that of `time` is 1.

    Examples
    --------
    >>> import xfkrig
    >>> space = xfkrig.Exponential(psill=2, range=100, nugget=0)
    >>> time = xfkrig.Exponential(psill=1, range=5, nugget=0)
    >>> xfkrig.Separable(space, time).covariance(distance=[0, 100, 0], time_lag=[0, 0, 5]).round(2)
    array([2.  , 0.74, 0.74])
    """

    def _scaled(self, factor: float) -> Self:
        return self._with(space=self._get("space")._scaled(factor))

    def _variance_units(self, unit: str) -> dict[str, str]:
        return {"space": unit, "time": ""}


@dataclass(frozen=True, repr=False)
class ProductSum(_ProductModel):
    """C(h, u) = k · Cs(h) · Ct(u) + Cs(h) + Ct(u), with k > 0.

    Examples
    --------
    >>> import xfkrig
    >>> space = xfkrig.Exponential(psill=2, range=100, nugget=0)
    >>> time = xfkrig.Exponential(psill=1, range=5, nugget=0)
    >>> xfkrig.ProductSum(space, time, k=0.5).covariance(distance=[0, 100, 0], time_lag=[0, 0, 5]).round(2)
    array([4.  , 2.1 , 2.74])
    """

    k: float | None = None

    def _scaled(self, factor: float) -> Self:
        return super()._scaled(factor)._with(k=self._get("k") / factor)


@dataclass(frozen=True, repr=False)
class Metric(SpaceTimeModel):
    """C(h, u) = Cj(√(h² + (kappa · u)²)): one unit of time counts as the distance `kappa`.

    Examples
    --------
    >>> import xfkrig
    >>> joint = xfkrig.Exponential(psill=1, range=100, nugget=0)
    >>> xfkrig.Metric(joint, kappa=20).covariance(distance=[0, 100, 0], time_lag=[0, 0, 5]).round(2)
    array([1.  , 0.37, 0.37])
    """

    joint: SpatialModel | None = None
    kappa: float | None = None
    _part_names: ClassVar[tuple[str, ...]] = ("joint",)

    def _semivariance(self, distance: Floats, time_lag: Floats) -> Floats:
        return _metric_term(self._get("joint"), self._get("kappa"), distance, time_lag)


@dataclass(frozen=True, repr=False)
class SumMetric(SpaceTimeModel):
    """C(h, u) = Cs(h) + Ct(u) + Cj(√(h² + (kappa · u)²)).

    Examples
    --------
    >>> import xfkrig
    >>> space = xfkrig.Exponential(psill=2, range=100, nugget=0)
    >>> time = xfkrig.Exponential(psill=1, range=5, nugget=0)
    >>> joint = xfkrig.Exponential(psill=1, range=100, nugget=0)
    >>> xfkrig.SumMetric(space, time, joint, kappa=20).covariance(distance=[0, 100, 0], time_lag=[0, 0, 5]).round(2)
    array([4.  , 2.1 , 2.74])
    """

    space: SpatialModel | None = None
    time: SpatialModel | None = None
    joint: SpatialModel | None = None
    kappa: float | None = None
    _part_names: ClassVar[tuple[str, ...]] = ("space", "time", "joint")

    def _semivariance(self, distance: Floats, time_lag: Floats) -> Floats:
        parts = self._parts()
        result = _metric_term(parts["joint"], self._get("kappa"), distance, time_lag)
        result += parts["space"].semivariance(distance)
        result += parts["time"].semivariance(time_lag)
        return result


def _metric_term(joint: SpatialModel, kappa: float, distance: Floats, time_lag: Floats) -> Floats:
    return joint.semivariance(np.sqrt(distance**2 + (kappa * time_lag) ** 2))


STRUCTURES: dict[str, type[SpaceTimeModel]] = {
    "separable": Separable,
    "product_sum": ProductSum,
    "metric": Metric,
    "sum_metric": SumMetric,
}
