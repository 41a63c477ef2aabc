"""The functional kriging total model (Giraldo 2009; Nerini, Monestiez and Manté 2010).

Every position of every curve informs each prediction. That is ordinary cokriging of the basis coefficients.
"""

import numpy as np

from xfkrig.data.curves.components import Components
from xfkrig.data.observations import Observations
from xfkrig.estimation.variogram import DEFAULT_BINS, Bins
from xfkrig.methods.composite import CompositePredictor
from xfkrig.methods.coregionalized import Coregionalized
from xfkrig.methods.interface import Predictor
from xfkrig.methods.local_composite import fit_composite
from xfkrig.solvers.coupled.outputs import ScoresAndRemainder
from xfkrig.solvers.coupled.system import decouple


class Fktm:
    streams = takes_own_positions = stationary_along = False

    def __init__(
        self,
        *,
        model: object = "auto",
        basis: object = "auto",
        fit: str = "auto",
        trend: object = None,
        trend_fit: str = "gls",
        neighbors: object = "auto",
        bins: Bins = DEFAULT_BINS,
        max_distance: float | None = None,
    ) -> None:
        self.shared = Coregionalized(
            model, fit, shrinks=True, basis=basis, trend=trend, trend_fit=trend_fit, neighbors=neighbors,
            bins=bins, max_distance=max_distance,
        )  # fmt: skip
        self.trend, self.flatters_itself = self.shared.okfd.trend, self.shared.estimates

    def fit(self, observations: Observations) -> Predictor:
        return fit_composite(self.shared.okfd, observations, self._fit_exactly)

    def _fit_exactly(self, observations: Observations) -> CompositePredictor:
        fit = self.shared.fit(observations)
        curves = fit.completion.curves
        # Where the model has no variance, the data may still have some. The trace model kriges that.
        remainder, settings, notes = fit.system(fit.shares[:, None, None, None])
        nothing = np.zeros((len(fit.structures), len(curves.axis)))
        span = Components.of(np.concatenate(fit.factors), curves)
        if not span.scores.size:
            return CompositePredictor(
                fit.model, fit.completion, ScoresAndRemainder(curves, remainder, nothing), settings, notes
            )
        sizes = np.linalg.norm(span.scores, axis=0)
        rows = np.split(span.scores / sizes, np.cumsum([len(factor) for factor in fit.factors[:-1]], dtype=int))
        rotation, couplings = decouple(np.array([own.T @ own for own in rows]))
        system, settings, notes = fit.system(couplings)
        scores = system, span.analysis / sizes @ rotation, rotation.T * sizes @ span.coefficients
        return CompositePredictor(
            fit.model, fit.completion, ScoresAndRemainder(curves, remainder, nothing, scores), settings, notes
        )
