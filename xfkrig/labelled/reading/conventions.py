"""Recognising variables: by CF attributes first, then by a short list of exact names."""

import re
from collections.abc import Container, Hashable, Iterable
from functools import lru_cache

import xarray as xr

from xfkrig.labelled.reading.units import differ, header_units, split_header
from xfkrig.support.errors import KrigingError

# role -> the keys by which cf-xarray knows it, and the names that stand in for attributes
ROLES = {
    "longitude": (("longitude",), ("lon", "long", "longitude", "lng", "nav_lon")),
    "latitude": (("latitude",), ("lat", "latitude", "nav_lat")),
    "x": (("X",), ("x", "easting")),
    "y": (("Y",), ("y", "northing")),
    "curve axis": (("T", "Z", "time", "vertical"), ("time", "t", "date", "depth", "z", "pressure", "pres")),
}
# role -> the words that mark it within a longer name, and those that do so only beside `_PLAIN_WORDS`
_WORDS = {
    "longitude": ("lon|lng|longitude?|longitudine|xlong?|laenge|länge", "long"),
    "latitude": ("lat|latitude?|latitudine|xlat|breite", "lat"),
    "x": ("easting", "xc?"),
    "y": ("northing", "yc?"),
}
_PLAIN_WORDS = "station|site|stn|geo|gps|dd|deg|degrees|dec|decimal|wgs|utm|coord|coordinate|[ensw]|east|west"
_OTHER_THINGS = {"bnds", "bounds", "vertices", "min", "max", "err", "error", "qc", "flag", "grid", "rotated"}
# Attributes that point at other variables would only make cf-xarray warn of the absent ones.
_TELLING = ("standard_name", "units", "axis", "positive", "_CoordinateAxisType")
_ADJUSTED = "_ADJUSTED"
SITE_NAMES = ("site", "siteid", "stationid", "station", "staid", "stn", "id", "cast", "profile", "stationname", "name")
LEVEL_NAMES = ("depth", "pressure", "pres", "level", "lev", "z", "height", "altitude")


class Roles:
    """The variables of a dataset that could play each role."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._names = list(dataset.variables)
        attrs = (one.attrs for one in dataset.variables.values())
        self._declared = _declared(
            tuple(tuple((key, own[key]) for key in _TELLING if isinstance(own.get(key), str)) for own in attrs)
        )

    def declared(self, role: str) -> list[Hashable]:
        indices = {int(str(index)) for key in ROLES[role][0] for index in self._declared.get(key, ())}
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


@lru_cache(64)
def _declared(attrs: tuple[tuple[tuple[str, str], ...], ...]) -> dict[str, list[Hashable]]:
    """The numbers of the variables with these attributes, by cf-xarray's keys."""
    import cf_xarray  # noqa: F401  (registers .cf)

    # It searches coordinates only, and files such as Argo's declare none.
    accessor = xr.Dataset(coords={str(index): ((), 0, dict(own)) for index, own in enumerate(attrs)}).cf
    return {**accessor.axes, **accessor.coordinates}


def words_of(name: Hashable) -> list[str]:
    """The words of a name in lower case, without digits and without any bracket at its end."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_header(name)[0]).lower())


def key_of(name: Hashable) -> str:
    """A name without its brackets, punctuation and letter case."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*?[)\]]", "", str(name))).lower()


def sounds_like(role: str, name: Hashable) -> bool:
    """Whether a name such as "station_longitude" or "geoBreite" says that it is this coordinate."""
    (sure, weak), words = _WORDS[role], words_of(name)
    framed = re.fullmatch(f"({_PLAIN_WORDS})*?({sure}|{weak})({_PLAIN_WORDS})*", "".join(words))
    if framed and re.fullmatch("[ensw]", framed[1] or ""):  # as in "slat" and "elong"
        framed = None
    return not _OTHER_THINGS & set(words) and bool(framed or any(re.fullmatch(sure, word) for word in words))


def sounds_like_time(name: Hashable) -> bool:
    return any(re.fullmatch(r"x?times?|t|dates?|datetime|timestamp|datum|fecha", word) for word in words_of(name))


def is_level(coordinate: xr.DataArray) -> bool:
    """Whether an axis runs up or down, as that of a cast does."""
    attrs = coordinate.attrs
    return "positive" in attrs or attrs.get("axis") == "Z" or bool(set(words_of(coordinate.name)) & set(LEVEL_NAMES))


def under_name(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """The dataset in which a header such as "Rain (mm)" has the wanted name "Rain", if no variable has that."""
    if not isinstance(name, str) or name in dataset.variables:
        return dataset
    found = [key for key in dataset.variables if split_header(key)[0] == split_header(name)[0]]
    if len(found) != 1:
        return dataset
    if differ(own := header_units(found[0]), wanted := header_units(name)):
        raise KrigingError(f"{found[0]!r} is in {own}, but {name!r} is needed in {wanted}. Convert and rename it.")
    return dataset.rename({found[0]: name})


def pointed_at(variable: xr.Variable | xr.DataArray, key: str) -> str:
    """An attribute that names other variables, which xarray may have moved to the encoding."""
    return str(variable.attrs.get(key, variable.encoding.get(key)) or "")


def supporting_variables(dataset: xr.Dataset) -> set[str]:
    """Bounds, flags, grid mappings and the like, which describe other variables."""
    names: set[str] = set()
    for name, variable in dataset.variables.items():
        for key in ("bounds", "climatology", "ancillary_variables", "grid_mapping"):
            names.update(pointed_at(variable, key).replace(":", " ").split()[: 1 if key == "grid_mapping" else None])
        if "flag_meanings" in variable.attrs:
            names.add(str(name))
        names.update(argo_flags_of(name))
    return names


def argo_flags_of(name: Hashable) -> tuple[str, ...]:
    """The names of its flag in Argo's files, and as ERDDAP serves them."""
    return f"{name}_QC", f"{str(name).lower()}_qc"


def paired_with(variable: Hashable, axes: list[Hashable], among: Container[Hashable]) -> list[Hashable]:
    """The axes that go with a variable, as Argo's PRES does with TEMP, and its PRES_ADJUSTED with TEMP_ADJUSTED."""
    name = str(variable)
    if not name.upper().endswith(_ADJUSTED):
        return [axis for axis in axes if not str(axis).upper().endswith(_ADJUSTED)] or axes
    partners = {axis: f"{axis}{name[-len(_ADJUSTED) :]}" for axis in axes}
    return list(dict.fromkeys(partners[axis] if partners[axis] in among else axis for axis in axes))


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
