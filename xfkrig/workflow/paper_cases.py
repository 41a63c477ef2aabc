"""The 24 Gaussian processes of Strandberg, Sjöstedt de Luna and Mateu's simulation study."""

import numpy as np
import xarray as xr

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.bases import BSpline
from xfkrig.support.arguments import is_whole, one_of, random_generator
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError
from xfkrig.support.threads import single_threaded

# Sites along each side of the unit square, and times.
_SIZES = {"small": (6, 12), "medium": (6, 50), "large": (15, 50)}
_SPATIAL_RATES = (0.1, 0.5, 2.0)
_TEMPORAL_RATES = (0.1, 1.0, 10.0)
_SPLINES = (7, 15)
_NOISE = 0.04


def simulate_case(
    case: int, size: str = "medium", trend: bool = False, seed: "int | np.random.Generator | None" = None
) -> xr.Dataset:
    """One draw of a process from the paper's simulation study, on a grid of the unit square, at times from 0 to 1.

    With ν = 0.04, ρ(u) = exp(−√(βu)), and α = 0.1, 0.5, 2:

    - Cases 1 to 9 are separable: ((1 − ν) exp(−αh) + ν [h = 0]) · ρ(u). For each α, β = 0.1, 1, 10.
    - Cases 10 to 18 are not: (1 − ν) / (2 − ρ(u)) · exp(−αh / √(2 − ρ(u))) + ν [h = 0], in the same order.
    - Cases 19 to 21 are 7 cubic B-splines, and 22 to 24 are 15. Each coefficient has the covariance exp(−αh), and
      each value has noise of variance ν.

    Parameters
    ----------
    case
        1 to 24.
    size
        "small" is 6 × 6 sites at 12 times, "medium" 6 × 6 at 50, and "large" 15 × 15 at 50.
    trend
        Adds the mean 9 + 3 sin(2πt), as the paper does in cases 1 to 18.
    seed
        A whole number or a NumPy generator.

    Returns
    -------
    xarray.Dataset
        `z(site, time)` with the coords `x` and `y`. The attributes hold the case's parameters.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> dict(ds.z.sizes)
    {'site': 36, 'time': 12}
    >>> ds.attrs["covariance"], ds.attrs["alpha"], ds.attrs["beta"]
    ('separable', 0.5, 0.1)
    """
    if not is_whole(case) or not 1 <= case <= 24:
        raise KrigingError(f"case={case!r} is not one of the paper's. Give a whole number from 1 to 24.")
    if not isinstance(trend, bool | np.bool_):
        raise KrigingError(f"trend={trend!r} is not valid. Give True or False.")
    side, n_times = _SIZES[one_of("size", size, _SIZES)]
    random, times = random_generator(seed), np.linspace(0, 1, n_times)
    y, x = (np.array(np.divmod(np.arange(side**2), side)) / (side - 1)).astype(float)
    distances = np.hypot(x[:, None] - x, y[:, None] - y)
    family, (first, second) = (case - 1) // 9, divmod((case - 1) % 9, 3)
    if family == 2:
        parameters = {"alpha": _SPATIAL_RATES[second], "n_basis": _SPLINES[first]}
    else:
        parameters = {"alpha": _SPATIAL_RATES[first], "beta": _TEMPORAL_RATES[second]}
    name, draw = (("separable", _separable), ("non-separable", _non_separable), ("non-stationary", _splines))[family]
    with single_threaded():
        values = draw(distances, times, random, *parameters.values())
    return xr.Dataset(
        {"z": (("site", "time"), values + trend * (9 + 3 * np.sin(2 * np.pi * times)))},
        {"time": times, "x": ("site", x), "y": ("site", y)},
        {"case": int(case), "covariance": name, "size": size, "trend": int(trend), **parameters},
    )


def _separable(distances: Floats, times: Floats, random: "np.random.Generator", alpha: float, beta: float) -> Floats:
    space = np.linalg.cholesky((1 - _NOISE) * np.exp(-alpha * distances) + _NOISE * (distances == 0))
    time = np.linalg.cholesky(np.exp(-np.sqrt(beta * np.abs(times[:, None] - times))))
    return np.asarray(space @ random.standard_normal((len(space), len(time))) @ time.T)


def _non_separable(
    distances: Floats, times: Floats, random: "np.random.Generator", alpha: float, beta: float
) -> Floats:
    from xfkrig.solvers.spacetime.matrices import stationary_series

    spread = 2 - np.exp(-np.sqrt(beta * times))[:, None, None]
    lagged = (1 - _NOISE) / spread * np.exp(-alpha * distances / np.sqrt(spread)) + _NOISE * (distances == 0)
    return stationary_series(lagged, random.standard_normal((len(times), len(distances), 1)))[..., 0].T


def _splines(distances: Floats, times: Floats, random: "np.random.Generator", alpha: float, n_basis: float) -> Floats:
    design = BSpline(int(n_basis))._design(Axis(times, even=True, extent=1.0), times)
    white = random.standard_normal((len(distances), design.shape[1]))
    curves = np.linalg.cholesky(np.exp(-alpha * distances)) @ white @ design.T
    return np.asarray(curves + random.normal(0, np.sqrt(_NOISE), curves.shape))
