"""Covariance models of one lag, with gstat's meaning of the parameters."""

import math
from abc import ABC, abstractmethod
from dataclasses import InitVar, dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from xfkrig.data.places import Places
from xfkrig.models.anisotropy import Anisotropy
from xfkrig.support.arguments import lags_of, number
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError

_CACHED = 32768
_STEP = 1e-5
# Below this many lags, the number of NumPy calls counts for more than their work.
_FEW = 1024


class Field(NamedTuple):
    """A random field with a model of plain distance between some points, and a factor at each."""

    model: "SpatialModel"
    points: Floats
    sizes: Floats


@dataclass(frozen=True, repr=False, eq=False)
class SpatialModel(ABC):
    """A variogram. A parameter that is given is fixed; one left `None` is estimated. Models add up with `+`."""

    if TYPE_CHECKING:
        anisotropy: Anisotropy | None = field(default=None, kw_only=True)
    else:  # no field, so that `vars` and `astuple` of an isotropic model give its numbers alone
        anisotropy: InitVar[Anisotropy | None] = field(default=None, kw_only=True)
    _largest_shape: ClassVar[float] = np.inf

    def __post_init__(self, anisotropy: object = None) -> None:  # noqa: RUF033
        if not isinstance(anisotropy, Anisotropy | None):
            raise KrigingError(f"anisotropy={anisotropy!r} is not valid. Give one such as Anisotropy(45, 0.5).")
        vars(self).update({"anisotropy": anisotropy} if anisotropy else {})
        for name, value in self._parameters().items():
            if value is not None:
                checked = number(
                    f"{type(self).__name__}: {name}",
                    value,
                    positive=name in ("range", "shape"),
                    maximum=self._largest_shape if name == "shape" else np.inf,
                )
                object.__setattr__(self, name, checked)

    def __repr__(self) -> str:
        values = {**self._parameters(), "anisotropy": self.anisotropy}
        given = (f"{name}={value!r}" for name, value in values.items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(frozenset(vars(self).items()))

    def __radd__(self, other: object) -> "SpatialModel":
        return self if isinstance(other, int) and not other else NotImplemented  # as `sum` starts

    def __add__(self, other: "SpatialModel") -> "SpatialModel":
        from xfkrig.models.nested import Nested, parts_of

        return Nested((*parts_of(self), *parts_of(other))) if isinstance(other, SpatialModel) else NotImplemented

    def semivariance(self, lag: ArrayLike) -> Floats:
        """γ(h) = C(0) − C(h), which is 0 at h = 0 and includes the nugget anywhere else.

        With anisotropy, h is along the longest range.

        Examples
        --------
        >>> import xfkrig
        >>> xfkrig.Exponential(psill=2, range=100, nugget=0.5).semivariance([0, 100, 1000]).round(2)
        array([0.  , 1.76, 2.5 ])
        """
        lags = lags_of("lag", lag)
        return self._in_place(np.abs(lags.reshape(-1))).reshape(lags.shape)

    def covariance(self, lag: ArrayLike) -> Floats:
        """C(h), with the nugget added at h = 0.

        Examples
        --------
        >>> import xfkrig
        >>> xfkrig.Exponential(psill=2, range=100, nugget=0.5).covariance([0, 100, 1000]).round(2)
        array([2.5 , 0.74, 0.  ])
        """
        semivariance = self.semivariance(lag)
        return np.subtract(self._sill(), semivariance, out=semivariance if semivariance.ndim else None)

    @property
    def _is_plain(self) -> bool:
        """Whether it depends on nothing but the plain distance."""
        return self.anisotropy is None

    def _points(self, places: Places) -> Floats:
        return places.points if self.anisotropy is None else self.anisotropy._points(places)

    def _between(self, first: Places, second: Places) -> Floats:
        """The semivariances (n_first, n_second) between two sets of places."""
        lags = scipy.spatial.distance.cdist(self._points(first), self._points(second))
        return self._in_place(lags.reshape(-1)).reshape(len(first), len(second))

    def _among(self, places: Places) -> Floats:
        """The semivariance of each pair i < j, row by row."""
        return self._in_place(scipy.spatial.distance.pdist(self._points(places)))

    def _paired(self, first: Places, rows: Ints, second: Places, columns: Ints) -> Floats:
        """The entries of `_between` at these rows and columns, which broadcast."""
        each = zip(self._points(first).T, self._points(second).T, strict=True)
        return self.semivariance(np.sqrt(sum((own[rows] - other[columns]) ** 2 for own, other in each)))

    def _fields(self, places: Places) -> list[Field]:
        """Independent fields whose sum has this covariance."""
        return [Field(self._under(None), self._points(places), np.ones(len(places)))]

    def _covariates(self) -> tuple[str, ...]:
        return tuple(name for name, scale in self.anisotropy._scales.items() if scale != 0) if self.anisotropy else ()

    def _placed(self, sites: Places) -> Self:
        return self._under(self.anisotropy._placed(sites)) if self.anisotropy else self

    def _under(self, anisotropy: Anisotropy | None) -> Self:
        model = self._with()
        vars(model).pop("anisotropy", None)
        vars(model).update({"anisotropy": anisotropy} if anisotropy else {})
        return model

    def _in_place(self, lags: Floats) -> Floats:
        """The semivariances of lags (n,), which it may overwrite. It works in pieces that stay in the cache."""
        values = self._values()
        for start in range(0, lags.size, _CACHED):
            piece = lags[start : start + _CACHED]
            zeros = None if piece.all() else piece == 0
            piece /= values.get("range", 1.0)
            np.multiply(self._rise(piece, values.get("shape", 1.0)), values.get("psill", 0.0), out=piece)
            piece += values["nugget"]
            if zeros is not None:
                piece[zeros] = 0
        return lags

    @staticmethod
    @abstractmethod
    def _rise(a: Floats, shape: float) -> Floats:
        """One minus the correlation at a = h / range, written to stay accurate for tiny a."""

    @classmethod
    def _slope(cls, a: Floats, shape: float, rise: Floats) -> Floats:
        """The derivative of `_rise` in log a. A model that gives no formula gets central differences."""
        return (cls._rise(a * (1 + _STEP), shape) - cls._rise(a / (1 + _STEP), shape)) / (2 * math.log1p(_STEP))

    @classmethod
    def _shape_slope(cls, a: Floats, shape: float, slope: Floats) -> Floats:
        """The derivative of `_rise` in log shape."""
        return (cls._rise(a, shape * (1 + _STEP)) - cls._rise(a, shape / (1 + _STEP))) / (2 * math.log1p(_STEP))

    def _parameters(self) -> dict[str, float | None]:
        values = dict(vars(self))
        values.pop("anisotropy", None)
        return values

    def _free(self) -> list[str]:
        own = [name for name, value in self._parameters().items() if value is None]
        return own + self.anisotropy._free() if self.anisotropy else own

    def _values(self) -> dict[str, float]:
        values: dict[str, Any] = self._parameters()
        if None in values.values():
            raise KrigingError(f"{self!r} has no value for {', '.join(self._free())}. Give one, or fit the model.")
        return values

    def _sill(self) -> float:
        values = self._values()
        return values.get("psill", 0.0) + values["nugget"]

    def _nugget(self) -> float:
        return sum(value for name, value in self._values().items() if name.startswith("nugget"))

    def _at_one_time(self) -> "SpatialModel":
        return self

    def _with(self, **values: float) -> Self:
        """A copy with these values, without the constructor's checks, which take half the time of a small fit."""
        model = object.__new__(type(self))
        vars(model).update(vars(self), **{name: float(value) for name, value in values.items()})
        return model

    def _least_sill(self) -> float:
        """The sum of the sills that are given."""
        return sum(self._parameters().get(name) or 0.0 for name in ("psill", "nugget"))

    def _scaled(self, factor: float) -> Self:
        sills = {name: self._parameters().get(name) for name in ("psill", "nugget")}
        return self._with(**{name: factor * value for name, value in sills.items() if value is not None})

    def _describe(self, variance_unit: str, lag_unit: str, time_unit: str = "") -> str:
        units = {"psill": variance_unit, "nugget": variance_unit, "range": lag_unit, "shape": ""}
        parts = [f"{name}={value:.4g} {units[name]}".rstrip() for name, value in self._values().items()]
        parts.append(self.anisotropy._describe(lag_unit) if self.anisotropy else "")
        return f"{type(self).__name__}({', '.join(filter(None, parts))})"


@dataclass(frozen=True, repr=False, eq=False)
class Nugget(SpatialModel):
    """A model of no dependence: the covariance is `nugget` at h = 0, and 0 anywhere else.

    Examples
    --------
    >>> import xfkrig
    >>> xfkrig.Nugget(0.5).covariance([0, 1]).round(2)
    array([0.5, 0. ])
    >>> model = xfkrig.Nugget(0.5) + xfkrig.Spherical(psill=1, range=10, nugget=0)
    >>> model.semivariance([0, 10]).round(2)
    array([0. , 1.5])
    """

    nugget: float | None = None

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        return np.sign(a)


@dataclass(frozen=True, repr=False, eq=False)
class _RangedModel(SpatialModel):
    psill: float | None = None
    range: float | None = None
    nugget: float | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Exponential(_RangedModel):
    """C(h) = psill · exp(−a), with a = h / range.

    Examples
    --------
    >>> import xfkrig
    >>> xfkrig.Exponential(psill=1, range=100, nugget=0).covariance([0, 100, 300]).round(2)
    array([1.  , 0.37, 0.05])
    >>> xfkrig.Exponential(range=100)  # a fit estimates psill and nugget
    Exponential(range=100.0)
    """

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        return _saturation(a)

    @classmethod
    def _slope(cls, a: Floats, shape: float, rise: Floats) -> Floats:
        return a * (1 - rise)


@dataclass(frozen=True, repr=False, eq=False)
class Spherical(_RangedModel):
    """C(h) = psill · (1 − 1.5a + 0.5a³) for a = h / range below 1, and 0 beyond.

    Examples
    --------
    >>> import xfkrig
    >>> xfkrig.Spherical(psill=1, range=100, nugget=0).covariance([0, 50, 100]).round(2)
    array([1.  , 0.31, 0.  ])
    """

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        inside = np.minimum(a, 1)
        return inside * (1.5 - 0.5 * inside * inside)

    @classmethod
    def _slope(cls, a: Floats, shape: float, rise: Floats) -> Floats:
        return np.asarray(1.5 * a * np.maximum(1 - a * a, 0))


@dataclass(frozen=True, repr=False, eq=False)
class Gaussian(_RangedModel):
    """C(h) = psill · exp(−a²), with a = h / range.

    Examples
    --------
    >>> import xfkrig
    >>> xfkrig.Gaussian(psill=1, range=100, nugget=0).covariance([0, 50, 100]).round(2)
    array([1.  , 0.78, 0.37])
    """

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        return _saturation(a * a)

    @classmethod
    def _slope(cls, a: Floats, shape: float, rise: Floats) -> Floats:
        return 2 * a * a * (1 - rise)


@dataclass(frozen=True, repr=False, eq=False)
class Stable(_RangedModel):
    """C(h) = psill · exp(−a^shape), with a = h / range and 0 < shape ≤ 2.

    Examples
    --------
    >>> import xfkrig
    >>> xfkrig.Stable(psill=1, range=100, nugget=0, shape=1.5).covariance([0, 50, 100]).round(2)
    array([1.  , 0.7 , 0.37])
    """

    shape: float | None = None
    _largest_shape: ClassVar[float] = 2.0

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        return _saturation(a**shape)

    @classmethod
    def _slope(cls, a: Floats, shape: float, rise: Floats) -> Floats:
        return shape * a**shape * (1 - rise)

    @classmethod
    def _shape_slope(cls, a: Floats, shape: float, slope: Floats) -> Floats:
        return slope * np.log(a)


@dataclass(frozen=True, repr=False, eq=False)
class Matern(_RangedModel):
    """C(h) = psill · 2^(1−ν) / Γ(ν) · a^ν K_ν(a), with a = h / range and ν = shape, at most 30.

    Examples
    --------
    >>> import xfkrig
    >>> xfkrig.Matern(psill=1, range=100, nugget=0, shape=1.5).covariance([0, 50, 100]).round(2)
    array([1.  , 0.91, 0.74])
    """

    shape: float | None = None
    _largest_shape: ClassVar[float] = 30.0

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        near = np.minimum(a, 1e3)  # the correlation has underflowed long before
        with np.errstate(over="ignore", invalid="ignore"):
            correlation = near**shape * scipy.special.kv(shape, near)
        correlation *= 2 ** (1 - shape) / scipy.special.gamma(shape)
        # K overflows only where the correlation is 1 to the last digit.
        return np.where(np.isfinite(correlation) | np.isnan(a), np.maximum(1 - correlation, 0), 0.0)

    @classmethod
    def _slope(cls, a: Floats, shape: float, rise: Floats) -> Floats:
        near = np.minimum(a, 1e3)
        with np.errstate(over="ignore", invalid="ignore"):
            slope = near ** (shape + 1) * scipy.special.kv(shape - 1, near)
        return np.where(np.isfinite(slope), slope * 2 ** (1 - shape) / scipy.special.gamma(shape), 0.0)


def _saturation(x: Floats) -> Floats:
    """1 − exp(−x). The accurate `expm1` takes three times as long, so it serves only where digits would be lost."""
    if x.size < _FEW:
        return -np.expm1(-x)
    result = np.negative(x)
    np.subtract(1, np.exp(result, out=result), out=result)
    small = np.flatnonzero(x < 0.01)
    result.flat[small] = -np.expm1(-x.flat[small])
    return result


FAMILIES: dict[str, type[SpatialModel]] = {
    "exponential": Exponential,
    "spherical": Spherical,
    "stable": Stable,
    "matern": Matern,
    "gaussian": Gaussian,
}
