"""What a basis leaves of the raw curves. A new raw observation has it too."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.curves.smoothing import Curves, SmoothCurves
from xfkrig.data.observations import Observations
from xfkrig.estimation.scale_curve import shrunk_variance
from xfkrig.methods.simulation.functional import FunctionalErrors
from xfkrig.solvers.dense.least_squares import remainder
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SmoothingResiduals:
    """The raw values less the smooth `curves`, which begin with those of the observations' sites."""

    observations: Observations
    curves: Curves

    def variance(self, positions: Floats) -> Floats:
        return self.curves.axis.interpolate(self.variance_without([np.empty(0, dtype=np.intp)])[0], positions)

    def variance_without(self, folds: list[Ints]) -> Floats:
        """Their variance without each fold, (n_folds, n_positions), or a single row that serves all folds."""
        if not isinstance(self.curves, SmoothCurves):
            return np.zeros((1, len(self.curves.axis)))
        residuals = self._values()
        each, seen = np.nan_to_num(residuals**2), np.isfinite(residuals)
        sums = remainder(each.sum(axis=0), np.array([each[fold].sum(axis=0) for fold in folds]))
        return shrunk_variance(sums, seen.sum(axis=0) - np.array([seen[fold].sum(axis=0) for fold in folds]))

    def added_to(self, draws: Draws, errors: FunctionalErrors) -> Draws:
        if not (variance := self.variance(errors.positions)).any():
            return draws
        return draws + errors.of_smoothing(Curves(self.curves.axis, self._values())).scaled(variance)

    def _values(self) -> Floats:
        return self.observations.values - self.curves.values[: len(self.observations.values)]
