"""A fitted method, with labelled input and output."""

import math
from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xfkrig import parallel, progress
from xfkrig.arguments import is_auto
from xfkrig.arrays import AnyArray, Floats
from xfkrig.blas import single_threaded
from xfkrig.curves.bases import Basis
from xfkrig.errors import KrigingError, counted, listing, warn
from xfkrig.labelled.conventions import squared_units, units_of
from xfkrig.labelled.folds import read_folds
from xfkrig.labelled.frame import Overrides
from xfkrig.labelled.positions import label_text, read_lags
from xfkrig.labelled.reading import Source, read_source
from xfkrig.labelled.results import label_cross_validation, label_field
from xfkrig.labelled.targets import TargetsLike, read_targets
from xfkrig.memory import require_memory
from xfkrig.methods import configure
from xfkrig.methods.interface import Evaluator, Method, Model, Predictor, Quantity
from xfkrig.methods.okfd import Okfd, OkfdPredictor
from xfkrig.parallel import Chunks
from xfkrig.prediction import BlockTask, RecordTask, SharedWeights
from xfkrig.validation import FoldTask

Refit = bool | Literal["auto"]
# From this many sites on, the matrices are large enough for BLAS threads to pay.
_SITES_FOR_THREADS = 1000


@dataclass(frozen=True, eq=False)
class Problem:
    """Data and a method with its options, before anything is fitted."""

    name: str
    method: Method
    source: Source

    @classmethod
    def of(cls, dataset: xr.Dataset, overrides: Overrides, name: str, options: Mapping[str, Any]) -> "Problem":
        options = dict(options)
        variable: Hashable | None = options.pop("variable", None)
        if (lags := options.get("time_lags")) is not None:
            options["time_lags"] = read_lags(lags)
        method = configure(name, options)
        # OKFD on raw curves takes each position on its own, so it never needs the whole record.
        lazily = isinstance(method, Okfd) and method.basis is None
        source = read_source(dataset, variable, overrides, method.trend.covariates, lazily=lazily)
        source.table.axis.check_lags(lags)
        return cls(name, method, source)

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


