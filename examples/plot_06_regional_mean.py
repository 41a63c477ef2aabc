"""
The mean over a region
======================

``mean_over`` gives the mean over a catchment or any other polygon, with its variance. Here the region is Niño 3.4, the
part of the Pacific whose temperature defines El Niño.

The data are the Met Office's OSTIA analysis, from the package ``iris-sample-data``. Twenty cells stand in for buoys,
and the full field shows how close they come.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray as xr

import xfkrig  # noqa: F401  (adds .fkrig to xarray's objects)

ocean = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc").surface_temperature.sel(longitude=slice(180, 250))
ocean = (ocean - 273.15).drop_attrs(deep=False).assign_attrs(units="degC")
cells = ocean.stack(site=["latitude", "longitude"]).reset_index("site").dropna("site")
buoys = cells.isel(site=np.random.default_rng(0).choice(cells.sizes["site"], 20, replace=False))

# %%
# The region is a shapely polygon. A GeoDataFrame of catchments, or a grid of booleans, serves as well.

region = shapely.box(190, -5, 240, 4.5)  # the file ends just short of 5°N
result = buoys.fkrig.fit("okfd").mean_over({"Niño 3.4": region}).squeeze("region")
mean, margin = result["mean"], 1.645 * np.sqrt(result["variance"])

inside = ocean.sel(longitude=slice(190, 240))
truth = inside.weighted(np.cos(np.radians(inside.latitude))).mean(["latitude", "longitude"])
print(f"Root mean squared error: {float(((mean - truth) ** 2).mean()) ** 0.5:.2f} °C")
print(f"Months inside the 90% band: {float((abs(mean - truth) <= margin).mean()):.0%}")

# %%
# The kriged mean follows the full field closely. The band holds every month, so here it errs on the wide side.

figure, (top, bottom) = plt.subplots(2, figsize=(8.5, 5), height_ratios=[2, 3], layout="constrained")
ocean.mean("time").plot(ax=top, cmap="RdYlBu_r", cbar_kwargs={"label": "Mean (°C)", "aspect": 10, "pad": 0.01})
top.plot(*region.exterior.xy, "black")
top.scatter(buoys.longitude, buoys.latitude, 25, "white", edgecolors="black")
top.set(title="Niño 3.4 and the 20 buoys", xlabel="Longitude (°E)", ylabel="Latitude (°N)", ylim=(-5.6, 5.1))
bottom.plot(mean.time, mean, label="kriged from the buoys")
bottom.fill_between(mean.time, mean - margin, mean + margin, alpha=0.3, label="90% band")
bottom.plot(truth.time, truth, ".", color="black", label="full field")
bottom.set(title="The mean over the region", ylabel="Sea surface temperature (°C)")
bottom.legend(loc="upper left", ncols=3, frameon=False)
plt.show()
