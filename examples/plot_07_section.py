"""
An ocean section
================

A curve can run down as well as through time. Here each site has a profile of salinity, and we krige the profiles along
a track across the tropical Atlantic.

The data are 48 gridded profiles from the package ``iris-sample-data``. They stand in for casts.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig

ocean = xr.load_dataset(f"{iris_sample_data.path}/atlantic_profiles.nc").sel(depth=slice(0, 1200))
casts = ocean.salinity.drop_vars("time").stack(cast=["lat", "lon"]).reset_index("cast")
fitted = casts.fkrig.fit("okfd")
print(fitted)

# %%
# A track is a list of points in their order. This one runs east along 6.5°S. The file's longitudes run from 0 to 360,
# but the targets may use either convention.

track = {"lon": np.linspace(-34.5, 0.5, 141), "lat": np.full(141, -6.5)}
salinity, deviation = fitted.predict(track), fitted.std(track)

# %%
# Salty water lies near the surface in the west, above the fresher Antarctic Intermediate Water. The uncertainty is
# largest between the casts and in the top 200 m, where the profiles differ most.

figure, (top, bottom) = plt.subplots(2, figsize=(8.5, 6), sharex=True, layout="constrained")
salinity.attrs = {"long_name": "Practical salinity"}
deviation.attrs = {"long_name": "Standard deviation"}
xfkrig.plot.section(salinity, casts=casts, ax=top, cmap="viridis", levels=np.arange(34.4, 36.9, 0.2))
xfkrig.plot.section(deviation, casts=casts, ax=bottom, cmap="Oranges", levels=np.arange(0, 0.13, 0.02))
top.set(title="Salinity along 6.5°S, from 34.5°W to 0.5°E", xlabel="", ylabel="Depth (m)")
bottom.set(title="Its uncertainty", xlabel="Distance along the track (km)", ylabel="Depth (m)")
plt.show()
