"""Krige salinity profiles of the tropical Atlantic from NetCDF onto a finer grid in Zarr, with 90% bands.

    python examples/ocean_profiles.py atlantic.zarr

It needs the package `iris-sample-data`. Land and the sea floor are gaps in its file.
"""

import sys

import iris_sample_data
import numpy as np
import xarray as xr

import xfkrig  # noqa: F401  (registers .fkrig)

(output,) = sys.argv[1:]
ocean = xr.open_dataset(f"{iris_sample_data.path}/atlantic_profiles.nc").sel(depth=slice(0, 2000))
fitted = ocean.fkrig.fit("okfd", variable="salinity")
print(fitted)
print(f"Leave-one-site-out RMSE: {fitted.cross_validate().mspe ** 0.5:.3f}")

# The file's longitudes run from 325.5 to 0.5. Either convention will do for the targets.
grid = xr.Dataset(coords={"lon": np.arange(-34, 0.1, 0.5), "lat": np.arange(-9.5, -1.4, 0.5)})
salinity, band = fitted.predict(grid, chunks="auto"), fitted.interval(grid, chunks="auto")
xr.Dataset({"salinity": salinity, "salinity_band": band}).to_zarr(output)
print(xr.open_zarr(output))
