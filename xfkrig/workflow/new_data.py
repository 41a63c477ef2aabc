"""Applying a fit to other data."""

from collections.abc import Hashable
from dataclasses import replace

import xarray as xr

from xfkrig.labelled.reading.conventions import quoted, units_of
from xfkrig.labelled.reading.frame import Overrides, find_target_coordinates
from xfkrig.labelled.reading.source import Source
from xfkrig.labelled.reading.table import UNNAMED
from xfkrig.labelled.slices import Slices
from xfkrig.methods.casts import carried
from xfkrig.support.errors import KrigingError
from xfkrig.workflow.fitted_slice import FittedSlice
from xfkrig.workflow.unfitted_slice import UnfittedSlice


def applied_to(slices: Slices, fits: list[FittedSlice], data: object) -> tuple[Slices, list[FittedSlice]]:
    unfitted, layout = fits[0].unfitted, fits[0].source.table.layout
    dataset, variable = _curves_in(data, layout.variable)
    # A selection such as .sel(member=2) leaves the label as a scalar.
    if selected := [dim for dim in slices.sizes if dim in dataset.coords and not dataset[dim].dims]:
        dataset = dataset.expand_dims(selected).assign(
            {name: one.variable for name, one in dataset.data_vars.items() if name != variable}
        )
    if absent := [name for name in fits[0].source.covariate_units if name not in dataset.variables]:
        raise KrigingError(f"The fit's trend uses {absent[0]!r}, which the new data lack. Give it to them.")
    x, y = find_target_coordinates(dataset, layout.frame, "new data")
    along = layout.along if layout.along in dataset.variables or layout.along in dataset.dims else None
    overrides = Overrides(x, y, along, layout.frame.distance)
    dataset = _with_site_covariates(dataset, fits[0].source, {*dataset[x].dims, *dataset[y].dims, *slices.sizes})
    new_slices, new = UnfittedSlice.of(dataset, overrides, unfitted.name, {**unfitted.options, "variable": variable})
    pairs = zip((fits[number] for number in slices.matching(new_slices)), new, strict=True)
    return new_slices, new_slices.each(lambda pair: _applied(*pair), pairs)


def _applied(fit: FittedSlice, new: UnfittedSlice) -> FittedSlice:
    old, source = fit.source, new.source
    _check_units("The variable", units_of(old.table.data), units_of(source.table.data))
    for name, units in old.covariate_units.items():
        _check_units(f"The covariate {name!r}", units, source.covariate_units[name])
    with new.threads():
        parameters = carried(fit.predictor, source.observations, old.table.axis.has_same_labels(source.table.axis))
        if parameters.basis or new.method.stationary_along:  # whose lengths along the axis are parameters
            steps = (one.table.axis.units.partition(" since ")[0] for one in (old, source))
            _check_units(f"The curve axis {source.table.axis.name!r}", *steps)
        return FittedSlice(replace(new, borrows=True), parameters.condition(source.observations))


def _curves_in(data: object, fitted: Hashable) -> tuple[xr.Dataset, Hashable | None]:
    if isinstance(data, xr.DataArray):
        name = fitted if data.name is None else data.name
        return data.to_dataset(name=name), name
    if not isinstance(data, xr.Dataset):
        raise KrigingError(
            f"The new data are a {type(data).__name__}. Give a Dataset or a DataArray, as xfkrig.read_table makes one."
        )
    if fitted != UNNAMED and fitted not in data.data_vars:
        raise KrigingError(
            f"The fit is of {fitted!r}, but the new data have {quoted(data.data_vars)}. Rename the one to krige."
        )
    return data, None if fitted == UNNAMED else fitted


def _with_site_covariates(dataset: xr.Dataset, old: Source, site_dims: set[Hashable]) -> xr.Dataset:
    """The dataset with one value per site of the covariates that had one, which a table of one day cannot show."""
    for name, values in old.observations.sites.covariates.items():
        if values.ndim == 1 and name in dataset.variables and dataset[name].dtype.kind in "fiu":
            along = [dim for dim in dataset[name].dims if dim not in site_dims]
            if along and (least := dataset[name].min(along, keep_attrs=True)).equals(dataset[name].max(along)):
                dataset = dataset.assign({name: least.variable})
    return dataset


def _check_units(what: str, old: str, new: str) -> None:
    if old and new and old != new:
        raise KrigingError(f"{what} is in {old} in the fit and in {new} in the new data. Convert the new data.")
