"""The likelihood and the leave-one-site-out error of a space-time model, cheap enough to search with.

Data that are too large for that are cut into tiles of near sites and consecutive times, which count as
independent. Tiles with the same times and gaps share one factorisation. Of very many, an even sample is used.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xfkrig.data.nearest import compact_blocks
from xfkrig.data.places import Places
from xfkrig.data.trends.spacetime import independent_terms
from xfkrig.estimation.sample import TOLERATED_FACTOR, scaling, variation_ratio
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.spacetime.choice import Plan, cheapest
from xfkrig.solvers.spacetime.interface import Cells, Latest, Solution, System
from xfkrig.solvers.spacetime.regression import SpaceTimeRegression
from xfkrig.solvers.spacetime.windowed import without_offset
from xfkrig.support.arrays import Bools, Floats, Ints

_TILE_COST = {True: 4e7, False: 3e8}
_TOTAL_COST = 1.5e9
_OVERHEAD = 4e7
_MOST_CELLS = 250_000
_LEAST_PER_SITE = 8
# A longer time trend is removed by least squares first: each term costs a solve in each step of the search.
_MOST_TIME_TERMS = 16


@dataclass(frozen=True, eq=False)
class _EqualTiles:
    """Tiles that share one factorisation. fields : (n_tiles, r, n_sites, n_times)."""

    rows: Ints
    cells: Cells
    plan: Plan
    fields: Floats


class Tiling:
    """The data cut into tiles.

    fields : the values, the constant and the terms. Data that cost no more than `whole_cost` stay one tile.
    """

    def __init__(
        self, sites: Places, times: Floats, observed: Bools, fields: Floats, is_product: bool, whole_cost: float
    ) -> None:
        tiles = _lay_out(sites, times, observed, is_product, whole_cost)
        sums, counts = np.array([_contrasts(fields[0][tile], observed[tile]) for tile in tiles]).T
        # In the golden ratio's order, any first part is spread evenly.
        order = np.argsort(np.arange(len(tiles)) * 0.6180339887 % 1)
        members, used = _affordable(tiles, order, times, observed, is_product)
        if variation_ratio(sums, counts, used) < 1 / TOLERATED_FACTOR:
            # Then every other tile is one of those that vary most.
            mixed = np.array(list(dict.fromkeys(np.column_stack([np.argsort(-sums), order]).ravel().tolist())))
            members, used = _affordable(tiles, mixed, times, observed, is_product)
        fields = np.concatenate([fields[:1] * scaling(variation_ratio(sums, counts, used)), fields[1:]])
        n_cells = float(sum(observed[tiles[number]].sum() for number in used))
        stacks = [np.stack([fields[:, rows, columns] for columns in spans]) for rows, _, spans in members.values()]
        moments = np.sum([np.einsum("gqst,gpst->qp", stack[:, 1:], stack[:, 1:]) for stack in stacks], axis=0)
        kept = np.append(True, independent_terms(moments))
        self._groups = []
        # A staged search moves only the part for time, and that is the same in most tiles.
        in_space, in_time = defaultdict[bytes, Latest](Latest), Latest()
        for (rows, plan, spans), stack in zip(members.values(), stacks, strict=True):
            distances = sites.take(rows).distances_to(sites.take(rows))
            cells = Cells(distances, times[spans[0]], observed[rows, spans[0]], in_space[rows.tobytes()], in_time)
            self._groups.append(_EqualTiles(rows, cells, plan, stack[:, kept]))
        self._n_sites, self._n_fields, self._n_tiles = len(sites), int(kept.sum()), sum(map(len, stacks))
        self.freedom = max(n_cells - self._n_fields + 1, 1)
        self.description = "all data at once" if len(tiles) == 1 else f"{self._n_tiles} of {len(tiles)} tiles"

    def deviance(self, model: SpaceTimeModel, *, rescale: bool = False) -> float:
        """−2 log of the restricted likelihood, per degree of freedom. With `rescale`, at the best common factor."""
        total, log_determinant = np.zeros((self._n_fields,) * 2), 0.0
        for group, system, _, products in self._solved(model):
            log_determinant += len(products) * system.log_determinant
            if system.offset and self._n_tiles > 1:
                # The solver's constant would be a new one in each tile, so take it out again.
                rest = 1 - system.offset * products[0, 1, 1]
                if rest <= 0:
                    raise np.linalg.LinAlgError("not positive definite")
                products = without_offset(products, system.offset)
                log_determinant += len(group.fields) * np.log(rest)
            total += products.sum(axis=0)
        log_determinant += np.linalg.slogdet(total[1:, 1:])[1]
        squares = (total[0, 0] - total[0, 1:] @ np.linalg.solve(total[1:, 1:], total[1:, 0])) / self.freedom
        if squares <= 0:
            raise np.linalg.LinAlgError("not positive definite")
        return float(log_determinant / self.freedom + (np.log(squares) + 1 if rescale else squares))

    def leave_one_out(self, model: SpaceTimeModel) -> tuple[float, float]:
        """The MSPE, and the factor on the model that would make its variances match the errors."""
        r = self._n_fields
        total, counts = np.zeros((r, r)), np.zeros(self._n_sites)
        lost, squares, standardised = np.zeros((3, self._n_sites, r, r))
        for group, system, solution, products in self._solved(model):
            total += products.sum(axis=0)
            duals = solution.duals.reshape(group.fields.shape)
            for site, (prediction, variance) in enumerate(system.without(np.arange(len(group.rows)), solution)):
                row, seen = group.rows[site], group.cells.observed[site]
                errors = (group.fields[:, :, site] - prediction.reshape(len(duals), r, -1)) * seen
                sums = np.stack([duals[:, :, site], errors, errors / np.where(seen, variance, 1)]) @ errors.mT
                for table, part in zip((lost, squares, standardised), sums.sum(axis=1), strict=True):
                    table[row] += part
                counts[row] += len(duals) * seen.sum()
        used = counts > 0
        others = total - lost[used]
        mix = np.concatenate([np.ones((used.sum(), 1, 1)), -np.linalg.pinv(others[:, 1:, 1:]) @ others[:, 1:, :1]], 1)
        error, ratio = ((mix.mT @ table[used] @ mix)[:, 0, 0] for table in (squares, standardised))
        return float(np.mean(error / counts[used])), float(ratio.sum() / counts.sum())

    def _solved(self, model: SpaceTimeModel) -> Iterator[tuple[_EqualTiles, System, Solution, Floats]]:
        for group in self._groups:
            system, flat = group.plan.build(model, group.cells), (len(group.fields), self._n_fields, -1)
            solution = system.solve(group.fields.reshape(-1, *group.cells.observed.shape))
            yield group, system, solution, group.fields.reshape(flat) @ solution.duals.reshape(flat).mT


def residual_tiling(
    regression: SpaceTimeRegression, residuals: Floats, generalised: bool, is_product: bool, whole_cost: float = 0
) -> Tiling:
    """The tiles of least-squares residuals. If the trend is `generalised`, its terms are estimated again in them."""
    terms, in_time, data = regression.fields[1:], regression.design.time_terms, regression.observations
    if not generalised:
        terms = terms[:1]
    elif in_time.stop - in_time.start > _MOST_TIME_TERMS:
        terms = np.delete(terms, in_time, axis=0)
    fields = np.concatenate([[residuals], terms])
    return Tiling(data.sites, data.axis.positions, regression.observed, fields, is_product, whole_cost)


def _contrasts(residuals: Floats, observed: Bools) -> tuple[float, int]:
    """A tile's squared differences from its mean at each time, and their degrees of freedom."""
    counts = observed.sum(axis=0)
    differences = (residuals - residuals.sum(axis=0) / np.maximum(counts, 1))[observed]
    return float(differences @ differences), int(np.maximum(counts - 1, 0).sum())


