"""Predicting each fold of sites from the others. Eager and lazy results both come from here."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.observations import Observations
from xfkrig.methods.interface import Method, Predictor
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError, collected, counted, listing, warn
from xfkrig.support.progress import tracked


@dataclass(frozen=True, eq=False)
class FoldTask:
    """With a `predictor`, its model serves every fold. Without one, the method is fitted in each."""

    method: Method
    observations: Observations
    predictor: Predictor | None

    def __call__(self, folds: list[Ints]) -> Floats:
        """Predictions and variances, (2, n_sites, n_positions), for the folds' sites in their order."""
        result = self._refit(folds) if self.predictor is None else np.stack(self.predictor.leave_out(folds))
        held_out = self.observations.take(np.concatenate(folds))
        unpredicted = np.isfinite(held_out.values) & np.isnan(result[0])
        if rows := np.flatnonzero(unpredicted.any(axis=1)).tolist():
            warn(
                f"Too few other sites are observed to predict {counted(int(unpredicted.sum()), 'value')} at "
                f"{_named(held_out, rows)}. They are NaN and do not count in the error."
            )
        return result

    def with_one_fit(self) -> "FoldTask":
        return replace(self, predictor=self.method.fit(self.observations))

    def _refit(self, folds: list[Ints]) -> Floats:
        observations, parts, notes = self.observations, [], Counter[str]()
        positions = observations.axis.positions
        for fold in tracked(folds, "Folds"):
            try:
                with collected() as own_notes:
                    predictor = self.method.fit(observations.without(fold))
            except KrigingError as error:
                raise KrigingError(f"In the fold without {_named(observations, fold.tolist())}: {error}") from error
            notes.update(own_notes)
            targets = observations.sites.take(fold)
            parts.append(np.stack([predictor.mean(positions)(targets), predictor.variance(positions)(targets)]))
        for note, count in notes.most_common(3):
            warn(f"In {counted(count, 'fold')}: {note}")
        return np.concatenate(parts, axis=1)


def _named(observations: Observations, rows: list[int]) -> str:
    names = listing((repr(observations.names.item(row)) for row in rows), len(rows))
    return f"site {names}" if len(rows) == 1 else f"sites {names}"
