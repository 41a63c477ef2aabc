"""Means of tables with gaps: along each site's row, and over the rows that share a place."""

import numpy as np

from xfkrig.support.arrays import Floats, Ints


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
