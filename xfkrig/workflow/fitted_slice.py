"""What one fitted slice gives at targets, eager or lazy, with its labels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xfkrig.data.observations import Observations
from xfkrig.data.trends.spatial import CONSTANT
from xfkrig.estimation.calibration import normal_multiple
from xfkrig.labelled.reading.positions import label_text
from xfkrig.labelled.reading.record import Record
from xfkrig.labelled.reading.targets import Targets, TargetsLike, read_targets
from xfkrig.labelled.writing.results import ADDED_DIMS, QUANTILE, label_coefficients, label_field
from xfkrig.methods.interface import Parameters, Predictor
from xfkrig.methods.transformed import predictive_of
from xfkrig.models.distributions import Distribution
from xfkrig.support import progress
from xfkrig.support.arguments import Chunks
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, collected
from xfkrig.support.memory import blocks, require_memory
from xfkrig.workflow import graphs
from xfkrig.workflow.bands import Calibrated, CalibratedQuantity, quantiles
from xfkrig.workflow.blocks import Blocks, BlockTask
from xfkrig.workflow.quantities import AskedPositions, Quantity, SiteCoverage
from xfkrig.workflow.stretches import (
    AnyQuantity,
    StretchTask,
    split_by_stretch,
    stretch_coefficients,
    stretches_of,
    whole_record,
)
from xfkrig.workflow.unfitted_slice import VARYING, UnfittedSlice


@dataclass(frozen=True, eq=False)
class _Request:
    quantity: str
    targets: Targets
    asked: AskedPositions

    @property
    def n_targets(self) -> int:
        return math.prod(self.targets.sizes.values())


class FittedSlice:
    def __init__(self, unfitted: UnfittedSlice, predictor: Predictor) -> None:
        self.unfitted, self.source, self.predictor = unfitted, unfitted.source, predictor

    @property
    def parameters(self) -> Parameters:
        """The parameters to store. A long record's `predictor` has only its sample, and these serve each stretch."""
        return self.predictor.lasting_parameters if self.source.table.record else self.predictor.parameters

    def field(self, wanted: Quantity, given: TargetsLike, at: Any, chunks: Chunks) -> xr.DataArray:
        request = self._read(wanted.name, given, at)
        each = (len(self.source.rows),) if wanted.name == "weights" else ()
        return self._label(self._evaluate(each, request, chunks)(wanted), request)

    def interval(self, given: TargetsLike, level: float, at: Any, chunks: Chunks) -> xr.DataArray:
        ask = partial(quantiles, normal_multiple(level) * np.array([-1, 1]))
        result = self._answer(self._read("interval", given, at), ask, (2,), chunks)
        self._calibrated.warn_if_beyond(level, f"level={level:g}")
        return result.assign_attrs(self._calibrated.band_attrs(level))

    def quantile(self, given: TargetsLike, q: Floats, at: Any, chunks: Chunks) -> xr.DataArray:
        self.unfitted.require_ordered("quantile")
        request, ask = self._read("quantile", given, at), partial(quantiles, np.asarray(scipy.special.ndtri(q)))
        result = self._answer(request, ask, q.shape, chunks)
        self._calibrated.warn_if_beyond(np.abs(2 * q - 1).max(), f"q={q.flat[np.abs(2 * q - 1).argmax()]:g}")
        return result.assign_coords(quantile=xr.Variable(["quantile"][: q.ndim], q, QUANTILE, {"_FillValue": None}))

    def probability(
        self, given: TargetsLike, above: float | None, below: float | None, at: Any, chunks: Chunks
    ) -> xr.DataArray:
        self.unfitted.require_ordered("probability")
        low, high = (None if one is None else self.source.table.as_stored(one) for one in (above, below))
        result = self._answer(self._read("probability", given, at), methodcaller("chance", low, high), (), chunks)
        limits = {name: limit for name, limit in (("above", above), ("below", below)) if limit is not None}
        words = " and ".join(f"{name} {limit:g}" for name, limit in limits.items())
        return result.assign_attrs(limits, long_name=f"{result.long_name} {words}")

    def coefficients(self) -> xr.Dataset:
        if CONSTANT in self.source.covariate_units:
            raise KrigingError(f"The result needs the term {CONSTANT!r}, which is a covariate here. Rename that.")
        source, record, each = self.source, self.source.table.record, self.predictor.coefficients()
        if record:
            stretches = zip(stretches_of(source, record), record.served, graphs.stretch_values(record), strict=True)
            pieces, lazy = [], source.table.lazy
            for stretch, served, values in stretches:
                task = partial(stretch_coefficients, stretch, self.parameters, list(each))
                shape = 2, len(each), len(served)
                pieces.append(graphs.lazy_array(graphs.later(task, values), shape) if lazy else task(values))
            moments = graphs.in_order(np.concatenate(pieces, axis=2), 2, record.columns, record.stretch_length)
        else:
            columns = source.table.axis.label_steps
            moments = np.stack(list(each.values()), axis=1)[..., columns]
        provenance = self.unfitted.provenance(self.predictor)
        return label_coefficients(list(each), moments[0], np.sqrt(moments[1]), source, provenance)

    def simulate(
        self,
        given: TargetsLike,
        size: int,
        random: "np.random.Generator",
        at: Any,
        together: Sequence["FittedSlice"] = (),
    ) -> xr.DataArray:
        """Realizations at the targets. together : the fits whose draws go with these, and skip the same targets."""
        request, predictor = self._read("simulation", given, at), self.whole("simulate")[0]
        positions, n_sites = request.asked.positions, len(self.source.observations.sites)
        require_memory(
            8 * (size + 12) * request.n_targets * len(positions),
            f"{size:,} realizations for {request.n_targets:,} targets at {len(positions):,} positions",
            "Ask for fewer realizations in each call, with other seeds, or for fewer targets or positions.",
        )
        self._require_positions(request)
        request.asked.warn_of_undefined(predictor)
        fields = list(map(np.asarray, request.targets.fields))
        for other in together:
            with collected():
                theirs = other._read("simulation", given, at).targets
            fields[2] = fields[2] & other.blocks((), theirs).all_places(*map(np.asarray, theirs.fields))[0][..., None]
        wanted, places = self.blocks((), request.targets).all_places(*fields)
        values = np.full((size, *wanted.shape, len(positions)), np.nan, self.source.table.data.dtype)
        attrs = {}
        if places is not None:
            with self.unfitted.threads(), progress.shown("Simulating"):
                draws = predictive_of(predictor, self.source.observations).realizations(places, positions)
                each = (n_sites + len(places)) * max(len(positions), len(self.source.table.axis.axis)) // 4
                for part in progress.tracked(list(blocks(size, each)), "Realizations"):
                    values[part, wanted] = draws.draw(random, len(values[part]))
            attrs["random_field"] = "exact" if draws.exact else "approximated point by point, from the nearest ones"
        result = self._label(np.moveaxis(values, 0, -1), request).assign_attrs(attrs)
        result.attrs.pop("stretches", None)  # it took the record whole
        return result

    def whole(self, job: str) -> tuple[Predictor, Observations]:
        """The predictor of all positions at once and its observations, for which a long record is loaded."""
        if (record := self.source.table.record) is None:
            return self.predictor, self.source.observations
        what = f"{job} needs the record in memory, and its {record.values.size:,} values"
        require_memory(64 * record.values.size, what, "Select a part of it, and fit again.")
        observations = whole_record(self.source, record)
        return self.parameters.condition(observations), observations

    @cached_property
    def _calibrated(self) -> Calibrated:
        return Calibrated.of(self.unfitted, self.predictor)

    def _answer(
        self, request: _Request, ask: Callable[[Distribution], Floats], each: tuple[int, ...], chunks: Chunks
    ) -> xr.DataArray:
        evaluate = self._evaluate(each, request, chunks)
        return self._label(evaluate(CalibratedQuantity(self._calibrated, ask)), request).assign_attrs(
            self._calibrated.attrs
        )

    def _read(self, quantity: str, given: TargetsLike, at: Any) -> _Request:
        record, axis = self.source.table.record, self.source.table.axis
        if (added := ADDED_DIMS.get(quantity)) and added == axis.name:
            raise KrigingError(f"The result needs the dim {added!r}, which is the curve axis here. Rename that.")
        labels, positions = axis.resolve_asked(at)
        targets = read_targets(given, self.source, labels, added)
        outside, advice = self.predictor.out_of_reach(positions)
        # A long record reaches further than its sample.
        if (outside := outside & ~axis.axis.contains(positions) if record else outside).any():
            first, last = axis.labels_at(axis.axis.positions[[0, -1]])
            raise KrigingError(
                f"at={label_text(labels[outside.argmax()])} is outside the curves' domain: {axis.name!r} runs "
                f"from {label_text(first)} to {label_text(last)}. {advice}"
            )
        self.blocks((), targets).warn_of_odd_targets(targets.fields, self.source.frame.distance_units)
        return _Request(quantity, targets, AskedPositions(axis.name, labels, positions))

    def _label(self, values: Any, request: _Request) -> xr.DataArray:
        provenance = self.unfitted.provenance(self.predictor)
        return label_field(values, request.quantity, request.targets, request.asked.labels, self.source, provenance)

    def _evaluate(self, each: tuple[int, ...], request: _Request, chunks: Chunks) -> Callable[[AnyQuantity], Any]:
        """A function that starts the work. What cannot be done is refused before that, here.

        each : the shape of the result at one target and position
        """
        table, targets, n_positions = self.source.table, request.targets, len(request.asked.positions)
        layout = self.blocks((n_positions, *each), targets)
        if chunks is None and (targets.own_chunks is not None or table.lazy):
            chunks = targets.own_chunks or "auto"
        if chunks is None:
            what = f"A result for {request.n_targets:,} targets at {n_positions:,} positions"
            require_memory(
                layout.bytes_each * request.n_targets, what, "Use chunks='auto' and write it with .to_zarr()."
            )
        if table.record:
            if request.quantity == "weights":  # a method without them refuses now, and not in a task
                self.predictor.weights(self.source.observations.axis.positions[:1])
            layout = replace(layout, shape=(min(n_positions, table.record.stretch_length), *layout.shape[1:]))
        lengths = None if chunks is None else graphs.target_chunks(chunks, targets.sizes, layout.bytes_each)
        evaluate = partial(self._along_record, table.record) if table.record else self._at_once
        return partial(evaluate, layout, request, lengths)

    def _at_once(self, layout: Blocks, request: _Request, lengths: tuple[int, ...] | None, wanted: AnyQuantity) -> Any:
        source = self.source
        self._require_positions(request)
        coverage = SiteCoverage(source.observations.sites, source.rows, source.observations.axis, source.table.values)
        with progress.shown("Kriging"):
            with self.unfitted.threads():
                task = BlockTask(layout, wanted.evaluator(self.predictor, request.asked.positions, coverage))
            request.asked.warn_of_undefined(self.predictor)
            fields = request.targets.fields
            return task(*fields) if lengths is None else graphs.evaluate_lazily(task, fields, lengths)

    def _along_record(
        self, record: Record, layout: Blocks, request: _Request, lengths: tuple[int, ...] | None, wanted: AnyQuantity
    ) -> Any:
        served, stretches = split_by_stretch(record, request.asked.positions), stretches_of(self.source, record)
        fields, axis, values = request.targets.fields, len(request.targets.sizes), graphs.stretch_values(record)
        tasks = {
            number: StretchTask(stretches[number], self.parameters, layout, wanted, request.asked.take(members))
            for number, members in served.items()
        }
        if lengths is not None:
            solved = [graphs.later(task, values[number]) for number, task in tasks.items()]
            result = graphs.evaluate_record(solved, list(map(len, served.values())), layout, fields, lengths)
            order = np.argsort(np.concatenate(list(served.values())))
            return graphs.in_order(result, axis, order, record.stretch_length)
        result = np.empty((*request.targets.sizes.values(), len(request.asked.labels), *layout.shape[1:]), layout.dtype)
        with progress.shown("Kriging"):
            for number in progress.tracked(tasks, "Stretches"):
                np.moveaxis(result, axis, 0)[served[number]] = np.moveaxis(
                    tasks[number](values[number])(*fields), axis, 0
                )
        return result

    def blocks(self, shape: tuple[int, ...], targets: Targets) -> Blocks:
        frame, sites, centre = self.source.frame, self.source.observations.sites, None
        if frame.angular and not frame.geographic and np.ptp(longitude := sites.coordinates[:, 0]) <= 360:
            centre = float(longitude.min() + longitude.max()) / 2
        lazy = tuple(
            name
            for name, one in zip(sites.covariates, targets.fields[3:], strict=False)
            if not isinstance(one, np.ndarray)
        )
        return Blocks(
            sites,
            shape,
            self.source.table.data.dtype,
            targets.rounding,
            centre,
            targets.reprojection,
            lazy,
            tuple(self.unfitted.options.get(VARYING, ())),
            targets.dated,
        )

    def _require_positions(self, request: _Request) -> None:
        n_sites, n_positions = len(self.source.rows), len(request.asked.positions)
        what = f"Kriging {n_sites:,} sites at {n_positions:,} positions"
        require_memory(32 * n_sites * n_positions, what, "Ask for fewer positions with at=.")
