"""Left-out predictions beside the raw values, at the data's own sites and positions."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.folds import fold_numbers
from xfkrig.data.observations import site_means
from xfkrig.estimation.calibration import (
    coverage,
    normal_coverage,
    ranked_probability_score,
    scale_along,
    standardised_errors,
)
from xfkrig.labelled.reading.own_positions import OwnPositions
from xfkrig.labelled.reading.source import Source
from xfkrig.support.arrays import Floats, Ints

SCORES = ("mspe", "crps", "coverage", "normal_coverage", "scored")


@dataclass(frozen=True, eq=False)
class Scorer:
    """It takes what a `FoldTask` gives for the folds, in any pieces, and holds no labels.

    values : (n_data_sites, n_elements). slots, folds : each one's row in those pieces and its fold, or −1.
    rescales : whether bands scale the variance by a curve along the axis, from the errors
    """

    values: Floats
    slots: Ints
    folds: Ints
    axis: Axis
    columns: Ints
    own: OwnPositions | None
    rescales: bool

    @classmethod
    def of(cls, source: Source, folds: list[Ints], rescales: bool) -> "Scorer":
        table = source.table
        values = table.data.transpose(*table.layout.site_dims, ...).values.reshape(len(source.rows), -1)
        # The extra entry is for the empty sites, whose row is −1.
        numbers = fold_numbers(folds, len(source.observations.sites) + 1)
        slots = fold_numbers(list(np.concatenate(folds)[:, None]), len(numbers))
        return cls(
            values, slots[source.rows], numbers[source.rows], table.axis.axis, table.columns, table.own, rescales
        )

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        tables = dict.fromkeys(("prediction", "variance"), self.values.shape)
        return {**tables, "site_mspe": self.slots.shape, **dict.fromkeys(SCORES, ())}

    def __call__(self, *pieces: Floats) -> dict[str, Floats]:
        prediction, variance = self._at_values(pieces)
        errors, squares = standardised_errors(self.values, prediction, variance), (prediction - self.values) ** 2
        site_mspe = np.full(len(squares), np.nan)
        site_mspe[np.isfinite(squares).any(axis=1)] = site_means(squares)
        scalars = {
            "mspe": _mean(site_means(squares)),
            "crps": _mean(site_means(ranked_probability_score(self.values, prediction, variance))),
            "coverage": coverage(self._for_bands(prediction, variance)[0], self.folds),
            "normal_coverage": normal_coverage(errors),
            "scored": np.isfinite(squares).sum() / np.isfinite(self.values).sum(),
        }
        arrays = {name: np.array(value) for name, value in scalars.items()}
        return {"prediction": prediction, "variance": variance, "site_mspe": site_mspe, **arrays}

    def band_errors(self, *pieces: Floats) -> tuple[Floats, Floats | None]:
        """The standardised errors that calibrate bands, and the curve along the axis that scaled their variance."""
        return self._for_bands(*self._at_values(pieces))

    def _for_bands(self, prediction: Floats, variance: Floats) -> tuple[Floats, Floats | None]:
        errors = standardised_errors(self.values, prediction, variance)
        if not self.rescales:
            return errors, None
        steps = self.columns if self.own is None else self.axis.bracket(np.nan_to_num(self.own.positions))[0]
        curve, factors = scale_along(errors, self.folds, np.broadcast_to(steps, errors.shape), self.axis)
        return standardised_errors(self.values, prediction, variance * factors), curve

    def _at_values(self, pieces: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        prediction, variance = np.where(self.slots[:, None] >= 0, np.concatenate(pieces, axis=1)[:, self.slots], np.nan)
        if self.own is None:
            return prediction[:, self.columns], variance[:, self.columns]
        if self.own.residual_variance is not None:
            variance += self.own.residual_variance
        return self.own.from_axis(prediction, self.axis), self.own.from_axis(variance, self.axis)


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else np.nan
