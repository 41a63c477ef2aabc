"""Coordinate reference systems: the one that a dataset declares, and the way from one to another."""

import json
import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.labelled.portable import portable_attrs
from xfkrig.labelled.reading.conventions import pointed_at, quoted
from xfkrig.labelled.reading.units import metres_in
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, warn

LONGITUDE_AND_LATITUDE = "EPSG:4326"
# The attributes in which tools put a whole system as text.
_DESCRIBING = ("crs_wkt", "spatial_ref", "epsg_code", "proj4", "proj4_params", "proj4text", "proj4string", "epsg")
_RADIANS = {"rad": 1.0, "radian": 1.0, "radians": 1.0, "microradian": 1e-6}


@dataclass(frozen=True, eq=False)
class GridMapping:
    """A CF grid mapping: the name of its variable, and the attributes that describe the system."""

    name: Hashable
    attrs: dict[Hashable, Any]

    @cached_property
    def crs(self) -> Any:
        """The system as pyproj has it, or None if the attributes do not describe one."""
        return _parsed(json.dumps(self.attrs, default=lambda value: np.asarray(value).tolist(), sort_keys=True))

    @property
    def is_angular(self) -> bool:
        """Whether its coordinates are degrees."""
        geographic = self.crs is not None and bool(self.crs.is_geographic)
        return geographic and bool(np.isclose(self.crs.axis_info[0].unit_conversion_factor, np.radians(1)))

    @property
    def is_rotated(self) -> bool:
        return self.is_angular and bool((self.crs.source_crs if self.crs.is_bound else self.crs).is_derived)

    def in_units(self, units: str) -> tuple[Any, float]:
        """The system for coordinates in this unit, and the factor that takes them to its own."""
        if self.crs.is_geographic or not units:
            return self.crs, 1.0
        # A geostationary satellite's scan angles.
        if units in _RADIANS and (height := self.crs.to_cf().get("perspective_point_height")):
            return self.crs, float(height) * _RADIANS[units]
        if (metres := metres_in(units)) is None:
            raise KrigingError(
                f"Coordinates in the system {self.name!r} are in {units}, which is no known length. Convert them to m, "
                "or correct their units."
            )
        # CF gives the offsets in the coordinates' unit, and pyproj takes them for metres.
        offsets: dict[Hashable, Any] = {
            key: float(self.attrs[key]) * metres for key in ("false_easting", "false_northing") if key in self.attrs
        }
        crs = GridMapping(self.name, {**self.attrs, **offsets}).crs
        factor = metres / crs.axis_info[0].unit_conversion_factor
        return crs, 1.0 if abs(factor - 1) < 1e-5 else factor  # "ft" also stands for the survey foot


def is_mapping(variable: xr.Variable) -> bool:
    return variable.size == 1 and bool({"grid_mapping_name", *_DESCRIBING} & set(variable.attrs))


def mapping_variable(crs: Any) -> xr.Variable | None:
    """The grid mapping of a pyproj system or of its text; None if that is no system."""
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        return None
    with suppress(KeyError):  # a parameter that CF wants, and that PROJ has a default for
        return xr.Variable((), np.int32(0), system.to_cf())
    return xr.Variable((), np.int32(0), {"crs_wkt": system.to_wkt()})


def with_mapping(coords: dict[Hashable, xr.Variable], mapping: GridMapping | None) -> dict[Hashable, xr.Variable]:
    """The coordinates with this grid mapping as their only one."""
    if mapping is None:
        return coords
    others = {name: one for name, one in coords.items() if not is_mapping(one)}
    return {**others, mapping.name: xr.Variable((), np.int32(0), portable_attrs(mapping.attrs))}


def find_mapping(dataset: xr.Dataset, x: Hashable, variable: Hashable | None = None) -> GridMapping | None:
    """The mapping that this variable, or any, names for the coordinate x; or else the dataset's only one."""
    present = [name for name, one in dataset.variables.items() if is_mapping(one)]
    named: list[Hashable] = []
    for one in dataset.variables.values() if variable is None else [dataset.variables[variable]]:
        text = pointed_at(one, "grid_mapping")
        # The extended form lists each mapping's coordinates, as in "utm: x y wgs: lat lon".
        entries = re.findall(r"(\S+):((?:\s+[^\s:]+(?!\S))*)", text)
        listing = [name for name, coordinates in entries if x in coordinates.split()]
        named += (
            (listing or [name for name, _ in entries[:1]] or [text]) if set(dataset[x].dims) <= set(one.dims) else []
        )
    found = [GridMapping(name, dataset[name].attrs) for name in [one for one in present if one in named] or present]
    if any(one.crs != found[0].crs for one in found[1:]):
        warn(
            f"The grid mappings {quoted(one.name for one in found)} could each be that of {x!r}, so none is used. "
            "Drop all but one."
        )
        return None
    return found[0] if found else None


@dataclass(frozen=True)
class Reprojection:
    """Takes coordinates (n, 2) from one system to another. Each factor takes its side's unit to that of its system."""

    source: str
    source_factor: float
    target: str
    target_factor: float

    @classmethod
    def between(cls, source: tuple[Any, float], target: tuple[Any, float]) -> "Reprojection | None":
        """The reprojection between two systems with their factors, or None if they are the same."""
        import pyproj

        first, second = (pyproj.CRS.from_user_input(crs) for crs, _ in (source, target))
        if first.equals(second, ignore_axis_order=True) and source[1] == target[1]:
            return None
        _transformer(first.to_wkt(), second.to_wkt())
        return cls(first.to_wkt(), source[1], second.to_wkt(), target[1])

    def __call__(self, coordinates: Floats) -> Floats:
        """The coordinates in the target system, and NaN where that has none, as beyond a satellite's disc."""
        x, y = (coordinates * self.source_factor).T
        result = np.column_stack(_transformer(self.source, self.target).transform(x.tolist(), y.tolist()))
        return np.where(np.isfinite(result), result / self.target_factor, np.nan)


@lru_cache(32)
def _parsed(attrs: str) -> Any:
    import pyproj

    described = {
        key: float(one)
        if isinstance(one, str) and re.fullmatch(r"-?\d+\.?\d*", one) and key not in _DESCRIBING
        else one
        for key, one in json.loads(attrs).items()
    }
    texts = [described[key] for key in _DESCRIBING if key in described]
    # pyproj would make up the parameters of a projection that has none.
    has_parameters = not all(isinstance(value, str) for value in described.values())
    cf = [described] if has_parameters or described.get("grid_mapping_name") == "latitude_longitude" else []
    # A whole text says more than CF's parameters, but a bare code may be only their datum's.
    for given in (*texts[: "crs_wkt" in described or "spatial_ref" in described], *cf, *texts):
        try:
            return pyproj.CRS.from_cf(given) if given is described else pyproj.CRS.from_user_input(given)
        except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
            continue
    return None


@lru_cache(32)
def _transformer(source: str, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        names = (pyproj.CRS(one).name for one in (source, target))
        raise KrigingError(
            f"No transformation is known between the systems {quoted(names)}. Give both sides the same one."
        ) from error
