"""Transforms as users ask for them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from xfkrig.support.arguments import finite_number, number
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError

# Nearer to 0, the way back overflows, and the logarithm does the same job.
_LEAST_POWER = 0.05
_DRY_SHARE = 0.05
_DEVIATIONS_FROM_ZERO = 3


@dataclass(frozen=True)
class BoxCox:
    """The transform (value + shift) ** power, and the logarithm of value + shift for a power of 0.

    Parameters
    ----------
    power
        0, or 0.05 to 2. None is chosen by cross-validated CRPS. Below 0, predictions would have no mean.
    shift
        In the data's unit. It lets the logarithm take zeros, and a power take negative values.

    Examples
    --------
    >>> import xfkrig
    >>> skewed = xfkrig.simulate_case(4, "small", seed=0).z ** 2
    >>> curves = skewed.fkrig.okfd([[0.5, 0.5]], model="exponential", transform=xfkrig.BoxCox(0.5))
    >>> bool((curves >= 0).all())
    True
    """

    power: float | None = None
    shift: float = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "shift", finite_number("shift", self.shift))
        if self.power is not None:
            object.__setattr__(self, "power", power := number("power", self.power, maximum=2))
            if 0 < power < _LEAST_POWER:
                raise KrigingError(f"power={power!r} is below {_LEAST_POWER}. Give 0, which is the logarithm.")

    def __repr__(self) -> str:
        return f"BoxCox(power={'None' if self.power is None else f'{self.power:.6g}'}, shift={self.shift:.6g})"

    def __str__(self) -> str:
        return next((name for name, one in _NAMED.items() if one == self), repr(self))


Transform: TypeAlias = BoxCox | Literal["direction", "auto"]
_NAMED = {"sqrt": BoxCox(0.5), "log": BoxCox(0)}


def parse_transform(given: object) -> Transform | None:
    if given is None or isinstance(given, BoxCox):
        return given
    known: dict[str, Transform] = {**_NAMED, "direction": "direction", "auto": "auto"}
    if isinstance(given, str) and given in known:
        return known[given]
    raise KrigingError(f"transform={given!r} is not known. Use {', '.join(map(repr, known))}, a BoxCox, or None.")


def looks_like_rain(values: Floats) -> bool:
    """Whether values are never negative but for rounding, often 0, and skewed to the right."""
    known = values[~np.isnan(values)]
    if not known.size or known.min() < -dry_slack(known) or np.mean(known <= 0) < _DRY_SHARE:
        return False
    return bool(np.any((known > 0) & (known < known.max())) and np.mean((known - known.mean()) ** 3) > 0)


def dry_slack(values: Floats) -> float:
    """How far below 0 a dry value may have come through packing into 16 bits, or through a model's arithmetic."""
    return max(float(np.nanmax(values)), 0) * 2.0**-14


def is_near_zero(values: Floats) -> bool:
    """Whether values are never negative, but so near it that symmetric errors would be."""
    return bool(np.nanmin(values) >= 0 and np.nanmean(values) < _DEVIATIONS_FROM_ZERO * np.nanstd(values))
