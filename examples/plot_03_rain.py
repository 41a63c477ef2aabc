"""
Rain, and the chance of a heavy fall
====================================

Daily rain is often zero and never negative. Plain kriging does not know that, so give it a ``transform``. The results
are still in millimetres.

The rain is simulated, at 80 gauges on 90 days.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfkrig  # noqa: F401  (adds .fkrig to xarray's objects)

random = np.random.default_rng(0)
x, y = random.uniform(0, 100, (2, 80))
covariance = np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 60)
wetness = random.multivariate_normal(np.zeros(80), covariance, 90, method="cholesky")
rain = xr.DataArray(
    (6 * wetness.clip(min=0) ** 2).round(1),
    dims=["time", "site"],
    coords={"time": xr.date_range("2023-09-01", periods=90), "x": ("site", x), "y": ("site", y)},
    name="rain",
    attrs={"units": "mm"},
)

# %%
# We krige the square roots. ``transform="auto"`` would choose among several transforms, which takes longer. The map is
# of the day on which the gauges differ most.

fitted = rain.fkrig.fit("okfd", transform="sqrt")
grid = xr.Dataset(coords={"x": np.linspace(0, 100, 80), "y": np.linspace(0, 100, 80)})
day = rain.std("site").idxmax().values
amount = fitted.predict(grid, at=day).squeeze()
chance = fitted.probability(grid, above=10, at=day).squeeze()

# %%
# The amount is the mean of what may have fallen, and is never negative. For a warning, the chance of passing a
# threshold says more.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
amount.plot(ax=left, cmap="YlGnBu", vmin=0, cbar_kwargs={"label": "Rain (mm)"})
(100 * chance).plot(ax=right, cmap="Purples", levels=np.arange(0, 101, 10), cbar_kwargs={"label": "Chance (%)"})
heavy = rain.sel(time=day).values > 10
for ax, title in (left, "Expected amount"), (right, "Chance of more than 10 mm"):
    ax.scatter(x[heavy], y[heavy], 22, "darkorange", edgecolors="black", label="gauge with more than 10 mm")
    ax.scatter(x[~heavy], y[~heavy], 22, "white", edgecolors="black", label="other gauge")
    ax.set(title=title, xlabel="East (km)", ylabel="North (km)", aspect=1)
figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
plt.show()
