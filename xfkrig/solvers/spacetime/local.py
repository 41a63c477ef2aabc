"""Simple kriging of each target from its nearest sites."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from xfkrig.data.folds import fold_numbers, slots_of
from xfkrig.data.nearest import SiteIndex, compact_blocks
from xfkrig.data.places import Places
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.interface import Evaluator
from xfkrig.solvers.spacetime.windowed import LeftOutFields, WindowedKriging
from xfkrig.solvers.spacetime.windows import WINDOW_COST, affordable_windows
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.progress import tracked

_SITES_IN_BLOCK = {True: 200, False: 48}  # by whether the model is a product


class LocalKriging:
    """Simple kriging in which a target's data at each time are those of its `count` nearest observed sites.

    The products that give the trend are pooled over compact blocks of sites.
    """

    def __init__(self, model: SpaceTimeModel, sites: Places, times: Floats, observed: Bools, count: int) -> None:
        self.model, self.sites, self.times, self.observed, self.count = model, sites, times, observed, count
        self._is_product = model._product() is not None
        self._index, self._blocks = SiteIndex(sites), compact_blocks(sites, _SITES_IN_BLOCK[self._is_product])
        self._n_observed = counts = observed.sum(axis=0)
        # Where sites seldom share a time, the nearest at each time would be all of them.
        self._by_time = bool(np.median(counts[counts > 0]) >= max(2, len(sites) / 20))
        self._eligible = observed if self._by_time else np.ones((len(sites), 1), dtype=bool)
        self._counts = self._eligible.sum(axis=0)

    @property
    def settings(self) -> dict[str, str]:
        which = "observed at each time" if self._by_time else "with all their times"
        return {"solver": "local", "neighbors": f"the {self.count} nearest sites {which}"}

    def is_reliable(self) -> bool:
        return all(self._among(rows, self.observed[rows]).is_reliable() for rows in self._blocks)

    def products(self, fields: Floats, plain: bool = False) -> Floats:
        return np.asarray(
            sum(self._among(rows, self.observed[rows]).products(fields[:, rows], plain) for rows in self._blocks)
        )

    def predictor(self, fields: Floats, positions: Floats) -> Evaluator:
        return partial(self._predict, fields, positions)

    def variance(self, positions: Floats) -> Evaluator:
        return partial(self._variance, positions)

    def leave_out(self, fields: Floats, folds: list[Ints]) -> LeftOutFields:
        result = LeftOutFields.zeros(fields, folds)
        for fold, slot in zip(tracked(folds, "Folds"), slots_of(folds), strict=True):
            result.prediction[:, slot], result.variance[slot] = self._without(fields, fold)
        fold_of, pooled = fold_numbers(folds, len(self.sites)), np.zeros(result.products.shape[1:])
        for rows in self._blocks:
            kriging, numbers = self._among(rows, self.observed[rows]), np.setdiff1d(fold_of[rows], [-1])
            pooled += (total := kriging.products(fields[:, rows]))
            if len(numbers):
                within = [np.flatnonzero(fold_of[rows] == number) for number in numbers]
                result.products[numbers] += kriging.leave_out(fields[:, rows], within).products - total
        result.products[:] += pooled
        return result

    def _predict(self, fields: Floats, positions: Floats, targets: Places) -> Floats:
        result = np.empty((len(fields), len(targets), len(positions)))
        for members, rows, kriging in self._neighbourhoods(targets):
            result[:, members] = kriging.predictor(fields[:, rows] * kriging.observed, positions)(targets.take(members))
        return result

    def _variance(self, positions: Floats, targets: Places) -> Floats:
        result = np.empty((len(targets), len(positions)))
        for members, _, kriging in self._neighbourhoods(targets):
            result[members] = kriging.variance(positions)(targets.take(members))
        return result

    def _without(self, fields: Floats, fold: Ints) -> tuple[Floats, Floats]:
        targets, prediction = self.sites.take(fold), np.empty(fields[:, fold].shape)
        variance = np.empty(prediction.shape[1:])
        for members, rows, kriging in self._neighbourhoods(targets, fold):
            inside, places = fields[:, rows] * kriging.observed, targets.take(members)
            prediction[:, members] = kriging.predictor(inside, self.times)(places)
            variance[members] = kriging.variance(self.times)(places)
        return prediction, variance

    def _neighbourhoods(
        self, targets: Places, excluded: Ints | None = None
    ) -> Iterator[tuple[Ints, Ints, WindowedKriging]]:
        """The targets that share their data, the sites of those data, and their kriging."""
        groups: dict[bytes, tuple[list[int], Ints, Bools]] = {}
        found = self._index.nearest_observed(targets, self.count, self._eligible, self._counts, excluded)
        for target, (rows, used) in enumerate(found):
            groups.setdefault(rows.tobytes() + np.packbits(used).tobytes(), ([], rows, used))[0].append(target)
        for members, rows, used in groups.values():
            yield np.array(members), rows, self._among(rows, used & self.observed[rows])

    def _among(self, rows: Ints, observed: Bools) -> WindowedKriging:
        windows = affordable_windows(self._is_product, self.times, observed, WINDOW_COST)[1]
        return WindowedKriging(self.model, self.sites.take(rows), self.times, observed, windows)
