"""From texts to dates in UTC. What could be read in two ways is refused."""

import re

import pandas as pd

from xfkrig.support.errors import KrigingError

_DAY_AND_MONTH = r"^(\d{1,2})([./-])(\d{1,2})\2(\d{2,4})"
_YEAR_AND_MONTH = (
    r"^\d{4}[-/]\d\d?$|\d{4}[-/.]\d\d?[-/.]\d|^\d?\d[-/.]\d\d?[-/.]\d\d|[A-Za-z]{3}\W+(?:\d\d?\W+)?\d{4}\b"
)
# A month as YYYYMM, or a day as YYYYMMDD with any hours, minutes and seconds.
_COMPACT = r"(1[7-9]|2[0-2])\d\d(0[1-9]|1[0-2])|[12]\d{3}[01]\d[0-3]\d(\d\d){0,3}"
# Those that mean one offset all over the world.
_HOURS_AHEAD = dict(UTC=0, GMT=0, WET=0, WEST=1, CET=1, MEZ=1, CEST=2, MESZ=2, EET=2, EEST=3, JST=9)  # noqa: C408
_ZONE = (
    r"\s*\(?(?:(?i:UTC|GMT)\s*(?P<sign>[+-])\s*(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?:\s*\([A-Za-z ]+\))?"
    rf"|(?<![A-Za-z])(?P<name>{'|'.join(_HOURS_AHEAD)})\b)\)?"
)
_OFFSET = r":\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_NAME_IN_A_FORMAT = r"\s*\(?(?:%Z|[A-Z]{3,4})\)?$"
_ZONE_IN_A_FORMAT = r"\s*\(?(?:(?i:UTC|GMT)\s*(?:%z|[+-][\d:]+)?|%[zZ]|[A-Z]{3,4}$)\)?"


def are_compact(texts: pd.Series) -> bool:
    return bool(len(texts)) and bool(texts.str.fullmatch(_COMPACT).all())


def look_like_dates(texts: pd.Series) -> bool:
    """Whether most of the texts have a year beside a month."""
    texts = texts[texts != ""]
    return are_compact(texts) or texts.str.contains(_YEAR_AND_MONTH).mean() > 0.5


def offset_in(text: str) -> pd.Timedelta | None:
    """How far a zone such as "UTC+1" or "CET" in this text is ahead of UTC; None if it names none."""
    return None if pd.isna(offset := _offsets(pd.Series([text]))[0]) else pd.Timedelta(offset)


def has_zone(texts: pd.Series) -> bool:
    return bool(_offsets(texts).notna().any() or texts.str.contains(_OFFSET).any())


def parse_dates(texts: pd.Series, date_format: str | None, where: str, advice: str) -> pd.Series:
    """The dates without a zone, and NaT where a text is none. `advice` says how to name a format."""
    # The usual parser takes the sign of "UTC+1" the other way round, as POSIX does. So such zones come off first.
    if (offsets := _offsets(texts)).notna().any():
        texts = texts.str.replace(_ZONE, "", regex=True)
        numbered = texts.str.contains(_OFFSET)  # as in "+0100 CET", whose offset the parser takes off
        offsets = offsets.mask(numbered)
        date_format = date_format and re.sub(
            _NAME_IN_A_FORMAT if numbered.any() else _ZONE_IN_A_FORMAT, "", date_format
        )
    if date_format:
        dates = _parse(texts, date_format)
    elif are_compact(texts[texts != ""]):
        months = texts.str.len() == 6
        dates = _parse(texts.where(~months, texts + "01").str.ljust(14, "0"), "%Y%m%d%H%M%S")
    else:
        texts = texts.str.replace(r"(?<=\d)_(?=\d\d:)", " ", regex=True)
        # 24:00 ends a day.
        rewritten = texts.str.replace(r"(?<=[ T])24(?=:00(?::00)?(?![:\d]))", "00", regex=True)
        dates = _in_the_only_order(rewritten, where, advice) + pd.to_timedelta(1 * (rewritten != texts), unit="D")
    return pd.Series((dates.dt.tz_localize(None) - offsets.fillna(pd.Timedelta(0))).dt.as_unit("us"))


def _parse(texts: pd.Series, form: str) -> pd.Series:
    try:
        return pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise KrigingError(f"date_format={form!r} is not valid ({error}). Give one such as '%d/%m/%Y'.") from error


def _offsets(texts: pd.Series) -> pd.Series:
    """How far the zone that each text names in letters is ahead of UTC, or NaT."""
    minutes = pd.Series(float("nan"), texts.index)
    if texts.str.contains("[A-Za-z]{3}").any():
        zones = texts.str.extract(_ZONE)
        size = 60 * zones["hours"].astype(float) + zones["minutes"].astype(float).fillna(0)
        minutes = size.where(zones["sign"] != "-", -size).fillna(60 * zones["name"].map(_HOURS_AHEAD).astype(float))
    return pd.to_timedelta(minutes, unit="min").dt.as_unit("us")


def _in_the_only_order(texts: pd.Series, where: str, advice: str) -> pd.Series:
    parts = texts.str.extract(_DAY_AND_MONTH).dropna()
    if (parts[3].str.len() < 4).any() or texts.str.contains(r"^\d{1,2}[- ][A-Za-z]+[- ]\d\d\b").any():
        raise KrigingError(f"In {where}, dates such as {texts.iloc[0]!r} have no century. {advice}")
    if (zoned := texts[texts.str.contains(r":\d\d\s*(?:[AP]M\s+)?[A-Z]{3,4}$")]).size:
        raise KrigingError(
            f"In {where}, {zoned.iloc[0]!r} names its zone by letters that mean several. Write its offset, as in "
            "-05:00."
        )
    readings = []
    for order in (r"\4-\3-\1", r"\4-\1-\3"):
        rewritten = texts.str.replace(_DAY_AND_MONTH, order, regex=True)
        dates = _parse(rewritten, "ISO8601")
        # pandas would swap a day and a month that do not fit, so the second try is for dates that fit as they are.
        month = pd.to_numeric(rewritten.str.extract(r"^\d{4}[-/.](\d{1,2})")[0])
        loose = _parse(rewritten[dates.isna() & rewritten.str.contains(r"\d{4}") & ~(month > 12)], "mixed")
        readings.append(dates.fillna(loose) if loose.notna().any() else dates)
        if parts.empty or (parts[1] == ".").all():  # with dots, the day always comes first
            return readings[0]
    if all(reading.notna().all() for reading in readings) and not readings[0].equals(readings[1]):
        example = texts[readings[0] != readings[1]].iloc[0]
        raise KrigingError(f"In {where}, {example!r} could have the day or the month first. {advice}")
    return min(readings, key=lambda reading: int(reading.isna().sum()))
