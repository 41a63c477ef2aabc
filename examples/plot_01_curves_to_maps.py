"""
From curves at sites to maps
============================

Each site has a curve of monthly sea surface temperatures. One fit gives a map for any month, and a curve for any place.

The data are the Met Office's OSTIA analysis, from the package ``iris-sample-data``. Cells that are drawn at random
stand in for buoys.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig

ocean = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc").surface_temperature.sel(longitude=slice(170, 265))
ocean = (ocean - 273.15).drop_attrs(deep=False).assign_attrs(long_name="Sea surface temperature", units="°C")
cells = np.random.default_rng(0).choice(ocean[0].size, 120, replace=False)
rows, columns = np.unravel_index(cells, ocean[0].shape)
sites = ocean.isel(latitude=xr.DataArray(rows, dims="site"), longitude=xr.DataArray(columns, dims="site"))
sites = sites.dropna("site")  # islands

# %%
# The method ``"okfd"`` is ordinary kriging of whole curves. It learns one variogram from all 54 months.

fitted = sites.fkrig.fit("okfd")
print(fitted)

# %%
# A grid is a Dataset of coordinates, and ``at`` picks the month. As a check, we also predict the curve of a cell that
# is not among the sites, and draw its true values beside it.

grid = xr.Dataset(coords={"longitude": np.linspace(170, 265, 300), "latitude": np.linspace(-5.3, 4.8, 60)})
field = fitted.predict(grid, at="2008-01-16T12:00").squeeze()
withheld = ocean.sel(longitude=208.3, latitude=0, method="nearest")
assert not ((sites.longitude == withheld.longitude) & (sites.latitude == withheld.latitude)).any()
target = {"site": ["kriged"], "longitude": [float(withheld.longitude)], "latitude": [float(withheld.latitude)]}

figure, (top, bottom) = plt.subplots(2, figsize=(8.5, 5), height_ratios=[2, 3], layout="constrained")
field.plot(ax=top, cmap="RdYlBu_r", cbar_kwargs={"label": "Temperature (°C)", "aspect": 10, "pad": 0.01})
top.scatter(sites.longitude, sites.latitude, 7, "black")
top.scatter(withheld.longitude, withheld.latitude, 170, "white", marker="*", edgecolors="black")
top.set(title=f"January 2008, kriged from {sites.sizes['site']} sites", xlabel="Longitude (°E)", ylabel="Latitude (°N)")
xfkrig.plot.curves(fitted, target, observed=withheld, ax=bottom)
bottom.set(title="At the star, which the fit never saw", xlabel="", ylabel="Sea surface temperature (°C)")
plt.show()
