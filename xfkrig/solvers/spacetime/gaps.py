"""The exact correction for gaps in a solver of the complete grid.

With Q the inverse of the complete covariance and M the gaps, S = (Q_MM)⁻¹ is the gaps' covariance given the
observed cells. Filling them with −S (Q z)_M makes the complete system's solution that of the observed one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from xfkrig.solvers.spacetime.matrices import DenseMatrix
from xfkrig.support.arrays import Floats, Ints


class Gaps:
    """The gaps and their covariance. sites, columns : (n_gaps,), ordered by site. precision : Q_MM."""

    def __init__(self, sites: Ints, columns: Ints, precision: Floats) -> None:
        matrix = DenseMatrix(precision)
        self.sites, self.columns = sites, columns
        self.covariance, self.log_determinant = matrix.inverse, matrix.log_determinant
        self.condition = matrix.condition()

    def __len__(self) -> int:
        return len(self.sites)

    def solve(self, solve_complete: Callable[[Floats], Floats], fields: Floats) -> tuple[Floats, Floats]:
        """The duals, and the fields with their gaps filled."""
        duals = solve_complete(fields)
        if len(self):
            fields = fields.copy()
            fields[:, self.sites, self.columns] -= duals[:, self.sites, self.columns] @ self.covariance
            duals = solve_complete(fields)
            duals[:, self.sites, self.columns] = 0
        return duals, fields

    def form_without(self, site: int, coupling: Any) -> Floats:
        """B S′ Bᵀ for B (q, n_gaps), dense or sparse. S′ is S among the other sites' gaps, given this site's."""
        spread = coupling @ self.covariance
        form = coupling @ spread.T
        own = slice(*np.searchsorted(self.sites, [site, site + 1]))
        if own.stop > own.start:
            form -= spread[:, own] @ np.linalg.solve(self.covariance[own, own], spread[:, own].T)
        return np.asarray(form)
