"""Fitting the covariance of casts with dates.

The likelihood is that of blocks of near casts, which count as independent. Each block has all the dates of its region,
so it shows the seasons. A fit is the mode of that likelihood times a normal prior on the unknowns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xfkrig.data.nearest import compact_blocks
from xfkrig.data.places import Places
from xfkrig.estimation.geometry import chained
from xfkrig.estimation.likelihood import TraceLikelihood
from xfkrig.estimation.search import posterior_mode
from xfkrig.models.seasonal import Lags, Seasonal
from xfkrig.solvers.dense.least_squares import least_squares_residuals
from xfkrig.support.arrays import Floats, Ints

_BLOCK_SITES, _MOST_BLOCKS, _MOST_COLUMNS = 150, 12, 8
_TYPICAL_DAYS = 30.0
# For each unknown, the prior's centre and deviation. They are logarithms: of sills over the passing one, with the
# staying one as its rise at a typical distance; of ranges over that distance; and of the odds of half the shape.
_PRIORS = {
    "nugget": (-1.5, 2.0),
    "passing_range": (-1.0, 1.5),
    "passing_days": (0.0, 1.5),
    "psill": (0.5, 2.5),
    "range": (1.0, 1.5),
    "shape": (0.7, 1.0),
    "yearly_psill": (-1.0, 2.5),
    "yearly_range": (1.5, 1.5),
    "ratio": (0.0, 0.5),
}
_OF_ONE_DISTANCE = 3
# A layer's prior is centred on the fit to all of them, with this share of the deviations.
_OF_A_LAYER = 0.8


def distance_per_day(sites: Places, values: Floats) -> float:
    """The distance that a day counts as, if one exponential model of space and time describes the values."""
    blocks = _Blocks.of(sites, least_squares_residuals(values, np.empty((len(sites), 0)))[:, _spread_out(values)])
    centre, deviations = np.transpose(list(_PRIORS.values()))[:, :_OF_ONE_DISTANCE]
    model = blocks.model(blocks.best(centre + np.array([0, 1, 1]), deviations))
    return model.passing_range / model.passing_days


def fit_layers(sites: Places, layers: Sequence[Floats]) -> list[Seasonal]:
    """The model of each layer's residuals (n_sites, k), for a column of their mean variance."""
    layers = [one[:, _spread_out(one)] for one in layers]
    sizes = [np.sqrt(np.nanmean(one**2, axis=0)) if one.size else np.ones(0) for one in layers]
    each = [one / size for one, size in zip(layers, sizes, strict=True)]
    together = np.hstack(each)
    centre, deviations = np.transpose(list(_PRIORS.values()))
    pooled = _Blocks.of(sites, together[:, _spread_out(together)])
    centre = pooled.best(centre, deviations, tolerance=0.5)
    models = []
    for residuals, size in zip(each, sizes, strict=True):
        blocks = _Blocks.of(sites, residuals, pooled.typical)
        position = blocks.best(centre, _OF_A_LAYER * deviations)
        models.append(
            blocks.model(position)._scaled(blocks.scale(position) * float(np.mean(size**2) if size.size else 1))
        )
    return models


def _spread_out(values: Floats) -> Ints:
    """A few of the columns in which the sites differ."""
    differing = np.flatnonzero(np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0) > 0)
    picked = np.linspace(0, len(differing) - 1, min(_MOST_COLUMNS, len(differing))).round().astype(int)
    return differing.take(picked)


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The likelihood of each block, and the lags of all their pairs."""

    likelihoods: list[TraceLikelihood]
    lags: Lags
    typical: float

    @classmethod
    def of(cls, sites: Places, residuals: Floats, typical: float | None = None) -> "_Blocks":
        assert sites.dates is not None
        rows = np.flatnonzero(np.isfinite(residuals).any(axis=1))
        rows = rows[np.lexsort((sites.dates[rows], *sites.space[rows].T))]  # so that the file's order has no say
        groups = compact_blocks(replace(sites, points=sites.space).take(rows), _BLOCK_SITES) if len(rows) > 1 else []
        chosen = np.random.default_rng(0).permutation(len(groups))[:_MOST_BLOCKS]
        likelihoods, lags = [], [Lags(*np.empty((3, 0)))]
        for members in (rows[groups[number]] for number in chosen):
            own, no_terms = Lags.among(sites.take(members)), np.empty((len(members), 0))
            centred, widths = least_squares_residuals(residuals[members], no_terms), np.ones(residuals.shape[1])
            if (likelihood := TraceLikelihood(own.days, centred, no_terms, widths / len(widths))).variance:
                likelihoods.append(likelihood)
                lags.append(own)
        joined = Lags(*np.concatenate(lags, axis=1))
        squares = joined.across + joined.north
        return cls(
            likelihoods, joined, typical or (float(np.median(squares[squares > 0])) ** 0.5 if squares.any() else 1.0)
        )

    def model(self, position: Floats) -> Seasonal:
        """The model at a position, with a passing sill of 1. Without the later unknowns, it has only a nugget more."""
        own: dict[str, Any] = dict.fromkeys(_PRIORS, 1.0) | {"psill": 0.0, "yearly_psill": 0.0}
        own |= dict(zip(_PRIORS, np.exp(position).tolist(), strict=False))
        own["shape"] = 2 * own["shape"] / (1 + own["shape"])
        own["psill"] /= -np.expm1(-(own["range"] ** -own["shape"]))
        own |= {name: self.typical * own[name] for name in ("range", "passing_range", "yearly_range")}
        return Seasonal(passing_psill=1.0, **own | {"passing_days": _TYPICAL_DAYS * own["passing_days"]})

    def best(self, centre: Floats, deviations: Floats, tolerance: float = 0.1) -> Floats:
        freedom = sum(one.freedom for one in self.likelihoods)

        def deviance(position: Floats) -> tuple[float, Floats]:
            loss, gradient, _ = self._score(semivariances := self._semivariances(position))
            return loss, chained(self._semivariances, position, semivariances, gradient)

        return posterior_mode(deviance, centre, deviations, freedom / 100, tolerance) if freedom else centre

    def scale(self, position: Floats) -> float:
        return self._score(self._semivariances(position))[2] if self.likelihoods else 1.0

    def _semivariances(self, position: Floats) -> Floats:
        return self.model(position)._at(self.lags)

    def _score(self, semivariances: Floats) -> tuple[float, Floats, float]:
        """The deviance, its gradient in the semivariances, and their factor.

        Each block has a factor of its own, so that a calm region has as much say in the ranges as a rough one.
        """
        pieces = np.split(semivariances, np.cumsum([len(one.lags) for one in self.likelihoods[:-1]], dtype=int))
        scores = [
            one.score(own, rescale=True, gradient=True) for one, own in zip(self.likelihoods, pieces, strict=True)
        ]
        freedoms = np.array([one.freedom for one in self.likelihoods])
        gradient = np.concatenate([freedom * one.gradient for freedom, one in zip(freedoms, scores, strict=True)])
        scale = np.average([one.scale for one in scores], weights=freedoms)
        return float(freedoms @ [one.loss for one in scores]), gradient, float(scale)
