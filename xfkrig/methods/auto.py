"""The method "auto": multiscale kriging, averaged with OKFD in a share that grows as the sites get fewer.

A choice between the two by cross-validation would flip with the very sites that are hardest to predict. Their errors
differ enough that the average beats each of them on most networks. Casts with dates are kriged in layers instead.
"""

from xfkrig.data.observations import Observations
from xfkrig.data.trends.spatial import design_trend
from xfkrig.methods.blend import BlendParameters
from xfkrig.methods.composite.method import MOST_EXACT_SITES
from xfkrig.methods.interface import Method, Options, Parameters
from xfkrig.methods.layers import in_layers
from xfkrig.methods.multiscale import Multiscale
from xfkrig.methods.okfd import MOST_EXACT_SITES as MOST_EXACT_FOR_OKFD
from xfkrig.methods.wrapping import OnOkfd
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arguments import is_auto
from xfkrig.support.errors import counted

# Multiscale kriging has no share up to so many sites, and then approaches its largest.
_LEAST_SITES, _LARGEST_SHARE = 6, 0.95
# It loses this part of that on a single map, and less with each further step.
_LOST_TO_ONE_MAP = 0.45
_OF_LAYERS = "with dates, each layer learns what stays, what passes and what comes back each year"


class Auto(OnOkfd):
    """A blend of multiscale kriging and OKFD, with OKFD's options."""

    flatters_itself = True

    def __init__(self, options: Options, *, model: object = "auto", basis: object = None) -> None:
        self.multiscale = Multiscale(options, model=model, basis=basis)
        self.okfd = self.multiscale.okfd
        self.trend, self.has_model = self.okfd.trend, isinstance(model, SpatialModel)
        # Layers have a model and a fit of their own, so they would ignore these options.
        self.takes_layers = is_auto(model) and options.fit in ("auto", "reml") and basis is None

    @property
    def for_choices(self) -> Method:
        return self.okfd

    def estimate(self, observations: Observations) -> Parameters:
        okfd, count = self.okfd, len(observations.sites)
        free = count - design_trend(self.trend, observations.sites).mixing.shape[1]
        if self.has_model or free <= _LEAST_SITES:
            few = f"{counted(count, 'site')} cannot teach more than one variogram"
            return _alone(okfd.estimate(observations), "you gave the model" if self.has_model else few)
        if observations.sites.dates is not None and self.takes_layers:
            return in_layers(okfd, observations, {"chosen": "layers", "because": _OF_LAYERS, "fit": "reml with priors"})
        learnt = self.multiscale.estimate(observations)
        if okfd.basis is None and count <= MOST_EXACT_SITES:  # then it has fitted the same OKFD for its gaps
            plain = okfd.with_neighbors(learnt.okfd, learnt.okfd.neighbors, MOST_EXACT_FOR_OKFD)
        else:
            plain = okfd.estimate(observations)
        if not plain.varies:
            return _alone(plain, "the sites do not differ")
        share = min(1 - (_LEAST_SITES / free) ** 1.5, _LARGEST_SHARE) * (1 - _LOST_TO_ONE_MAP / len(observations.axis))
        members: dict[str, Parameters] = {"multiscale": learnt, "okfd": plain}
        reason = (
            "multiscale kriging learns how the sites' means, slow changes and fast ones each vary in space.\n"
            f"OKFD's one variogram guards against learning too much from {count:,} sites"
        )
        return BlendParameters(members, {"multiscale": share, "okfd": 1 - share}, {"because": reason})


def _alone(okfd: Parameters, reason: str) -> BlendParameters:
    return BlendParameters({"okfd": okfd}, {"okfd": 1.0}, {"because": reason})
