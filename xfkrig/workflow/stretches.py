"""A long record, a stretch at a time. Each stretch is new data for the parameters that its sample gave."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from xfkrig.data.means import merged
from xfkrig.data.observations import Observations
from xfkrig.labelled.reading.record import Record, StepSample
from xfkrig.labelled.reading.source import Source
from xfkrig.methods.interface import Method, Parameters, Predictor
from xfkrig.methods.validation import in_each_fold
from xfkrig.solvers.interface import Evaluator
from xfkrig.support.arrays import Floats, Ints
from xfkrig.workflow.blocks import Blocks, BlockTask
from xfkrig.workflow.quantities import AskedPositions, SiteCoverage


class AnyQuantity(Protocol):
    """A `Quantity` or a `CalibratedQuantity`."""

    def evaluator(self, predictor: Predictor, positions: Floats, coverage: SiteCoverage) -> Evaluator: ...


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some steps of a record, without their values.

    observations : its sites and its axis. rows : each data site's observed site, or −1.
    served : the columns for which it gives the results; the others are its margins
    """

    observations: Observations
    rows: Ints
    served: slice

    def with_values(self, values: Floats) -> Observations:
        """Its observations, from values (n_data_sites, n_steps)."""
        return replace(self.observations, values=merged(values, self.rows))


def stretches_of(source: Source, record: Record) -> list[Stretch]:
    stretches = []
    for steps, served in zip(record.stretches, record.served, strict=True):
        observations = replace(source.observations, axis=record.axis.axis.part(steps), values=np.empty(0))
        start = int(np.searchsorted(np.r_[steps], served.start))
        stretches.append(Stretch(observations, source.rows, slice(start, start + len(served))))
    return stretches


def whole_record(source: Source, record: Record) -> Observations:
    return replace(source.observations, axis=record.axis.axis, values=merged(np.asarray(record.values), source.rows))


def split_by_stretch(record: Record, positions: Floats) -> dict[int, Ints]:
    """The indices of the positions that each stretch serves, by its number."""
    numbers = record.axis.axis.bracket(positions)[0] // record.stretch_length
    order = np.argsort(numbers, kind="stable")
    used, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(used.tolist(), np.split(order, starts[1:]), strict=True))


@dataclass(frozen=True, eq=False)
class SampledFits:
    """Fits a record's sample without each fold. values : of the data's sites, at all the sampled steps."""

    method: Method
    observations: Observations
    rows: Ints
    sample: StepSample
    values: Floats

    def __call__(self, folds: list[Ints]) -> list[Parameters]:
        return in_each_fold(self._without, self.observations, folds)

    def _without(self, fold: Ints) -> Parameters:
        # The fold's extremes must not choose the steps.
        axis, columns = self.sample.seen_by((self.rows >= 0) & ~np.isin(self.rows, fold))
        sample = replace(self.observations, axis=axis, values=merged(self.values[:, columns], self.rows))
        return self.method.fit(sample.without(fold)).lasting_parameters


@dataclass(frozen=True, eq=False)
class StretchTask:
    """Makes the `BlockTask` for some positions of a stretch from its values."""

    stretch: Stretch
    parameters: Parameters
    blocks: Blocks
    quantity: AnyQuantity
    asked: AskedPositions

    def __call__(self, values: Floats) -> BlockTask:
        observations, positions = self.stretch.with_values(values), self.asked.positions
        predictor = self.parameters.condition(observations)
        self.asked.warn_of_undefined(predictor)
        coverage = SiteCoverage(observations.sites, self.stretch.rows, observations.axis, values)
        blocks = replace(self.blocks, shape=(len(positions), *self.blocks.shape[1:]))
        return BlockTask(blocks, self.quantity.evaluator(predictor, positions, coverage))


def stretch_coefficients(stretch: Stretch, parameters: Parameters, terms: list[str], values: Floats) -> Floats:
    """The estimates and the variances (2, n_terms, n_served); NaN for a term that the stretch cannot determine."""
    each, unknown = parameters.condition(stretch.with_values(values)).coefficients(), np.full(values.shape[1], np.nan)
    return np.stack([each.get(term, (unknown, unknown)) for term in terms], axis=1)[..., stretch.served]
