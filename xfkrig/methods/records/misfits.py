"""How badly each station's whole record fits its place, in robust deviations over the network.

It is the worst of five signs. The record lies too high or too low; its errors jump too much from step to step; or its
range is out of proportion. Or its changes go better with the kriged curve some steps off, or with a distant station,
than with the kriged curve at its own place. Tables here are (n_stations, n_steps), on the kriged scale.
"""

from collections.abc import Callable

import numpy as np

from xfkrig.estimation.robust import deviation_of_rows, quantile_of_rows
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks

# However alike the stations are, differences this small are no fault: in deviations, in logarithms, and in Fisher's z.
_LEAST_BIAS, _LEAST_RATIO, _LEAST_GAIN = 0.3, 0.15, 0.06
_SHIFTS = (1, 2, 3)
# A station may well resemble its nearest ones more than a kriged curve.
_EXCUSED, _MOST_RIVALS = 4, 1000
_LARGEST_CHANGE = 3.0


def site_misfits(errors: Floats, values: Floats, kriged: Floats, near: Ints) -> Floats:
    """errors : of the left-out values, in kriging deviations. near : each station's nearest others."""
    telling = np.where(errors != 0, errors, np.nan)
    counts = np.isfinite(telling).sum(axis=1)
    bias = quantile_of_rows(telling, 0.5) / deviation_of_rows(errors.reshape(1, -1))
    own, expected = (
        quantile_of_rows(one, 0.9) - quantile_of_rows(one, 0.1) for one in (values + 0 * telling, kriged + 0 * telling)
    )
    proportion = np.log(np.maximum(own, 0.01 * expected) + 1e-300) - np.log(np.where(expected > 0, expected, np.nan))
    signs = [
        np.abs(_among_stations(bias, _LEAST_BIAS, counts)),
        _among_stations(np.log(deviation_of_rows(np.diff(errors))), _LEAST_RATIO, counts),
        np.abs(_among_stations(proportion, _LEAST_RATIO, counts)),
        _better_elsewhere(_changes(values), _changes(kriged), near),
    ]
    return np.where(np.isfinite(errors).any(axis=1), np.fmax.reduce(signs, initial=0), np.nan)


def _among_stations(measures: Floats, least: float, counts: Ints) -> Floats:
    departures = measures - quantile_of_rows(measures[None], 0.5)
    # The last term is the chance in a short record.
    variance = np.fmax(deviation_of_rows(departures[None]), least) ** 2 + 2 / np.maximum(counts, 1)
    return np.asarray(departures / np.sqrt(variance))


def _changes(table: Floats) -> Floats:
    changes = np.diff(table)
    return np.clip(changes / deviation_of_rows(changes)[:, None], -_LARGEST_CHANGE, _LARGEST_CHANGE)


def _better_elsewhere(own: Floats, kriged: Floats, near: Ints) -> Floats:
    """The most that a shift or another place gains in correlation, in standard errors."""
    at_home = _fisher(own, kriged, np.vecdot)[0]

    # Along a smooth curve, neighbouring changes repeat each other, and count for fewer.
    repeats = np.tanh(np.maximum(_fisher((own - kriged)[:, 1:], (own - kriged)[:, :-1], np.vecdot)[0], 0))
    worth = (1 - repeats) / (1 + repeats)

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
