"""The functional kriging total model (Giraldo 2009; Nerini, Monestiez and Manté 2010).

Every position of every curve informs each prediction. That is ordinary cokriging of the basis coefficients.
"""

import numpy as np

from xfkrig.data.curves.components import Components
from xfkrig.data.observations import Observations
from xfkrig.methods.composite.coregionalized import Coregionalized
from xfkrig.methods.composite.parts import Remainder, Scores
from xfkrig.methods.composite.predictor import CompositeParameters
from xfkrig.solvers.coupled.system import decouple


class Fktm(Coregionalized):
    shrinks = True

    def estimate_exactly(self, observations: Observations) -> CompositeParameters:
        fit = self.coregionalize(observations)
        # Where the model has no variance, the data may still have some. The trace model kriges that.
        nothing = np.zeros((len(fit.structures), len(observations.axis)))
        remainder = Remainder(fit.coupling(fit.shares[:, None, None, None]), nothing)
        span = Components.of(np.concatenate(fit.factors), fit.completion.curves)
        if not span.scores.size:
            return fit.parameters(remainder)
        sizes = np.linalg.norm(span.scores, axis=0)
        rows = np.split(span.scores / sizes, np.cumsum([len(factor) for factor in fit.factors[:-1]], dtype=int))
        rotation, matrices = decouple(np.array([own.T @ own for own in rows]))
        analysis, loadings = span.analysis / sizes @ rotation, rotation.T * sizes @ span.coefficients
        saturated = span.is_saturated(len(observations.sites)) and not self.factors
        return fit.parameters(Scores(fit.coupling(matrices), analysis, loadings, saturated), remainder)
