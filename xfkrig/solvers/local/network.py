"""Finding each target's neighbours at each position, whatever the gaps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy

from xfkrig.data.curves.patterns import group_rows
from xfkrig.data.folds import fold_numbers
from xfkrig.data.nearest import compact_blocks
from xfkrig.data.places import Places
from xfkrig.solvers.local.neighbors import LEAST_RADIUS, Neighbors, fading
from xfkrig.solvers.local.systems import Systems, as_input
from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints
from xfkrig.support.memory import memory_limit
from xfkrig.support.threads import in_parallel

Result = TypeVar("Result")
_BLOCK_ELEMENTS = 1_500_000
# A second search looks at so many times the sites of the first, before any tree is built for one pattern.
_WIDER = 4
# Such trees are kept, at about so many bytes for each site, in this share of the memory.
_TREE_BYTES, _TREE_SHARE = 60, 0.25


@dataclass(frozen=True, eq=False)
class Exclusion:
    """The sites that each target may not use: those with its label. No label is on more than `most` sites."""

    of_sites: Ints
    of_targets: Ints
    most: int

    @classmethod
    def of_folds(cls, folds: list[Ints], n_sites: int) -> "Exclusion":
        """For targets that are the folds' sites, in their order."""
        labels = fold_numbers(folds, n_sites)
        return cls(labels, labels[np.concatenate(folds)], max(map(len, folds)))

    def take(self, rows: Ints) -> "Exclusion":
        return Exclusion(self.of_sites, self.of_targets[rows], self.most)


class Served(NamedTuple):
    """Systems, the numbers of their targets, and the network's patterns that they are for."""

    systems: Systems
    targets: Ints
    patterns: slice


class _Near(NamedTuple):
    """Sites (n_targets, k), nearest first. Where a target has fewer, the rest are infinitely far."""

    lags: Floats
    sites: Ints

    def take(self, rows: Ints | Bools) -> "_Near":
        return _Near(self.lags[rows], self.sites[rows])

    def first(self, usable: Bools, count: int) -> "_Near":
        order = np.argsort(~usable, axis=1, kind="stable")[:, :count]
        lags = np.where(usable, self.lags, np.inf)
        return _Near(np.take_along_axis(lags, order, 1), np.take_along_axis(self.sites, order, 1))


