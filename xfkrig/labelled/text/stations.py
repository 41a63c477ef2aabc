"""Long and wide station tables, and lists of places."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.observations import group_means
from xfkrig.labelled.reading.conventions import ROLES, quoted
from xfkrig.labelled.text.rows import read_columns
from xfkrig.labelled.text.values import decimal_mark, numbers, positions
from xfkrig.support.arguments import one_of
from xfkrig.support.arrays import AnyArray, Ints
from xfkrig.support.errors import KrigingError, counted, listing, warn
from xfkrig.support.memory import require_memory

Path: TypeAlias = str | PathLike[str]
_SITE_NAMES = ("site", "siteid", "stationid", "station", "staid", "stn", "id", "cast", "profile", "stationname", "name")
_TIME_NAMES = ("datetime", "timestamp", "date", "time", "yyyymmdd", "datum")
_DATE_PARTS = ("year", "month", "day", "hour", "minute")
_LEVEL_NAMES = ("depth", "pressure", "pres")
_COORDINATES = {"lon": "longitude", "lat": "latitude", "x": "x", "y": "y"}


def read_table(
    path: Path,
    *,
    stations: Path | None = None,
    site: str | None = None,
    time: str | Sequence[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    name: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> xr.Dataset:
    """A text table of stations as a Dataset (site, time), or a list of places as a Dataset (site).

    A long table has a row for each site and time. A wide one has a column for each site, and needs `stations`.

    Parameters
    ----------
    stations
        A table with a row for each site: its id, its coordinates and any covariates.
    site, time, x, y
        Column names, where the usual ones are not used. `time` names the curve axis, which may be a depth, or the
        columns of the year, month, day, hour and minute.
    name
        The variable's name for a wide table. The default is "value".
    encoding, sep, decimal, date_format
        Detected by default. `date_format` is as for `strftime`.
    """
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    table = _Table(read_columns(path, encoding, sep), str(path))
    places = None if stations is None else _Table(read_columns(stations, encoding, sep), str(stations))
    ids = table.take(site, _SITE_NAMES, required=places is None)
    axis = table.take_axis(time, date_format, decimal, first_column=places is not None and ids is None)
    if places is None or ids is not None:
        if name is not None:
            raise KrigingError("name applies only to a wide table; in a long one, the columns name the variables.")
        dataset = _long(table, ids, axis, {"x": x, "y": y} if places is None else None, decimal)
    else:
        assert axis is not None
        mark = decimal or decimal_mark((column for _, column in table.columns.items()), table.where)
        values = [numbers(column, mark, table.where, required=True) for _, column in table.columns.items()]
        rows = np.repeat(np.arange(len(values)), len(axis[1]))
        curves = {name or "value": np.ravel(np.array(values, dtype=float))}
        dataset = _curves(rows, (axis[0], np.tile(axis[1], len(values))), curves, table.where)
        dataset = dataset.assign_coords(site=np.array(table.columns.columns, dtype=object))
    if places is None:
        return dataset
    own_ids = places.take(site, _SITE_NAMES, required=False)
    own_ids = places.columns.pop(places.columns.columns[0]) if own_ids is None else own_ids
    listed = _long(places, own_ids, None, {"x": x, "y": y}, decimal)
    matched = listed.isel(site=_match(dataset.site.values, listed.site.values, places.where)).drop_vars("site")
    return dataset.assign_coords(
        {key: one.variable for key, one in matched.coords.items() if key not in dataset.data_vars}
    )


@dataclass
class _Table:
    """Columns are taken out as their role is found."""

    columns: pd.DataFrame
    where: str

    def find(self, names: Sequence[str]) -> str | None:
        keys = {_key(column): column for column in reversed(self.columns.columns)}
        return next((keys[_key(name)] for name in names if _key(name) in keys), None)

    def take(self, given: str | None, usual: Sequence[str], *, required: bool = True) -> pd.Series | None:
        """Take out the column of this name, or of a usual one. If `required`, a name that was given must be there."""
        found = given if given in self.columns else self.find(usual if given is None else [given])
        if found is None and given is not None and required:
            raise KrigingError(
                f"{self.where} has no column {given!r}, only {quoted(self.columns.columns)}. Name one of those."
            )
        return None if found is None else self.columns.pop(found)

    def take_axis(
        self, given: str | Sequence[str] | None, date_format: str | None, decimal: str | None, *, first_column: bool
    ) -> tuple[str, AnyArray] | None:
        names = [given] if isinstance(given, str) else list(given or self._usual_axis())
        if not names and not first_column:
            return None
        parts = [part for name in names or self.columns.columns[:1] if (part := self.take(name, ())) is not None]
        if len(parts) > 1 and all(part.astype(str).str.fullmatch(r"\d+").all() for part in parts):
            fields = {"day": 1, **{key: part.astype(int) for key, part in zip(_DATE_PARTS, parts, strict=False)}}
            dates = pd.to_datetime(pd.DataFrame(fields), errors="coerce")
            if dates.isna().any():
                raise KrigingError(
                    f"Row {dates.isna().argmax() + 1} of {self.where} has no valid date in {quoted(names)}. Correct it."
                )
            return "time", dates.dt.as_unit("us").to_numpy()
        column = parts[0]
        if len(parts) > 1:
            column = pd.Series(map(" ".join, zip(*parts, strict=True)), name=column.name, dtype="category")
        level = next((level for level in _LEVEL_NAMES if _key(column.name).startswith(level)), None)
        others = [column, *(one for _, one in self.columns.items())]
        mark = decimal or (decimal_mark(others, self.where) if column.cat.categories.str.contains(",").any() else ".")
        values = positions(column, mark, date_format, self.where, dates=level is None)
        if values.dtype.kind == "f" and _key(column.name).startswith("dat"):
            warn(f"{column.name!r} of {self.where} holds plain numbers, not dates, and stays so. Export it as dates.")
        return level or "time", values

    def _usual_axis(self) -> list[str]:
        if self.find(["date"]) and self.find(["time"]):
            return ["date", "time"]
        if found := self.find(_TIME_NAMES):
            return [found]
        present = [self.find([part]) is not None for part in _DATE_PARTS]
        if present[0] and present[1]:
            return list(_DATE_PARTS[: [*present, False].index(False)])
        return [found] if (found := self.find([*_LEVEL_NAMES, "day", "month", "year"])) else []


def _key(name: Hashable) -> str:
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*?[)\]]", "", str(name))).lower()


def _long(
    table: _Table,
    ids: pd.Series | None,
    axis: tuple[str, AnyArray] | None,
    located_by: dict[str, str | None] | None,
    decimal: str | None,
) -> xr.Dataset:
    """A long table as a Dataset. Without `located_by`, the coordinates come from another file."""
    where, mark = table.where, decimal or decimal_mark((column for _, column in table.columns.items()), table.where)
    located = {} if located_by is None else _coordinates(table, located_by, mark)
    columns = {}
    for label, column in table.columns.items():
        # A code such as 007 is text, however much it looks like a number.
        is_code = (
            column.cat.categories.str.fullmatch(r"0\d+").any() and column.cat.categories.str.fullmatch(r"\d*").all()
        )
        values = None if is_code else numbers(column, mark, where)
        columns[str(label).replace("/", "_") or "row"] = column.to_numpy(dtype=object) if values is None else values
    if ids is not None and axis is not None and (ids == "").any():
        raise KrigingError(f"Row {(ids == '').argmax() + 1} of {where} has no {ids.name!r}. Fill it in.")
    labels = {} if ids is None else {"site": ids.to_numpy(dtype=object)}
    if axis is None:
        return xr.Dataset(coords={key: ("site", values) for key, values in {**columns, **located, **labels}.items()})

    keys = pd.DataFrame(labels or located)
    rows = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy().astype(np.intp)
    first = np.unique(rows, return_index=True)[1]
    static = {key: _one_per_site(values, rows, first) for key, values in {**columns, **located}.items()}
    for key in located:
        if static[key] is None:
            raise KrigingError(
                f"In {where}, {key!r} changes within a site. Fill it in on each row, one place to an id."
            )
    varying = {key: values for key, values in columns.items() if static[key] is None}
    if not any(values.dtype.kind == "f" for values in varying.values()):
        varying.update({key: values for key, values in columns.items() if values.dtype.kind == "f"})
    coords = {key: ("site", values) for key, values in static.items() if key not in varying}
    return _curves(rows, axis, varying, where).assign_coords(
        {**coords, **{key: ("site", values[first]) for key, values in labels.items()}}
    )


def _coordinates(table: _Table, given: dict[str, str | None], decimal: str) -> dict[str, AnyArray]:
    usual = {short: ROLES[role][1] for short, role in _COORDINATES.items()}
    names = [name for name in given.values() if name]
    if names:
        angular = any(_key(name).startswith(("lon", "lat")) for name in names)
    else:
        angular = bool(table.find(usual["lon"]) or table.find(usual["lat"]))
    located = {}
    for short, name in zip(("lon", "lat") if angular else ("x", "y"), given.values(), strict=True):
        if (column := table.take(name, usual[short])) is None:
            raise KrigingError(
                f"{table.where} has no column for {short}, among {quoted(table.columns.columns[:12])}. "
                "Name the coordinates with x= and y=, or give a station file with stations=."
            )
        located[short] = np.asarray(numbers(column, decimal, table.where, required=True))
    return located


def _one_per_site(values: AnyArray, rows: Ints, first: Ints) -> AnyArray | None:
    own = values[first][rows]
    return values[first] if ((values == own) | (pd.isna(values) & pd.isna(own))).all() else None


def _curves(rows: Ints, axis: tuple[str, AnyArray], variables: dict[str, AnyArray], where: str) -> xr.Dataset:
    """The rows as curves on a common axis, or at each site's own positions if that would be nearly all gaps."""
    (along, labels), n_sites = axis, int(rows.max()) + 1
    distinct, columns = np.unique(labels, return_inverse=True)
    cells, first, numbered = np.unique(rows * len(distinct) + columns, return_index=True, return_inverse=True)
    if len(cells) < len(rows):
        warn(
            f"In {where}, {counted(len(rows) - len(cells), 'row')} repeat a site's {along}; their values were averaged."
        )
    rows, columns = np.divmod(cells, len(distinct))
    own = len(cells) < 0.15 * n_sites * len(distinct)
    places = np.arange(len(cells)) - np.searchsorted(rows, rows) if own else columns
    dims, shape = ("site", "element" if own else along), (n_sites, int(places.max()) + 1)
    require_memory(8 * (len(variables) + 1) * shape[0] * shape[1], f"The table of {where}", "Split the file.")

    def spread(values: AnyArray) -> tuple[tuple[str, str], AnyArray]:
        table = np.full(shape, {"f": np.nan, "M": "NaT"}.get(values.dtype.kind, ""), values.dtype)
        table[rows, places] = values
        return dims, table

    merged = {
        key: group_means(one, numbered) if one.dtype.kind == "f" else one[first] for key, one in variables.items()
    }
    return xr.Dataset(
        {key: spread(values) for key, values in merged.items()}, {along: spread(distinct[columns]) if own else distinct}
    )


def _match(ids: AnyArray, listed: AnyArray, where: str) -> list[int]:
    """Each id's row: by exact match, or else without leading zeros and letter case, which spreadsheets change."""
    for form in (str, lambda text: str(text).lstrip("0").casefold()):
        index = pd.Index([form(text) for text in listed])
        if not index.is_unique:
            raise KrigingError(
                f"{where} lists the station {index[index.duplicated()][0]!r} twice. Keep one row for it."
            )
        found = index.get_indexer(pd.Index([form(text) for text in ids]))
        if (found >= 0).all():
            return [int(row) for row in found]
    absent = ids[found < 0]
    raise KrigingError(
        f"{where} has no row for {listing(map(repr, absent), len(absent))}. Add them, or name the id column with site=."
    )
