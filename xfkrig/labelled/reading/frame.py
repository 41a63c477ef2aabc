"""Which two variables locate the sites, and how distance is measured between them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import xarray as xr

from xfkrig.labelled.reading.conventions import Roles, quoted, supporting_variables, units_of
from xfkrig.support.arguments import one_of
from xfkrig.support.errors import KrigingError

_PAIRS = {True: ("longitude", "latitude"), False: ("x", "y")}


@dataclass(frozen=True)
class Overrides:
    """The choices of `ds.fkrig(...)`, which override detection."""

    x: Hashable | None = None
    y: Hashable | None = None
    along: Hashable | None = None
    distance: str | None = None

    def __post_init__(self) -> None:
        for argument in ("x", "y", "along"):
            if not isinstance(name := getattr(self, argument), Hashable):
                raise KrigingError(f"{argument}={name!r} is not valid. Give the name of one coordinate.")
        if self.distance is not None:
            one_of("distance", self.distance, ("geographic", "euclidean"))


@dataclass(frozen=True)
class Frame:
    """The two coordinates that locate the sites, and the distance between them.

    `angular` coordinates are longitude and latitude, even where the distance treats them as a plane.
    """

    x: Hashable
    y: Hashable
    angular: bool
    geographic: bool
    units: str

    @property
    def distance(self) -> str:
        return "geographic" if self.geographic else "euclidean"

    @property
    def distance_units(self) -> str:
        return "km" if self.geographic else "degrees" if self.angular else self.units


def find_frame(dataset: xr.Dataset, roles: Roles, overrides: Overrides, among: Sequence[Hashable]) -> Frame:
    """The data's frame: longitude and latitude where there are any, else x and y."""
    given = overrides.x, overrides.y
    for argument, name in zip("xy", given, strict=True):
        if name is not None and name not in dataset.variables:
            raise KrigingError(f"{argument}={name!r} is not in the data, which have {quoted(dataset.variables)}.")
    if any(name is not None for name in given):
        kinds = {_is_angular(dataset, roles, name) for name in given if name is not None}
    else:
        kinds = {True, False}
    for angular in sorted(kinds, reverse=True):
        x, y = (
            name if name is not None else _only(dataset, roles, role, among, "data")
            for name, role in zip(given, _PAIRS[angular], strict=True)
        )
        if x is not None and y is not None:
            break
    if x is None or y is None:
        raise KrigingError(
            f"The data have no longitude and latitude, and no x and y, among {quoted(among)}. "
            "Name the two coordinates with .fkrig(x=..., y=...)."
        )
    return _checked_frame(dataset, roles, x, y, overrides.distance)


def find_target_coordinates(targets: xr.Dataset, frame: Frame, whose: str = "targets") -> tuple[Hashable, Hashable]:
    """The two coordinates of the targets, or of new data, which must be of the data's kind."""
    roles, among = Roles(targets), list(targets.variables)
    x, y = (
        name if name in targets.variables else _only(targets, roles, role, among, whose)
        for name, role in zip((frame.x, frame.y), _PAIRS[frame.angular], strict=True)
    )
    kind = "longitude and latitude" if frame.angular else "projected x and y"
    if x is None or y is None:
        raise KrigingError(
            f"The data are located by {kind} ({frame.x!r}, {frame.y!r}), but the {whose} have "
            f"{quoted(among)}. Give the {whose} the same kind of coordinates; nothing is reprojected."
        )
    for name in (x, y):
        units = units_of(targets[name])
        if frame.angular:
            mismatch = _is_not_degrees(targets[name])
        else:
            mismatch = _is_angular(targets, roles, name) or bool(units and frame.units and units != frame.units)
        if mismatch:
            raise KrigingError(
                f"The data are located by {kind} in {frame.units or 'their own units'}, but in the {whose} "
                f"{name!r} is in {units or 'other units'}. Convert the {whose}; nothing is reprojected."
            )
    return x, y


def _checked_frame(dataset: xr.Dataset, roles: Roles, x: Hashable, y: Hashable, distance: str | None) -> Frame:
    if x == y:
        raise KrigingError(f"x and y are both {x!r}. Name two different coordinates.")
    if roles.find("latitude", [x]) or roles.find("longitude", [y]):
        raise KrigingError(f"x={x!r} and y={y!r} are the wrong way round. Longitude is x, and latitude is y.")
    angular = distance == "geographic" or any(_is_angular(dataset, roles, name) for name in (x, y))
    units = [units_of(dataset[name]) for name in (x, y)]
    if angular:
        for name, unit in zip((x, y), units, strict=True):
            if _is_not_degrees(dataset[name]):
                raise KrigingError(
                    f"{name!r} is in {unit}, but longitude and latitude must be in degrees. Convert it, or "
                    "use distance='euclidean' for projected coordinates."
                )
    elif all(units) and units[0] != units[1]:
        raise KrigingError(f"{x!r} is in {units[0]} and {y!r} in {units[1]}. Convert them to one unit.")
    return Frame(x, y, angular, angular and distance != "euclidean", "degrees" if angular else max(units))


def _is_not_degrees(variable: xr.DataArray) -> bool:
    units = units_of(variable).lower()
    return units in ("m", "km", "ft", "feet") or units.startswith("rad")


def _is_angular(dataset: xr.Dataset, roles: Roles, name: Hashable) -> bool:
    is_length = units_of(dataset[name]) in ("m", "km")
    return not is_length and bool(roles.find("longitude", [name]) or roles.find("latitude", [name]))


def _only(dataset: xr.Dataset, roles: Roles, role: str, among: Sequence[Hashable], whose: str) -> Hashable | None:
    supporting = supporting_variables(dataset)
    eligible = [name for name in among if name not in supporting]
    if role in _PAIRS[False]:
        eligible = [name for name in eligible if not _is_angular(dataset, roles, name)]
    found = roles.find(role, eligible)
    found = [name for name in found if name in dataset.coords] or found
    if len(found) > 1:
        remedy = "Choose with .fkrig(x=..., y=...)." if whose == "data" else "Drop all but one."
        raise KrigingError(f"In the {whose}, {quoted(found)} could each be the {role}. {remedy}")
    return found[0] if found else None
