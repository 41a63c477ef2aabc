"""Krige the Pacific's sea surface temperature onto a large grid in Zarr, on a dask cluster.

    python examples/grid_on_a_cluster.py pacific.zarr 0.02

The step of 0.02° gives 2.7 million cells for each of 54 months. It needs `distributed` and `iris-sample-data`, whose
file is from the Met Office's OSTIA analysis.
"""

import argparse

import iris_sample_data
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xfkrig  # noqa: F401  (registers .fkrig)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output")
    parser.add_argument("step", type=float, help="in degrees")
    options = parser.parse_args()

    ocean = xr.open_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
    coarse = ocean.sel(longitude=slice(160, 280, 4), latitude=slice(None, None, 2))
    fitted = coarse.fkrig.fit("okfd")
    print(fitted)

    grid = xr.Dataset(
        coords={"longitude": np.arange(160, 280, options.step), "latitude": np.arange(-5, 4, options.step)}
    )
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, memory_limit="1GB", host="127.0.0.1", dashboard_address=None, scheduler_kwargs=private
        ) as cluster,
        Client(cluster),
    ):
        fitted.predict(grid, chunks="auto").to_zarr(options.output)
