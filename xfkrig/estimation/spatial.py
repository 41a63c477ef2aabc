"""From curves to one spatial model and its kriging system."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.estimation.binning import Binning
from xfkrig.estimation.criteria import LeaveOneOutError, VariogramMisfit
from xfkrig.estimation.geometry import fit_at_places
from xfkrig.estimation.likelihood import TraceLikelihood, least_nugget
from xfkrig.estimation.search import Criterion, fit_model
from xfkrig.estimation.unknowns import has_free_scale, unknowns_for
from xfkrig.estimation.variogram import trace_variogram
from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.site_noise import MeasurementError, without_noise
from xfkrig.models.spatial import FAMILIES, Exponential, Nugget, SpatialModel, Spherical, Stable
from xfkrig.solvers.dense.least_squares import least_squares_residuals, solvable_batches
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.support.arguments import is_auto, one_of
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted

LEAST_SITES = 4
# Stable holds the Gaussian as a limit and is close to any Matérn, at a fraction of its cost.
_AUTO_CANDIDATES = (Exponential(), Spherical(), Stable())
# Twice the log-likelihood ratio that pure noise exceeds in under one case in a hundred.
_EVIDENCE_OF_DEPENDENCE = 9.0
# A trend that leaves less than this share of the variance between sites is more than the mean curve.
_SHARE_LEFT = 0.9
_MOST_TOO_WIDE = 10
NO_DEPENDENCE = (
    "The data show no spatial dependence beyond chance, so expect little more than the mean "
    "curve. Check the coordinates, or look at trace_variogram()."
)


@dataclass(frozen=True, eq=False)
class SpatialFit:
    """A fitted spatial model with its kriging system.

    `system` belongs to `kriging_model`: the model with `jitter` more nugget, or any if nothing varies.
    """

    model: SpatialModel
    kriging_model: SpatialModel
    system: OrdinarySystem
    jitter: float = 0.0
    notes: tuple[str, ...] = ()
    varies: bool = True

    dependent: bool = True


@dataclass(frozen=True)
class SpatialEstimator:
    """How a spatial model is to be estimated.

    `criterion` is "reml", "ols", "wls" or "cv". The best of the `candidates` is kept.
    """

    candidates: tuple[SpatialModel, ...]
    criterion: str
    binning: Binning

    @classmethod
    def parse(cls, model: object, fit: object, binning: Binning) -> "SpatialEstimator":
        criterion = one_of("fit", fit, ("auto", "reml", "ols", "wls", "cv")).replace("auto", "reml")
        if binning != Binning() and criterion not in ("ols", "wls"):
            raise KrigingError(
                f"bins and max_distance do not apply to fit={fit!r}, which uses no empirical variogram. "
                "Leave them out, or use fit='ols' or fit='wls'."
            )
        if isinstance(model, SpatialModel):
            if not model._is_plain and criterion in ("ols", "wls"):
                raise KrigingError(
                    f"fit={fit!r} does not apply to anisotropy or to error, since its variogram has bins of plain "
                    "distance. Use fit='reml' or fit='cv'."
                )
            return cls((_with_one_nugget(model),), criterion, binning)
        name = one_of("model", model, ("auto", *FAMILIES))
        return cls(_AUTO_CANDIDATES if is_auto(name) else (FAMILIES[name](),), criterion, binning)

    @property
    def estimates(self) -> bool:
        return bool(self.candidates[0]._free())

    def with_error(self) -> "SpatialEstimator":
        """The same for sites that have a measurement error."""
        noisy = [self.parse(model + MeasurementError(), self.criterion, self.binning) for model in self.candidates]
        return replace(self, candidates=tuple(one.candidates[0] for one in noisy))

    def fit(
        self,
        observations: Observations,
        curves: Curves,
        terms: Floats,
        generalised: bool,
        *,
        test_dependence: bool = True,
    ) -> SpatialFit:
        sites = observations.sites
        candidates = [model._placed(sites) for model in self.candidates]
        if self.estimates:
            require_sites(len(sites), terms.shape[1], "model=Exponential(psill=1, range=100, nugget=0)")
        lags = sites.pair_distances()
        template = candidates[0]
        if not self.estimates and (system := _reliable_system(template._among(sites))):
            return SpatialFit(template, template, system)

        residuals = least_squares_residuals(curves.values, terms)
        likelihood = TraceLikelihood(lags, residuals, terms, curves.axis.widths)
        if self.estimates and not likelihood.freedom:
            raise KrigingError(
                f"No position has the {terms.shape[1] + 2} observed sites that it takes to compare them. "
                "Put the sites on a common axis, or smooth them with a basis."
            )
        if np.sqrt(likelihood.variance) <= 1e-14 * np.nanmax(np.abs(curves.values)):
            return _without_variation(template, lags)
        if not self.estimates:
            return _stabilised(template, likelihood, sites, template, notes=[])

        criterion: Criterion = likelihood
        n_bins = len(lags)
        if self.criterion == "cv":
            batches = solvable_batches(curves.values, terms)
            criterion = LeaveOneOutError(likelihood, terms, generalised, batches, curves.values, observations.values)
        elif self.criterion != "reml":
            variogram = trace_variogram(sites, residuals, curves.axis.widths, self.binning)
            criterion = VariogramMisfit(variogram, weighted=self.criterion == "wls")
            n_bins = int(np.count_nonzero(variogram.pairs))
        model, notes, dependent = self._choose(candidates, criterion, n_bins, likelihood, sites, test_dependence)
        if not dependent and not trend_explains(curves.values, curves.values, terms):
            notes.append(NO_DEPENDENCE)
        return replace(_stabilised(model, likelihood, sites, template, notes), dependent=dependent)

    def _choose(
        self,
        candidates: list[SpatialModel],
        criterion: Criterion,
        n_bins: int,
        likelihood: TraceLikelihood,
        sites: Places,
        test_dependence: bool,
    ) -> tuple[SpatialModel, list[str], bool]:
        templates = [model for model in candidates if len(model._free()) <= n_bins]
        if not templates:
            raise KrigingError(
                f"The variogram has pairs in {counted(n_bins, 'bin')}, too few to fit "
                f"{len(self.candidates[0]._free())} parameters. Raise max_distance or bins, or use fit='reml'."
            )
        for template in templates:
            _require_variance(template)
        fits = [
            fit_model(one, criterion, likelihood.variance)
            if one._is_plain
            else fit_at_places(one, criterion, sites, likelihood.variance)
            for one in templates
        ]
        tables = [model._among(sites) for model, _ in fits]
        if not all(table.any() for table in tables):
            raise KrigingError("The curves do not differ at the variogram's distances. Raise max_distance.")
        losses = np.array([likelihood.score(table, rescale=True).loss for table in tables])
        akaike = likelihood.contrasts * losses + 2 * np.array([len(template._free()) for template in templates])
        ranking = [optimum.loss for _, optimum in fits] if self.criterion == "cv" else akaike
        model, optimum = fits[int(np.argmin(np.round(ranking, 6)))]

        dependent = not test_dependence or isinstance(model, Nugget)
        dependent = dependent or _shows_dependence(likelihood, tables[int(losses.argmin())])
        notes = [] if optimum.converged else [not_converged(model)]
        if self.criterion == "cv":
            notes += off_scale(likelihood.score(model._among(sites), rescale=True).scale)
        return model, notes, dependent


def trend_explains(values: Floats, detrended: Floats, terms: Floats) -> bool:
    """Whether the sites differ clearly less in `detrended`, once it has lost these terms too, than in `values`."""

    def variance(table: Floats, columns: Floats) -> float:
        residuals = least_squares_residuals(table, columns)
        freedom = np.maximum(np.isfinite(residuals).sum(axis=0) - 1 - columns.shape[1], 0).sum()
        return float(np.nansum(residuals**2) / max(freedom, 1))

    return variance(detrended, terms) < _SHARE_LEFT * variance(values, terms[:, :0])


def factorised(model: SpatialModel, observations: Observations, curves: Curves, terms: Floats) -> SpatialFit:
    """The system of a complete model, with a jitter if it is singular at these sites."""
    return SpatialEstimator((model,), "reml", Binning()).fit(observations, curves, terms, generalised=True)


def require_sites(n_sites: int, n_terms: int, example: str) -> None:
    if n_sites < LEAST_SITES + n_terms:
        raise KrigingError(
            f"Fitting a model needs at least {LEAST_SITES + n_terms} sites with data, and there "
            f"{'is' if n_sites == 1 else 'are'} {counted(n_sites, 'site')}. Add sites, or give every parameter, "
            f"as in {example}."
        )


def not_converged(model: object) -> str:
    return (
        f"The search for the {type(model).__name__} model's parameters did not converge, and its best "
        "values so far are used. Try another model, or fix some parameters."
    )


def off_scale(needed_factor: float) -> list[str]:
    """A warning if fixed parameters drove a fit's variances far above its left-out errors."""
    if needed_factor >= 1 / _MOST_TOO_WIDE:
        return []
    return [
        f"The fitted model gives variances that are over {_MOST_TOO_WIDE} times too large for the errors at left-out "
        "sites. Leave the nuggets and the sills free, or use fit='auto'."
    ]


