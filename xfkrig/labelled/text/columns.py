"""A table's columns, with their units, and the ones that hold the sites' ids and places."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.labelled.reading.conventions import ROLES, key_of, quoted, sounds_like
from xfkrig.labelled.reading.date_formats import offset_in
from xfkrig.labelled.reading.frame import are_swapped
from xfkrig.labelled.reading.units import METRES, as_units, split_header
from xfkrig.labelled.text.rows import read_columns, with_used_texts
from xfkrig.labelled.text.values import NumberFormat, decimal_mark, spread, texts_of
from xfkrig.support.arrays import AnyArray
from xfkrig.support.errors import KrigingError

ROW = "row"
_COORDINATES = {True: {"lon": "longitude", "lat": "latitude"}, False: {"x": "x", "y": "y"}}
_BACKWARDS = r"(positive |\+ ?)?(°|deg(rees?)?)?[_ ]?(w|west|s|south)(ward)?( positive)?"
_INDEX_NAME = r"|unnamed\d*|index|level0"


@dataclass
class Columns:
    """The columns that have no role yet. Each is taken out as its role is found.

    notes : for each column, the text in its header's bracket or in a row of units
    """

    table: pd.DataFrame
    notes: dict[Hashable, str]
    where: str
    decimal: str | None
    missing: tuple[str | float, ...]

    @classmethod
    def read(
        cls,
        path: str | PathLike[str],
        encoding: str | None,
        sep: str | None,
        decimal: str | None,
        missing: tuple[str | float, ...],
    ) -> "Columns":
        table = read_columns(path, encoding, sep)
        notes: dict[Hashable, str] = {name: split_header(name)[1] for name in table}
        if _begins_with_units(table):
            notes |= {name: text.strip("()[]") for name, text in table.iloc[0].items() if text}
            table = with_used_texts(table.iloc[1:])
        return cls(table, notes, str(path), decimal, missing)

    @property
    def names(self) -> list[str]:
        return list(self.table.columns)

    def format(self, *others: pd.Series) -> NumberFormat:
        """The format of the numbers in these columns and in some others."""
        columns = (*others, *(column for _, column in self.table.items()))
        return NumberFormat(self.decimal or decimal_mark(columns, self.where), self.missing, self.where)

    def find(self, names: Sequence[str]) -> str | None:
        keys = {key_of(column): column for column in reversed(self.names)}
        return next((keys[key_of(name)] for name in names if key_of(name) in keys), None)

    def named(self, given: str) -> str:
        """The column that the user named, in any letter case and without its bracket."""
        if (found := given if given in self.table else self.find([given])) is None:
            raise KrigingError(f"{self.where} has no column {given!r}, only {quoted(self.names)}. Name one of those.")
        return found

    def take(self, name: str) -> pd.Series:
        return self.table.pop(name)

    def drop_row_numbers(self) -> None:
        """Drop an index column that only numbers the rows, as pandas and R write it."""
        for name in [name for name in self.names if re.fullmatch(_INDEX_NAME, key_of(name))]:
            texts = texts_of(self.table[name])
            if len(texts) == len(self.table) and texts.str.fullmatch(r"0|[1-9]\d*").all():
                self.take(name)

    def attrs(self, name: Hashable) -> dict[str, str]:
        return {"units": units} if (units := as_units(self.notes.get(name, ""))) else {}

    def find_coordinates(self, x: str | None, y: str | None) -> dict[str, str | None]:
        """The columns of "lon" and "lat", or of "x" and "y". One that is not there is None."""
        given = [name and self.named(name) for name in (x, y)]
        if (
            (given[0] and self._is(given[0], "latitude"))
            or (given[1] and self._is(given[1], "longitude"))
            or (x and y and (are_swapped(x, y) or (sounds_like("y", x) and sounds_like("x", y) and key_of(x) != "y")))
        ):
            raise KrigingError(f"x={x!r} and y={y!r} are the wrong way round. Longitude or easting is x, so swap them.")
        kinds = [True, False]
        if named := [name for name in given if name]:
            kinds = [
                any(
                    self._is(name, role) or key_of(name).startswith(role[:3])
                    for name in named
                    for role in ("longitude", "latitude")
                )
            ]
        finders: list[Callable[[str], str | None]] = [lambda role: self.find(ROLES[role][1]), self._only_one_like]
        options = (
            {short: name or find(role) for name, (short, role) in zip(given, _COORDINATES[kind].items(), strict=True)}
            for find in finders
            for kind in kinds
        )
        partial = []
        for found in options:
            if all(found.values()):
                return found
            partial.append(found)
        return max(partial, key=lambda found: any(found.values()))

    def take_coordinates(self, found: dict[str, str | None], numbers: NumberFormat) -> dict[str, xr.Variable]:
        """The coordinates under their usual names, with longitudes to the east and latitudes to the north."""
        for short, name in found.items():
            if name is None:
                raise KrigingError(
                    f"{self.where} has no column for {short}, among {quoted(self.names[:12])}. "
                    "Name the coordinates with x= and y=, or give a station file with stations=."
                )
        columns = [self.take(str(name)) for name in found.values()]
        units = [self.attrs(column.name).get("units", "") for column in columns]
        if any(unit in METRES for unit in units) or not (
            "lon" in found or any(one.startswith("degrees") for one in units)
        ):
            each = zip("xy", columns, strict=True)
            return {key: xr.Variable(ROW, numbers.numbers(one), self.attrs(one.name)) for key, one in each}
        each = zip(("lon", "lat"), columns, strict=True)
        return {
            key: xr.Variable(ROW, self._signed(numbers.degrees(one, 360 if key == "lon" else 90), one.name))
            for key, one in each
        }

    def take_rest(self, numbers: NumberFormat) -> dict[str, xr.Variable]:
        """The other columns: as numbers, or as text if any cell holds something else."""
        variables = {}
        for name, column in self.table.items():
            texts = texts_of(column)
            # A code such as 007 is text, however much it looks like a number.
            is_code = texts.str.fullmatch(r"0\d+").any() and texts.str.fullmatch(r"\d*").all()
            as_text = is_code or numbers.share_of_numbers(column) < 1
            values = column.to_numpy(dtype=object) if as_text else numbers.numbers(column)
            variables[str(name).replace("/", "_") or "index"] = xr.Variable(ROW, values, self.attrs(name))
        return variables

    def _is(self, name: str, role: str) -> bool:
        ends = ("degrees_east", "degrees_west") if role == "longitude" else ("degrees_north", "degrees_south")
        return sounds_like(role, name) or key_of(name) in ROLES[role][1] or self.attrs(name).get("units") in ends

    def _only_one_like(self, role: str) -> str | None:
        found = [name for name in self.names if (sounds_like(role, name) if role in "xy" else self._is(name, role))]
        if len(found) > 1:
            raise KrigingError(f"In {self.where}, {quoted(found)} could each be the {role}. Choose with x= and y=.")
        return next(iter(found), None)

    def _signed(self, degrees: AnyArray, name: Hashable) -> AnyArray:
        note = self.notes[name].lower()
        if note in ("rad", "radian", "radians"):
            return np.asarray(np.degrees(degrees))
        last_word = re.split(r"[\s_]+", split_header(name)[0].lower())[-1]
        if not any(re.fullmatch(_BACKWARDS, text) for text in (note, last_word)):
            return degrees
        if (degrees < 0).any():
            raise KrigingError(
                f"{name!r} of {self.where} counts to the west or south, and yet holds {np.nanmin(degrees):g}. "
                "Take the direction out of its header, or the signs out of its values."
            )
        return -degrees


def _begins_with_units(table: pd.DataFrame) -> bool:
    """Whether the first row names units over columns that otherwise begin with digits."""
    if len(table) < 2:
        return False
    digits = table.iloc[:50].apply(lambda column: spread(texts_of(column).str.match(r"[+-]?[.,]?\d"), column))
    cells = [
        text.strip("()[]") for text, numeric in zip(table.iloc[0], digits.iloc[1:].mean() > 0.5, strict=True) if numeric
    ]
    if cells and set(cells) <= {"", "-"} and not any(re.search(r"\w", text) for text in table.iloc[0]):
        return True  # each has no unit
    named = any((as_units(text) and not text[0].isdigit()) or offset_in(text) is not None for text in cells)
    return named and not any(re.match(r"[+-]?[.,]?\d", text) and not as_units(text) for text in cells)
