"""Cross-validation as a few tasks, which run at once, lazily, or guarded against failure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xfkrig.data.observations import Observations
from xfkrig.labelled.reading.folds import read_folds
from xfkrig.labelled.reading.record import Record
from xfkrig.labelled.slices import Slices
from xfkrig.labelled.writing.results import label_cross_validation
from xfkrig.methods.interface import Parameters, Predictor
from xfkrig.methods.predictive import LeftOut
from xfkrig.methods.transformed import TransformedParameters, predictive_of
from xfkrig.methods.validation import FoldTask, checked
from xfkrig.support import progress
from xfkrig.support.arguments import Chunks, Refit, finite_number, is_auto
from xfkrig.support.arrays import Ints
from xfkrig.support.errors import KrigingError
from xfkrig.workflow import graphs
from xfkrig.workflow.scoring import FIELDS, SCORES, Scored, Scorer, Tally
from xfkrig.workflow.stretches import SampledFits, Stretch, stretches_of
from xfkrig.workflow.unfitted_slice import UnfittedSlice

# From a task and the arguments of each of its calls to their results, which may be lazy and serve as arguments.
Runner: TypeAlias = Callable[[Callable[..., Any], Sequence[Sequence[Any]]], list[Any]]


_LEAST_STRETCHES = 4


def at_once(task: Callable[..., Any], cases: Sequence[Sequence[Any]]) -> list[Any]:
    return [task(*arguments) for arguments in cases]


def check_refit(refit: object) -> None:
    if not is_auto(refit) and not isinstance(refit, bool | np.bool_):
        raise KrigingError(f"refit={refit!r} is not known. Use True, False or 'auto'.")


@dataclass(frozen=True, eq=False)
class Validation:
    """The cross-validation of one slice. Unless it `refits`, one fit serves every fold: `fit`, if there is one.

    above : the threshold whose probabilities are scored
    """

    unfitted: UnfittedSlice
    folds: list[Ints]
    refits: bool
    fit: Predictor | None = None
    above: float = np.inf

    @classmethod
    def of(cls, unfitted: UnfittedSlice, folds: Any, refit: Refit, above: object = None) -> "Validation":
        check_refit(refit)
        refits = unfitted.flatters_itself if is_auto(refit) else bool(refit)
        if above is None:
            threshold = float(np.nanmedian(unfitted.source.observations.values))
        else:
            unfitted.require_ordered("above")
            threshold = unfitted.source.table.as_stored(finite_number("above", above))
        return cls(unfitted, read_folds(folds, unfitted.source), refits, above=threshold)

    def run(self, run: Runner, groups: list[list[Ints]], most_values: float = np.inf) -> tuple[list[Any], Any]:
        """A `Scored` for each stretch of the axis, and their joined `Tally`.

        groups : the folds of each task. most_values : of a long record, to which evenly spread stretches keep it.
        """
        source, method = self.unfitted.source, self.unfitted.method
        scorer, table = Scorer.of(source, self.folds, method.stationary_along, self.above), source.table
        task = FoldTask(method, source.observations, self.fit)
        ready = run(partial(replace, task) if self.refits or self.fit else task.with_one_fit, [()])[0]
        if table.record:
            scored = self._along_record(run, table.record, ready, groups, scorer, most_values)
        else:
            values = table.raw_by_site()
            scored = run(partial(scorer, values), [run(FoldTask.__call__, [(ready, group) for group in groups])])
        # The tallies are taken out first, so that no task waits for all the predictions at once.
        return scored, run(Tally.joined, [run(attrgetter("tally"), [(one,) for one in scored])])[0]

    def labelled(self, chunks: Chunks) -> xr.Dataset:
        source, record = self.unfitted.source, self.unfitted.source.table.record
        shapes = {"site_mspe": source.rows.shape, **dict.fromkeys(SCORES, ())}
        sizes = list(map(len, record.served)) if record else [source.table.data.size // len(source.rows)]
        if chunks is None and not source.table.lazy:
            with self.unfitted.threads(), progress.shown("Cross-validating"):
                scored, tally = self.run(at_once, [self.folds])
                fields, scores = [one.fields for one in scored], tally.scores()
        else:
            scored, tally = self.run(graphs.later_each, graphs.fold_groups(self.folds, chunks, self.refits))
            each = zip(scored, sizes, strict=True)
            fields = [graphs.lazy_array(one.fields, (len(FIELDS), len(source.rows), size)) for one, size in each]
            lazy = graphs.later(Tally.scores, tally)
            scores = {name: graphs.lazy_array(lazy[name], shape) for name, shape in shapes.items()}
        joined = np.concatenate(fields, axis=2)
        joined = graphs.in_order(joined, 2, record.columns, record.stretch_length) if record else joined
        attrs = {**self.unfitted.provenance(self.fit), "refit": int(self.refits), "folds": len(self.folds)}
        results = {**dict(zip(FIELDS, joined, strict=True)), **scores, "threshold": np.array(self.above)}
        return label_cross_validation(results, source, attrs)

    def _along_record(
        self, run: Runner, record: Record, ready: Any, groups: list[list[Ints]], scorer: Scorer, most_values: float
    ) -> list[Any]:
        source, served, scored = self.unfitted.source, record.served, []
        stretches = stretches_of(source, record)
        if self.refits:
            task = SampledFits(
                self.unfitted.method, source.observations, source.rows, record.sample, source.table.values
            )
            fits = run(task, [(group,) for group in groups])
        else:
            fits = run(_lasting_fit, [(ready,)])
        values = (
            [record.values[:, one] for one in record.stretches] if run is at_once else graphs.stretch_values(record)
        )
        count = int(np.clip(len(stretches) * most_values / record.values.size, _LEAST_STRETCHES, len(stretches)))
        for number in progress.tracked(np.linspace(0, len(stretches) - 1, count).round().astype(int), "Stretches"):
            stretch, sampled = stretches[number], np.flatnonzero(np.isin(served[number], record.calibrating))
            columns = np.r_[stretch.served]
            own = replace(scorer, axis=stretch.observations.axis, columns=columns, calibrating=sampled)
            scored += run(partial(_score_stretch, stretch, own, self.folds), [(values[number], *fits)])
        return scored


def _lasting_fit(task: FoldTask) -> Parameters:
    assert task.predictor
    return task.predictor.lasting_parameters


def _score_stretch(stretch: Stretch, scorer: Scorer, folds: list[Ints], values: Any, *fits: Any) -> Scored:
    """Score one stretch of a record. fits : the parameters for all folds, or lists with those of each."""
    observations = stretch.with_values(values := np.asarray(values))
    if isinstance(fits[0], list):
        each = zip(chain(*fits), folds, strict=True)
        pieces = [_left_out(one, observations, fold) for one, fold in each]
    else:
        pieces = [predictive_of(fits[0].condition(observations), observations).left_out(folds)]
    return scorer(values[:, scorer.columns], checked(pieces, observations, folds))


def _left_out(parameters: Parameters, observations: Observations, fold: Ints) -> LeftOut:
    if np.isnan((others := observations.without(fold)).values).all():
        own = parameters if isinstance(parameters, TransformedParameters) else None
        shape = 1 + 2 * (len(own.inner) if own else 1), len(fold), len(observations.axis)
        return LeftOut(np.full(shape, np.nan), own.calibration if own else None)
    return predictive_of(parameters.condition(others), others).at(observations.sites.take(fold))


def cross_validate(
    slices: Slices,
    cases: Sequence[tuple[UnfittedSlice, Predictor | None]],
    folds: Any,
    refit: Refit,
    chunks: Chunks,
    above: object,
) -> xr.Dataset:
    def of_slice(case: tuple[UnfittedSlice, Predictor | None]) -> xr.Dataset:
        threshold = slices.option_for(case[0].source.table.layout.variable, "above", above)
        validation = Validation.of(case[0], folds, refit, threshold)
        return (validation if validation.refits else replace(validation, fit=case[1] or case[0].fit())).labelled(chunks)

    result = slices.join(slices.each(of_slice, cases))
    further = list(slices.further.sizes)
    return result.assign({name: result[name].mean(further, keep_attrs=True) for name in SCORES}) if further else result
