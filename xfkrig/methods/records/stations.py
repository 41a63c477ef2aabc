"""A network of stations, and the kriging model that says what to expect of each from its place."""

from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.means import merged
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places, typical_distance
from xfkrig.data.trends.spatial import design_trend
from xfkrig.estimation.spatial import LEAST_SITES
from xfkrig.methods.interface import Options
from xfkrig.methods.okfd import Okfd, OkfdPredictor
from xfkrig.methods.transforming import Transformed
from xfkrig.models.scales import OwnScale, Scale
from xfkrig.models.spatial import Exponential
from xfkrig.models.transforms import Transform
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import collected

# The model has a few parameters, for which so many steps are plenty, and fewer beyond so many sites.
_FITTED_STEPS, _LEAST_STEPS, _FEW_SITES = 400, 40, 160
# With gaps, exact kriging of more sites takes longer than kriging from neighbours.
_MOST_EXACT_SITES = 200


@dataclass(frozen=True, eq=False)
class Stations:
    """Records (n_stations, n_steps), which may be empty and may share a place.

    places : the distinct places with their axis. rows : each station's place among them.
    """

    values: Floats
    places: Observations
    rows: Ints
    trend: object

    @property
    def sites(self) -> Places:
        return self.places.sites.take(self.rows)

    def with_values(self, values: Floats) -> "Stations":
        return replace(self, values=values, places=replace(self.places, values=merged(values, self.rows)))

    def scale_for(self, transform: Transform | None) -> Scale:
        if transform is None:
            return OwnScale()
        sample = self._sample()
        # One family ranks the scales as well as the best of three.
        return Transformed(self._okfd(sample, "exponential"), transform).chosen_scale(self.values, sample)

    def kriged(self, neighbors: int) -> OkfdPredictor:
        """OKFD at all the places, from `neighbors` if they are many. It only guides, so it warns of nothing."""
        sample, count = self._sample(), neighbors if len(self.places.sites) > _MOST_EXACT_SITES else None
        with collected():
            parameters = self._okfd(sample, "auto").estimate(sample)
            usual = 1.0 if parameters.learnt["fit"] == "given" else None
            return replace(parameters, neighbors=count, usual_scale=usual).condition(self.places)

    def _sample(self) -> Observations:
        places, counts = self.places, np.isfinite(self.places.values).sum(axis=0)
        steps = np.flatnonzero(counts >= min(counts.max(), LEAST_SITES))
        most = int(np.clip(_FITTED_STEPS * (_FEW_SITES / len(places.sites)) ** 2, _LEAST_STEPS, _FITTED_STEPS))
        if len(steps) > most:
            steps = np.sort(np.random.default_rng(0).choice(steps, most, replace=False))
        sample = replace(places, axis=places.axis.part(steps), values=places.values[:, steps])
        return sample.take(np.asarray(np.isfinite(sample.values).any(axis=1)))

    def _okfd(self, sample: Observations, family: str) -> Okfd:
        """The method, with a plain model where the sites are too few to fit one."""
        okfd = Okfd(options := Options(trend=self.trend), model=family)
        n_terms = len(design_trend(okfd.trend, sample.sites).means)
        if len(sample.sites) >= LEAST_SITES + n_terms and np.isfinite(sample.values).sum(axis=0).max() > n_terms + 1:
            return okfd
        variance = float(np.nanvar(sample.values)) or 1.0
        return Okfd(options, model=Exponential(0.9 * variance, typical_distance(sample.sites), 0.1 * variance))
