"""Estimating a model that needs the places themselves: one with anisotropy, covariates or measurement error."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from xfkrig.data.places import Places
from xfkrig.estimation.search import Criterion, Optimum, descents_for, minimise
from xfkrig.estimation.unknowns import Unknown, has_free_scale, unknowns_for
from xfkrig.models.anisotropy import Anisotropy
from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.site_noise import SiteNoise
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import Floats

_STEP = 1e-6
# Gradients by forward differences know no finer loss.
_TOLERANCE = 1e-10


class AnisotropyUnknowns:
    """The free parameters of an anisotropy, in numbers that carry no units.

    A free angle and ratio are a vector at twice the angle, whose length is minus the ratio's logarithm. That is
    smooth where the ellipse is a circle, if the mean of the two ranges is held.
    """

    def __init__(self, template: Anisotropy, sites: Places, typical: float) -> None:
        self.template, self.unknowns = template, []
        if template.angle is None and template.ratio is None:
            self.unknowns = [Unknown(-3, 3, (-0.3, 0.3))] * 2
        elif template.ratio is None:
            self.unknowns = [Unknown(0, 4, (0.3,))]
        elif template.angle is None:
            self.unknowns = [Unknown(-4, 10, tuple(np.arange(4) * np.pi / 2))]
        free = (name for name, scale in template._scales.items() if scale is None)
        self._units = {name: typical / (float(sites.covariates[name].std()) or np.inf) for name in free}
        self.unknowns += [Unknown(-10, 4, (-2.0,))] * len(self._units)

    def on(self, model: SpatialModel, position: Floats, stretches: bool) -> SpatialModel:
        """The model with this anisotropy. If it `stretches`, its range is taken for the mean one."""
        angle, ratio, (first, second) = self.template.angle, self.template.ratio, np.append(position, [0, 0])[:2]
        if ratio is None:
            ratio = float(np.exp(-(np.hypot(first, second) if angle is None else first)))
        if angle is None:
            angle = float(np.degrees(np.arctan2(second, first) if self.template.ratio is None else first) / 2 % 180)
        longer = ratio**-0.5 if stretches else 1.0
        logarithms = position[len(position) - len(self._units) :]
        scales = {
            name: longer * unit * np.exp(one) for (name, unit), one in zip(self._units.items(), logarithms, strict=True)
        }
        model = model._with(range=longer * model._values()["range"]) if stretches else model
        return model._under(
            replace(self.template, angle=angle, ratio=ratio, covariates={**self.template._scales, **scales})
        )


def fit_at_places(
    template: SpatialModel, criterion: Criterion, sites: Places, variance: float
) -> tuple[SpatialModel, Optimum]:
    """Like `fit_model`, for a criterion of the semivariances of all pairs of the sites."""
    parts = [part for part in parts_of(template) if not isinstance(part, SiteNoise)]
    noise, lags = parts_of(template)[len(parts) :], criterion.lags[criterion.lags > 0]
    lags, isotropic = lags if lags.size else np.ones(1), Nested(tuple(parts))._under(None)
    rescale = has_free_scale(isotropic) and not noise
    space = unknowns_for(isotropic if len(parts) > 1 else isotropic.parts[0], lags, variance, rescale=rescale)
    typical = float(np.median(lags))
    shapes = [AnisotropyUnknowns(part.anisotropy, sites, typical) if part.anisotropy else None for part in parts]
    groups = [list(space.by_name.values()), *(one.unknowns if one else [] for one in shapes)]

    def model(position: Floats) -> SpatialModel:
        own, *rest = np.split(position, np.cumsum([len(group) for group in groups[:-1]]))
        each = zip(parts_of(space.model(own)), shapes, rest, parts, strict=True)
        made = [shape.on(one, piece, "range" in part._free()) if shape else one for one, shape, piece, part in each]
        return Nested((*made, *noise)) if isinstance(template, Nested) else made[0]

    def semivariances(position: Floats) -> Floats:
        return model(position)._among(sites)

    def loss_and_slope(position: Floats) -> tuple[float, Floats]:
        score = criterion.score(centre := semivariances(position), rescale=rescale, gradient=True)
        assert score.gradient is not None
        return score.loss, chained(semivariances, position, centre, score.gradient, unknowns)

    unknowns = [one for group in groups for one in group]
    optimum = minimise(
        unknowns,
        lambda position: criterion.score(semivariances(position), rescale=rescale).loss,
        loss_and_slope if criterion.has_gradient else None,
        _TOLERANCE,
        descents_for(isotropic),
    )
    scale = criterion.score(semivariances(optimum.position), rescale=rescale).scale
    return model(optimum.position)._scaled(scale), optimum


def chained(
    function: Callable[[Floats], Floats],
    position: Floats,
    centre: Floats,
    gradient: Floats,
    unknowns: Sequence[Unknown] = (),
) -> Floats:
    """The gradient in the unknowns, from that in the function's values, which are `centre` at this position."""
    steps = np.where(position + _STEP < ([one.upper for one in unknowns] or np.inf), _STEP, -_STEP)
    return np.divide([gradient @ (function(moved) - centre) for moved in position + np.diag(steps)], steps)
