"""Putting labels on results. Each is built afresh, so that it writes to NetCDF and Zarr as it is."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xfkrig.arrays import AnyArray
from xfkrig.estimation.variogram import EmpiricalVariogram
from xfkrig.labelled.conventions import squared_units, units_of
from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading import Source, Table, at_sites
from xfkrig.labelled.targets import Targets

if TYPE_CHECKING:
    from xfkrig.estimation.spacetime.variogram import VariogramSurface

Attrs = Mapping[str, Any]
_INHERITED = ("standard_name", "long_name", "units", "cell_methods")


def describe(table: Table, quantity: str) -> tuple[Hashable, dict[str, Any]]:
    """The name and the CF attributes of a quantity derived from the curves."""
    data = table.data
    if quantity == "prediction":
        return data.name, {key: data.attrs[key] for key in _INHERITED if key in data.attrs}
    subject = data.attrs.get("long_name", data.name or "the curves")
    if quantity == "weights":
        return "weights", {"long_name": f"kriging weights for {subject}", "units": "1"}
    name, long_name = {
        "variance": (
            "variance" if data.name is None else f"{data.name}_variance",
            "prediction error variance",
        ),
        "mspe": ("mspe", "mean squared prediction error"),
        "semivariance": ("semivariance", "semivariance"),
    }[quantity]
    return name, {"long_name": f"{long_name} of {subject}", **_units(squared_units(units_of(data)))}


def label_field(
    values: Any, quantity: str, targets: Targets, labels: AnyArray, source: Source, provenance: Attrs
) -> xr.DataArray:
    """values : (*targets, n_positions), and the data's sites for weights."""
    table, along = source.table, source.table.axis.name
    coords = {**targets.coords, along: portable(xr.Variable([along], labels, table.axis.attrs))}
    trailing = []
    if quantity == "weights":
        trailing, coords = ["data_site"], {**coords, **_data_site_coords(table)}
    frame = source.frame
    for name in (frame.x, frame.y):
        if name in coords and name in table.data.coords:
            attrs = {key: value for key, value in table.data[name].attrs.items() if key in _INHERITED}
            coords[name] = xr.Variable(coords[name].dims, coords[name].data, {**attrs, **coords[name].attrs})
    name, attrs = describe(table, quantity)
    attrs.update({"grid_mapping": targets.grid_mapping} if targets.grid_mapping else {})
    result = xr.DataArray(
        xr.Variable([*targets.sizes, along, *trailing], values, {**attrs, **provenance}), coords=coords
    )
    result.name = name  # else a dask array would lend its key
    return result if len(targets.sizes) == 1 else result.transpose(along, ...)


def label_cross_validation(prediction: Any, variance: Any, source: Source, provenance: Attrs) -> xr.Dataset:
    """prediction, variance : (n_sites, n_positions) of the observations; NumPy or dask."""
    table, layout, data = source.table, source.table.layout, source.table.data
    curve_dims = [] if layout.curve_dim is None else [layout.curve_dim]
    dims = [*layout.site_dims, *curve_dims]

    def like_data(values: Any) -> xr.Variable:
        values = np.where(source.rows[:, None] >= 0, values[np.maximum(source.rows, 0)], np.nan)
        values = table.own.from_axis(values, table.axis.axis) if table.own else values[:, table.columns]
        variable = xr.Variable(dims, values.reshape([data.sizes[dim] for dim in dims])).transpose(*data.dims)
        return variable if variable.chunks is None else variable.chunk(dict.fromkeys(dims, -1))

    predicted = like_data(prediction)
    variance = variance if table.residual_variance is None else variance + table.residual_variance
    site_mspe = _mean_of_known((predicted - data.variable) ** 2, curve_dims)
    variables = {
        "prediction": (predicted.astype(data.dtype), "prediction"),
        "variance": (like_data(variance).astype(data.dtype), "variance"),
        "site_mspe": (site_mspe, "mspe"),
        "mspe": (_mean_of_known(site_mspe, list(layout.site_dims)), "mspe"),
    }
    # The product makes each a task of its own: `dask.compute` fuses away a variable that another one is made from.
    return xr.Dataset(
        {name: (one.dims, one.data * 1, describe(table, kind)[1]) for name, (one, kind) in variables.items()},
        coords=data.coords,
        attrs=dict(provenance),
    )


def label_variogram(variogram: EmpiricalVariogram, source: Source, provenance: Attrs) -> xr.DataArray:
    units = _units(source.frame.distance_units)
    coords = {
        "distance": ("distance", variogram.distance, {"long_name": "distance", **units}),
        "mean_distance": (
            "distance",
            variogram.mean_distance,
            {"long_name": "mean distance of pairs", **units},
        ),
        "pairs": ("distance", variogram.pairs, {"long_name": "number of pairs"}),
    }
    if variogram.sites is not None:
        for key, members in zip(("first_site", "second_site"), variogram.sites, strict=True):
            coords[key] = ("distance", source.observations.names[members], {})
    name, attrs = describe(source.table, "semivariance")
    return xr.DataArray(
        variogram.semivariance, coords, ["distance"], name, {**attrs, **provenance, **_sample(variogram.sample)}
    )


def label_surface(surface: "VariogramSurface", source: Source, provenance: Attrs) -> xr.DataArray:
    units, dims = _units(source.frame.distance_units), ("time_lag", "distance")
    coords = {
        "time_lag": ("time_lag", surface.time_lag, {"long_name": "time lag", **_units(source.table.axis.units)}),
        "distance": ("distance", surface.distance, {"long_name": "distance", **units}),
        "mean_distance": (dims, surface.mean_distance, {"long_name": "mean distance of pairs", **units}),
        "pairs": (dims, surface.pairs, {"long_name": "number of pairs"}),
    }
    name, attrs = describe(source.table, "semivariance")
    return xr.DataArray(surface.semivariance, coords, dims, name, {**attrs, **provenance, **_sample(surface.sample)})


def _mean_of_known(values: xr.Variable, dims: list[Hashable]) -> xr.Variable:
    """Unlike a plain mean, this does not warn where nothing is known."""
    count = values.notnull().sum(dims)
    mean: xr.Variable = values.sum(dims) / count.where(count > 0)
    return mean


def _data_site_coords(table: Table) -> dict[Hashable, xr.Variable]:
    coords: dict[Hashable, xr.Variable] = {"data_site": xr.Variable("data_site", table.names)}
    for name in (table.layout.frame.x, table.layout.frame.y):
        variable = table.data[name].variable
        values = at_sites(variable, table.data, table.layout)
        coords[f"data_{name}"] = xr.Variable("data_site", values, _units(units_of(variable)))
    return coords


def _sample(text: str | None) -> dict[str, str]:
    return {"sample": text} if text else {}


def _units(units: str) -> dict[str, str]:
    return {"units": units} if units else {}
