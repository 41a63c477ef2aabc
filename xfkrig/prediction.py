"""Evaluating a fitted method on a block of targets. Eager and lazy results both come from here."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xfkrig.arrays import AnyArray, Bools, Floats, Ints, as_numbers
from xfkrig.errors import KrigingError, counted, warn
from xfkrig.geometry import Places, SiteIndex, degrees_east_of, impossible_coordinates, locate
from xfkrig.methods.interface import Evaluator, Quantity
from xfkrig.methods.okfd import TableSolver
from xfkrig.observations import group_means
from xfkrig.progress import tracked

_MOST_TARGETS = 1000
_MOST_ELEMENTS = 4_000_000


@dataclass(frozen=True, eq=False)
class BlockTask:
    """shape : of one target's result. rounding : the precision of the targets' coordinates.

    central_longitude : where longitudes serve as a plane, targets are brought within 180° of it
    """

    evaluator: Evaluator
    sites: Places
    shape: tuple[int, ...]
    dtype: np.dtype[np.floating]
    rounding: float
    central_longitude: float | None

    def __call__(self, *fields: AnyArray) -> AnyArray:
        """fields : x, y, the mask and the covariates, which broadcast to the block's shape and the positions."""
        block = np.broadcast_shapes(*(field.shape[:-1] for field in fields))
        spread = [np.broadcast_to(field, (*block, field.shape[-1])) for field in fields]
        result = np.empty((math.prod(block), *self.shape), self.dtype)
        index = SiteIndex(self.sites)
        step = int(np.clip(_MOST_ELEMENTS // max(min(len(self.sites), 4096), math.prod(self.shape)), 1, _MOST_TARGETS))
        for start in tracked(range(0, len(result), step), "Targets"):
            part = result[start : start + step]
            cells = np.unravel_index(np.arange(start, start + len(part)), block)
            columns = [as_numbers(field[cells]) for field in spread]
            wanted = (columns[2][:, 0] != 0) & ~np.any([np.isnan(column).all(axis=1) for column in columns], axis=0)
            if wanted.all():
                part[:] = self.evaluator(index.snap(self._places(columns)))
                continue
            part[:] = np.nan
            if wanted.any():
                part[wanted] = self.evaluator(index.snap(self._places([column[wanted] for column in columns])))
        return result.reshape(*block, *self.shape)

    def _places(self, columns: list[Floats]) -> Places:
        coordinates = np.hstack(columns[:2])
        covariates = {
            name: column if at_sites.ndim > 1 else column[:, 0]
            for (name, at_sites), column in zip(self.sites.covariates.items(), columns[3:], strict=True)
        }
        if problem := impossible_coordinates(coordinates, self.sites.geographic):
            raise KrigingError(f"A target {problem[1]}")
        for name, values in covariates.items():
            if np.isinf(values).any():
                raise KrigingError(f"A target's {name!r} is infinite. Make it NaN to skip that target.")
        if (centre := self.central_longitude) is not None:
            far = np.abs(coordinates[:, 0] - centre) > 180
            coordinates[far, 0] = centre + degrees_east_of(centre, coordinates[far, 0])
        return locate(coordinates, self.sites.geographic, self.rounding, covariates)


@dataclass(frozen=True, eq=False)
class SharedWeights:
    """The weights of the data's own sites: merged ones share theirs, and empty ones have 0.

    rows : (n_data_sites,), each one's observed site. shares : (n_positions, n_data_sites)
    """

    merged: Evaluator
    rows: Ints
    shares: Floats

    @classmethod
    def of(cls, merged: Evaluator, rows: Ints, observed: Bools) -> "SharedWeights":
        """observed : (n_data_sites, n_positions). Where no member of a place is, they share equally."""
        filled, rows = rows >= 0, np.maximum(rows, 0)
        counts = np.zeros((rows.max() + 1, observed.shape[1]))
        np.add.at(counts, rows, observed)
        equal = filled / np.bincount(rows, filled)[rows]
        shares = np.where(counts[rows] > 0, observed / np.maximum(counts[rows], 1), equal[:, None])
        return cls(merged, rows, shares.T)

    @property
    def defined(self) -> Bools:
        return self.merged.defined

    def __call__(self, targets: Places) -> Floats:
        return self.merged(targets)[:, :, self.rows] * self.shares


@dataclass(frozen=True, eq=False)
class RecordTask:
    """Makes the `BlockTask` for a stretch of a long record. rows : each data site's observed site, or −1."""

    solver: TableSolver
    quantity: Quantity
    rows: Ints
    template: BlockTask

    def __call__(self, values: Floats) -> BlockTask:
        evaluator = self.solver.evaluator(self.quantity, group_means(values[self.rows >= 0], self.rows[self.rows >= 0]))
        if undefined := int(np.sum(~evaluator.defined)):
            warn(f"Too few sites have data at {counted(undefined, 'position')}, so the result is NaN there.")
        if self.quantity == "weights":
            evaluator = SharedWeights.of(evaluator, self.rows, np.isfinite(values))
        return replace(self.template, evaluator=evaluator, shape=(values.shape[1], *self.template.shape[1:]))


@dataclass(frozen=True, eq=False)
class Raised:
    """A variance with more added at each position."""

    variance: Evaluator
    added: Floats

    @property
    def defined(self) -> Bools:
        return self.variance.defined

    def __call__(self, targets: Places) -> Floats:
        return self.variance(targets) + self.added
