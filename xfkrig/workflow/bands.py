"""The cross-validation that calibrates a fit's bands."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.folds import seeded_folds
from xfkrig.estimation.calibration import band_multiple
from xfkrig.methods.interface import Predictor
from xfkrig.methods.validation import FoldTask
from xfkrig.support import progress
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, collected, counted, warn
from xfkrig.workflow.unfitted_slice import UnfittedSlice

_MOST_SITES = 2000
_REFITTED_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Calibration:
    """errors : standardised, with a row for each site that was left out. scale : of the variance, along the axis."""

    errors: Floats
    description: str
    scale: Floats | None = None

    @classmethod
    def of(cls, unfitted: UnfittedSlice, predictor: Predictor) -> "Calibration":
        sites = unfitted.source.observations.sites
        if len(sites) < 2:
            warn("One site cannot calibrate the bands, so they are those of a normal distribution. Add sites.")
            return cls(np.empty((0, 0)), "none")
        if unfitted.method.flatters_itself:
            try:
                return cls._left_out(unfitted, None, _REFITTED_FOLDS)
            except KrigingError as error:
                warn(f"The bands may be too narrow, as they are calibrated without fitting again. {error}")
        return cls._left_out(unfitted, predictor, _MOST_SITES)

    @classmethod
    def _left_out(cls, unfitted: UnfittedSlice, predictor: Predictor | None, count: int) -> "Calibration":
        folds = seeded_folds(unfitted.source.observations.sites, count, _MOST_SITES)
        scorer = unfitted.scorer(folds)
        # What the folds warn of concerns models and values that the bands are not about.
        with unfitted.threads(), progress.shown(), collected():
            errors, scale = scorer.band_errors(
                FoldTask(unfitted.method, unfitted.source.observations, predictor)(folds)
            )
        errors = errors[~np.isnan(errors).all(axis=1)]
        if not errors.size:
            warn("No site can be predicted from the others, so the bands are those of a normal distribution.")
        how = "one at a time" if predictor else f"in {len(folds)} folds, each with its own fit"
        how += "" if scale is None else ", whose errors also scale the band along the axis"
        return cls(errors, f"{counted(len(errors), 'site')} left out {how}", scale)

    def multiple(self, level: float) -> float:
        return band_multiple(self.errors, level)
