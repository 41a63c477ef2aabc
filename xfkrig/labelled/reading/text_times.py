"""Times that a dataset holds as text, as dates."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.conventions import sounds_like_time
from xfkrig.labelled.reading.date_formats import look_like_dates, parse_dates
from xfkrig.support.errors import KrigingError


def with_dates(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """The dataset with this variable as dates in UTC, if it holds dates as text."""
    dates = _as_dates(dataset.variables[name], name) if name in dataset.variables else None
    return dataset if dates is None else dataset.drop_vars([name]).assign_coords({name: dates})


def with_dates_on_dims(dataset: xr.Dataset, site_dims: Collection[Hashable]) -> xr.Dataset:
    """The dataset with dates on each dim of time that has them only as text, as WRF's `Times` are."""
    for dim in [dim for dim in dataset.dims if dim not in site_dims]:
        along = {name: one for name, one in dataset.variables.items() if one.dims == (dim,)}
        if any(one.dtype.kind == "M" for one in along.values()):
            continue
        for name in [dim] if dim in along else along:
            if sounds_like_time(name) and (dates := _as_dates(along[name], name)) is not None:
                dataset = dataset.assign_coords({dim: dates})
                break
    return dataset


def _as_dates(variable: xr.Variable, name: Hashable) -> xr.Variable | None:
    if variable.dtype.kind not in "USOT" or not variable.size:
        return None
    codes, distinct = pd.factorize(portable(variable).values.ravel())
    if not all(isinstance(text, str) for text in distinct) or not look_like_dates(
        texts := pd.Series(distinct).str.strip()
    ):
        return None
    advice = "Convert it with pandas.to_datetime(..., format=...)."
    dates = parse_dates(texts, None, repr(name), advice)
    if (unread := dates.isna() & (texts != "")).any():
        raise KrigingError(f"{name!r} holds {texts[unread].iloc[0]!r}, which is no date. {advice}")
    attrs = {key: value for key, value in variable.attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(variable.dims, np.asarray(dates)[codes].reshape(variable.shape), attrs)
