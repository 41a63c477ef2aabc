"""Detecting the variable and the curve axis where the user did not name them."""

from collections.abc import Hashable

import xarray as xr

from xfkrig.labelled.reading.conventions import (
    SITE_NAMES,
    Roles,
    key_of,
    only_variable,
    paired_with,
    quoted,
    supporting_variables,
)
from xfkrig.labelled.reading.screening import words_among_numbers
from xfkrig.support.errors import KrigingError


def find_curve_dims(dataset: xr.Dataset, roles: Roles, variable: Hashable, dims: list[Hashable]) -> list[Hashable]:
    """The dim of a time, or else of a level, among several."""
    axes = [
        name
        for name in possible_coordinates(dataset, variable)
        if roles.find("curve axis", [name]) or dataset[name].dtype.kind == "M"
    ]
    times = [name for name in axes if dataset[name].dtype.kind in "MO" or str(name).lower() == "time"]
    for names in (times, axes):
        if len(found := [dim for dim in dims if any(dim in dataset[name].dims for name in names)]) == 1:
            return found
    raise KrigingError(
        f"Besides its sites, {variable!r} has the dims {quoted(dims)}, and only one can be the curve axis. "
        "Choose it with .fkrig(along=...)."
    )


def possible_coordinates(dataset: xr.Dataset, variable: Hashable | None) -> list[Hashable]:
    """The variables that could be coordinates of this one."""
    dims = set(dataset.dims if variable is None else dataset[variable].dims)
    return [name for name, other in dataset.variables.items() if name != variable and set(other.dims) <= dims]


def find_variable(dataset: xr.Dataset, roles: Roles, located: set[Hashable], taken: set[Hashable]) -> Hashable:
    """The only variable with numbers at the sites, apart from those that are `taken`."""
    taken = taken | supporting_variables(dataset)
    # A table of places has only coordinates.
    names = dataset.data_vars if set(dataset.data_vars) - taken else set(dataset.coords) - set(dataset.dims)
    at_sites = {
        name: one
        for name, one in dataset.variables.items()
        if name in names
        and name not in taken
        and located <= set(one.dims)
        and (one.ndim > 1 or key_of(name) not in SITE_NAMES)
        if one.dtype.kind in "fiu" or words_among_numbers(one)
    }
    found = [name for name, variable in at_sites.items() if variable.ndim > len(located)] or list(at_sites)
    return only_variable(dataset, roles.without_axes(found))


def find_axis(dataset: xr.Dataset, roles: Roles, variable: Hashable, curve_dim: Hashable | None) -> Hashable:
    """The variable of the positions along `curve_dim`, or else that dim. Without one, a scalar position or None."""
    candidates = possible_coordinates(dataset, variable)
    if curve_dim is None:
        scalars = [name for name in candidates if not dataset[name].dims]
        found = [name for name in scalars if dataset[name].dtype.kind == "M"] or roles.find("curve axis", scalars)
        return next(iter(found), None)

    spanning = [name for name in candidates if curve_dim in dataset[name].dims]
    found = roles.find("curve axis", spanning) or [name for name in spanning if dataset[name].dtype.kind == "M"]
    indexed = curve_dim in spanning
    if indexed and (dataset[curve_dim].dtype.kind in "Mm" or roles.find("curve axis", [curve_dim])):
        return curve_dim
    if not found and not indexed:
        found = [name for name in spanning if name in dataset.coords]
    found = paired_with(variable, found, spanning)
    # Other files pair by an ending too, as temp_ctd with pres_ctd.
    found = [name for name in found if str(name).partition("_")[2] == str(variable).partition("_")[2]] or found
    if len(found) > 1:
        raise KrigingError(f"{quoted(found)} could each be the curve axis. Choose with .fkrig(along=...).")
    return found[0] if found else curve_dim
