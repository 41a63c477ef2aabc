"""Every form of targets, as a few arrays that broadcast against each other."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xfkrig.data.places import impossible_coordinates
from xfkrig.labelled.portable import portable_coords
from xfkrig.labelled.reading.conventions import is_level, key_of, quoted, sounds_like_time, under_name
from xfkrig.labelled.reading.crs import Reprojection, with_mapping
from xfkrig.labelled.reading.dates import dates_among, in_days, with_date
from xfkrig.labelled.reading.frame import Frame, frame_for
from xfkrig.labelled.reading.masks import POSITION_DIM, read_mask
from xfkrig.labelled.reading.plain import POINT_DIM, from_columns, from_frame, plain_dataset, plain_values
from xfkrig.labelled.reading.positions import CurveAxis, label_text
from xfkrig.labelled.reading.repeats import is_time, with_fixed_places, without_repeats
from xfkrig.labelled.reading.screening import measured, numeric, rounding_of
from xfkrig.labelled.reading.source import Source
from xfkrig.labelled.reading.text_times import with_dates_on_dims
from xfkrig.labelled.reading.units import differ, units_of
from xfkrig.support.arrays import AnyArray, as_numbers
from xfkrig.support.errors import KrigingError, warn

TargetsLike: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | Mapping[str, Any] | ArrayLike
# So that sites which come back from another system are on themselves: some millimetres.
_ROUNDING_OF_REPROJECTION = 1e-9


@dataclass(frozen=True, eq=False)
class Targets:
    """The places at which a result is wanted.

    fields : x, y, the mask, the covariates and, if they are `dated`, the dates in days; NumPy or dask, over the
    targets' dims and then the positions, with length 1 along those that they lack.

    own_chunks : by dim, if the targets came backed by dask
    frame : their own, and `reprojection` takes x and y from it to the data's
    date_dims : the first of the dims, along which only the date changes
    floor : a mask that changes along the positions too, shaped like a field
    """

    sizes: dict[Hashable, int]
    fields: tuple[Any, ...]
    rounding: float
    coords: dict[Hashable, xr.Variable]
    own_chunks: dict[Hashable, int] | None
    frame: Frame
    reprojection: Reprojection | None
    dated: bool = False
    date_dims: int = 0
    floor: Any = None

    @property
    def share_wanted(self) -> float:
        """The most that the mask and the covariates leave of the targets, as far as they are in memory."""
        mask, *covariates = (one if isinstance(one, np.ndarray) and one.size else np.ones(1) for one in self.fields[2:])
        return float(min([mask.mean(), *(np.isfinite(one).mean() for one in covariates)]))


def read_targets(targets: TargetsLike, source: Source, labels: AnyArray, added_dim: str | None = None) -> Targets:
    """Read targets of any form.

    labels : the positions at which the result is wanted. added_dim : one more that the result will have.
    """
    dataset = plain_dataset(_as_dataset(targets, source.frame, source.table.layout.date))
    for name in source.covariate_units:
        dataset = under_name(dataset, name)
    frame, reprojection = frame_for(dataset, source.frame)
    date, (x, y) = _date_among(dataset, source, frame), (frame.x, frame.y)
    dataset = (
        with_fixed_places(dataset, frame, of_data=False)[0] if date is None else with_date(dataset, date, "targets")
    )
    if not dataset[x].dims and not dataset[y].dims:
        scalars = [name for name in (x, y, "mask", POINT_DIM, *source.covariate_units) if name in dataset.variables]
        dataset = _as_one_point(dataset, scalars)
    places = tuple(dict.fromkeys([*dataset[y].dims, *dataset[x].dims]))
    dates = [] if date is None else [in_days(dataset[date].variable)]
    dims = (*(dim for one in dates for dim in one.dims if dim not in places), *places)
    located = [numeric(dataset[name].variable, f"The targets' {name!r}") for name in (x, y)]
    _check_coordinates(located, frame.angular if reprojection else source.frame.geographic)
    covariates = [_covariate(dataset, name, source, dims, labels) for name in source.covariate_units]
    mask, floor = read_mask(dataset, dims, source.table.axis, labels)
    fields = [*located, mask, *covariates, *dates]

    each = zip(source.covariate_units, covariates, strict=True)
    static = {name: one for name, one in each if source.observations.sites.covariates[name].ndim == 1}
    identifiers = [name for name, one in dataset.variables.items() if "cf_role" in one.attrs]
    carried = dataset.set_coords([x, y, *identifiers]).drop_vars(set(source.covariate_units) - {x, y, *dims})
    carried = carried.assign_coords({name: one for name, one in static.items() if name not in carried.variables})
    coords = portable_coords(carried.drop_dims([dim for dim in carried.dims if dim not in dims]))
    coords = with_mapping(coords, frame.mapping)
    # The result's own names must stay free: the targets' times are not the curves' times.
    taken = {source.table.axis.name, source.table.data.name, "data_site", added_dim} - {None}
    renamed = {name: f"target_{name}" for name in (*coords, *dims) if name in taken}
    coords = {
        renamed.get(name, name): xr.Variable([renamed.get(dim, dim) for dim in one.dims], one.data, one.attrs)
        for name, one in coords.items()
        if one.dims or name not in taken
    }
    chunked = [one.chunksizes for one in dataset.variables.values() if one.chunks is not None]
    own_chunks = {renamed.get(dim, dim): max(sizes[dim]) for sizes in chunked for dim in dims if dim in sizes}
    return Targets(
        {renamed.get(dim, dim): dataset.sizes[dim] for dim in dims},
        tuple(field.set_dims([*dims, POSITION_DIM]).data for field in fields),
        max(*map(rounding_of, located), _ROUNDING_OF_REPROJECTION if reprojection else 0),
        coords,
        own_chunks if chunked else None,
        frame,
        reprojection,
        bool(dates),
        len(dims) - len(places),
        None if floor is None else floor.set_dims([*dims, POSITION_DIM]).data,
    )


def _date_among(dataset: xr.Dataset, source: Source, frame: Frame) -> Hashable | None:
    """The name of the targets' date, if the fit takes one. Any date that it does not use gets a warning."""
    if (date := source.table.layout.date) is not None and date in dataset.variables:
        return date
    axis, unused = source.table.axis, dates_among(dataset)
    in_time = axis.name is not None and not is_level(xr.DataArray(0, name=axis.name, attrs=axis.attrs))
    if in_time:  # targets that are time series too have their own times
        on_places = (name for name in unused if set(dataset[name].dims) <= frame.dims_in(dataset))
        unused = [name for name in on_places if name != axis.name and key_of(name) in ("date", "time")]
    if unused:
        remedy = (
            f"Name it {date!r}, as the data's date is; without that, the result is the mean over time."
            if date is not None
            else "Choose the dates with at=."
            if in_time
            else "The result is the same for any date. Fit with date=, or drop it from the targets."
        )
        warn(f"The targets have the date {unused[0]!r}, which this fit does not use. {remedy}")
    return None


