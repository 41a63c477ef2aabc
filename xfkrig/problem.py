"""Data and a method with its options: fitting and cross-validation, with labelled input and output."""

from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xfkrig import parallel, progress
from xfkrig.arguments import is_auto
from xfkrig.blas import single_threaded
from xfkrig.errors import KrigingError, warn
from xfkrig.labelled.folds import read_folds
from xfkrig.labelled.frame import Overrides
from xfkrig.labelled.positions import read_lags
from xfkrig.labelled.reading import Source, read_sources
from xfkrig.labelled.results import label_cross_validation
from xfkrig.labelled.slices import Slices
from xfkrig.methods import configure
from xfkrig.methods.interface import Method, Predictor
from xfkrig.methods.okfd import Okfd
from xfkrig.parallel import Chunks
from xfkrig.validation import FoldTask

Refit = bool | Literal["auto"]
# From this many sites on, the matrices are large enough for BLAS threads to pay.
_SITES_FOR_THREADS = 1000


@dataclass(frozen=True, eq=False)
class Problem:
    """One slice of the data, before anything is fitted."""

    name: str
    options: Mapping[str, Any]
    method: Method
    source: Source

    @classmethod
    def of(
        cls, dataset: xr.Dataset, overrides: Overrides, name: str, options: Mapping[str, Any]
    ) -> tuple[Slices, list["Problem"]]:
        options = dict(options)
        variable: Hashable | None = options.pop("variable", None)
        if (lags := options.get("time_lags")) is not None:
            options["time_lags"] = read_lags(lags)
        method = configure(name, options)
        # OKFD on raw curves takes each position on its own, so it never needs the whole record.
        lazily = isinstance(method, Okfd) and method.basis is None
        slices, sources = read_sources(
            dataset,
            variable,
            overrides,
            method.trend.covariates,
            lazily=lazily,
            may_smooth=name != "st_krige",
        )
        sources[0].table.axis.check_lags(lags)
        return slices, [cls(name, options, method, source) for source in sources]

    def fit(self) -> Predictor:
        with self.threads(), progress.shown():
            predictor = self.method.fit(self.source.observations)
        for note in predictor.notes:
            warn(note)
        return predictor

    def threads(self) -> AbstractContextManager[None]:
        return single_threaded() if len(self.source.observations.sites) < _SITES_FOR_THREADS else nullcontext()

    def provenance(self, predictor: Predictor | None) -> dict[str, Any]:
        attrs: dict[str, Any] = {
            "method": self.name,
            "distance": self.source.frame.distance,
            **self.source.table.sampling,
        }
        if predictor is None:
            return {**attrs, "model": "fitted in each fold"}
        return {**attrs, "model": repr(predictor.model), **predictor.settings}

    def cross_validate(self, predictor: Predictor | None, folds: Any, refit: Refit, chunks: Chunks) -> xr.Dataset:
        if not is_auto(refit) and not isinstance(refit, bool | np.bool_):
            raise KrigingError(f"refit={refit!r} is not known. Use True, False or 'auto'.")
        refits = self.method.flatters_itself if is_auto(refit) else bool(refit)
        groups = read_folds(folds, self.source)
        kept = None if refits else predictor or self.fit()
        task = FoldTask(self.method, self.source.observations, kept)
        if chunks is None and not self.source.table.lazy:
            with self.threads(), progress.shown():
                stacked = task(groups)
        else:
            stacked = parallel.validate_lazily(task, groups, "auto" if chunks is None else chunks)
        stacked = stacked[:, np.argsort(np.concatenate(groups))]
        attrs = {**self.provenance(kept), "refit": int(refits), "folds": len(groups)}
        return label_cross_validation(stacked[0], stacked[1], self.source, attrs)


def cross_validate(
    slices: Slices, cases: list[tuple[Problem, Predictor | None]], folds: Any, refit: Refit, chunks: Chunks
) -> xr.Dataset:
    result = slices.join(slices.each(lambda case: case[0].cross_validate(case[1], folds, refit, chunks), cases))
    return result.assign(mspe=result.mspe.mean(keep_attrs=True)) if slices.sizes else result
