"""Finding the curves in a dataset: their variable, their sites and their axis."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.conventions import (
    Roles,
    is_level,
    quoted,
    under_name,
)
from xfkrig.labelled.reading.dates import with_date
from xfkrig.labelled.reading.detection import find_axis, find_curve_dims, find_variable, possible_coordinates
from xfkrig.labelled.reading.flags import (
    Verdict,
    has_flags,
    marked_verdicts,
    verdicts_on,
    warn_of_absent_flags,
    with_marks,
    without_bad,
)
from xfkrig.labelled.reading.flat import curves_from_rows
from xfkrig.labelled.reading.frame import Frame, Overrides, find_frame
from xfkrig.labelled.reading.plain import TIME_ZONE, plain_dataset
from xfkrig.labelled.reading.profiles import as_casts
from xfkrig.labelled.reading.ragged import padded
from xfkrig.labelled.reading.repeats import with_fixed_places, without_repeats
from xfkrig.labelled.reading.screening import measured, numeric, words_among_numbers
from xfkrig.labelled.reading.text_times import with_dates, with_dates_on_dims
from xfkrig.support.arrays import AnyArray, Floats, as_numbers
from xfkrig.support.errors import KrigingError, collected, warn

UNNAMED = "__xfkrig_values__"
_EXCUSED = "__xfkrig_excused__"


@dataclass(frozen=True)
class Layout:
    """Where a dataset holds its curves.

    along : the variable of the positions, or None for a plain field
    curve_dim : their dim, or None if there is just one position
    date : the variable of each site's own date. repeats : whether the sites are profiles that repeat at stations.
    excused : the sites that need no warning if they are empty, as flags emptied them
    """

    variable: Hashable
    frame: Frame
    site_dims: tuple[Hashable, ...]
    along: Hashable
    curve_dim: Hashable | None
    further_dims: tuple[Hashable, ...]
    date: Hashable | None = None
    repeats: bool = False
    excused: tuple[int, ...] = ()

    def axis_in(self, dataset: xr.Dataset) -> xr.DataArray:
        return xr.DataArray(0.0) if self.along is None else dataset[self.along]

    def at_sites(self, variable: xr.Variable, dataset: xr.Dataset | xr.DataArray) -> AnyArray:
        """One value for each site, in the table's order."""
        return np.ravel(variable.set_dims({dim: dataset.sizes[dim] for dim in self.site_dims}).values)

    def numbers_at_sites(self, name: Hashable, dataset: xr.Dataset) -> Floats:
        return as_numbers(self.at_sites(numeric(dataset[name].variable, repr(name)), dataset))


def locate_curves(
    dataset: xr.Dataset,
    variable: Hashable | None,
    overrides: Overrides,
    covariates: Collection[str],
    varying: bool = False,
    kept_along: Collection[str] = (),
    date: Hashable | None = None,
) -> tuple[xr.Dataset, Layout]:
    """The dataset as sites by positions, with NaN for its invalid values, and its layout.

    varying : whether covariates may change along the axis. If not, those that only repeat along it lose that dim,
    but for those that are `kept_along`.
    """
    dataset, along = plain_dataset(dataset), overrides.along
    for name in (variable, *covariates):
        dataset = under_name(dataset, name)
    if variable is not None and not (isinstance(variable, Hashable) and variable in dataset.variables):
        raise KrigingError(
            f"variable={variable!r} is not in the data, which have {quoted(dataset.data_vars or dataset.coords)}."
        )
    if along is not None and along not in dataset.variables and along not in dataset.dims:
        raise KrigingError(f"along={along!r} is not in the data, which have {quoted(dataset.variables)}.")
    if date is not None:
        if not isinstance(date, Hashable) or date not in dataset.variables:
            raise KrigingError(f"date={date!r} is not in the data, which have {quoted(dataset.variables)}. Name one.")
        dataset = with_date(dataset, date, "data")
    given, verdicts = dataset, dict[Hashable, Verdict]()
    if overrides.flags and has_flags(dataset):
        with collected():  # this reading only shows whose flags count
            shaped, layout, _ = _shaped(dataset, variable, overrides, covariates, date, {})
        variable, names = layout.variable, (layout.along, layout.frame.x, layout.frame.y, "POSITION", date)
        verdicts = verdicts_on(dataset, [variable, *names], is_level(layout.axis_in(shaped)))
        dataset = _without_bad_levels(dataset, layout, verdicts)
    dataset, layout, repeated = _shaped(dataset, variable, overrides, covariates, date, verdicts)
    if overrides.flags:
        warn_of_absent_flags(given, layout.variable)
    if (zone := layout.axis_in(dataset).attrs.get(TIME_ZONE, "UTC")) != "UTC":
        warn(
            f"{layout.along!r} is in the time zone {zone}, which NetCDF cannot hold, so results are labelled in UTC. A "
            f"date in at= without a zone is in {zone}. To keep local times, use .tz_localize(None) on the index."
        )
    return _screened(dataset, layout, covariates, repeated, covariates if varying else kept_along), layout


def _without_bad_levels(dataset: xr.Dataset, layout: Layout, verdicts: dict[Hashable, Verdict]) -> xr.Dataset:
    """The dataset with NaN for the levels that are flagged bad, so that a wild pressure cannot stretch the axis."""
    if (along := dataset.variables.get(layout.along)) is None or along.ndim < 2 or along.dtype.kind != "f":
        return dataset
    for name in set(verdicts_on(dataset, [layout.along], are_casts=True)) & set(verdicts):
        along = along.copy(data=along.where(~verdicts[name].bad).data)
    return dataset.assign({layout.along: along})


def _shaped(
    dataset: xr.Dataset,
    variable: Hashable | None,
    overrides: Overrides,
    covariates: Collection[str],
    date: Hashable | None,
    verdicts: dict[Hashable, Verdict],
) -> tuple[xr.Dataset, Layout, list[Hashable]]:
    """The dataset as sites by positions without its bad values, its layout, and the dims that the places lost."""
    along = overrides.along
    dataset, marks = with_marks(dataset, verdicts)  # so that the verdicts are padded with the values
    dataset, variable = padded(dataset, variable, [*covariates, *filter(None, [along, date]), *marks.values()])
    frame = find_frame(dataset, Roles(dataset), overrides, possible_coordinates(dataset, variable), variable)
    if verdicts:
        values, bad = without_bad(dataset[variable].variable, subject(variable), marked_verdicts(dataset, marks))
        excused = bad.any([dim for dim in bad.dims if dim not in frame.dims_in(dataset)]).compute()
        dataset = dataset.drop_vars(marks.values()).assign({variable: values, _EXCUSED: excused})
    dataset, repeats = as_casts(dataset, variable, frame, along, date)
    repeats |= overrides.repeats
    dataset, repeated = (
        (dataset, []) if repeats or date is not None else with_fixed_places(dataset, frame, of_data=True)
    )
    dataset = with_dates_on_dims(curves_from_rows(dataset, variable, frame, along, date), frame.dims_in(dataset))
    layout = _find_layout(dataset, variable, frame, along, covariates)
    marked = dataset.variables.get(_EXCUSED, xr.Variable((), False)) > 0
    marked = marked.any([dim for dim in marked.dims if dim not in layout.site_dims])
    excused_sites = tuple(np.flatnonzero(layout.at_sites(marked, dataset)).tolist())
    dataset = dataset.drop_vars([_EXCUSED], errors="ignore")
    dataset = dataset.reset_coords([layout.variable]) if layout.variable in dataset.coords else dataset
    layout = replace(layout, date=date, repeats=repeats, excused=excused_sites)
    return with_dates(dataset, layout.along), layout, repeated


def _screened(
    dataset: xr.Dataset, layout: Layout, covariates: Collection[str], repeated: list[Hashable], varying: Collection[str]
) -> xr.Dataset:
    """The dataset with valid numbers only, and without the dims along which a covariate is constant.

    Those that are `varying` keep the curve axis, unless it is one of the dims along which the places `repeated`.
    """
    array, own = dataset[layout.variable], layout.axis_in(dataset)
    changed = {layout.variable: measured(array.variable, subject(layout.variable))}
    if own.ndim > 1 and own.dtype.kind in "fiu":
        changed[layout.along] = measured(own.variable, repr(layout.along))
    for name in (name for name in covariates if name in dataset.variables and name not in dataset.dims):
        dims = [dim for dim in dataset[name].dims if dim not in (*layout.site_dims, *layout.further_dims)]
        dims = [dim for dim in dims if name not in varying or dim in repeated or dim not in array.dims]
        changed[name] = without_repeats(measured(dataset[name].variable, repr(name)), dims)
    return dataset.assign(changed)


def subject(variable: Hashable) -> str:
    """The variable, for the start of a message."""
    return "The variable" if variable == UNNAMED else repr(variable)


def _find_layout(
    dataset: xr.Dataset, variable: Hashable | None, frame: Frame, along: Hashable | None, covariates: Collection[str]
) -> Layout:
    roles, located = Roles(dataset), frame.dims_in(dataset)
    if variable is None:
        variable = find_variable(dataset, roles, located, {frame.x, frame.y, along, *covariates})
    elif variable in (frame.x, frame.y, *dataset.dims):
        raise KrigingError(f"variable={variable!r} is a coordinate. Name the values to krige.")
    dims = dataset[variable].dims
    if words_among_numbers(dataset[variable].variable):
        numeric(dataset[variable].variable, subject(variable))
    if dataset[variable].dtype.kind not in "fiub":
        raise KrigingError(f"{variable!r} holds {dataset[variable].dtype}, not real numbers. Convert it first.")
    if not located <= set(dims):
        raise KrigingError(
            f"{variable!r} has dims {dims}, but {frame.x!r} and {frame.y!r} run over {quoted(located)}. "
            "Name its own coordinates with .fkrig(x=..., y=...)."
        )
    others = [dim for dim in dims if dim not in located]
    site_dims = tuple(dim for dim in dims if dim in located)
    own = [dim for dim in others if along is None or dim in dataset[along].dims]
    if len(own) > 1:
        own = find_curve_dims(dataset, roles, variable, own)
    curve_dim = own[0] if own else None
    if along is None:
        along = find_axis(dataset, roles, variable, curve_dim)
    if along is not None and (not set(dataset[along].dims) <= set(dims) or (curve_dim is None and dataset[along].dims)):
        raise KrigingError(
            f"The curve axis {along!r} has dims {dataset[along].dims}, but {variable!r} needs positions along one of "
            f"{quoted(others)}. Name another with .fkrig(along=...)."
        )
    return Layout(variable, frame, site_dims, along, curve_dim, tuple(dim for dim in others if dim != curve_dim))
