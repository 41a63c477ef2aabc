"""Data and a method with its options: fitting and cross-validation, with labelled input and output."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import xarray as xr

from xfkrig.data.curves.sharing import CommonAxis
from xfkrig.estimation.variogram import DEFAULT_BINS, Binning
from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.own_positions import AxisRule
from xfkrig.labelled.reading.positions import read_lags
from xfkrig.labelled.reading.source import Source, read_sources
from xfkrig.labelled.slices import Slices
from xfkrig.methods import configure
from xfkrig.methods.casts import OnSmoothedCasts
from xfkrig.methods.interface import Method, Predictor
from xfkrig.methods.transforming import Transformed
from xfkrig.models.transforms import parse_transform
from xfkrig.support import progress
from xfkrig.support.arguments import is_auto
from xfkrig.support.errors import KrigingError, warn
from xfkrig.support.threads import single_threaded
from xfkrig.workflow.skewed_data import resolved

# From this many sites on, the matrices are large enough for BLAS threads to pay.
_SITES_FOR_THREADS = 1000
BORROWED = "those of a fit to other data"


@dataclass(frozen=True, eq=False)
class UnfittedSlice:
    """One slice of the data, with its method.

    streams : whether a long record is taken in stretches. It is stored, as a method may learn to later.
    borrows : whether it is kriged with the parameters of other data
    """

    name: str
    options: Mapping[str, Any]
    method: Method
    source: Source
    streams: bool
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
        transform = parse_transform(options.pop("transform", None))
        if (lags := options.get("time_lags")) is not None:
            options["time_lags"] = read_lags(lags)
        method = configure(name, options, public=True)
        streams = method.streams and may_stream
        slices, sources = read_for(method, dataset, variable, overrides, common, streams)
        sources[0].table.axis.check_lags(lags)
        options |= {"transform": transform} if transform else {}

        def of_slice(source: Source) -> "UnfittedSlice":
            own = OnSmoothedCasts(method) if source.table.casts else method
            taken = resolved(transform, source)
            return cls(name, options, Transformed(own, taken) if taken else own, source, streams)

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
        if fit is None:
            return {**attrs, "model": "fitted in each fold"}
        attrs |= {"parameters": BORROWED} if self.borrows else {}
        return {**attrs, "model": repr(fit.parameters.model), **fit.settings}


def read_for(
    method: Method,
    dataset: xr.Dataset,
    variable: Hashable | None,
    overrides: Overrides,
    common: Iterable[AxisRule] = (),
    may_stream: bool = True,
) -> tuple[Slices, list[Source]]:
    common = repeat(CommonAxis()) if method.takes_own_positions else common
    return read_sources(
        dataset,
        variable,
        overrides,
        method.trend.covariates,
        streams=method.streams and may_stream,
        margin=method.margin,
        varying=method.takes_varying_covariates,
        common=common,
    )
