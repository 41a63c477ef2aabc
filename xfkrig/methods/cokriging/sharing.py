"""The prepared data, the fit and the system that the variables of one cokriging share, so that each is made once."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from xfkrig.data.observations import Observations
from xfkrig.methods.casts import smoothed
from xfkrig.methods.transformed import on_scale
from xfkrig.models.scales import Scale
from xfkrig.support.errors import KrigingError, collected
from xfkrig.support.storable import storable

Result = TypeVar("Result")

# A fit is a few numbers, and each variable's cross-validation asks for that of every fold.
_MOST_FITS = 10_000
_FITS: dict[bytes, Any] = {}
_SYSTEMS: "WeakValueDictionary[bytes, Any]" = WeakValueDictionary()


@storable
@dataclass(frozen=True, eq=False)
class Preparation:
    """How another variable comes onto the kriged scale, and its casts onto the axis."""

    scale: Scale | None
    penalty: float


def prepared(
    own: Observations, preparations: Sequence[Preparation | None], names: Sequence[Hashable]
) -> list[Observations]:
    """All variables on their kriged scales and on the axis. `own`, which has no preparation, is so already."""
    each = []
    for name, raw, preparation in zip(names, own.variables, preparations, strict=True):
        if not len(raw.sites):
            raise KrigingError(f"No site of {name!r} is left. Use smaller folds.")
        if preparation:
            raw = on_scale(preparation.scale, raw)[0] if preparation.scale else raw
            with collected():  # its own method says so
                raw = smoothed(raw, preparation.penalty)[0] if raw.casts else raw
        each.append(raw if preparation else own)
    return each


def fingerprint(each: Sequence[Observations], *settings: object) -> bytes:
    digest = hashlib.sha256()
    for one in each:
        sites = one.sites
        for array in (
            one.values,
            one.axis.positions,
            sites.points,
            sites.resolution,
            sites.noise,
            *sites.covariates.values(),
        ):
            digest.update(b"-" if array is None else repr(array.shape).encode() + array.tobytes())
    digest.update(repr(_in_full(settings)).encode())
    return digest.digest()


def _in_full(setting: Any) -> object:
    """A setting as nested lists, since its own `repr` may round a number or leave out a field."""
    if is_dataclass(setting):
        return [type(setting).__name__, _in_full(list(vars(setting).items()))]
    if isinstance(setting, list | tuple):
        return [_in_full(one) for one in setting]
    return setting.tolist() if isinstance(setting, np.ndarray) else setting


def remembered_fit(key: bytes, fit: Callable[[], Result]) -> Result:
    if len(_FITS) > _MOST_FITS:
        _FITS.clear()
    return _found(_FITS, key, fit)


def shared_system(key: bytes, solve: Callable[[], Result]) -> Result:
    """The system of this fingerprint, solved once and kept as long as any variable's predictor holds it."""
    return _found(_SYSTEMS, key, solve)


def _found(known: Any, key: bytes, make: Callable[[], Result]) -> Result:
    result: Result | None = known.get(key)
    if result is None:
        result = known[key] = make()
    return result
