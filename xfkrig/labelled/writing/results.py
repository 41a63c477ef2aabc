"""Putting labels on results. Each is built afresh, so that it writes to NetCDF and Zarr as it is."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xfkrig.data.trends.spatial import CONSTANT
from xfkrig.estimation.calibration import LEVEL
from xfkrig.estimation.variogram import EmpiricalVariogram
from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.source import Source
from xfkrig.labelled.reading.table import Table
from xfkrig.labelled.reading.targets import Targets
from xfkrig.labelled.reading.units import squared_units, units_of
from xfkrig.labelled.writing.cf import as_cf
from xfkrig.support.arrays import AnyArray
from xfkrig.support.errors import KrigingError

if TYPE_CHECKING:
    from xfkrig.estimation.spacetime.variogram import VariogramSurface

Attrs = Mapping[str, Any]
ADDED_DIMS = {"weights": "data_site", "interval": "bound", "quantile": "quantile", "simulation": "realization"}
QUANTILE = {"long_name": "probability of a value up to the quantile", "units": "1"}
_NO_AXIS = "__xfkrig_no_axis__"
_INHERITED = ("standard_name", "long_name", "units", "cell_methods")
_PURE_NUMBERS = {
    "scored": "share of the values that could be predicted",
    "band_level": "least level whose calibrated band holds the value",
    "exceeded": "1 where the value is above the threshold, and else 0",
    "brier": "Brier score of the probability",
    "gap": "whether the value was missing",
    "score": "robust standardised error of the value, when it is left out",
    "flag": "whether the value is suspect",
    "site_score": "robust misfit of the site's whole record",
    "site_flag": "whether the site's whole record is suspect",
}
_COVERAGES = {
    "coverage": "the calibrated band",
    "normal_coverage": "the normal band of the variance",
}


def describe(table: Table, quantity: str) -> tuple[Hashable, dict[str, Any]]:
    """The name and the CF attributes of a quantity derived from the curves."""
    data = table.data
    if quantity in ("prediction", "interval", "simulation", "filled"):
        return data.name, {key: data.attrs[key] for key in _INHERITED if key in data.attrs}
    subject = data.attrs.get("long_name", data.name or "the curves")
    if quantity == "weights":
        along = {} if table.axis.name is None else {"along": str(table.axis.name)}
        return "weights", {"long_name": f"kriging weights for {subject}", "units": "1", **along}
    if quantity in _PURE_NUMBERS:
        return quantity, {"long_name": _PURE_NUMBERS[quantity], "units": "1"}
    if quantity == "threshold":
        return quantity, {"long_name": "threshold of the probability", **_units(units_of(data))}
    if quantity == "crps":
        return "crps", {"long_name": f"continuous ranked probability score of {subject}", **_units(units_of(data))}
    if quantity in ("std", "quantile", "probability"):
        words = {"std": "prediction error standard deviation"}.get(quantity, quantity)
        attrs = {"long_name": f"{words} of {subject}", **_units("1" if quantity == "probability" else units_of(data))}
        # The name "quantile" is that of a coordinate.
        return (None if quantity == "quantile" else quantity) if data.name is None else f"{data.name}_{quantity}", attrs
    if quantity in _COVERAGES:
        return quantity, {
            "long_name": f"share of the values within {_COVERAGES[quantity]}",
            "units": "1",
            "level": LEVEL,
        }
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
    """A result at targets, with its labels.

    values : (*targets, n_positions), and a last axis over the data's sites, the bounds, quantiles or realizations.
    """
    table, along = source.table, _NO_AXIS if source.table.axis.name is None else source.table.axis.name
    coords = {**targets.coords, along: portable(xr.Variable([along], labels, table.axis.attrs))}
    trailing = [ADDED_DIMS[quantity]] if values.ndim > len(targets.sizes) + 1 else []
    if targets.floor is not None:
        values = _above_floor(values, targets.floor.reshape(*targets.floor.shape, *(1 for _ in trailing)))
    if quantity == "weights":
        coords.update(_data_site_coords(table))
    elif quantity == "interval":
        coords["bound"] = xr.Variable("bound", np.array(["lower", "upper"], dtype=object))
    elif quantity == "simulation":
        coords["realization"] = xr.Variable(
            "realization", np.arange(values.shape[-1]), {"standard_name": "realization", "units": "1"}
        )
    if hasattr(values, "chunks"):  # Zarr needs lazy coordinates in the result's chunks
        chunks = dict(zip(targets.sizes, values.chunks, strict=False))
        coords = {
            key: one.chunk({dim: chunks[dim] for dim in one.dims}) if one.chunks and one.dims else one
            for key, one in coords.items()
        }
    name, attrs = describe(table, quantity)
    result = xr.DataArray(
        xr.Variable([*targets.sizes, along, *trailing], values, {**attrs, **provenance}), coords=coords
    )
    result.name = name  # else a dask array would lend its key
    if len(targets.sizes) - targets.date_dims > 1:
        result = result.transpose(*result.dims[: targets.date_dims], along, ...)
    result = result.transpose("realization", ...) if quantity == "simulation" else result
    return as_cf(result.isel({_NO_AXIS: 0}, drop=True, missing_dims="ignore"), targets.frame)


def _above_floor(values: Any, is_open: Any) -> Any:
    """NumPy or dask values with NaN where the mask is False. They keep their type and their chunks."""
    if not hasattr(values, "chunks"):
        return np.where(np.asarray(is_open), values, np.nan)
    masked: Any = np.where(is_open, values, values.dtype.type(np.nan))
    return masked.rechunk(values.chunks)


def label_like_data(arrays: Mapping[str, Any], table: Table, provenance: Attrs) -> xr.Dataset:
    """Scalars, and NumPy or dask arrays by the data's sites, or by those and their elements, in the data's own dims."""
    layout, data = table.layout, table.data
    all_dims = [*layout.site_dims, *(dim for dim in data.dims if dim not in layout.site_dims)]
    variables = {}
    for name, values in arrays.items():
        dims = ([], layout.site_dims, all_dims)[values.ndim]
        attrs = describe(table, name if name in _PURE_NUMBERS else name.removeprefix("site_"))[1]
        variable = xr.Variable(dims, values.reshape(tuple(data.sizes[dim] for dim in dims)), attrs)
        dtype = bool if values.dtype == bool else data.dtype
        variables[name] = variable.transpose(*data.dims).astype(dtype) if values.ndim == 2 else variable
    coords = {name: one.variable.compute().copy() for name, one in data.coords.items()}  # whose chunks would differ
    coords = {f"data_{name}" if name in variables else name: one for name, one in coords.items()}
    return as_cf(xr.Dataset(variables, coords, dict(provenance)).copy(), layout.frame)


def label_cross_validation(scores: Mapping[str, Any], source: Source, provenance: Attrs) -> xr.Dataset:
    result = label_like_data(scores, source.table, provenance)
    result["probability"].attrs["long_name"] += " above the threshold"
    result["prediction"].attrs["ancillary_variables"] = "variance"
    return result


def label_coefficients(terms: list[str], estimate: Any, std: Any, source: Source, provenance: Attrs) -> xr.Dataset:
    """The trend's coefficients as a Dataset. estimate, std : (n_terms, n_labels)."""
    table, axis = source.table, source.table.axis
    if axis.name in ("term", "units"):
        raise KrigingError(f"The result needs the name {axis.name!r}, which is the curve axis here. Rename that.")
    subject = table.data.attrs.get("long_name", table.data.name or "the curves")
    along = _NO_AXIS if axis.name is None else axis.name
    dims = ("term", along)
    variables = {
        "estimate": (dims, estimate, {"long_name": f"trend coefficient of {subject}"}),
        "std": (dims, std, {"long_name": f"standard error of the trend coefficient of {subject}"}),
    }
    coords = {
        "term": np.array(terms, dtype=object),
        "units": (
            "term",
            np.array(
                [_coefficient_units(term, source) * ("transform" not in provenance) for term in terms], dtype=object
            ),
        ),
        along: portable(xr.Variable([along], axis.labels, axis.attrs)),
    }
    return as_cf(xr.Dataset(variables, coords, dict(provenance)).isel({_NO_AXIS: 0}, drop=True, missing_dims="ignore"))


