"""Several variables of a dataset, on one list of sites and one axis."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import xarray as xr

from xfkrig.labelled.reading.crs import with_mapping
from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.layout import Layout, locate_curves
from xfkrig.labelled.reading.plain import POINT_DIM
from xfkrig.labelled.reading.units import units_of
from xfkrig.support.errors import KrigingError, collected, warn_of


def on_common_dims(
    dataset: xr.Dataset, names: Sequence[str], overrides: Overrides, covariates: Collection[str], date: Hashable | None
) -> tuple[xr.Dataset, Overrides]:
    """The dataset in which the variables have the same dims, with gaps where they lack a site or a position."""
    with collected() as notes:
        located = [locate_curves(dataset, name, overrides, covariates, date=date) for name in names]
    first, layouts = located[0][1], [layout for _, layout in located]
    if all(_sites(one) == _sites(first) and _axis(one) == _axis(first) for one in layouts):
        return dataset, overrides
    for own, layout in located[1:]:
        _require_alike(located[0][0], first, own, layout)
    warn_of(notes)
    same_sites = all(_sites(one) == _sites(first) for one in layouts)
    parts = [_renamed(own, layout, first, [*covariates, date], same_sites) for own, layout in located]
    try:
        if same_sites:
            joined = xr.merge(parts, join="outer", compat="no_conflicts")
        else:
            joined = xr.concat(parts, POINT_DIM, data_vars="all", coords="different", compat="equals", join="outer")
    except ValueError as error:
        raise KrigingError(f"The variables cannot be put on one axis ({error}). Give them the same dims.") from error
    frame = first.frame
    joined = joined.assign_coords(with_mapping({}, frame.mapping))
    return joined, replace(overrides, x=frame.x, y=frame.y, along=first.along)


def _sites(layout: Layout) -> tuple[object, ...]:
    return set(layout.site_dims), layout.frame.x, layout.frame.y


def _axis(layout: Layout) -> tuple[object, ...]:
    return layout.along, layout.curve_dim, layout.further_dims


def _require_alike(first_data: xr.Dataset, first: Layout, data: xr.Dataset, layout: Layout) -> None:
    both = f"{first.variable!r} and {layout.variable!r}"
    axes = first.axis_in(first_data), layout.axis_in(data)
    kinds = {(one.ndim, "f" if one.dtype.kind in "iu" else one.dtype.kind, units_of(one)) for one in axes}
    if (
        len(kinds) > 1
        or (axes[0].ndim > 1 and (first.along != layout.along or _sites(first) != _sites(layout)))
        or first.further_dims != layout.further_dims
    ):
        raise KrigingError(
            f"{both} run along {first.along!r} and {layout.along!r}, with the dims {first_data[first.variable].dims} "
            f"and {data[layout.variable].dims}, which cannot be one axis. Give them the same; or if one is a field "
            "that is known at the targets too, put it in the trend."
        )
    systems = {(one.distance, one.units, one.declared and one.declared.crs) for one in (first.frame, layout.frame)}
    if len(systems) > 1:
        raise KrigingError(f"{both} are located in different coordinate systems. Convert the sites of one.")


def _renamed(
    dataset: xr.Dataset, layout: Layout, first: Layout, also: Collection[Hashable], same_sites: bool
) -> xr.Dataset:
    """A variable with its coordinates under the first one's names, and unless they are the same, with its own sites."""
    array, frame = dataset[layout.variable], layout.frame
    kept = [name for name in also if name in dataset.variables and set(dataset[name].dims) <= set(array.dims)]
    kept += [
        name for name, one in array.coords.items() if one.dims and set(one.dims) <= set(layout.site_dims) and same_sites
    ]
    names = {name: name for name in (layout.variable, *kept)} | {frame.x: first.frame.x, frame.y: first.frame.y}
    own_positions = layout.axis_in(dataset).ndim > 1
    names |= {layout.along: layout.along} if own_positions else {}
    axis_dim = first.curve_dim if own_positions else first.along
    sizes, variables = {dim: dataset.sizes[dim] for dim in layout.site_dims}, {}
    for name, new in names.items():
        one = dataset[name].variable.to_base_variable()
        if not same_sites:
            one = one.set_dims({**sizes, **one.sizes}).stack({"__site__": layout.site_dims})
        dims = [{layout.curve_dim: axis_dim, "__site__": POINT_DIM}.get(dim, dim) for dim in one.dims]
        attrs = {key: value for key, value in one.attrs.items() if key != "ancillary_variables"}  # they are applied
        variables[new] = xr.Variable(dims, one.data, attrs, one.encoding)
    coords = {dim: dataset[dim].variable for dim in layout.further_dims if dim in dataset.coords}
    if layout.curve_dim is not None and not own_positions:
        coords[first.along] = xr.Variable([first.along], dataset[layout.along].values, dataset[layout.along].attrs)
    return xr.Dataset(variables, coords).set_coords(
        [name for name in variables if same_sites and name != layout.variable]
    )
