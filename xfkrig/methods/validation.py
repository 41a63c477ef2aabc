"""Predicting each fold of sites from the others. Eager and lazy results both come from here."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from xfkrig.data.observations import Observations
from xfkrig.methods.interface import Method, Predictor
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError, collected, counted, listing, warn
from xfkrig.support.progress import tracked

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class FoldTask:
    """Predicts folds: with the model of `predictor`, or without one by fitting the method in each."""

    method: Method
    observations: Observations
    predictor: Predictor | None

    def __call__(self, folds: list[Ints]) -> Floats:
        """Predictions and variances, (2, n_sites, n_positions), for the folds' sites in their order."""
        observations = self.observations
        if self.predictor:
            return checked(np.stack(self.predictor.leave_out(folds)), observations, folds)
        return checked(np.concatenate(in_each_fold(self._refit, observations, folds), axis=1), observations, folds)

    def with_one_fit(self) -> "FoldTask":
        return replace(self, predictor=self.method.fit(self.observations))

    def _refit(self, fold: Ints) -> Floats:
        return predicted(self.method.fit(self.observations.without(fold)), self.observations, fold)


def predicted(predictor: Predictor, observations: Observations, fold: Ints) -> Floats:
    """The mean and the variance at the fold's sites."""
    positions, targets = observations.axis.positions, observations.sites.take(fold)
    return np.stack([predictor.mean(positions)(targets), predictor.variance(positions)(targets)])


def in_each_fold(work: Callable[[Ints], Result], observations: Observations, folds: list[Ints]) -> list[Result]:
    """An error names its fold, and each warning is given once."""
    results, notes = [], Counter[str]()
    for fold in tracked(folds, "Folds"):
        try:
            with collected() as own_notes:
                results.append(work(fold))
        except KrigingError as error:
            raise KrigingError(f"In the fold without {_named(observations, fold.tolist())}: {error}") from error
        notes.update(own_notes)
    for note, count in notes.most_common(3):
        warn(f"In {counted(count, 'fold')}: {note}")
    return results


def checked(moments: Floats, observations: Observations, folds: list[Ints]) -> Floats:
    """The folds' moments as they are, with a warning if they leave values unpredicted."""
    held_out = observations.take(np.concatenate(folds))
    unpredicted = np.isfinite(held_out.values) & np.isnan(moments[0])
    if rows := np.flatnonzero(unpredicted.any(axis=1)).tolist():
        warn(
            f"Too few other sites are observed to predict {counted(int(unpredicted.sum()), 'value')} at "
            f"{_named(held_out, rows)}. They are NaN and do not count in the error."
        )
    return moments


def _named(observations: Observations, rows: list[int]) -> str:
    names = listing((repr(observations.names.item(row)) for row in rows), len(rows))
    return f"site {names}" if len(rows) == 1 else f"sites {names}"
