"""Fitting any method with a transform: choosing the power, and calibrating on left-out sites."""

import numpy as np

from xfkrig.data.folds import fold_numbers
from xfkrig.data.observations import Observations
from xfkrig.estimation.calibration import Calibration, calibrate, preferred, thinned
from xfkrig.estimation.sample import fitting_sample
from xfkrig.methods.interface import Method, Parameters
from xfkrig.methods.predictive import Predictive
from xfkrig.methods.transformed import TransformedParameters, joined, on_scale, raw_values
from xfkrig.methods.validation import calibration_folds, in_each_fold, left_out_text, left_out_to_calibrate
from xfkrig.methods.wrapping import AroundMethod
from xfkrig.models.error_shape import NORMAL
from xfkrig.models.powers import Powers
from xfkrig.models.scales import Directions, OwnScale, Scale
from xfkrig.models.transforms import BoxCox, Transform, dry_slack, is_near_zero, looks_like_rain
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError, collected, counted, warn
from xfkrig.support.progress import tracked

# The first is kept unless another is clearly better.
_POWERS = (1 / 2, 1, 1 / 3, 1 / 4, 0)
_LEAST_GAIN = 0.01
_MOST_LOST_SHARE = 0.2


class Transformed(AroundMethod):
    def __init__(self, inner: Method, transform: Transform) -> None:
        super().__init__(inner)
        chooses = transform == "auto" or (isinstance(transform, BoxCox) and transform.power is None)
        self.transform, self.flatters_itself = transform, inner.flatters_itself or chooses

    @property
    def untransformed(self) -> Method:
        return self.inner

    def estimate(self, observations: Observations) -> Parameters:
        scale = self.chosen_scale(raw_values(observations), observations)
        if isinstance(scale, OwnScale):
            return self.inner.estimate(observations)
        predictive = self._fitted(scale, observations)
        calibration, text = self._calibration(scale, predictive, observations)
        inner = tuple(one.parameters for one in predictive.predictors)
        return TransformedParameters(inner, calibration, self.stationary_along, {"calibration": text})

    def chosen_scale(self, values: Floats, observations: Observations) -> Scale:
        """Of the scales that take all the values, the one that suits the observations."""
        scales = self._candidates(values)
        return self._chosen(scales, fitting_sample(observations, self.trend)) if len(scales) > 1 else scales[0]

    def _candidates(self, values: Floats) -> list[Scale]:
        if self.transform == "direction":
            return [Directions.of(values)]
        asked = self.transform if isinstance(self.transform, BoxCox) else BoxCox()
        if asked.power is not None:
            return [Powers.of(asked.power, asked.shift, values)]
        slack, own = 0.0, list[Scale]()
        if self.transform == "auto" and looks_like_rain(values):
            slack = dry_slack(values)
            if count := int(np.sum(values < 0)):
                warn(f"{counted(count, 'value')} just below 0, down to {np.nanmin(values):.3g}, count as dry.")
        elif self.transform == "auto" and not is_near_zero(values):
            own = [OwnScale()]
        powers = (Powers.of(power, asked.shift, values, slack) for power in _POWERS)
        return own + [one for one in powers if not one.refused(values).any()]

    def _chosen(self, scales: list[Scale], sample: Observations) -> Scale:
        """The scale that the CRPS of left-out sites prefers. One fit serves all folds, which flatters each alike."""
        scores, folds = {}, calibration_folds(sample.sites, refits=False)
        for scale in tracked(scales, "Transforms"):
            try:
                with collected():
                    left_out = self._fitted(scale, sample, self.inner.for_choices).left_out(folds).planes
            except KrigingError:
                continue  # if all fail, the fit of the first says why
            values, planes = thinned(*_at_raw_values(sample, folds, left_out))
            scores[scale] = calibrate(scale, values, planes).distribution(planes).crps(values)
        return list(scores)[preferred(list(scores.values()), _LEAST_GAIN)] if scores else scales[0]

    def _fitted(self, scale: Scale, observations: Observations, method: Method | None = None) -> Predictive:
        parts = on_scale(scale, observations)
        return joined([(method or self.inner).fit(part) for part in parts], parts, scale, self.stationary_along)

    def _calibration(self, scale: Scale, fitted: Predictive, observations: Observations) -> tuple[Calibration, str]:
        if len(observations.sites) < 2:
            warn("One site cannot calibrate a transform, so its errors are taken as normal. Add sites.")
            return Calibration(scale, 0.0, NORMAL), "none"

        def refitted(fold: Ints) -> Floats:
            return self._fitted(scale, observations.without(fold)).at(observations.sites.take(fold)).planes

        def left_out(folds: list[Ints], refits: bool) -> Floats:
            if refits:
                return np.concatenate(in_each_fold(refitted, observations, folds), axis=1)
            return fitted.left_out(folds).planes

        planes, folds, refits = left_out_to_calibrate(left_out, observations.sites, self.inner.flatters_itself)
        count = int(np.isfinite(planes[1]).any(axis=1).sum())
        values, planes = _at_raw_values(observations, folds, planes)
        calibration = calibrate(scale, values, planes)
        if isinstance(scale, Powers):
            _warn_of_lost_total(calibration, scale, *thinned(values, planes))
        return calibration, left_out_text(count, folds, refits)


def _warn_of_lost_total(calibration: Calibration, scale: Powers, values: Floats, planes: Floats) -> None:
    """Warn if the left-out means miss the observed total, which shows a poor transform before the CRPS does."""
    errors = calibration.distribution(planes).mean() - values
    excess, total = np.nansum(errors, axis=1), np.nansum(values - scale.floor + 0 * errors)
    if total > 0 and abs(excess.sum()) > max(_MOST_LOST_SHARE * total, 3 * np.sqrt(np.sum(excess**2))):
        warn(
            f"With transform={scale}, the means at left-out sites add up to {1 + excess.sum() / total:.0%} of the "
            "observed total. Try a higher power, such as 'sqrt', or compare by cross-validation."
        )


def _at_raw_values(observations: Observations, folds: list[Ints], planes: Floats) -> tuple[Floats, Floats]:
    """The raw values of the folds' sites, and their planes at the same positions."""
    rows = np.concatenate(folds)
    if (casts := observations.casts) is None:
        return observations.values[rows], planes
    slots = fold_numbers(list(rows[:, None]), len(observations.sites) + 1)[casts.sites]
    kept, steps = np.flatnonzero(slots >= 0), observations.axis.positions
    at_casts = [[np.interp(casts.positions[row], steps, plane[slots[row]]) for row in kept] for plane in planes]
    return casts.values[kept] + 0 * casts.positions[kept], np.array(at_casts)
