"""Multiscale kriging: a site's mean, its slow changes and its fast ones each have a spatial model of their own."""

import numpy as np
import scipy

from xfkrig.data.observations import Observations
from xfkrig.data.places import typical_distance
from xfkrig.estimation.learned import fit_bands
from xfkrig.estimation.spatial import require_sites
from xfkrig.methods.composite.method import CompositeMethod
from xfkrig.methods.composite.parts import Band, Coupling, Part, Remainder
from xfkrig.methods.composite.predictor import CompositeParameters
from xfkrig.methods.interface import Options
from xfkrig.methods.okfd import Okfd
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.least_squares import least_squares_residuals
from xfkrig.support.arrays import Floats

# The slow band holds one in so many of the cosines.
_SLOW_SHARE, _MOST_SLOW = 30, 200
# A band with less of the variance than this is rounding, and stays with the next.
_LEAST_SHARE = 1e-10


class Multiscale(CompositeMethod):
    """Multiscale kriging. `model` and `fit` are those of the OKFD that completes the gaps."""

    flatters_itself = True

    def __init__(self, options: Options, *, model: object = "auto", basis: object = None) -> None:
        self.okfd = Okfd(options, model=model, basis=basis)
        self.trend = self.okfd.trend

    def estimate_exactly(self, observations: Observations) -> CompositeParameters:
        sites, positions = observations.sites, observations.axis.positions
        spatial, completion = self.completed(observations)
        terms, scale = completion.okfd.kriging.terms, completion.okfd.scale_curve(positions)
        require_sites(len(sites), terms.shape[1], "okfd(targets, model=Exponential(1, 100, 0))")
        residuals = least_squares_residuals(completion.curves.values, terms)
        known = np.flatnonzero(np.isfinite(residuals[0]))
        # Where the sites differ little, as in the deep sea, they must not take on the errors of other positions.
        sizes = np.maximum(scipy.ndimage.gaussian_filter1d(scale[known], len(known) / _SLOW_SHARE), 1e-12) ** 0.5
        bands = _bands(scipy.fft.dct(residuals[:, known] / sizes, norm="ortho")) if spatial.varies else {}
        fitted = fit_bands(sites, terms, self.trend.covariates, [one for _, one in bands.values()]) if bands else []
        models: dict[str, SpatialModel] = {}
        parts: list[Part] = []
        for (label, (start, band)), (structure, nuggets) in zip(bands.items(), fitted, strict=True):
            share = band.shape[1] * float(np.mean(sizes**2)) / len(known)
            models[label] = structure._with(nugget=nuggets.nugget)._scaled(share)
            coupling, units = Coupling.independent([(structure + nuggets)._scaled(share)], typical_distance(sites))
            if len(parts) == len(bands) - 1:
                parts.append(Remainder(coupling, units**2 * scale[None]))
                break
            analysis, loadings = np.zeros((2, band.shape[1], len(positions)))
            cosines = scipy.fft.idct(np.eye(band.shape[1], len(known), start), norm="ortho")
            analysis[:, known], loadings[:, known] = cosines / sizes, cosines * sizes
            parts.append(Band(coupling, units**2 * scale[None], analysis.T, loadings))
        if not parts:
            coupling, units = Coupling.independent([spatial.kriging_model], typical_distance(sites))
            models, parts = {"all": spatial.model}, [Remainder(coupling, units**2 * scale[None] * spatial.varies)]
        learnt = {"fit": "reml with priors"}
        return CompositeParameters(models, completion.basis, completion.okfd.parameters, tuple(parts), learnt)


def _bands(cosines: Floats) -> dict[str, tuple[int, Floats]]:
    """The first cosine and the coefficients (n_sites, k) of each band that the sites differ in."""
    starts = [0, 1, 1 + min(cosines.shape[1] // _SLOW_SHARE, _MOST_SLOW)]
    each = zip(("mean", "slow", "fast"), starts, np.hsplit(cosines, starts[1:]), strict=True)
    return {label: (start, one) for label, start, one in each if np.sum(one**2) > _LEAST_SHARE * np.sum(cosines**2)}
