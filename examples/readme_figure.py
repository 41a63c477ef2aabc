"""Draw the README's figure: `python examples/readme_figure.py docs/pacific.png`. It needs `iris-sample-data`."""

import sys

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig

(output,) = sys.argv[1:]
ocean = xr.open_dataset(f"{iris_sample_data.path}/ostia_monthly.nc").surface_temperature.sel(longitude=slice(170, 265))
ocean = (ocean - 273.15).rename("sea surface temperature")
ocean.attrs = {"units": "degC"}
rows, columns = np.unravel_index(np.random.default_rng(0).choice(ocean[0].size, 120, replace=False), ocean[0].shape)
sites = ocean.isel(latitude=xr.DataArray(rows, dims="site"), longitude=xr.DataArray(columns, dims="site"))
sites = sites.dropna("site")  # islands
fitted = sites.fkrig.fit("okfd")

figure, (top, bottom) = plt.subplots(2, figsize=(8.5, 5), height_ratios=[2, 3], layout="constrained")
grid = xr.Dataset(coords={"longitude": np.linspace(170, 265, 300), "latitude": np.linspace(-5.3, 4.8, 60)})
field = fitted.predict(grid, at="2008-01-16T12:00").squeeze()
field.plot(ax=top, cmap="RdYlBu_r", cbar_kwargs={"label": "°C", "aspect": 10, "pad": 0.01})
unseen = ocean.sel(longitude=208.3, latitude=0, method="nearest")
assert not ((sites.longitude == unseen.longitude) & (sites.latitude == unseen.latitude)).any()
top.scatter(sites.longitude, sites.latitude, 7, "black")
top.scatter(unseen.longitude, unseen.latitude, 170, "white", marker="*", edgecolors="black")
top.set(title=f"January 2008, kriged from {sites.sizes['site']} sites", xlabel="longitude (°E)", ylabel="latitude (°N)")

target = {"site": ["kriged"], "longitude": [float(unseen.longitude)], "latitude": [float(unseen.latitude)]}
xfkrig.plot.curves(fitted, target, observed=unseen, ax=bottom).set_title("At the star, which the fit never saw")
figure.savefig(output, dpi=110)