def _as_dataset(targets: TargetsLike, frame: Frame, date: Hashable | None) -> xr.Dataset:
    if isinstance(targets, xr.Dataset):
        return targets
    if isinstance(targets, xr.DataArray):
        unnamed = targets.name is None or targets.name in targets.coords
        return targets.to_dataset(name="__xfkrig_targets__" if unnamed else targets.name)
    if isinstance(targets, pd.DataFrame) or (isinstance(targets, pd.Series) and targets.dtype.name == "geometry"):
        return from_frame(targets if isinstance(targets, pd.DataFrame) else targets.to_frame("geometry"), "targets")
    if isinstance(targets, Mapping):
        one_date = {
            key: one for key, one in targets.items() if (key == date or sounds_like_time(key)) and np.size(one) == 1
        }
        dataset = from_columns({key: one for key, one in targets.items() if key not in one_date}, POINT_DIM, "targets")
        return dataset.assign_coords(
            {key: from_columns(one_date, POINT_DIM, "targets")[key].variable[0] for key in one_date}
        )
    try:
        array = np.asarray(plain_values(targets)[0])
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2 or array.shape[1] != 2:
        raise KrigingError(
            f"The targets, a {type(targets).__name__} of shape {array.shape}, are not places. Give a (k, 2) "
            "array of x and y, a dict, a DataFrame, a Dataset or a DataArray."
        )
    return from_columns({frame.x: array[:, 0], frame.y: array[:, 1]}, POINT_DIM, "targets")


