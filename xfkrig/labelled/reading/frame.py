"""Which two variables locate the sites, in which system, and how distance is measured between them."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.conventions import Roles, pointed_at, quoted, sounds_like, supporting_variables
from xfkrig.labelled.reading.crs import LONGITUDE_AND_LATITUDE, GridMapping, Reprojection, find_mapping
from xfkrig.labelled.reading.plain import FROM_GEOMETRY, geometries_in
from xfkrig.labelled.reading.units import METRES, as_units, units_of
from xfkrig.support.arguments import one_of
from xfkrig.support.errors import KrigingError, warn

_PAIRS = {True: ("longitude", "latitude"), False: ("x", "y")}
_BACKWARDS = {"degrees_west": "degrees_east", "degrees_south": "degrees_north"}
_Names = tuple[Hashable | None, Hashable | None]
_DECLARE = "as with .rio.write_crs(...), or open the file as a whole Dataset"


@dataclass(frozen=True)
class Overrides:
    """The choices of `ds.fkrig(...)`, which override detection.

    repeats : for a stored fit, that its sites are the profiles of stations, as `Layout` found
    """

    x: Hashable | None = None
    y: Hashable | None = None
    along: Hashable | None = None
    distance: str | None = None
    flags: bool = True
    repeats: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.flags, bool | np.bool_):
            raise KrigingError(f"flags={self.flags!r} is not valid. Give True or False.")
        for argument in ("x", "y", "along"):
            if not isinstance(name := getattr(self, argument), Hashable):
                raise KrigingError(f"{argument}={name!r} is not valid. Give the name of one coordinate.")
        if self.distance is not None:
            one_of("distance", self.distance, ("geographic", "euclidean"))


@dataclass(frozen=True)
class Frame:
    """The two coordinates that locate some places, and the distance between them.

    angular : they are degrees on a sphere, even where the distance treats them as a plane
    lonlat : they are the true longitude and latitude, and not those of a rotated pole
    mapping : the grid mapping of the places. Beside longitude and latitude it may be that of other coordinates.
    absent_mapping : one that a variable names, but that is not there
    """

    x: Hashable
    y: Hashable
    angular: bool
    geographic: bool
    units: str
    lonlat: bool
    mapping: GridMapping | None
    absent_mapping: str = ""

    @property
    def distance(self) -> str:
        return "geographic" if self.geographic else "euclidean"

    @property
    def distance_units(self) -> str:
        return "km" if self.geographic else "degrees" if self.angular else self.units

    @property
    def declared(self) -> GridMapping | None:
        """The mapping, if it is that of these coordinates."""
        own = self.mapping and (not self.lonlat or (self.mapping.is_angular and not self.mapping.is_rotated))
        return self.mapping if own else None

    @property
    def has_system(self) -> bool:
        return self.lonlat or (self.declared is not None and self.declared.crs is not None)

    @property
    def system(self) -> tuple[Any, float] | None:
        """The system of the coordinates with the factor to its unit, if it is known."""
        if self.declared and self.declared.crs is not None:
            return self.declared.in_units(self.units)
        return (LONGITUDE_AND_LATITUDE, 1.0) if self.lonlat else None

    def dims_in(self, dataset: xr.Dataset) -> set[Hashable]:
        """The dims along which the places lie."""
        return {*dataset[self.x].dims, *dataset[self.y].dims}

    @property
    def kind(self) -> str:
        return "longitude and latitude" if self.angular else "projected x and y"


def find_frame(
    dataset: xr.Dataset, roles: Roles, overrides: Overrides, among: Sequence[Hashable], variable: Hashable | None = None
) -> Frame:
    """The data's frame: longitude and latitude where there are any, else x and y."""
    given = overrides.x, overrides.y
    for argument, name in zip("xy", given, strict=True):
        if name is not None and name not in dataset.variables:
            raise KrigingError(f"{argument}={name!r} is not in the data, which have {quoted(dataset.variables)}.")
    kinds = {_is_lonlat(dataset, roles, name) for name in given if name is not None} or {True, False}
    for x, y in _pairs(dataset, roles, given, sorted(kinds, reverse=True), among, "data"):
        return _frame(dataset, roles, x, y, overrides.distance, variable)
    raise KrigingError(
        f"The data have no longitude and latitude, and no x and y, among {quoted(among)}. "
        f"{_about_shapes(dataset) or 'Name the two coordinates with .fkrig(x=..., y=...).'}"
    )


