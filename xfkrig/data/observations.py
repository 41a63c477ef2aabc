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


def merged(values: Floats, rows: Ints) -> Floats:
    """The mean at each distinct site. rows : the distinct site of each of the data's sites, or −1."""
    kept = slice(None) if (rows >= 0).all() else rows >= 0
    return np.ascontiguousarray(group_means(values[kept], rows[kept]))


def mean_squared_error(prediction: Floats, values: Floats) -> float:
    """The mean over sites of each site's mean squared error, where both (n_sites, n_positions) are known."""
    return float(np.mean(site_means((prediction - values) ** 2)))


def site_means(values: Floats) -> Floats:
    """The mean of each row of (n_sites, n_positions) that has any known value."""
    counts = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1)[counts > 0] / counts[counts > 0])


def group_means(values: Floats, groups: Ints) -> Floats:
    """Row k is the mean of the known values in the rows of group k, and NaN where it has none.

    Rows that are each their own group, in order, are not copied.
    """
    if np.array_equal(groups, np.arange(len(groups))):
        return np.asarray(values, dtype=float)
    shape = (groups.max() + 1, *values.shape[1:])
    means = np.full(shape, np.nan)
    if np.bincount(groups).max() == 1:
        means[groups] = values
        return means
    sums, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(sums, groups, np.nan_to_num(values))
    np.add.at(counts, groups, np.isfinite(values))
    return np.divide(sums, counts, out=means, where=counts > 0)
