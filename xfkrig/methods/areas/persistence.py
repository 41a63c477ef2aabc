"""How long the errors of kriging persist along the axis, apart for the nugget and for the spatial structure.

A region averages the nugget out, and that may persist as a site's bias does, or not at all as noise does. Contrasts
between the sites hold the two in different shares, so a regression on that share tells their correlations apart.
"""

from typing import NamedTuple

import numpy as np
import scipy

from xfkrig.estimation.autoregression import Modes
from xfkrig.estimation.scale_curve import shrunk_variance
from xfkrig.methods.simulation.functional import with_own_errors
from xfkrig.solvers.spatial import SpatialKriging
from xfkrig.support.arrays import Floats

# Where the contrasts hardly differ in their shares, this keeps both correlations near their mean.
_RIDGE = 0.1


class Persistence(NamedTuple):
    """Correlations at 0, 1, 2, ... steps: of the structure, of the nugget, and of the contrasts as they are."""

    structure: Floats
    nugget: Floats
    pooled: Floats

    @classmethod
    def of(cls, kriging: SpatialKriging, values: Floats) -> "Persistence":
        n_sites, n_steps = values.shape
        modes = Modes.of(kriging.model._between(kriging.sites, kriging.sites), kriging.terms)
        if not (count := len(modes.sizes)):
            return cls(*np.ones((3, n_steps)))  # nothing says that errors would cancel
        table = with_own_errors(kriging, values, np.arange(n_sites))[0]
        known = np.asarray(np.isfinite(table).all(axis=0))
        series = modes.patterns[:, -count:].T @ np.where(known, table - table[:1], 0) / np.sqrt(modes.sizes)[:, None]
        variances = shrunk_variance(np.sum(series**2, axis=0)[None], 1.0 * count * known[None])[0]
        own, expected = _lagged_products(series), _lagged_products(np.sqrt(variances) * known)
        if not own[:, 0].any():
            return cls(*np.ones((3, n_steps)))
        shares = np.minimum(kriging.model._nugget() / modes.sizes, 1)
        centred = shares - shares.mean()
        slopes = centred @ own / (centred @ centred + _RIDGE)
        each = own.mean(axis=0) + np.outer([-shares.mean(), 1 - shares.mean(), 0], slopes)
        each /= np.maximum(expected, 1e-9 * expected[0])
        each[each[:, 0] <= 0] = each[2]
        return cls(*np.clip(each / each[:, :1], -1, 1))


def along_lags(correlations: Floats, table: Floats) -> Floats:
    """The product of the matrix of these correlations with a table (n_steps, k)."""
    return np.asarray(scipy.linalg.matmul_toeplitz(correlations[: len(table)], table)).reshape(table.shape)


def _lagged_products(series: Floats) -> Floats:
    length = series.shape[-1]
    return np.asarray(scipy.fft.irfft(np.abs(scipy.fft.rfft(series, 2 * length)) ** 2)[..., :length])
