"""Profiles that are repeated at stations, as in CF's timeSeriesProfile, as casts."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.conventions import is_level
from xfkrig.labelled.reading.dates import dates_among
from xfkrig.labelled.reading.frame import Frame
from xfkrig.support.errors import KrigingError


def as_casts(
    dataset: xr.Dataset, variable: Hashable | None, frame: Frame, along: Hashable | None, date: Hashable | None
) -> tuple[xr.Dataset, bool]:
    """The dataset in which each profile has a place of its own, and whether that repeats its station's."""
    located, levels = frame.dims_in(dataset), _levels(dataset, variable, along)
    if (when := _time_of_profiles(dataset, located, levels, along) if date is None else date) is None:
        return dataset, False
    own = [dim for dim in dataset[when].dims if dim not in located]
    fields = [dataset[variable]] if variable is not None else dataset.data_vars.values()
    if own and not any(set(one.dims) > {*located, *own} for one in fields):
        if dataset[when].ndim < 2 or len(own) > 1 or not any(own[0] in one.dims for one in levels):
            raise KrigingError(
                f"date={when!r} changes along the curves, but it is for casts, which have one date each. Leave it "
                "out: in a time series, at= gives the dates, and st_krige borrows between them."
            )
        # A cast takes an hour or so, and some files date each of its values.
        dates = dataset[when].variable.compute()
        earliest = dates.reduce(np.fmin.reduce, own, keep_attrs=True)  # fmin passes over the padding's NaT
        dataset, own = dataset.assign_coords({when: earliest}), []
    if not own:
        return dataset, False
    sizes = {dim: dataset.sizes[dim] for dim in (*(dim for dim in dataset.dims if dim in located), *own)}
    places = {key: dataset[key].variable.to_base_variable() for key in (frame.x, frame.y)}
    if on_a_grid := [key for key in places if key in dataset.dims]:  # an index must have one dim
        dataset = dataset.drop_vars(on_a_grid).rename_dims({key: f"{key}_index" for key in on_a_grid})
    dims = [f"{dim}_index" if dim in on_a_grid else dim for dim in sizes]
    spread = {key: xr.Variable(dims, one.set_dims(sizes).data, one.attrs, one.encoding) for key, one in places.items()}
    return dataset.assign_coords(spread), True


def _levels(dataset: xr.Dataset, variable: Hashable | None, along: Hashable | None) -> list[xr.DataArray]:
    names = [along] if along in dataset.variables else [name for name in dataset.variables if name != variable]
    return [dataset[name] for name in names if dataset[name].ndim and is_level(dataset[name])]


def _time_of_profiles(
    dataset: xr.Dataset, located: set[Hashable], levels: list[xr.DataArray], along: Hashable | None
) -> Hashable | None:
    """The time of a timeSeriesProfile whose levels or times differ between its profiles or stations."""
    declared = str(dataset.attrs.get("featureType")).lower() == "timeseriesprofile"
    if not declared and not any(one.attrs.get("cf_role") == "profile_id" for one in dataset.variables.values()):
        return None
    for name in dates_among(dataset):
        if own := set(dataset[name].dims) - located:
            for level in (one for one in levels if set(one.dims) - located - own):
                if set(level.dims) & {*own, *located} or not located or (along is not None and dataset[name].ndim > 1):
                    return name
    return None
