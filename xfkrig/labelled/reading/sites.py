"""The places of the data's sites, and their covariates."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xfkrig.data.means import group_means
from xfkrig.data.places import Places, impossible_coordinates, locate
from xfkrig.labelled.reading.conventions import quoted
from xfkrig.labelled.reading.dates import in_days
from xfkrig.labelled.reading.layout import UNNAMED
from xfkrig.labelled.reading.screening import numeric, rounding_of, warn_of_sentinels
from xfkrig.labelled.reading.table import Table
from xfkrig.support.arrays import Bools, Ints, as_numbers
from xfkrig.support.errors import KrigingError, counted


def read_sites(
    dataset: xr.Dataset,
    table: Table,
    rows: Ints,
    covariates: Sequence[str],
    gappy: Collection[str] = (),
    along: Collection[str] = (),
) -> Places:
    """The places of some rows. gappy : the covariates that may have gaps if they vary along the curve.

    along : those that count as varying even at a single position
    """
    layout, frame = table.layout, table.layout.frame
    fields, rounding = {}, 0.0
    for name in (frame.x, frame.y, *covariates):
        if name not in dataset.variables:
            raise KrigingError(
                f"trend={name!r} is neither 'linear', 'quadratic' nor a variable of the data, which have "
                f"{quoted(key for key in dataset.variables if key != UNNAMED)}."
            )
        variable = numeric(dataset[name].variable, repr(name))
        if set(variable.dims) <= set(layout.site_dims):
            fields[name] = layout.numbers_at_sites(name, dataset)[rows]
            known = np.isfinite(fields[name]) | (name in along)
        elif set(variable.dims) <= set(table.data.dims):
            dims = {dim: dataset.sizes[dim] for dim in (*layout.site_dims, layout.curve_dim)}
            by_site = as_numbers(variable.set_dims(dims).values).reshape(len(table.values), -1)[rows]
            by_site[np.isinf(by_site)] = np.nan
            fields[name] = (
                table.own.on_axis(by_site, rows, table.axis.axis)
                if table.own
                else by_site
                if table.record
                else group_means(by_site.T, table.columns).T
            )
            known = np.asarray((np.isfinite(fields[name]) | np.isnan(table.values[rows])).all(axis=1) | (name in gappy))
        else:
            raise KrigingError(f"The covariate {name!r} has dims {variable.dims}. Give it only those of the data.")
        if unknown := rows[~known].tolist():
            raise KrigingError(
                f"{name!r} is NaN or infinite at {counted(len(unknown), 'site')}: "
                f"{table.sites_named(unknown, len(unknown))}. Fill it in, or drop those sites."
            )
        if name in (frame.x, frame.y):
            rounding = max(rounding, rounding_of(variable))
        else:
            warn_of_sentinels(fields[name], f"The covariate {name!r}")
    coordinates = np.column_stack([fields[frame.x], fields[frame.y]])
    if problem := impossible_coordinates(coordinates, frame.geographic):
        raise KrigingError(f"Site {table.names.item(rows[problem[0]])!r} {problem[1]}")
    sites = locate(coordinates, frame.geographic, rounding, {name: fields[name] for name in covariates})
    if layout.date is None:
        return sites
    dates = layout.at_sites(in_days(dataset[layout.date].variable), dataset)[rows]
    if undated := rows[np.isnan(dates)].tolist():
        raise KrigingError(
            f"{layout.date!r} is missing at {counted(len(undated), 'site')}: "
            f"{table.sites_named(undated, len(undated))}. Fill it in, or drop those sites."
        )
    return replace(sites, dates=dates)


def placed_sites(dataset: xr.Dataset, table: Table, covariates: Sequence[str]) -> Bools:
    """The data's sites that have their coordinates and covariates."""
    layout, placed = table.layout, np.ones(len(table.values), dtype=bool)
    for name in (layout.frame.x, layout.frame.y, *covariates):
        if name in dataset.variables and set(dataset[name].dims) <= set(layout.site_dims):
            placed &= np.isfinite(layout.numbers_at_sites(name, dataset))
    return placed
