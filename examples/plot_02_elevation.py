"""
Stations onto an elevation grid
===============================

Air is colder on a mountain than in the valley beside it. With elevation in the trend, a map follows the terrain between
the stations, and the fit tells you the lapse rate of each day.

The terrain around Vancouver is real, and comes with matplotlib's sample data. The temperatures are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.cbook import get_sample_data

import xfkrig  # noqa: F401  (adds .fkrig to xarray's objects)

with get_sample_data("topobathy.npz") as dem:
    grid = xr.Dataset(coords={"lon": dem["longitude"] - 360, "lat": dem["latitude"]})
    grid.coords["elevation"] = (("lat", "lon"), dem["topo"] / 1000, {"units": "km"})
grid.coords["mask"] = grid.elevation > 0  # the sea is left out

random = np.random.default_rng(0)
land = grid.stack(site=["lat", "lon"]).reset_index("site")
stations = land.isel(site=random.choice(np.flatnonzero(land.mask), 60, replace=False)).drop_vars("mask")
stations.coords["time"] = xr.date_range("2023-01-01", "2023-12-31")
summer = -np.cos(2 * np.pi * (stations.time.dt.dayofyear - 20) / 365)
lapse_rate = -5.5 - 1.5 * summer
weather = xr.DataArray(random.normal(size=(2, 365)), dims=["pattern", "time"])
sea_level = 10 + 8 * summer + 2 * weather[0] + weather[1] * np.sin(stations.lon + 2 * stations.lat)
temperature = sea_level + lapse_rate * stations.elevation + random.normal(0, 0.4, (365, 60))
stations["temperature"] = temperature.assign_attrs(units="degC")

# %%
# The stations and the grid both have a coordinate ``elevation``, so the trend can name it. Its coefficient is the lapse
# rate, in °C per km.

fitted = stations.fkrig.fit("okfd", trend="elevation")
field = fitted.predict(grid, at="2023-07-15").squeeze()

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.6), width_ratios=[4, 3], layout="constrained")
field.plot(ax=left, cmap="RdYlBu_r", cbar_kwargs={"label": "Air temperature (°C)"})
left.scatter(stations.lon, stations.lat, 10, "black")
left.set(title="15 July, from 60 stations", xlabel="Longitude (°E)", ylabel="Latitude (°N)", facecolor="0.85")
left.set(aspect=1 / np.cos(np.radians(49)), xticks=[-125, -124, -123], yticks=[48.5, 49, 49.5])
figure.get_layout_engine().set(wspace=0.06)
days = stations.time.dt.dayofyear
right.plot(days, fitted.coefficients.estimate.sel(term="elevation"), ".", markersize=4, label="estimated")
right.plot(days, lapse_rate, "black", label="true")
right.set(title="The lapse rate", xlabel="Day of the year", ylabel="Change with height (°C/km)")
right.legend()
plt.show()
