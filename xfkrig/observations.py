"""What every method is fitted to: clean values at distinct sites."""

from dataclasses import dataclass

import numpy as np

from xfkrig.arrays import AnyArray, Bools, Floats, Ints
from xfkrig.curves.axis import Axis
from xfkrig.geometry import Places


@dataclass(frozen=True, eq=False)
class Observations:
    """values : (n_sites, n_positions), NaN in gaps. No site is empty. `names` serve the messages."""

    sites: Places
    axis: Axis
    values: Floats
    names: AnyArray

    def take(self, rows: Ints | Bools) -> "Observations":
        return Observations(self.sites.take(rows), self.axis, self.values[rows], self.names[rows])


def mean_squared_error(prediction: Floats, values: Floats) -> float:
    """The mean over sites of each site's mean squared error, where both (n_sites, n_positions) are known."""
    squares = (prediction - values) ** 2
    counts = np.isfinite(squares).sum(axis=1)
    return float(np.mean(np.nansum(squares, axis=1)[counts > 0] / counts[counts > 0]))
