"""Labels for means over regions, and for chosen sites."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.plain import POINT_DIM
from xfkrig.labelled.reading.regions import REGION
from xfkrig.labelled.reading.table import Table
from xfkrig.labelled.reading.targets import Targets
from xfkrig.labelled.writing.cf import as_cf
from xfkrig.labelled.writing.results import Attrs, describe
from xfkrig.support.arrays import AnyArray, Floats, Ints


def label_regional(
    moments: Floats,
    regions: Mapping[Hashable, xr.Variable],
    labels: AnyArray,
    counts: list[int],
    table: Table,
    provenance: Attrs,
) -> xr.Dataset:
    """moments : (2, n_regions, n_labels), the means and their variances. counts : the steps in each period."""
    axis, attrs = table.axis, describe(table, "prediction")[1]
    methods = [attrs.get("cell_methods"), "area: mean", f"{axis.name}: mean" * bool(counts)]
    attrs |= {"cell_methods": " ".join(filter(None, methods)), "ancillary_variables": "variance"}
    attrs.setdefault("long_name", str(table.data.name or "the curves"))
    taken, dims, moments = ("mean", "variance", "steps", axis.name), [REGION], moments.astype(table.data.dtype)
    coords = {f"{REGION}_{name}" if name in taken else name: one for name, one in regions.items()}
    if axis.name is not None:
        coords[str(axis.name)] = portable(xr.Variable([axis.name], labels, axis.attrs))
        dims.append(str(axis.name))
    if counts:
        coords["steps"] = xr.Variable(dims[1], counts, {"long_name": "number of steps in the mean"})
    mean, variance = moments if axis.name is not None else moments[..., 0]
    variables = {"mean": (dims, mean, attrs), "variance": (dims, variance, describe(table, "variance")[1])}
    return as_cf(xr.Dataset(variables, coords, dict(provenance)))


def label_chosen(numbers: Ints, variances: Floats, candidates: Targets, table: Table, provenance: Attrs) -> xr.Dataset:
    """The candidates with these flat numbers, as points along their own dim or `site`."""
    sizes = candidates.sizes
    dim = next(iter(sizes)) if len(sizes) == 1 else POINT_DIM
    cells = {
        name: xr.Variable(dim, one)
        for name, one in zip(sizes, np.unravel_index(numbers, list(sizes.values())), strict=True)
    }
    coords = {name: one.isel(cells, missing_dims="ignore").compute() for name, one in candidates.coords.items()}
    for one in coords.values():
        one.attrs.pop("axis", None)
    if len(sizes) == 1:
        coords.setdefault(dim, xr.Variable(dim, numbers, {"long_name": "number of the candidate"}))
    attrs = describe(table, "variance")[1]
    attrs["long_name"] = f"mean {attrs['long_name']} over the candidates, with the sites up to this one"
    coords = {"target_variance" if name == "variance" else name: one for name, one in coords.items()}
    return as_cf(xr.Dataset({"variance": (dim, variances, attrs)}, coords, dict(provenance)), candidates.frame)
