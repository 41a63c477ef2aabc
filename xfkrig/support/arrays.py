"""The array types of the numerical core, and the way into them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
AnyArray: TypeAlias = NDArray[Any]

_FLOAT_FILL = 9.969209968386869e36
_INTEGER_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806}
# NetCDF's, by the stored type.
DEFAULT_FILLS = {"f4": _FLOAT_FILL, "f8": _FLOAT_FILL, **_INTEGER_FILLS}


def as_numbers(values: AnyArray) -> Floats:
    """A float64 copy, in which NetCDF's default fill value is NaN."""
    numbers = np.array(values, dtype=float)
    if values.dtype.kind == "f":
        numbers[(numbers > 0.999 * _FLOAT_FILL) & (numbers < 1.001 * _FLOAT_FILL)] = np.nan
    elif (fill := _INTEGER_FILLS.get(values.dtype.str[1:])) is not None:
        numbers[values == fill] = np.nan
    return numbers
