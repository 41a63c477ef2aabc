"""
Stations with a reanalysis
==========================

A reanalysis covers every place and time, but it is coarse and has a bias. Stations are right, but few. With the
reanalysis as a covariate, the map takes its pattern from the one and its level from the other.

The data are yearly temperatures from the Met Office's climate model under the scenario A1B, from the package
``iris-sample-data``. They play the truth, and 40 cells stand in for stations. There is no real reanalysis here: a
coarsened copy with a made-up bias stands in for it.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig  # noqa: F401  (adds .fkrig to xarray's objects)

model = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc").air_temperature.reset_coords(drop=True)
model = (model.sel(time=slice("1991", "2020")) - 273.15).drop_attrs(deep=False).assign_attrs(units="degC")
truth = model.sel(longitude=slice(235, 290), latitude=slice(25, 55))
coarse = model.coarsen(longitude=3, latitude=3, boundary="trim").mean()
coarse = coarse + 1.5 + (coarse.latitude - 40) / 10

# %%
# The covariate is a coordinate with a dim of time. Interpolate it to the grid and to the stations, and name it in the
# trend.

reanalysis = coarse.interp(longitude=truth.longitude, latitude=truth.latitude)
grid = xr.Dataset(coords={"reanalysis": reanalysis})
cells = truth.assign_coords(reanalysis=reanalysis).stack(site=["latitude", "longitude"]).reset_index("site")
stations = cells.isel(site=np.random.default_rng(0).choice(cells.sizes["site"], 40, replace=False))

fields = {
    "Reanalysis alone": reanalysis,
    "Stations alone": stations.fkrig.okfd(grid),
    "Both": stations.fkrig.okfd(grid, trend="reanalysis"),
}

# %%
# The maps show the error in 2020. The titles give the root mean squared error (RMSE) over all 30 years.

figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), sharey=True, layout="constrained")
for ax, (name, field) in zip(axes, fields.items(), strict=True):
    error = field - truth
    mesh = error.isel(time=-1).plot(ax=ax, cmap="RdBu_r", vmin=-6, vmax=6, add_colorbar=False, add_labels=False)
    ax.set(title=f"{name}, RMSE {float((error**2).mean()) ** 0.5:.1f} °C", xlabel="Longitude (°E)")
for ax in axes[1:]:
    ax.scatter(stations.longitude, stations.latitude, 8, "black")
axes[0].set_ylabel("Latitude (°N)")
figure.colorbar(mesh, ax=axes, label="Estimate less truth (°C)", extend="both", pad=0.02)
plt.show()
