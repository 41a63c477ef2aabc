"""Predictions, variances and weights of one fitted slice, eager or lazy, with their labels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfkrig import parallel, progress
from xfkrig.arrays import AnyArray, Floats
from xfkrig.errors import KrigingError, counted, listing, warn
from xfkrig.labelled.conventions import squared_units, units_of
from xfkrig.labelled.positions import label_text
from xfkrig.labelled.results import label_field
from xfkrig.labelled.targets import TargetsLike, read_targets
from xfkrig.memory import require_memory
from xfkrig.methods.interface import Evaluator, Model, Predictor, Quantity
from xfkrig.methods.okfd import OkfdPredictor
from xfkrig.parallel import Chunks
from xfkrig.prediction import BlockTask, Raised, RecordTask, SharedWeights
from xfkrig.problem import Problem


class FittedSlice:
    """`settings` say how the fit was made, if that was not here."""

    def __init__(self, problem: Problem, predictor: Predictor, settings: Mapping[str, Any] | None = None) -> None:
        self.problem, self.source, self.predictor = problem, problem.source, predictor
        self.settings = dict(predictor.settings if settings is None else settings)

    def __repr__(self) -> str:
        source, table = self.source, self.source.table
        units = squared_units(units_of(table.data)), source.frame.distance_units
        lines = {
            "data": f"{counted(len(source.observations.sites), 'site')} x "
            f"{len(table.axis.labels):,} of {table.axis.name}" + (f" ({table.axis.units})" if table.axis.units else ""),
            "model": _describe(self.predictor.model, *units, table.axis.units).replace("\n", "\n" + " " * 16),
            "distance": f"{source.frame.distance} ({units[1] or 'in the units of the coordinates'})",
            **table.sampling,
            **self.settings,
        }
        subject = "" if table.data.name is None else f" of {table.data.name}"
        rows = (f"  {key + ':':<14}{value}" for key, value in lines.items())
        return "\n".join([f"<xfkrig.FittedKriging: {self.problem.name}{subject}>", *rows])

    def field(self, quantity: Quantity, given: TargetsLike, at: Any, chunks: Chunks) -> xr.DataArray:
        source, record = self.source, self.source.table.record
        axis = record.axis if record else source.table.axis
        labels, positions = axis.resolve(at)
        targets = read_targets(given, source, labels)
        if not (reached := axis.axis.contains(positions) if record else self.predictor.reaches(positions)).all():
            raise KrigingError(
                f"at={label_text(labels[reached.argmin()])} is outside the curves' domain: {axis.name!r} runs "
                f"from {label_text(axis.labels.min())} to {label_text(axis.labels.max())}. "
                f"{self.predictor.beyond_reach}"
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
            self.predictor.evaluator("prediction", first) if record else self._evaluator(quantity, labels, positions)
        )
        task = BlockTask(
            evaluator, source.observations.sites, shape, dtype, targets.rounding, self._central_longitude()
        )
        if record:
            assert isinstance(self.predictor, OkfdPredictor)
            solve = RecordTask(self.predictor.solver, quantity, source.rows, task)
            values = parallel.evaluate_record(solve, curves, targets.fields, lengths)
        elif chunks is None:
            with progress.shown():
                values = task(*targets.fields)
        else:
            values = parallel.evaluate_lazily(task, targets.fields, lengths)
        return label_field(
            values, quantity, targets, labels, source, {**self.problem.provenance(self.predictor), **self.settings}
        )

    def _evaluator(self, quantity: Quantity, labels: AnyArray, positions: Floats) -> Evaluator:
        source, axis = self.source, self.source.table.axis
        require_memory(
            32 * len(source.rows) * len(positions),
            f"Kriging {len(source.rows):,} sites at {len(positions):,} positions",
            "Ask for fewer positions with at=.",
        )
        with self.problem.threads():
            evaluator = self.predictor.evaluator(quantity, positions)
        if undefined := np.flatnonzero(~evaluator.defined).tolist():
            warn(
                f"Too few sites have data at {axis.name} "
                f"{listing((label_text(labels[k]) for k in undefined), len(undefined))}, so the result is NaN "
                "there. A basis can bridge short gaps."
            )
        if quantity == "variance" and (smoothed_away := source.table.residual_variance) is not None:
            return Raised(evaluator, np.interp(positions, axis.axis.positions, smoothed_away))
        if quantity != "weights":
            return evaluator
        before, after, _ = axis.axis.bracket(positions)
        observed = np.isfinite(source.table.values)
        return SharedWeights.of(evaluator, source.rows, observed[:, before] & observed[:, after])

    def _central_longitude(self) -> float | None:
        frame, longitude = self.source.frame, self.source.observations.sites.coordinates[:, 0]
        if frame.angular and not frame.geographic and np.ptp(longitude) <= 360:
            return float(longitude.min() + longitude.max()) / 2
        return None


def _describe(model: Model, *units: str) -> str:
    if isinstance(model, Mapping):
        return "\n".join(f"{label}: {_describe(part, *units)}" for label, part in model.items())
    return model._describe(*units)
