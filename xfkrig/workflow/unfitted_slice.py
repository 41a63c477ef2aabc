"""Data and a method with its options: fitting and cross-validation, with labelled input and output."""

from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xfkrig.estimation.variogram import DEFAULT_BINS, Binning
from xfkrig.labelled.reading.folds import read_folds
from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.positions import read_lags
from xfkrig.labelled.reading.source import Source, read_sources
from xfkrig.labelled.slices import Slices
from xfkrig.labelled.writing.results import label_cross_validation
from xfkrig.methods import configure
from xfkrig.methods.interface import Method, Predictor
from xfkrig.methods.validation import FoldTask
from xfkrig.support import progress
from xfkrig.support.arguments import is_auto
from xfkrig.support.arrays import Ints
from xfkrig.support.errors import KrigingError, warn
from xfkrig.support.threads import single_threaded
from xfkrig.workflow import graphs
from xfkrig.workflow.graphs import Chunks
from xfkrig.workflow.scoring import SCORES, Scorer

Refit = bool | Literal["auto"]
# From this many sites on, the matrices are large enough for BLAS threads to pay.
_SITES_FOR_THREADS = 1000


@dataclass(frozen=True, eq=False)
class UnfittedSlice:
    """One slice of the data, before anything is fitted."""

    name: str
    options: Mapping[str, Any]
    method: Method
    source: Source

    @classmethod
    def of(
        cls, dataset: xr.Dataset, overrides: Overrides, name: str, options: Mapping[str, Any]
    ) -> tuple[Slices, list["UnfittedSlice"]]:
        options = dict(options)
        variable: Hashable | None = options.pop("variable", None)
        if (lags := options.get("time_lags")) is not None:
            options["time_lags"] = read_lags(lags)
        method = configure(name, options, public=True)
        slices, sources = read_for(method, dataset, variable, overrides)
        sources[0].table.axis.check_lags(lags)
        return slices, [cls(name, options, method, source) for source in sources]

    def fit(self) -> Predictor:
        with self.threads(), progress.shown():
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
        return {**attrs, "model": repr(fit.parameters.model), **fit.settings}

    def refits(self, refit: Refit) -> bool:
        check_refit(refit)
        return self.method.flatters_itself if is_auto(refit) else bool(refit)

    def scorer(self, folds: list[Ints]) -> Scorer:
        return Scorer.of(self.source, folds, self.method.stationary_along)

    def cross_validate(self, fit: Predictor | None, folds: Any, refit: Refit, chunks: Chunks) -> xr.Dataset:
        refits, groups = self.refits(refit), read_folds(folds, self.source)
        kept = None if refits else fit or self.fit()
        task = FoldTask(self.method, self.source.observations, kept)
        scorer = self.scorer(groups)
        if chunks is None and not self.source.table.lazy:
            with self.threads(), progress.shown():
                scores = scorer(task(groups))
        else:
            pieces = graphs.later_each(task, [[some] for some in graphs.fold_groups(groups, chunks, refits)])
            forms = {name: (shape, float) for name, shape in scorer.shapes.items()}
            scores = graphs.arrays_of(graphs.later(scorer, *pieces), forms)
        attrs = {**self.provenance(kept), "refit": int(refits), "folds": len(groups)}
        return label_cross_validation(scores, self.source, attrs)


def read_for(
    method: Method, dataset: xr.Dataset, variable: Hashable | None, overrides: Overrides
) -> tuple[Slices, list[Source]]:
    covariates, may_smooth = method.trend.covariates, not method.takes_own_positions
    return read_sources(dataset, variable, overrides, covariates, lazily=method.streams, may_smooth=may_smooth)


def check_refit(refit: object) -> None:
    if not is_auto(refit) and not isinstance(refit, bool | np.bool_):
        raise KrigingError(f"refit={refit!r} is not known. Use True, False or 'auto'.")


def cross_validate(
    slices: Slices, cases: list[tuple[UnfittedSlice, Predictor | None]], folds: Any, refit: Refit, chunks: Chunks
) -> xr.Dataset:
    result = slices.join(slices.each(lambda case: case[0].cross_validate(case[1], folds, refit, chunks), cases))
    return result.assign({name: result[name].mean(keep_attrs=True) for name in SCORES}) if slices.sizes else result