def _coefficient_units(term: str, source: Source) -> str:
    """Empty if a unit is not known."""
    own = units_of(source.table.data)
    if term in source.covariate_units:
        per = source.covariate_units[term]
    elif term == CONSTANT or term.startswith("sphere"):
        per = "1"
    else:
        per = squared_units(source.frame.units) if "*" in term else source.frame.units
    return "" if not own or not per else own if per == "1" else f"{own} per {per}"


def label_variogram(variogram: EmpiricalVariogram, source: Source, provenance: Attrs) -> xr.DataArray:
    units, dims = _units(source.frame.distance_units), ["direction", "distance"][-variogram.pairs.ndim :]
    coords: dict[str, Any] = {
        "distance": ("distance", variogram.distance, {"long_name": "distance", **units}),
        "mean_distance": (dims, variogram.mean_distance, {"long_name": "mean distance of pairs", **units}),
        "pairs": (dims, variogram.pairs, {"long_name": "number of pairs"}),
    }
    if variogram.directions is not None:
        coords["direction"] = ("direction", variogram.directions, {"long_name": "bearing", "units": "degree"})
    if variogram.sites is not None:
        for key, members in zip(("first_site", "second_site"), variogram.sites, strict=True):
            coords[key] = ("distance", source.observations.names[members], {})
    name, attrs = describe(source.table, "semivariance")
    attrs = {**attrs, **provenance, **_sample(variogram.sample)}
    return as_cf(xr.DataArray(variogram.semivariance, coords, dims, name, attrs))


def label_surface(surface: "VariogramSurface", source: Source, provenance: Attrs) -> xr.DataArray:
    units, dims = _units(source.frame.distance_units), ("time_lag", "distance")
    coords = {
        "time_lag": ("time_lag", surface.time_lag, {"long_name": "time lag", **_units(source.table.axis.units)}),
        "distance": ("distance", surface.distance, {"long_name": "distance", **units}),
        "mean_distance": (dims, surface.mean_distance, {"long_name": "mean distance of pairs", **units}),
        "pairs": (dims, surface.pairs, {"long_name": "number of pairs"}),
    }
    name, attrs = describe(source.table, "semivariance")
    attrs = {**attrs, **provenance, **_sample(surface.sample)}
    return as_cf(xr.DataArray(surface.semivariance, coords, dims, name, attrs))


def _data_site_coords(table: Table) -> dict[Hashable, xr.Variable]:
    coords: dict[Hashable, xr.Variable] = {"data_site": xr.Variable("data_site", table.names)}
    for name in (table.layout.frame.x, table.layout.frame.y):
        variable = table.data[name].variable
        values = table.layout.at_sites(variable, table.data)
        coords[f"data_{name}"] = xr.Variable("data_site", values, _units(units_of(variable)))
    return coords


def _sample(text: str | None) -> dict[str, str]:
    return {"sample": text} if text else {}


def _units(units: str) -> dict[str, str]:
    return {"units": units} if units else {}
