"""
A daily job from a stored fit
=============================

One day of values says little about a variogram, and a year says much. So fit once, store the fit, and apply it to each
new day. The stations that report may change from day to day.

The temperatures are simulated, at 50 stations.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig

random = np.random.default_rng(0)
x, y = random.uniform(0, 200, (2, 50))
covariance = 4 * np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 150) + 0.05 * np.eye(50)
temperature = xr.DataArray(
    random.multivariate_normal(14 - y / 50, covariance, 366, method="cholesky"),
    dims=["time", "site"],
    coords={"time": xr.date_range("2023-01-01", periods=366), "x": ("site", x), "y": ("site", y)},
    name="temperature",
    attrs={"units": "degC"},
)

# %%
# This part runs once. A stored fit is an ordinary NetCDF file.

folder = tempfile.TemporaryDirectory()
path = Path(folder.name) / "fit.nc"
temperature.sel(time="2023").fkrig.fit("okfd").to_dataset().to_netcdf(path)

# %%
# This part runs every day. ``with_data`` keeps the stored model and kriges the new values. Today, the stations in the
# north-east are silent, and the map of the uncertainty shows it.

silent = (x > 110) & (y > 110)
today = temperature.isel(time=[-1], site=~silent)
fitted = xfkrig.from_dataset(xr.load_dataset(path)).with_data(today)
folder.cleanup()

grid = xr.Dataset(coords={"x": np.linspace(0, 200, 101), "y": np.linspace(0, 200, 101)})
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
fitted.predict(grid).squeeze().plot(ax=left, cmap="RdYlBu_r", cbar_kwargs={"label": "Temperature (°C)"})
fitted.std(grid).squeeze().plot(ax=right, cmap="Purples", cbar_kwargs={"label": "Standard deviation (°C)"})
for ax, title in (left, "1 January 2024"), (right, "Its uncertainty"):
    ax.scatter(today.x, today.y, 14, "black", label="reporting station")
    ax.scatter(x[silent], y[silent], 40, "white", marker="X", edgecolors="black", label="silent station")
    ax.set(title=title, xlabel="East (km)", ylabel="North (km)", aspect=1)
figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
plt.show()
