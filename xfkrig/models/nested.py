"""A sum of spatial models, each with its own anisotropy."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd
from typing import Self

import numpy as np

from xfkrig.data.places import Places
from xfkrig.models.anisotropy import Anisotropy
from xfkrig.models.spatial import Field, SpatialModel
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.storable import storable


@storable
@dataclass(frozen=True, repr=False, eq=False)
class Nested(SpatialModel):
    """The parameters of the first part keep their names, and those of part 1, 2, ... end in "_1", "_2", ..."""

    parts: tuple[SpatialModel, ...]

    def __post_init__(self, anisotropy: object = None) -> None:  # noqa: RUF033
        pass

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    @property
    def _is_plain(self) -> bool:
        return all(part._is_plain for part in self.parts)

    def _between(self, first: Places, second: Places) -> Floats:
        return reduce(iadd, (part._between(first, second) for part in self.parts))

    def _among(self, places: Places) -> Floats:
        return reduce(iadd, (part._among(places) for part in self.parts))

    def _paired(self, first: Places, rows: Ints, second: Places, columns: Ints) -> Floats:
        return reduce(iadd, (part._paired(first, rows, second, columns) for part in self.parts))

    def _fields(self, places: Places) -> list[Field]:
        return (
            super()._fields(places) if self._is_plain else [one for part in self.parts for one in part._fields(places)]
        )

    def _covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part._covariates()))

    def _placed(self, sites: Places) -> Self:
        return replace(self, parts=tuple(part._placed(sites) for part in self.parts))

    def _under(self, anisotropy: Anisotropy | None) -> Self:
        return replace(self, parts=tuple(part._under(anisotropy) for part in self.parts))

    def _free(self) -> list[str]:
        return [_numbered(name, number) for number, part in enumerate(self.parts) for name in part._free()]

    def _describe(self, variance_unit: str, lag_unit: str, time_unit: str = "") -> str:
        return "\n  + ".join(part._describe(variance_unit, lag_unit) for part in self.parts)

    def _in_place(self, lags: Floats) -> Floats:
        return np.asarray(sum(part.semivariance(lags) for part in self.parts))

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        raise TypeError("each part has its own")

    def _parameters(self) -> dict[str, float | None]:
        return {
            _numbered(name, number): value
            for number, part in enumerate(self.parts)
            for name, value in part._parameters().items()
        }

    def _least_sill(self) -> float:
        return sum(part._least_sill() for part in self.parts)

    def _sill(self) -> float:
        return sum(part._sill() for part in self.parts)

    def _with(self, **values: float) -> Self:
        parts = (
            part._with(
                **{name: values[key] for name in part._parameters() if (key := _numbered(name, number)) in values}
            )
            for number, part in enumerate(self.parts)
        )
        return replace(self, parts=tuple(parts))

    def _scaled(self, factor: float) -> Self:
        return replace(self, parts=tuple(part._scaled(factor) for part in self.parts))


def parts_of(model: SpatialModel) -> tuple[SpatialModel, ...]:
    return model.parts if isinstance(model, Nested) else (model,)


def _numbered(name: str, number: int) -> str:
    return f"{name}_{number}" if number else name
