"""Matching a table's site ids with the rows of a station file."""

from collections.abc import Callable, Iterable

import pandas as pd

from xfkrig.labelled.reading.conventions import SITE_NAMES
from xfkrig.labelled.reading.ids import folded
from xfkrig.labelled.reading.units import split_header
from xfkrig.labelled.text.columns import Columns
from xfkrig.labelled.text.values import texts_of
from xfkrig.support.errors import KrigingError, listing, warn


def _without_zeros(text: str) -> str:
    return text.lstrip("0")


def _loosely(text: str) -> str:
    return folded(_without_zeros(split_header(text)[0]))


# Spreadsheets drop leading zeros, and change the case and the Unicode form.
_FORMS: tuple[Callable[[str], str], ...] = (
    str,
    _without_zeros,
    lambda text: _without_zeros(split_header(text)[0]),
    _loosely,
)


def share_listed(ids: Iterable[str], column: pd.Series) -> float:
    """The share of the ids that a column of a station file holds."""
    return float(pd.Series(list(ids), dtype=object).map(_loosely).isin(texts_of(column).map(_loosely)).mean())


def id_column(stations: Columns, ids: Iterable[str], taken: Iterable[str | None]) -> tuple[str, float]:
    """The station file's column that lists the most of these ids, and their share. The usual names come first."""
    ids, others = list(ids), [name for name in stations.names if name not in set(taken)]
    usual = [name for key in SITE_NAMES if (name := stations.find([key]))]
    if not (usual or others):
        raise KrigingError(f"{stations.where} has only coordinates. Add a column with each station's id.")
    # Row numbers may equal the ids by chance, so a column without a name comes last.
    shares = {
        name: share_listed(ids, stations.table[name]) for name in (*usual, *sorted(others, key=lambda one: not one))
    }
    best = max(shares, key=shares.__getitem__)
    return best, shares[best]


def listed_rows(ids: list[str], listed: list[str], where: str) -> list[int]:
    """Each id's row in the station file."""
    for form in _FORMS:
        index = pd.Index([form(text) for text in listed])
        wanted = pd.Index([form(text) for text in ids])
        if (twice := index[index.duplicated() & index.isin(wanted)]).size:
            raise KrigingError(f"{where} lists the station {twice[0]!r} twice. Keep one row for it.")
        rows = dict(zip(index, range(len(index)), strict=True))
        if not (absent := [text for text, key in zip(ids, wanted, strict=True) if key not in rows]):
            break
    else:
        raise KrigingError(
            f"{where} has no row for {listing(map(repr, absent), len(absent))}. Add them, or name the id column with "
            "site=."
        )
    found = [rows[key] for key in wanted]
    if form is _loosely:
        pairs = [
            f"{one!a} as {listed[row]!a}"
            for one, row in zip(ids, found, strict=True)
            if _FORMS[2](one) != _FORMS[2](listed[row])
        ]
        warn(
            f"{where} lists some ids in another letter case or Unicode form: {listing(pairs, len(pairs))}. They were "
            "matched."
        )
    return found
