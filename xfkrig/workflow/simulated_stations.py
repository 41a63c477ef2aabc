"""A simulated network of weather stations, for the demo and the manual."""

import numpy as np
import xarray as xr

from xfkrig.data.places import locate
from xfkrig.models.spatial import Exponential

_WEATHER = Exponential(psill=9.0, range=600.0, nugget=0.2)
_PERSISTENCE = 0.7
_SHARE_OF_GAPS = 0.05


def simulated_stations(n_sites: int = 40, n_days: int = 365, seed: int = 0) -> xr.Dataset:
    """Daily temperatures with gaps: the seasons, cooling to the north, and weather that neighbours share."""
    random = np.random.default_rng(seed)
    coordinates = random.uniform([-68, 43], [-60, 48], (n_sites, 2))
    sites = locate(coordinates, geographic=True)
    factor = np.linalg.cholesky(_WEATHER.covariance(sites.distances_to(sites)))
    weather = factor @ random.standard_normal((n_sites, n_days))
    for day in range(1, n_days):
        weather[:, day] = _PERSISTENCE * weather[:, day - 1] + np.sqrt(1 - _PERSISTENCE**2) * weather[:, day]
    seasons = 9 - 10 * np.cos(2 * np.pi * (np.arange(n_days) - 15) / 365)
    values = seasons - 0.6 * (coordinates[:, 1:] - 45) + weather
    values[random.random(values.shape) < _SHARE_OF_GAPS] = np.nan
    return xr.Dataset(
        {"temperature": (("site", "time"), values, {"standard_name": "air_temperature", "units": "degC"})},
        coords={
            "site": [f"S{number:02d}" for number in range(n_sites)],
            "time": xr.date_range("2021-01-01", periods=n_days),
            "lon": ("site", coordinates[:, 0], {"units": "degrees_east"}),
            "lat": ("site", coordinates[:, 1], {"units": "degrees_north"}),
        },
    )
