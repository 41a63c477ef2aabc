"""From a text file to columns of text: its compression, encoding, separator and header."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zlib
from collections import Counter
from itertools import islice
from os import PathLike
from pathlib import Path

import pandas as pd

from xfkrig.labelled.reading.units import as_units
from xfkrig.support.errors import KrigingError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")
_INSPECTED_LINES = 200


def read_columns(path: str | PathLike[str], encoding: str | None, sep: str | None) -> pd.DataFrame:
    """Categorical columns of stripped text, without the empty rows and the empty unnamed columns."""
    text = _decode(path, encoding).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise KrigingError(f"Line {line} of {path} holds a NUL character, so the file may be damaged. Remove it.")
    lines = list(islice(io.StringIO(text), _INSPECTED_LINES))
    if sep is not None and len(sep) != 1:
        raise KrigingError(f"sep={sep!r} is not valid. Give one character, or ' ' for any white space.")
    layouts = [(found, one) for one in ((sep,) if sep else _SEPARATORS) if (found := _find_header(lines, one))]
    if not layouts:
        raise KrigingError(f"{path} has no header with rows of values below it. Check the file, or give sep=.")
    # A separator that splits a few more rows evenly may just be the decimal comma.
    most = max(found[0] for found, _ in layouts)
    (_, header), sep = next(layout for layout in layouts if layout[0][0] >= most - (layout[1] in "\t;|") * most // 4)
    above, start = _names_above(lines, header, sep)
    try:
        table = pd.read_csv(
            io.StringIO("\n" * start + above + text[sum(map(len, lines[:header])) :]),
            sep=r"\s+" if sep == " " else sep,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, ValueError) as error:
        raise KrigingError(
            f"{path} is not a regular table: {str(error).strip()}. Correct that line, or give sep=."
        ) from error
    table = table.apply(_stripped)
    names, table = [str(name) for name in table.iloc[0]], table.iloc[1:]
    if names[0].startswith("#") and len(names[0]) > 1:
        names[0] = names[0][1:]
    filled = table != ""
    kept = [number for number, name in enumerate(names) if name or filled.iloc[:, number].any()]
    if repeated := [name for name, count in Counter(names[number] for number in kept).items() if count > 1]:
        raise KrigingError(f"{path} has several columns named {repeated[0]!r}. Give each its own name.")
    table = table.loc[filled.any(axis=1)].iloc[:, kept].set_axis([names[number] for number in kept], axis=1)
    return with_used_texts(table)


def with_used_texts(table: pd.DataFrame) -> pd.DataFrame:
    """The table numbered from 0, whose columns have only the categories that their rows hold."""
    columns = {}
    for name, column in table.items():
        codes, used = pd.factorize(column.cat.codes.to_numpy())
        columns[name] = pd.Categorical.from_codes(codes, column.cat.categories[used])
    return pd.DataFrame(columns)


def _stripped(column: pd.Series) -> pd.Series:
    """The column as categories of stripped text, so that each distinct text is handled once."""
    codes, texts = pd.factorize(column)
    merged, stripped = pd.factorize(texts.append(pd.Index([""])).str.strip())  # a short row's cells have the code −1
    return pd.Series(pd.Categorical.from_codes(merged[codes], stripped))


def _decode(path: str | PathLike[str], encoding: str | None) -> str:
    try:
        data = Path(path).read_bytes()
        for magic, module in ((rb"\x1f\x8b", gzip), (rb"BZh[1-9]1AY", bz2), (rb"\xfd7zXZ", lzma)):
            data = module.decompress(data) if re.match(magic, data) else data
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise KrigingError(f"{path} cannot be read ({error}). Check the path and the file.") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        raise KrigingError(f"{path} is a spreadsheet, an archive or NetCDF, not a text table. Export it as CSV.")
    found = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if found is None and data[:200].count(0) > len(data[:200]) / 8:
        found = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        try:
            return data.decode(found or "utf-8").lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            if found:
                raise
        text = data.decode("cp1252")
    except (UnicodeDecodeError, LookupError) as error:
        raise KrigingError(f"{path} cannot be decoded ({error}). Name its encoding with encoding=.") from error
    warn(f"{path} is not UTF-8, and was read as Windows-1252. If its names look wrong, give encoding=.")
    return text


def _fields(line: str, sep: str) -> list[str]:
    reader = csv.reader([line.strip() if sep == " " else line], delimiter=sep, skipinitialspace=True)
    return [field.strip() for field in next(reader, [])]


def _names_above(lines: list[str], first: int, sep: str) -> tuple[str, int]:
    """The header above a first row that holds values, and its line.

    It may follow a "#", or lack a cell: that of R's row names, or the empty one after each row's last separator.
    """

    def digits(line: str) -> list[bool | None]:
        return [bool(re.match(r"[+-]?\.?\d", field)) if field else None for field in _fields(line, sep)]

    own, below = digits(lines[first]), digits(lines[min(first + 1, len(lines) - 1)])
    if not any(own) or any(None not in pair and pair[0] != pair[1] for pair in zip(own, below, strict=False)):
        return "", first
    above = [(number, line) for number, line in enumerate(lines[:first]) if line.strip("#\n ")]
    fitting = [(number, line.lstrip("# ")) for number, line in above[-2:] if len(digits(line.lstrip("# "))) == len(own)]
    if fitting and fitting[-1][0] == above[-1][0]:
        has_units = len(fitting) == 2 and any(as_units(field) for field in _fields(fitting[1][1], sep))
        return "".join(line for _, line in fitting[-1 - has_units :]), fitting[-1 - has_units][0]
    if above and len(digits(above[-1][1])) == len(own) - 1:
        number, names = above[-1]
        if all(_fields(line, sep)[-1:] == [""] for line in lines[first:] if line.strip()):
            return f"{names.rstrip()}{sep}\n", number
        return f'""{sep}{names}', number
    return "", first


def _find_header(lines: list[str], sep: str) -> tuple[int, int] | None:
    """How many lines have the usual number of fields, and the first of them that is filled like a header."""
    try:
        rows = [[] if line.startswith(("# ", "sep=")) else _fields(line, sep) for line in lines]
    except csv.Error:
        return None
    widths = Counter(len(row) for row in rows if any(row) and len(row) > 1)
    if not widths:
        return None
    width, count = max(widths.items(), key=lambda item: item[::-1])
    filled = {number: sum(map(bool, row)) for number, row in enumerate(rows) if len(row) == width and any(row)}
    least = max(min(2, max(filled.values())), max(filled.values()) - 1)
    header = next(number for number, size in filled.items() if size >= least)
    return (count, header) if any(number > header for number in filled) else None
