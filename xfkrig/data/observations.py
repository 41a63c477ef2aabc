"""What every method is fitted to: clean values at distinct sites."""

from dataclasses import dataclass, replace

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.resampling import Casts
from xfkrig.data.nearest import same_sites
from xfkrig.data.places import Places
from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Observations:
    """Values at distinct sites, on one axis.

    values : (n_sites, n_positions), NaN in gaps. names : of the sites, for messages.
    casts : the raw values, if each site has positions of its own. `values` then joins them by straight lines.
    variables : for cokriging, the raw observations of all the variables, on the same axis
    """

    sites: Places
    axis: Axis
    values: Floats
    names: AnyArray
    casts: Casts | None = None
    variables: tuple["Observations", ...] = ()

    @property
    def n_gaps(self) -> int:
        """The number of missing values at the positions that any site observed."""
        missing = np.isnan(self.values)
        return int(missing[:, ~missing.all(axis=0)].sum())

    def take(self, rows: Ints | Bools) -> "Observations":
        casts = self.casts and self.casts.at_sites(np.arange(len(self.sites))[rows], len(self.sites))
        return replace(self, sites=self.sites.take(rows), values=self.values[rows], names=self.names[rows], casts=casts)

    def with_noise(self, noise: Floats | None) -> "Observations":
        """The same values with these variances of measurement error, or as exact ones."""
        return replace(self, sites=replace(self.sites, noise=noise))

    def without(self, fold: Ints) -> "Observations":
        """These sites leave whole, with the values that other variables have there."""
        variables = tuple(one.take(same_sites(one.sites, self.sites.take(fold)) < 0) for one in self.variables)
        return replace(self.take(np.delete(np.arange(len(self.sites)), fold)), variables=variables)
