"""What every space-time solver provides: simple kriging, with a mean of 0, of any stack of fields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, TypeVar, cast

from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.support.arrays import Bools, Floats, Ints

# From the targets' distances to the sites, (n_targets, n_sites), to values (..., n_targets, n_positions).
FromDistances: TypeAlias = Callable[[Floats], Floats]
Built = TypeVar("Built")


class Latest:
    """Keeps what was built last, for as long as the same is asked for."""

    _kept: tuple[object, Any] = None, None

    def get(self, key: object, build: Callable[[], Built]) -> Built:
        kept = self._kept
        if kept[0] != key:
            kept = self._kept = key, build()
        return cast(Built, kept[1])


@dataclass(frozen=True, eq=False)
class Fading:
    """Noise that weakens sites: at each, its share in `nuggets` (n_sites,) of the covariance C(0, u) − C(radius, u).

    Under a product model that adds to the diagonal of the spatial factor alone.
    """

    nuggets: Floats
    radius: float

    def along_time(self, model: SpaceTimeModel, lags: Floats) -> Floats:
        return model.semivariance(self.radius, lags) - model.semivariance(0, lags)


@dataclass(frozen=True, eq=False)
class Cells:
    """The places and times of the data.

    distances : (n_sites, n_sites). times : (n_times,), increasing. observed : (n_sites, n_times).
    in_space, in_time : a product model's factors. Cells at the same sites may share the first, and any the second.
    """

    distances: Floats
    times: Floats
    observed: Bools
    in_space: Latest = field(default_factory=Latest)
    in_time: Latest = field(default_factory=Latest)
    fading: Fading | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A system solved for some fields.

    duals : K⁻¹ times the fields, 0 in the gaps. fields : as given, with whatever the solver needs in the gaps.
    """

    duals: Floats
    fields: Floats


class System(Protocol):
    """The covariance K of the observed cells, factorised. Building one may raise a `LinAlgError`."""

    @property
    def offset(self) -> float:
        """The constant that K has on top of the model's covariance."""

    @property
    def log_determinant(self) -> float: ...

    def condition(self) -> float:
        """Roughly how much its solutions magnify rounding."""

    def solve(self, fields: Floats) -> Solution: ...

    def predictor(self, solution: Solution, positions: Floats) -> FromDistances: ...

    def variance(self, positions: Floats) -> FromDistances: ...

    def without(self, sites: Ints, solution: Solution) -> Iterator[tuple[Floats, Floats]]:
        """Predictions (r, n_times) and variances (n_times,) for each site in turn, from all the others."""
