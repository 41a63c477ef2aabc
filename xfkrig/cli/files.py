"""The command's inputs, and its outputs, which appear whole or not at all."""

import math
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.frame import Frame
from xfkrig.labelled.reading.record import MOST_LOADED_VALUES
from xfkrig.labelled.text.stations import read_table
from xfkrig.support.errors import KrigingError

_FORMATS = (".nc", ".zarr", ".csv")
_ZARR_MARKS = ("zarr.json", ".zgroup")
_MOST_GRID_STEPS = 1_000_000
_ROWS_AT_ONCE = 1_000_000


def is_table(path: Path) -> bool:
    if not path.exists():
        raise KrigingError(f"{path} does not exist. Check the path.")
    if path.is_dir() or path.suffix == ".nc":
        return False
    with path.open("rb") as file:
        return file.read(4) not in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def open_input(path: Path, table_options: dict[str, Any], names: dict[str, Any] | None = None) -> xr.Dataset:
    if is_table(path):
        columns = {"time" if key == "along" else key: name for key, name in (names or {}).items()}
        return read_table(path, **table_options, **columns)
    if table_options:
        raise KrigingError(
            f"--{next(iter(table_options)).replace('_', '-')} applies only to text tables. Leave it out."
        )
    try:
        dataset = (
            xr.open_dataset(path, engine="zarr", consolidated=False)
            if path.is_dir()
            else xr.open_dataset(path, engine="netcdf4")
        )
    except (OSError, ValueError, RuntimeError) as error:
        raise KrigingError(
            f"{path} cannot be opened as NetCDF or Zarr ({str(error).splitlines()[0]}). Check the file."
        ) from error
    # Lazily, so that a long record is never loaded whole.
    large = [
        name for name, one in dataset.data_vars.items() if one.size > MOST_LOADED_VALUES and one.dtype.kind in "fiu"
    ]
    dataset = dataset.assign({name: dataset[name].chunk("auto") for name in large})
    dataset.encoding["source"] = str(path)
    return dataset


def make_grid(text: str, frame: Frame) -> xr.Dataset:
    try:
        west, east, south, north, step = map(float, text.split(","))
        east += 360 * (frame.angular and east < west)
        counts = [math.floor((high - low) / step + 1e-9) + 1 for low, high in ((west, east), (south, north))]
    except (ValueError, ZeroDivisionError, OverflowError):
        counts = [0]
    if min(counts) < 1 or max(counts) > _MOST_GRID_STEPS or step < 0:
        raise KrigingError(
            f"--grid {text} is not valid. Give W,E,S,N,STEP with S <= N and a positive STEP that makes at most "
            f"{_MOST_GRID_STEPS:,} steps a side."
        )
    x, y = (np.round(low + step * np.arange(count), 10) for low, count in zip((west, south), counts, strict=True))
    return xr.Dataset(coords={frame.x: x, frame.y: y})


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None], overwrite: bool) -> None:
    """Refuse outputs that cannot be written or would harm a file, before any work is done."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.suffix.lower() not in _FORMATS:
            raise KrigingError(f"The output {path} must end in {', '.join(_FORMATS)}. Rename it.")
        if any(other.is_relative_to(path.resolve()) for other in taken):
            raise KrigingError(f"{path} is also an input or another output. Name a different file.")
        if not path.resolve().parent.is_dir():
            raise KrigingError(f"The folder {path.parent} does not exist. Create it first.")
        if path.exists() and not overwrite:
            raise KrigingError(f"{path} exists already. Give --overwrite to replace it.")
        if path.is_dir() and not any((path / mark).exists() for mark in _ZARR_MARKS):
            raise KrigingError(f"{path} is a folder but no Zarr store, so it is not replaced. Name another output.")
        taken.append(path.resolve())


def write(dataset: xr.Dataset, path: Path, compute: Callable[[Any], Any]) -> None:
    path = path.resolve()
    folder = Path(tempfile.mkdtemp(prefix=f".{path.name}.", suffix=".part", dir=path.parent))
    new, old, kind = folder / "new", folder / "old", path.suffix.lower()
    try:
        if kind == ".csv":
            _write_csv(dataset, new, compute)
        elif kind == ".zarr":
            compute(dataset.to_zarr(new, compute=False))
        else:
            compute(dataset.to_netcdf(new, engine="netcdf4", compute=False))
        if path.exists() and (path.is_dir() or new.is_dir()):  # a folder cannot be replaced in one step
            path.rename(old)
        new.replace(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(folder, ignore_errors=True)


def _write_csv(dataset: xr.Dataset, path: Path, compute: Callable[[Any], Any]) -> None:
    """A long table, a few sites or grid rows at a time."""
    field = max(dataset.data_vars.values(), key=lambda one: one.ndim)
    dims = sorted(field.dims, key=lambda dim: -len(field.chunksizes.get(dim, ())))
    chunk = field.chunksizes[dims[0]][0] if field.chunks else 1
    step = max(1, _ROWS_AT_ONCE * field.sizes[dims[0]] // max(field.size, 1) // chunk) * chunk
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
