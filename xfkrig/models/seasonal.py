"""The covariance of casts with dates: what stays, what passes, and what comes back each year."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from xfkrig.data.places import YEAR, Places
from xfkrig.models.spatial import Exponential, Field, SpatialModel, Stable
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.storable import storable

_SILLS = ("psill", "nugget", "passing_psill", "yearly_psill")


class Lags(NamedTuple):
    """Between pairs of casts: the squared distances across and along the meridian, and the days."""

    across: Floats
    north: Floats
    days: Floats

    @classmethod
    def among(cls, places: Places) -> "Lags":
        across, north, days = (scipy.spatial.distance.pdist(one, "sqeuclidean") for one in _columns(places))
        return cls(across, north, np.sqrt(days))


@storable
@dataclass(frozen=True, repr=False, eq=False)
class Seasonal(SpatialModel):
    """C(h, u) = psill · exp(−(h / range)^shape), for the field that stays,

    + passing_psill · exp(−√((h / passing_range)² + (u / passing_days)²)), for eddies and weather,
    + yearly_psill · exp(−(h / yearly_range)^shape) · cos(2πu / year), for a season whose size changes in space,

    with the nugget added at h = u = 0. Ranges towards the north are `ratio` times these. On the sphere, north is along
    its axis, which keeps the model valid.
    """

    psill: float
    range: float
    nugget: float
    shape: float
    passing_psill: float
    passing_range: float
    passing_days: float
    yearly_psill: float
    yearly_range: float
    ratio: float

    @property
    def _is_plain(self) -> bool:
        return False

    def _at(self, lags: Lags) -> Floats:
        squares = lags.across + lags.north / self.ratio**2
        apart = np.sqrt(squares / self.passing_range**2 + (lags.days / self.passing_days) ** 2)
        result = self.nugget * (apart > 0) - self.passing_psill * np.expm1(-apart)
        if self.psill or self.yearly_psill:
            powers = (squares / self.range**2) ** (self.shape / 2)
            seasons = np.exp(powers * -((self.range / self.yearly_range) ** self.shape))
            seasons *= np.cos(2 * np.pi / YEAR * lags.days)
            result += self.yearly_psill * (1 - seasons) - self.psill * np.expm1(-powers)
        return np.asarray(result)

    def _between(self, first: Places, second: Places) -> Floats:
        each = zip(_columns(first), _columns(second), strict=True)
        across, north, days = (scipy.spatial.distance.cdist(*pair, "sqeuclidean") for pair in each)
        return self._at(Lags(across, north, np.sqrt(days)))

    def _among(self, places: Places) -> Floats:
        return self._at(Lags.among(places))

    def _paired(self, first: Places, rows: Ints, second: Places, columns: Ints) -> Floats:
        each = zip(np.hstack(_columns(first)).T, np.hstack(_columns(second)).T, strict=True)
        *across, north, days = (own[rows] - other[columns] for own, other in each)
        return self._at(Lags(np.asarray(sum(one**2 for one in across)), north**2, days))

    def _in_place(self, lags: Floats) -> Floats:
        return self._at(Lags(lags**2, 0 * lags, 0 * lags))

    @staticmethod
    def _rise(a: Floats, shape: float) -> Floats:
        raise TypeError("each part has its own")

    def _fields(self, places: Places) -> list[Field]:
        across, north, days = _columns(places)
        space = np.hstack([across, north / self.ratio])
        ones = np.ones(len(places))
        phase = 2 * np.pi / YEAR * days[:, 0]
        in_time = np.hstack([space, days * self.passing_range / self.passing_days])
        yearly = Stable(self.yearly_psill, self.yearly_range, 0, self.shape)
        return [
            Field(Stable(self.psill, self.range, 0, self.shape), space, ones),
            Field(Exponential(self.passing_psill, self.passing_range, self.nugget), in_time, ones),
            Field(yearly, space, np.cos(phase)),
            Field(yearly, space, np.sin(phase)),
        ]

    def _sill(self) -> float:
        return sum(self._values()[name] for name in _SILLS)

    def _scaled(self, factor: float) -> Self:
        return self._with(**{name: factor * self._values()[name] for name in _SILLS})

    def _describe(self, variance_unit: str, lag_unit: str, time_unit: str = "") -> str:
        def sill(value: float) -> str:
            return f"{value:.3g} {variance_unit}".rstrip()

        def reach(value: float) -> str:
            return f"{value:.4g} {lag_unit}".rstrip()

        return (
            f"stays {sill(self.psill)} over {reach(self.range)}, with shape {self.shape:.2g}\n"
            f"  + passes {sill(self.passing_psill)} over {reach(self.passing_range)} and {self.passing_days:.3g} days\n"
            f"  + yearly {sill(self.yearly_psill)} over {reach(self.yearly_range)}\n"
            f"  + nugget {sill(self.nugget)}; ranges to the north are {self.ratio:.2g} of these"
        )


def _columns(places: Places) -> tuple[Floats, Floats, Floats]:
    assert places.dates is not None
    return places.space[:, :-1], places.space[:, -1:], places.dates[:, None]
