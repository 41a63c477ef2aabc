"""The linear model of coregionalization of several variables, or of a curve's basis coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xfkrig.models.nested import Nested
from xfkrig.models.spatial import Nugget, SpatialModel
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted

_ROUNDING = 1e-9


class Coregionalization:
    """Cov(a(s), a(s + h)) = Σ matrices[u] · ρ_u(h), for the variables of `cokrige`, or the basis coefficients, a.

    Each of the `structures` is a correlation model ρ_u, such as `Nugget()` or `Exponential(range=100)`: its sill is
    1, and it has no nugget of its own. Ranges and shapes left `None` are estimated, and so are the `matrices`, which
    are positive semidefinite with a row for each variable or basis function.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> model = xfkrig.Coregionalization([xfkrig.Nugget(), xfkrig.Exponential(range=2)])
    >>> fitted = ds.fkrig.fit("fktm", model=model, basis=xfkrig.BSpline(5))
    >>> [matrix.shape for matrix in fitted.model.matrices]
    [(5, 5), (5, 5)]
    """

    def __init__(self, structures: Sequence[SpatialModel], matrices: Sequence[ArrayLike] | None = None) -> None:
        if not isinstance(structures, list | tuple) or not structures:
            raise KrigingError(
                f"structures={structures!r} is not valid. Give a list such as [Nugget(), Exponential()]."
            )
        self._structures = tuple(map(_correlation, structures))
        if sum(isinstance(structure, Nugget) for structure in self._structures) > 1:
            raise KrigingError("The structures hold more than one Nugget. Keep one, with the sum of their matrices.")
        self._given = None if matrices is None else _checked(matrices, len(structures))
        # Each matrix is factorᵀ · factor. A fitted one has no more rows than sites, however long the curves are.
        self._factors = None if self._given is None else tuple(map(square_root, self._given))

    @classmethod
    def _of_factors(cls, structures: Sequence[SpatialModel], factors: Sequence[Floats]) -> "Coregionalization":
        model = cls(structures)
        model._factors = tuple(factors)
        return model

    @property
    def structures(self) -> tuple[SpatialModel, ...]:
        """The correlation models, each with a sill of 1.

        Examples
        --------
        >>> import xfkrig
        >>> xfkrig.Coregionalization([xfkrig.Nugget(), xfkrig.Exponential(range=100)]).structures
        (Nugget(nugget=1.0), Exponential(psill=1.0, range=100.0, nugget=0.0))
        """
        return self._structures

    @property
    def matrices(self) -> tuple[Floats, ...] | None:
        """The covariance matrix of each structure, read-only. None until they are given or fitted.

        Examples
        --------
        >>> import xfkrig
        >>> xfkrig.Coregionalization([xfkrig.Exponential(range=100)], [[[2, 1], [1, 3]]]).matrices[0]
        array([[2., 1.],
               [1., 3.]])
        """
        if self._given is None and self._factors is not None:
            return tuple(_frozen(factor.T @ factor) for factor in self._factors)
        return self._given

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Coregionalization) or self.structures != other.structures:
            return False
        return np.array_equal(np.asarray(self.matrices), np.asarray(other.matrices))

    def __hash__(self) -> int:
        return hash(self.structures)

    def __repr__(self) -> str:
        return f"Coregionalization(structures={list(self.structures)!r}, matrices={self._sizes()})"

    def _free(self) -> list[str]:
        return [name for structure in self.structures for name in structure._free()] + ["matrices"] * (
            not self._factors
        )

    def _describe(self, variance_unit: str, distance_unit: str, time_unit: str = "") -> str:
        lines = [
            *(structure._describe("", distance_unit) for structure in self.structures),
            f"matrices={self._sizes()}",
        ]
        return "".join(["Coregionalization(", *(f"\n  {line}," for line in lines), "\n)"])

    def _sizes(self) -> str:
        if self._factors is None:
            return "None"
        size = self._factors[0].shape[1]
        return f"<{len(self._factors)} of {size} x {size}>"


def unit_structure(model: SpatialModel) -> SpatialModel:
    return Nugget(1.0) if isinstance(model, Nugget) else model._with(psill=1.0, nugget=0.0)


def _correlation(structure: object) -> SpatialModel:
    if not isinstance(structure, SpatialModel):
        raise KrigingError(f"The structure {structure!r} is not a model. Give one such as Exponential(range=100).")
    if isinstance(structure, Nested):
        raise KrigingError(f"The structure {structure!r} is a sum. List its parts, each with a matrix of its own.")
    unit = unit_structure(structure)
    if any(value not in (None, unit._parameters()[name]) for name, value in structure._parameters().items()):
        raise KrigingError(
            f"The structure {structure!r} is no correlation model. Leave out psill and nugget: the matrices hold "
            "the variances, and Nugget() is a structure of its own."
        )
    return unit


def _checked(matrices: Any, count: int) -> tuple[Floats, ...]:
    try:
        stack = np.array(matrices, dtype=float)
    except (TypeError, ValueError):
        stack = np.empty(0)
    if (
        stack.ndim != 3
        or len(stack) != count
        or not 0 < stack.shape[1] == stack.shape[2]
        or not np.isfinite(stack).all()
    ):
        raise KrigingError(
            f"matrices does not match the {counted(count, 'structure')}. Give a list with a finite square matrix "
            "for each, all of one size."
        )
    for number, matrix in enumerate(stack):
        # Each row counts in its own unit, down to the rounding of the largest.
        sizes = np.sqrt(np.abs(np.diag(matrix)) + 1e-15 / _ROUNDING * len(matrix) * np.abs(matrix).max() + 1e-300)
        scaled = matrix / np.outer(sizes, sizes)
        if max(np.abs(scaled - scaled.T).max(), -np.linalg.eigvalsh(scaled)[0]) > _ROUNDING * len(matrix):
            raise KrigingError(f"matrices[{number}] is not symmetric and positive semidefinite. Give a covariance.")
    return tuple(_frozen(stack))


def square_root(matrix: Floats) -> Floats:
    """F, (rank, size), with Fᵀ F the positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-15 * len(values) * values.max()
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T)


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
