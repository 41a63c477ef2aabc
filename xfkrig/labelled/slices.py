"""A further dimension, such as ensemble members or levels, or several variables: taken slice by slice."""

import json
import math
from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.positions import label_text
from xfkrig.labelled.writing.cf import Labelled, as_cf
from xfkrig.support.arguments import for_variable
from xfkrig.support.errors import KrigingError

Item = TypeVar("Item")
Result = TypeVar("Result")

VARIABLE = "variable"


@dataclass(frozen=True, eq=False)
class Slices:
    """The further dims of the data. With no `sizes`, there is one slice: the whole."""

    sizes: dict[Hashable, int]
    coords: dict[Hashable, xr.Variable]

    @classmethod
    def of(cls, dataset: xr.Dataset, dims: Sequence[Hashable]) -> "Slices":
        if empty := [dim for dim in dims if not dataset.sizes[dim]]:
            raise KrigingError(f"The dim {empty[0]!r} is empty. Check the selection that made the data.")
        coords = {
            name: portable(one.variable)
            for name, one in dataset.coords.items()
            if one.dims and set(one.dims) <= set(dims)
        }
        return cls({dim: dataset.sizes[dim] for dim in dims}, coords)

    @property
    def further(self) -> "Slices":
        """The slices without the dim `variable`."""
        return self

    @property
    def names(self) -> list[str]:
        """The variables that are kriged together, if there are several."""
        return []

    def option_for(self, variable: Hashable, name: str, value: object) -> object:
        """An option's value for a variable. Of several variables, each may have its own."""
        return for_variable(name, value, variable, self.names) if self.names else value

    def by_variable(self, items: Sequence[Item]) -> list[Sequence[Item]]:
        size = math.prod(self.further.sizes.values())
        return [items[start : start + size] for start in range(0, len(items), size)]

    @property
    def labels(self) -> list[str]:
        return [", ".join(labels) for labels in self._labels(self.sizes)]

    def matching(self, new: "Slices") -> list[int]:
        """The number here of each slice of new data, by its labels. A dim that is not here is free."""
        if absent := [dim for dim in self.sizes if dim not in new.sizes]:
            raise KrigingError(f"The fit has a model for each {absent[0]!r}, which the new data lack. Give it to them.")
        numbers, found = {frozenset(labels): number for number, labels in enumerate(self._labels(self.sizes))}, []
        for labels in new._labels(self.sizes):
            if frozenset(labels) not in numbers:
                raise KrigingError(f"The fit has no model for {', '.join(labels)}. Leave that out of the new data.")
            found.append(numbers[frozenset(labels)])
        return found

    def _labels(self, dims: Container[Hashable]) -> list[list[str]]:
        def text(dim: Hashable, index: int) -> str:
            return f"{dim}={label_text(self.coords[dim].values[index]) if dim in self.coords else index}"

        each = (zip(self.sizes, indices, strict=True) for indices in np.ndindex(*self.sizes.values()))
        return [[text(dim, index) for dim, index in one if dim in dims] for one in each]

    def split(self, dataset: xr.Dataset) -> list[xr.Dataset]:
        bare = dataset.drop_vars(list(self.coords))
        return [bare.isel(dict(zip(self.sizes, index, strict=True))) for index in np.ndindex(*self.sizes.values())]

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        results = []
        for label, item in zip(self.labels, items, strict=True):
            try:
                results.append(work(item))
            except KrigingError as error:
                if not label:
                    raise
                raise KrigingError(f"At {label}: {error}") from error
        return results

    def join(self, parts: list[Labelled], **options: Any) -> Labelled:
        """The slices' dims come first. An attribute that differs between slices becomes a JSON object of them."""
        if not self.sizes:
            return parts[0]
        if taken := [dim for dim in self.sizes if dim in parts[0].dims]:
            raise KrigingError(f"The result needs the dim {taken[0]!r}, which the data have too. Rename theirs.")
        attrs = {}
        for key in dict.fromkeys(key for part in parts for key in part.attrs):
            values = [part.attrs.get(key) for part in parts]
            same = all(value == values[0] for value in values)
            attrs[key] = values[0] if same else json.dumps(dict(zip(self.labels, values, strict=True)))
        parts = [part.drop_vars([*self.coords, *self.sizes], errors="ignore") for part in parts]
        for dim, size in reversed(self.sizes.items()):
            groups = (parts[start : start + size] for start in range(0, len(parts), size))
            parts = [
                xr.concat(group, dim, coords="different", compat="equals", join="outer", **options) for group in groups
            ]
        result = parts[0].assign_coords(self.coords)
        result.attrs = attrs
        return as_cf(result)


@dataclass(frozen=True, eq=False)
class Variables(Slices):
    """The slices of several variables, one variable after the other."""

    @classmethod
    def over(cls, names: Sequence[str], further: Slices) -> "Variables":
        if VARIABLE in further.sizes:
            raise KrigingError(f"cokrige needs the dim {VARIABLE!r}, which the data have too. Rename theirs.")
        labels = xr.Variable(VARIABLE, np.array(names, dtype=object))
        return cls({VARIABLE: len(names), **further.sizes}, {VARIABLE: labels, **further.coords})

    @property
    def further(self) -> Slices:
        sizes = {dim: size for dim, size in self.sizes.items() if dim != VARIABLE}
        return Slices(sizes, {name: one for name, one in self.coords.items() if name != VARIABLE})

    @property
    def names(self) -> list[str]:
        return list(self.coords[VARIABLE].values)

    def join(self, parts: list[Labelled], **options: Any) -> Any:
        """Arrays become a Dataset with the variables' names. Datasets get a first dim `variable`."""
        if isinstance(parts[0], xr.Dataset):
            return super().join(_without_differing_attrs(parts), **options)
        arrays = [self.further.join(list(group), **options) for group in self.by_variable(parts)]
        attrs = {key: arrays[0].attrs[key] for key in ("method", "model", "distance", "variables")}
        return as_cf(xr.Dataset(dict(zip(self.names, arrays, strict=True)), attrs=attrs))


def _without_differing_attrs(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """One variable's units and name must not describe all. Its unit goes into a coordinate, if it has none."""
    result = [part.copy() for part in parts]
    for name in parts[0].data_vars:
        attrs = {
            key: one
            for key, one in parts[0][name].attrs.items()
            if all(part[name].attrs.get(key) == one for part in parts)
        }
        for part in result:
            part[name].attrs = dict(attrs)
    first = next(iter(parts[0].data_vars))
    return [
        one
        if "units" in one.coords
        else one.assign_coords(units=np.array(part[first].attrs.get("units", ""), dtype=object))
        for one, part in zip(result, parts, strict=True)
    ]
