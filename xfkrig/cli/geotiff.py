"""GeoTIFF rasters as the command's targets and as its output, through rioxarray and rasterio."""

from collections.abc import Callable, Hashable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.conventions import Roles
from xfkrig.labelled.reading.frame import Overrides, find_frame
from xfkrig.labelled.reading.positions import label_text
from xfkrig.support.errors import KrigingError
from xfkrig.support.packages import require_package

ENDINGS = (".tif", ".tiff")
MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MOST_BANDS = 65_535
_VALUES_AT_ONCE = 20_000_000


def require_rioxarray() -> None:
    require_package("rioxarray", "A GeoTIFF", "Install rioxarray, or use NetCDF.")


def read_geotiff(path: Path) -> xr.Dataset:
    """The raster with a variable for each band, named by its description if it has one."""
    require_rioxarray()
    try:
        dataset = xr.open_dataset(path, engine="rasterio", band_as_variable=True)
    except (OSError, ValueError) as error:
        raise KrigingError(f"{path} cannot be opened as a GeoTIFF ({error}). Check the file.") from error
    described = {name: one.attrs.get("long_name") or name for name, one in dataset.data_vars.items()}
    return (
        dataset.rename(described) if len({*described.values(), *dataset.coords}) == len(dataset.variables) else dataset
    )


def with_covariate(raster: xr.Dataset, covariates: Sequence[str]) -> xr.Dataset:
    """The raster with its only band as the trend's only covariate."""
    if len(raster.data_vars) == len(covariates) == 1 and covariates[0] not in raster.variables:
        return raster.rename({next(iter(raster.data_vars)): covariates[0]})
    return raster


def write_geotiff(dataset: xr.Dataset, path: Path, compute: Callable[[Any], Any]) -> None:
    """A band for each variable and position, written a few rows at a time."""
    import rasterio

    coords, first = list(dataset.coords), next(iter(dataset.data_vars.values()))
    located = find_frame(dataset, Roles(dataset), Overrides(), coords)
    if len({*dataset[located.x].dims, *dataset[located.y].dims}) != 2:
        raise KrigingError("A GeoTIFF holds a grid, and the targets are points. Write a .nc, .zarr or .csv.")
    # A projected grid may carry its longitude and latitude too.
    own = Overrides(first.dims[-1], first.dims[-2]) if set(first.dims[-2:]) <= set(coords) else Overrides()
    frame = find_frame(dataset, Roles(dataset), own, coords)
    (x, west, width), (y, north, height) = (_even_axis(dataset[name]) for name in (frame.x, frame.y))
    fields = [one.transpose(..., y, x) for one in dataset.data_vars.values()]
    names = [
        " ".join([str(one.name), *map(label_text, labels)])
        for one in fields
        for labels in product(*(one[dim].values for dim in one.dims[:-2]))
    ]
    if len(names) > _MOST_BANDS:
        raise KrigingError(f"A GeoTIFF holds {_MOST_BANDS:,} bands, not {len(names):,}. Choose some with --at.")
    system, factor = frame.system or (None, 1.0)
    n_rows, flipped = dataset.sizes[y], height > 0
    north, height = (north + (n_rows - 1) * height, -height) if flipped else (north, height)
    corner = np.array([width, 0, west - width / 2, 0, height, north - height / 2]) * factor
    profile = {
        "width": dataset.sizes[x],
        "height": n_rows,
        "count": len(names),
        "dtype": fields[0].dtype,
        "nodata": np.nan,
    }
    placed = {"crs": system and rasterio.crs.CRS.from_user_input(system), "transform": rasterio.Affine(*corner)}
    # A side file would not follow the raster to its place.
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        with rasterio.open(
            path, "w", "GTiff", **profile, **placed, interleave="band", bigtiff="IF_SAFER", sparse_ok=True
        ) as raster:
            raster.descriptions = names
            raster.units = [one.attrs.get("units", "") for one in fields for _ in np.ndindex(one.shape[:-2])]
            raster.update_tags(
                **{key: str(one) for key, one in fields[0].attrs.items() if key in ("method", "model", "trend")}
            )
        with rasterio.open(path, "r+") as raster:
            if system and not raster.crs:
                raise KrigingError("A GeoTIFF cannot hold the targets' coordinate system. Write a .nc or .zarr.")
            chunk = fields[0].chunksizes.get(y, (1,))[0]
            step = max(1, _VALUES_AT_ONCE // (len(names) * dataset.sizes[x] * chunk)) * chunk
            for start in range(0, n_rows, step):
                part = compute(dataset.isel({y: slice(start, start + step)}))
                shape = part.sizes[y], part.sizes[x]
                bands = np.concatenate(
                    [one.transpose(..., y, x).values.reshape(-1, *shape) for one in part.data_vars.values()]
                )
                top = n_rows - start - shape[0] if flipped else start
                raster.write(bands[:, :: -1 if flipped else 1], window=((top, top + shape[0]), (0, shape[1])))


def _even_axis(coordinate: xr.DataArray) -> tuple[Hashable, float, float]:
    """The dim, the first value and the step."""
    values = np.asarray(coordinate.values, dtype=float)
    step = (values[-1] - values[0]) / (len(values) - 1) if values.ndim == 1 and len(values) > 1 else 0
    if not step or not np.abs(values - values[0] - step * np.arange(len(values))).max() <= 0.01 * abs(step):
        raise KrigingError(
            f"A GeoTIFF holds a grid of even steps, which the targets' {coordinate.name!r} does not have. "
            "Write a .nc, .zarr or .csv."
        )
    return coordinate.dims[0], float(values[0]), float(step)
