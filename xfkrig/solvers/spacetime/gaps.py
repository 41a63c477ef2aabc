"""The exact correction for gaps in a solver of the complete grid.

With Q the inverse of the complete covariance and M the gaps, S = (Q_MM)⁻¹ is the gaps' covariance given the
observed cells. Filling them with −S (Q z)_M makes the complete system's solution that of the observed one.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xfkrig.support.arrays import Floats, Ints


class Gaps:
    """The gaps and their covariance. sites, columns : (n_gaps,), ordered by site. precision : Q_MM, overwritten."""

    def __init__(self, sites: Ints, columns: Ints, precision: Floats) -> None:
        self.sites, self.columns = sites, columns
        self._norm = scipy.linalg.norm(precision.T, 1, check_finite=False) if len(sites) else 0.0
        self._factor = scipy.linalg.cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())

    def __len__(self) -> int:
        return len(self.sites)

    @cached_property
    def covariance(self) -> Floats:
        """S. It costs twice as much as the factor, and neither a likelihood nor a prediction needs it."""
        if not len(self):
            return np.empty((0, 0))
        triangle = scipy.linalg.lapack.dpotri(self._factor, lower=True)[0]
        covariance = np.add(triangle, triangle.T, order="C")
        np.fill_diagonal(covariance, triangle.diagonal())
        return np.asarray(covariance)

    @cached_property
    def condition(self) -> float:
        """LAPACK's estimate."""
        if not len(self):
            return 1.0
        return 1 / max(float(scipy.linalg.lapack.dpocon(self._factor, self._norm, uplo="L")[0]), 1e-300)

    def solve(self, solve_complete: Callable[[Floats], Floats], fields: Floats) -> tuple[Floats, Floats]:
        """The duals, and the fields with their gaps filled."""
        duals = solve_complete(fields)
        if len(self):
            fields, at_gaps = fields.copy(), duals[:, self.sites, self.columns].T
            fields[:, self.sites, self.columns] -= scipy.linalg.lapack.dpotrs(self._factor, at_gaps, lower=True)[0].T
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
