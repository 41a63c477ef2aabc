"""From a labelled dataset to clean observations. Every method reads its input here."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xfkrig.data.curves.levels import axis_to_krige
from xfkrig.data.curves.sharing import axis_for
from xfkrig.data.means import group_means, merged
from xfkrig.data.nearest import coincident_groups
from xfkrig.data.observations import Observations
from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.conventions import quoted
from xfkrig.labelled.reading.dates import dates_among
from xfkrig.labelled.reading.frame import Frame, Overrides
from xfkrig.labelled.reading.layout import Layout, locate_curves
from xfkrig.labelled.reading.measurement import merged_with_noise, warn_if_too_large, with_noise
from xfkrig.labelled.reading.own_positions import AxisRule
from xfkrig.labelled.reading.screening import numeric
from xfkrig.labelled.reading.sites import placed_sites, read_sites
from xfkrig.labelled.reading.table import Table, read_curves, read_record
from xfkrig.labelled.reading.units import units_of
from xfkrig.labelled.slices import Slices
from xfkrig.support.arrays import Ints
from xfkrig.support.errors import KrigingError, counted, listing, warn


@dataclass(frozen=True, eq=False)
class Source:
    """One slice of the data as it was read.

    observations : of a long record, only its sample
    rows : for each of the data's sites, its row in `observations`, or −1 if it is empty
    """

    table: Table
    observations: Observations
    rows: Ints
    covariate_units: dict[str, str]
    dataset: xr.Dataset

    @property
    def frame(self) -> Frame:
        return self.table.layout.frame

    def stored_as(self, name: str) -> xr.Dataset:
        """The dataset that was read, with the curves under this name."""
        stored = self.dataset.rename({self.table.layout.variable: name})
        if "standard_name" not in stored[name].attrs:
            stored[name] = stored[name].assign_attrs(
                {"long_name": str(self.table.data.name or "the curves"), **stored[name].attrs}
            )
        return stored


@dataclass(frozen=True)
class Needs:
    """What a job needs of the data.

    covariates : those of the trend. coordinates : those of the distance, in which sites at one place may differ.
    streams : whether a long record is sampled. Its stretches then get a `margin` of observations per site.
    varying : whether covariates stay along the axis where they only repeat, and must be there with each value
    along : the covariates that vary along the axis in a fit, whatever these data show
    as_stations : for work on each site's own record. Empty sites stay, and sharing a place is no fault.
    date : the variable of each cast's own date
    among_others : for one of several variables, each of which has only some of the sites
    """

    covariates: tuple[str, ...] = ()
    coordinates: tuple[str, ...] = ()
    error: str | float | None = None
    streams: bool = False
    margin: int = 0
    varying: bool = False
    along: tuple[str, ...] = ()
    as_stations: bool = False
    date: Hashable | None = None
    among_others: bool = False

    @property
    def of_targets(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.covariates, *self.coordinates)))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.of_targets, self.error) if isinstance(self.error, str) else self.of_targets


def read_sources(
    dataset: xr.Dataset, variable: Hashable | None, overrides: Overrides, needs: Needs, common: Iterable[AxisRule] = ()
) -> tuple[Slices, list[Source]]:
    """Read each slice of the data. `common` has each slice's axis for casts; by default it is picked."""
    dataset, layout = locate_curves(dataset, variable, overrides, needs.names, needs.varying, needs.along, needs.date)
    if absent := [name for name in needs.names if name not in dataset.variables and name not in needs.covariates]:
        role = "error" if absent[0] == needs.error else "anisotropy's covariate"
        raise KrigingError(f"The {role} {absent[0]!r} is not in the data, which have {quoted(dataset.variables)}.")
    # A stretch holds only the values, so what else varies along the axis needs the record whole.
    if any(layout.curve_dim in dataset[name].dims for name in needs.names if name in dataset.variables):
        needs = replace(needs, streams=False)
    slices, axes = Slices.of(dataset, layout.further_dims), iter(common)
    rule = axis_for if needs.as_stations else axis_to_krige
    return slices, slices.each(lambda part: _read_source(part, layout, needs, next(axes, rule)), slices.split(dataset))


def _read_source(whole: xr.Dataset, layout: Layout, needs: Needs, common: AxisRule) -> Source:
    sampled = read_record(whole, layout, needs.margin) if needs.streams else None
    dataset, table = sampled or (whole, read_curves(whole, layout, common))
    covariates, as_stations = needs.names, needs.as_stations
    filled = np.flatnonzero(np.isfinite(table.values).any(axis=1))
    if not filled.size:
        raise KrigingError(
            "The data have 0 sites with values. Kriging needs 1 site, and fitting a model at least 4 sites. "
            "Check the selection that made the data."
        )
    # On a grid, the empty cells are the land or the sea.
    is_grid = len(layout.site_dims) > 1
    if as_stations and not is_grid:
        filled = np.union1d(filled, np.flatnonzero(placed_sites(dataset, table, covariates)))
    sites = read_sites(dataset, table, filled, covariates, () if needs.varying else needs.covariates, needs.along)
    sites = with_noise(sites, needs.error, dataset, table, filled, needs.of_targets)
    rows = np.full(len(table.values), -1)
    empty = np.setdiff1d(np.arange(len(rows)), np.union1d(filled, np.array(layout.excused, np.intp))).tolist()
    if empty and not is_grid and not needs.among_others:
        lacking = "data that span a position of the common axis" if table.casts else "data"
        lacking += ", whose place or covariates are not known" * as_stations
        warn(f"Left out {counted(len(empty), 'site')} without {lacking}: {table.sites_named(empty, len(empty))}.")

    further = [sites.covariates[name] for name in needs.coordinates if sites.covariates[name].ndim == 1]
    rows[filled] = groups = coincident_groups(sites, further if sites.dates is None else [*further, sites.dates])
    _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    if not as_stations and (shared := np.flatnonzero(sizes > 1).tolist()):
        named = (f"({table.sites_named(filled[groups == group], sizes[group])})" for group in shared)
        dates = [
            name
            for name in dates_among(dataset)
            if dataset[name].dims and set(dataset[name].dims) <= set(layout.site_dims)
        ]
        advice = (
            f" To keep casts of different dates apart, give date={dates[0]!r}." if dates and not layout.date else ""
        )
        warn(f"Sites at the same place were merged into their mean: {listing(named, len(shared))}.{advice}")
    covariate_means = {name: group_means(values, groups) for name, values in sites.covariates.items()}
    axis, values, noise = table.axis.axis, merged(table.values, rows), sites.noise
    if noise is not None:  # the stretches of a record, and casts, are merged later, as plain means
        values, noise = merged_with_noise(table.values[filled], noise, groups, not (table.record or table.casts))
    if table.record:
        axis, columns = table.record.sample.seen_by(rows >= 0)
        values = values[:, columns]
    sites, casts = replace(sites.take(first), covariates=covariate_means, noise=noise), table.casts
    observations = Observations(sites, axis, values, table.names[filled[first]], casts and replace(casts, sites=rows))
    warn_if_too_large(observations)
    kept = table.data.to_dataset(name=layout.variable)
    kept = kept.assign(
        {name: portable(numeric(whole[name].variable, name)) for name in covariates if name not in kept.variables}
    )
    return Source(table, observations, rows, {name: units_of(dataset[name]) for name in needs.of_targets}, kept)
