"""Sizes of left-out errors (n_sites, n_steps) that a few faults do not move."""

from dataclasses import dataclass

import numpy as np

from xfkrig.estimation.calibration import normal_multiple
from xfkrig.support.arrays import Bools, Floats, Ints

# A deviation is measured at this quantile of the sizes. The median would ignore too much of a heavy tail.
_LEVEL = 0.8
# The bulk of a site's errors lies within so many deviations, and its tail may add so much to its deviation.
_BULK, _TAIL = 2.75, 1.3
# With so many errors, a site's own size and the network's count alike.
_EVEN_COUNT = 10
# In deviations: what one error may add to the variance around it.
_CAP = 4.0
# The shares of a value's variance that come from its district, from its step, and from its site's usual errors.
_SHARES = 0.3, 0.4, 0.3
_PRIOR_COUNT = 3.0


def quantile_of_rows(table: Floats, level: float) -> Floats:
    """The quantile of each row's known values, or NaN. It is many times faster than `np.nanquantile`."""
    if not table.shape[1]:
        return np.full(len(table), np.nan)
    ordered, places = np.sort(table, axis=1), level * np.maximum(np.isfinite(table).sum(axis=1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, side(places).astype(np.intp), 1) for side in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (places % 1))[:, 0]


def deviation_of_rows(table: Floats, level: float = _LEVEL) -> Floats:
    """Each row's robust deviation about 0, without the exact zeros of dry days and stuck sensors."""
    return quantile_of_rows(np.where(table != 0, np.abs(table), np.nan), level) / normal_multiple(level)


@dataclass(frozen=True, eq=False)
class UsualErrors:
    """Each site's own bias, and the deviation about it."""

    biases: Floats
    deviations: Floats

    @classmethod
    def of(cls, errors: Floats, telling: Bools) -> "UsualErrors":
        """telling : the errors that measure the deviations."""
        counts = np.sum(telling & np.isfinite(errors), axis=1)
        own = counts / (counts + _EVEN_COUNT)
        # A fault may last for a third of a record, so the bulk is found first, starting from the median size.
        bulk, level = errors, 0.5
        for _ in range(3):
            biases = np.nan_to_num(quantile_of_rows(bulk, 0.5)) * (1 - 1 / np.maximum(counts, 1)) ** 2
            sizes = deviation_of_rows(np.where(telling, bulk - biases[:, None], np.nan), level)
            bulk, level = np.where(np.abs(errors - biases[:, None]) > _BULK * sizes[:, None], np.nan, errors), _LEVEL
        whole = deviation_of_rows(np.where(telling, errors - biases[:, None], np.nan))
        sizes = np.nan_to_num(np.fmin(whole, _TAIL * sizes))
        usual = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        return cls(biases, own * sizes + (1 - own) * usual)

    def standardise(self, errors: Floats) -> Floats:
        return (errors - self.biases[:, None]) / self.deviations[:, None]


def local_deviations(standardised: Floats, near: Ints) -> Floats:
    """How large the other sites' errors are around each value. near : (n_sites, k), each one's district."""
    caps = _CAP * np.fmax(deviation_of_rows(standardised.T), 1)
    seen, squares = np.isfinite(standardised), np.nan_to_num(np.minimum(standardised**2, caps**2))
    step = (squares.sum(axis=0) - squares + _PRIOR_COUNT) / (seen.sum(axis=0) - seen + _PRIOR_COUNT)
    sums, counts = _PRIOR_COUNT * step, np.full(step.shape, _PRIOR_COUNT)
    for others in near.T:
        sums += squares[others]
        counts += seen[others]
    return np.asarray(np.sqrt(_SHARES[0] * sums / counts + _SHARES[1] * step + _SHARES[2]))
