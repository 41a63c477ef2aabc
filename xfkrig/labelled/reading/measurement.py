"""The measurement error of the data: a number, or a variable by site or by observation."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import xarray as xr

from xfkrig.data.means import group_means
from xfkrig.data.nearest import SiteIndex
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.labelled.reading.table import Table
from xfkrig.labelled.reading.units import differ, units_of
from xfkrig.support.arguments import number
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError, warn

# Of the squared differences between nearest sites over those that the errors alone would give.
_LEAST_RATIO = 0.8


def parse_error(given: object) -> str | float | None:
    if given is None or isinstance(given, str):
        return given
    if isinstance(given, xr.DataArray | np.ndarray | list):
        raise KrigingError("error is an array. Put it in the data, as with assign_coords, and give its name.")
    return number("error", given) or None


def with_noise(
    sites: Places, error: str | float | None, dataset: xr.Dataset, table: Table, rows: Ints, kept: Collection[str]
) -> Places:
    """The sites with the error's variance, which was read as a covariate if it has a name, and may be `kept` as one."""
    if not isinstance(error, str):
        return sites if error is None else replace(sites, noise=np.full(len(sites), error**2))
    covariates, deviations = {name: sites.covariates[name] for name in kept}, sites.covariates[error]
    if (negative := np.argwhere(deviations < 0)).size:
        value, site = deviations[tuple(negative[0])], table.names.item(rows[negative[0, 0]])
        raise KrigingError(
            f"The error {error!r} is {value:g} at site {site!r}, but it is a standard deviation. Make it 0 or more."
        )
    if differ(own := units_of(dataset[error]), units := units_of(table.data)):
        raise KrigingError(
            f"The error {error!r} is in {own}, and the data in {units}. Give a standard deviation in those."
        )
    if deviations.ndim > 1 and table.casts:
        raise KrigingError(f"The error {error!r} varies along casts, which are smoothed. Give it one value per cast.")
    variances = deviations**2 if deviations.ndim == 1 else deviations**2 + 0 * table.values[rows]
    return replace(sites, covariates=covariates, noise=variances)


def merged_with_noise(values: Floats, noise: Floats, groups: Ints, weighted: bool) -> tuple[Floats, Floats]:
    """The mean at each distinct place, by precision if it is `weighted`, and its variance."""
    if len(groups) == groups.max() + 1:
        return values, noise
    precisions = 1 / (noise + 1e-12 * np.nanmax(noise) + 1e-300) if weighted else 1 + 0 * noise
    precisions /= np.nanmax(precisions)
    weights = precisions.reshape(len(noise), -1) + 0 * values
    counts = (group_means(1.0 * np.isfinite(noise), groups).T * np.bincount(groups)).T
    variances = (
        group_means(precisions**2 * noise, groups) / group_means(precisions, groups) ** 2 / np.maximum(counts, 1)
    )
    return group_means(weights * values, groups) / group_means(weights, groups), variances


def warn_if_too_large(observations: Observations) -> None:
    """Nearest sites differ by their two errors at least, whatever the field is."""
    sites, values = observations.sites, observations.values
    if sites.noise is None or len(sites) < 2:
        return
    nearest, noise = SiteIndex(sites).nearest(sites, 2)[:, 1], sites.noise.reshape(len(sites), -1)
    squares, least = (values - values[nearest]) ** 2, noise + noise[nearest]
    ratios = (squares / np.where(least > 0, least, np.nan))[np.isfinite(squares)]
    if (ratios := ratios[np.isfinite(ratios)]).size and ratios.mean() < _LEAST_RATIO - 3 * np.sqrt(2 / ratios.size):
        warn(
            "The error is larger than the differences between neighbouring sites, so the variances and bands will be "
            "too narrow. Check that it is a standard deviation, in the data's unit."
        )
