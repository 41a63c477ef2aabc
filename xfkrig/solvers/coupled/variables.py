"""Variables that each have their own sites and trend, on the places that any of them has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xfkrig.data.nearest import SiteIndex, coincident_groups
from xfkrig.data.places import Places, typical_distance
from xfkrig.data.trends.spatial import TrendDesign
from xfkrig.models.nested import Nested
from xfkrig.models.site_noise import MeasurementError
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SharedPlaces:
    """The distinct `places` of all variables' `sites`. rows : for each variable, the place of each of its sites."""

    sites: Sequence[Places]
    places: Places
    rows: Sequence[Ints]

    @classmethod
    def of(cls, sites: Sequence[Places], coordinates: Sequence[str]) -> "SharedPlaces":
        """The shared places of these sites. coordinates : the covariates that count in the distance."""
        bare = (
            replace(one, covariates={name: one.covariates[name] for name in coordinates}, noise=None) for one in sites
        )
        groups = coincident_groups(joined := Places.joined(list(bare)), list(joined.covariates.values()))
        rows = np.split(groups, np.cumsum([len(one) for one in sites[:-1]]))
        return cls(sites, joined.take(np.unique(groups, return_index=True)[1]), rows)

    def snapped(self, targets: Places) -> Places:
        """The targets, with those on any variable's site moved exactly there, so that they share its nugget."""
        return SiteIndex(self.places).snap(targets)

    def table(self, columns: Sequence[Floats], elsewhere: float) -> Floats:
        """Each variable's values by site as one table (n_places, b, ...)."""
        table = np.full((len(self.places), len(self.rows), *columns[0].shape[1:]), elsewhere)
        for variable, (rows, own) in enumerate(zip(self.rows, columns, strict=True)):
            table[rows, variable] = own
        return table

    @cached_property
    def noise(self) -> Floats:
        return self.table([np.zeros(len(one)) if one.noise is None else one.noise for one in self.sites], 0.0)


@dataclass(frozen=True, eq=False)
class CoupledVariables:
    """Variables with the semivariances Σ_u structures[u] · matrices[u], where matrices is (u, b, b)."""

    shared: SharedPlaces
    designs: Sequence[TrendDesign]
    structures: tuple[SpatialModel, ...]
    matrices: Floats

    @property
    def units(self) -> Floats:
        """Each variable's difference at a typical distance. Systems are solved in these, to be well conditioned."""
        squares = np.diag(self._typical)
        return np.sqrt(np.where(squares > 0, squares, 1))

    @property
    def couplings(self) -> Floats:
        """The matrices in the variables' `units`."""
        return np.asarray(self.matrices / np.outer(self.units, self.units))

    @property
    def correlations(self) -> Floats:
        """The correlations of the variables' differences at a typical distance."""
        return np.asarray(self._typical / np.outer(self.units, self.units))

    @cached_property
    def _typical(self) -> Floats:
        distance = typical_distance(self.shared.places)
        return np.tensordot([one.semivariance(distance) for one in self.structures], self.matrices, 1)

    def model_of(self, variable: int) -> SpatialModel:
        return marginal(
            self.structures, self.matrices[:, variable, variable], self.shared.sites[variable].noise is not None
        )


def marginal(structures: Sequence[SpatialModel], sills: Floats, noisy: bool) -> SpatialModel:
    """The model of one variable alone."""
    parts = [one._scaled(sill) for one, sill in zip(structures, sills, strict=True)]
    return Nested((*parts, *[MeasurementError()] * noisy))
