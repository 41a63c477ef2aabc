"""A sum of spatial models, as the trace of a coregionalization is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import Floats
from xfkrig.support.storable import storable


@storable
@dataclass(frozen=True, repr=False)
class Nested(SpatialModel):
    """The parameters of the first part keep their names, and those of part 1, 2, ... end in "_1", "_2", ..."""

    parts: tuple[SpatialModel, ...]

    def __post_init__(self) -> None:
        pass

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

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