def _affordable(
    tiles: list[tuple[Ints, slice]], order: Ints, times: Floats, observed: Bools, is_product: bool
) -> tuple[dict[bytes, tuple[Ints, Plan, list[slice]]], Ints]:
    """The first tiles in this order that are cheap enough together, grouped by their system; and their numbers."""
    members: dict[bytes, tuple[Ints, Plan, list[slice]]] = {}
    cost = n_cells = 0.0
    for rows, columns in (tiles[number] for number in order):
        elapsed = times[columns] - times[columns.start]
        key = rows.tobytes() + observed[rows, columns].tobytes() + elapsed.astype(np.float32).tobytes()
        if key not in members:
            plan = cheapest(is_product, times[columns], observed[rows, columns])
            if (cost := cost + plan.cost + _OVERHEAD) > _TOTAL_COST and members:
                break
            members[key] = rows, plan, []
        members[key][2].append(columns)
        if (n_cells := n_cells + observed[rows, columns].sum()) > _MOST_CELLS:
            break
    return members, order[: sum(len(spans) for *_, spans in members.values())]


def _lay_out(
    sites: Places, times: Floats, observed: Bools, is_product: bool, whole_cost: float
) -> list[tuple[Ints, slice]]:
    """Halve the tiles in time while each site keeps enough observations, and then in space, until they are cheap."""
    n_sites, length, budget = len(sites), len(times), max(whole_cost, _TILE_COST[is_product])
    site_blocks = [np.arange(n_sites)]
    while True:
        # The last tile overlaps its neighbour, so that all are equally long.
        starts = np.minimum(np.arange(0, len(times), length), len(times) - length).tolist()
        spans = [slice(start, start + length) for start in starts]
        tiles = [(rows[observed[rows, span].any(axis=1)], span) for rows in site_blocks for span in spans]
        tiles = [(rows, span) for rows, span in tiles if len(rows)]
        sample = [(times[span], observed[rows, span]) for rows, span in tiles[:: len(tiles) // 16 + 1]]
        if max(cheapest(is_product, *tile).cost for tile in sample) <= budget:
            return tiles
        budget = _TILE_COST[is_product]
        if n_sites <= 4 or np.mean([seen.sum() / len(seen) for _, seen in sample]) >= 2 * _LEAST_PER_SITE:
            length = (length + 1) // 2
        else:
            n_sites = (n_sites + 1) // 2
            site_blocks = compact_blocks(sites, n_sites)
