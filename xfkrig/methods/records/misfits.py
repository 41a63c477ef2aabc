"""How badly each station's whole record fits its place, in robust deviations over the network.

It is the worst of five signs. The record lies too high or too low; its errors jump too much from step to step; or its
range is out of proportion. Or its changes go better with the kriged curve some steps off, or with a distant station,
than with the kriged curve at its own place. Tables here are (n_stations, n_steps), on the kriged scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xfkrig.estimation.robust import deviation_of_rows, quantile_of_rows
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import blocks

# However alike the stations are, differences this small are no fault: in deviations, in logarithms, and in Fisher's z.
_LEAST_BIAS, _LEAST_RATIO, _LEAST_GAIN = 0.3, 0.15, 0.06
_SHIFTS = (1, 2, 3)
# A station may well resemble its nearest ones more than a kriged curve.
_EXCUSED, _MOST_RIVALS = 4, 1000
_CLIPPED_LEVEL = 0.9
# What one value may count: as a change, in deviations; and as a swing, in the kriged curve's largest.
_LARGEST_CHANGE, _LARGEST_SWING = 3.0, 4.0


@dataclass(frozen=True, eq=False)
class Signs:
    """What each station's record shows, before it is compared with the others'.

    size : of its errors. counts : how many steps its record is worth.
    """

    size: Floats
    bias: Floats
    roughness: Floats
    proportion: Floats
    elsewhere: Floats
    counts: Floats

    @classmethod
    def of(cls, errors: Floats, values: Floats, kriged: Floats, near: Ints) -> "Signs":
        """errors : of the left-out values, in kriging deviations. near : each station's nearest others."""
        known = np.maximum(np.isfinite(errors).sum(axis=1), 1)
        own, expected = (
            np.nan_to_num(np.abs(one - quantile_of_rows(one, 0.5)[:, None])) for one in (values, kriged + 0 * errors)
        )
        tops = expected.max(axis=1, keepdims=True)
        own, expected = (np.minimum(one / np.where(tops > 0, tops, np.nan), _LARGEST_SWING) for one in (own, expected))
        # A few showers make a record of rain. For normal values this is their number.
        counts = np.fmin(
            np.nan_to_num(3 * np.sum(expected**2, axis=1) ** 2 / np.sum(expected**4, axis=1), nan=1), known
        )
        # Means, since the median error of rain is nearly 0.
        reach = quantile_of_rows(np.abs(errors), _CLIPPED_LEVEL)
        clipped = np.clip(errors, -reach[:, None], reach[:, None])
        wet_share = np.sum(values > np.fmin.reduce(values, None)) / known.sum() or 1.0
        return cls(
            np.nansum(np.abs(clipped), axis=1) / known + 0 * reach,
            # Rain differs between places by a factor, which `proportion` measures, so its bias counts for less.
            np.nansum(clipped, axis=1) / known * wet_share + 0 * reach,
            np.log(deviation_of_rows(np.diff(errors))),
            np.log(np.maximum(own.sum(axis=1) / expected.sum(axis=1), 0.01)),
            _better_elsewhere(_changes(values), _changes(kriged), near, counts / known),
            counts,
        )

    def misfits(self, sound: Bools) -> Floats:
        """The worst sign of each station, against the spread of those that are taken for sound."""

        def among_sound(measures: Floats, least: float, chance: float) -> Floats:
            departures = measures - quantile_of_rows(measures[None, sound], 0.5)
            spread = np.fmax(deviation_of_rows(departures[None, sound]), least)
            return np.asarray(departures / np.sqrt(spread**2 + chance / self.counts))

        # A normal deviation is 1.25 times the mean size.
        bias = self.bias / (1.25 * quantile_of_rows(np.where(self.size > 0, self.size, np.nan)[None, sound], 0.5))
        signs = [
            np.abs(among_sound(bias, _LEAST_BIAS, 2)),
            among_sound(self.roughness, _LEAST_RATIO, 2),
            np.abs(among_sound(self.proportion, _LEAST_RATIO, 1)),
            self.elsewhere,
        ]
        return np.asarray(np.fmax.reduce(signs, initial=0) + 0 * self.size)


def _changes(table: Floats) -> Floats:
    changes = np.diff(table)
    return np.clip(changes / deviation_of_rows(changes)[:, None], -_LARGEST_CHANGE, _LARGEST_CHANGE)


def _better_elsewhere(own: Floats, kriged: Floats, near: Ints, worth: Floats) -> Floats:
    """The most that a shift or another place gains in correlation, in standard errors. worth : of each step."""
    at_home = _fisher(own, kriged, np.vecdot)[0]

    # Along a smooth curve, neighbouring changes repeat each other, and count for fewer.
    repeats = np.tanh(np.maximum(_fisher((own - kriged)[:, 1:], (own - kriged)[:, :-1], np.vecdot)[0], 0))
    worth = np.minimum(worth, (1 - repeats) / (1 + repeats))

    def gain(other: Floats, counts: Floats, home: Floats, worth: Floats) -> Floats:
        chance = 2 / np.maximum(counts * worth - 3, 1e-9)
        return np.asarray((other - home) / np.sqrt(chance + _LEAST_GAIN**2))

    best = np.zeros(len(own))
    for shift in _SHIFTS:
        for first, second in ((own[:, shift:], kriged[:, :-shift]), (own[:, :-shift], kriged[:, shift:])):
            best = np.fmax(best, gain(*_fisher(first, second, np.vecdot), at_home, worth))
    rivals, rows = np.unique(np.linspace(0, len(own) - 1, _MOST_RIVALS).astype(np.intp)), np.arange(len(own))
    for part in blocks(len(own), len(rivals)):
        gains = gain(*_fisher(own[part], own[rivals], np.inner), at_home[part, None], worth[part, None])
        excused = (np.column_stack([rows[part], near[part, :_EXCUSED]])[:, :, None] == rivals).any(axis=1)
        best[part] = np.fmax(best[part], np.where(excused, 0, gains).max(axis=1))
    return best


def _fisher(first: Floats, second: Floats, products: Callable[[Floats, Floats], Floats]) -> tuple[Floats, Floats]:
    """Fisher's z of the correlations between rows, and the number of steps that they share."""
    seen, other_seen = 1.0 * np.isfinite(first), 1.0 * np.isfinite(second)
    first, second = np.nan_to_num(first), np.nan_to_num(second)
    norms = np.sqrt(products(first**2, other_seen) * products(seen, second**2))
    return np.arctanh(np.clip(products(first, second) / (norms + 1e-300), -0.9999, 0.9999)), products(seen, other_seen)
