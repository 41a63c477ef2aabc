"""The command's inputs, and its outputs, which appear whole or not at all."""

import io
import math
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.cli import geotiff
from xfkrig.cli.signals import uninterrupted
from xfkrig.labelled.reading.conventions import Roles, supporting_variables
from xfkrig.labelled.reading.crs import is_mapping
from xfkrig.labelled.reading.frame import Frame
from xfkrig.labelled.reading.record import MOST_LOADED_VALUES
from xfkrig.labelled.text.columns import Columns
from xfkrig.labelled.text.stations import read_table
from xfkrig.labelled.text.values import missing_marks
from xfkrig.labelled.writing.storage import is_stored_fit
from xfkrig.support.errors import KrigingError, warn

_FORMATS = (".nc", ".zarr", ".csv")
_ZARR_MARKS = ("zarr.json", ".zgroup")
_MOST_GRID_STEPS = 1_000_000
_LEAST_CSV_BYTES, _LEAST_COMPRESSED = 25, 0.7
_ROWS_AT_ONCE = 1_000_000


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


def make_grid(text: str, frame: Frame) -> xr.Dataset:
    try:
        west, east, south, north, step = map(float, text.split(","))
        east += 360 * (frame.angular and east < west)
        counts = [math.floor((high - low) / step + 1e-9) + 1 for low, high in ((west, east), (south, north))]
    except (ValueError, ZeroDivisionError, OverflowError):
        counts = [0]
    if min(counts) < 1 or max(counts) > _MOST_GRID_STEPS or not 0 < step < math.inf:
        raise KrigingError(
            f"--grid {text} is not valid. Give W,E,S,N,STEP with S <= N and a positive STEP that makes at most "
            f"{_MOST_GRID_STEPS:,} steps a side."
        )
    x, y = (np.round(low + step * np.arange(count), 10) for low, count in zip((west, south), counts, strict=True))
    return xr.Dataset(coords={frame.x: x, frame.y: y})


def check_outputs(
    outputs: Sequence[Path | None], inputs: Sequence[Path | None], overwrite: bool, rasters: bool = False
) -> None:
    """Refuse outputs that cannot be written or would harm a file, before any work is done."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.suffix.lower() not in (endings := (*_FORMATS, *geotiff.ENDINGS * rasters)):
            raise KrigingError(f"The output {path} must end in {', '.join(endings)}. Rename it.")
        if path.suffix.lower() in geotiff.ENDINGS:
            geotiff.require_rioxarray()
        if any(other.is_relative_to(path.resolve()) for other in taken):
            raise KrigingError(f"{path} is also an input or another output. Name a different file.")
        if not path.resolve().parent.is_dir():
            raise KrigingError(f"The folder {path.parent} does not exist. Create it first.")
        if path.exists() and not overwrite:
            raise KrigingError(f"{path} exists already. Give --overwrite to replace it.")
        if path.is_dir() and not any((path / mark).exists() for mark in _ZARR_MARKS):
            raise KrigingError(f"{path} is a folder but no Zarr store, so it is not replaced. Name another output.")
        taken.append(path.resolve())


def require_disk(path: Path, n_values: int, bytes_each: int, share_wanted: float) -> None:
    """Refuse an output that the disk cannot hold. Zarr stores next to nothing for skipped targets."""
    sizes = {".csv": _LEAST_CSV_BYTES, ".zarr": bytes_each * share_wanted * _LEAST_COMPRESSED}
    n_bytes, free = n_values * sizes.get(path.suffix.lower(), bytes_each), shutil.disk_usage(path.resolve().parent).free
    if n_bytes > free:
        raise KrigingError(
            f"{path} would take about {n_bytes / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} GB free. "
            "Use a coarser grid, fewer positions with --at, or another disk."
        )


def write(dataset: xr.Dataset, path: Path, compute: Callable[[Any], Any]) -> None:
    path, kind = path.resolve(), path.suffix.lower()
    with ExitStack() as stack:
        with uninterrupted():
            folder = Path(tempfile.mkdtemp(prefix=f".{path.name}.", suffix=".part", dir=path.parent))
            stack.callback(_remove, folder)
            new, old = folder / "new", folder / "old"
            if kind == ".zarr":  # which writes in a thread of its own
                writing = dataset.to_zarr(new, compute=False)
        if kind == ".csv":
            _write_csv(dataset, new, compute)
        elif kind in geotiff.ENDINGS:
            geotiff.write_geotiff(dataset, new, compute)
        else:
            compute(
                writing
                if kind == ".zarr"
                else _with_labels_as_characters(dataset).to_netcdf(new, engine="netcdf4", compute=False)
            )
        with uninterrupted():
            if path.exists() and (path.is_dir() or new.is_dir()):  # a folder cannot be replaced in one step
                path.rename(old)
                stack.callback(lambda: path.exists() or old.rename(path))
            new.replace(path)


def _with_labels_as_characters(dataset: xr.Dataset) -> xr.Dataset:
    """CF has no coordinate variables of text, but it has labels, which xarray reads back the same."""
    dataset = dataset.copy()
    for name, one in dataset.variables.items():
        if name in dataset.dims and one.size and isinstance(one.values[0], str):
            one.encoding["dtype"] = "S1"
    return dataset


def _remove(folder: Path) -> None:
    """Remove the temporary folder, in which a cluster's workers may still be writing for a moment."""
    with uninterrupted():
        for pause in (0, 0.1, 1, 3):
            time.sleep(pause)
            shutil.rmtree(folder, ignore_errors=True)
            if not folder.exists():
                return
        warn(f"The unfinished output in {folder} could not be removed. Delete it.")


def _write_csv(dataset: xr.Dataset, path: Path, compute: Callable[[Any], Any]) -> None:
    """A long table, a few sites or grid rows at a time."""
    field = max(dataset.data_vars.values(), key=lambda one: one.ndim)
    dims = sorted(field.dims, key=lambda dim: -len(field.chunksizes.get(dim, ())))
    chunk = field.chunksizes[dims[0]][0] if field.chunks else 1
    step = max(1, _ROWS_AT_ONCE * field.sizes[dims[0]] // max(field.size, 1) // chunk) * chunk
    dataset = dataset.drop_vars([name for name, one in dataset.variables.items() if is_mapping(one)])
    numbered = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in dims if dim not in dataset.coords})
    with path.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, max(field.sizes[dims[0]], 1), step):
            table = compute(numbered.isel({dims[0]: slice(start, start + step)})).to_dataframe(dims).reset_index()
            for name in table.select_dtypes(exclude=["number", "datetime", "bool"]):
                table[name] = table[name].map(_as_text)
            table.rename(columns=_as_text).to_csv(file, header=not start, index=False, lineterminator="\n")


def _as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
