"""Which data serve a space-time prediction: all, those of a window in time, or those of the nearest sites."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xfkrig.data.places import Places
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.spacetime.local import LocalKriging
from xfkrig.solvers.spacetime.smooth import SmoothKriging
from xfkrig.solvers.spacetime.windowed import WindowedKriging
from xfkrig.solvers.spacetime.windows import WINDOW_COST, Window, affordable_windows, split_record
from xfkrig.support.arrays import Bools, Floats
from xfkrig.support.memory import require_memory
from xfkrig.support.storable import storable

EXACT_COST = 5e11
AUTO_NEIGHBORS = 24
SimpleKriging: TypeAlias = WindowedKriging | LocalKriging


@storable
@dataclass(frozen=True)
class Neighbourhood:
    """The `count` nearest sites, or else all sites in windows of this `length`. With neither, kriging is exact.

    smooth : whether the nearest sites fade out with distance
    """

    count: int | None = None
    length: int | None = None
    smooth: bool = False

    @classmethod
    def choose(
        cls, neighbors: object, is_product: bool, times: Floats, observed: Bools, streamed: bool = False
    ) -> "Neighbourhood":
        """Resolve the option `neighbors`. A stretch is one of many, so it is exact only at the cost of a window."""
        if isinstance(neighbors, Neighbourhood):
            return neighbors
        if neighbors is None or isinstance(neighbors, int):
            return cls(neighbors)
        length, windows = affordable_windows(is_product, times, observed, WINDOW_COST if streamed else EXACT_COST)
        if len(observed) > AUTO_NEIGHBORS and not all(window.is_affordable(EXACT_COST) for window in windows):
            return cls(AUTO_NEIGHBORS, smooth=True)
        return cls(None, length)

    def kriging(self, sites: Places, times: Floats, observed: Bools, model: SpaceTimeModel) -> SimpleKriging:
        if self.count and self.count < len(sites):
            return (SmoothKriging if self.smooth else LocalKriging)(model, sites, times, observed, self.count)
        return WindowedKriging(
            model, sites, times, observed, self.windows(model._product() is not None, times, observed)
        )

    def windows(self, is_product: bool, times: Floats, observed: Bools) -> list[Window]:
        """The windows of time, which are refused if they cannot fit in memory."""
        windows = list(split_record(is_product, times, observed, self.length))
        require_memory(
            max(window.plan.n_bytes for window in windows),
            f"Exact kriging of {len(observed):,} sites at {len(times):,} times, with {np.sum(~observed):,} gaps,",
            "Fit with neighbors='auto', which works in local neighbourhoods.",
        )
        return windows
