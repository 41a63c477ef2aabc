"""Opening any of the command's input files as a Dataset."""

import io
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.cli import geotiff
from xfkrig.labelled.reading.conventions import Roles, supporting_variables
from xfkrig.labelled.reading.record import MOST_LOADED_VALUES
from xfkrig.labelled.text.columns import Columns
from xfkrig.labelled.text.stations import read_table
from xfkrig.labelled.text.values import missing_marks
from xfkrig.labelled.writing.storage import is_stored_fit
from xfkrig.support.errors import KrigingError


def is_table(path: Path) -> bool:
    if not path.exists():
        raise KrigingError(f"{path} does not exist. Check the path.")
    if path.is_dir() or path.suffix == ".nc":
        return False
    with path.open("rb") as file:
        return file.read(4) not in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05", *geotiff.MARKS)


def is_geotiff(path: Path) -> bool:
    with path.open("rb") if path.is_file() else io.BytesIO() as file:
        return file.read(4) in geotiff.MARKS


def open_input(
    path: Path,
    table_options: dict[str, Any],
    names: dict[str, Any] | None = None,
    missing: list[str] | None = None,
    **if_present: Any,
) -> xr.Dataset:
    """The file's data. if_present : columns by role, such as `date`, that count only if a table has them."""
    if is_table(path):
        columns = {"time" if key == "along" else key: name for key, name in (names or {}).items()}
        if wanted := {role: name for role, name in if_present.items() if name is not None}:
            encoding, sep, decimal = (table_options.get(key) for key in ("encoding", "sep", "decimal"))
            table = Columns.read(path, encoding, sep, decimal, ())
            columns |= {role: name for role, name in wanted.items() if table.find([name])}
        return read_table(path, **table_options, **columns, missing=missing)
    if table_options:
        raise KrigingError(
            f"--{next(iter(table_options)).replace('_', '-')} applies only to text tables. Leave it out."
        )
    try:
        dataset = (
            geotiff.read_geotiff(path)
            if is_geotiff(path)
            else xr.open_dataset(path, engine="zarr", consolidated=False)
            if path.is_dir()
            else xr.open_dataset(path, engine="netcdf4")
        )
    except KrigingError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise KrigingError(
            f"{path} cannot be opened as NetCDF or Zarr ({str(error).splitlines()[0]}). Check the file."
        ) from error
    # Lazily, so that a long record is never loaded whole.
    large = [
        name for name, one in dataset.data_vars.items() if one.size > MOST_LOADED_VALUES and one.dtype.kind in "fiu"
    ]
    dataset = dataset.assign({name: dataset[name].chunk("auto") for name in large})
    dataset = dataset if is_stored_fit(dataset) else _without_marks(dataset, missing)
    dataset.encoding["source"] = str(path)
    return dataset


def _without_marks(dataset: xr.Dataset, missing: list[str] | None) -> xr.Dataset:
    """The dataset with NaN for these numbers, in every variable but those that locate or describe others."""
    if not (marks := [one for one in missing_marks(missing) if not isinstance(one, str)]):
        return dataset
    roles, masked = Roles(dataset), {}
    kept = {*dataset.dims, *supporting_variables(dataset)}
    kept |= {name for role in ("longitude", "latitude", "x", "y") for name in roles.find(role, dataset.variables)}
    for name, variable in dataset.variables.items():
        if name not in kept and variable.ndim and variable.dtype.kind in "fiu":
            # Single precision and packing have rounded the marks too.
            reach = (
                abs(variable.encoding.get("scale_factor", 0))
                / 2
                * (np.dtype(variable.encoding.get("dtype")).kind != "f")
            )
            marked = reduce(or_, (abs(variable - mark) <= max(reach, 2e-7 * abs(mark)) for mark in marks))
            masked[name] = xr.Variable(variable.dims, variable.where(~marked).data, variable.attrs, variable.encoding)
    return dataset.assign(masked)
