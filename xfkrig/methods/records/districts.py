"""Completing a network's records in overlapping districts, each with a model of its own.

That keeps the work in proportion to the sites. It is also more accurate than one model of a hundred sites, since each
has less to learn, and their errors average out.
"""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.gaps import run_lengths
from xfkrig.data.nearest import compact_blocks
from xfkrig.data.places import Places
from xfkrig.estimation.autoregression import Modes, complete
from xfkrig.solvers.spatial import SpatialKriging
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.progress import tracked
from xfkrig.support.threads import in_parallel, usable_cores

_CORE, _NEAR = 20, 40
# Some sites from ever further away stand in when all the near ones are silent.
_FAR = 6
# A district speaks for the sites up to this share of its reach.
_TRUSTED_REACH = 0.8
_PERIODS_IN_DAYS, _MOST_HARMONICS = (1.0, 365.2425), 3
_AMPLE_REPEATS, _LONG_SILENCE = 20, 1 / 30


@dataclass(frozen=True, eq=False)
class District:
    """Some sites, and the weight of its results at each, which is 1 in its core."""

    rows: Ints
    weights: Floats

    @property
    def core(self) -> Ints:
        return np.asarray(self.rows[self.weights == 1])

    @classmethod
    def covering(cls, network: Places, members: Ints) -> list["District"]:
        """The districts that cover some members of a network."""
        if len(sites := network.take(members)) <= _NEAR + _FAR:
            return [cls(members, np.ones(len(sites)))]
        result = []
        for core in compact_blocks(sites, _CORE):
            distances = sites.take(core).distances_to(sites).min(axis=0)
            distances[core] = -1
            order = np.argsort(distances, kind="stable")
            far = np.unique(np.geomspace(_NEAR, len(sites), _FAR + 1)[:-1].astype(np.intp))
            rows = order[np.append(np.arange(_NEAR), far)]
            reach = _TRUSTED_REACH * max(distances[order[_NEAR - 1]], 1e-300)
            result.append(cls(members[rows], 1 - np.clip(distances[rows], 0, reach) / reach))
        return result


def completed(
    values: Floats, sites: Places, kriging: SpatialKriging, cycles: Floats, districts: list[District]
) -> Floats:
    """The planes (3, n_sites, n_steps) of the factor, the mean and the variance; NaN at the sites that none serves."""

    def of(one: District) -> Floats:
        near = sites.take(one.rows)
        modes = Modes.of(kriging.model._between(near, near), kriging.design.columns(near))
        mean, variance, factor = complete(np.ascontiguousarray(values[one.rows].T), modes, cycles)
        return np.stack([np.broadcast_to(factor, mean.T.shape), mean.T, variance.T]) * one.weights[:, None]

    planes, totals, count = np.zeros((3, *values.shape)), np.zeros(len(values)), 4 * usable_cores()
    for group in tracked([districts[k : k + count] for k in range(0, len(districts), count)], "Districts"):
        for one, result in zip(group, in_parallel(of, group), strict=True):
            planes[:, one.rows] += result
            totals[one.rows] += one.weights
    planes /= np.where(totals > 0, totals, np.nan)[:, None]
    return planes


def cycles_along(axis: Axis, observed: Bools, in_days: bool) -> Floats:
    """The harmonics (n_steps, k) of the day and the year that the record resolves, and that are worth estimating.

    Neighbours show a cycle as well as it can be estimated from a few repeats, unless all of them fall silent.
    """
    columns, silence = [], run_lengths(np.asarray(observed.any(axis=0, keepdims=True)), axis).max()
    for period in _PERIODS_IN_DAYS if in_days and axis.extent else ():
        repeats = round(axis.extent / period, 1)
        useful = repeats >= _AMPLE_REPEATS or silence > _LONG_SILENCE * period
        count = useful * min((repeats + 2) // 3, len(axis) * period / axis.extent / 3, _MOST_HARMONICS)
        angles = 2 * np.pi / period * np.outer(np.arange(1, int(count) + 1), axis.positions)
        columns += [*np.cos(angles), *np.sin(angles)]
    return np.reshape(columns, (len(columns), len(axis))).T
