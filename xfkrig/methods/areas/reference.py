"""Exact kriging with a fit's trace model, which says how the errors of any method go together between places.

For exact OKFD it is the method itself. Any other method keeps its own variances, and takes only their correlations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xfkrig.data.nearest import SiteIndex, compact_blocks
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.sampling import spread_evenly
from xfkrig.data.trends.spatial import Trend, design_trend
from xfkrig.methods.areas.persistence import Persistence
from xfkrig.methods.interface import Predictor
from xfkrig.methods.okfd import OkfdParameters
from xfkrig.methods.transformed import predictive_of
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.solver import DenseSolver
from xfkrig.solvers.interface import Evaluator
from xfkrig.solvers.spatial import SpatialKriging
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import collected

# With a local fit, places are taken in districts of at most so many sites, whose errors count as independent.
_DISTRICT_SITES, _NEIGHBORS = 600, 24
_COMPARED_PLACES = 200


@dataclass(frozen=True, eq=False)
class Reference:
    """Exact kriging from some `rows` of the sites, of their values on the kriged scale."""

    rows: Ints
    kriging: SpatialKriging
    values: Floats

    @cached_property
    def solver(self) -> DenseSolver:
        """The solver for the observed sites, or for all of them at a step that those cannot determine."""
        return self.with_sites(np.isfinite(self.values) | ~self.defined)

    @cached_property
    def defined(self) -> Bools:
        return self.kriging.defined(self.values)

    @cached_property
    def persistence(self) -> Persistence:
        return Persistence.of(self.kriging, self.values)

    def with_sites(self, observed: Bools) -> DenseSolver:
        """The solver for these patterns (n_sites, n_columns), whose values do not matter."""
        solver = self.kriging.solver(np.where(observed, 0.0, np.nan))
        assert isinstance(solver, DenseSolver)
        return solver


@dataclass(frozen=True, eq=False)
class References:
    """The references of a predictor that was conditioned on these observations."""

    predictor: Predictor
    observations: Observations
    trend: Trend
    trend_fit: str

    @property
    def in_districts(self) -> bool:
        return len(self.observations.sites) > _DISTRICT_SITES and self.predictor.settings.get("neighbors") != "all"

    def serving(self, places: Places) -> Iterator[tuple[Ints, Reference]]:
        """Groups of the places, each with its reference."""
        pending, index = [np.arange(len(places))], SiteIndex(self.observations.sites)
        if not self.in_districts:
            yield pending.pop(), self._whole
        while pending:
            some = places.take(members := pending.pop())
            if len(rows := np.unique(index.nearest(some, _NEIGHBORS))) > _DISTRICT_SITES:
                pending += [members[half] for half in compact_blocks(some, (len(some) + 1) // 2)]
            else:
                yield members, self._of(rows, Trend())  # so many sites leave no doubt about the trend

    def variances(self, reference: Reference, places: Places, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The method's variances and the reference's (k, n_steps), at k of the places, and the share of each."""
        rows, shares = spread_evenly(places, weights, _COMPARED_PLACES)
        return self._variance(places.take(rows)), reference.solver.variance()(places.take(rows)), shares

    @cached_property
    def _variance(self) -> Evaluator:
        return self.predictor.variance(self.observations.axis.positions)

    @cached_property
    def _whole(self) -> Reference:
        sites = self.observations.sites
        return self._of(
            np.arange(len(sites)), self.trend.static_at(sites).determined(partial(design_trend, sites=sites))
        )

    def _of(self, rows: Ints, trend: Trend) -> Reference:
        model, values = self._on_kriged_scale
        some = replace(self.observations, values=values, casts=None).take(rows)
        with collected():
            kriging = OkfdParameters.of_model(model, trend, self.trend_fit).condition(some).kriging
        return Reference(rows, kriging, some.values)

    @cached_property
    def _on_kriged_scale(self) -> tuple[SpatialModel, Floats]:
        spread = predictive_of(self.predictor, self.observations).spread
        return spread.model, spread.components[-1]
