"""Finding the curves in a dataset: their variable, their sites and their axis."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import xarray as xr

from xfkrig.errors import KrigingError
from xfkrig.labelled.conventions import Roles, quoted, supporting_variables
from xfkrig.labelled.frame import Frame, Overrides, find_frame


@dataclass(frozen=True)
class Layout:
    """`along` names the positions. `curve_dim` is their dimension, or None if there is just one, as a scalar."""

    variable: Hashable
    frame: Frame
    site_dims: tuple[Hashable, ...]
    along: Hashable
    curve_dim: Hashable | None


def find_layout(
    dataset: xr.Dataset, variable: Hashable | None, overrides: Overrides, covariates: Collection[str]
) -> Layout:
    if variable is not None and variable not in dataset.data_vars:
        raise KrigingError(f"variable={variable!r} is not in the data, which have {quoted(dataset.data_vars)}.")
    along = overrides.along
    if along is not None and along not in dataset.variables and along not in dataset.dims:
        raise KrigingError(f"along={along!r} is not in the data, which have {quoted(dataset.variables)}.")
    roles = Roles(dataset)
    frame = find_frame(dataset, roles, overrides, _describing(dataset, variable))
    located = {*dataset[frame.x].dims, *dataset[frame.y].dims}
    if variable is None:
        variable = _only_curves(dataset, located, {frame.x, frame.y, along, *covariates})
    dims = dataset[variable].dims
    if dataset[variable].dtype.kind not in "fiub":
        raise KrigingError(f"{variable!r} holds {dataset[variable].dtype}, not real numbers. Convert it first.")
    if not located <= set(dims):
        raise KrigingError(
            f"{variable!r} has dims {dims}, but {frame.x!r} and {frame.y!r} run over {quoted(located)}. "
            "Name its own coordinates with .fkrig(x=..., y=...)."
        )
    others = [dim for dim in dims if dim not in located]
    if len(others) > 1:
        raise KrigingError(
            f"Besides its sites, {variable!r} has the dims {quoted(others)}, and only one can be the curve "
            "axis. Select a single value of the others with .sel() or .isel()."
        )
    curve_dim = others[0] if others else None
    if along is None:
        along = _find_axis(dataset, roles, variable, curve_dim)
    if dataset[along].dims != tuple(others):
        raise KrigingError(
            f"The curve axis {along!r} has dims {dataset[along].dims}, but {variable!r} needs positions that "
            f"all sites share, along {quoted(others)}. Interpolate the curves to a common axis."
        )
    return Layout(variable, frame, tuple(dim for dim in dims if dim in located), along, curve_dim)


def _describing(dataset: xr.Dataset, variable: Hashable | None) -> list[Hashable]:
    """The variables that could be coordinates of this one."""
    dims = set(dataset.dims if variable is None else dataset[variable].dims)
    return [name for name, other in dataset.variables.items() if name != variable and set(other.dims) <= dims]


def _only_curves(dataset: xr.Dataset, located: set[Hashable], taken: set[Hashable]) -> Hashable:
    taken = taken | supporting_variables(dataset)
    at_sites = {
        name: variable
        for name, variable in dataset.data_vars.items()
        if name not in taken and variable.dtype.kind in "fiu" and located <= set(variable.dims)
    }
    found = [name for name, variable in at_sites.items() if variable.ndim > len(located)] or list(at_sites)
    if len(found) > 1:
        raise KrigingError(f"Several variables hold curves: {quoted(found)}. Choose one with variable=.")
    if not found:
        raise KrigingError(
            f"None of the variables ({quoted(dataset.data_vars)}) holds numbers at the sites. "
            "Give the data the dims (site, time), or choose with variable=."
        )
    return found[0]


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
    found = roles.find("curve axis", spanning)
    indexed = curve_dim in spanning
    if indexed and (dataset[curve_dim].dtype.kind in "Mm" or roles.find("curve axis", [curve_dim])):
        return curve_dim
    if not found and not indexed:
        found = [name for name in spanning if name in dataset.coords]
    if len(found) > 1:
        raise KrigingError(f"{quoted(found)} could each be the curve axis. Choose with .fkrig(along=...).")
    return found[0] if found else curve_dim
