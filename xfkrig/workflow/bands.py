"""What a fit's calibrated distribution gives at targets: bands, quantiles and probabilities."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xfkrig.data.means import merged
from xfkrig.data.nearest import SiteIndex
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.estimation.calibration import Calibration, Planes, calibrate, normal_multiple
from xfkrig.methods.interface import Predictor
from xfkrig.methods.predictive import FromPlanes
from xfkrig.methods.transformed import TransformedPredictor, predictive_of
from xfkrig.methods.validation import left_out_text, left_out_to_calibrate
from xfkrig.models.distributions import Distribution
from xfkrig.models.error_shape import NORMAL
from xfkrig.models.scales import OwnScale
from xfkrig.solvers.interface import Evaluator
from xfkrig.support import progress
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import counted, warn
from xfkrig.workflow.cross_validation import Validation, at_once
from xfkrig.workflow.quantities import SiteCoverage
from xfkrig.workflow.scoring import Scorer
from xfkrig.workflow.unfitted_slice import UnfittedSlice

# Of a long record.
_MOST_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class StretchScale:
    """Finds the scale along one stretch of a long record from the errors there, as `Calibrated` does for all data."""

    scorer: Scorer
    folds: list[Ints]

    def __call__(self, predictor: Predictor, coverage: SiteCoverage) -> Floats | None:
        scorer = replace(self.scorer, axis=coverage.axis, columns=np.arange(len(coverage.axis)))
        left_out = predictive_of(predictor, _observations(coverage)).left_out(self.folds)
        return scorer(coverage.values, [left_out]).tally.scale


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A fit's calibration, in words too.

    scale : without a transform, the curve along the axis that scales a variance which is the same all along it
    """

    calibration: Calibration
    description: str
    scale: Floats | StretchScale | None = None

    @classmethod
    def of(cls, unfitted: UnfittedSlice, predictor: Predictor) -> "Calibrated":
        if isinstance(predictor, TransformedPredictor):
            return cls(predictor.parameters.calibration, str(predictor.settings["calibration"]))
        unfitted = replace(unfitted, method=unfitted.method.untransformed)
        if len(unfitted.source.observations.sites) < 2:
            warn("One site cannot calibrate the bands, so they are those of a normal distribution. Add sites.")
            return cls(Calibration(OwnScale(), 0.0, NORMAL), "none")

        def tallied(folds: list[Ints], refits: bool) -> Any:
            return Validation(unfitted, folds, refits, None if refits else predictor).run(
                at_once, [folds], _MOST_VALUES
            )[1]

        with unfitted.threads(), progress.shown("Calibrating"):
            tally, folds, refits = left_out_to_calibrate(
                tallied, unfitted.source.observations.sites, unfitted.flatters_itself
            )
        if not tally.n_sites:
            warn("No site can be predicted from the others, so the bands are those of a normal distribution.")
        text = left_out_text(tally.n_sites, folds, refits)
        text += "" if tally.scale is None else ", whose errors also scale the band along the axis"
        scale: Floats | StretchScale | None = tally.scale
        if scale is not None and unfitted.source.table.record:
            scale = StretchScale(Scorer.of(unfitted.source, folds, rescales=True), folds)
        used = tally.calibrating[:, np.isfinite(tally.calibrating[2]).any(axis=1)]
        return cls(calibrate(OwnScale(), used[0], used[1:]), text, scale)

    @property
    def attrs(self) -> dict[str, str | float]:
        share = self.calibration.local_share
        return {"calibration": self.description, **({"local_share": share} if share else {})}

    def band_attrs(self, level: float) -> dict[str, float]:
        deviate, unexpected = normal_multiple(level), self.calibration.unexpected
        reach = float(unexpected.at(deviate)) if unexpected else 0
        attrs = {"level": level, "deviations": float(self.calibration.shape.at(deviate))}
        return attrs | ({"half_width_without_variance": reach} if reach else {})

    def warn_if_beyond(self, level: float, asked: str) -> None:
        count = self.calibration.shape.count
        if count and level > (reach := count / (count + 1)):
            warn(
                f"{counted(count, 'left-out value')} cannot calibrate {asked}, so the band for {reach:.6g} was "
                "widened as a normal one would be. Ask for less of the tail."
            )


@dataclass(frozen=True, eq=False)
class CalibratedQuantity:
    """A result that `ask` takes from the calibrated distribution at each target."""

    calibrated: Calibrated
    ask: Callable[[Distribution], Floats]

    def evaluator(self, predictor: Predictor, positions: Floats, coverage: SiteCoverage) -> Evaluator:
        calibration, scale, axis = self.calibrated.calibration, self.calibrated.scale, coverage.axis
        planes = predictive_of(predictor, _observations(coverage)).planes(positions, calibration.local_share > 0)
        if calibration.unexpected:
            observed = merged(1.0 * coverage.at(positions), coverage.rows) > 0
            planes.append(partial(_unless_observed, coverage.sites, observed))
        curve, silent = scale(predictor, coverage) if callable(scale) else scale, None
        if curve is not None:
            curve = axis.interpolate(curve, positions)
            silent = ~np.isin(positions, axis.positions[np.isfinite(coverage.values).any(axis=0)])
        return FromPlanes(partial(_answer, self.ask, calibration, curve, silent), planes)


def quantiles(deviates: Floats, distribution: Distribution) -> Floats:
    """The values at these normal deviates: along a last axis, unless there is just one number."""
    values = np.stack([distribution.value_at(one) for one in np.atleast_1d(deviates)], axis=-1)
    return values if deviates.ndim else values[..., 0]


def _answer(
    ask: Callable[[Distribution], Floats],
    calibration: Calibration,
    curve: Floats | None,
    silent: Bools | None,
    planes: Planes,
) -> Floats:
    planes, least = list(planes), None
    unknown = planes.pop() > 0 if calibration.unexpected else True
    if curve is not None and silent is not None:
        # The sites that were left out say nothing of the times that no site observed.
        planes[2], least = planes[2] * curve, np.sqrt(planes[2]) * silent
    return ask(calibration.distribution(planes, unknown, least))


def _observations(coverage: SiteCoverage) -> Observations:
    return Observations(coverage.sites, coverage.axis, merged(coverage.values, coverage.rows), np.empty(0))


def _unless_observed(sites: Places, observed: Bools, targets: Places) -> Floats:
    nearest = SiteIndex(sites).nearest(targets, 1)[:, 0]
    on_site = (sites.points[nearest] == targets.points).all(axis=1, keepdims=True)
    return np.where(on_site & observed[nearest], 0.0, 1.0)
