"""Telling measurements from the numbers that files use for "missing"."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.places import DOUBLE_ROUNDING
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted, warn

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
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
        raise KrigingError(f"{what} holds values of type {variable.dtype}, not numbers. Convert it first.")
    if any(key in variable.attrs for key in _PACKING):
        alone = xr.Dataset({"values": xr.Variable(variable.dims, variable.data, variable.attrs)})
        return xr.decode_cf(alone, decode_times=False, decode_timedelta=False, decode_coords=False)["values"].variable
    return variable


def warn_of_sentinels(values: Floats, what: str) -> None:
    """Warn of extremes such as -9999 that stand far from every other value."""
    rest = values[np.isfinite(values)]
    suspects: dict[str, tuple[float, int]] = {}
    while rest.size:
        found = [end for end in (rest.min(), rest.max()) if _SENTINEL.fullmatch(f"{end:.7g}")]
        if not found:
            break
        suspects[f"{found[0]:.7g}"] = found[0], int((rest == found[0]).sum())
        rest = rest[rest != found[0]]
    for text, (value, count) in suspects.items():
        if rest.size > 1 and np.abs(rest - value).min() > _SENTINEL_DISTANCE * np.ptp(rest):
            warn(
                f"{what} holds {text} ({counted(count, 'time')}), far from its other values. It is used as a "
                f"measurement. If it means 'missing', mask it first, as with .where(lambda v: v != {text})."
            )
