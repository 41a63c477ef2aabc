"""Recognising variables: by CF attributes first, then by a short list of exact names."""

from collections.abc import Hashable, Iterable

import xarray as xr

from xfkrig.support.errors import KrigingError

# role -> the keys by which cf-xarray knows it, and the names that stand in for attributes
ROLES = {
    "longitude": (("longitude",), ("lon", "long", "longitude", "lng", "nav_lon")),
    "latitude": (("latitude",), ("lat", "latitude", "nav_lat")),
    "x": (("X",), ("x", "easting")),
    "y": (("Y",), ("y", "northing")),
    "curve axis": (("T", "Z", "time", "vertical"), ("time", "t", "date", "depth", "z", "pressure", "pres")),
}
_UNIT_SPELLINGS = {
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("kilometer", "kilometers", "kilometre", "kilometres"), "km"),
}


class Roles:
    """The variables of a dataset that could play each role."""

    def __init__(self, dataset: xr.Dataset) -> None:
        import cf_xarray  # noqa: F401  (registers .cf)

        # cf-xarray searches coordinates only, and files such as Argo's declare none. Attributes suffice,
        # and those that point at other variables would only make it warn of the absent ones.
        wanted = ("standard_name", "units", "axis", "positive", "_CoordinateAxisType")
        self._names = list(dataset.variables)
        stand_ins = {
            str(index): (
                (),
                0,
                {key: text for key in wanted if isinstance(text := variable.attrs.get(key), str)},
            )
            for index, variable in enumerate(dataset.variables.values())
        }
        accessor = xr.Dataset(coords=stand_ins).cf
        self._declared = {**accessor.axes, **accessor.coordinates}

    def declared(self, role: str) -> list[Hashable]:
        indices = {int(index) for key in ROLES[role][0] for index in self._declared.get(key, ())}
        return [self._names[index] for index in sorted(indices)]

    def named(self, role: str) -> list[Hashable]:
        return [name for name in self._names if str(name).strip().lower() in ROLES[role][1]]

    def without_axes(self, names: list[Hashable]) -> list[Hashable]:
        """The names that are not declared to be a time or a level, if that leaves any."""
        return [name for name in names if name not in self.declared("curve axis")] or names

    def find(self, role: str, among: Iterable[Hashable]) -> list[Hashable]:
        allowed = set(among)
        declared = [name for name in self.declared(role) if name in allowed]
        return declared or [name for name in self.named(role) if name in allowed]


def units_of(variable: xr.Variable | xr.DataArray) -> str:
    units = str(variable.attrs.get("units", "")).strip()
    return _UNIT_SPELLINGS.get(units.lower(), units)


def squared_units(units: str) -> str:
    """The square of a unit, as UDUNITS reads it."""
    if units in ("", "1"):
        return units
    return f"{units}^2" if units.replace("_", "").isalpha() else f"({units})^2"


def supporting_variables(dataset: xr.Dataset) -> set[str]:
    """Bounds, flags, grid mappings and the like, which describe other variables."""
    names: set[str] = set()
    for name, variable in dataset.variables.items():
        for key in ("bounds", "climatology", "ancillary_variables", "grid_mapping"):
            names.update(str(variable.attrs.get(key, variable.encoding.get(key, ""))).split())
        if "flag_meanings" in variable.attrs:
            names.add(str(name))
    return names


def only_variable(dataset: xr.Dataset, found: list[Hashable]) -> Hashable:
    if len(found) > 1:
        raise KrigingError(f"Several variables hold curves: {quoted(found)}. Choose one with variable=.")
    if not found:
        raise KrigingError(
            f"None of the variables ({quoted(dataset.data_vars)}) holds numbers at the sites. "
            "Give the data the dims (site, time), or choose with variable=."
        )
    return found[0]


def quoted(names: Iterable[Hashable]) -> str:
    return ", ".join(map(repr, names)) or "none"
