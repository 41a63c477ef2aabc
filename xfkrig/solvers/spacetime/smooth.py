"""Simple kriging from near sites that fade out before they leave a target's neighbourhood, so that maps have no seams.

Nothing may jump as the target moves. So each radius is the distance to a k-th nearest site, which is continuous.
All targets have the same windows and the same solver, since the solvers add different offsets to a product-sum.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from xfkrig.data.places import Places
from xfkrig.solvers.local.neighbors import Neighbors, fading
from xfkrig.solvers.spacetime.choice import Plan, cheapest_for_all
from xfkrig.solvers.spacetime.interface import Cells, Fading, Latest, System
from xfkrig.solvers.spacetime.local import LocalKriging
from xfkrig.solvers.spacetime.windows import LENGTHS, WINDOW_COST, Window, serving, split_record
from xfkrig.support.arrays import Bools, Floats, Ints

_N_PROBES = 16


class SmoothKriging(LocalKriging):
    """A target's sites are the `count` nearest, and at each time a smaller number of the nearest observed ones.

    A site serves with all its times and fades as a whole, which keeps the structure that the fast solvers need.
    """

    @property
    def settings(self) -> dict[str, str]:
        more = f" and the {self._least} nearest observed at each time" if self._by_time else ""
        longest = max(len(self.times[window.columns]) for window in self._windows)
        within = f", in local windows of up to {longest} times" if len(self._windows) > 1 else ""
        neighbors = f"the {self.count} nearest sites{more}{within}"
        return {"solver": "local", "neighbors": neighbors, "neighborhood": "smooth"}

    @property
    def _least(self) -> int:
        return Neighbors(self.count, smooth=True).least

    def _predict(self, fields: Floats, positions: Floats, targets: Places) -> Floats:
        result = np.empty((len(fields), len(targets), len(positions)))
        for target, served, cells, system, distances in self._systems(targets, positions):
            result[:, target, served] = system.predictor(system.solve(fields[:, *cells]), positions[served])(distances)[
                :, 0
            ]
        return result

    def _variance(self, positions: Floats, targets: Places) -> Floats:
        result = np.empty((len(targets), len(positions)))
        for target, served, _, system, distances in self._systems(targets, positions):
            result[target, served] = system.variance(positions[served])(distances)[0]
        return result

    def _without(self, fields: Floats, fold: Ints) -> tuple[Floats, Floats]:
        prediction, variance = np.full(fields[:, fold].shape, np.nan), np.full((len(fold), len(self.times)), np.nan)
        for target, served, cells, system, distances in self._systems(self.sites.take(fold), self.times, fold):
            solution, times = system.solve(fields[:, *cells]), self.times[served]
            prediction[:, target, served] = system.predictor(solution, times)(distances)[:, 0]
            variance[target, served] = system.variance(times)(distances)[0]
        return prediction, variance

    def _systems(
        self, targets: Places, positions: Floats, excluded: Ints | None = None
    ) -> Iterator[tuple[int, Ints, tuple[Ints, slice], System, Floats]]:
        """For each window and target: the positions served, where the data lie, their system and their distances."""
        in_time = Latest()
        for number, served in serving(self._windows, positions):
            columns, plan = self._windows[number].columns, self._windows[number].plan
            for target, rows, faded in self._neighbours(targets, columns, excluded):
                sites, observed = self.sites.take(rows), self.observed[rows, columns]
                cells = Cells(sites.distances_to(sites), self.times[columns], observed, Latest(), in_time, faded)
                distances = targets.take(slice(target, target + 1)).distances_to(sites)
                yield target, served, (rows, columns), plan.build(self.model, cells), distances

    def _neighbours(
        self, targets: Places, columns: slice, excluded: Ints | None = None
    ) -> Iterator[tuple[int, Ints, Fading | None]]:
        """Each target that has data in these columns, with its sites and their fading."""
        observed, counts = self.observed[:, columns], self._n_observed[columns]
        present = np.asarray(observed.any(axis=1, keepdims=True))
        searches = [self._circles(targets, self.count, present, present.sum(axis=0), excluded)]
        if self._by_time and counts.min() < present.sum():
            searches.append(self._circles(targets, self._least, observed, counts, excluded))
        for target, found in enumerate(zip(*searches, strict=True)):
            rows, nuggets, radii = map(np.concatenate, zip(*found, strict=True))
            # A site in several circles fades as in the one that weakens it least.
            order = np.argsort(nuggets)
            rows, first = np.unique(rows[order], return_index=True)
            if len(rows):
                yield target, rows, Fading(nuggets[order[first]], radii[0]) if np.isfinite(radii[0]) else None

    def _circles(
        self, targets: Places, count: int, eligible: Bools, counts: Ints, excluded: Ints | None
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Around each target, a circle of `count` sites for each column of `eligible`, which has `counts` in all.

        These are the sites in any of them, each one's least nugget, and the radii: infinite if no site is left out.
        """
        for target, (rows, used) in enumerate(
            self._index.nearest_observed(targets, count + 1, eligible, counts, excluded)
        ):
            distances = targets.take(slice(target, target + 1)).distances_to(self.sites.take(rows))[0]
            order = np.argsort(distances)
            rows, distances, used = rows[order], distances[order], used[order].T
            lags, inside = np.broadcast_to(distances, used.shape), used & (used.cumsum(axis=1) <= count)
            radii = lags.min(axis=1, where=used & ~inside, initial=np.inf)
            inner = lags.min(axis=1, where=used, initial=distances.max(initial=0))
            nuggets, kept = fading(lags, inner, radii).min(axis=0, where=inside, initial=np.inf), inside.any(axis=0)
            yield rows[kept], nuggets[kept], radii

    @cached_property
    def _windows(self) -> list[Window]:
        """The longest windows that are cheap around a few sites, from the emptiest to the fullest."""
        ranks = np.linspace(0, len(self.sites) - 1, _N_PROBES).astype(int)
        probes = self.sites.take(np.argsort(self.observed.sum(axis=1), kind="stable")[ranks])
        for length in (None, *LENGTHS):
            windows = []
            for window in split_record(self._is_product, self.times, self.observed, length):
                windows.append(replace(window, plan=self._plan(probes, window.columns)))
                if windows[-1].plan.cost > WINDOW_COST and length != LENGTHS[-1]:
                    break
            else:
                break
        return windows

    def _plan(self, probes: Places, columns: slice) -> Plan:
        patterns = [self.observed[rows, columns] for _, rows, _ in self._neighbours(probes, columns)]
        return cheapest_for_all(self._is_product, self.times[columns], patterns)
