"""Function bases. Each takes its domain from the curve axis."""

import re
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.quadrature import gauss_legendre
from xfkrig.support.arguments import is_auto, number, whole_number
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError

Auto = Literal["auto"]
_WAVELET_REFINEMENTS = 10


@dataclass(frozen=True)
class Basis(ABC):
    """Functions of the curve axis. `n_basis` is a count, or "auto" to choose it by cross-validation."""

    n_basis: int | Auto

    def __post_init__(self) -> None:
        name = type(self).__name__
        if not is_auto(self.n_basis):
            size = whole_number(f"{name}: n_basis", self.n_basis, self._least_size())
            object.__setattr__(self, "n_basis", size)
        if hasattr(self, "penalty") and not is_auto(self.penalty):
            object.__setattr__(self, "penalty", number(f"{name}: penalty", self.penalty))

    @abstractmethod
    def _design(self, axis: Axis, positions: Floats) -> Floats:
        """The functions' values, (n_positions, n_basis)."""

    def _roughness(self, axis: Axis) -> Floats:
        """R such that ‖R c‖² is the integral of the squared curvature of the curve with coefficients c."""
        return np.empty((0, self._size))

    def _period(self, axis: Axis) -> float | None:
        return None

    def _breaks(self, axis: Axis) -> Floats:
        """Between these, each function is close to a polynomial of `_order` terms."""
        cycles = axis.extent / (self._period(axis) or axis.extent)
        return np.linspace(axis.start, axis.start + axis.extent, int(np.ceil(self._size * cycles)) + 1)

    def _order(self) -> int:
        return int(getattr(self, "order", 5))

    def _least_size(self) -> int:
        return 1

    def _size_at_most(self, size: int) -> int:
        return size

    @property
    def _penalty(self) -> Any:
        return getattr(self, "penalty", 0.0)

    @property
    def _complete(self) -> bool:
        return not is_auto(self.n_basis) and not is_auto(self._penalty)

    @property
    def _size(self) -> int:
        if isinstance(self.n_basis, str):
            raise KrigingError(f"{self!r} has no size yet. Give n_basis.")
        return self.n_basis


