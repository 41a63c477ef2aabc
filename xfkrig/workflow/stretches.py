"""A long record, a stretch at a time. Each stretch is new data for the parameters that its sample gave."""

from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.observations import Observations, merged
from xfkrig.labelled.reading.record import Record, StepSample
from xfkrig.labelled.reading.source import Source
from xfkrig.methods.interface import Method, Parameters, Predictor
from xfkrig.methods.validation import in_each_fold
from xfkrig.support.arrays import Floats, Ints
from xfkrig.workflow.blocks import Blocks, BlockTask
from xfkrig.workflow.quantities import AskedPositions, Quantity, SiteCoverage


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some steps of a record, without their values.

    observations : its sites and its axis. rows : each data site's observed site, or −1.
    """

    observations: Observations
    rows: Ints

    def with_values(self, values: Floats) -> Observations:
        """Its observations, from values (n_data_sites, n_steps)."""
        return replace(self.observations, values=merged(values, self.rows))


def stretch_of(source: Source, steps: slice) -> Stretch:
    observations = replace(source.observations, axis=source.table.axis.axis.part(steps), values=np.empty(0))
    return Stretch(observations, source.rows)


def lasting(predictor: Predictor) -> Parameters:
    """The parameters that serve each stretch."""
    from xfkrig.methods.okfd import OkfdPredictor

    assert isinstance(predictor, OkfdPredictor)  # no other method streams
    return predictor.lasting_parameters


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
        return lasting(self.method.fit(sample.without(fold)))


@dataclass(frozen=True, eq=False)
class StretchTask:
    """Makes the `BlockTask` for some positions of a stretch from its values."""

    stretch: Stretch
    parameters: Parameters
    blocks: Blocks
    quantity: Quantity
    asked: AskedPositions

    def __call__(self, values: Floats) -> BlockTask:
        observations, positions = self.stretch.with_values(values), self.asked.positions
        predictor = self.parameters.condition(observations)
        self.asked.warn_of_undefined(predictor)
        coverage = SiteCoverage(observations.sites, self.stretch.rows, observations.axis, values)
        blocks = replace(self.blocks, shape=(len(positions), *self.blocks.shape[1:]))
        return BlockTask(blocks, self.quantity.evaluator(predictor, positions, coverage))


def stretch_coefficients(stretch: Stretch, parameters: Parameters, count: int, values: Floats) -> Floats:
    """The estimates and the variances (2, n_terms, count), at the stretch's first steps."""
    return np.stack(list(parameters.condition(stretch.with_values(values)).coefficients().values()), axis=1)[
        ..., :count
    ]