class FittedKriging:
    """A kriging method fitted to one variable. `ds.fkrig.fit(...)` makes it.

    `targets` may be a Dataset or DataArray (points or a grid), a DataFrame, a dict of sequences, or a
    (k, 2) array of x and y. `at` gives positions on the curve axis; the default is the observed ones. With
    `chunks` ("auto", targets per task, or a dict by target dim) the result is lazy.
    """

    def __init__(self, problem: Problem, predictor: Predictor) -> None:
        self._problem, self._source, self._predictor = problem, problem.source, predictor

    @property
    def model(self) -> Model:
        """The covariance model, with every parameter filled in; for FPCA kriging, a dict of them by label."""
        model = self._predictor.model
        return dict(model) if isinstance(model, Mapping) else model

    @property
    def basis(self) -> Basis | None:
        """The basis, with its size and penalty filled in; None for raw curves."""
        return self._predictor.basis

    def predict(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The curves at the targets: (site, curve axis) for points, (curve axis, y, x) for grids."""
        return self._field("prediction", targets, at, chunks)

    def variance(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The variance of the error in predicting a new raw observation, shaped like `predict`."""
        return self._field("variance", targets, at, chunks)

    def weights(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The weight of each data site's curve, along a last dim `data_site`. Unused sites have 0."""
        return self._field("weights", targets, at, chunks)

    def cross_validate(self, *, folds: Any = None, refit: Refit = "auto", chunks: Chunks = None) -> xr.Dataset:
        """Predict each site from the others, as `ds.fkrig.cross_validate` does."""
        return self._problem.cross_validate(self._predictor, folds, refit, chunks)

    def __repr__(self) -> str:
        source, table = self._source, self._source.table
        units = squared_units(units_of(table.data)), source.frame.distance_units
        lines = {
            "data": f"{counted(len(source.observations.sites), 'site')} x "
            f"{len(table.axis.labels):,} of {table.axis.name}" + (f" ({table.axis.units})" if table.axis.units else ""),
            "model": _describe(self.model, *units, table.axis.units).replace("\n", "\n" + " " * 16),
            "distance": f"{source.frame.distance} ({units[1] or 'in the units of the coordinates'})",
            **table.sampling,
            **self._predictor.settings,
        }
        subject = "" if table.data.name is None else f" of {table.data.name}"
        rows = (f"  {key + ':':<14}{value}" for key, value in lines.items())
        return "\n".join([f"<xfkrig.FittedKriging: {self._problem.name}{subject}>", *rows])

    def _field(self, quantity: Quantity, given: TargetsLike, at: Any, chunks: Chunks) -> xr.DataArray:
        source, record = self._source, self._source.table.record
        axis = record.axis if record else source.table.axis
        labels, positions = axis.resolve(at)
        targets = read_targets(given, source, labels)
        if not (reached := axis.axis.contains(positions) if record else self._predictor.reaches(positions)).all():
            raise KrigingError(
                f"at={label_text(labels[reached.argmin()])} is outside the curves' domain: {axis.name!r} runs "
                f"from {label_text(axis.labels.min())} to {label_text(axis.labels.max())}. "
                f"{self._predictor.beyond_reach}"
            )
        curves = record.at(positions) if record else None
        n_positions = parallel.record_chunk(curves) if record else len(positions)
        shape = (n_positions, len(source.rows)) if quantity == "weights" else (n_positions,)
        dtype = source.table.data.dtype
        per_target, n_targets = math.prod(shape) * dtype.itemsize, math.prod(targets.sizes.values())
        if chunks is None and (targets.own_chunks is not None or source.table.lazy):
            chunks = targets.own_chunks or "auto"
        if chunks is None:
            what = f"A result for {n_targets:,} targets at {len(positions):,} positions"
            require_memory(per_target * n_targets, what, "Use chunks='auto' and write it with .to_zarr().")
        lengths = () if chunks is None else parallel.target_chunks(chunks, targets.sizes, per_target)

        # A long record makes an evaluator for each of its stretches, so any will do here.
        first = source.observations.axis.positions[:1]
        evaluator = (
            self._predictor.evaluator("prediction", first) if record else self._evaluator(quantity, labels, positions)
        )
        task = BlockTask(
            evaluator, source.observations.sites, shape, dtype, targets.rounding, self._central_longitude()
        )
        if record:
            assert isinstance(self._predictor, OkfdPredictor)
            solve = RecordTask(self._predictor.solver, quantity, source.rows, task)
            values = parallel.evaluate_record(solve, curves, targets.fields, lengths)
        elif chunks is None:
            with progress.shown():
                values = task(*targets.fields)
        else:
            values = parallel.evaluate_lazily(task, targets.fields, lengths)
        return label_field(values, quantity, targets, labels, source, self._problem.provenance(self._predictor))

    def _evaluator(self, quantity: Quantity, labels: AnyArray, positions: Floats) -> Evaluator:
        source, axis = self._source, self._source.table.axis
        require_memory(
            32 * len(source.rows) * len(positions),
            f"Kriging {len(source.rows):,} sites at {len(positions):,} positions",
            "Ask for fewer positions with at=.",
        )
        with self._problem.threads():
            evaluator = self._predictor.evaluator(quantity, positions)
        if undefined := np.flatnonzero(~evaluator.defined).tolist():
            warn(
                f"Too few sites have data at {axis.name} "
                f"{listing((label_text(labels[k]) for k in undefined), len(undefined))}, so the result is NaN "
                "there. A basis can bridge short gaps."
            )
        if quantity != "weights":
            return evaluator
        before, after, _ = axis.axis.bracket(positions)
        observed = np.isfinite(source.table.values)
        return SharedWeights.of(evaluator, source.rows, observed[:, before] & observed[:, after])

    def _central_longitude(self) -> float | None:
        frame, longitude = self._source.frame, self._source.observations.sites.coordinates[:, 0]
        if frame.angular and not frame.geographic and np.ptp(longitude) <= 360:
            return float(longitude.min() + longitude.max()) / 2
        return None


def _describe(model: Model, *units: str) -> str:
    if isinstance(model, Mapping):
        return "\n".join(f"{label}: {_describe(part, *units)}" for label, part in model.items())
    return model._describe(*units)
