"""Long and wide station tables, and lists of places."""

from collections.abc import Sequence
from os import PathLike
from typing import TypeAlias

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.conventions import SITE_NAMES, is_level, key_of, words_of
from xfkrig.labelled.reading.flat import FlatTable
from xfkrig.labelled.reading.ids import warn_of_similar_ids
from xfkrig.labelled.text.axis_columns import AxisFinder, Parts, is_part_of_a_date, level_of
from xfkrig.labelled.text.columns import ROW, Columns
from xfkrig.labelled.text.matching import id_column, listed_rows
from xfkrig.labelled.text.times import take_axis
from xfkrig.labelled.text.values import missing_marks, texts_of
from xfkrig.support.arguments import one_of
from xfkrig.support.errors import KrigingError, warn

Path: TypeAlias = str | PathLike[str]
_SITE = "site"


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
    missing: float | str | Sequence[float | str] | None = None,
    date: str | None = None,
) -> xr.Dataset:
    """A text table of stations as a Dataset (site, time), or a list of places as a Dataset (site).

    A long table has a row for each site and time. A wide one has a column for each site, and needs `stations`.

    Parameters
    ----------
    stations
        A table with a row for each site: its id, its coordinates and any covariates.
    site, time, x, y
        Column names, where the usual ones are not used. `time` names the curve axis, which may be a depth, or the
        columns that a date and a time are split over.
    name
        The variable's name for a wide table. The default is "value".
    encoding, sep, decimal, date_format
        Detected by default. `date_format` is as for `strftime`.
    missing
        Numbers or texts that mark a gap, such as -9999 or "M", beside an empty cell and the likes of NA.
    date
        For casts, the column of each one's own date, which is then no curve axis. Each site and date is one cast.

    Examples
    --------
    >>> import pandas as pd
    >>> import xfkrig
    >>> rows = [("A", 10, 60, "2024-01-01", 1.5), ("A", 10, 60, "2024-01-02", 2.5), ("B", 11, 61, "2024-01-01", 0.5)]
    >>> pd.DataFrame(rows, columns=["site", "lon", "lat", "time", "rain"]).to_csv("gauges.csv", index=False)
    >>> xfkrig.read_table("gauges.csv").rain.values
    array([[1.5, 2.5],
           [0.5, nan]])
    """
    _require_texts(path=path, stations=stations, site=site, x=x, y=y, date=date)
    _require_texts(encoding=encoding, sep=sep, date_format=date_format)
    for part in time if isinstance(time, list | tuple) else [time]:
        _require_texts(time=part)
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    reading = encoding, sep, decimal, missing_marks(missing)
    table, listing = Columns.read(path, *reading), None if stations is None else Columns.read(stations, *reading)
    located = (listing or table).find_coordinates(x, y)
    ids = _id_column(table, site, listing, located)
    finder = AxisFinder(table, [ids] if ids else [] if listing else [name for name in located.values() if name])
    if date is not None and listing is not None and ids is None:
        raise KrigingError("date applies only to a long table, with a row for each cast and level. Leave it out.")
    dates = {} if date is None else {date: take_axis(table, finder.dated(date), date_format)[1]}
    axis = finder.given([time] if isinstance(time, str) else time) if time else finder.usual()
    if name is not None and (listing is None or ids is not None):
        raise KrigingError("name applies only to a wide table; in a long one, the columns name the variables.")
    if listing is None:
        if not time and finder.sites and (not axis or level_of(axis)):
            # Where no site repeats, a depth or any other date is only a column.
            casts = table.table[finder.sites].assign(**{f"{key} ": one.values for key, one in dates.items()})
            axis = ((not dates and finder.by_content()) or axis) if casts.duplicated().any() else {}
        return _long(table, ids, axis, located, date_format, dates)
    axis = axis or finder.by_content()
    if ids is None:
        dataset = _wide(table, listing, axis or {"position": table.names[0]}, name or "value", date_format)
    else:
        dataset = _long(table, ids, axis, {}, date_format, dates)
    own_ids = site and (site if site in listing.names else listing.find([site]))
    own_ids = own_ids or id_column(listing, dataset.site.values, located.values())[0]
    listed = _long(listing, own_ids, {}, located, None, {})
    matched = listed.isel(site=listed_rows(list(dataset.site.values), list(listed.site.values), listing.where))
    # A station's depth, say, must not take the place of the casts' levels.
    taken = [key for key, one in dataset.variables.items() if key in dataset.data_vars or one.dims != (_SITE,)]
    return dataset.assign_coords(
        {
            f"station_{key}" if key in taken else key: one.variable
            for key, one in matched.drop_vars(_SITE).coords.items()
        }
    )