def frame_for(places: xr.Dataset, data: Frame, whose: str = "targets") -> tuple[Frame, Reprojection | None]:
    """The frame of the targets, or of new data, and the way from it to the data's, if that differs."""
    roles, among = Roles(places), list(places.variables)
    same = (data.x if data.x in among else None, data.y if data.y in among else None)
    refusal = None
    points = [name for name, one in places.variables.items() if FROM_GEOMETRY in one.encoding]
    tries: list[tuple[_Names, list[bool]]] = [(same, [data.lonlat]), ((None, None), [data.lonlat, not data.lonlat])]
    for names, kinds in [((points[0], points[1]), [True]), *tries] if points else tries:
        for x, y in _pairs(places, roles, names, kinds, among, whose):
            try:
                own = _frame(places, roles, x, y, None, None)
                # Coordinates that have the data's names, and say nothing of themselves, are of the data's kind.
                if (x, y) == (data.x, data.y) and data.lonlat and not (own.declared or own.lonlat):
                    own = _frame(places, roles, x, y, "geographic", None)
                return _matched(own, data, whose)
            except KrigingError as error:
                refusal = refusal or error
    raise refusal or KrigingError(
        f"The data are located by {data.kind} ({data.x!r}, {data.y!r}), but the {whose} have {quoted(among)}. "
        f"{_about_shapes(places) or f'Give the {whose} such coordinates.'}"
    )


def _matched(own: Frame, data: Frame, whose: str) -> tuple[Frame, Reprojection | None]:
    if own.lonlat and data.lonlat and not (own.declared and data.declared):
        return replace(own, mapping=own.mapping or _lent(data)), None
    if (
        own.declared
        and data.declared
        and (own.units, own.declared.crs) == (data.units, data.declared.crs)
        and own.has_system
    ):
        return own, None
    if own.has_system and data.has_system and (source := own.system) and (target := data.system):
        return own, Reprojection.between(source, target)
    for one, other in ((own, data), (data, own)):
        if one.absent_mapping and other.declared and not one.lonlat and not other.lonlat:
            warn(
                f"The grid mapping {one.absent_mapping!r} did not come with the {whose if one is own else 'data'}, so "
                "both sides are taken to be in one system. Give the whole Dataset, or open it with decode_coords='all'."
            )
    in_degrees = own.units.startswith("deg") or not own.units
    if data.angular:
        fits = in_degrees and not data.lonlat
    else:
        fits = not own.lonlat and (own.units == data.units or not (own.units and data.units))
    if not fits and not own.angular and sounds_like("longitude", own.x):
        raise KrigingError(
            f"In the {whose}, {own.x!r} is in {own.units}, but a longitude must be in degrees. If only the attribute "
            "is wrong, set the units of the two coordinates to degrees_east and degrees_north."
        )
    if not fits:
        undeclared = f"the {whose}" if data.has_system else "the data"
        raise KrigingError(
            f"The data are located by {data.kind} in {data.units or 'their own units'}, and the {whose} by {own.kind} "
            f"({own.x!r}, {own.y!r}) in {own.units or 'their own units'}. Without a coordinate system on both sides, "
            f"nothing is reprojected. Convert the {whose}, or declare the system of {undeclared}, {_DECLARE}."
        )
    if own.declared and data.declared and str(own.declared.attrs) != str(data.declared.attrs):
        unread = own.declared if own.declared.crs is None else data.declared
        warn(f"The grid mapping {unread.name!r} is incomplete, so the {whose} are taken to be in the data's system.")
    return own if own.mapping else replace(own, angular=data.angular, units=data.units, mapping=_lent(data)), None


def _lent(data: Frame) -> GridMapping | None:
    """The data's mapping for other places, without the position of the data's own grid."""
    if (mapping := data.declared) is None:
        return None
    return replace(mapping, attrs={key: value for key, value in mapping.attrs.items() if key != "GeoTransform"})


