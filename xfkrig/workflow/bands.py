"""A fit's bands, and the cross-validation that calibrates them."""

from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.folds import seeded_folds
from xfkrig.estimation.calibration import LeftOutErrors, normal_multiple
from xfkrig.methods.interface import Predictor
from xfkrig.solvers.interface import Evaluator
from xfkrig.support import progress
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError, collected, counted, warn
from xfkrig.workflow.cross_validation import Validation, at_once
from xfkrig.workflow.quantities import Quantity, SiteCoverage
from xfkrig.workflow.scoring import Scorer
from xfkrig.workflow.unfitted_slice import UnfittedSlice

_MOST_SITES = 2000
_REFITTED_FOLDS = 5
# Of a long record.
_MOST_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class StretchScale:
    """Finds the scale along one stretch of a long record from the errors there, as `Calibration` does for all data."""

    scorer: Scorer
    folds: list[Ints]

    def __call__(self, predictor: Predictor, coverage: SiteCoverage) -> Floats | None:
        scorer = replace(self.scorer, axis=coverage.axis, columns=np.arange(len(coverage.axis)))
        return scorer(coverage.values, np.stack(predictor.leave_out(self.folds))).tally.scale


@dataclass(frozen=True, eq=False)
class Band:
    """A band of `multiple` deviations, or of `reach` where those are 0.

    least_if_silent : the least multiple where no site observed, as the sites that were left out say nothing of that
    """

    multiple: float
    reach: float
    scale: Floats | StretchScale | None
    least_if_silent: float

    def evaluator(self, predictor: Predictor, positions: Floats, coverage: SiteCoverage) -> Evaluator:
        axis, scale = coverage.axis, self.scale(predictor, coverage) if callable(self.scale) else self.scale
        multiples = self.multiple * np.sqrt(1.0 if scale is None else axis.interpolate(scale, positions))
        silent = ~np.isin(positions, axis.positions[np.isfinite(coverage.values).any(axis=0)])
        quantity = Quantity("interval", np.maximum(multiples, self.least_if_silent * silent), self.reach)
        return quantity.evaluator(predictor, positions, coverage)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The errors at the sites that were left out, and any `scale` that they give the variance along the axis."""

    errors: LeftOutErrors
    description: str
    scale: Floats | StretchScale | None = None

    def band(self, level: float, stationary: bool) -> Band:
        return Band(*self.errors.widths(level), self.scale, normal_multiple(level) if stationary else 0.0)

    @classmethod
    def of(cls, unfitted: UnfittedSlice, predictor: Predictor) -> "Calibration":
        sites = unfitted.source.observations.sites
        if len(sites) < 2:
            warn("One site cannot calibrate the bands, so they are those of a normal distribution. Add sites.")
            return cls(LeftOutErrors(*np.empty((2, 0, 0))), "none")
        if unfitted.flatters_itself:
            try:
                return cls._left_out(unfitted, None, _REFITTED_FOLDS)
            except KrigingError as error:
                warn(f"The bands may be too narrow, as they are calibrated without fitting again. {error}")
        return cls._left_out(unfitted, predictor, _MOST_SITES)

    @classmethod
    def _left_out(cls, unfitted: UnfittedSlice, predictor: Predictor | None, count: int) -> "Calibration":
        folds = seeded_folds(unfitted.source.observations.sites, count, _MOST_SITES)
        # What the folds warn of concerns models and values that the bands are not about.
        with unfitted.threads(), progress.shown("Calibrating"), collected():
            tally = Validation(unfitted, folds, not predictor, predictor).run(at_once, [folds], _MOST_VALUES)[1]
        if not (count := int(np.count_nonzero(tally.sums[2]))):
            warn("No site can be predicted from the others, so the bands are those of a normal distribution.")
        how = "one at a time" if predictor else f"in {len(folds)} folds, each with its own fit"
        how += "" if tally.scale is None else ", whose errors also scale the band along the axis"
        scale: Floats | StretchScale | None = tally.scale
        if scale is not None and unfitted.source.table.record:
            scale = StretchScale(Scorer.of(unfitted.source, folds, rescales=True), folds)
        return cls(tally.errors, f"{counted(count, 'site')} left out {how}", scale)
