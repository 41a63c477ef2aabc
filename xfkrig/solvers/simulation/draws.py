"""Random errors that can be scaled and added up."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xfkrig.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Draws:
    """A source of random errors.

    `draw(random, size)` gives (size, n_targets, n_positions). It is `exact` unless a field was approximated.
    """

    draw: "Callable[[np.random.Generator, int], Floats]"
    exact: bool = True

    @classmethod
    def white(cls, n_targets: int, n_positions: int) -> "Draws":
        return cls(lambda random, size: random.standard_normal((size, n_targets, n_positions)))

    def scaled(self, factor: Floats | float) -> "Draws":
        """These errors with a factor on their variance."""
        return Draws(lambda random, size: self.draw(random, size) * np.sqrt(factor), self.exact)

    def __add__(self, other: "Draws") -> "Draws":
        return Draws(
            lambda random, size: self.draw(random, size) + other.draw(random, size), self.exact and other.exact
        )
