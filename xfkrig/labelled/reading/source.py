"""From a labelled dataset to clean observations. Every method reads its input here."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xfkrig.data.nearest import coincident_groups
from xfkrig.data.observations import Observations, group_means
from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.conventions import units_of
from xfkrig.labelled.reading.frame import Frame, Overrides
from xfkrig.labelled.reading.layout import Layout, locate_curves
from xfkrig.labelled.reading.record import sample_long_record
from xfkrig.labelled.reading.screening import numeric
from xfkrig.labelled.reading.sites import read_sites
from xfkrig.labelled.reading.table import Table, curve_coordinates, read_curves
from xfkrig.labelled.slices import Slices
from xfkrig.support.arrays import Ints
from xfkrig.support.errors import KrigingError, counted, listing, warn


@dataclass(frozen=True, eq=False)
class Source:
    """rows : for each of the data's sites, its row in `observations`, or −1 if it is empty."""

    table: Table
    observations: Observations
    rows: Ints
    covariate_units: dict[str, str]
    dataset: xr.Dataset

    @property
    def frame(self) -> Frame:
        return self.table.layout.frame

    def stored_as(self, name: str) -> xr.Dataset:
        """What was read, with the curves under this name."""
        return self.dataset.rename({self.table.layout.variable: name})


def read_sources(
    dataset: xr.Dataset,
    variable: Hashable | None,
    overrides: Overrides,
    covariates: Sequence[str],
    *,
    lazily: bool = False,
    may_smooth: bool = True,
) -> tuple[Slices, list[Source]]:
    """With `lazily`, a long dask-backed record is not loaded. `may_smooth` applies to positions that are sites' own."""
    dataset, layout = locate_curves(dataset, variable, overrides, covariates)
    slices = Slices.of(dataset, layout.further_dims)
    return slices, slices.each(
        lambda part: _read_source(part, layout, covariates, lazily, may_smooth), slices.split(dataset)
    )


def _read_source(
    whole: xr.Dataset, layout: Layout, covariates: Sequence[str], lazily: bool, may_smooth: bool
) -> Source:
    dataset, record = sample_long_record(whole, layout) if lazily else (whole, None)
    table = replace(read_curves(dataset, layout, may_smooth), record=record)
    filled = np.flatnonzero(np.isfinite(table.values).any(axis=1))
    if not filled.size:
        raise KrigingError(
            "The data have 0 sites with values. Fitting a model needs at least 4 sites, and a given model 1. "
            "Check the selection that made the data."
        )
    sites = read_sites(dataset, table, filled, covariates)
    rows = np.full(len(table.values), -1)
    # On a grid, the empty cells are the land or the sea.
    if len(layout.site_dims) < 2 and (empty := np.setdiff1d(np.arange(len(rows)), filled).tolist()):
        lacking = "data" if table.residual_variance is None else "data that span a position of the common axis"
        warn(f"Left out {counted(len(empty), 'site')} without {lacking}: {table.sites_named(empty, len(empty))}.")

    rows[filled] = groups = coincident_groups(sites)
    _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    if shared := np.flatnonzero(sizes > 1).tolist():
        named = (f"({table.sites_named(filled[groups == group], sizes[group])})" for group in shared)
        warn(f"Sites at the same place were merged into their mean: {listing(named, len(shared))}.")
    covariate_means = {name: group_means(values, groups) for name, values in sites.covariates.items()}
    observations = Observations(
        replace(sites.take(first), covariates=covariate_means),
        table.axis.axis,
        group_means(table.values[filled], groups),
        table.names[filled[first]],
    )
    curves = table.data
    if record:
        array = whole[layout.variable]
        curves = xr.DataArray(portable(numeric(array.variable, "The variable")), curve_coordinates(whole, layout))
    kept = curves.to_dataset(name=layout.variable)
    kept = kept.assign(
        {name: portable(numeric(whole[name].variable, name)) for name in covariates if name not in kept.variables}
    )
    return Source(table, observations, rows, {name: units_of(dataset[name]) for name in covariates}, kept)
