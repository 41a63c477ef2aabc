"""The method "auto": OKFD, moved towards other methods as far as leaving sites out gives good evidence for them.

The candidates are fitted anew in each of a few folds: with one fit, the richer ones would look better on any data. The
evidence for one is the gain of its even blend with OKFD, in standard errors over the sites. The largest share that it
may get grows with that. A hard choice would flip with the very sites that are hardest to predict.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy

from xfkrig.data.folds import seeded_folds
from xfkrig.data.observations import Observations, site_means
from xfkrig.estimation.sample import fitting_sample
from xfkrig.methods.blend import BlendParameters
from xfkrig.methods.fpca import FpcaKriging
from xfkrig.methods.interface import Method, Options, Parameters
from xfkrig.methods.okfd import Okfd
from xfkrig.methods.pwfk import Pwfk
from xfkrig.support.arguments import is_auto
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, collected, warn_of
from xfkrig.support.progress import tracked

_PLAIN, _LINEAR = "okfd", "okfd_linear"
# The evidence at which a candidate may get a share, and that at which it may get all.
_LEAST_EVIDENCE, _FULL_EVIDENCE = 1.5, 2.5
# As a share of the error. It keeps a gain that is certain but negligible from counting.
_LEAST_STANDARD_ERROR = 0.01
_LEAST_SITES = 10
_SITES_FOR_FEWER_FOLDS = 100


class Auto(Method):
    """A blend of methods that cross-validation chooses. The options are OKFD's, and go to every candidate."""

    flatters_itself = True

    def __init__(self, options: Options, *, model: object = "auto", basis: object = None) -> None:
        self.trend, self.model, self.basis = Okfd(options, model=model, basis=basis).trend, model, basis
        self.candidates: dict[str, Callable[..., Method]] = {
            _PLAIN: partial(Okfd, options),
            _LINEAR: partial(Okfd, replace(options, trend=["linear", *self.trend.covariates])),
            "pwfk": partial(Pwfk, options),
            "fpca_krige": partial(FpcaKriging, options, components=2),
        }
        if self.trend.degree:
            del self.candidates[_LINEAR]

    def estimate(self, observations: Observations) -> BlendParameters:
        @cache
        def member(label: str, model: object) -> tuple[Parameters, list[str]]:
            with collected() as notes:
                return self.candidates[label](model=model, basis=self._basis(label)).estimate(observations), notes

        plain, sample = member(_PLAIN, self.model)[0], fitting_sample(observations, self.trend)
        # The family and the bases are chosen once, which makes the folds several times faster.
        family = type(plain.trace_model)() if is_auto(self.model) else self.model
        models = {**dict.fromkeys(self.candidates, family), _PLAIN: self.model}
        shares, findings = {_PLAIN: 1.0}, [f"fewer than {_LEAST_SITES} sites are no evidence for more"]
        if len(sample.sites) >= _LEAST_SITES:
            errors, failures = {}, []
            for label in tracked(self.candidates, "Methods"):
                try:
                    basis = None if self._basis(label) is None else member(label, models[label])[0].basis
                    errors[label] = _left_out_errors(self.candidates[label](model=family, basis=basis), sample)
                except KrigingError as error:
                    failures.append(f"{label}: does not apply. {error}")
            shares, findings = weigh(errors)
            findings += failures
        warn_of(note for label in shares for note in member(label, models[label])[1])
        members = {label: member(label, models[label])[0] for label in shares}
        return BlendParameters(members, shares, {"because": "\n".join(findings)})

    def _basis(self, label: str) -> object:
        return "auto" if label == "pwfk" and self.basis is None else self.basis


def _left_out_errors(method: Method, observations: Observations) -> Floats:
    errors, sites = -observations.values, observations.sites
    for fold in seeded_folds(sites, 5 if len(sites) < _SITES_FOR_FEWER_FOLDS else 3):
        with collected():
            errors[fold] += method.fit(observations.without(fold)).mean(observations.axis.positions)(sites.take(fold))
    return errors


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
