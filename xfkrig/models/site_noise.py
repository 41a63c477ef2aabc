"""Parts of a model whose variance is each site's own: measurement error, and a nugget by site."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xfkrig.data.places import Places
from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.spatial import Field, Nugget, SpatialModel
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.storable import storable


@dataclass(frozen=True, repr=False, eq=False)
class SiteNoise(SpatialModel):
    """Independent noise. Between two values it adds the mean of their variances, and nothing to a value and itself."""

    @abstractmethod
    def _variances(self, places: Places) -> Floats: ...

    @property
    def _is_plain(self) -> bool:
        return False

    def _between(self, first: Places, second: Places) -> Floats:
        own, other = self._variances(first), self._variances(second)
        result = np.add.outer(own / 2, other / 2)
        rows, columns = np.divmod(np.flatnonzero(np.equal.outer(first.points[:, 0], second.points[:, 0])), len(second))
        result[rows, columns] = _mean(
            own[rows], other[columns], np.abs(first.points[rows] - second.points[columns]).sum(axis=1)
        )
        return result

    def _among(self, places: Places) -> Floats:
        variances = self._variances(places) / 2
        return np.asarray(scipy.spatial.distance.squareform(variances[:, None] + variances, checks=False))

    def _paired(self, first: Places, rows: Ints, second: Places, columns: Ints) -> Floats:
        lags = np.abs(first.points[rows] - second.points[columns]).sum(axis=-1)
        return _mean(self._variances(first)[rows], self._variances(second)[columns], lags)

    def _fields(self, places: Places) -> list[Field]:
        return [Field(Nugget(1.0), places.points, np.sqrt(self._variances(places)))]

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        return np.sign(a)


@storable
@dataclass(frozen=True, repr=False, eq=False)
class MeasurementError(SiteNoise):
    """The `noise` of the data's sites. Targets have none, so kriging filters it out."""

    def _variances(self, places: Places) -> Floats:
        return np.zeros(len(places)) if places.noise is None else places.noise

    def _parameters(self) -> dict[str, float | None]:
        return {"nugget": 0.0}

    def _with(self, **values: float) -> "MeasurementError":
        return self


@storable
@dataclass(frozen=True, repr=False, eq=False)
class SiteNuggets(SiteNoise):
    """A `nugget` that is multiplied by the `factors` at some sites, which are known by their `points`."""

    nugget: float
    points: Floats
    factors: Floats

    __eq__, __hash__ = object.__eq__, object.__hash__

    def _variances(self, places: Places) -> Floats:
        reach = max(2 * places.resolution.max(initial=0), 1e-150)
        rows: Ints = self._tree.query(places.points, distance_upper_bound=reach)[1]
        return np.asarray(self.nugget * np.append(self.factors, 1)[rows])

    def _parameters(self) -> dict[str, float | None]:
        return {"nugget": self.nugget}

    @cached_property
    def _tree(self) -> Any:
        return scipy.spatial.KDTree(self.points)


def without_noise(model: SpatialModel) -> SpatialModel:
    parts = tuple(part for part in parts_of(model) if not isinstance(part, SiteNoise))
    return model if len(parts) == len(parts_of(model)) else parts[0] if len(parts) == 1 else Nested(parts)


def _mean(first: Floats, second: Floats, lags: Floats) -> Floats:
    return np.where((lags == 0) & (first == second), 0, (first + second) / 2)
