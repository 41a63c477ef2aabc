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
from xfkrig.methods.validation import FoldTask, checked, predicted
from xfkrig.support import progress
from xfkrig.support.arguments import Chunks, Refit, is_auto
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.workflow import graphs
from xfkrig.workflow.scoring import SCORES, Scored, Scorer, Tally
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
    """The cross-validation of one slice. Unless it `refits`, one fit serves every fold: `fit`, if there is one."""

    unfitted: UnfittedSlice
    folds: list[Ints]
    refits: bool
    fit: Predictor | None = None

    @classmethod
    def of(cls, unfitted: UnfittedSlice, folds: Any, refit: Refit) -> "Validation":
        check_refit(refit)
        refits = unfitted.flatters_itself if is_auto(refit) else bool(refit)
        return cls(unfitted, read_folds(folds, unfitted.source), refits)

    def run(self, run: Runner, groups: list[list[Ints]], most_values: float = np.inf) -> tuple[list[Any], Any]:
        """A `Scored` for each stretch of the axis, and their joined `Tally`.

        groups : the folds of each task. most_values : of a long record, to which evenly spread stretches keep it.
        """
        source, method = self.unfitted.source, self.unfitted.method
        scorer, table = Scorer.of(source, self.folds, method.stationary_along), source.table
        task = FoldTask(method, source.observations, self.fit)
        ready = run(partial(replace, task) if self.refits or self.fit else task.with_one_fit, [()])[0]
        if table.record:
            scored = self._along_record(run, table.record, ready, groups, scorer, most_values)
        else:
            values = table.data.transpose(*table.layout.site_dims, ...).values.reshape(len(source.rows), -1)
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
                moments, scores = [one.moments for one in scored], tally.scores()
        else:
            scored, tally = self.run(graphs.later_each, graphs.fold_groups(self.folds, chunks, self.refits))
            each = zip(scored, sizes, strict=True)
            moments = [graphs.lazy_array(one.moments, (2, len(source.rows), size)) for one, size in each]
            lazy = graphs.later(Tally.scores, tally)
            scores = {name: graphs.lazy_array(lazy[name], shape) for name, shape in shapes.items()}
        joined = np.concatenate(moments, axis=2)
        prediction, variance = graphs.in_order(joined, 2, record.columns, record.stretch_length) if record else joined
        attrs = {**self.unfitted.provenance(self.fit), "refit": int(self.refits), "folds": len(self.folds)}
        return label_cross_validation({"prediction": prediction, "variance": variance, **scores}, source, attrs)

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
        pieces = [np.stack(fits[0].condition(observations).leave_out(folds))]
    return scorer(values[:, scorer.columns], checked(np.concatenate(pieces, axis=1), observations, folds))


def _left_out(parameters: Parameters, observations: Observations, fold: Ints) -> Floats:
    if np.isnan((others := observations.without(fold)).values).all():
        return np.full((2, len(fold), len(observations.axis)), np.nan)
    return predicted(parameters.condition(others), observations, fold)


def cross_validate(
    slices: Slices, cases: list[tuple[UnfittedSlice, Predictor | None]], folds: Any, refit: Refit, chunks: Chunks
) -> xr.Dataset:
    def of_slice(case: tuple[UnfittedSlice, Predictor | None]) -> xr.Dataset:
        validation = Validation.of(case[0], folds, refit)
        return (validation if validation.refits else replace(validation, fit=case[1] or case[0].fit())).labelled(chunks)

    result = slices.join(slices.each(of_slice, cases))
    return result.assign({name: result[name].mean(keep_attrs=True) for name in SCORES}) if slices.sizes else result
