"""A rich spatial model for each band of the curves, kept in check by priors.

The model is a stable one with anisotropy and covariates in its distance, and a nugget for each site. One is fitted to
all bands together, and each band's own is drawn towards that. So a band of many curves has its own say, and one of a
single map has little. Each fit is the mode of the restricted likelihood times a normal prior on the unknowns.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from xfkrig.data.places import Places
from xfkrig.estimation.geometry import AnisotropyUnknowns, chained
from xfkrig.estimation.likelihood import TraceLikelihood
from xfkrig.estimation.search import posterior_mode
from xfkrig.models.anisotropy import Anisotropy
from xfkrig.models.site_noise import SiteNuggets
from xfkrig.models.spatial import SpatialModel, Stable
from xfkrig.support.arrays import Floats

# For each unknown: the prior's centre and deviation in the common fit, and the deviation of a band from that fit.
# They are logarithms: of the nugget over the rise at a typical distance, of the range over that distance, of the odds
# of half the shape, of the ratio, and of the typical distances that a covariate's deviation counts as.
_NUGGET, _RANGE, _SHAPE = (-2.0, 2.0, 1.0), (0.0, 1.5, 1.0), (0.3, 1.0, 0.7)
_RATIO, _COVARIATE, _SITE = (0.0, 0.7, 0.3), (-1.5, 1.5, 1.0), (0.0, 0.5, 0.5)
# No model is true, so a curve counts for less than an independent replicate would.
_WORTH_OF_A_CURVE = 0.5


def fit_bands(
    sites: Places, terms: Floats, covariates: Sequence[str], bands: Sequence[Floats]
) -> list[tuple[SpatialModel, SiteNuggets]]:
    """The structure and the nuggets for the mean column of each band (n_sites, k), which is free of its trend."""
    space = _BandUnknowns(sites, terms, covariates)
    centre, common, own = space.priors
    # A large band leads, but does not drown the others.
    centre = space.best(np.hstack([one / np.sum(one**2) ** 0.25 for one in bands]), centre, common)[0]
    centre[-len(sites) :] = 0
    return [space.model(*space.best(one, centre, own)) for one in bands]


class _BandUnknowns:
    """The nugget, the structure's unknowns, and the sites' factors on the nugget, in that order."""

    def __init__(self, sites: Places, terms: Floats, covariates: Sequence[str]) -> None:
        self.sites, self.terms, self.lags = sites, terms, sites.pair_distances()
        self.typical, template = float(np.median(self.lags)), Anisotropy(covariates=dict.fromkeys(covariates))
        self.geometry = AnisotropyUnknowns(template._placed(sites), sites, self.typical)
        rows = [_NUGGET, _RANGE, _SHAPE, _RATIO, _RATIO, *[_COVARIATE] * len(covariates), *[_SITE] * len(sites)]
        self.priors = np.transpose(rows)

    def model(self, position: Floats, scale: float) -> tuple[SpatialModel, SiteNuggets]:
        nugget, own, factors = np.split(position, [1, -len(self.sites)])
        nuggets = SiteNuggets(scale * float(np.exp(nugget[0])), self.sites.points, np.exp(factors))
        return self._structure(own)._scaled(scale), nuggets

    def best(self, residuals: Floats, centre: Floats, deviations: Floats) -> tuple[Floats, float]:
        """The mode, and the factor on its model."""
        (n, k), energies = residuals.shape, np.sum(residuals**2, axis=0)
        likelihood = TraceLikelihood(self.lags, residuals, self.terms, np.full(k, 1 / k))
        worth = likelihood.freedom * max(_WORTH_OF_A_CURVE * energies.sum() ** 2 / np.sum(energies**2), 1)
        information = np.append(np.full(len(centre) - n, worth / 30), np.full(n, worth / n / 8))

        def deviance(position: Floats) -> tuple[float, Floats]:
            loss, slope, _ = self._score(likelihood, position)
            return worth * loss, worth * slope

        position = posterior_mode(deviance, centre, deviations, information, tolerance=0.01)
        return position, self._score(likelihood, position)[2]

    def _score(self, likelihood: TraceLikelihood, position: Floats) -> tuple[float, Floats, float]:
        own, noise = position[1 : -len(self.sites)], self.model(position, 1.0)[1]
        score = likelihood.score((base := self._among(own)) + noise._among(self.sites), rescale=True, gradient=True)
        assert score.gradient is not None
        by_site = scipy.spatial.distance.squareform(score.gradient).sum(axis=1) * noise.nugget * noise.factors / 2
        of_own = chained(self._among, own, base, score.gradient)
        return score.loss, np.concatenate([[by_site.sum()], of_own, by_site]), score.scale

    def _among(self, own: Floats) -> Floats:
        return self._structure(own)._among(self.sites)

    def _structure(self, own: Floats) -> SpatialModel:
        reach, shape = np.exp(own[0]), 2 * scipy.special.expit(own[1])
        stable = Stable(-1 / np.expm1(-(reach**-shape)), reach * self.typical, 0.0, shape)
        return self.geometry.on(stable, own[2:], stretches=True)
