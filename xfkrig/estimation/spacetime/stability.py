"""Keeping a space-time system solvable, with more nugget."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from xfkrig.models.spacetime import Separable, SpaceTimeModel
from xfkrig.solvers.spacetime.neighbourhood import SimpleKriging
from xfkrig.support.errors import KrigingError

# Enough for a search to pass through any model, and too little to matter otherwise.
_LEAST_SHARE = 1e-10
_UNSOLVABLE = 1e3


def with_more_nugget(model: SpaceTimeModel, share: float) -> SpaceTimeModel:
    """The model with this share of each part's sill added to its nugget; a part with no sill takes the largest's."""
    parts = model._parts()
    largest = 0 if isinstance(model, Separable) else max(part._sill() for part in parts.values())
    more = {name: share * (part._sill() or largest) for name, part in parts.items()}
    return model._with(
        **{name: part._with(nugget=part._values()["nugget"] + more[name]) for name, part in parts.items()}
    )


def guarded(loss: Callable[[SpaceTimeModel], float]) -> Callable[[SpaceTimeModel], float]:
    """The loss, made finite for singular models, so that a search turns away from them."""

    def finite(model: SpaceTimeModel) -> float:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            value = loss(with_more_nugget(model, _LEAST_SHARE))
            # A far too small sill costs without bound, which would derail a line search.
            return float(np.arcsinh(value / _UNSOLVABLE) * _UNSOLVABLE) if np.isfinite(value) else 100 * _UNSOLVABLE
        return 100 * _UNSOLVABLE

    return finite


def stabilised(
    model: SpaceTimeModel,
    least: float,
    build: Callable[[SpaceTimeModel], SimpleKriging],
    deviance: Callable[[SpaceTimeModel], float],
) -> tuple[SimpleKriging, float]:
    """The kriging that `build` makes, and the share of nugget that had to be added: `least`, if that serves.

    The least that allows a solve would still fit noise with huge weights, so for a model without a nugget of its
    own the likelihood picks how much.
    """

    def attempt(share: float) -> SimpleKriging | None:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            built = build(with_more_nugget(model, share) if share else model)
            return built if built.is_reliable() else None
        return None

    if not model._sill():
        raise KrigingError(f"{model!r} has no variance. Give a positive psill or nugget.")
    if (built := attempt(least)) is not None:
        return built, least
    ladder = (10.0 ** np.arange(-10, -1)).tolist()
    if not all(part._values()["nugget"] for part in model._parts().values()):
        ladder = ladder[int(np.argmin([guarded(deviance)(with_more_nugget(model, share)) for share in ladder])) :]
    for share in ladder:
        if (built := attempt(share)) is not None:
            return built, share
    raise KrigingError(f"{model!r} is numerically singular on these data. Give its parts a nugget, or raise k.")