@dataclass(frozen=True)
class Fourier(Basis):
    """A constant, then sine and cosine pairs, so `n_basis` is odd.

    `period` is in the axis's unit, which is days on a calendar axis. The default period of m evenly spaced
    values is m steps. `penalty` multiplies the integral of the squared second derivative.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> ds.fkrig.fit("okfd", model="exponential", basis=xfkrig.Fourier(5)).basis
    Fourier(n_basis=5, period=None, penalty=0.0)
    """

    period: float | None = None
    penalty: float | Auto = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is not None:
            object.__setattr__(self, "period", number("Fourier: period", self.period, positive=True))
        if isinstance(self.n_basis, int) and self.n_basis % 2 == 0:
            raise KrigingError(
                f"Fourier: n_basis={self.n_basis} is even, but the basis is a constant and pairs of sine and "
                f"cosine. Use the odd size {self.n_basis - 1} or {self.n_basis + 1}."
            )

    def _design(self, axis: Axis, positions: Floats) -> Floats:
        period = self._period(axis)
        angles = np.outer(positions % period, self._frequencies(axis)[1::2])
        design = np.full((len(positions), self._size), np.sqrt(0.5))
        design[:, 1::2], design[:, 2::2] = np.sin(angles), np.cos(angles)
        return np.asarray(design * np.sqrt(2 / period))

    def _roughness(self, axis: Axis) -> Floats:
        return np.diag(self._frequencies(axis) ** 2)

    def _frequencies(self, axis: Axis) -> Floats:
        return 2 * np.pi / self._period(axis) * ((np.arange(self._size) + 1) // 2)

    def _period(self, axis: Axis) -> float:
        return self.period or axis.extent

    def _size_at_most(self, size: int) -> int:
        return size - 1 + size % 2


@dataclass(frozen=True)
class BSpline(Basis):
    """B-splines on evenly spaced knots; `order` 4 is cubic.

    `penalty` multiplies the integral of the squared second derivative (the first, for order 2), taken in
    the axis's unit, which is days on a calendar axis.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> ds.fkrig.fit("okfd", model="exponential", basis=xfkrig.BSpline(6, order=3)).basis
    BSpline(n_basis=6, order=3, penalty=0.0)
    """

    order: int = 4
    penalty: float | Auto = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", whole_number("BSpline: order", self.order, 1))
        super().__post_init__()
        if self.order == 1 and self.penalty != 0:
            raise KrigingError("BSpline: steps (order=1) have no derivative to penalise. Raise the order.")

    def _design(self, axis: Axis, positions: Floats) -> Floats:
        return self._derivative(axis, positions, 0)

    def _roughness(self, axis: Axis) -> Floats:
        # Between two knots the integrand is a polynomial, so Gauss–Legendre is exact.
        positions, weights = gauss_legendre(self._breaks(axis), max(self.order - 2, 1))
        return np.asarray(np.sqrt(weights)[:, None] * self._derivative(axis, positions, min(2, self.order - 1)))

    def _derivative(self, axis: Axis, positions: Floats, derivative: int) -> Floats:
        knots = np.pad(self._breaks(axis), self.order - 1, mode="edge")
        # At any position only `order` neighbouring functions are not 0, so that many sums of them tell them apart.
        sums = np.arange(self._size)[:, None] % self.order == np.arange(self.order)
        values = scipy.interpolate.BSpline(knots, 1.0 * sums, self.order - 1)(positions, derivative)
        first = np.clip(np.searchsorted(knots, positions, side="right") - self.order, 0, self._size - self.order)[
            :, None
        ]
        design = np.zeros((len(positions), self._size))
        np.put_along_axis(design, first + (np.arange(self.order) - first) % self.order, values, axis=1)
        design[np.isnan(positions)] = np.nan
        return design

    def _breaks(self, axis: Axis) -> Floats:
        return np.linspace(axis.start, axis.end, self._size - self.order + 2)

    def _least_size(self) -> int:
        return self.order


@dataclass(frozen=True)
class Wavelet(Basis):
    """A wavelet basis: `n_basis` shifts of an orthogonal family's scaling function, wrapped around the record.

    For a power of two they span the same curves as the family's first `n_basis` periodic wavelets.
    `name` is a family of PyWavelets.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> ds.fkrig.fit("okfd", model="exponential", basis=xfkrig.Wavelet(4, "haar")).basis
    Wavelet(n_basis=4, name='haar')
    """

    name: str = "db4"

    def __post_init__(self) -> None:
        import pywt

        super().__post_init__()
        if self.name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(self.name).orthogonal:
            raise KrigingError(
                f"Wavelet: name={self.name!r} is not an orthogonal wavelet of PyWavelets. "
                "Use one such as 'haar', 'db4', 'sym8' or 'coif2'."
            )

    def _design(self, axis: Axis, positions: Floats) -> Floats:
        import pywt

        # PyWavelets works on grids only: refine one unit coefficient, then interpolate.
        shape = np.eye(1, self._size)[0]
        for _ in range(_WAVELET_REFINEMENTS):
            shape = pywt.idwt(shape, None, self.name, mode="periodization")
        grid = (np.arange(len(shape)) + 0.5) / len(shape)
        phase = (positions - (axis.start + axis.end - axis.extent) / 2) / axis.extent
        shifted = phase[:, None] - np.arange(self._size) / self._size
        return np.asarray(np.interp(shifted, grid, shape, period=1) * np.sqrt(len(shape) / axis.extent))


@dataclass(frozen=True, repr=False)
class ScikitFdaBasis(Basis):
    """Any basis of scikit-fda, on its own domain."""

    functions: Any

    def __repr__(self) -> str:
        # Whether its knots are NumPy's numbers or Python's depends on how it was made.
        return re.sub(r"np\.float64\((.*?)\)", r"\1", " ".join(repr(self.functions).split()))

    def _design(self, axis: Axis, positions: Floats) -> Floats:
        ((low, high),) = self.functions.domain_range
        slack = 1e-6 * (high - low)
        if self._period(axis) is None:
            if axis.start < low - slack or axis.end > high + slack:
                raise KrigingError(
                    f"The scikit-fda basis is defined from {low:g} to {high:g}, but the curves run from "
                    f"{axis.start:g} to {axis.end:g} (dates count as days since the first). "
                    "Set its domain_range to cover them."
                )
            positions = np.clip(positions, low, high)
        return np.asarray(self.functions(positions)[:, :, 0].T, dtype=float)

    def _breaks(self, axis: Axis) -> Floats:
        return np.asarray(getattr(self.functions, "knots", super()._breaks(axis)), dtype=float)

    def _order(self) -> int:
        return int(getattr(self.functions, "order", super()._order()))

    def _period(self, axis: Axis) -> float | None:
        period = getattr(self.functions, "period", None)
        return None if period is None else float(period)


def as_basis(basis: object, name: str = "basis", others: str = "None, 'auto'") -> Basis:
    if isinstance(basis, Basis):
        return basis
    # Whoever holds one of its bases has imported scikit-fda, which takes seconds.
    module = sys.modules.get("skfda.representation.basis")
    if module is None or not isinstance(basis, module.Basis):
        raise KrigingError(
            f"{name}={basis!r} is not a basis. Give {others}, Fourier(n), BSpline(n), Wavelet(n) or a "
            "basis of scikit-fda."
        )
    if basis.dim_domain != 1 or basis.dim_codomain != 1:
        raise KrigingError("The scikit-fda basis is multivariate. Give one of single-valued curves.")
    return ScikitFdaBasis(int(basis.n_basis), basis)
