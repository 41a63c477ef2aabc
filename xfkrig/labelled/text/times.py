"""The positions of a table's rows on its curve axis."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.labelled.reading.conventions import key_of, quoted
from xfkrig.labelled.reading.date_formats import are_compact, has_zone, offset_in, parse_dates
from xfkrig.labelled.text.axis_columns import Parts, level_of
from xfkrig.labelled.text.columns import ROW, Columns
from xfkrig.labelled.text.values import NumberFormat, spread, texts_of
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, warn

_LEAST_MARK = 99
_ADVICE = "Give date_format=, as '%d/%m/%Y' or '%d/%m/%y'."


def take_axis(columns: Columns, names: Parts, date_format: str | None) -> tuple[str, xr.Variable]:
    """The axis's name, and each row's position on it."""
    parts, level = {part: columns.take(name) for part, name in names.items()}, level_of(names)
    column = parts["position"] if "position" in parts else _joined(parts, columns.where, date_format)
    texts, where = texts_of(column), columns.where
    if date_format and "minute" in parts:  # the parts of the time were joined in this form
        date_format = re.sub("%[HI].*", "%H:%M:%S", date_format)
    are_numbers = texts.str.fullmatch(r"[+-]?\d*[.,]?\d*([eE][+-]?\d+)?").all() and not are_compact(texts)
    if not date_format and (level or are_numbers):
        values, attrs = _positions(columns, column), columns.attrs(column.name)
        if key_of(column.name).startswith("dat"):
            warn(f"{column.name!r} of {where} holds plain numbers, not dates, and stays so. Export it as dates.")
    else:
        dates = parse_dates(texts, None if "year" in parts else date_format, where, _ADVICE)
        offsets = [offset_in(f"{name} {columns.notes[name]}") for name in names.values() if not has_zone(texts)]
        values, attrs = spread(dates - next(filter(None, offsets), pd.Timedelta(0)), column), {}
    if (unread := pd.isna(values)).any():
        raise KrigingError(
            f"Column {column.name!r} of {where} holds {column.iloc[int(unread.argmax())]!r} in row "
            f"{unread.argmax() + 1}, which is no date or position. Correct it, give date_format=, or name other "
            "columns with time=."
        )
    return level or "time", xr.Variable(ROW, values, attrs)


def _positions(columns: Columns, column: pd.Series) -> Floats:
    """The axis as numbers. A mark for missing values, such as 0, may well be a position, so it stays one."""
    has_comma = texts_of(column).str.contains(",").any()
    decimal = columns.decimal or (columns.format(column).decimal if has_comma else ".")
    values = NumberFormat(decimal, (), columns.where).numbers(column)
    marks = [one for one in columns.missing if not isinstance(one, str) and abs(one) >= _LEAST_MARK]
    if (marked := values[np.isin(values, marks)]).size:
        warn(
            f"{column.name!r} of {columns.where} holds {marked[0]:g}, which missing= names. It is taken as a position. "
            "If it is none, drop those rows."
        )
    return values


def _joined(parts: dict[str, pd.Series], where: str, date_format: str | None) -> pd.Series:
    """One column of text from the parts. Each distinct combination is handled once."""
    table = pd.DataFrame(parts)
    codes = table.groupby(list(parts), sort=False, observed=True).ngroup().to_numpy()
    distinct = table.iloc[np.unique(codes, return_index=True)[1]].astype(str)
    name = " ".join(str(one.name) for one in parts.values())
    text = (
        distinct["date"]
        if "date" in parts
        else _dates_from_numbers(distinct, where, [one.name for one in parts.values()])
    )
    if "clock" in parts:
        if date_format is None or "year" in parts:
            text = text.str.replace(r"[ T]00:00(?::00)?$", "", regex=True).str.replace(
                r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True
            )
        elif "%H" not in date_format and "%I" not in date_format:
            raise KrigingError(
                f"The times of {where} are in {name!r}, so date_format needs them too. Add ' %H:%M' or ' %H'."
            )
        as_written = date_format and "date" in parts and "minute" not in parts
        text = text + " " + (distinct["clock"] if as_written else _clock(distinct))
    numbers, texts = pd.factorize(text)
    return pd.Series(pd.Categorical.from_codes(numbers[codes], texts), name=name)


def _dates_from_numbers(parts: pd.DataFrame, where: str, names: list[object]) -> pd.Series:
    numbers = parts.apply(pd.to_numeric, errors="coerce")
    if "month" in parts:  # it may be a name
        numbers["month"] = numbers["month"].fillna(
            pd.to_datetime(parts["month"].str[:3], format="%b", errors="coerce").dt.month
        )
    if (numbers["year"] < 100).all():
        raise KrigingError(f"In {where}, the years in {names[0]!r} have no century. Write them with four digits.")
    fields = pd.DataFrame({"year": numbers["year"], "month": numbers.get("month", 1), "day": numbers.get("day", 1)})
    dates = pd.to_datetime(fields, errors="coerce")
    if "day of year" in parts:
        dates += pd.to_timedelta(numbers["day of year"] - 1, unit="D")
        dates = dates.where(dates.dt.year == numbers["year"])
    if dates.isna().any():
        raise KrigingError(
            f"Row {dates.index[dates.isna()][0] + 1} of {where} has no valid date in {quoted(names)}. Correct it."
        )
    return dates.dt.strftime("%Y-%m-%d" if (dates == dates.dt.floor("D")).all() else "%Y-%m-%d %H:%M:%S")


def _clock(parts: pd.DataFrame) -> pd.Series:
    """The time of day as H:MM:SS, from that, from hours, or from HHMM."""
    clock = parts["clock"].str.replace(r"^(\d+) ?UTC$", r"\1", regex=True)
    hours = pd.to_numeric(clock, errors="coerce")
    if hours.isna().any():
        return clock.str.replace(r"^(\d):", r"0\1:", regex=True)
    if hours.max() > 24 or clock.str.fullmatch(r"\d{4}").all():
        digits = clock.str.zfill(6) if hours.max() > 2400 else clock.str.zfill(4) + "00"
        return digits.str.replace(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", regex=True)
    seconds = 3600 * hours + sum(
        size * pd.to_numeric(parts[part], errors="coerce")
        for part, size in (("minute", 60), ("second", 1))
        if part in parts
    )
    return seconds.round().map(
        lambda one: "?" if pd.isna(one) else f"{one // 3600:02.0f}:{one // 60 % 60:02.0f}:{one % 60:02.0f}"
    )
