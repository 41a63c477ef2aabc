"""From the `folds` argument to groups of observed sites."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.folds import seeded_folds, single_sites
from xfkrig.labelled.reading.source import Source
from xfkrig.support.arguments import array_of, whole_number
from xfkrig.support.arrays import AnyArray, Ints
from xfkrig.support.errors import KrigingError, counted, warn


def read_folds(folds: Any, source: Source) -> list[Ints]:
    sites = source.observations.sites
    if len(sites) < 2:
        raise KrigingError(f"Cross-validation needs 2 sites, and the data have {counted(len(sites), 'site')}.")
    if folds is None:
        return single_sites(len(sites))
    if array_of("folds", folds).ndim == 0:
        count = whole_number("folds", folds, 2)
        if count > len(sites):
            raise KrigingError(f"folds={count}, but the data have {len(sites)} distinct sites. Use fewer folds.")
        return seeded_folds(sites, count)
    groups = _groups(_over_sites(folds, source), source)
    if groups.min() == groups.max():
        raise KrigingError("folds puts all sites in one group, so none is left to predict from. Give two or more.")
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def _over_sites(folds: Any, source: Source) -> AnyArray:
    data, layout = source.table.data, source.table.layout
    if isinstance(folds, xr.DataArray) and set(folds.dims) <= set(layout.site_dims):
        try:
            reordered = {
                dim: data.indexes[dim]
                for dim in folds.dims
                if dim in folds.indexes and dim in data.indexes and not folds.indexes[dim].equals(data.indexes[dim])
            }
            return layout.at_sites(folds.sel(reordered).variable, data)
        except (KeyError, ValueError, pd.errors.InvalidIndexError) as error:
            raise KrigingError("folds does not cover the data's sites. Give a group for each of them.") from error
    if isinstance(folds, pd.Series):
        folds = _by_label(folds, source)
    labels = np.asarray(folds)
    if labels.shape not in (source.rows.shape, tuple(data.sizes[dim] for dim in layout.site_dims)):
        raise KrigingError(
            f"folds has shape {labels.shape}, but the data have {counted(len(source.rows), 'site')}. "
            "Give a group for each site."
        )
    return labels.ravel()


def _by_label(folds: pd.Series, source: Source) -> pd.Series:
    """The Series in the sites' order. One whose index only numbers its rows, or names no site, is in that already."""
    table = source.table
    listed = pd.Index(table.names).isin(folds.index)
    if listed.all() and folds.index.is_unique:
        return folds.loc[table.names]
    if isinstance(folds.index, pd.RangeIndex) or not listed.any() or np.array_equal(folds.index, table.names):
        return folds
    lacking = np.flatnonzero(~listed).tolist()
    fault = f"lacks {table.sites_named(lacking, len(lacking))}" if lacking else "repeats a site"
    raise KrigingError(f"The index of folds {fault}. List each site once, or give the groups alone, in order.")


def _groups(labels: AnyArray, source: Source) -> Ints:
    codes, table = pd.factorize(labels)[0], source.table
    filled = np.flatnonzero(source.rows >= 0)
    if unassigned := filled[codes[filled] < 0].tolist():
        raise KrigingError(f"folds has no group for {table.sites_named(unassigned, len(unassigned))}. Give one.")
    groups = codes[filled[np.unique(source.rows[filled], return_index=True)[1]]]
    if moved := filled[groups[source.rows[filled]] != codes[filled]].tolist():
        warn(
            "Sites at the same place are left out together, so these joined the fold of the first site at "
            f"their place: {table.sites_named(moved, len(moved))}."
        )
    return np.asarray(groups, dtype=np.intp)
