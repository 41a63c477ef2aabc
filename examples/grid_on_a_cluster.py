"""Krige a large grid into Zarr on a dask cluster. It needs the package `distributed`.

xfkrig demo -o demo
python examples/grid_on_a_cluster.py demo/stations.nc big.zarr 1000
"""

import sys

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xfkrig  # noqa: F401  (registers .fkrig)

if __name__ == "__main__":
    source, output, side = sys.argv[1:]
    stations = xr.open_dataset(source)
    fitted = stations.fkrig.fit("okfd")
    grid = xr.Dataset(
        coords={name: np.linspace(*stations[name].quantile([0, 1]).values, int(side)) for name in ("lon", "lat")}
    )
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, memory_limit="1GB", host="127.0.0.1", dashboard_address=None, scheduler_kwargs=private
        ) as cluster,
        Client(cluster),
    ):
        fitted.predict(grid, chunks="auto").to_zarr(output)
