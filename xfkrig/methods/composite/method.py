"""Estimating a composite method: on a sample if there are many sites, and no more complex than the data support."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from xfkrig.data.folds import single_sites
from xfkrig.data.means import site_means
from xfkrig.data.observations import Observations
from xfkrig.estimation.basis_choice import represent
from xfkrig.estimation.spatial import SpatialFit
from xfkrig.methods.composite.completion import Completion
from xfkrig.methods.composite.predictor import CompositeParameters
from xfkrig.methods.okfd import is_local
from xfkrig.methods.wrapping import OnOkfd
from xfkrig.support.errors import collected, warn_of

# These methods hold a matrix of sites by sites for each function, so they go local sooner than OKFD.
MOST_EXACT_SITES = 400


class CompositeMethod(OnOkfd):
    @abstractmethod
    def estimate_exactly(self, observations: Observations) -> CompositeParameters:
        """The parameters for kriging from all of these sites."""

    def estimate(self, observations: Observations) -> CompositeParameters:
        neighbors, sample = self.okfd.chosen_neighbors(observations, MOST_EXACT_SITES), observations
        if is_local(neighbors, observations):
            sample = self.okfd.sample(observations, self.trend, MOST_EXACT_SITES)
            # Only an exact system shows whether a jitter is needed.
            parameters = self.estimate_exactly(sample).condition(sample).parameters
        else:
            parameters = self.estimate_exactly(observations)
        learnt = {**parameters.learnt, **self.okfd.sampled(sample, observations)}
        okfd = self.okfd.with_neighbors(parameters.okfd, neighbors, MOST_EXACT_SITES)
        return replace(parameters, okfd=okfd, learnt=learnt)

    def completed(self, observations: Observations) -> tuple[SpatialFit, Completion]:
        """OKFD's fit to the raw curves, and the curves that it completes, in the chosen basis."""
        okfd = self.okfd
        spatial = okfd.fit_model(observations, represent(observations, None))
        warn_of(spatial.notes)
        return spatial, Completion.with_basis(okfd.parameters(spatial).condition(observations), okfd.basis)


def simplest_adequate(candidates: list[CompositeParameters], completion: Completion, evidence: float) -> int:
    """The last candidate, from simple to complex, that beats the one kept so far by leaving sites out.

    It must do so by `evidence` standard errors over the sites, as its model has seen the site that is left out.
    """
    if len(candidates) == 1:
        return 0
    observations, errors = completion.observations, []
    for candidate in candidates:
        with collected():
            predictor = candidate.with_completion(completion)
        # For a choice, the curves may stay as all sites complete them.
        sites = np.array(predictor.usable(single_sites(len(observations.sites))))
        parts = (one.left_out_mean(list(sites[:, None])) for one in predictor.solvers(observations.axis.positions)[0])
        errors.append(site_means((sum(parts, 0 * completion.curves.values[0]) - observations.values[sites]) ** 2))
    best = 0
    for number in range(1, len(candidates)):
        gains = errors[best] - errors[number]
        if gains.mean() > evidence * gains.std(ddof=1) / np.sqrt(len(gains)) + 1e-6 * errors[best].mean():
            best = number
    return best
