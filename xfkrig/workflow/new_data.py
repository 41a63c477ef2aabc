"""Applying a fit to other data."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.labelled.reading.conventions import quoted, under_name
from xfkrig.labelled.reading.crs import is_mapping, with_mapping
from xfkrig.labelled.reading.frame import Frame, Overrides, frame_for
from xfkrig.labelled.reading.layout import UNNAMED, Layout
from xfkrig.labelled.reading.plain import GEOMETRY_AXES, dataset_of, plain_dataset
from xfkrig.labelled.reading.repeats import without_repeats
from xfkrig.labelled.reading.screening import numeric
from xfkrig.labelled.reading.source import Source
from xfkrig.labelled.reading.units import differ, units_of
from xfkrig.labelled.slices import Slices
from xfkrig.methods.casts import carried
from xfkrig.methods.transformed import TransformedPredictor
from xfkrig.methods.transforming import Transformed
from xfkrig.models.transforms import looks_like_rain
from xfkrig.support.arrays import as_numbers
from xfkrig.support.errors import KrigingError, warn
from xfkrig.workflow.fitted_slice import FittedSlice
from xfkrig.workflow.skewed_data import require_takes
from xfkrig.workflow.unfitted_slice import UnfittedSlice
from xfkrig.workflow.variables import aligned, options_of, read_slices


def applied_to(slices: Slices, fits: list[FittedSlice], data: object) -> tuple[Slices, list[FittedSlice]]:
    unfitted, layout = fits[0].unfitted, fits[0].source.table.layout
    firsts = [own[0] for own in slices.by_variable(fits)]
    options = options_of([_options_for_new_data(one.unfitted) for one in firsts])
    dataset, variable = _curves_in(data, UNNAMED if slices.names else layout.variable)
    if slices.names:
        known = _known_names(dataset, layout, slices.names, Overrides(flags=unfitted.flags))
        dataset, variable = aligned(dataset, known, unfitted.name, options)[1], None
    covariates = covariates_of(fits)
    for name in covariates:
        dataset = under_name(dataset, name)
    # A selection such as .sel(member=2) leaves the label as a scalar.
    if selected := [dim for dim in slices.further.sizes if dim in dataset.coords and not dataset[dim].dims]:
        dataset = dataset.expand_dims(selected).assign(
            {name: one.variable for name, one in dataset.data_vars.items() if name not in (variable, *slices.names)}
        )
    if absent := [name for name in (*covariates, *filter(None, [layout.date])) if name not in dataset.variables]:
        raise KrigingError(f"The fit uses {absent[0]!r}, which the new data lack. Give it to them.")
    dataset, x, y = _in_frame(dataset, layout.frame)
    along = layout.along if layout.along in dataset.variables or layout.along in dataset.dims else None
    overrides = Overrides(x, y, along, layout.frame.distance, unfitted.flags)
    for one in firsts:
        dataset = _with_site_covariates(dataset, one.source, {*dataset[x].dims, *dataset[y].dims, *slices.sizes})
    options["variable"] = variable
    new_slices, new = read_slices(dataset, overrides, unfitted.name, options, may_stream=unfitted.streams)
    pairs = zip((fits[number] for number in slices.matching(new_slices)), new, strict=True)
    return new_slices, new_slices.each(lambda pair: _applied(*pair), pairs)


def covariates_of(fits: list[FittedSlice]) -> list[str]:
    return list(dict.fromkeys(name for one in fits for name in one.source.covariate_units))


def _known_names(dataset: xr.Dataset, fitted: Layout, variables: Iterable[Hashable], overrides: Overrides) -> Overrides:
    """The overrides, with the fit's names for the coordinates and the axis where they serve every variable."""

    def serves(name: Hashable) -> bool:
        each = (dataset[one] for one in variables if one in dataset.variables)
        return name in dataset.variables and all(set(dataset[name].dims) <= set(one.dims) for one in each)

    if serves(fitted.frame.x) and serves(fitted.frame.y):
        overrides = replace(overrides, x=fitted.frame.x, y=fitted.frame.y)
    return replace(overrides, along=fitted.along) if serves(fitted.along) else overrides


