"""The method "auto": OKFD, moved towards other methods as far as leaving sites out gives good evidence for them.

The candidates are fitted anew in each of a few folds: with one fit, the richer ones would look better on any data. The
evidence for one is the gain of its even blend with OKFD, in standard errors over the sites. The largest share that it
may get grows with that. A hard choice would flip with the very sites that are hardest to predict.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from xfkrig.data.observations import Observations, site_means
from xfkrig.data.sampling import fitting_sample, seeded_folds
from xfkrig.estimation.variogram import DEFAULT_BINS, Bins
from xfkrig.methods import configure
from xfkrig.methods.blend import Blend
from xfkrig.methods.interface import Predictor
from xfkrig.methods.okfd import Okfd
from xfkrig.support.arguments import is_auto
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.progress import tracked

_PLAIN, _LINEAR = "okfd", "okfd_linear"
# The evidence at which a candidate may get a share, and that at which it may get all.
_LEAST_EVIDENCE, _FULL_EVIDENCE = 1.5, 2.5
# As a share of the error. It keeps a gain that is certain but negligible from counting.
_LEAST_STANDARD_ERROR = 0.01
_LEAST_SITES = 10
_SITES_FOR_FEWER_FOLDS = 100


class Auto:
    """The options are OKFD's, and go to every candidate. `_blend` is the choice of a stored fit."""

    flatters_itself, streams, takes_own_positions, stationary_along = True, False, False, False

    def __init__(
        self,
        *,
        model: object = "auto",
        basis: object = None,
        fit: str = "auto",
        trend: object = None,
        trend_fit: str = "gls",
        neighbors: object = "auto",
        bins: Bins = DEFAULT_BINS,
        max_distance: float | None = None,
        _blend: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        options: dict[str, Any] = {
            "model": model, "basis": basis, "fit": fit, "trend": trend, "trend_fit": trend_fit,
            "neighbors": neighbors, "bins": bins, "max_distance": max_distance,
        }  # fmt: skip
        self.trend, self._blend = Okfd(**options).trend, _blend
        self.candidates = {
            _PLAIN: ("okfd", options),
            _LINEAR: ("okfd", {**options, "trend": ["linear", *self.trend.covariates]}),
            "pwfk": ("pwfk", {**options, "basis": "auto" if basis is None else basis}),
            "fpca_krige": ("fpca_krige", {**options, "components": 2}),
        }
        if self.trend.degree:
            del self.candidates[_LINEAR]

    def fit(self, observations: Observations) -> Blend:
        if self._blend is not None:
            stored = {label: self._fit(label, observations, one["fitted"]) for label, one in self._blend.items()}
            return Blend(stored, {label: one["share"] for label, one in self._blend.items()}, "")
        plain, sample = self._fit(_PLAIN, observations), fitting_sample(observations)
        if len(sample.sites) < _LEAST_SITES:
            return Blend({_PLAIN: plain}, {_PLAIN: 1.0}, f"fewer than {_LEAST_SITES} sites are no evidence for more")
        # The family and the bases are chosen once, which makes the folds several times faster.
        family = {"model": type(plain.trace_model)()} if is_auto(self.candidates[_PLAIN][1]["model"]) else {}
        folds = seeded_folds(sample.sites, 5 if len(sample.sites) < _SITES_FOR_FEWER_FOLDS else 3)
        fits, errors, failures = {_PLAIN: plain}, {}, []
        for label in tracked(self.candidates, "Methods"):
            try:
                fixed: dict[str, Any] = dict(family)
                if self.candidates[label][1]["basis"] is not None:
                    fits[label] = fits.get(label) or self._fit(label, observations, family)
                    fixed["basis"] = fits[label].basis
                errors[label] = self._errors(label, sample, folds, fixed)
            except KrigingError as error:
                failures.append(f"{label}: does not apply. {error}")
        shares, findings = weigh(errors)
        members = {label: fits.get(label) or self._fit(label, observations, family) for label in shares}
        return Blend(members, shares, "\n".join([*findings, *failures]))

    def _errors(self, label: str, observations: Observations, folds: list[Ints], fixed: Mapping[str, Any]) -> Floats:
        errors = -observations.values
        for fold in folds:
            predictor = self._fit(label, observations.without(fold), fixed)
            errors[fold] += predictor.evaluator("prediction", observations.axis.positions)(
                observations.sites.take(fold)
            )
        return errors

    def _fit(self, label: str, observations: Observations, fitted: Mapping[str, Any] | None = None) -> Predictor:
        name, options = self.candidates[label]
        return configure(name, {**options, **(fitted or {})}).fit(observations)


def weigh(errors: Mapping[str, Floats]) -> tuple[dict[str, float], list[str]]:
    """The shares and the reasons for them, from each candidate's errors (n_sites, n_positions)."""
    # Values that any candidate fails to predict count for none.
    unknown = sum(0 * own for own in errors.values())
    if _PLAIN not in errors or np.count_nonzero(squares := site_means((errors[_PLAIN] + unknown) ** 2)) < 2:
        return {_PLAIN: 1.0}, ["the folds leave no errors to compare"]
    plain, level, allowed = errors[_PLAIN] + unknown, squares.mean(), {}
    findings = [f"with a new fit in each fold, {_PLAIN} has an MSPE of {level:.4g}"]
    for label, own in errors.items():
        if label != _PLAIN:
            gains = (squares - site_means(((plain + own) / 2) ** 2)) / level
            evidence = gains.mean() / max(gains.std(ddof=1) / np.sqrt(len(gains)), _LEAST_STANDARD_ERROR)
            findings.append(f"{label}: {site_means((own + unknown) ** 2).mean():.4g}, evidence {evidence:.1f}")
            if evidence > _LEAST_EVIDENCE:
                allowed[label] = float(np.interp(evidence, [_LEAST_EVIDENCE, _FULL_EVIDENCE], [0, 1]))
    findings.append(f"evidence is in standard errors, and counts from {_LEAST_EVIDENCE} on")
    if not allowed:
        return {_PLAIN: 1.0}, findings
    # Least squares for the blend's error, plain − Σ w · difference, with w ≥ 0 and Σ w ≤ 1.
    known = np.isfinite(plain)
    scale = (1 / np.sqrt(level * np.maximum(known.sum(axis=1, keepdims=True), 1)) * known)[known]
    differences = np.column_stack([most * (plain - errors[label])[known] * scale for label, most in allowed.items()])
    weights = scipy.optimize.nnls(differences, plain[known] * scale)[0]
    weights *= np.array(list(allowed.values())) / max(weights.sum(), 1)
    shares = {_PLAIN: 1 - float(weights.sum()), **dict(zip(allowed, weights.tolist(), strict=True))}
    return {label: share for label, share in shares.items() if share > 1e-12}, findings