def _as_one_point(dataset: xr.Dataset, scalars: list[Hashable]) -> xr.Dataset:
    """Targets with scalar coordinates, as `.sel(site=...)` leaves them, as a list of one point."""
    if POINT_DIM in dataset.dims:
        dataset, scalars = dataset.drop_dims(POINT_DIM), [name for name in scalars if name != POINT_DIM]
    widened = {name: dataset[name].variable.set_dims([POINT_DIM, *dataset[name].dims]) for name in scalars}
    return dataset.drop_vars(scalars).assign_coords(widened)


def _check_coordinates(located: list[xr.Variable], geographic: bool) -> None:
    """Refuse at the call what can be seen without computing. The rest is checked chunk by chunk."""
    for column, variable in enumerate(located):
        if variable.chunks is None:
            coordinates = np.zeros((variable.size, 2))
            coordinates[:, column] = as_numbers(variable.values).ravel()
            if problem := impossible_coordinates(coordinates, geographic):
                raise KrigingError(f"Target {problem[0]} {problem[1]}")


def _covariate(
    dataset: xr.Dataset, name: str, source: Source, dims: tuple[Hashable, ...], labels: AnyArray
) -> xr.Variable:
    if name not in dataset.variables:
        raise KrigingError(
            f"The fit uses the covariate {name!r}, but the targets have only {quoted(dataset.variables)}. "
            f"Give them {name!r} too."
        )
    at_sites = source.observations.sites.covariates[name]
    variable = measured(dataset[name].variable, f"The targets' {name!r}", like=at_sites)
    units = source.covariate_units[name]
    if at_sites.ndim > 1:
        variable = _at_positions(with_dates_on_dims(dataset, dims), name, variable, source.table.axis, dims, labels)
    elif not set((variable := without_repeats(variable, set(variable.dims) - set(dims))).dims) <= set(dims):
        raise KrigingError(f"The targets' {name!r} has dims {variable.dims}. Give it one value per target.")
    if differ(units, units_of(variable)):
        raise KrigingError(
            f"The covariate {name!r} is in {units} in the data and in {units_of(variable)} in the targets. "
            "Convert one of them."
        )
    return variable


def _at_positions(
    dataset: xr.Dataset, name: str, variable: xr.Variable, axis: CurveAxis, dims: tuple[Hashable, ...], labels: AnyArray
) -> xr.Variable:
    """A covariate that varies along the curve, at the wanted positions."""
    name_of_times = axis.name if axis.name in dataset.variables or axis.name in variable.dims else None
    name_of_times = name_of_times or next((dim for dim in variable.dims if is_time(dataset, dim)), None)
    times = None if name_of_times is None else dataset[name_of_times]
    spare = [dim for dim in variable.dims if dim not in dims and (times is None or dim not in times.dims)]
    variable = variable.squeeze([dim for dim in spare if variable.sizes[dim] == 1])
    own = [dim for dim in variable.dims if dim not in dims]
    if times is None and not own and len(labels) == 1:
        return variable
    if times is None or list(times.dims) != own or len(own) > 1:
        raise KrigingError(
            f"The covariate {name!r} varies along {axis.name!r}, but in the targets it has dims {variable.dims}. "
            f"Give the targets a Dataset with {name!r} at each wanted {axis.name}."
        )
    indices = axis.locate(labels, np.atleast_1d(times.values))
    if indices.min() < 0:
        raise KrigingError(
            f"The targets' {name!r} has no value at {axis.name} {label_text(labels[indices.argmin()])}. "
            "Add it, or choose the positions with at=."
        )
    return variable.isel({dim: xr.Variable(POSITION_DIM, indices) for dim in own})
