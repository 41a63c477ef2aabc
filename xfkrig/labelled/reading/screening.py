"""Telling measurements from the numbers that files use for "missing"."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.places import DOUBLE_ROUNDING
from xfkrig.support.arrays import DEFAULT_FILLS, Floats
from xfkrig.support.errors import KrigingError, counted, listing, warn
from xfkrig.support.memory import require_memory

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_RANGE = ("valid_range", "valid_min", "valid_max")
_MOST_TEXTS = 50_000_000
_SENTINEL = re.compile(r"-?(9{2,}(\.9+)?|8{3,}|3276[78]|65535|[\d.]+e\+(09|[1-9]\d+))")
# A suspect stands this many times the others' whole range away from them.
_SENTINEL_DISTANCE = 1.5


def rounding_of(values: Any) -> float:
    """The relative precision with which these values were stored."""
    return float(np.finfo(values.dtype).eps) if values.dtype.kind == "f" else DOUBLE_ROUNDING


def numeric(variable: xr.Variable, what: str) -> xr.Variable:
    """The variable as numbers: unpacked and masked, if the file was opened without decoding."""
    if variable.dtype.kind == "O":
        with suppress(TypeError, ValueError):
            variable = variable.copy(data=np.asarray(variable.values, dtype=float))
    if variable.dtype.kind not in "fiub":
        if words := words_among_numbers(variable):
            raise KrigingError(
                f"{what} holds {listing(map(repr, words), len(words))}, which are not numbers. Replace them, or if "
                f"they mark gaps, read the table with missing={words[:5]!r} (on the command line, --missing for each)."
            )
        raise KrigingError(f"{what} holds values of type {variable.dtype}, not numbers. Convert it first.")
    if any(key in variable.attrs for key in _PACKING):
        alone = xr.Dataset({"values": xr.Variable(variable.dims, variable.data, variable.attrs)})
        return xr.decode_cf(alone, decode_times=False, decode_timedelta=False, decode_coords=False)["values"].variable
    return variable


def words_among_numbers(variable: xr.Variable) -> list[str]:
    """The texts such as "T" or "M" in a variable that otherwise holds numbers as text."""
    if variable.dtype.kind not in "OU" or variable.size > _MOST_TEXTS:
        return []
    texts = pd.Series(pd.unique(variable.values.ravel())).dropna().astype(str).str.strip()
    is_number = texts.str.fullmatch(r"[+-]?[\d.,]*\d([eE][+-]?\d+)?")
    words = texts[~is_number & (texts != "")].tolist()
    return words if is_number.sum() > len(words) else []


def measured(variable: xr.Variable, what: str, like: Floats | None = None) -> xr.Variable:
    """The variable as numbers, with NaN for its default fill value and outside its valid range (CF 2.5.1).

    Given values that it is `like`, a dask array is not computed. Those then show whether the range is a stale one.
    """
    variable = numeric(variable, what)
    bounds, fill = _valid_bounds(variable), _default_fill(variable)
    if bounds is None and fill is None:
        return variable
    require_memory(0 if variable.chunks else 32 * variable.size, f"Reading {what}", "Open it with chunks={}.")
    attrs = {key: value for key, value in variable.attrs.items() if key not in _RANGE}
    values = xr.Variable(variable.dims, variable.data)
    if fill is not None:
        values = values.where(abs(values - fill[0]) > fill[1])
    if bounds is not None:
        low, high = bounds
        seen = values if like is None or not values.chunks else xr.Variable("value", like.ravel())
        if n_outside := int(((seen < low) | (seen > high)).sum().values):
            whose = "" if seen is values else " at the data's sites"
            counts = f"{what} has {counted(n_outside, 'value')}{whose} outside its valid range, {low:.6g} to {high:.6g}"
            # Arithmetic keeps attributes, so converted data have the range of their old unit.
            if ((seen >= low) & (seen <= high)).sum().values < n_outside:
                warn(f"{counts}. That is most of them, so the range is taken for a stale one. Delete or correct it.")
                return xr.Variable(variable.dims, values.data, attrs)
            if seen is values:
                warn(f"{counts}. They are gaps. To keep them, delete the attributes {', '.join(_RANGE)}.")
        values = values.where(~((values < low) | (values > high)))
    return xr.Variable(variable.dims, values.data, attrs)


def _valid_bounds(variable: xr.Variable) -> tuple[float, float] | None:
    """The valid range in unpacked values, widened by their rounding."""
    given = {key: np.ravel(variable.attrs[key]) for key in _RANGE if key in variable.attrs}
    given = {key: one if one.dtype.kind in "fiu" else _numbers_in(one) for key, one in given.items()}
    ends = given.get("valid_range", np.empty(0))
    low, high = (ends[:1], ends[1:]) if len(ends) == 2 else (given.get(key, ends[:0]) for key in _RANGE[1:])
    if not (low.size or high.size):
        return None
    bounds = np.array([low[0] if low.size else -np.inf, high[0] if high.size else np.inf], dtype=float)
    (scale, offset, stored), own = _packing(variable), (low if low.size else high).dtype
    if str(variable.encoding.get("_Unsigned")).lower() == "true" and own.kind == "i":
        bounds += np.where(bounds < 0, 2.0 ** (8 * stored.itemsize), 0)
    # A range of floats on packed integers is in unpacked values, against CF's rule but as NCEP writes it.
    if (own.kind == "f") == (stored.kind == "f"):
        bounds = np.sort(bounds * scale + offset) if scale < 0 else bounds * scale + offset
    slack = 2e-7 * np.abs(bounds) + (abs(scale) / 2 if stored.kind != "f" and scale != 1 else 0)
    return float(bounds[0] - slack[0]), float(bounds[1] + slack[1])


def _default_fill(variable: xr.Variable) -> tuple[float, float] | None:
    """The default fill value as unpacking left it, and its rounding; None if `as_numbers` finds it as it is."""
    (scale, offset, stored), encoding = _packing(variable), variable.encoding
    fill = DEFAULT_FILLS.get(stored.str[1:])
    unchanged = (scale, offset) == (1, 0) and (stored.kind == "f" or variable.dtype == stored)
    if fill is None or unchanged or encoding.get("_FillValue") is not None or "_Unsigned" in encoding:
        return None
    value = fill * scale + offset
    return value, max(abs(scale) / 2, 2 * rounding_of(variable) * abs(value), 1e-6 * abs(value) * (stored.kind == "f"))


def _packing(variable: xr.Variable) -> tuple[float, float, np.dtype[Any]]:
    encoding = variable.encoding
    scale, offset = (
        float(np.ravel(encoding.get(key, none))[0]) for key, none in (("scale_factor", 1), ("add_offset", 0))
    )
    return scale, offset, np.dtype(encoding.get("dtype", variable.dtype))


def _numbers_in(texts: Any) -> Floats:
    return np.array(re.findall(r"[+-]?\d+\.?\d*(?:[eE][+-]?\d+)?", " ".join(map(str, texts))), dtype=float)


def looks_like_sentinel(value: float) -> bool:
    return bool(_SENTINEL.fullmatch(f"{value:.7g}"))


def warn_of_sentinels(values: Floats, what: str) -> None:
    """Warn of extremes such as -9999 that stand far from every other value."""
    rest = values[np.isfinite(values)]
    suspects: dict[str, tuple[float, int]] = {}
    while rest.size:
        found = [end for end in (rest.min(), rest.max()) if looks_like_sentinel(end)]
        if not found:
            break
        suspects[f"{found[0]:.7g}"] = found[0], int((rest == found[0]).sum())
        rest = rest[rest != found[0]]
    for text, (value, count) in suspects.items():
        if rest.size > 1 and np.abs(rest - value).min() > _SENTINEL_DISTANCE * np.ptp(rest):
            warn(
                f"{what} holds {text} ({counted(count, 'time')}), far from its other values. It is used as a "
                f"measurement. If it means 'missing', mask it first, as with .where(lambda v: v != {text}), "
                f"read_table(missing={text}) or --missing={text}."
            )
