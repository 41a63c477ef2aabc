"""From columns of text to numbers and dates. What could be read in two ways is refused."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from xfkrig.support.arrays import AnyArray, Floats
from xfkrig.support.errors import KrigingError

_MISSING = ("", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--")
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?[iI]nf(inity)?"
_GROUPS = r"[+-]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?"
_DAY_AND_MONTH = r"^(\d{1,2})([./-])(\d{1,2})\2(\d{2,4})"


def _texts(column: pd.Series) -> pd.Series:
    return pd.Series(column.cat.categories.astype(str)).str.replace("\u2212", "-")


def _spread(values: Any, column: pd.Series) -> AnyArray:
    return np.asarray(np.asarray(values)[column.cat.codes.to_numpy()])


def decimal_mark(columns: Iterable[pd.Series], where: str) -> str:
    """The decimal mark. "1,234" could be either kind of number, so it follows from those that cannot."""
    evidence, doubtful = {}, None
    for column in columns:
        texts = _texts(column)
        if texts.str.contains(",", regex=False).any():
            texts = texts[texts.str.fullmatch(r"[+-]?[\d.,]*\d([eE][+-]?\d+)?")]
            doubtful = next(iter(texts[texts.str.contains(",", regex=False)]), doubtful)
        for mark, other in (".,", ",."):
            plain = texts.str.fullmatch(rf"[+-]?[\d{other}]*\{mark}\d+([eE][+-]?\d+)?")
            if (sure := texts[plain][~texts[plain].str.fullmatch(_GROUPS % (f"\\{mark}", "#"))]).size:
                evidence[mark] = sure.iloc[0]
    if len(evidence) > 1 or (doubtful and not evidence):
        examples = " and ".join(map(repr, evidence.values())) or repr(doubtful)
        raise KrigingError(f"In {where}, {examples} leaves the decimal mark open. Use one mark, and give decimal=.")
    return next(iter(evidence), ".")


def numbers(column: pd.Series, decimal: str, where: str, *, required: bool = False) -> Floats | None:
    """The column as numbers, or None if it holds text."""
    texts, other = _texts(column), "," if decimal == "." else "."
    missing = texts.str.lower().isin(_MISSING)
    cleaned = texts
    if not texts[~missing].str.fullmatch(_NUMBER).all() or decimal != ".":
        separators = f"[{other} '\u00a0\u202f\u2019]"
        grouped = texts.str.fullmatch(_GROUPS % (separators, f"\\{decimal}"))
        cleaned = texts.where(~grouped, texts.str.replace(separators, "", regex=True))
        cleaned = cleaned.str.replace(other, "#").str.replace(decimal, ".")
    valid = cleaned.str.fullmatch(_NUMBER)
    if (wrong := ~valid & ~missing).any():
        if required or _spread(valid, column).sum() > _spread(wrong, column).sum():
            raise KrigingError(
                f"Column {column.name!r} of {where} holds {texts[wrong].iloc[0]!r} in row "
                f"{_spread(wrong, column).argmax() + 1}, which is no number. Correct it, or leave the cell empty."
            )
        return None
    return _spread(cleaned.where(valid, "nan").to_numpy(dtype=object).astype(float), column)


def positions(column: pd.Series, decimal: str, date_format: str | None, where: str, *, dates: bool) -> AnyArray:
    """Dates in UTC, or numbers."""
    texts = _texts(column)
    compact = dates and texts.str.fullmatch(r"[12]\d{3}[01]\d[0-3]\d(\d\d){0,3}").all()
    if not date_format and not compact and (not dates or texts.str.fullmatch(r"[+-]?\d*[.,]?\d*([eE][+-]?\d+)?").all()):
        values = numbers(column, decimal, where, required=True)
        assert values is not None
        parsed: AnyArray = values
    else:
        parsed = _spread(_dates(texts, date_format, bool(compact), where).dt.tz_localize(None).dt.as_unit("us"), column)
    if (unread := pd.isna(parsed)).any():
        raise KrigingError(
            f"Column {column.name!r} of {where} holds {column.iloc[int(unread.argmax())]!r} in row "
            f"{unread.argmax() + 1}, which is no date or position. Correct it, or give date_format=."
        )
    return parsed


def _dates(texts: pd.Series, date_format: str | None, compact: bool, where: str) -> pd.Series:
    def parse(some: pd.Series, form: str) -> pd.Series:
        return pd.to_datetime(some, format=form, errors="coerce", utc=True)

    if date_format:
        return parse(texts, date_format)
    if compact:
        return parse(texts.str.ljust(14, "0"), "%Y%m%d%H%M%S")
    parts = texts.str.extract(_DAY_AND_MONTH).dropna()
    if (parts[3].str.len() < 4).any() or texts.str.contains(r"^\d{1,2}[- ][A-Za-z]+[- ]\d\d\b").any():
        raise KrigingError(
            f"In {where}, dates such as {texts.iloc[0]!r} have no century. Give date_format=, as '%d/%m/%y'."
        )
    readings = []
    for order in (r"\4-\3-\1", r"\4-\1-\3"):
        rewritten = texts.str.replace(_DAY_AND_MONTH, order, regex=True)
        dates = parse(rewritten, "ISO8601")
        # pandas would swap a day and a month that do not fit, so the second try is for dates that fit as they are.
        month = pd.to_numeric(rewritten.str.extract(r"^\d{4}[-/.](\d{1,2})")[0])
        loose = parse(rewritten[dates.isna() & rewritten.str.contains(r"\d{4}") & ~(month > 12)], "mixed")
        readings.append(dates.fillna(loose) if loose.notna().any() else dates)
        if parts.empty or (parts[1] == ".").all():  # with dots, the day always comes first
            return readings[0]
    if all(reading.notna().all() for reading in readings) and not readings[0].equals(readings[1]):
        example = texts[readings[0] != readings[1]].iloc[0]
        raise KrigingError(
            f"In {where}, {example!r} could have the day or the month first. Give date_format=, as '%d/%m/%Y'."
        )
    return min(readings, key=lambda reading: int(reading.isna().sum()))
