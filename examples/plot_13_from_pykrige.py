"""
Coming from PyKrige
===================

PyKrige kriges one time step, so a record needs a loop. xfkrig takes the whole record in one call. With the same
variogram, the two give the same maps.

The groundwater levels are simulated, at 40 wells in 24 months. A tenth of the readings are missing.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from pykrige import OrdinaryKriging

import xfkrig

random = np.random.default_rng(0)
x, y = random.uniform(0, 50, (2, 40))
covariance = 2 * np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 20) + 0.1 * np.eye(40)
level = xr.DataArray(
    random.multivariate_normal(np.full(40, 30), covariance, 24, method="cholesky"),
    dims=["time", "site"],
    coords={"time": xr.date_range("2022-01-01", periods=24, freq="MS"), "x": ("site", x), "y": ("site", y)},
    name="level",
    attrs={"units": "m"},
).where(random.random((24, 40)) > 0.1)
grid = xr.Dataset(coords={"x": np.linspace(0, 50, 60), "y": np.linspace(0, 50, 60)})

# %%
# With PyKrige, you drop each month's gaps, krige the month, and put the maps together.

maps = []
for month in level:
    wells = month.dropna("site")
    kriging = OrdinaryKriging(wells.x, wells.y, wells, "exponential", {"psill": 2, "range": 60, "nugget": 0.1})
    maps.append(kriging.execute("grid", grid.x, grid.y)[0])
theirs = xr.DataArray(np.array(maps), coords={"time": level.time, "y": grid.y, "x": grid.x})

# %%
# With xfkrig, the gaps stay in. Its exponential ``range`` is a third of PyKrige's. Leave ``model`` out to have one
# estimated from all months.

ours = level.fkrig.okfd(grid, model=xfkrig.Exponential(psill=2, range=20, nugget=0.1))
print(f"The largest difference in all 24 maps is {float(abs(ours - theirs).max()):.0e} m.")

figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, name, field in zip(axes, ["PyKrige", "xfkrig"], [theirs, ours], strict=True):
    filled = ax.contourf(grid.x, grid.y, field.isel(time=-1).transpose("y", "x"), levels=10, cmap="YlGnBu")
    ax.scatter(wells.x, wells.y, 18, "white", edgecolors="black")
    ax.set(title=f"{name}, December 2023", xlabel="East (km)", aspect=1)
axes[0].set_ylabel("North (km)")
figure.colorbar(filled, ax=axes, label="Groundwater level (m)")
plt.show()
