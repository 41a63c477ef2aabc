"""A Gaussian field with a space-time model's covariance."""

from contextlib import suppress

import numpy as np

from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.simulation.gaussian import MOST_EXACT_POINTS, GaussianField
from xfkrig.solvers.spacetime.matrices import stationary_series
from xfkrig.solvers.spacetime.steps import even_step
from xfkrig.support.arrays import Bools, Floats

# Of places³ · times², which the recursion takes some seconds for.
_MOST_RECURSION_COST = 1e11


def space_time_field(model: SpaceTimeModel, points: Floats, times: Floats, needed: Bools) -> Draws:
    """A field (size, n_points, n_times) at increasing times. Only the `needed` cells are sure to be drawn."""
    parts, product = model._parts(), model._product()
    if product is None:
        field = _metric(parts["joint"], model._get("kappa"), points, times, needed)
        if len(parts) == 1:
            return field
    space, time = GaussianField(parts["space"], points), GaussianField(parts["time"], times[:, None])
    exact = space.exact and time.exact
    added = Draws(
        lambda random, size: space.draw(random, size).T[:, :, None] + time.draw(random, size).T[:, None], exact
    )
    if product is None:
        return field + added
    field = Draws(lambda random, size: time(space.draw(random, size, time.width).T).transpose(1, 2, 0), exact)
    return field.scaled(product.scale) + added if product.additive else field


def _metric(joint: SpatialModel, kappa: float, points: Floats, times: Floats, needed: Bools) -> Draws:
    """The metric term is an isotropic field, once time is one more coordinate."""
    distinct, rows = np.unique(points, axis=0, return_inverse=True)
    (n, m), step = (len(distinct), len(times)), even_step(times)
    if step and needed.sum() > MOST_EXACT_POINTS and n**3 * m**2 <= _MOST_RECURSION_COST:
        distances = np.linalg.norm(distinct[:, None] - distinct, axis=2)
        lagged = joint.covariance(np.hypot(distances, kappa * step * np.arange(m)[:, None, None]))
        with suppress(np.linalg.LinAlgError):  # the general field below also takes a singular model
            stationary_series(lagged, np.zeros((m, n, 1)))
            return Draws(
                lambda random, size: stationary_series(lagged, random.standard_normal((m, n, size))).T[:, rows.ravel()]
            )
    places, columns = np.nonzero(needed)
    field = GaussianField(joint, np.column_stack([points[places], kappa * (times - times[0])[columns]]))

    def draw(random: np.random.Generator, size: int) -> Floats:
        values = np.zeros((size, *needed.shape))
        values[:, needed] = field.draw(random, size).T
        return values

    return Draws(draw, field.exact)
