"""`xfkrig demo`: the main job from end to end, on simulated stations."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import xarray as xr

from xfkrig.support.errors import KrigingError
from xfkrig.workflow.fitted import FittedKriging
from xfkrig.workflow.simulated_stations import simulated_stations

_DAY = "2021-07-01"
_HALIFAX = {"site": ["Halifax"], "lon": [-63.57], "lat": [44.65]}


def demo(options: Namespace) -> None:
    """Write the stations, their kriged grid and a figure into a folder, and print a summary."""
    folder = options.output or Path(tempfile.mkdtemp(prefix="xfkrig-"))
    source, output, picture = folder / "stations.nc", folder / "field.zarr", folder / "field.png"
    for path in (source, output, picture):
        if path.exists():
            raise KrigingError(f"{path} exists already. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    stations = simulated_stations()
    stations.to_netcdf(source)
    fitted = stations.fkrig.fit("okfd")
    error = float(fitted.cross_validate().mspe)
    mean_curve_error = float(stations.temperature.var("site", ddof=1).mean())
    grid = xr.Dataset(coords={"lon": np.linspace(-68, -60, 81), "lat": np.linspace(43, 48, 51)})
    fitted.predict(grid, chunks="auto").to_zarr(output, consolidated=False)
    with xr.open_zarr(output, consolidated=False) as stored:
        field = stored.temperature
        _draw(fitted, stations, field.sel(time=_DAY), picture)
        sizes = " x ".join(f"{size} {dim}" for dim, size in field.sizes.items())
        print(
            f"{fitted!r}\n"
            f"Leave-one-site-out MSPE: {error:.2f} degC^2 (the variance between sites is {mean_curve_error:.2f})\n"
            f"Wrote {source}: the simulated stations\n"
            f"Wrote {output}: {sizes}, from {float(field.min()):.1f} to {float(field.max()):.1f} degC\n"
            f"Wrote {picture}: one day's map, and a curve with its band"
        )


def _draw(fitted: FittedKriging, stations: xr.Dataset, day: xr.DataArray, path: Path) -> None:
    from matplotlib.figure import Figure  # without pyplot, so that no display is needed

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    figure.colorbar(left.pcolormesh(day.lon, day.lat, day, cmap="RdYlBu_r"), label="temperature (°C)")
    left.scatter(stations.lon, stations.lat, 10, "black")
    left.scatter(_HALIFAX["lon"], _HALIFAX["lat"], 170, "white", marker="*", edgecolors="black")
    left.set(title=f"Kriged from simulated stations, {_DAY}", xlabel="longitude (°E)", ylabel="latitude (°N)")
    june = xr.date_range("2021-06-01", "2021-06-30")
    low, high = fitted.interval(_HALIFAX, at=june).squeeze().transpose("bound", "time")
    right.fill_between(june.day, low, high, alpha=0.3)
    right.plot(june.day, fitted.predict(_HALIFAX, at=june).squeeze())
    right.set(title="At the star, with the 90% band", xlabel="day of June 2021", ylabel="temperature (°C)")
    figure.savefig(path, dpi=120)
