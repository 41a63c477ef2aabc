"""Principal components of curves."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.curves.smoothing import Curves
from xfkrig.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Components:
    """The leading directions of some rows of coefficients, orthonormal under the integral along the axis.

    scores : (n_rows, k), of those rows
    coefficients : (k, n_coefficients), of the directions' curves
    analysis : (n_positions, k), from the values of any curve to its scores
    """

    scores: Floats
    coefficients: Floats
    analysis: Floats

    @classmethod
    def of(cls, rows: Floats, curves: Curves, least: float = 0.0) -> "Components":
        """The principal components of these coefficients.

        `curves` gives the basis. Directions with a root mean square of `least` or below are rounding.
        """
        roots = np.sqrt(curves.axis.widths * np.isfinite(curves.values[0]))
        left, singular, right = np.linalg.svd(curves.combine(rows, curves.axis.positions) * roots, full_matrices=False)
        kept = singular > max(1e-10 * singular.max(initial=0), least * np.sqrt(len(rows)))
        left, singular, right = left[:, kept], singular[kept], right[kept]
        return cls(left * singular, (left / singular).T @ rows, (right * roots).T)

    def is_saturated(self, n_sites: int) -> bool:
        """Whether so few sites limit the number of directions, so that a new curve would have others too."""
        return n_sites / 2 < len(self.coefficients) < self.coefficients.shape[1]

    def leading(self, count: int) -> "Components":
        return Components(self.scores[:, :count], self.coefficients[:count], self.analysis[:, :count])