def _shows_dependence(likelihood: TraceLikelihood, semivariances: Floats) -> bool:
    # Neighbouring positions repeat each other, so they count for fewer than there are.
    information = likelihood.freedom * likelihood.replicates(semivariances)
    loss = likelihood.score(semivariances, rescale=True).loss
    noise = likelihood.score(np.full(len(likelihood.lags), likelihood.variance), rescale=True).loss
    needed = noise - _EVIDENCE_OF_DEPENDENCE / information
    # A poor model says nothing about the data, so an ordinary one gets its chance too.
    return (
        loss < needed
        or not likelihood.lags.all()
        or fit_model(Exponential(), likelihood, likelihood.variance)[1].loss < needed
    )


def _with_one_nugget(model: SpatialModel) -> SpatialModel:
    """Of a sum's free nuggets, which all act alike, a `Nugget` or the first is estimated, and the others are 0."""
    free = sorted(
        (part for part in parts_of(model) if "nugget" in part._free()), key=lambda one: not isinstance(one, Nugget)
    )
    if len(free) < 2:
        return model
    kept = next(number for number, part in enumerate(parts_of(model)) if part is free[0])
    return Nested(
        tuple(
            one._with(nugget=0) if k != kept and "nugget" in one._free() else one
            for k, one in enumerate(parts_of(model))
        )
    )


