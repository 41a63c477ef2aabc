"""Checks of plain arguments, so that every option is refused in the same words."""

import datetime
import math
import reprlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import numpy as np

from xfkrig.support.arrays import AnyArray
from xfkrig.support.errors import KrigingError

Chunks: TypeAlias = str | int | Mapping[Any, int | str] | None
Refit: TypeAlias = bool | Literal["auto"]
# These pass for whole numbers, and a duration would lose its unit.
_NO_NUMBERS = (bool, np.timedelta64)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise KrigingError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}.")
    return value


def array_of(name: str, value: object) -> AnyArray:
    try:
        return np.asarray(value)
    except ValueError as error:
        raise KrigingError(f"{name} holds lists of unequal lengths. Give one flat list.") from error


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, _NO_NUMBERS)


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def whole_number(name: str, value: object, minimum: int) -> int:
    if isinstance(value, Integral) and is_whole(value) and int(value) >= minimum:
        return int(value)
    raise KrigingError(f"{name}={value!r} is not valid. Give a whole number of at least {minimum}.")


def number(name: str, value: object, *, positive: bool = False, maximum: float = math.inf) -> float:
    """A finite number that is not negative."""
    result = _real(value)
    if math.isfinite(result) and 0 <= result <= maximum and (result > 0 or not positive):
        return result
    wanted = "a positive number" if positive else "a number that is not negative"
    limit = f", at most {maximum:g}" if math.isfinite(maximum) else ""
    raise KrigingError(f"{name}={value!r} is not valid. Give {wanted}{limit}{_unit_for(value)}.")


def probability(name: str, value: object) -> float:
    if 0 < (result := _real(value)) < 1:
        return result
    raise KrigingError(f"{name}={value!r} is not valid. Give a probability between 0 and 1, such as 0.9.")


def probabilities(name: str, value: object) -> AnyArray:
    """One probability, or a flat list of distinct ones."""
    given = array_of(name, value)
    if given.ndim > 1 or not given.size:
        raise KrigingError(f"{name}={value!r} is not valid. Give one probability, or a flat list of them.")
    checked = [probability(name, one) for one in given.ravel().tolist()]
    if len(set(checked)) < len(checked):
        raise KrigingError(f"{name} repeats a probability. Give each once.")
    return np.reshape(checked, given.shape)


def random_generator(seed: object) -> "np.random.Generator":
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))


def with_one_seed(random: "np.random.Generator", count: int) -> "list[np.random.Generator]":
    """Generators that spawn the same children, but whose own numbers are independent."""
    entropy = int(random.integers(2**63))
    return [np.random.Generator(np.random.PCG64(entropy).advance(number << 100)) for number in range(count)]


def neighbor_count(neighbors: object) -> int | str | None:
    if neighbors is None or is_auto(neighbors):
        return None if neighbors is None else "auto"
    if not is_whole(neighbors):
        raise KrigingError(f"neighbors={neighbors!r} is not valid. Give 'auto', None or a number of sites.")
    return whole_number("neighbors", neighbors, 1)


def finite_number(name: str, value: object) -> float:
    if math.isfinite(result := _real(value)):
        return result
    raise KrigingError(f"{name}={reprlib.repr(value)} is not valid. Give one finite number.")


def for_variable(name: str, value: object, variable: object, variables: Collection[object]) -> object:
    """An option's value for one of several variables. A dict has them by variable, and None for those that it lacks."""
    if not isinstance(value, Mapping):
        return value
    if unknown := [key for key in value if key not in variables]:
        raise KrigingError(f"{name} names {unknown[0]!r}, which is not among variables={list(variables)}. Correct it.")
    return value.get(variable)


def lags_of(name: str, value: object) -> AnyArray:
    """Distances or time lags as floats, with durations in days."""
    given = array_of(name, value)
    if given.dtype.kind == "O" and all(isinstance(one, datetime.timedelta) for one in given.flat):
        given = given.astype("m8[us]")
    with suppress(TypeError, ValueError):
        if given.dtype.kind == "m":
            return np.asarray(given / np.timedelta64(1, "D"))
        if given.dtype.kind != "M":
            return np.asarray(given, dtype=float)
    raise KrigingError(f"{name}={reprlib.repr(value)} is not valid. Give numbers, or durations of a fixed length.")


def _real(value: object) -> float:
    """A number as a float, and anything else as NaN. It may be an array without dims, such as the data's variance."""
    if getattr(value, "shape", None) == () and not hasattr(getattr(value, "data", value), "magnitude"):
        value = np.asarray(value)[()]
    return float(value) if isinstance(value, Real) and not isinstance(value, _NO_NUMBERS) else math.nan


def _unit_for(value: object) -> str:
    return ", with a duration in days" if isinstance(value, np.timedelta64 | datetime.timedelta) else ""
