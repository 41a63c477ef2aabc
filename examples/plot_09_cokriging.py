"""
A sparse variable beside a dense one
====================================

Cokriging helps when the variable that you want is measured at few places, and a related one at many. Here we keep lead
at every fifth soil sample, and zinc at all 155.

The samples are from the flood plain of the Meuse (Pebesma and Bivand 2005, R News 5(2); Bivand, Pebesma and
Gómez-Rubio 2013, Applied Spatial Data Analysis with R). They come with the package ``scikit-gstat``.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from skgstat.data import meuse

import xfkrig  # noqa: F401  (adds .fkrig to xarray's objects)

places, lead = meuse(variable="lead")["sample"]
_, zinc = meuse(variable="zinc")["sample"]
x, y = places.T / 1000
soil = xr.Dataset(
    {"lead": ("site", lead.ravel()), "zinc": ("site", zinc.ravel())},  # in mg/kg
    coords={"x": ("site", x, {"units": "km"}), "y": ("site", y, {"units": "km"})},
)
kept = xr.DataArray(np.arange(155) % 5 == 0, dims="site")
hidden = soil.isel(site=~kept)

# %%
# The missing values are NaN. Concentrations are skewed, so we krige their logarithms, and the way back gives medians.
# For means and calibrated bands, give the plain values and ``transform="log"``, which takes longer.

logs = np.log(soil.assign(lead=soil.lead.where(kept)))
alone = logs.lead[kept].fkrig.fit("okfd")
together = logs.fkrig.fit("cokrige", variables=["lead", "zinc"])

# %%
# We map the cells within 250 m of a sample. Each fit is scored on the lead that we hid, at places where zinc is known.

grid = xr.Dataset(coords={"x": np.arange(178.3, 181.7, 0.05), "y": np.arange(329.4, 333.9, 0.05)})
east, north = xr.DataArray(x, dims="site"), xr.DataArray(y, dims="site")
grid.coords["mask"] = np.hypot(grid.x - east, grid.y - north).min("site") < 0.25
results = {
    "Lead alone": (alone.predict(grid), alone.predict(hidden)),
    "Lead with zinc": (together.predict(grid).lead, together.predict(hidden).lead),
}

figure, axes = plt.subplots(1, 2, figsize=(8.5, 5.4), sharey=True, layout="constrained")
for ax, (name, (field, predicted)) in zip(axes, results.items(), strict=True):
    mesh = np.exp(field).plot(ax=ax, x="x", cmap="YlOrBr", norm=LogNorm(40, 500), add_colorbar=False, add_labels=False)
    ax.scatter(x[kept], y[kept], 22, "white", edgecolors="black", label="lead and zinc")
    error = float(abs(np.exp(predicted) - hidden.lead).mean())
    ax.set(title=f"{name}\nMean absolute error {error:.0f} mg/kg", xlabel="East (km)", xticks=[179, 180, 181], aspect=1)
axes[0].set_ylabel("North (km)")
axes[1].scatter(hidden.x, hidden.y, 4, "black", label="zinc only")
axes[1].legend(loc="upper left", frameon=False)
bar = figure.colorbar(mesh, ax=axes, label="Lead (mg/kg)", extend="both", ticks=[50, 100, 200, 400], format="%d")
bar.minorticks_off()
plt.show()
