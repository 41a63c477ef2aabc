"""Reading the data for a method, which may krige several variables together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.own_positions import AxisRule
from xfkrig.labelled.reading.variables import on_common_dims
from xfkrig.labelled.slices import Slices, Variables
from xfkrig.methods import configure, method_class
from xfkrig.methods.transforming import Transformed
from xfkrig.support.arguments import for_variable
from xfkrig.support.errors import KrigingError, collected, warn_of
from xfkrig.workflow.configuring import unfitted_slices
from xfkrig.workflow.unfitted_slice import UnfittedSlice

# The options that the method does not see, and that may differ between variables.
_BY_VARIABLE = ("transform", "error")


def read_slices(
    dataset: xr.Dataset,
    overrides: Overrides,
    name: str,
    options: Mapping[str, Any],
    common: Iterable[AxisRule] = (),
    may_stream: bool = True,
) -> tuple[Slices, list[UnfittedSlice]]:
    """Each slice of the data with its method; of several variables, one after the other."""
    if not method_class(name).joins_variables:
        return unfitted_slices(dataset, overrides, name, options, common, may_stream)
    if options.get("variable") is not None:
        raise KrigingError("variable does not apply to cokrige. Give a Dataset, and name all of them in variables=.")
    names, dataset, overrides = aligned(dataset, overrides, name, options)
    axes = iter(common)

    def of_variable(variable: str) -> tuple[Slices, list[UnfittedSlice]]:
        own = {key: for_variable(key, options.get(key), variable, names) for key in _BY_VARIABLE}
        return unfitted_slices(
            dataset, overrides, name, {**options, **own, "variables": names, "variable": variable}, axes, False
        )

    with collected() as notes:  # much of what is said of the sites holds for each variable
        each = Variables.over(names, Slices({}, {})).each(of_variable, names)
    warn_of(notes)
    slices = [_together(members) for members in zip(*(own for _, own in each), strict=True)]
    return Variables.over(names, each[0][0]), [one for own in zip(*slices, strict=True) for one in own]


def aligned(
    dataset: xr.Dataset, overrides: Overrides, name: str, options: Mapping[str, Any]
) -> tuple[list[str], xr.Dataset, Overrides]:
    """The variables' names, and the dataset in which they have the same dims."""
    own = {key: one for key, one in options.items() if key not in (*_BY_VARIABLE, "variable", "date")}
    method: Any = configure(name, own, public=True)
    errors = (for_variable("error", options.get("error"), one, method.variables) for one in method.variables)
    covariates = {*method.coordinates, *(one for one in errors if isinstance(one, str))}
    covariates |= {covariate for pilot in method.pilots for covariate in pilot.trend.covariates}
    return method.variables, *on_common_dims(dataset, method.variables, overrides, covariates, options.get("date"))


def options_of(each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The options that give each variable these of its own."""
    if len(each) == 1:
        return dict(each[0])
    names = each[0]["variables"]
    return {
        **each[0],
        **{key: {name: own.get(key) for name, own in zip(names, each, strict=True)} for key in _BY_VARIABLE},
    }


def _together(members: Sequence[UnfittedSlice]) -> list[UnfittedSlice]:
    """One slice of each variable, each of which then knows the others' data and methods."""
    variables, methods = tuple(one.source.observations for one in members), tuple(one.method for one in members)
    for member, observations in zip(members, variables, strict=True):
        name, noise = member.source.table.layout.variable, observations.sites.noise
        if isinstance(member.method, Transformed) and member.method.transform == "direction":
            raise KrigingError(f"{name!r} is a direction, which cokrige cannot take. Give its sine and its cosine.")
        if noise is not None and noise.ndim > 1:
            raise KrigingError(f"The error of {name!r} varies along the curve. For cokrige, give one for each site.")
        if not np.array_equal(observations.axis.positions, variables[0].axis.positions):
            raise KrigingError(
                f"{name!r} has positions of its own, which give it another axis than the first variable's. Resample "
                "the variables to common steps."
            )
    return [
        replace(
            one,
            method=one.method.among(methods),
            source=replace(one.source, observations=replace(own, variables=variables)),
        )
        for one, own in zip(members, variables, strict=True)
    ]
