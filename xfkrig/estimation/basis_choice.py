"""Choosing a basis's size and penalty by leaving sites out.

A curve's own residuals cannot tell noise from weather that its neighbours share. So a candidate is judged
by how well the other sites' smooth curves predict each site's raw values.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.bases import Basis, BSpline, Fourier
from xfkrig.data.curves.smoothing import Curves, smooth
from xfkrig.data.observations import Observations
from xfkrig.estimation.spatial import LEAST_SITES
from xfkrig.support.arguments import is_auto
from xfkrig.support.errors import KrigingError, counted

LARGEST_AUTO_SIZE = 512
# Penalties, as powers of ten times the one at which fit and roughness weigh the same.
_LIGHT_PENALTY = -3
_PENALTY_POWERS = range(8, -5, -1)

BasisChoice = Basis | Literal["auto"] | None


def needs_choice(basis: BasisChoice) -> bool:
    return is_auto(basis) or (isinstance(basis, Basis) and not basis._complete)


def represent(observations: Observations, basis: Basis | None) -> Curves:
    if basis is None:
        return Curves(observations.axis, observations.values)
    return smooth(observations.axis, observations.values, basis, observations.names)


def basis_text(basis: Basis | None) -> str:
    return "raw curves" if basis is None else repr(basis)


def choose_basis(
    basis: BasisChoice, observations: Observations, error: Callable[[Basis | None], float]
) -> Basis | None:
    """Fill in what is "auto". Plain "auto" may also decide for the raw curves, which is None."""
    if len(observations.sites) < LEAST_SITES:
        raise KrigingError(
            f"Choosing a basis by cross-validation needs at least {LEAST_SITES} sites, and the data have "
            f"{counted(len(observations.sites), 'site')}. Give n_basis and penalty."
        )
    errors: dict[Basis | None, float] = {}

    def best(candidates: Iterable[Any]) -> Any:
        candidates = list(candidates)
        for candidate in candidates:
            if candidate not in errors:
                errors[candidate] = error(candidate)
        least = min(errors[candidate] for candidate in candidates)
        return next(candidate for candidate in candidates if errors[candidate] <= least * (1 + 1e-9))

    def complete(template: Any) -> Any:
        axis, search_penalty = observations.axis, is_auto(template._penalty)
        if is_auto(template.n_basis):
            sized = [replace(template, n_basis=size) for size in _sizes(template, observations)]
            template = best(_penalised(one, axis, [_LIGHT_PENALTY])[0] if search_penalty else one for one in sized)
        if search_penalty:
            template = best(_penalised(template, axis, _PENALTY_POWERS))
        return template

    chosen: Basis | None
    if isinstance(basis, Basis):
        chosen = complete(basis)
    elif len(observations.axis) == 1:
        chosen = None
    else:
        chosen = best([complete(Fourier("auto")), complete(BSpline("auto", penalty="auto")), None])
    return chosen


def _sizes(template: Basis, observations: Observations) -> list[int]:
    counts = np.isfinite(observations.values).sum(axis=1)
    least = template._least_size()
    most = max(least, min(int(counts.max() if template._penalty else counts.min()), LARGEST_AUTO_SIZE))
    ladder = {
        *range(least, min(most, 12)),
        *np.geomspace(min(most, 12), most, 12).round().astype(int).tolist(),
    }
    return sorted({max(least, template._size_at_most(size)) for size in ladder})


def _penalised(basis: Any, axis: Axis, powers: Iterable[int]) -> list[Any]:
    roughness = np.sum(basis._roughness(axis) ** 2) if len(axis) > 1 else 0
    balance = np.sum(basis._design(axis, axis.positions) ** 2) / roughness if roughness else 0.0
    return [replace(basis, penalty=float(f"{balance * 10.0**power:.3g}")) for power in powers]