@dataclass(frozen=True, eq=False)
class Network:
    """The sites of local kriging, with all that it needs of each. So a task can be given a part of them.

    observed : (n_sites, n_columns), or one column for all. values : (n_sites, ...)
    """

    sites: Places
    neighbors: Neighbors
    observed: Bools
    values: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, tuple(getattr(self, one.name) for one in fields(self))

    @classmethod
    def joined(cls, parts: Sequence["Network"], order: Ints) -> "Network":
        """The parts' sites, put in this order."""
        arrays = (np.concatenate([getattr(one, name) for one in parts])[order] for name in ("observed", "values"))
        return cls(Places.joined([one.sites for one in parts]).take(order), parts[0].neighbors, *arrays)

    def take(self, rows: Ints) -> "Network":
        return Network(self.sites.take(rows), self.neighbors, self.observed[rows], self.values[rows])

    @property
    def n_bytes(self) -> int:
        return self.observed.nbytes + self.values.nbytes + 3 * self.sites.points.nbytes

    @property
    def has_ties(self) -> bool:
        """Whether a target may have equally near sites, between which only the tree of all sites decides alike.

        That takes rounded coordinates, which show by their repeats. Smooth neighbourhoods give such sites no weight.
        """
        return not self.neighbors.smooth and any(len(np.unique(one)) < len(one) for one in self.sites.coordinates.T)

    def bounds(self, targets: Places) -> Floats:
        """Distances that no neighbourhood goes beyond. Each is that of some site, counted from the nearest."""
        lags = self._query(None, targets.points, self.neighbors.most + 1, None).lags
        bounds = np.where(np.isfinite(lags), lags, 0).max(axis=1)
        for rows, own in self.each_block(lambda one: (one.targets, one.systems.extents), targets):
            bounds[rows] = np.maximum(bounds[rows], own)
        return np.asarray(bounds)

    @cached_property
    def pattern_of(self) -> Ints:
        """The number of each column's pattern of gaps."""
        numbers = np.empty(self.observed.shape[1], dtype=np.intp)
        for number, (_, columns) in enumerate(group_rows(self.observed.T)):
            numbers[columns] = number
        return numbers

    @cached_property
    def patterns(self) -> Bools:
        """Where the sites are observed, (n_sites, n_patterns)."""
        first = np.unique(self.pattern_of, return_index=True)[1]
        return as_input(self.observed if len(first) == len(self.pattern_of) else self.observed[:, first])

    def each_block(
        self,
        work: Callable[[Served], Result],
        targets: Places,
        exclusion: Exclusion | None = None,
        wanted: Bools | None = None,
        width: int = 0,
    ) -> list[Result]:
        """The work's results for systems that together serve each target at each observed pattern once.

        wanted : (n_targets, n_patterns), if not all are. width : the values that the work holds for each neighbour.
        """

        def of_block(rows: Ints) -> list[Result]:
            asked = np.tile(self._counts > 0, (len(rows), 1)) & (True if wanted is None else wanted[rows])
            own, results = exclusion and exclusion.take(rows), []
            for some, pool in self._pools(targets.points[rows], own, at_once(self.neighbors.most)):
                found = self._serve(pool, targets.points[rows[some]], own and own.take(some), asked[some])
                results += [work(placed(one, rows[some[one.targets]])) for one in found if len(one.targets)]
            return results

        def placed(served: Served, rows: Ints) -> Served:
            return Served(replace(served.systems, places=(self.sites, targets.take(rows))), rows, served.patterns)

        def at_once(size: int) -> int:
            return max(_BLOCK_ELEMENTS // (size * (size + len(self._counts) + width)), 1)

        blocks = compact_blocks(targets, at_once(self._pool_size(exclusion)), ordered=True)
        return [result for some in in_parallel(of_block, blocks, "Sites") for result in some]

    def nearest(self, points: Floats, pattern: int, count: int, exclusion: Exclusion | None) -> tuple[Floats, Ints]:
        """The distances to the nearest sites that are observed in a pattern, infinite for none, and those sites."""
        return self._nearest(
            self._query(None, points, count + count // 2 + 1, exclusion), pattern, points, count, exclusion
        )

    def _pools(self, points: Floats, exclusion: Exclusion | None, step: int) -> Iterator[tuple[Ints, _Near]]:
        """Some of the targets, the far ones a `step` at a time, and their sites. Smooth pools end at their radius."""
        rule, pool = self.neighbors, self._query(None, points, self._pool_size(exclusion), exclusion)
        if not rule.smooth:
            yield np.arange(len(points)), pool
            return
        pool = self._nearest(pool, None, points, rule.count + 1, exclusion)
        wanted = LEAST_RADIUS * pool.lags[:, 0]
        is_far = (wanted > pool.lags[:, -1]) & rule.grows
        yield np.flatnonzero(~is_far), pool.take(~is_far)
        far = np.flatnonzero(is_far)
        for rows in (far[start : start + step] for start in range(0, len(far), step)):
            own = exclusion and exclusion.take(rows)
            near = self._query(None, points[rows], rule.most + 1, own)
            near = self._nearest(near, None, points[rows], rule.most + 1, own)
            radii = np.minimum(near.lags[:, -1], wanted[rows])
            near.lags[near.lags > radii[:, None]] = np.inf
            near.lags[:, -1] = radii
            yield rows, near

    def _serve(self, pool: _Near, points: Floats, exclusion: Exclusion | None, asked: Bools) -> Iterator[Served]:
        """One system for each target serves the patterns that have enough sites in its pool. Others get their own."""
        from xfkrig.solvers.local.kernels import reaches

        rule, size = self.neighbors, self._pool_size(exclusion)
        sizes, needed = np.isfinite(pool.lags[:, : -1 if rule.smooth else None]).sum(axis=1), rule.least + rule.smooth
        reach = reaches(self.patterns, as_input(pool.sites), sizes, needed) * asked
        inner, radii = pool.lags[:, 0], pool.lags[:, -1]
        if rule.smooth:
            reach = (reach > 0) * sizes[:, None]
        rows = np.flatnonzero(reach.any(axis=1))
        yield Served(self._systems(pool.take(rows), self.patterns, reach[rows], inner[rows]), rows, slice(None))

        lacking = asked & (reach == 0)
        if not (short := np.flatnonzero(lacking.any(axis=1))).size:
            return
        wider = self._query(None, points[short], _WIDER * size, exclusion and exclusion.take(short))
        for pattern in np.flatnonzero(lacking.any(axis=0)).tolist():
            rows, own = short[lacking[short, pattern]], slice(pattern, pattern + 1)
            near = wider.take(lacking[short, pattern])
            near = self._nearest(near, pattern, points[rows], needed, exclusion and exclusion.take(rows))
            sizes = np.minimum(np.isfinite(near.lags).sum(axis=1), rule.least)
            near, rows, sizes = near.take(sizes > 0), rows[sizes > 0], sizes[sizes > 0]
            # As the circle grows, the start of the fading must not jump. So it moves from the pool's nearest site to
            # the nearest observed one, by the share of the circle's width that lies beyond the pool.
            with np.errstate(invalid="ignore", divide="ignore"):
                grown = 1 - np.nan_to_num((radii[rows] - inner[rows]) / (near.lags[:, -1] - inner[rows]), posinf=1)
                start = inner[rows] + grown * (near.lags[:, 0] - inner[rows])
            yield Served(self._systems(near, self._everywhere, sizes[:, None], start), rows, own)

    def _systems(self, near: _Near, observed: Bools, reach: AnyArray, inner: Floats) -> Systems:
        """In a smooth neighbourhood, the last of the sites is the one at its radius."""
        width, radii = reach.max(initial=1), near.lags[:, -1] * 1.0
        lags, sites = np.nan_to_num(near.lags[:, :width], posinf=0), near.sites[:, :width]
        radii[np.isinf(radii) | (not self.neighbors.smooth)] = 0
        faded = fading(lags, inner, radii) if self.neighbors.smooth else np.zeros(lags.shape)
        return Systems(self.sites.points, observed, sites, lags, reach, faded, radii)

    def _pool_size(self, exclusion: Exclusion | None) -> int:
        count, spare = self.neighbors.count, min(exclusion.most, self.neighbors.count) if exclusion else 0
        return count + spare + (1 if self.neighbors.smooth else (count // 2 + 4) * self._has_gaps)

    def _nearest(
        self, near: _Near, pattern: int | None, points: Floats, count: int, exclusion: Exclusion | None
    ) -> _Near:
        """The nearest sites that are observed in a pattern: of these near ones, or else from a tree of all such."""
        usable = np.isfinite(near.lags)
        near = near.first(usable if pattern is None else usable & self.patterns[near.sites, pattern], count + 1)
        # Between sites that are equally far, only that tree chooses alike whatever was looked at before.
        tied = near.lags[:, count - 1] == near.lags[:, -1] if not self.neighbors.smooth else False
        rows = np.flatnonzero(np.isinf(near.lags[:, count - 1]) | tied)
        near = _Near(near.lags[:, :count], near.sites[:, :count])
        if not rows.size:
            return near
        if exclusion is None or exclusion.most <= self.neighbors.count:
            spare, own = exclusion.most if exclusion else 0, exclusion and exclusion.take(rows)
            found = self._query(pattern, points[rows], count + spare, own)
            near.lags[rows], near.sites[rows] = found.lags[:, :count], found.sites[:, :count]
            return near
        for label in np.unique(exclusion.of_targets[rows]):
            members, usable = rows[exclusion.of_targets[rows] == label], exclusion.of_sites != label
            usable = usable if pattern is None else usable & self.patterns[:, pattern]
            near.lags[members], near.sites[members] = _looked_up(*self._tree_of(usable), points[members], count)
        return near

    def _query(self, pattern: int | None, points: Floats, count: int, exclusion: Exclusion | None) -> _Near:
        """The nearest sites of a pattern, or of all, less the excluded ones among them."""
        tree, rows = (self.sites.tree, None) if pattern is None else self._tree_of(self.patterns[:, pattern], pattern)
        near = _looked_up(tree, rows, points, count)
        if exclusion is None:
            return near
        return near.first(exclusion.of_sites[near.sites] != exclusion.of_targets[:, None], count)

    def _tree_of(self, usable: Bools, key: object = None) -> tuple[Any, Ints]:
        key = np.packbits(usable).tobytes() if key is None else key
        if (found := self._trees.get(key)) is None:
            rows = np.flatnonzero(usable)
            if _TREE_BYTES * sum(len(kept) for _, kept in list(self._trees.values())) > _TREE_SHARE * memory_limit():
                self._trees.clear()
            found = self._trees[key] = scipy.spatial.KDTree(self.sites.points[rows]), rows
        return found

    @cached_property
    def _trees(self) -> dict[object, tuple[Any, Ints]]:
        return {}

    @cached_property
    def _counts(self) -> Ints:
        return np.asarray(self.patterns.sum(axis=0))

    @cached_property
    def _has_gaps(self) -> bool:
        return bool(np.any((self._counts > 0) & (self._counts < len(self.sites))))

    @cached_property
    def _everywhere(self) -> Bools:
        return np.ones((len(self.sites), 1), dtype=bool)


def _looked_up(tree: Any, rows: Ints | None, points: Floats, count: int) -> _Near:
    """The nearest sites in a tree that holds these rows of the sites, or all."""
    near = _Near(np.full((len(points), count), np.inf), np.zeros((len(points), count), np.intp))
    found = min(count, tree.n)
    if found:
        lags, sites = (np.reshape(one, (-1, found)) for one in tree.query(points, found))
        near.lags[:, :found], near.sites[:, :found] = lags, sites if rows is None else rows[sites]
    return near
