"""From columns of text to numbers. What could be read in two ways is refused."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from xfkrig.support.arrays import AnyArray, Bools, Floats
from xfkrig.support.errors import KrigingError

_MISSING = ("", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--")
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?[iI]nf(inity)?"
_GROUPS = r"[+-]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?"
# Minutes and seconds go up to 60, which rounding gives. No number may end in the middle of its digits.
_SIXTIETHS = r"(?:[0-5]?\d(?:\.\d*)?|60(?:\.0*)?)(?![\d.])"
_ANGLE = (
    r"(?P<before>[NSEWnsew+-]?)\s*(?P<degrees>\d+\.?\d*)(?![\d.])\s*[°º:d ]?\s*"
    rf"(?:(?P<minutes>{_SIXTIETHS})\s*['′:m ]?\s*(?:(?P<seconds>{_SIXTIETHS})\s*(?:\"|″|''|s)?)?)?"
    r"\s*(?P<after>[NSEWnsew]?)"
)


def texts_of(column: pd.Series) -> pd.Series:
    """The distinct texts of a categorical column."""
    return pd.Series(column.cat.categories.astype(str)).str.replace("\u2212", "-")


def spread(values: Any, column: pd.Series) -> AnyArray:
    """A value for each row, from one for each distinct text."""
    return np.asarray(np.asarray(values)[column.cat.codes.to_numpy()])


def decimal_mark(columns: Iterable[pd.Series], where: str) -> str:
    """The decimal mark. "1,234" could be either kind of number, so it follows from those that cannot."""
    evidence, doubtful = {}, None
    for column in columns:
        texts = texts_of(column)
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


@dataclass(frozen=True)
class NumberFormat:
    """How a table writes numbers: its decimal mark, and its own marks for a missing value."""

    decimal: str
    missing: tuple[str | float, ...]
    where: str

    def numbers(self, column: pd.Series) -> Floats:
        """The column as numbers. Text that is none is refused."""
        values, wrong = self._read(column)
        if wrong.any():
            text = texts_of(column)[wrong].iloc[0]
            raise KrigingError(
                f"Column {column.name!r} of {self.where} holds {text!r} in row {spread(wrong, column).argmax() + 1}, "
                f"which is no number. Correct it, or if it marks a gap, give missing={text!r}."
            )
        return spread(values, column)

    def share_of_numbers(self, column: pd.Series) -> float:
        """The share of the cells that hold a number, among those that are not missing."""
        values, wrong = self._read(column)
        n_wrong = spread(wrong, column).sum()
        return 1.0 if not n_wrong else 1 - n_wrong / (n_wrong + spread(~np.isnan(values), column).sum())

    def degrees(self, column: pd.Series, limit: float) -> Floats:
        """A longitude or a latitude, also with minutes, seconds or a hemisphere. No valid one marks a gap."""
        plain = replace(self, missing=tuple(one for one in self.missing if isinstance(one, str) or abs(one) > limit))
        (values, wrong), texts = plain._read(column), texts_of(column).str.replace(self.decimal, ".")
        if not wrong.any() or not texts[wrong].str.fullmatch(_ANGLE).all():
            return plain.numbers(column)
        # A last "s" stands for seconds only after an "m" for minutes.
        angles = texts[wrong].str.replace(r"^([\d\s.:]+)s$", r"\1S", regex=True) if limit == 90 else texts[wrong]
        parts = angles.str.extract(f"^{_ANGLE}$")
        letters, others = parts["before"] + parts["after"], "[EWew]" if limit == 90 else "[NSns]"
        if (swapped := angles[letters.str.contains(others)]).size:
            raise KrigingError(
                f"Column {column.name!r} of {self.where} holds {swapped.iloc[0]!r}, which is a "
                f"{'longitude' if limit == 90 else 'latitude'}. Swap the two columns, or correct it."
            )
        size = parts[["degrees", "minutes", "seconds"]].astype(float).fillna(0) @ [1, 1 / 60, 1 / 3600]
        values[wrong] = np.where(letters.str.contains("[SWsw-]"), -size, size)
        return spread(values, column)

    def _read(self, column: pd.Series) -> tuple[Floats, Bools]:
        """Each distinct text as a number or NaN, and whether it is neither a number nor missing."""
        texts, decimal, other = texts_of(column), self.decimal, "," if self.decimal == "." else "."
        missing = texts.str.lower().isin(_MISSING) | texts.isin([one for one in self.missing if isinstance(one, str)])
        if not texts[~missing].str.fullmatch(_NUMBER).all() or decimal != ".":
            separators = f"[{other} '\u00a0\u202f\u2019]"
            grouped = texts.str.fullmatch(_GROUPS % (separators, f"\\{decimal}"))
            texts = texts.where(~grouped, texts.str.replace(separators, "", regex=True))
            texts = texts.str.replace(other, "#").str.replace(decimal, ".")
        valid = texts.str.fullmatch(_NUMBER) & ~missing
        values = texts.where(valid, "nan").to_numpy(dtype=object).astype(float)
        values[np.isin(values, [one for one in self.missing if not isinstance(one, str)])] = np.nan
        return values, (~valid & ~missing).to_numpy(dtype=bool)


def missing_marks(missing: object) -> tuple[str | float, ...]:
    """The option `missing` as texts and numbers. A text such as "-9999" is a number, which also matches -9999.0."""
    marks: list[Any] = (
        [] if missing is None else list(missing) if isinstance(missing, list | tuple | set | np.ndarray) else [missing]
    )
    if not all(isinstance(one, str | Real) and not isinstance(one, bool) for one in marks):
        raise KrigingError(f"missing={missing!r} is not valid. Give a number, a text, or a list of them.")
    return tuple(
        one.strip() if isinstance(one, str) and not re.fullmatch(_NUMBER, one.strip()) else float(one) for one in marks
    )
