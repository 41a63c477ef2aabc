"""How much more, or less, the values vary near a place than elsewhere at that position.

Each site is compared with its nearest ones, in the model's semivariance. The factor at a target is a weighted mean of
its neighbours' squared differences, over that of all sites. The neighbours' errors in kriging serve no better, and they
would carry a left-out site's own value into its band.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.data.folds import by_site, fold_numbers
from xfkrig.data.places import Places
from xfkrig.estimation.scale_curve import relative_variance
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.least_squares import remainder
from xfkrig.solvers.interface import Evaluator, Squares
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.local.network import Network
from xfkrig.support.arrays import Bools, Floats, Ints

_PARTNERS, _NEIGHBORS = 4, 16
# So many more sites are looked at when some of the nearest may be in the target's own fold.
_MOST_SPARE = 48
# The nearest site's distance, as a share of the neighbourhood's radius, where a target starts to leave and has left.
_LEAVING = (0.3, 0.8)
# Cells of a grid share their neighbours, and then a dense product is several times faster than a sparse one.
_VALUES_AT_ONCE, _MOST_FOR_DENSE = 60_000, 80


@dataclass(frozen=True, eq=False)
class Spread:
    """The differences between near sites. components : tables (n_sites, n_steps), whose squares add up."""

    sites: Places
    axis: Axis
    components: Sequence[Floats]
    model: SpatialModel

    def at(self, positions: Floats) -> Evaluator:
        """The factor at any targets. It is 1 beyond the axis, and where nothing was seen."""
        inside, (before, after, share) = self.axis.contains(positions), self.axis.bracket(positions)
        factors = _relative(self._sums[0], self._sums[1], np.ones(1), *self._totals)
        table = factors.take(before, axis=1) * (1 - share) + factors.take(after, axis=1) * share
        # As a network, it is sent to a cluster in tiles.
        everywhere = np.ones((len(table), 1), dtype=bool)
        return partial(
            _factor, Network(self.sites, Neighbors(_NEIGHBORS, True), everywhere, np.where(inside, table, 1))
        )

    def along(self, positions: Floats) -> Floats:
        """The whole network's level at each position, over its mean along the axis."""
        curve = _curves(self._totals[:, None], self.axis)[0]
        return np.where(self.axis.contains(positions), self.axis.interpolate(curve, positions), 1)

    def left_out(self, folds: list[Ints]) -> Floats:
        """The factor at the folds' sites in their order, from the pairs that have no site in their fold."""
        labels, rows = fold_numbers(folds, len(self.sites)), np.concatenate(folds)
        own, spare = labels[rows, None], min(max(map(len, folds)), _MOST_SPARE)
        near, weights, trust = _weighted_near(self.sites, self.sites.take(rows), _NEIGHBORS, spare, (labels, own))
        (squares, seen), total = np.zeros((2, len(rows), len(self.axis))), np.zeros((len(rows), 1))
        for partners, shares, own_squares, own_seen in self._pairs():
            kept = weights * shares[near] * (labels[partners[near]] != own)
            matrix = _sparse(kept, near, len(self.sites))
            squares += matrix @ own_squares
            seen += matrix @ own_seen
            total += kept.sum(axis=1, keepdims=True)
        local = _relative(squares, seen, total, *(by_site(one, folds) for one in self._totals_without(folds)))
        return trust * local + (1 - trust)

    def along_left_out(self, folds: list[Ints]) -> Floats:
        """The level `along` the axis for the folds' sites, without their fold."""
        return by_site(_curves(self._totals_without(folds), self.axis), folds)

    def _pairs(self) -> Iterator[tuple[Ints, Floats, Floats, Bools]]:
        """For each site's nearest site, its second and so on: that site, its share, the squares and where seen."""
        for partners, shares in zip(*(one.T for one in self._partners), strict=True):
            expected = self.model._paired(self.sites, np.arange(len(partners)), self.sites, partners)
            squares = np.sum([(one - one[partners]) ** 2 for one in self.components], axis=0)
            squares /= np.where(expected > 0, expected, np.nan)[:, None]
            seen = ~np.isnan(squares)
            yield partners, shares, np.where(seen, squares, 0), seen

    @cached_property
    def _partners(self) -> tuple[Ints, Floats]:
        numbers = np.arange(len(self.sites))
        return _weighted_near(self.sites, self.sites, _PARTNERS, 1, (numbers, numbers[:, None]))[:2]

    @cached_property
    def _sums(self) -> Floats:
        """Each site's squares, and the share of its pairs that was seen: (2, n_sites, n_steps)."""
        sums = np.zeros((2, *self.components[0].shape))
        for _, shares, squares, seen in self._pairs():
            sums[0] += shares[:, None] * squares
            sums[1] += shares[:, None] * seen
        return sums

    @property
    def _totals(self) -> Floats:
        return np.asarray(self._sums.sum(axis=1))

    def _totals_without(self, folds: list[Ints]) -> Floats:
        labels, lost = fold_numbers(folds, len(self.sites)), np.zeros((2, len(folds) + 1, len(self.axis)))
        for partners, shares, squares, seen in self._pairs():
            ends = np.column_stack([labels, labels[partners]])
            counted = np.column_stack([shares, shares * (ends[:, 0] != ends[:, 1])])
            matrix = _sparse(counted, ends % (len(folds) + 1), len(folds) + 1).T
            lost += [matrix @ squares, matrix @ seen]
        return remainder(self._totals[:, None], lost[:, :-1])


