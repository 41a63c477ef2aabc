"""Krige a file of stations onto a grid around them, with the variance, and write both to Zarr.

xfkrig demo -o demo
python examples/stations_to_grid.py demo/stations.nc grid.zarr
"""

import sys

import numpy as np
import xarray as xr

import xfkrig  # noqa: F401  (registers .fkrig)

source, output = sys.argv[1:]
stations = xr.open_dataset(source)
fitted = stations.fkrig.fit("okfd")
print(fitted)
print(f"Leave-one-site-out MSPE: {fitted.cross_validate().mspe:.3f}")

grid = xr.Dataset(
    coords={name: np.linspace(stations[name].values.min(), stations[name].values.max(), 60) for name in ("lon", "lat")}
)
fields = [fitted.predict(grid, chunks="auto"), fitted.variance(grid, chunks="auto")]
xr.Dataset({field.name: field for field in fields}).to_zarr(output)
