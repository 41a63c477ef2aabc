"""Finding the curves in a dataset: their variable, their sites and their axis."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import xarray as xr

from xfkrig.labelled.reading.conventions import Roles, only_variable, quoted, supporting_variables
from xfkrig.labelled.reading.frame import Frame, Overrides, find_frame
from xfkrig.labelled.reading.ragged import padded
from xfkrig.support.errors import KrigingError


@dataclass(frozen=True)
class Layout:
    """Where a dataset holds its curves.

    `along` names the positions. `curve_dim` is their dimension, or None if there is just one, as a scalar.
    """

    variable: Hashable
    frame: Frame
    site_dims: tuple[Hashable, ...]
    along: Hashable
    curve_dim: Hashable | None
    further_dims: tuple[Hashable, ...]


def find_layout(
    dataset: xr.Dataset, variable: Hashable | None, overrides: Overrides, covariates: Collection[str]
) -> Layout:
    if variable is not None and not (isinstance(variable, Hashable) and variable in dataset.data_vars):
        raise KrigingError(f"variable={variable!r} is not in the data, which have {quoted(dataset.data_vars)}.")
    along = overrides.along
    if along is not None and along not in dataset.variables and along not in dataset.dims:
        raise KrigingError(f"along={along!r} is not in the data, which have {quoted(dataset.variables)}.")
    roles = Roles(dataset)
    frame = find_frame(dataset, roles, overrides, _describing(dataset, variable))
    located = {*dataset[frame.x].dims, *dataset[frame.y].dims}
    if variable is None:
        variable = _only_curves(dataset, roles, located, {frame.x, frame.y, along, *covariates})
    dims = dataset[variable].dims
    if dataset[variable].dtype.kind not in "fiub":
        raise KrigingError(f"{variable!r} holds {dataset[variable].dtype}, not real numbers. Convert it first.")
    if not located <= set(dims):
        raise KrigingError(
            f"{variable!r} has dims {dims}, but {frame.x!r} and {frame.y!r} run over {quoted(located)}. "
            "Name its own coordinates with .fkrig(x=..., y=...)."
        )
    others = [dim for dim in dims if dim not in located]
    site_dims = tuple(dim for dim in dims if dim in located)
    own = [dim for dim in others if along is None or dim in dataset[along].dims]
    if len(own) > 1:
        own = _curve_dims(dataset, roles, variable, own)
    curve_dim = own[0] if own else None
    if along is None:
        along = _find_axis(dataset, roles, variable, curve_dim)
    if not set(dataset[along].dims) <= set(dims) or (curve_dim is None and dataset[along].dims):
        raise KrigingError(
            f"The curve axis {along!r} has dims {dataset[along].dims}, but {variable!r} needs positions along one of "
            f"{quoted(others)}. Name another with .fkrig(along=...)."
        )
    return Layout(variable, frame, site_dims, along, curve_dim, tuple(dim for dim in others if dim != curve_dim))


def locate_curves(
    dataset: xr.Dataset, variable: Hashable | None, overrides: Overrides, covariates: Collection[str]
) -> tuple[xr.Dataset, Layout]:
    """The dataset with any ragged arrays padded, and its layout."""
    dataset, variable = padded(dataset, variable, [*covariates, *filter(None, [overrides.along])])
    return dataset, find_layout(dataset, variable, overrides, covariates)


def _curve_dims(dataset: xr.Dataset, roles: Roles, variable: Hashable, dims: list[Hashable]) -> list[Hashable]:
    """The dim of a time, or else of a level, among several."""
    axes = [
        name
        for name in _describing(dataset, variable)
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


def _describing(dataset: xr.Dataset, variable: Hashable | None) -> list[Hashable]:
    """The variables that could be coordinates of this one."""
    dims = set(dataset.dims if variable is None else dataset[variable].dims)
    return [name for name, other in dataset.variables.items() if name != variable and set(other.dims) <= dims]


def _only_curves(dataset: xr.Dataset, roles: Roles, located: set[Hashable], taken: set[Hashable]) -> Hashable:
    taken = taken | supporting_variables(dataset)
    at_sites = {
        name: variable
        for name, variable in dataset.data_vars.items()
        if name not in taken and variable.dtype.kind in "fiu" and located <= set(variable.dims)
    }
    found = [name for name, variable in at_sites.items() if variable.ndim > len(located)] or list(at_sites)
    return only_variable(dataset, roles.without_axes(found))


def _find_axis(dataset: xr.Dataset, roles: Roles, variable: Hashable, curve_dim: Hashable | None) -> Hashable:
    describing = _describing(dataset, variable)
    if curve_dim is None:
        scalars = [name for name in describing if not dataset[name].dims]
        found = [name for name in scalars if dataset[name].dtype.kind == "M"] or roles.find("curve axis", scalars)
        if not found:
            raise KrigingError(
                f"{variable!r} has no curve axis: its dims {dataset[variable].dims} all locate sites. Give each "
                "site one fixed position and the data a further dim, as with .expand_dims(time=[0])."
            )
        return found[0]
    spanning = [name for name in describing if curve_dim in dataset[name].dims]
    found = roles.find("curve axis", spanning) or [name for name in spanning if dataset[name].dtype.kind == "M"]
    indexed = curve_dim in spanning
    if indexed and (dataset[curve_dim].dtype.kind in "Mm" or roles.find("curve axis", [curve_dim])):
        return curve_dim
    if not found and not indexed:
        found = [name for name in spanning if name in dataset.coords]
    # Argo pairs TEMP with PRES, and TEMP_ADJUSTED with PRES_ADJUSTED.
    found = [name for name in found if str(name).partition("_")[2] == str(variable).partition("_")[2]] or found
    if len(found) > 1:
        raise KrigingError(f"{quoted(found)} could each be the curve axis. Choose with .fkrig(along=...).")
    return found[0] if found else curve_dim
