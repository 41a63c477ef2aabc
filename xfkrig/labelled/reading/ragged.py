"""The contiguous and the indexed ragged arrays of CF's discrete sampling geometries, as padded ones."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.conventions import Roles, only_variable, supporting_variables
from xfkrig.labelled.reading.screening import measured, numeric
from xfkrig.support.arrays import Ints, as_numbers
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import require_memory


@dataclass(frozen=True, eq=False)
class _Membership:
    """The elements of a sample dim that are used: the index of each, its instance, and its place in that instance."""

    name: Hashable
    instance_dim: Hashable
    elements: Ints
    instances: Ints
    places: Ints
    counts: Ints


def padded(
    dataset: xr.Dataset, variable: Hashable | None, also: Collection[Hashable]
) -> tuple[xr.Dataset, Hashable | None]:
    """The dataset with the variable, its axis and the variables in `also` as (instance, element), and the variable."""
    dataset = _with_stations_on_profiles(dataset)
    describers = _describers(dataset)
    sampled = {name: one for name, one in dataset.variables.items() if one.ndim == 1 and one.dims[0] in describers}
    if not sampled or (variable is not None and variable not in sampled):
        return dataset, variable
    roles = Roles(dataset)
    if variable is None:
        taken = {*dataset.coords, *describers.values(), *also, *supporting_variables(dataset)}
        numbers = [name for name, one in sampled.items() if name not in taken and one.dtype.kind in "fiu"]
        variable = only_variable(dataset, roles.without_axes(numbers))
    axes = roles.find("curve axis", [name for name in sampled if name != variable])
    own_dim = sampled[variable].dims[0]
    own = _membership(dataset, describers[own_dim], own_dim)
    unused = np.delete(np.arange(dataset.sizes[own_dim]), own.elements)
    if np.isfinite(as_numbers(numeric(sampled[variable], repr(variable)).values[unused])).any():
        raise KrigingError(f"{variable!r} has values that {own.name!r} gives to no site. Correct that variable.")
    # The axis keeps all its levels, so that it is the same for each variable.
    counts = [
        _membership(dataset, describers[dim], dim).counts for dim in {own_dim, *(sampled[k].dims[0] for k in axes)}
    ]
    shape = len(own.counts), max(int(one.max(initial=1)) for one in counts)
    require_memory(100 * shape[0] * shape[1], f"{shape[0]:,} sites of up to {shape[1]:,} values", "Select fewer sites.")

    result = dataset.drop_vars(describers.values()).drop_dims(
        [dim for dim in describers if dim in dataset.dims], errors="ignore"
    )
    alongside = [name for name, one in sampled.items() if name in dataset.coords and one.dims == (own_dim,)]
    element_dim = "element" if own_dim in sampled else own_dim
    for name in dict.fromkeys([variable, *(axes or alongside), *(name for name in also if name in sampled)]):
        dim = sampled[name].dims[0]
        membership = own if dim == own_dim else _membership(dataset, describers[dim], dim)
        # The World Ocean Database gives each variable its own dim, with either all of a cast's levels or none.
        if membership.instance_dim != own.instance_dim or (own.counts * (membership.counts - own.counts)).any():
            if name in also or len(axes) == 1:
                raise KrigingError(f"{name!r} and {variable!r} have different counts at some sites. They must match.")
            continue
        result[name] = _pad(sampled[name], str(name), membership, (own.instance_dim, element_dim), shape)
        result = result if name == variable or name not in (*axes, *dataset.coords) else result.set_coords([name])
    return result, variable


def _describers(dataset: xr.Dataset) -> dict[Hashable, Hashable]:
    """The variable of counts or indices for each sample dim."""
    return {
        one.attrs.get("sample_dimension", one.dims[0]): name
        for name, one in dataset.variables.items()
        if one.ndim == 1 and {"sample_dimension", "instance_dimension"} & set(one.attrs)
    }


def _with_stations_on_profiles(dataset: xr.Dataset) -> xr.Dataset:
    """Of two levels of nesting, as in a timeSeriesProfile, the outer one's variables repeated for each profile."""
    describers = _describers(dataset)
    inner = {dataset[name].attrs.get("instance_dimension", dataset[name].dims[0]) for name in describers.values()}
    for dim in inner & set(describers):
        outer = _membership(dataset, describers[dim], dim)
        stations = np.full(dataset.sizes[dim], -1)
        stations[outer.elements] = outer.instances
        indexer = {outer.instance_dim: xr.Variable([dim], stations)}
        dataset = dataset.drop_vars([outer.name]).drop_indexes([outer.instance_dim], errors="ignore")
        places = [name for name, one in dataset.variables.items() if one.dims == (outer.instance_dim,)]
        dataset = dataset.isel(indexer)
        if (stations < 0).any():  # room that the file keeps for profiles to come
            floats = (name for name in places if dataset[name].dtype.kind == "f")
            dataset = dataset.assign({name: dataset[name].variable.where(stations >= 0) for name in floats})
    return dataset


def _membership(dataset: xr.Dataset, name: Hashable, sample_dim: Hashable) -> _Membership:
    describer, size = dataset[name].variable, dataset.sizes[sample_dim]
    numbers = as_numbers(numeric(describer, repr(name)).values)
    known = numbers[~np.isnan(numbers)]
    if "sample_dimension" in describer.attrs:
        if (known < 0).any() or (known % 1).any() or known.sum() > size:
            raise KrigingError(
                f"The counts in {name!r} sum to {known.sum():g}, but must be whole numbers that fit in the {size:,} "
                f"elements of {sample_dim!r}. Select from a ragged file only after padding it."
            )
        instance_dim, elements = describer.dims[0], np.arange(int(known.sum()))
        instances = np.repeat(np.arange(len(numbers)), np.nan_to_num(numbers).astype(np.intp))
    else:
        instance_dim = describer.attrs["instance_dimension"]
        if (known < 0).any() or (known % 1).any() or (known >= dataset.sizes.get(instance_dim, 0)).any():
            raise KrigingError(f"{name!r} holds an index outside {instance_dim!r}. Indices count from 0; correct them.")
        order = np.argsort(known, kind="stable")
        elements, instances = np.flatnonzero(~np.isnan(numbers))[order], known[order].astype(np.intp)
    counts = np.bincount(instances, minlength=dataset.sizes[instance_dim])
    places = np.arange(len(elements)) - (np.cumsum(counts) - counts)[instances]
    return _Membership(name, instance_dim, elements, instances, places, counts)


def _pad(
    variable: xr.Variable, name: str, membership: _Membership, dims: tuple[Hashable, Hashable], shape: tuple[int, int]
) -> xr.Variable:
    if variable.dtype.kind in "fiub":
        variable = measured(variable, repr(name))
        values = variable.values if variable.dtype.kind == "f" else as_numbers(variable.values)
    else:
        values = variable.values
    table = np.full(shape, "NaT" if values.dtype.kind in "Mm" else np.nan, values.dtype)
    inside = membership.places < shape[1]
    table[membership.instances[inside], membership.places[inside]] = values[membership.elements[inside]]
    return xr.Variable(dims, table, variable.attrs)
