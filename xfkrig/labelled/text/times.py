"""The curve axis of a table: one column, or a date and a time of day that are split over several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.labelled.reading.conventions import key_of, quoted, sounds_like_time, words_of
from xfkrig.labelled.text.columns import ROW, Columns
from xfkrig.labelled.text.dates import are_compact, has_zone, look_like_dates, offset_of, parse_dates
from xfkrig.labelled.text.values import NumberFormat, spread, texts_of
from xfkrig.support.errors import KrigingError, warn

LEVELS = ("depth", "pressure", "pres")
_NAMES = {
    "date": ("datetime", "timestamp", "date", "yyyymmdd", "datum", "fecha", "yyyymm", "yyyymmddhh", "yyyymmddhhmm"),
    "year": ("year", "yr", "yyyy", "yy", "jahr", "año", "ano", "année", "annee"),
    "month": ("month", "mon", "mo", "mnth", "mm", "monat", "mes", "mois"),
    "day": ("day", "dy", "dd", "da", "tag", "dia", "día", "jour", "dayofmonth"),
    "day of year": ("doy", "dayofyear", "yday", "jday", "julianday", "yearday"),
    "clock": ("time", "hhmm", "hourmin", "timeofday", "uhrzeit", "zeit", "hour", "hr", "hh", "stunde", "hora", "heure"),
    "minute": ("minute", "min", "mn", "mi", "mm"),
    "second": ("second", "sec", "ss"),
}
_ADVICE = "Give date_format=, as '%d/%m/%Y' or '%d/%m/%y'."
_CLOCK = r"\d\d?:\d\d.*"


@dataclass(frozen=True)
class AxisColumns:
    """The columns of the axis, by the part that each holds. With only "position", that holds dates or numbers."""

    parts: dict[str, str]

    @classmethod
    def given(cls, columns: Columns, names: Sequence[str]) -> "AxisColumns":
        """The parts by their names, or else in order from the year or the date."""
        names = [columns.named(name) for name in names]
        if len(names) == 1:
            return cls({"position": names[0]})
        if len(parts := _parts_among(columns, names)) == len(names):
            return cls(parts)
        is_year = texts_of(columns.table[names[0]]).str.fullmatch(r"\d{1,4}").all()
        order = (
            ("year", "month", "day", "clock", "minute", "second") if is_year else ("date", "clock", "minute", "second")
        )
        if len(names) > len(order):
            raise KrigingError(f"time names {len(names)} columns. Give a date and a time, or the year and its parts.")
        return cls(dict(zip(order, names, strict=False)))

    @classmethod
    def usual(cls, columns: Columns) -> "AxisColumns | None":
        """The axis that the usual names give."""
        if len(parts := _parts_among(columns, columns.names)) > 1:
            return cls(parts)
        found = parts.get("date") or columns.find(["time", *LEVELS, "day", "month", "year", *_NAMES["day of year"]])
        return cls({"position": found}) if found else None

    @classmethod
    def by_content(cls, columns: Columns) -> "AxisColumns | None":
        """The axis in a column such as MESS_DATUM, which has no usual name but holds dates."""
        texts = {name: texts_of(column) for name, column in columns.table.items()}
        dated = [
            str(name)
            for name, one in texts.items()
            if look_like_dates(one) and (sounds_like_time(name) or not are_compact(one))
        ]
        if not (dated := sorted(dated, key=lambda name: -len(texts[name]))):
            return None
        return cls({"date": dated[0], **_clock_among(columns, [name for name in columns.names if name != dated[0]])})

    @property
    def level(self) -> str | None:
        return next((level for level in LEVELS if key_of(self.parts.get("position", "")).startswith(level)), None)

    def take(self, columns: Columns, date_format: str | None) -> tuple[str, xr.Variable]:
        """The axis's name, and each row's position on it."""
        parts = {part: columns.take(name) for part, name in self.parts.items()}
        column = parts["position"] if "position" in parts else _joined(parts, columns.where, date_format)
        texts, where = texts_of(column), columns.where
        are_numbers = texts.str.fullmatch(r"[+-]?\d*[.,]?\d*([eE][+-]?\d+)?").all() and not are_compact(texts)
        if not date_format and (self.level or are_numbers):
            numbers = columns.format(column) if texts.str.contains(",").any() else NumberFormat(".", (), where)
            values, attrs = numbers.numbers(column), columns.attrs(column.name)
            if key_of(column.name).startswith("dat"):
                warn(f"{column.name!r} of {where} holds plain numbers, not dates, and stays so. Export it as dates.")
        else:
            dates = parse_dates(texts, None if "year" in parts else date_format, where, _ADVICE)
            offsets = [offset_of(columns.notes[name]) for name in self.parts.values() if not has_zone(texts)]
            values, attrs = spread(dates - next(filter(None, offsets), pd.Timedelta(0)), column), {}
        if (unread := pd.isna(values)).any():
            raise KrigingError(
                f"Column {column.name!r} of {where} holds {column.iloc[int(unread.argmax())]!r} in row "
                f"{unread.argmax() + 1}, which is no date or position. Correct it, or give date_format=."
            )
        return self.level or "time", xr.Variable(ROW, values, attrs)


def is_part_of_a_date(name: str) -> bool:
    return any(key_of(name) in names[:3] for part, names in _NAMES.items() if part not in ("minute", "second"))


def _parts_among(columns: Columns, names: list[str]) -> dict[str, str]:
    """The parts of a date and time that these columns hold, by their names."""
    left, parts = list(names), {}

    def take(part: str, as_part: str | None = None) -> bool:
        if found := next((name for key in _NAMES[part] for name in left if key_of(name) == key), None):
            parts[as_part or part] = left.pop(left.index(found))
        return bool(found)

    if not take("date"):
        time = next((name for name in left if key_of(name) == "time"), None)
        if (time and look_like_dates(texts_of(columns.table[time]))) or not take("year"):
            return {}
        if take("month"):
            take("day")
        elif not take("day of year"):
            take("day", "day of year")
        if len(parts) == 1 or list(parts) == ["year", "month"]:
            return parts
    elif texts_of(columns.table[parts["date"]]).str.contains(r"\d:\d\d|^\d{10}").any():
        times = texts_of(columns.table[parts["date"]])
        if not times.str.contains(r"[ T]00:00(?::00)?$").all():
            return parts
    return parts | _clock_among(columns, left)


def _clock_among(columns: Columns, names: list[str]) -> dict[str, str]:
    """The time of day. Short names such as "min" count only right after the part before them."""

    def holds(name: str, pattern: str) -> bool:
        return bool(texts_of(columns.table[name]).str.fullmatch(pattern).all())

    clocks = [
        name
        for key in _NAMES["clock"]
        for name in names
        if key_of(name) == key and holds(name, rf"{_CLOCK}|\d{{1,6}}(\.\d+)?")
    ]
    clocks += [
        name
        for name in names
        if {"time", "hour"} & set(words_of(name))
        and len(words_of(name)) == 2
        and {"utc", "gmt", "lst", "local"} & set(words_of(name))
        and holds(name, _CLOCK)
    ]
    if not clocks:
        return {}
    parts = {"clock": clocks[0]}
    for part in ("minute", "second") if holds(clocks[0], r"\d\d?") else ():
        following = names[names.index(list(parts.values())[-1]) + 1 :][:1]
        found = [name for name in names if key_of(name) == part or (name in following and key_of(name) in _NAMES[part])]
        if not found or not holds(found[0], r"[0-5]?\d(\.\d+)?"):
            break
        parts[part] = found[0]
    return parts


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
        text = text + " " + (distinct["clock"] if date_format and "date" in parts else _clock(distinct))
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
    clock = parts["clock"]
    hours = pd.to_numeric(clock, errors="coerce")
    if hours.isna().any():
        return clock.str.replace(r"^(\d):", r"0\1:", regex=True)
    if hours.max() > 24:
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
