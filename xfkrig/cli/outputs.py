"""The command's outputs, which appear whole or not at all."""

import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.cli import geotiff
from xfkrig.cli.signals import uninterrupted
from xfkrig.labelled.reading.crs import is_mapping
from xfkrig.support.errors import KrigingError, warn

_FORMATS = (".nc", ".zarr", ".csv")
_ZARR_MARKS = ("zarr.json", ".zgroup")
_LEAST_CSV_BYTES, _LEAST_COMPRESSED = 25, 0.7
_ROWS_AT_ONCE = 1_000_000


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
