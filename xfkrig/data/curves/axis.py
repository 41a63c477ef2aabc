"""The curve axis as numbers."""

from dataclasses import dataclass

import numpy as np

from xfkrig.support.arrays import Bools, Floats, Ints

# Filling in absent steps may make an axis this many times longer, and no more.
_MOST_FILLED = 50


@dataclass(frozen=True, eq=False)
class Axis:
    """Increasing positions, in days on a calendar axis.

    even : the positions are whole steps apart with none absent; calendar months count as steps
    extent : the length of the record, counting one step for the last position
    counts : if the positions are a sample of a longer axis, how much of that each stands for
    """

    positions: Floats
    even: bool
    extent: float
    counts: Floats | None = None

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def start(self) -> float:
        return float(self.positions[0])

    @property
    def end(self) -> float:
        return float(self.positions[-1])

    @property
    def widths(self) -> Floats:
        """The weights of the integral along the axis: each position's cell, summing to 1."""
        cells = self.counts
        if cells is None:
            cells = np.ones(len(self)) if self.even else np.gradient(self.positions)
        return np.asarray(cells / cells.sum())

    def part(self, steps: slice | Ints) -> "Axis":
        positions, even = self.positions[steps], self.even and isinstance(steps, slice)
        return Axis(positions, even or len(positions) == 1, self.extent * len(positions) / len(self))

    def sample(self, steps: Ints, counts: Floats) -> "Axis":
        return Axis(self.positions[steps], False, self.extent, counts * self.widths[steps])

    def contains(self, positions: Floats) -> Bools:
        return (positions >= self.start) & (positions <= self.end)

    def interpolate(self, curve: Floats, positions: Floats) -> Floats:
        return np.interp(positions, self.positions, curve)

    def bracket(self, positions: Floats) -> tuple[Ints, Ints, Floats]:
        """The indices before and after each position, and how far between the two it lies.

        For a position of the axis itself, both indices are its own.
        """
        before = np.clip(np.searchsorted(self.positions, positions, side="right") - 1, 0, len(self) - 1)
        after = np.clip(np.searchsorted(self.positions, positions), 0, len(self) - 1)
        step = self.positions[after] - self.positions[before]
        share = np.divide(positions - self.positions[before], step, out=np.zeros(step.shape), where=step > 0)
        return before, after, share


def complete_axis(positions: Floats, ticks: Floats, precision: float) -> tuple[Axis, Ints]:
    """The axis with its absent steps put back, and the index of each given position on it.

    ticks : the positions in the unit in which steps may be regular, such as calendar months
    precision : how far rounding may have moved a tick
    """
    if len(positions) == 1:
        return Axis(positions, even=True, extent=0.0), np.zeros(1, dtype=np.intp)
    slots = _regular_slots(ticks, precision)
    even = slots is not None
    if slots is None:
        slots = np.arange(len(positions))
    else:
        positions = np.interp(np.arange(slots[-1] + 1), slots, positions)
    extent = np.ptp(positions) * len(positions) / (len(positions) - 1)
    return Axis(positions, even, float(extent)), slots


def _regular_slots(ticks: Floats, precision: float) -> Ints | None:
    steps = np.diff(ticks)
    if np.ptp(ticks) > _MOST_FILLED * len(ticks) * steps.min():
        return None
    multiples = np.rint(steps / np.median(steps[steps < 1.5 * steps.min()])).astype(np.intp)
    slots = np.concatenate([[0], np.cumsum(multiples)])
    step = np.ptp(ticks) / slots[-1]
    if np.abs(ticks - ticks[0] - step * slots).max() > max(1e-6 * step, 2 * precision):
        return None
    # Levels that widen steadily (0, 10, 20, 50, 100 m) are uneven by design, and nothing is absent.
    changes = np.diff(multiples)
    widening = (multiples > 1).sum() > 1 and bool((changes >= 0).all() or (changes <= 0).all())
    return None if widening or np.bincount(multiples).argmax() != 1 else slots
