"""Which columns of a table hold its curve axis: one, or a date and a time of day that are split over several."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from xfkrig.labelled.reading.conventions import key_of, sounds_like_time, words_of
from xfkrig.labelled.reading.date_formats import are_compact, look_like_dates
from xfkrig.labelled.text.columns import Columns
from xfkrig.labelled.text.values import texts_of
from xfkrig.support.errors import KrigingError

# Each part's column. With only a "position", that holds dates or numbers.
Parts = dict[str, str]
_LEVELS = ("depth", "pressure", "pres")
_NAMES = {
    "date": ("datetime", "timestamp", "date", "yyyymmdd", "datum", "fecha", "yyyymm", "yyyymmddhh", "yyyymmddhhmm"),
    "year": ("year", "yr", "yyyy", "yy", "jahr", "año", "ano", "année", "annee"),
    "month": ("month", "mon", "mo", "mnth", "mm", "m", "monat", "mes", "mois"),
    "day": ("day", "dy", "dd", "da", "d", "tag", "dia", "día", "jour", "dayofmonth"),
    "day of year": ("doy", "dayofyear", "yday", "jday", "julianday", "yearday"),
    "clock": (
        "time",
        "hour",
        "hhmm",
        "hh",
        "hourmin",
        "timeofday",
        "uhrzeit",
        "zeit",
        "stunde",
        "hora",
        "heure",
        "tid",
    ),
    "minute": ("minute", "min", "mn", "mi", "mm"),
    "second": ("second", "sec", "ss"),
}
# These may be a humidity or a height too.
_SHORT_HOURS = ("hr", "h", "hrmn")
_UTC = {"utc", "gmt"}
_HOURS, _SIXTY = r"([01]?\d|2[0-4])", r"[0-5]?\d(\.\d+)?"
_CLOCK = rf"\d\d?:\d\d.*|{_HOURS}(\.\d+|[0-5]\d([0-5]\d)?( ?UTC)?)?|[0-5]\d"
_HOLDS = {"month": r"(0?[1-9]|1[0-2])(\.0)?|[A-Za-z]{3,9}", "day": r"\d{1,3}(\.\d+)?"}


@dataclass(frozen=True)
class AxisFinder:
    """Finds the axis among some columns. `sites` are those that tell the sites apart."""

    columns: Columns
    sites: Sequence[str]

    def given(self, names: Sequence[str]) -> Parts:
        """The parts in the columns that the user named: by their names, or else in order from the year or the date."""
        names = [self.columns.named(name) for name in names]
        if len(names) == 1:
            return {"position": names[0]}
        if len(parts := self._by_name(names)) == len(names):
            return parts
        first = ("year", "month", "day") if self._holds(names[0], r"\d{1,4}") else ("date",)
        if len(names) > len(order := (*first, "clock", "minute", "second")):
            raise KrigingError(f"time names {len(names)} columns. Give a date and a time, or the year and its parts.")
        return dict(zip(order, names, strict=False))

    def dated(self, name: str) -> Parts:
        """The parts of the date in this column, with any time of day in another."""
        name = self.columns.named(name)
        parts = self._with_clock({"date": name}, [one for one in self.columns.names if one != name])
        return parts if len(parts) > 1 else {"position": name}

    def usual(self) -> Parts:
        """The parts that the usual names give, if any."""
        if len(parts := self._by_name(self.columns.names)) > 1:
            return parts
        calendar = self.columns.find(["day", "month", "year", *_NAMES["day of year"]])
        # A month that numbers a site's rows is the axis, and a pressure beside it is the air's.
        found = parts.get("date") or self.columns.find(["time", *(() if self._numbers_rows(calendar) else _LEVELS)])
        found = found or calendar
        if found and self._holds(found, r"\d\d?:\d\d.*"):  # a time of day, whose date has another name
            return self.by_content() or {"position": found}
        return {"position": found} if found else {}

    def by_content(self) -> Parts:
        """The parts of a date in a column such as MESS_DATUM, which has no usual name. One in UTC comes first."""
        texts = {name: self._texts(name) for name in self.columns.names if name not in self.sites}
        dated = [
            name
            for name, one in texts.items()
            if look_like_dates(one) and (sounds_like_time(name) or not are_compact(one))
        ]
        if not dated:
            return {}
        date = max(dated, key=lambda name: (bool(_UTC & set(words_of(name))), len(texts[name])))
        return self._with_clock({"date": date}, [name for name in texts if name not in dated])

    def _by_name(self, names: list[str]) -> Parts:
        left, parts = list(names), Parts()

        def take(part: str, as_part: str | None = None) -> bool:
            named = (name for key in _NAMES[part] for name in left if key_of(name) == key)
            # Beside a month, "mm" may be rain, and "datum" may be WGS84.
            pattern = r"\d.*" if part == "date" else _HOLDS.get(part, ".*")
            found = next(
                (name for name in named if key_of(name) in _NAMES[part][:3] or self._holds(name, pattern)), None
            )
            if found:
                parts[as_part or part] = left.pop(left.index(found))
            return bool(found)

        time = next((name for name in left if key_of(name) == "time" and look_like_dates(self._texts(name))), None)
        if take("date"):
            finer = time and len(self._texts(time)) > len(self._texts(parts["date"]))
            return {"date": time} if time and finer else self._with_clock(parts, left)
        if time or not take("year"):
            return {}
        has_day = take("day") if take("month") else take("day of year") or take("day", "day of year")
        return self._with_clock(parts, left) if has_day else parts

    def _with_clock(self, parts: Parts, names: list[str]) -> Parts:
        """The parts of a day with those of its time. A name that may mean more counts only where the day repeats."""
        if (
            "date" in parts
            and self._texts(parts["date"]).str.contains(r"\d:(?:\d[1-9]|[1-9]\d)|[1-9]0?:\d\d|^\d{10}").any()
        ):
            return parts
        named = [name for key in _NAMES["clock"] for name in names if key_of(name) == key]
        alike = [name for name in names if key_of(name) in _SHORT_HOURS or set(words_of(name)) & set(_NAMES["clock"])]
        # "Date GMT" goes with "Time GMT".
        alike.sort(key=lambda name: -len(set(words_of(name)) & set(words_of(parts.get("date", "")))))
        clocks = (name for name in (*named, *alike) if self._holds(name, _CLOCK))
        if not (
            clock := next((name for name in clocks if name in named or self._tells_apart(parts.values(), name)), None)
        ):
            return parts
        parts = {**parts, "clock": clock}
        for part in ("minute", "second") if self._holds(clock, _HOURS) else ():
            following = (
                names[names.index(list(parts.values())[-1]) + 1 :][:1] if "max" not in map(key_of, names) else []
            )
            short = [name for name in names if key_of(name) in _NAMES[part]]
            sure = (
                name
                for name in short
                if key_of(name) == part or name in following or self._tells_apart(parts.values(), name)
            )
            if not (found := next((name for name in sure if self._holds(name, _SIXTY)), None)):
                break
            parts[part] = found
        return parts

    def _tells_apart(self, taken: Iterable[str], name: str) -> bool:
        """Whether many rows repeat a site and these columns, and this one tells some of them apart."""
        before, after = (self.columns.table.duplicated([*self.sites, *taken, *more]).mean() for more in ([], [name]))
        return bool(before >= 0.25 and after < before)

    def _numbers_rows(self, name: str | None) -> bool:
        """Whether the sites have several rows, and this column has another whole number in each."""
        if name is None or not self.sites or not self._holds(name, r"\d+"):
            return False
        return self._tells_apart([], name) and not self.columns.table.duplicated([*self.sites, name]).any()

    def _texts(self, name: str) -> pd.Series:
        return texts_of(self.columns.table[name])

    def _holds(self, name: str, pattern: str) -> bool:
        return bool(self._texts(name).str.fullmatch(pattern).all())


def level_of(parts: Parts) -> str | None:
    """The usual name of the axis, if it is a depth or a pressure."""
    return next((level for level in _LEVELS if key_of(parts.get("position", "")).startswith(level)), None)


def is_part_of_a_date(name: str) -> bool:
    return any(key_of(name) in names[:3] for part, names in _NAMES.items() if part not in ("minute", "second"))
