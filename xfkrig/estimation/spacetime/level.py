"""How much a set of data varies, as a multiple of what a space-time model says."""

import numpy as np

from xfkrig.estimation.scale_curve import FREEDOM_FOR_LEVEL
from xfkrig.solvers.local.pooled import PooledRegression
from xfkrig.solvers.spacetime.solver import SpaceTimeSolver


def mean_square(solver: SpaceTimeSolver) -> float | None:
    """The whitened residuals' mean square, or None if there are too few.

    It compares the sites at each time if they share enough times, so that one step and a year measure the same thing.
    """
    regression, model = solver.regression, solver.kriging.model
    data, count = regression.observations, int(regression.observed.sum())
    trend = solver.trend(data.axis.positions)
    trend[0] -= regression.level
    residuals = regression.residuals(trend)
    terms, values = regression.design.spatial.columns(data.sites), np.where(regression.observed, residuals, np.nan)
    sums, freedom = PooledRegression(model._at_one_time(), data.sites, terms, True, values).sums_of_squares()
    total, degrees = float(np.sum(sums * (freedom > 0))), float(freedom.sum())
    if degrees < count / 4:
        total, degrees = float(solver.kriging.products(residuals[None])[0, 0]), count - len(trend)
    return total / degrees if degrees >= FREEDOM_FOR_LEVEL else None
