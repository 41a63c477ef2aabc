"""Data and a method with its options: fitting and cross-validation, with labelled input and output."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.curves.levels import axis_as_given
from xfkrig.estimation.variogram import DEFAULT_BINS, Binning
from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.measurement import parse_error
from xfkrig.labelled.reading.own_positions import AxisRule
from xfkrig.labelled.reading.positions import read_lags
from xfkrig.labelled.reading.source import Needs, Source, read_sources
from xfkrig.labelled.slices import Slices
from xfkrig.methods import configure
from xfkrig.methods.casts import OnSmoothedCasts
from xfkrig.methods.dates import OnDates
from xfkrig.methods.filtering import OnFilteredValues
from xfkrig.methods.interface import Method, Predictor
from xfkrig.methods.transforming import Transformed
from xfkrig.methods.varying import WithVaryingCovariates
from xfkrig.models.transforms import parse_transform
from xfkrig.support import progress
from xfkrig.support.arguments import is_auto
from xfkrig.support.errors import KrigingError, warn
from xfkrig.support.threads import single_threaded
from xfkrig.workflow.skewed_data import resolved

# From this many sites on, the matrices are large enough for BLAS threads to pay.
_SITES_FOR_THREADS = 1000
# The option under which a fit remembers such covariates, since one new day cannot show them.
VARYING = "_varying"
BORROWED = "those of a fit to other data"


@dataclass(frozen=True, eq=False)
class UnfittedSlice:
    """One slice of the data, with its method.

    streams : whether a long record is taken in stretches. It is stored, as a method may learn to later.
    flags : whether quality flags were applied, as they are to new data then
    borrows : whether it is kriged with the parameters of other data
    """

    name: str
    options: Mapping[str, Any]
    method: Method
    source: Source
    streams: bool
    flags: bool
    borrows: bool = False

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        overrides: Overrides,
        name: str,
        options: Mapping[str, Any],
        common: Iterable[AxisRule] = (),
        may_stream: bool = True,
    ) -> tuple[Slices, list["UnfittedSlice"]]:
        options = dict(options)
        variable: Hashable | None = options.pop("variable", None)
        transform = parse_transform(options.pop("transform", "auto" if name == "auto" else None))
        error, along = parse_error(options.pop("error", None)), tuple(options.pop(VARYING, ()))
        date = options.pop("date", None)
        if error is not None and transform not in (None, "auto"):
            raise KrigingError(
                "error does not apply with a transform, on whose scale it would differ from value to value. Transform "
                "the data yourself, and give the error on that scale."
            )
        transform = transform if error is None else None
        if (lags := options.get("time_lags")) is not None:
            options["time_lags"] = read_lags(lags)
        method = configure(name, options, public=True).of_variable(variable)
        streams = method.streams and may_stream and (error is None or method.filters_error) and date is None
        needs = replace(needs_of(method), error=error, streams=streams, along=along, date=date)
        slices, sources = read_for(method, dataset, variable, overrides, common, needs)
        sources[0].table.axis.check_lags(lags)
        plain, along = dict(options), along or _varying(method, sources[0])
        around = {"transform": transform, "error": error, "date": date, VARYING: along}
        options |= {key: one for key, one in around.items() if one}

        def of_slice(source: Source) -> "UnfittedSlice":
            own = _for_data(method, name, plain, source)
            taken = resolved(transform, source)
            return cls(name, options, Transformed(own, taken) if taken else own, source, streams, bool(overrides.flags))

        return slices, slices.each(of_slice, sources)

    def require_ordered(self, what: str) -> None:
        if isinstance(self.method, Transformed) and self.method.transform == "direction":
            raise KrigingError(
                f"{what} does not apply to directions, of which none is above another. Use interval, or simulate and "
                "count."
            )

    @property
    def flatters_itself(self) -> bool:
        return self.method.flatters_itself and not self.borrows

    def fit(self) -> Predictor:
        with self.threads(), progress.shown("Fitting"):
            predictor = self.method.fit(self.source.observations)
        if predictor.settings.get("fit") == "given" and self._steers_estimation():
            warn("The model is complete, so fit and its options have no effect. Leave out a parameter to estimate it.")
        return predictor

    def _steers_estimation(self) -> bool:
        binning = Binning.parse(self.options.get("bins", DEFAULT_BINS), self.options.get("max_distance"))
        return not is_auto(self.options.get("fit", "auto")) or binning != Binning()

    def threads(self) -> AbstractContextManager[None]:
        return single_threaded() if len(self.source.observations.sites) < _SITES_FOR_THREADS else nullcontext()

    def provenance(self, fit: Predictor | None) -> dict[str, Any]:
        attrs = {"method": self.name, "distance": self.source.frame.distance, **self.source.table.sampling}
        attrs |= {key: self.options[key] for key in ("error", "date") if key in self.options}
        if fit is None:
            return {**attrs, "model": "fitted in each fold"}
        attrs |= {"parameters": BORROWED} if self.borrows else {}
        return {**attrs, "model": repr(fit.parameters.model), **fit.settings}


def _varying(method: Method, source: Source) -> tuple[str, ...]:
    """The covariates that vary along the curve, if the method does not take those itself."""
    names = () if method.takes_varying_covariates else method.trend.covariates
    return tuple(name for name in names if source.observations.sites.covariates[name].ndim > 1)


def _for_data(method: Method, name: str, options: Mapping[str, Any], source: Source) -> Method:
    """The method, within those that prepare these data for it."""
    sites, varying = source.observations.sites, _varying(method, source)
    if varying and source.table.casts:
        raise KrigingError(f"The covariate {varying[0]!r} varies along casts, which are smoothed. Use st_krige.")
    if varying and not method.joins_variables:
        rest = [one for one in np.atleast_1d(options["trend"]).tolist() if one not in varying]
        method = configure(name, {**options, "trend": rest, **({} if rest else {"trend_fit": "gls"})})
    if sites.noise is not None and (sites.noise.ndim > 1 or not method.filters_error):
        method = OnFilteredValues(method)
    method = WithVaryingCovariates(method, varying) if varying else method
    method = method if sites.dates is None else OnDates(method)
    return OnSmoothedCasts(method) if source.table.casts else method


def needs_of(method: Method) -> Needs:
    covariates, varying = method.trend.covariates, method.takes_varying_covariates
    needs = Needs(covariates, method.coordinates, streams=method.streams, margin=method.margin, varying=varying)
    return replace(needs, among_others=method.joins_variables)


def read_for(
    method: Method,
    dataset: xr.Dataset,
    variable: Hashable | None,
    overrides: Overrides,
    common: Iterable[AxisRule] = (),
    needs: Needs | None = None,
) -> tuple[Slices, list[Source]]:
    """The data as the method needs them. `common` has a stored fit's axes."""
    rules = chain(common, repeat(axis_as_given) if method.takes_own_positions else ())
    return read_sources(dataset, variable, overrides, needs or needs_of(method), rules)