def _require_texts(**arguments: object) -> None:
    for name, value in arguments.items():
        if not isinstance(value, str | PathLike | None):
            wanted = "a file's path" if name in ("path", "stations") else "a text"
            raise KrigingError(f"{name}={value!r} is not valid. Give {wanted}.")


def _id_column(table: Columns, site: str | None, listing: Columns | None, located: dict[str, str | None]) -> str | None:
    """The column of the sites' ids. None is for a wide table, or for sites that only their coordinates tell apart."""
    if listing is None:
        return table.find(SITE_NAMES) if site is None else table.named(site)
    if found := (site if site in table.names else table.find([site] if site else SITE_NAMES)):
        return found
    if id_column(listing, table.names[1:], located.values())[1] >= 0.5:
        return None
    texts = {name: texts_of(table.table[name]) for name in table.names}
    shares = {
        name: id_column(listing, one, located.values())[1] + (listing.find([name]) is not None) / 4
        for name, one in texts.items()
        if len(one) <= 2 * len(listing.table) and not is_part_of_a_date(name)
    }
    best = max(shares, key=lambda name: (shares[name], len(texts[name])), default=None)
    return best if best is not None and shares[best] > 0.75 else None


def _long(
    table: Columns,
    ids: str | None,
    axis: Parts,
    located: dict[str, str | None],
    date_format: str | None,
    dates: dict[str, xr.Variable],
) -> xr.Dataset:
    """A long table or a list of places as a Dataset. With nothing `located`, another file has the coordinates."""
    labels = {} if ids is None else {_SITE: xr.Variable(ROW, table.take(ids).to_numpy(dtype=object))}
    along = take_axis(table, axis, date_format) if axis else None
    table.drop_row_numbers()
    numbers = table.format()
    coordinates = table.take_coordinates(located, numbers) if located else {}
    rest = table.take_rest(numbers) | dates
    if along is None:
        if labels:
            warn_of_similar_ids(labels[_SITE].values, table.where)
        variables = {**rest, **coordinates, **labels}
        return xr.Dataset(coords={key: (_SITE, one.values, one.attrs) for key, one in variables.items()})
    if labels and (blank := labels[_SITE].values == "").any():
        raise KrigingError(f"Row {blank.argmax() + 1} of {table.where} has no {ids!r}. Fill it in.")
    rest = {f"{key}_" if key in (ROW, along[0], *labels, *coordinates) else key: one for key, one in rest.items()}
    rows = xr.Dataset({**rest, **coordinates, **labels, along[0]: along[1]})
    flat = FlatTable(
        rows, _SITE if labels else None, list(coordinates), "lon" in coordinates, table.where, next(iter(dates), None)
    )
    levels = [key for key, one in rest.items() if one.dtype.kind == "f" and _is_depth(rows[key])]
    dataset = flat.as_curves([along[0], *levels])
    dataset = dataset.set_coords([key for key in dataset.data_vars if is_part_of_a_date(str(key))])
    if not any(one.dtype.kind == "f" and flat.varies(key) for key, one in dataset.data_vars.items()):
        # Nothing else could be kriged, so a column with some text among its numbers is refused here.
        for key, column in table.table.items():
            if 0.5 < numbers.share_of_numbers(column) < 1 and key in dataset.data_vars:
                numbers.numbers(column)
    return dataset


def _is_depth(column: xr.DataArray) -> bool:
    return is_level(column) and (len(words_of(column.name)) == 1 or key_of(column.name).startswith(("depth", "pres")))


def _wide(table: Columns, listing: Columns, axis: Parts, name: str, date_format: str | None) -> xr.Dataset:
    along, positions = take_axis(table, axis, date_format)
    table.drop_row_numbers()
    if not table.names:
        raise KrigingError(f"{table.where} has no column of values. Give it one for each station.")
    numbers, units = table.format(), {table.attrs(site).get("units", "") for site in table.names}
    if len(units - {""}) > 1:
        raise KrigingError(f"The stations of {table.where} are in {sorted(units - {''})}. Convert them to one unit.")
    for site in [site for site in table.names if not numbers.share_of_numbers(table.table[site])]:
        if not id_column(listing, [site], ())[1]:
            warn(
                f"Left out the column {table.take(site).name!r} of {table.where}, which has no numbers and is no "
                "station."
            )
    values = np.concatenate([numbers.numbers(column) for _, column in table.table.items()])
    rows = {
        name: (ROW, values, {"units": max(units)} if max(units) else {}),
        _SITE: (ROW, np.repeat(np.array(table.names, dtype=object), len(positions))),
        along: (ROW, np.tile(positions.values, len(table.names)), positions.attrs),
    }
    return FlatTable(xr.Dataset(rows), _SITE, (), False, table.where).as_curves([along], [name])
