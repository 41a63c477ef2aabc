"""
A map for a date, from scattered measurements
=============================================

A ship or a float measures each place once, on its own date. With ``date=``, a measurement counts for more the nearer it
is in both space and time, so one survey gives a map for any date.

The data are the Met Office's OSTIA analysis, from the package ``iris-sample-data``. We draw 400 values from it at
random places and months of 2009 and 2010, when El Niño gave way to La Niña.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig  # noqa: F401  (adds .fkrig to xarray's objects)

ocean = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc").surface_temperature.reset_coords(drop=True)
ocean = ocean.sel(longitude=slice(180, 265), time=slice("2009-07", "2010-09")).rename(time="date")
ocean = (ocean - 273.15).drop_attrs(deep=False).assign_attrs(units="degC")
values = ocean.stack(sample=["date", "latitude", "longitude"]).reset_index("sample").dropna("sample")
survey = values.isel(sample=np.random.default_rng(0).choice(values.size, 400, replace=False))

# %%
# Each value has a longitude, a latitude and a date. The targets give their dates under the same name. Casts with a dim
# of depth take the same call, and give a map for each depth.

truth = ocean.sel(date=["2009-11-16", "2010-08-16"], method="nearest")
maps = survey.fkrig.krige(xr.Dataset(coords=truth.coords), date="date")
print(f"Root mean squared error: {float(((maps - truth) ** 2).mean()) ** 0.5:.2f} °C")

# %%
# The dots are the measurements of the map's own month. The others, from earlier and later months, fill the space
# between them.

figure, axes = plt.subplots(2, 2, figsize=(10, 4.4), sharex=True, sharey=True, layout="constrained")
style = {"cmap": "RdYlBu_r", "vmin": 20, "vmax": 31, "add_colorbar": False, "add_labels": False}
for (left, right), date in zip(axes, truth.date, strict=True):
    mesh = maps.sel(date=date).plot(ax=left, x="longitude", **style)
    truth.sel(date=date).plot(ax=right, **style)
    own = survey[survey.date == date]
    left.scatter(own.longitude, own.latitude, 8, "black")
    month = date.dt.strftime("%B %Y").item()
    left.set(title=f"{month}, kriged", ylabel="Latitude (°N)")
    right.set(title=f"{month}, the full field")
plt.setp(axes[-1], xlabel="Longitude (°E)")
figure.colorbar(mesh, ax=axes, label="Sea surface temperature (°C)", extend="min", pad=0.02)
plt.show()
