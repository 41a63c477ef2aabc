"""Scoring left-out predictions against the raw values, at the data's own sites and positions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.folds import fold_numbers
from xfkrig.estimation.calibration import LeftOutErrors, ranked_probability_score, scale_along
from xfkrig.labelled.reading.own_positions import OwnPositions
from xfkrig.labelled.reading.source import Source
from xfkrig.support.arrays import Floats, Ints

SCORES = ("mspe", "crps", "coverage", "normal_coverage", "scored")


@dataclass(frozen=True, eq=False)
class Tally:
    """The sums that the scores need, over some positions.

    sums : (4, n_data_sites), of the squared errors, the CRPS, the values that were predicted and all values
    errors : those that calibrate bands. scale : the curve along the axis that scaled their variance, if any.
    folds : each data site's, or −1
    """

    sums: Floats
    in_normal_band: int
    errors: LeftOutErrors
    scale: Floats | None
    folds: Ints

    @classmethod
    def joined(cls, first: "Tally", *others: "Tally") -> "Tally":
        parts = (first, *others)
        errors = LeftOutErrors(*np.concatenate([one.errors for one in parts], axis=2))
        sums, count = np.sum([one.sums for one in parts], axis=0), sum(one.in_normal_band for one in parts)
        return replace(first, sums=sums, in_normal_band=count, errors=errors)

    def scores(self) -> dict[str, Floats]:
        predicted, observed = self.sums[2:]
        site_mspe, site_crps = self.sums[:2] / np.where(predicted > 0, predicted, np.nan)
        scalars = {
            "mspe": _mean(site_mspe),
            "crps": _mean(site_crps),
            "coverage": self.errors.coverage(self.folds),
            "normal_coverage": self.in_normal_band / (predicted.sum() or np.nan),
            "scored": predicted.sum() / observed.sum(),
        }
        return {"site_mspe": site_mspe, **{name: np.array(value) for name, value in scalars.items()}}


class Scored(NamedTuple):
    """The result of scoring. moments : the predictions and the variances, (2, n_data_sites, n_elements)."""

    moments: Floats
    tally: Tally


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores what a `FoldTask` gives for the folds, in any pieces.

    slots, folds : each data site's row in those pieces and its fold, or −1
    columns : each element's step on the axis, unless the positions are each site's `own`
    rescales : whether bands scale the variance by a curve along the axis, from the errors
    calibrating : the elements whose errors calibrate bands
    """

    slots: Ints
    folds: Ints
    axis: Axis
    columns: Ints
    own: OwnPositions | None
    rescales: bool
    calibrating: Ints | slice

    @classmethod
    def of(cls, source: Source, folds: list[Ints], rescales: bool) -> "Scorer":
        table, rows = source.table, source.rows
        # The extra entry is for the empty sites, whose row is −1.
        numbers = fold_numbers(folds, len(source.observations.sites) + 1)
        slots = fold_numbers(list(np.concatenate(folds)[:, None]), len(numbers))
        return cls(slots[rows], numbers[rows], table.axis.axis, table.columns, table.own, rescales, slice(None))

    def __call__(self, values: Floats, *pieces: Floats) -> Scored:
        """Score the pieces against values (n_data_sites, n_elements)."""
        prediction, variance = moments = self._at_values(pieces)
        errors, squares = LeftOutErrors.of(values, prediction, variance), (prediction - values) ** 2
        parts = squares, ranked_probability_score(values, prediction, variance), ~np.isnan(squares), ~np.isnan(values)
        sums, in_normal_band, curve = np.array([np.nansum(one, axis=1) for one in parts]), errors.in_normal_band(), None
        if self.rescales:
            steps = self.columns if self.own is None else self.axis.bracket(np.nan_to_num(self.own.positions))[0]
            steps = np.broadcast_to(steps, values.shape)
            curve, factors = scale_along(errors.standardised, self.folds, steps, self.axis)
            errors = LeftOutErrors.of(values, prediction, variance * factors)
        kept = LeftOutErrors(*(one[:, self.calibrating] for one in errors))
        return Scored(moments, Tally(sums, in_normal_band, kept, curve, self.folds))

    def _at_values(self, pieces: tuple[Floats, ...]) -> Floats:
        moments = np.where(self.slots[:, None] >= 0, np.concatenate(pieces, axis=1)[:, self.slots], np.nan)
        if self.own is None:
            return moments[..., self.columns]
        return np.array([self.own.from_axis(one, self.axis) for one in moments])


def _mean(values: Floats) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan
