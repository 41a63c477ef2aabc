"""Splitting a task of local kriging into tiles of sites, so that a worker gets only those near its targets.

The evaluator is pickled with a slot for each of its networks. A worker fills the slots with the tiles that it got.
"""

import io
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xfkrig.data.nearest import compact_blocks
from xfkrig.data.places import Places
from xfkrig.solvers.local.network import Network
from xfkrig.support.arrays import AnyArray, Floats, Ints
from xfkrig.support.memory import blocks
from xfkrig.workflow.blocks import Blocks, BlockTask, block_shape

_LEAST_BYTES, _MOST_TILE_BYTES = 1e6, 4e6
_TILES = 256
# Targets are looked at in cells, of which so many span a tile.
_CELLS_ACROSS = 6


@dataclass(frozen=True, eq=False)
class Tile:
    """Some sites' numbers, and their part of each network."""

    rows: Ints
    networks: list[Network]

    def __sizeof__(self) -> int:
        """The size by which dask places tasks and spills data."""
        return sum(one.n_bytes for one in self.networks)


@dataclass(frozen=True, eq=False)
class Template:
    """A task without its sites."""

    blocks: Blocks
    evaluator: bytes

    def __call__(self, *tiles: Tile) -> BlockTask:
        order = np.argsort(np.concatenate([tile.rows for tile in tiles]))
        networks = [Network.joined(parts, order) for parts in zip(*(tile.networks for tile in tiles), strict=True)]
        networks = [replace(one, sites=networks[0].sites) for one in networks]

        class Filling(pickle.Unpickler):
            def persistent_load(self, slot: int) -> Network:
                return networks[slot]

        return BlockTask(replace(self.blocks, sites=networks[0].sites), Filling(io.BytesIO(self.evaluator)).load())


class Tiling:
    def __init__(self, task: BlockTask, evaluator: bytes, networks: list[Network]) -> None:
        sites, self._blocks, self._networks = task.blocks.sites, task.blocks, networks
        self.template = Template(task.blocks.without_sites(), evaluator)
        n_tiles = max(_TILES, 2 * sum(one.n_bytes for one in networks) / _MOST_TILE_BYTES)
        self.rows = compact_blocks(sites, max(int(2 * len(sites) / n_tiles), 1))
        self._low, self._high = (np.array([end(sites.points[one], 0) for one in self.rows]) for end in (np.min, np.max))
        self._cell = float(np.median(np.linalg.norm(self._high - self._low, axis=1))) / _CELLS_ACROSS or 1.0

    @classmethod
    def of(cls, task: BlockTask) -> "Tiling | None":
        """The tiling, or None if the task is small or a part of its sites could give other results."""
        import cloudpickle

        networks, others, stream = list[Network](), list[Places](), io.BytesIO()

        class Emptying(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, item: Any) -> int | None:
                if isinstance(item, Places):
                    others.append(item)
                if isinstance(item, Network) and item not in networks:
                    networks.append(item)
                # Once sites turn up elsewhere the pickle is of no use, so the rest is left out.
                return 0 if others else networks.index(item) if isinstance(item, Network) else None

        Emptying(stream).dump(task.evaluator)
        if others or sum(one.n_bytes for one in networks) < _LEAST_BYTES:
            return None
        if any(not np.array_equal(one.sites.points, task.blocks.sites.points) for one in networks):
            return None
        return cls(task, stream.getvalue(), networks)

    def tile(self, number: int) -> Tile:
        return Tile(self.rows[number], [one.take(self.rows[number]) for one in self._networks])

    def near_chunks(self, fields: Sequence[Any], chunks: tuple[int, ...]) -> AnyArray:
        """The tiles for each chunk of targets: all, if its coordinates are lazy or ties need all sites to be broken."""
        counts = [max(-(-size // length), 1) for size, length in zip(block_shape(fields), chunks, strict=True)]
        x, y, mask = (one if isinstance(one, np.ndarray) else None for one in fields[:3])
        result, tied = np.empty(counts, dtype=object), any(one.has_ties for one in self._networks)
        for index in np.ndindex(*counts):
            if tied or x is None or y is None:
                result[index] = tuple(range(len(self.rows)))
            else:
                known = x, y, np.ones((1,) * x.ndim) if mask is None else mask
                result[index] = self.near(*(_chunk_of(one, index, chunks) for one in known))
        return result

    def near(self, *fields: AnyArray) -> tuple[int, ...]:
        """The tiles that hold every site that serves these targets, and at least one."""
        if (targets := self._blocks.bare_places(*fields)) is None:
            return (0,)
        first, spread = _cells(targets.points, self._cell)
        centres, needed = targets.take(first), np.zeros(len(self.rows), dtype=bool)
        # A neighbourhood's bound moves no faster than its target.
        radii = np.max([one.bounds(centres) for one in self._networks], axis=0) + 2 * spread
        radii = radii * (1 + 1e-9) + 4 * max(targets.resolution.max(), self._blocks.sites.resolution.max())
        for part in blocks(len(first), self._low.size):
            points = centres.points[part, None]
            apart = np.linalg.norm(points - np.clip(points, self._low, self._high), axis=2)
            needed |= (apart <= radii[part, None]).any(axis=0)
        return tuple(np.flatnonzero(needed).tolist())


def _chunk_of(field: AnyArray, index: tuple[int, ...], chunks: tuple[int, ...]) -> AnyArray:
    cuts = (slice(place * length, (place + 1) * length) for place, length in zip(index, chunks, strict=True))
    return field[tuple(cut if size > 1 else slice(None) for cut, size in zip(cuts, field.shape, strict=False))]


def _cells(points: Floats, side: float) -> tuple[Ints, Floats]:
    """One of the points in each cell of a grid, and how far the others are from it."""
    # Cells that share a key only make that distance larger.
    keys = np.floor(points / side) @ np.pi ** np.arange(0, -6, -2)[: points.shape[1]]
    _, first, cell_of = np.unique(keys, return_index=True, return_inverse=True)
    spread = np.zeros(len(first))
    np.maximum.at(spread, cell_of, np.linalg.norm(points - points[first[cell_of]], axis=1))
    return first, spread
