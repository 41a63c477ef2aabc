"""
Finding faults in a network
===========================

``outliers`` compares each value with what the other stations predict for it. It flags single values, and whole stations
whose records do not fit their place.

The daily temperatures are simulated, and we plant three kinds of fault in them.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig

random = np.random.default_rng(0)
x, y = random.uniform(0, 200, (2, 20))
covariance = 9 * np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 1000) + 0.05 * np.eye(20)
weather = random.multivariate_normal(np.zeros(20), covariance, 180, method="cholesky")
temperature = xr.DataArray(
    8 - 9 * np.cos(2 * np.pi * np.arange(180) / 365)[:, None] + weather,
    coords={"time": xr.date_range("2023-01-01", periods=180), "site": [f"S{n:02}" for n in range(20)]},
    name="temperature",
    attrs={"units": "degC"},
).assign_coords(x=("site", x), y=("site", y))

temperature.loc[["2023-02-10", "2023-05-20"], "S03"] += 9  # two spikes
temperature.loc["2023-03-15":"2023-04-05", "S08"] = 0  # a sensor that is stuck
temperature.loc[:, "S14"] = 1.8 * temperature.loc[:, "S14"] + 32  # a record in °F

# %%
# The check changes no data. ``flag`` marks values, and ``site_flag`` marks stations.

checked = temperature.fkrig.outliers()
print("Flagged stations:", *checked.site[checked.site_flag].values)
counts = checked.flag.sum("time").to_series()
print("Flagged values:", counts[counts > 0].to_dict())

# %%
# All three faults show. But a flag only asks for a look: one sound value at S01 is flagged by chance, and two of the
# stuck sensor's 22 days are missed.

figure, (top, bottom) = plt.subplots(2, figsize=(8.5, 7), height_ratios=[2, 1], sharex=True, layout="constrained")
xfkrig.plot.outliers(checked, ax=top).set(xlabel="", ylabel="Station")
stuck = temperature.sel(site="S08")
bottom.plot(stuck.time, stuck, "0.4", linewidth=1)
bottom.plot(stuck.time, stuck.where(checked.flag.sel(site="S08")), "o", color="C3", markersize=4, label="flagged")
bottom.set(title="S08, whose sensor was stuck for three weeks", ylabel="Temperature (°C)")
bottom.legend()
plt.show()