def _options_for_new_data(unfitted: UnfittedSlice) -> dict[str, Any]:
    options = {"transform": None, **unfitted.options}
    # The labels that "auto" went by may be missing from the new data.
    if options["transform"] == "auto":
        options["transform"] = unfitted.method.transform if isinstance(unfitted.method, Transformed) else None
    return options


def _applied(fit: FittedSlice, new: UnfittedSlice) -> FittedSlice:
    old, source = fit.source, new.source
    _check_units("The variable", units_of(old.table.data), units_of(source.table.data))
    for name, units in old.covariate_units.items():
        _check_units(f"The covariate {name!r}", units, source.covariate_units[name])
    if isinstance(fit.predictor, TransformedPredictor):
        require_takes(fit.predictor.parameters.calibration.scale, source)
    elif fit.unfitted.options.get("transform") == "auto" and looks_like_rain(source.table.values):
        warn("The new data look like rain, but the fitted ones took no transform. Fit with transform='sqrt'.")
    with new.threads():
        parameters = carried(fit.predictor, source.observations, old.table.axis.has_same_labels(source.table.axis))
        if parameters.basis or new.method.stationary_along:  # whose lengths along the axis are parameters
            steps = (one.table.axis.units.partition(" since ")[0] for one in (old, source))
            _check_units(f"The curve axis {source.table.axis.name!r}", *steps)
        return FittedSlice(replace(new, borrows=True), parameters.condition(source.observations))


def _curves_in(data: object, fitted: Hashable) -> tuple[xr.Dataset, Hashable | None]:
    if not isinstance(data, xr.Dataset | xr.DataArray | pd.DataFrame):
        raise KrigingError(f"The new data are a {type(data).__name__}. Give a Dataset, a DataArray or a DataFrame.")
    if isinstance(data, xr.DataArray):
        name = fitted if data.name is None else data.name
        return plain_dataset(dataset_of(data, name)), name
    data = under_name(plain_dataset(dataset_of(data, fitted)), fitted)
    if fitted != UNNAMED and fitted not in data.variables:
        raise KrigingError(
            f"The fit is of {fitted!r}, but the new data have {quoted(data.data_vars or data.coords)}. Rename the one "
            "to krige."
        )
    return data, None if fitted == UNNAMED else fitted


def _in_frame(dataset: xr.Dataset, fitted: Frame) -> tuple[xr.Dataset, Hashable, Hashable]:
    """The dataset in the fit's coordinate system, and the names of its coordinates there."""
    own, reprojection = frame_for(dataset, fitted, "new data")
    names: tuple[Hashable, ...] = own.x, own.y
    mapping = own.mapping
    if reprojection:
        x, y = xr.broadcast(*(xr.DataArray(numeric(dataset[name].variable, repr(name))) for name in names))
        moved = reprojection(np.column_stack([as_numbers(one.values).ravel() for one in (x, y)]))
        names = tuple(f"{name}_of_fit" if name in dataset.dims else name for name in (fitted.x, fitted.y))
        attrs = GEOMETRY_AXES[True] if fitted.lonlat else ({"units": fitted.units},) * 2
        dataset, mapping = dataset.drop_vars({own.x, own.y, *names}, errors="ignore"), fitted.declared
        dataset = dataset.assign_coords(
            {
                name: (x.dims, one.reshape(x.shape), meaning)
                for name, one, meaning in zip(names, moved.T, attrs, strict=True)
            }
        )
    dataset = dataset.drop_vars([name for name, one in dataset.variables.items() if is_mapping(one)])
    return dataset.assign_coords(with_mapping({}, mapping)), names[0], names[1]


def _with_site_covariates(dataset: xr.Dataset, old: Source, site_dims: set[Hashable]) -> xr.Dataset:
    """The dataset with one value per site of the covariates that had one, which one day cannot show."""
    for name, values in old.observations.sites.covariates.items():
        if values.ndim == 1 and name in dataset.variables and dataset[name].dtype.kind in "fiu":
            along = set(dataset[name].dims) - site_dims
            dataset = dataset.assign({name: without_repeats(dataset[name].variable, along)}) if along else dataset
    return dataset


def _check_units(what: str, old: str, new: str) -> None:
    if differ(old, new):
        raise KrigingError(f"{what} is in {old} in the fit and in {new} in the new data. Convert the new data.")