def _frame(
    dataset: xr.Dataset, roles: Roles, x: Hashable, y: Hashable, distance: str | None, variable: Hashable | None
) -> Frame:
    if x == y:
        raise KrigingError(f"x and y are both {x!r}. Name two different coordinates.")
    if roles.find("latitude", [x]) or roles.find("longitude", [y]) or are_swapped(x, y):
        raise KrigingError(f"x={x!r} and y={y!r} are the wrong way round. Longitude is x, and latitude is y.")
    units, mapping = [units_of(dataset[name]) for name in (x, y)], find_mapping(dataset, x, variable)
    lonlat = any(_is_lonlat(dataset, roles, name) for name in (x, y))
    points = [name for name, one in dataset.variables.items() if FROM_GEOMETRY in one.encoding]
    mapping = None if points and x not in points else mapping
    declared = mapping is not None and mapping.is_angular and not any(map(_is_not_degrees, units))
    declared = declared and _could_be_degrees(dataset.variables[y])
    angular = lonlat or declared or distance == "geographic"
    if angular:
        for name, unit in zip((x, y), units, strict=True):
            if _is_not_degrees(unit):
                raise KrigingError(
                    f"{name!r} is in {unit}, but longitude and latitude must be in degrees. Convert it, or "
                    "use distance='euclidean' for projected coordinates."
                )
            if (way := as_units(unit)) in _BACKWARDS and not _has_signs(dataset.variables[name]):
                warn(f"{name!r} is in {way}, but is read as {_BACKWARDS[way]}. Negate it, and correct its unit.")
    elif all(units) and units[0] != units[1]:
        raise KrigingError(f"{x!r} is in {units[0]} and {y!r} in {units[1]}. Convert them to one unit.")
    elif mapping and mapping.is_angular:
        mapping = None  # it belongs to other coordinates
    elif mapping and mapping.crs is not None and not any(units):
        factor = mapping.crs.axis_info[0].unit_conversion_factor
        units = [next((name for name, metres in METRES.items() if np.isclose(metres, factor, 1e-9)), "")]
    lonlat = lonlat or (angular and not (mapping and mapping.is_rotated))
    named = (pointed_at(one, "grid_mapping").split(":")[0] for one in dataset.variables.values())
    absent = "" if mapping else next((name for name in named if name and name not in dataset.variables), "")
    geographic = angular and distance != "euclidean"
    return Frame(x, y, angular, geographic, "degrees" if angular else max(units), lonlat, mapping, absent)


def are_swapped(x: Hashable, y: Hashable) -> bool:
    return sounds_like("latitude", x) and sounds_like("longitude", y)


def _has_signs(variable: xr.Variable) -> bool:
    return variable.chunks is None and variable.dtype.kind in "fi" and bool((variable.values < 0).any())


def _is_not_degrees(units: str) -> bool:
    return units in METRES or units.lower().startswith("rad")


def _is_lonlat(dataset: xr.Dataset, roles: Roles, name: Hashable) -> bool:
    variable = dataset.variables[name]
    if units_of(variable) in METRES or str(variable.attrs.get("standard_name")).startswith(("grid_", "projection")):
        return False
    if any(roles.find(role, [name]) for role in _PAIRS[True]):
        return True
    named = any(sounds_like(role, name) for role in _PAIRS[True]) and variable.dtype.kind in "fiu"
    return named and _could_be_degrees(variable)


def _could_be_degrees(variable: xr.Variable) -> bool:
    if variable.chunks is not None or variable.dtype.kind not in "fiu" or not variable.size:
        return True
    return bool(np.mean(np.abs(variable.values) > 720) < 0.5)


def _pairs(
    dataset: xr.Dataset, roles: Roles, given: _Names, kinds: list[bool], among: Sequence[Hashable], whose: str
) -> Iterator[tuple[Hashable, Hashable]]:
    """The pairs of each kind: first those that attributes or the usual names give, then those that longer names do."""
    supporting = supporting_variables(dataset)
    eligible = [name for name in among if name not in supporting]

    def candidates(role: str, by_sound: bool) -> list[Hashable]:
        names = eligible if role in _PAIRS[True] else [one for one in eligible if not _is_lonlat(dataset, roles, one)]
        found = [name for name in names if sounds_like(role, name)] if by_sound else roles.find(role, names)
        return [name for name in found if name in dataset.coords] or found

    for by_sound in (False, True):
        for kind in kinds:
            each = zip(given, _PAIRS[kind], strict=True)
            xs, ys = (candidates(role, by_sound) if name is None else [name] for name, role in each)
            if xs and ys:
                yield _main_pair(dataset, xs, ys, _PAIRS[kind], whose)


def _main_pair(
    dataset: xr.Dataset, xs: list[Hashable], ys: list[Hashable], roles: tuple[str, str], whose: str
) -> tuple[Hashable, Hashable]:
    """The only pair; or of a model's staggered grids, the one that holds the most variables."""
    if len(xs) == len(ys) == 1:
        return xs[0], ys[0]
    dims = {name: set(one.dims) for name, one in dataset.variables.items()}
    pairs = [(x, y) for x in xs for y in ys if dims[x] == dims[y] or len(dims[x]) == len(dims[y]) == 1]
    held = [sum(dims[x] | dims[y] <= own for own in dims.values()) for x, y in pairs]
    if held.count(max(held, default=0)) == 1:
        return pairs[int(np.argmax(held))]
    found, role = (xs, roles[0]) if len(xs) > 1 else (ys, roles[1])
    remedy = "Choose with .fkrig(x=..., y=...)." if whose == "data" else "Drop all but one."
    raise KrigingError(f"In the {whose}, {quoted(found)} could each be the {role}. {remedy}")


def _about_shapes(dataset: xr.Dataset) -> str:
    shapes = geometries_in(dataset)
    return f"{shapes[0]!r} holds shapes that are not points. Use their .representative_point()." if shapes else ""
