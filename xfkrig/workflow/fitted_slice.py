"""What one fitted slice gives at targets, eager or lazy, with its labels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.places import Places
from xfkrig.labelled.reading.positions import label_text
from xfkrig.labelled.reading.record import Record
from xfkrig.labelled.reading.targets import Targets, TargetsLike, read_targets
from xfkrig.labelled.writing.results import ADDED_DIMS, label_field
from xfkrig.methods.interface import Predictor
from xfkrig.solvers.interface import Evaluator, Sum
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support import progress
from xfkrig.support.arrays import AnyArray, Floats
from xfkrig.support.errors import KrigingError, listing, warn
from xfkrig.support.memory import blocks, require_memory
from xfkrig.workflow import graphs
from xfkrig.workflow.bands import Calibration
from xfkrig.workflow.blocks import Blocks, BlockTask, RecordTask
from xfkrig.workflow.graphs import Chunks
from xfkrig.workflow.quantities import Quantity, SharedWeights
from xfkrig.workflow.unfitted_slice import UnfittedSlice


@dataclass(frozen=True, eq=False)
class _Request:
    quantity: str
    targets: Targets
    labels: AnyArray
    positions: Floats

    @property
    def n_targets(self) -> int:
        return math.prod(self.targets.sizes.values())


class FittedSlice:
    def __init__(self, unfitted: UnfittedSlice, predictor: Predictor) -> None:
        self.unfitted, self.source, self.predictor = unfitted, unfitted.source, predictor

    def field(self, wanted: Quantity, given: TargetsLike, at: Any, chunks: Chunks) -> xr.DataArray:
        request = self._read(wanted.name, given, at)
        return self._label(self._evaluate(wanted, request, chunks)(wanted), request)

    def interval(self, given: TargetsLike, level: float, at: Any, chunks: Chunks) -> xr.DataArray:
        request = self._read("interval", given, at)
        evaluate = self._evaluate(Quantity("interval"), request, chunks)
        multiple = self._calibration.multiple(level)
        attrs = {"level": level, "deviations": multiple, "calibration": self._calibration.description}
        scale, axis = self._calibration.scale, self.source.observations.axis
        multiples = multiple if scale is None else multiple * np.sqrt(axis.interpolate(scale, request.positions))
        return self._label(evaluate(Quantity("interval", multiples)), request).assign_attrs(attrs)

    def simulate(self, given: TargetsLike, size: int, random: "np.random.Generator", at: Any) -> xr.DataArray:
        if self.source.table.record:
            raise KrigingError(
                "simulate needs the record in memory. Select a part of it, or .load() it, and fit again."
            )
        request = self._read("simulation", given, at)
        positions, n_sites = request.positions, len(self.source.observations.sites)
        require_memory(
            8 * (size + 12) * request.n_targets * len(positions),
            f"{size:,} realizations for {request.n_targets:,} targets at {len(positions):,} positions",
            "Ask for fewer realizations in each call, with other seeds, or for fewer targets or positions.",
        )
        mean, variance = (self._evaluator(Quantity(name), request) for name in ("prediction", "variance"))
        self._warn_of_undefined(request)
        wanted, places = self._blocks((), request).all_places(*map(np.asarray, request.targets.fields))
        values = np.full((size, *wanted.shape, len(positions)), np.nan, self.source.table.data.dtype)
        attrs = {}
        if places is not None:
            with self.unfitted.threads(), progress.shown():
                centre, certain, errors = (
                    _in_blocks(mean, places),
                    _in_blocks(variance, places) == 0,
                    self._errors(places, positions),
                )
                each = (n_sites + len(places)) * max(len(positions), len(self.source.observations.axis)) // 4
                for part in progress.tracked(list(blocks(size, each)), "Realizations"):
                    values[part, wanted] = centre + np.where(certain, 0, errors.draw(random, len(values[part])))
            attrs["random_field"] = "exact" if errors.exact else "approximated point by point, from the nearest ones"
        return self._label(np.moveaxis(values, 0, -1), request).assign_attrs(attrs)

    @cached_property
    def _calibration(self) -> Calibration:
        return Calibration.of(self.unfitted, self.predictor)

    def _read(self, quantity: str, given: TargetsLike, at: Any) -> _Request:
        record = self.source.table.record
        axis = record.axis if record else self.source.table.axis
        if (added := ADDED_DIMS.get(quantity)) == axis.name:
            raise KrigingError(f"The result needs the dim {added!r}, which is the curve axis here. Rename that.")
        labels, positions = axis.resolve(at)
        targets = read_targets(given, self.source, labels, added)
        outside, advice = self.predictor.out_of_reach(positions)
        if (outside := ~axis.axis.contains(positions) if record else outside).any():
            raise KrigingError(
                f"at={label_text(labels[outside.argmax()])} is outside the curves' domain: {axis.name!r} runs "
                f"from {label_text(axis.labels.min())} to {label_text(axis.labels.max())}. {advice}"
            )
        return _Request(quantity, targets, labels, positions)

    def _label(self, values: Any, request: _Request) -> xr.DataArray:
        provenance = self.unfitted.provenance(self.predictor)
        return label_field(values, request.quantity, request.targets, request.labels, self.source, provenance)

    def _evaluate(self, kind: Quantity, request: _Request, chunks: Chunks) -> Callable[[Quantity], Any]:
        """What cannot be done is refused here, and the work starts with the call of the result."""
        table, targets, n_positions = self.source.table, request.targets, len(request.positions)
        if table.record:
            return partial(self._along_record, table.record, request, chunks or targets.own_chunks or "auto")
        layout = self._blocks(kind.shape(n_positions, len(self.source.rows)), request)
        if chunks is None and (targets.own_chunks is not None or table.lazy):
            chunks = targets.own_chunks or "auto"
        if chunks is None:
            what = f"A result for {request.n_targets:,} targets at {n_positions:,} positions"
            require_memory(
                layout.bytes_each * request.n_targets, what, "Use chunks='auto' and write it with .to_zarr()."
            )
        lengths = None if chunks is None else graphs.target_chunks(chunks, targets.sizes, layout.bytes_each)
        return partial(self._in_memory, layout, request, lengths)

    def _in_memory(self, layout: Blocks, request: _Request, lengths: tuple[int, ...] | None, wanted: Quantity) -> Any:
        task = BlockTask(layout, self._evaluator(wanted, request))
        self._warn_of_undefined(request)
        if lengths is not None:
            return graphs.evaluate_lazily(task, request.targets.fields, lengths)
        with progress.shown():
            return task(*request.targets.fields)

    def _along_record(self, record: Record, request: _Request, chunks: Chunks, wanted: Quantity) -> Any:
        from xfkrig.methods.okfd import OkfdPredictor

        assert isinstance(self.predictor, OkfdPredictor)  # no other method streams
        curves, rows = record.at(request.positions), self.source.rows
        layout = self._blocks(wanted.shape(graphs.record_chunk(curves), len(rows)), request)
        lengths = graphs.target_chunks(chunks, request.targets.sizes, layout.bytes_each)
        task = RecordTask(layout, self.predictor.kriging, wanted, rows)
        if wanted.needs_variance:
            # From whole stretches, so that a position's variance does not depend on which others are asked for.
            curves = replace(record, values=graphs.with_row(task.scale, record.values)).at(request.positions)
        return graphs.evaluate_record(task, curves, request.targets.fields, lengths)

    def _blocks(self, shape: tuple[int, ...], request: _Request) -> Blocks:
        frame, sites, centre = self.source.frame, self.source.observations.sites, None
        if frame.angular and not frame.geographic and np.ptp(longitude := sites.coordinates[:, 0]) <= 360:
            centre = float(longitude.min() + longitude.max()) / 2
        return Blocks(sites, shape, self.source.table.data.dtype, request.targets.rounding, centre)

    def _evaluator(self, quantity: Quantity, request: _Request) -> Evaluator:
        source, positions = self.source, request.positions
        require_memory(
            32 * len(source.rows) * len(positions),
            f"Kriging {len(source.rows):,} sites at {len(positions):,} positions",
            "Ask for fewer positions with at=.",
        )
        makers = (partial(make, positions) for make in (self.predictor.mean, self._variance, self._weights))
        with self.unfitted.threads():
            return quantity.evaluator(*makers)

    def _variance(self, positions: Floats) -> Evaluator:
        variance, noise = self.predictor.variance(positions), self._smoothed_away(positions)
        return variance if noise is None else Sum([(1, variance)], noise)

    def _weights(self, positions: Floats) -> Evaluator:
        before, after, _ = self.source.table.axis.axis.bracket(positions)
        observed = np.isfinite(self.source.table.values)
        return SharedWeights.of(
            self.predictor.weights(positions), self.source.rows, observed[:, before] & observed[:, after]
        )

    def _errors(self, places: Places, positions: Floats) -> Draws:
        errors, noise = self.predictor.errors(places, positions), self._smoothed_away(positions)
        return errors if noise is None else errors + Draws.white(len(places), len(positions)).scaled(noise)

    def _smoothed_away(self, positions: Floats) -> Floats | None:
        """The variance that was lost in putting each site's own positions on a common axis."""
        table = self.source.table
        if table.residual_variance is None:
            return None
        return table.axis.axis.interpolate(table.residual_variance, positions)

    def _warn_of_undefined(self, request: _Request) -> None:
        if undefined := np.flatnonzero(~self.predictor.defined(request.positions)).tolist():
            warn(
                f"Too few sites have data at {self.source.table.axis.name} "
                f"{listing((label_text(request.labels[k]) for k in undefined), len(undefined))}, so the result is NaN "
                "there. A basis can bridge short gaps."
            )


def _in_blocks(evaluator: Evaluator, places: Places) -> Floats:
    return np.concatenate([evaluator(places.take(part)) for part in blocks(len(places), 1000)])