def _relative(squares: Floats, seen: Floats, total: Floats, all_squares: Floats, all_seen: Floats) -> Floats:
    """Local squares over the network's mean. A pair that was not seen counts as average."""
    known = (all_squares > 0) & (total > 0)
    relative = squares * all_seen / np.where(known, all_squares, 1) + np.maximum(total - seen, 0)
    return np.where(known, relative / np.where(total > 0, total, 1), 1)


def _curves(totals: Floats, axis: Axis) -> Floats:
    # Each site's pairs are worth about half a degree of freedom, as they share their sites.
    freedom = np.ceil(totals[1] / 2 - 1e-9)
    return relative_variance(Squares(totals[0] / np.maximum(totals[1], 1e-300) * freedom, freedom), axis.widths)


def _factor(network: Network, targets: Places) -> Floats:
    near, weights, trust = _weighted_near(network.sites, targets, _NEIGHBORS)
    weights *= trust
    result = np.empty((len(targets), network.values.shape[1]))
    step = max(_VALUES_AT_ONCE // max(result.shape[1], 1), 1)
    for part in (slice(start, start + step) for start in range(0, len(targets), step)):
        used, columns = np.unique(near[part], return_inverse=True)
        if len(used) > _MOST_FOR_DENSE:
            result[part] = _sparse(weights[part], near[part], len(network.sites)) @ network.values
        else:
            dense = np.zeros((len(weights[part]), len(used)))
            np.put_along_axis(dense, columns.reshape(len(dense), -1), weights[part], axis=1)
            np.matmul(dense, network.values[used], out=result[part])
        result[part] += 1 - trust[part]
    return result


def _weighted_near(
    sites: Places, targets: Places, count: int, spare: int = 0, labels: tuple[Ints, Ints] | None = None
) -> tuple[Ints, Floats, Floats]:
    """The nearest sites without the target's label, weights that sum to 1 and fade out before the next, and a trust.

    The trust falls from 1 to 0 as the target leaves the network, where the nearest site is hardly nearer than the rest.
    """
    found = min(count + 1 + spare, len(sites))
    lags, near = (np.reshape(one, (-1, found)) for one in sites.tree.query(targets.points, found))
    if labels:
        lags[labels[0][near] == labels[1]] = np.inf
        order = np.argsort(lags, axis=1, kind="stable")[:, : count + 1]
        lags, near = np.take_along_axis(lags, order, 1), np.take_along_axis(near, order, 1)
    usable = np.isfinite(lags)
    radii = np.where(usable, lags, 0).max(axis=1, keepdims=True) * np.where(usable.sum(axis=1) > count, 1, 2)[:, None]
    way = np.minimum(lags / np.maximum(radii, 1e-300), 1, where=usable, out=np.ones(lags.shape))[:, :count]
    weights = ((1 - way**2) ** 2 + 1e-14) / (way + 0.1) * usable[:, :count]
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return near[:, :count], weights, (1 - np.interp(way[:, :1], _LEAVING, (0, 1)) ** 2) ** 2


def _sparse(weights: Floats, columns: Ints, width: int) -> Any:
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    return scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(weights), width))
