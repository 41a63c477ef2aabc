"""The dates of casts and of targets, as days."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.places import YEAR
from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.conventions import sounds_like_time
from xfkrig.labelled.reading.positions import elapsed_since
from xfkrig.labelled.reading.text_times import with_dates
from xfkrig.support.errors import KrigingError

_DAYS_IN_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind != "O" or variable.chunks is not None:
        return bool(variable.dtype.kind == "M")
    known = variable.values[~pd.isna(variable.values)]
    return bool(known.size) and hasattr(known[0], "calendar")


def with_date(dataset: xr.Dataset, name: Hashable, whose: str) -> xr.Dataset:
    """The dataset with this variable as a coordinate of dates, from text, Python's dates or undecoded numbers."""
    variable = dataset.variables[name]
    if " since " in str(variable.attrs.get("units")) and variable.dtype.kind in "fiu":
        try:
            variable = xr.decode_cf(xr.Dataset({"date": (variable.dims, variable.data, variable.attrs)})).date.variable
        except (ValueError, OverflowError) as error:
            raise KrigingError(
                f"In the {whose}, {name!r} is in {variable.attrs['units']!r}, which gives no dates. Convert it."
            ) from error
    elif variable.dtype.kind == "O" and not holds_dates(variable):
        variable = portable(variable)
    dataset = with_dates(dataset.drop_vars([name]).assign_coords({name: variable}), name)
    if not holds_dates(dataset.variables[name]) and variable.size:
        raise KrigingError(
            f"In the {whose}, {name!r} holds {variable.values.flat[0]}, which is no date. Convert it, as with "
            "pandas.to_datetime."
        )
    return dataset


def in_days(dates: xr.Variable) -> xr.Variable:
    """The days since 1970, and NaN for no date. A model calendar's are stretched to keep its seasons in place."""
    values = dates.values
    if values.dtype.kind == "M":
        return xr.Variable(dates.dims, elapsed_since(values, np.datetime64("1970-01-01")))
    days, known = np.full(values.shape, np.nan), ~pd.isna(values)
    if known.any():
        first = values[known][0]
        origin = type(first)(1970, 1, 1, calendar=first.calendar)
        days[known] = elapsed_since(values[known], origin) * YEAR / _DAYS_IN_A_YEAR.get(first.calendar, YEAR)
    return xr.Variable(dates.dims, days)


def dates_among(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that say when a dataset's places are."""
    return [
        name
        for name, one in dataset.variables.items()
        if (sounds_like_time(name) and one.dtype.kind in "MOU")
        or (holds_dates(one) and (name in dataset.coords or one.attrs.get("standard_name") == "time"))
    ]
