"""Evaluating a fitted method on a block of targets. Eager and lazy results both come from here."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xfkrig.data.nearest import SiteIndex
from xfkrig.data.places import Places, degrees_east_of, impossible_coordinates, locate
from xfkrig.labelled.reading.crs import Reprojection
from xfkrig.solvers.interface import Evaluator
from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints, as_numbers
from xfkrig.support.errors import KrigingError
from xfkrig.support.threads import in_parallel
from xfkrig.workflow.plausibility import warn_if_all_far, warn_of_odd_covariate

_MOST_TARGETS = 1000
_SAMPLED_TARGETS = 2000
_MOST_ELEMENTS = 4_000_000


@dataclass(frozen=True, eq=False)
class Blocks:
    """Evaluates targets in blocks. shape : of one target's result. rounding : the precision of their coordinates.

    central_longitude : where longitudes serve as a plane, targets are brought within 180° of it
    lazy_covariates : those that cannot be looked at before their block is computed
    spans : each covariate's least and greatest value, if `sites` are only some of the sites
    gappy : the covariates whose gaps skip no target
    dated : whether a last field holds the targets' dates
    """

    sites: Places
    shape: tuple[int, ...]
    dtype: np.dtype[np.floating]
    rounding: float
    central_longitude: float | None
    reprojection: Reprojection | None
    lazy_covariates: tuple[str, ...]
    gappy: tuple[str, ...] = ()
    dated: bool = False
    spans: Mapping[str, Floats] | None = None

    @property
    def bytes_each(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def evaluate(self, evaluator: Evaluator, *fields: AnyArray) -> AnyArray:
        """The evaluator's result at every target, and NaN at the skipped ones.

        fields : x, y, the mask and the covariates, which broadcast to the block's shape and the positions.
        """
        block, index = block_shape(fields), SiteIndex(self.sites)
        self._warn_of_covariates(fields, self.lazy_covariates)
        result = np.empty((math.prod(block), *self.shape), self.dtype)
        step = int(np.clip(_MOST_ELEMENTS // max(min(len(self.sites), 4096), math.prod(self.shape)), 1, _MOST_TARGETS))

        def fill(start: int) -> None:
            part = result[start : start + step]
            wanted, places = self._select(index, fields, np.arange(start, start + len(part)))
            if not wanted.all():
                part[:] = np.nan
            if places is not None:
                part[slice(None) if wanted.all() else wanted] = evaluator(places)

        in_parallel(fill, range(0, len(result), step), "Targets")
        return result.reshape(*block, *self.shape)

    def all_places(self, *fields: AnyArray) -> tuple[Bools, Places | None]:
        """A mask of the targets that are not skipped, in the block's shape, and their places."""
        block = block_shape(fields)
        wanted, places = self._select(SiteIndex(self.sites), fields, np.arange(math.prod(block)))
        return wanted.reshape(block), places

    def warn_of_odd_targets(self, fields: tuple[Any, ...], units: str, far: bool = True) -> None:
        """Look at the fields that are in memory, and whether a sample of the places is `far` from the sites."""
        fields = tuple(one if isinstance(one, np.ndarray) else np.full((1,) * one.ndim, np.nan) for one in fields)
        self._warn_of_covariates(fields, set(self.sites.covariates) - set(self.lazy_covariates))
        count = math.prod(block_shape(fields[:2]))
        numbers = (
            np.arange(count)
            if count <= _SAMPLED_TARGETS
            else np.random.default_rng(0).integers(count, size=_SAMPLED_TARGETS)
        )
        if far and (places := self.bare_places(*fields[:2], np.ones((1,) * fields[0].ndim), numbers=numbers)):
            warn_if_all_far(self.sites, places, count <= _SAMPLED_TARGETS, units)

    def bare_places(self, *fields: AnyArray, numbers: Ints | None = None) -> Places | None:
        """The places, without covariates, that x, y and the mask give: all of them, or those with these numbers."""
        numbers = np.arange(math.prod(block_shape(fields))) if numbers is None else numbers
        return replace(self, sites=replace(self.sites, covariates={}), dated=False)._select(None, fields, numbers)[1]

    def without_sites(self) -> "Blocks":
        spans = {name: np.array([np.nanmin(one), np.nanmax(one)]) for name, one in self.sites.covariates.items()}
        return replace(self, sites=self.sites.take(slice(0)), spans=spans)

    def _warn_of_covariates(self, fields: tuple[AnyArray, ...], names: Collection[str]) -> None:
        for (name, at_sites), field in zip((self.spans or self.sites.covariates).items(), fields[3:], strict=False):
            if name in names:
                warn_of_odd_covariate(name, at_sites, np.where(fields[2] != 0, as_numbers(field), np.nan))

    def _select(
        self, index: SiteIndex | None, fields: tuple[AnyArray, ...], numbers: Ints
    ) -> tuple[Bools, Places | None]:
        block = block_shape(fields)
        cells = np.unravel_index(numbers, block)
        columns = [as_numbers(np.broadcast_to(field, (*block, field.shape[-1]))[cells]) for field in fields]
        if self.reprojection:
            columns[:2] = np.hsplit(self.reprojection(np.hstack(columns[:2])), 2)
        needed = [
            one
            for one, name in zip(columns, ("", "", "", *self.sites.covariates, *[""] * self.dated), strict=True)
            if name not in self.gappy
        ]
        wanted = (columns[2][:, 0] != 0) & ~np.any([np.isnan(column).all(axis=1) for column in needed], axis=0)
        if not wanted.any():
            return wanted, None
        places = self._places([column[wanted] for column in columns])
        return wanted, index.snap(places) if index else places

    def _places(self, columns: list[Floats]) -> Places:
        coordinates = np.hstack(columns[:2])
        covariates = {
            name: column if at_sites.ndim > 1 else column[:, 0]
            for (name, at_sites), column in zip(self.sites.covariates.items(), columns[3:], strict=False)
        }
        if problem := impossible_coordinates(coordinates, self.sites.geographic):
            raise KrigingError(f"A target {problem[1]}")
        for name, values in covariates.items():
            if np.isinf(values).any():
                raise KrigingError(f"A target's {name!r} is infinite. Make it NaN to skip that target.")
        if (centre := self.central_longitude) is not None:
            far = np.abs(coordinates[:, 0] - centre) > 180
            coordinates[far, 0] = centre + degrees_east_of(centre, coordinates[far, 0])
        places = locate(coordinates, self.sites.geographic, self.rounding, covariates)
        return replace(places, dates=columns[-1][:, 0]) if self.dated else places


def block_shape(fields: Sequence[AnyArray]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(field.shape[:-1] for field in fields))


@dataclass(frozen=True, eq=False)
class BlockTask:
    blocks: Blocks
    evaluator: Evaluator

    def __call__(self, *fields: AnyArray) -> AnyArray:
        return self.blocks.evaluate(self.evaluator, *fields)