def _require_variance(model: SpatialModel) -> None:
    if isinstance(parts_of(model)[-1], MeasurementError):
        return
    if all(value == 0 for name, value in model._parameters().items() if name.startswith(("psill", "nugget"))):
        raise KrigingError(f"{model!r} has no variance, but the curves differ. Give a positive psill or nugget.")


def _reliable_system(semivariances: Floats) -> OrdinarySystem | None:
    try:
        system = OrdinarySystem.of_pairs(semivariances)
    except np.linalg.LinAlgError:
        return None
    return system if system.is_reliable() else None


def _without_variation(template: SpatialModel, lags: Floats) -> SpatialFit:
    """The fit of curves that all lie on their trend, so that any weights reproduce them."""
    plain = without_noise(template._under(None))
    unknowns = unknowns_for(plain, np.where(lags > 0, lags, lags.max() or 1), variance=0.0, rescale=False)
    model = unknowns.model(np.zeros(len(unknowns.by_name)))
    return SpatialFit(model, Nugget(1.0), OrdinarySystem.of_pairs(np.ones(len(lags))), varies=False)


def _stabilised(
    model: SpatialModel, likelihood: TraceLikelihood, sites: Places, template: SpatialModel, notes: list[str]
) -> SpatialFit:
    """The model's system, with more nugget if it is numerically singular.

    The least that allows a solve would still fit noise with huge weights, so the likelihood picks how much.
    """
    _require_variance(model)
    semivariances = model._among(sites)
    if system := _reliable_system(semivariances):
        return SpatialFit(model, model, system, notes=tuple(notes))
    least = least_nugget(semivariances) or 1e-10 * model._sill()
    ladder = least * 10.0 ** np.arange(10)

    def loss(more: float) -> float:
        with suppress(np.linalg.LinAlgError):  # a model's own rounding may exceed the first steps
            return likelihood.score(semivariances + more, rescale=True).loss
        return np.inf

    for jitter in sorted(ladder, key=loss):
        if system := _reliable_system(semivariances + jitter):
            break
    assert system is not None  # the top of the ladder is as large as the semivariances
    if has_free_scale(template) and sites.noise is None:  # the search's sill went with another jitter
        scale = likelihood.score(semivariances + jitter, rescale=True).scale
        model, jitter = model._scaled(scale), jitter * scale
        system = OrdinarySystem.of_pairs(scale * semivariances + jitter)
    stable = model._with(nugget=model._values()["nugget"] + jitter)
    if "nugget" in template._free():
        return SpatialFit(stable, stable, system, notes=tuple(notes))
    note = (
        f"{model!r} cannot tell these sites apart numerically, so a jitter of {jitter:.3g} was added to its "
        "nugget. Give it a nugget, a shorter range or a rougher family."
    )
    return SpatialFit(model, stable, system, float(jitter), (*notes, note))
