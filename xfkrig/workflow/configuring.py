"""Matching a method and its data: the data are read as it needs them, and it is wrapped as they need it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.curves.levels import axis_as_given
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
from xfkrig.methods.interface import Method
from xfkrig.methods.transforming import Transformed
from xfkrig.methods.varying import WithVaryingCovariates
from xfkrig.models.transforms import parse_transform
from xfkrig.support.errors import KrigingError
from xfkrig.workflow.skewed_data import resolved
from xfkrig.workflow.unfitted_slice import VARYING, UnfittedSlice


def unfitted_slices(
    dataset: xr.Dataset,
    overrides: Overrides,
    name: str,
    options: Mapping[str, Any],
    common: Iterable[AxisRule] = (),
    may_stream: bool = True,
) -> tuple[Slices, list[UnfittedSlice]]:
    """Each slice of one variable, with the method of this name."""
    own = dict(options)
    variable: Hashable | None = own.pop("variable", None)
    transform = parse_transform(own.pop("transform", "auto" if name == "auto" else None))
    error, along, date = parse_error(own.pop("error", None)), tuple(own.pop(VARYING, ())), own.pop("date", None)
    if error is not None and transform not in (None, "auto"):
        raise KrigingError(
            "error does not apply with a transform, on whose scale it would differ from value to value. Transform "
            "the data yourself, and give the error on that scale."
        )
    transform = transform if error is None else None
    if (lags := own.get("time_lags")) is not None:
        own["time_lags"] = read_lags(lags)
    method = configure(name, own, public=True).of_variable(variable)

    streams = method.streams and may_stream and (error is None or method.filters_error) and date is None
    needs = replace(needs_of(method), error=error, streams=streams, along=along, date=date)
    slices, sources = read_for(method, dataset, variable, overrides, needs, common)
    sources[0].table.axis.check_lags(lags)
    if varying := _varying(method, sources[0]):
        method = configure(name, _without_covariates(own, varying))
    around = {"transform": transform, "error": error, "date": date, VARYING: along or varying}
    own |= {key: one for key, one in around.items() if one}

    def of_slice(source: Source) -> UnfittedSlice:
        wrapped, taken = _wrapped(method, varying, source), resolved(transform, source)
        wrapped = Transformed(wrapped, taken) if taken else wrapped
        return UnfittedSlice(name, own, wrapped, source, streams, bool(overrides.flags))

    return slices, slices.each(of_slice, sources)


def _without_covariates(options: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    rest = [one for one in np.atleast_1d(options["trend"]).tolist() if one not in names]
    return {**options, "trend": rest, **({} if rest else {"trend_fit": "gls"})}


def _wrapped(method: Method, varying: tuple[str, ...], source: Source) -> Method:
    """The method, within those that prepare these data for it."""
    sites = source.observations.sites
    if varying and source.table.casts:
        raise KrigingError(f"The covariate {varying[0]!r} varies along casts, which are smoothed. Use st_krige.")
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
    needs: Needs,
    common: Iterable[AxisRule] = (),
) -> tuple[Slices, list[Source]]:
    """The data as the method needs them. `common` has a stored fit's axes."""
    rules = chain(common, repeat(axis_as_given) if method.takes_own_positions else ())
    return read_sources(dataset, variable, overrides, needs, rules)


def _varying(method: Method, source: Source) -> tuple[str, ...]:
    """The covariates that vary along the curve, if the method does not take those itself."""
    names = () if method.takes_varying_covariates else method.trend.covariates
    varying = tuple(name for name in names if source.observations.sites.covariates[name].ndim > 1)
    if varying and method.joins_variables:
        raise KrigingError(f"The covariate {varying[0]!r} varies along the curve. Give it as one more variable.")
    return varying
