"""
A large grid on a dask cluster
==============================

With ``chunks``, a prediction is lazy. Each chunk is kriged when it is written, so the whole result never has to fit in
memory.

The data are the Met Office's OSTIA analysis, from the package ``iris-sample-data``. We keep one cell in eight.
"""

import tempfile
from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xfkrig  # noqa: F401  (adds .fkrig to xarray's objects)

ocean = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
fitted = ocean.sel(longitude=slice(170, 265, 4), latitude=slice(None, None, 2)).fkrig.fit("okfd")

grid = xr.Dataset(coords={"longitude": np.arange(170, 263, 0.1), "latitude": np.arange(-5, 4, 0.1)})
field = fitted.predict(grid, chunks={"longitude": 155})
print(f"{field.size:,} values in {field.data.npartitions} chunks")

# %%
# This cluster is two threads of the present process, and the grid is small enough to take seconds. For a real job, make
# the grid finer, give ``chunks="auto"``, and connect with ``Client(address)`` or start a cluster with dask-jobqueue.
# Every worker needs xfkrig, and must be able to write to the store. If a script starts worker processes itself, put its
# work under ``if __name__ == "__main__":``.

private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
with tempfile.TemporaryDirectory() as folder:
    store = Path(folder) / "pacific.zarr"
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=private,
        ) as cluster,
        Client(cluster),
    ):
        field.to_dataset(name="temperature").to_zarr(store, consolidated=False)
    stored = xr.open_zarr(store, consolidated=False).temperature
    equator = stored.sel(latitude=0, method="nearest").load() - 273.15

# %%
# From the store we read only the equator. Warm water spreads east during the El Niños of 2006 and 2009.

figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
equator.plot(ax=ax, x="longitude", cmap="RdYlBu_r", cbar_kwargs={"label": "Sea surface temperature (°C)"})
ax.set(title="The Pacific along the equator", xlabel="Longitude (°E)", ylabel="")
plt.show()
