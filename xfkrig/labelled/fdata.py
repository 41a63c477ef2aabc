"""Curves to and from scikit-fda, which is imported only on use."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.bases import Basis, BSpline, Fourier, ScikitFdaBasis
from xfkrig.data.curves.smoothing import smooth
from xfkrig.labelled.reading.table import Table
from xfkrig.support.arguments import array_of
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, warn
from xfkrig.support.packages import SCIKIT_FDA, require_package

_SAMPLES_PER_FUNCTION = 32


def to_fdata(table: Table, values: Floats, basis: Basis | None) -> Any:
    require_package("skfda", "Exchanging curves with scikit-fda", SCIKIT_FDA)
    from skfda import FDataBasis, FDataGrid
    from skfda.representation import FDataIrregular

    axis = table.axis.axis
    names = {
        "sample_names": [str(name) for name in table.names],
        "argument_names": [str(table.axis.name)],
        "coordinate_names": [None if table.data.name is None else str(table.data.name)],
    }
    if basis is None and table.own:
        positions = table.own.positions
        values = table.raw_by_site()
        placed = np.isfinite(positions)
        if empty := np.flatnonzero(~placed.any(axis=1)).tolist():
            raise KrigingError(
                f"An FDataIrregular cannot hold the empty {table.sites_named(empty, len(empty))}. Drop those sites."
            )
        counts = placed.sum(axis=1)
        return FDataIrregular(np.cumsum(counts) - counts, positions[placed][:, None], values[placed][:, None], **names)
    if basis is None:
        columns = np.unique(table.columns)
        return FDataGrid(values[:, columns], axis.positions[columns], **names)
    if empty := np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
        raise KrigingError(f"No data to smooth at {table.sites_named(empty, len(empty))}. Drop those sites.")
    curves = smooth(axis, values, basis, table.names)
    if partial := np.flatnonzero(np.isnan(curves.values).any(axis=1)).tolist():
        warn(
            "An FDataBasis cannot mark gaps, so these curves are extrapolated over a part of the axis: "
            f"{table.sites_named(partial, len(partial))}."
        )
    return FDataBasis(_their_basis(basis, axis), curves.coefficients, **names)


def from_fdata(
    fdata: Any, coords: Mapping[Hashable, Any], *, at: Any = None, name: Hashable | None = None
) -> xr.DataArray:
    """Curves of scikit-fda as a DataArray (site, curve axis), ready for `.fkrig`.

    Parameters
    ----------
    fdata
        An `FDataGrid`, `FDataBasis` or `FDataIrregular` of single-valued curves. The last gives a padded array.
    coords
        One value per curve for each coordinate, such as `{"lon": [...], "lat": [...]}`.
    at
        The positions at which to evaluate, as numbers. Optional for an `FDataGrid`, which has its own.
    name
        The variable's name. The default is the curves' coordinate name.

    Examples
    --------
    >>> import skfda
    >>> import xfkrig
    >>> fdata = skfda.FDataGrid([[1.0, 2.0, 3.0], [2.0, 4.0, 5.0]], grid_points=[0, 0.5, 1])
    >>> dict(xfkrig.from_fdata(fdata, {"lon": [10.0, 11.0], "lat": [60.0, 61.0]}).sizes)
    {'site': 2, 'time': 3}
    """
    require_package("skfda", "Exchanging curves with scikit-fda", SCIKIT_FDA)
    from skfda import FDataBasis, FDataGrid
    from skfda.representation import FDataIrregular

    if not isinstance(fdata, FDataGrid | FDataBasis | FDataIrregular) or (fdata.dim_domain, fdata.dim_codomain) != (
        1,
        1,
    ):
        raise KrigingError("fdata must be an FDataGrid, FDataBasis or FDataIrregular of single-valued curves.")
    if not hasattr(coords, "items"):
        raise KrigingError(f"coords is a {type(coords).__name__}. Give them by name, as in {{'lon': ..., 'lat': ...}}.")
    along = fdata.argument_names[0] or "time"
    dims: tuple[str, str] = ("site", along)
    if isinstance(fdata, FDataIrregular):
        if at is not None:
            raise KrigingError("at does not apply to an FDataIrregular, which keeps its own points. Leave it out.")
        counts = np.diff(fdata.start_indices, append=len(fdata.points))
        placed, dims = np.arange(counts.max()) < counts[:, None], ("site", "element")
        positions, values = np.full((2, *placed.shape), np.nan)
        positions[placed], values[placed] = fdata.points[:, 0], fdata.values[:, 0]
    elif at is not None:
        positions = np.atleast_1d(array_of("at", at))
        ((low, high),) = fdata.domain_range
        numbers = positions.dtype.kind in "fiu" and positions.ndim == 1 and positions.size
        if not (numbers and low <= positions.min() and positions.max() <= high):
            raise KrigingError(f"at must hold a flat list of numbers within the curves' domain, {low:g} to {high:g}.")
        values = fdata(positions)[:, :, 0]
    elif isinstance(fdata, FDataGrid):
        positions, values = fdata.grid_points[0], fdata.data_matrix[:, :, 0]
    else:
        raise KrigingError("An FDataBasis has no sampling points. Give them with at=.")
    labels: dict[Hashable, Any] = {along: (dims[-np.ndim(positions) :], positions)}
    if all(fdata.sample_names):
        labels["site"] = list(fdata.sample_names)
    for key, column in coords.items():
        if np.shape(column) != (len(values),):
            raise KrigingError(
                f"{key!r} has shape {np.shape(column)}. Give one value for each of {len(values)} curves."
            )
        labels[key] = ("site", np.asarray(column), column.attrs if isinstance(column, xr.DataArray) else {})
    return xr.DataArray(values.copy(), labels, dims, name or fdata.coordinate_names[0])


def _their_basis(basis: Basis, axis: Axis) -> Any:
    from skfda import FDataGrid
    from skfda.representation.basis import BSplineBasis, CustomBasis, FourierBasis

    domain = axis.start, axis.end
    if isinstance(basis, ScikitFdaBasis):
        return basis.functions
    if isinstance(basis, Fourier):
        return FourierBasis(domain, basis._size, basis._period(axis))
    if isinstance(basis, BSpline):
        return BSplineBasis(domain, basis._size, basis.order)
    grid = np.union1d(np.linspace(*domain, _SAMPLES_PER_FUNCTION * basis._size), axis.positions)
    return CustomBasis(fdata=FDataGrid(basis._design(axis, grid).T, grid))
