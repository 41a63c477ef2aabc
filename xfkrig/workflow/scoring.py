"""Scoring left-out predictions against the raw values, at the data's own sites and positions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.folds import fold_numbers
from xfkrig.estimation.calibration import LEVEL, Calibration, calibrate, normal_multiple, scale_along
from xfkrig.labelled.reading.own_positions import OwnPositions
from xfkrig.labelled.reading.source import Source
from xfkrig.methods.predictive import LeftOut
from xfkrig.models.scales import OwnScale
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks

SCORES = ("mspe", "crps", "coverage", "normal_coverage", "scored", "brier")
FIELDS = ("prediction", "variance", "band_level", "probability", "exceeded")
# Without a transform, each of so many groups of folds is calibrated by the others.
_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Tally:
    """The sums that the scores need, over some positions.

    sums : (7, n_data_sites), of the squared errors, the CRPS, the values in the calibrated and in the normal band, the
        squared errors of the probabilities, the values that were predicted, and all values
    calibrating : the values and then the planes that calibrate a fit without a transform
    scale : the curve along the axis that scaled their variance, if any
    """

    sums: Floats
    calibrating: Floats
    scale: Floats | None

    @classmethod
    def joined(cls, first: "Tally", *others: "Tally") -> "Tally":
        parts = (first, *others)
        calibrating = np.concatenate([one.calibrating for one in parts], axis=2)
        return replace(first, sums=np.sum([one.sums for one in parts], axis=0), calibrating=calibrating)

    @property
    def n_sites(self) -> int:
        """The number of sites that could be predicted."""
        return int(np.count_nonzero(self.sums[-2]))

    def scores(self) -> dict[str, Floats]:
        predicted, observed = self.sums[-2:]
        site_mspe, site_crps = self.sums[:2] / np.where(predicted > 0, predicted, np.nan)
        pooled = self.sums[2:5].sum(axis=1) / (predicted.sum() or np.nan)
        scalars = {
            "mspe": _mean(site_mspe),
            "crps": _mean(site_crps),
            **dict(zip(("coverage", "normal_coverage", "brier"), pooled, strict=True)),
            "scored": predicted.sum() / observed.sum(),
        }
        return {"site_mspe": site_mspe, **{name: np.array(value) for name, value in scalars.items()}}


class Scored(NamedTuple):
    """The result of scoring. fields : the `FIELDS`, each (n_data_sites, n_elements)."""

    fields: Floats
    tally: Tally


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores what a `FoldTask` gives for the folds, in any pieces.

    slots, folds : each data site's row in those pieces and its fold, or −1
    columns : each element's step on the axis, unless the positions are each site's `own`
    rescales : whether bands without a transform scale the variance by a curve along the axis, from the errors
    calibrating : the elements whose errors calibrate bands
    above : the threshold of the probabilities
    """

    slots: Ints
    folds: Ints
    axis: Axis
    columns: Ints
    own: OwnPositions | None
    rescales: bool
    calibrating: Ints | slice
    above: float

    @classmethod
    def of(cls, source: Source, folds: list[Ints], rescales: bool, above: float = np.inf) -> "Scorer":
        table, rows = source.table, source.rows
        # The extra entry is for the empty sites, whose row is −1.
        numbers = fold_numbers(folds, len(source.observations.sites) + 1)
        slots = fold_numbers(list(np.concatenate(folds)[:, None]), len(numbers))
        return cls(slots[rows], numbers[rows], table.axis.axis, table.columns, table.own, rescales, slice(None), above)

    def __call__(self, values: Floats, *groups: list[LeftOut]) -> Scored:
        """Score the pieces against values (n_data_sites, n_elements)."""
        values, pieces = np.asarray(values, dtype=float), list(chain(*groups))
        planes, curve = self._at_values([one.planes for one in pieces]), None
        numbers = np.append(np.repeat(np.arange(len(pieces)), [one.planes.shape[1] for one in pieces]), -1)[self.slots]
        plain = np.array([*(one.calibration is None for one in pieces), False])[numbers]
        reported = planes[2].copy()
        if self.rescales and plain.any():
            curve, factors = self._scale_along(np.where(plain[:, None], values, np.nan), planes)
            planes[2, plain] *= factors[plain]
        fields, sums = np.full((len(FIELDS), *values.shape), np.nan), np.zeros((7, len(values)))
        own = ((np.flatnonzero(numbers == k), one.calibration) for k, one in enumerate(pieces) if one.calibration)
        for rows, calibration in chain(own, self._cross_calibrated(values, planes, np.flatnonzero(plain))):
            for part in (rows[block] for block in blocks(len(rows), 40 * values.shape[1])):
                fields[:, part], sums[:-1, part] = self._score(
                    calibration, values[part], planes[:, part], reported[part]
                )
        sums[-1] = np.isfinite(values).sum(axis=1)
        calibrating = np.concatenate([values[None, :, self.calibrating], planes[:3, :, self.calibrating]])
        return Scored(fields, Tally(sums, calibrating, curve))

    def _score(
        self, calibration: Calibration, values: Floats, planes: Floats, reported: Floats
    ) -> tuple[Floats, Floats]:
        """The fields and the sums. reported : the variance, if there is no transform."""
        distribution = calibration.distribution(planes)
        mean = distribution.mean()
        variance = reported if isinstance(calibration.scale, OwnScale) else distribution.variance()
        errors, chance = np.abs(distribution.less(values, mean)), distribution.chance(self.above, None)
        known = ~np.isnan(errors)
        level = np.where(known, distribution.band_level(values), np.nan)
        exceeded = np.where(known & ~np.isnan(chance), values > self.above, np.nan)
        in_normal_band = errors <= np.maximum(normal_multiple(LEVEL) * np.sqrt(variance), 1e-10 * np.abs(mean))
        parts = errors**2, distribution.crps(values), level <= LEVEL, in_normal_band, (chance - exceeded) ** 2, known
        return np.stack([mean, variance, level, chance, exceeded]), np.where(known, parts, 0).sum(axis=2)

    def _cross_calibrated(self, values: Floats, planes: Floats, rows: Ints) -> Iterator[tuple[Ints, Calibration]]:
        groups = self.folds[rows] % _GROUPS
        for group in np.unique(groups):
            others = rows[groups != group]
            yield rows[groups == group], calibrate(OwnScale(), values[others], planes[:, others])

    def _scale_along(self, values: Floats, planes: Floats) -> tuple[Floats, Floats]:
        steps = self.columns if self.own is None else self.axis.bracket(np.nan_to_num(self.own.positions))[0]
        errors = np.abs(values - planes[1]) / np.sqrt(np.where(planes[2] > 0, planes[2], np.nan))
        return scale_along(errors, self.folds, np.broadcast_to(steps, values.shape), self.axis)

    def _at_values(self, pieces: list[Floats]) -> Floats:
        planes = np.where(self.slots[:, None] >= 0, np.concatenate(pieces, axis=1)[:, self.slots], np.nan)
        if self.own is None:
            return planes.take(self.columns, axis=2)
        return np.array([self.own.from_axis(one, self.axis) for one in planes])


def _mean(values: Floats) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan
