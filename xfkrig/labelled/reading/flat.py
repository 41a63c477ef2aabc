"""A flat table, with a row for each site and position, as curves. Text files and NetCDF share this."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.curves.sharing import Sampling
from xfkrig.data.means import group_means
from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.conventions import (
    SITE_NAMES,
    Roles,
    is_level,
    key_of,
    paired_with,
    quoted,
    sounds_like_time,
    supporting_variables,
    words_of,
)
from xfkrig.labelled.reading.frame import Frame
from xfkrig.labelled.reading.ids import warn_of_similar_ids
from xfkrig.labelled.reading.positions import elapsed_since
from xfkrig.labelled.reading.repeats import check_moves, distances, tolerated_move, unwrapped
from xfkrig.labelled.reading.screening import numeric
from xfkrig.labelled.reading.text_times import with_dates
from xfkrig.support.arrays import AnyArray, Ints, as_numbers
from xfkrig.support.errors import KrigingError, counted, warn
from xfkrig.support.memory import require_memory

# Below this share of filled cells, a common axis is nearly all gaps.
_LEAST_FILLED = 0.15
_PARAMETER_WORDS = {"parameter", "param", "variable", "var", "element", "pollutant", "species", "datatype", "sensor"}


class FlatTable:
    """Variables along one dim. `site` names the ids; without it the `located` coordinates tell the sites apart.

    With a `date`, the rows of each date are a cast of their own.
    """

    def __init__(
        self,
        table: xr.Dataset,
        site: Hashable | None,
        located: Sequence[Hashable],
        angular: bool,
        where: str,
        date: Hashable | None = None,
    ) -> None:
        self.table, self.site, self.located, self.angular, self.where = table, site, located, angular, where
        (self.dim,) = table[located[0] if site is None else site].dims
        self.columns = {
            name: portable(one).values if one.dtype.kind == "S" else one.values
            for name, one in table.variables.items()
            if one.dims == (self.dim,)
        }
        self.columns |= {name: as_numbers(numeric(table.variables[name], repr(name)).values) for name in located}
        keys = [*(located if site is None else [site]), *([date] if date in self.columns else [])]
        self.rows = _numbered([self.columns[name] for name in keys])
        self.first = np.unique(self.rows, return_index=True)[1]

    @property
    def repeats_sites(self) -> bool:
        """Whether the rows are mostly further values of some sites, and not mostly sites of their own."""
        return 4 * len(self.first) <= 3 * len(self.rows)

    def varies(self, name: Hashable) -> bool:
        values = self.columns[name]
        own = values[self.first][self.rows]
        return not ((values == own) | (pd.isna(values) & pd.isna(own))).all()

    def as_curves(self, axes: Sequence[Hashable], values: Collection[Hashable] = ()) -> xr.Dataset:
        """The curves along the first of the `axes` that changes within a site.

        A column that is constant within each site becomes a coordinate, unless it is one of the `values`.
        """
        along = next((name for name in axes if self.varies(name)), axes[0])
        if missing := np.flatnonzero(pd.isna(self.columns[along])).tolist():
            raise KrigingError(f"Row {missing[0] + 1} of {self.where} has no {along!r}. Fill it in, or drop the row.")
        others = [name for name in self.columns if name not in (self.site, along, *self.located)]
        varying = [name for name in others if name in values or self.varies(name)]
        if not any(self.columns[name].dtype.kind == "f" for name in varying):
            varying += [name for name in others if self.columns[name].dtype.kind == "f"]
        static = {name: self.columns[name][self.first] for name in others if name not in varying} | self._places()
        coords = {name: self._variable(name, ["site"], one) for name, one in static.items() if name != "site"}
        if self.site is not None:
            coords["site"] = self._variable(self.site, ["site"], self.columns[self.site][self.first])
            warn_of_similar_ids(coords["site"].values, self.where)
        curves = self._curves(along, [name for name in varying if name != self.dim or name in values], values)
        rest = self.table.drop_dims([self.dim])
        return rest.assign(curves.data_vars).assign_coords({**curves.coords.variables, **coords})

    def _places(self) -> dict[Hashable, AnyArray]:
        if not self.located:
            return {}
        coordinates = np.column_stack([self.columns[name] for name in self.located])
        if self.site is None and (blank := np.flatnonzero(np.isnan(coordinates).any(axis=1)).tolist()):
            raise KrigingError(
                f"Row {blank[0] + 1} of {self.where} lacks a coordinate, and no id tells its site. Fill it in."
            )
        places = coordinates[self.first]
        if any(map(self.varies, self.located)):
            near = pd.DataFrame(coordinates).groupby(self.rows).first().to_numpy()[self.rows]
            places = pd.DataFrame(unwrapped(coordinates, near, self.angular)).groupby(self.rows).median().to_numpy()
            coordinates = np.where(np.isnan(coordinates), places[self.rows], coordinates)
            moves = pd.Series(distances(coordinates, places[self.rows], self.angular)).groupby(self.rows).max()
            name = self.located[int(np.fmax.reduce(np.abs(coordinates - places[self.rows])).argmax())]
            ids = self.columns[self.site][self.first]
            check_moves(
                moves.to_numpy(),
                tolerated_move(places, self.angular),
                self.angular,
                f"In {self.where}, {name!r}",
                ids.item,
            )
        return {
            name: one.astype(np.result_type(self.table[name].dtype, "f4"))
            for name, one in zip(self.located, places.T, strict=True)
        }

    def _curves(self, along: Hashable, varying: list[Hashable], values: Collection[Hashable]) -> xr.Dataset:
        """The columns on a common axis; or padded, at each site's own positions, if the sites share too few."""
        distinct, steps = np.unique(self.columns[along], return_inverse=True)
        cells, slots = np.unique(self.rows * len(distinct) + steps, return_inverse=True)
        keys = self._further_keys(slots, [name for name in varying if name not in values])
        levels = {key: pd.factorize(self.columns[key], sort=True, use_na_sentinel=False) for key in keys}
        rows, steps = np.divmod(cells, len(distinct))
        own = len(cells) < _LEAST_FILLED * len(self.first) * len(distinct)
        if distinct.dtype.kind == "M" and len(cells) < len(self.first) * len(distinct):
            own = own or Sampling(rows, elapsed_since(distinct, distinct[0])[steps], in_days=True).is_staggered
        places = np.arange(len(cells)) - np.searchsorted(rows, rows) if own else steps
        dims = [*keys, "site", along if not own else "element_" if "element" in self.columns else "element"]
        shape = (*(len(labels) for _, labels in levels.values()), len(self.first), int(places.max()) + 1)
        if len(self.rows) < _LEAST_FILLED**2 * len(cells) * np.prod(shape[:-2], dtype=float):
            raise KrigingError(
                f"In {self.where}, rows of one site and {along} differ in {quoted(keys)}, which the sites do not "
                f"share. If each is a cast, give it an id of its own and take {keys[0]!r} for the axis. Else keep one "
                f"{keys[0]!r}."
            )
        require_memory(8 * (len(varying) + 1) * np.prod(shape, dtype=float), f"The table of {self.where}", "Split it.")
        indices = np.ravel_multi_index((*(codes for codes, _ in levels.values()), rows[slots], places[slots]), shape)
        filled, first, numbers = np.unique(indices, return_index=True, return_inverse=True)
        if len(filled) < len(indices):
            warn(
                f"In {self.where}, a site's {along} is repeated in {counted(len(indices) - len(filled), 'row')}; the "
                "values were averaged."
            )

        def spread(name: Hashable) -> xr.Variable:
            column = self.columns[name]
            column = group_means(as_numbers(column), numbers) if column.dtype.kind in "fiub" else column[first]
            dtype = np.float32 if self.columns[name].dtype == np.float32 else column.dtype
            return self._variable(name, dims, _table(shape, filled, column.astype(dtype)))

        coords = {key: self._variable(key, [key], np.asarray(labels)) for key, (_, labels) in levels.items()}
        labels = _table(shape[-2:], rows * shape[-1] + places, distinct[steps]) if own else distinct
        coords[along] = self._variable(along, dims[-labels.ndim :], labels)
        return xr.Dataset({name: spread(name) for name in varying if name not in keys}, coords)

    def _further_keys(self, slots: Ints, candidates: list[Hashable]) -> list[Hashable]:
        """The columns, such as a depth or a parameter, that tell apart the rows of one site and position."""
        keys: list[Hashable] = []
        by_name = [name for name in candidates if self._is_named_as_key(name)]
        for name in dict.fromkeys([*by_name, *candidates]):
            counts = np.bincount(slots)
            if counts.max() == 1:
                break
            codes = pd.factorize(self.columns[name], use_na_sentinel=False)[0]
            finer = _numbered([slots, codes])
            # A site that has several rows at most of its positions has several series.
            repeated = np.bincount(self.rows, counts[slots] > 1)
            most = repeated > np.bincount(self.rows) / 2
            systematic = (most & (repeated > 4)).any() or most.mean() > 0.5
            is_date = self.columns[name].dtype.kind == "M"
            # A pressure, a level or a sensor's number may be what was measured.
            is_code = self.columns[name].dtype.kind != "f" or codes.max() < 2 * counts.max()
            sure = name in by_name and (is_code or "depth" in words_of(name))
            likely = name in by_name or is_date or codes.max() < 2 * counts.max()
            resolved = (finer.max() - slots.max()) / (len(slots) - len(counts))
            if (sure and resolved) or (systematic and likely and resolved > 0.25):
                keys.append(name)
                slots = finer
        return keys

    def _is_named_as_key(self, name: Hashable) -> bool:
        words = set(words_of(name))
        is_value = self.columns[name].dtype.kind == "f" and len(words) > 1 and "depth" not in words
        return bool(words & _PARAMETER_WORDS) or (is_level(self.table[name]) and not is_value and "snow" not in words)

    def _variable(self, name: Hashable, dims: Sequence[Hashable], values: AnyArray) -> xr.Variable:
        source = self.table.variables[name]
        if name in self.located:
            source = numeric(source, repr(name))
        return xr.Variable(dims, values, source.attrs, source.encoding)


def curves_from_rows(
    dataset: xr.Dataset, variable: Hashable | None, frame: Frame, along: Hashable | None, date: Hashable | None
) -> xr.Dataset:
    """The curves of a flat table, whose coordinates, positions and values share one dim. Other data stay."""
    located = frame.dims_in(dataset)
    values = [one for name, one in dataset.data_vars.items() if variable in (None, name) and one.dtype.kind in "fiub"]
    if len(located) != 1 or any(located < set(one.dims) for one in values) or not dataset[frame.x].size:
        return dataset
    columns = [name for name, one in dataset.variables.items() if set(one.dims) == located and name != variable]
    roles = Roles(dataset)
    times = [name for name in columns if dataset[name].dtype.kind == "M" or sounds_like_time(name)]
    axes = [*times, *roles.find("curve axis", columns), *(name for name in columns if is_level(dataset[name]))]
    # Beside a time or a depth, a column such as T or t_max is a temperature.
    unsure = [name for name in times if _may_be_temperature(dataset[name])]
    if len(times) > len(unsure) or any("depth" in words_of(name) for name in axes):
        axes = [name for name in axes if name not in unsure]
    if date is not None:
        times, axes = [], [name for name in axes if name not in (*times, date)]
    supporting = supporting_variables(dataset)
    axes = paired_with(variable, [name for name in axes if name not in supporting], columns)
    if not (axes := axes if along is None else [along] * (along in columns)):
        return dataset
    numbers = [name for name in columns if dataset[name].dtype.kind == "f" and name not in (frame.x, frame.y)]
    if variable is None and len(numbers) == 1 and not (axes := [name for name in axes if name not in numbers]):
        return dataset  # a lone column z or depth is the field
    by_role = {dataset[name].attrs.get("cf_role"): name for name in columns}
    ids = [by_role[role] for role in ("timeseries_id", "profile_id") if role in by_role]
    ids += [name for key in SITE_NAMES for name in columns if key_of(name) == key and not _counts_rows(dataset, name)]
    dated = dataset
    for name in times:
        dated = with_dates(dated, name)
    table = FlatTable(dated, next(iter(ids), None), (frame.x, frame.y), frame.angular, "the data", date)
    dates = [name for name in times if dated[name].dtype.kind == "M"]
    one_step = [name for name in dates if (table.columns[name] == table.columns[name][0]).all()]
    if along is not None or (table.repeats_sites and any(map(table.varies, axes))) or one_step:
        return table.as_curves([*one_step, *axes], [] if variable is None else [variable])
    if dates:
        warn(
            f"Each site has one value, so the data are kriged as one field, whatever their {dates[0]!r}. To use it, "
            f"give .fkrig(along={dates[0]!r}) and st_krige."
        )
    return dataset


def _may_be_temperature(column: xr.DataArray) -> bool:
    others = " ".join(word for word in words_of(column.name) if word != "t")
    plain = column.dtype.kind in "fiu" and column.name != "t" and column.attrs.get("standard_name") != "time"
    return plain and not sounds_like_time(others)


def _counts_rows(dataset: xr.Dataset, name: Hashable) -> bool:
    """Whether a column is different in every row, as a row's number is."""
    return len(np.unique(dataset[name].values.astype(str))) == dataset[name].size and dataset[name].dtype.kind in "iu"


def _numbered(columns: list[AnyArray]) -> Ints:
    """A number for each distinct row of the columns, in order of first appearance."""
    keys = pd.DataFrame(dict(enumerate(columns)))
    return keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy().astype(np.intp)


def _table(shape: tuple[int, ...], cells: Ints, values: AnyArray) -> AnyArray:
    values = values.astype(float) if values.dtype.kind in "iu" else values
    table = np.full(shape, {"f": np.nan, "M": "NaT", "m": "NaT"}.get(values.dtype.kind, ""), values.dtype)
    table.flat[cells] = values
    return table
