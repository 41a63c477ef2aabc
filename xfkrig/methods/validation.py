"""Predicting each fold of sites from the others. Eager and lazy results both come from here."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from xfkrig.data.folds import seeded_folds
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.methods.interface import Method, Predictor
from xfkrig.methods.predictive import LeftOut
from xfkrig.methods.transformed import predictive_of
from xfkrig.support.arrays import Ints
from xfkrig.support.errors import KrigingError, collected, counted, listing, warn
from xfkrig.support.progress import tracked

Result = TypeVar("Result")
# A calibration leaves out at most so many sites: one at a time, or in folds if one fit would flatter itself.
_CALIBRATING_SITES, _REFITTED_FOLDS = 2000, 5


@dataclass(frozen=True, eq=False)
class FoldTask:
    """Predicts folds: with the model of `predictor`, or without one by fitting the method in each."""

    method: Method
    observations: Observations
    predictor: Predictor | None

    def __call__(self, folds: list[Ints]) -> list[LeftOut]:
        """Pieces that hold the folds' sites in their order."""
        observations = self.observations
        if self.predictor:
            return checked([predictive_of(self.predictor, observations).left_out(folds)], observations, folds)
        return checked(in_each_fold(self._refit, observations, folds), observations, folds)

    def with_one_fit(self) -> "FoldTask":
        return replace(self, predictor=self.method.fit(self.observations))

    def _refit(self, fold: Ints) -> LeftOut:
        others = self.observations.without(fold)
        return predictive_of(self.method.fit(others), others).at(self.observations.sites.take(fold))


def calibration_folds(sites: Places, refits: bool) -> list[Ints]:
    """The folds that calibrate a fit: a few if each `refits` the method, and otherwise single sites."""
    return seeded_folds(sites, _REFITTED_FOLDS if refits else _CALIBRATING_SITES, _CALIBRATING_SITES)


def left_out_to_calibrate(
    work: Callable[[list[Ints], bool], Result], sites: Places, refits: bool
) -> tuple[Result, list[Ints], bool]:
    """The work's result for the calibrating folds, those folds, and whether it refitted in each.

    If a refit fails, one fit serves. What the folds warn of concerns models and values that the bands are not about.
    """
    folds = calibration_folds(sites, refits)
    try:
        with collected():
            return work(folds, refits), folds, refits
    except KrigingError as error:
        if not refits:
            raise
        warn(f"The bands may be too narrow, as they are calibrated without fitting again. {error}")
    return left_out_to_calibrate(work, sites, refits=False)


def left_out_text(n_sites: int, folds: list[Ints], refits: bool) -> str:
    how = f"in {len(folds)} folds, each with its own fit" if refits else "one at a time"
    return f"{counted(n_sites, 'site')} left out {how}"


def in_each_fold(work: Callable[[Ints], Result], observations: Observations, folds: list[Ints]) -> list[Result]:
    """The work's result for each fold. An error names its fold, and each warning is given once."""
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


def checked(pieces: list[LeftOut], observations: Observations, folds: list[Ints]) -> list[LeftOut]:
    """The pieces as they are, with a warning if they leave values unpredicted."""
    held_out = observations.take(np.concatenate(folds))
    unpredicted = np.isfinite(held_out.values) & np.isnan(np.concatenate([one.planes[1] for one in pieces]))
    if rows := np.flatnonzero(unpredicted.any(axis=1)).tolist():
        warn(
            f"Too few other sites are observed to predict {counted(int(unpredicted.sum()), 'value')} at "
            f"{_named(held_out, rows)}. They are NaN and do not count in the error."
        )
    return pieces


def _named(observations: Observations, rows: list[int]) -> str:
    names = listing((repr(observations.names.item(row)) for row in rows), len(rows))
    return f"site {names}" if len(rows) == 1 else f"sites {names}"
