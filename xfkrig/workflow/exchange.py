"""Handing labelled curves to scikit-fda."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xfkrig.data.curves.bases import as_basis
from xfkrig.data.curves.sharing import axis_for, axis_for_casts
from xfkrig.labelled.fdata import to_fdata
from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.layout import locate_curves
from xfkrig.labelled.reading.table import read_curves
from xfkrig.support.arguments import is_auto
from xfkrig.support.errors import KrigingError


def as_fdata(dataset: xr.Dataset, variable: Hashable | None, overrides: Overrides, basis: object) -> Any:
    chosen = None if basis is None else "auto" if is_auto(basis) else as_basis(basis)
    if isinstance(chosen, str) or (chosen and not chosen._complete):
        raise KrigingError("to_fdata needs a complete basis, such as ds.fkrig.fit('okfd', basis='auto').basis.")
    dataset, layout = locate_curves(dataset, variable, overrides, ())
    if layout.further_dims:
        raise KrigingError(f"to_fdata takes one curve for each site. Select one value of {layout.further_dims[0]!r}.")
    table = read_curves(dataset, layout, axis_for if chosen else axis_for_casts)
    casts, axis = table.casts, table.axis.axis
    return to_fdata(table, casts.smoothed(axis, casts.best_penalty(axis))[0] if casts else table.values, chosen)
