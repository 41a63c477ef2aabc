"""
Filling gaps in station records
===============================

``fill_gaps`` completes each record from its own past and future, and from the other stations. Observed values stay as
they are, and each filled value gets a variance.

The data are yearly temperatures from the Met Office's climate model under the scenario A1B, from the package
``iris-sample-data``. Thirty of its cells stand in for stations, and we hide 30 years of each.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig  # noqa: F401  (adds .fkrig to xarray's objects)

model = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc").air_temperature.reset_coords(drop=True)
cells = model.sel(longitude=slice(255, 275, 2), latitude=slice(35, 47, 2))
truth = (cells - 273.15).stack(site=["latitude", "longitude"]).reset_index("site")
truth.attrs = {"units": "degC"}
years = truth.time.dt.year
starts = xr.DataArray(np.random.default_rng(0).integers(1870, 2060, truth.sizes["site"]), dims="site")
records = truth.where((years < starts) | (years >= starts + 30))

# %%
# The result holds ``filled``, its ``variance``, and ``gap``, which marks the values that were missing. Since we know
# the hidden values, we can check both the filling and its 90% band.

result = records.fkrig.fill_gaps()
error = (result.filled - truth).where(result.gap)
margin = 1.645 * np.sqrt(result.variance)
print(f"Root mean squared error: {float((error**2).mean()) ** 0.5:.2f} °C")
print(f"Hidden values inside the 90% band: {float((abs(error) <= margin).sum() / result.gap.sum()):.0%}")

figure, axes = plt.subplots(3, figsize=(8.5, 6), layout="constrained")
for ax, site in zip(axes, [0, 14, 29], strict=True):
    near = {"site": site, "time": abs(years - starts[site] - 15).values <= 35}
    year, gap, filled, half = years[near["time"]], result.gap[near], result.filled[near], margin[near]
    ax.plot(year, records[near], "0.4", label="observed")
    ax.plot(year, filled.where(gap), "C0", label="filled")
    ax.fill_between(year, filled - half, filled + half, where=gap, color="C0", alpha=0.3, lw=0, label="90% band")
    ax.plot(year, truth[near].where(gap), ".", color="C1", label="hidden")
    ax.set_title(f"{float(gap.latitude):.1f}°N, {360 - float(gap.longitude):.1f}°W", loc="left")
    ax.set_ylabel("Temperature (°C)")
axes[-1].set_xlabel("Year")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
plt.show()
