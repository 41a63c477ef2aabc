"""The cross-validation that calibrates a fit's bands."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.folds import seeded_folds
from xfkrig.estimation.calibration import LeftOutErrors
from xfkrig.methods.interface import Predictor
from xfkrig.support import progress
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, collected, counted, warn
from xfkrig.workflow.cross_validation import Validation, at_once
from xfkrig.workflow.unfitted_slice import UnfittedSlice

_MOST_SITES = 2000
_REFITTED_FOLDS = 5
# Of a long record.
_MOST_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Calibration:
    """The errors at the sites that were left out, and any `scale` that they give the variance along the axis."""

    errors: LeftOutErrors
    description: str
    scale: Floats | None = None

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
        return cls(tally.errors, f"{counted(count, 'site')} left out {how}", tally.scale)
