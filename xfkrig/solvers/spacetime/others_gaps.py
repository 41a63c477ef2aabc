"""What the other sites' gaps add to the errors of a site that is left out, under a product model.

On a complete grid the site is kriged at each time from the others at that time. The errors of their filled gaps,
weighted in the same way, add a covariance G among the times that have gaps.
"""

from functools import cached_property

import numpy as np
import scipy

from xfkrig.solvers.dense.system import invert_positive
from xfkrig.solvers.spacetime.fronts import Front, lay_out_fronts, weighted_covariance
from xfkrig.solvers.spacetime.gaps import Gaps
from xfkrig.support.arrays import Floats, Ints

# A coupling counts as 0 if rounding can explain it, and the gaps' condition cannot magnify it beyond this.
_LARGEST_EFFECT = 1e-9
# For an entry of the gaps' covariance, in the operations that a matrix product does in the same time.
_SPARSE_COST = 100.0
_BATCH_ELEMENTS = 8_000_000


class OthersGaps:
    """G for any site, by fronts or from the gaps' whole covariance, whichever costs less.

    slots : (n_gaps,), each gap's number among the times with gaps. in_space, in_time : the factors of the precision.
    """

    def __init__(self, gaps: Gaps, slots: Ints, in_space: Floats, in_time: Floats) -> None:
        self.gaps, self.slots, self.in_space, self.in_time = gaps, slots, in_space, in_time

    def batch_size(self, n_vectors: int) -> int:
        """How many sites to ask for at once, each with this many vectors."""
        if self._fronts is None:
            return 1
        sizes = np.array([len(front.sites) for front in self._fronts])
        return max(1, _BATCH_ELEMENTS // int(sizes @ (sizes + 4 * n_vectors) + len(self._gap_sites) ** 2))

    def added(self, sites: Ints, duals: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """For each site's G: duals · G, its diagonal, and that of weights · G · weightsᵀ.

        duals : (n_left_out, r, n_gap_times). weights : (n_other_times, n_gap_times).
        """
        if self._fronts is not None:
            return self._by_fronts(self._fronts, sites, duals, weights)
        each = [self._directly(site, own, weights) for site, own in zip(sites.tolist(), duals, strict=True)]
        errors, at_gaps, elsewhere = map(np.array, zip(*each, strict=True))
        return errors, at_gaps, elsewhere

    def _by_fronts(
        self, fronts: list[Front], sites: Ints, duals: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        others = self._gap_sites != sites[:, None]
        coupling = self.in_space[np.ix_(sites, self._gap_sites)]
        reliance = others * coupling / self.in_space[sites, sites, None]
        # The precision of the other sites alone. The site's own gaps keep their place, but touch no others.
        in_space = self.in_space[np.ix_(self._gap_sites, self._gap_sites)] - reliance[:, :, None] * coupling[:, None]
        in_space *= others[:, :, None] == others[:, None]
        vectors = np.concatenate([duals, np.broadcast_to(weights, (len(sites), *weights.shape))], axis=1)
        products, diagonal = weighted_covariance(fronts, in_space, reliance, vectors.mT)
        errors, spread = np.split(products.mT, [duals.shape[1]], axis=1)
        return errors, diagonal, np.einsum("kwt,wt->kw", spread, weights)

    def _directly(self, site: int, duals: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        # G = R (R − T)⁻¹ R − R, with R the covariance of the times with gaps given the rest, and T what the gaps'
        # own uncertainty hands on.
        gaps, precision = self.gaps, self.in_space[site, site]
        given_rest = self._gap_times_given_rest / precision
        reliance = np.where(gaps.sites == site, 0, self.in_space[site, gaps.sites] / precision)
        handed_on = gaps.form_without(site, scipy.sparse.csr_array((reliance, (self.slots, np.arange(len(gaps))))))
        factor = scipy.linalg.cholesky(given_rest - handed_on, lower=True, check_finite=False)
        whitened = scipy.linalg.solve_triangular(factor, given_rest, lower=True, check_finite=False)
        return (
            duals @ whitened.T @ whitened - duals @ given_rest,
            np.einsum("ij,ij->j", whitened, whitened) - given_rest.diagonal(),
            np.sum((weights @ whitened.T) ** 2 - weights @ given_rest * weights, axis=1),
        )

    @cached_property
    def _fronts(self) -> list[Front] | None:
        n_sites, n_times, n_gaps = len(self.in_space), len(self.in_time), len(self.gaps)
        share = min(n_times * float(np.finfo(float).eps), _LARGEST_EFFECT / self.gaps.condition)
        direct_cost = n_sites * (2 * n_times**3 + _SPARSE_COST * n_gaps * (n_gaps + n_times))
        members, negligible = np.searchsorted(self._gap_sites, self.gaps.sites), share * self.in_time.diagonal().max()
        return lay_out_fronts(members, self.slots, self.in_time, negligible, n_sites, direct_cost)

    @cached_property
    def _gap_sites(self) -> Ints:
        return np.unique(self.gaps.sites)

    @cached_property
    def _gap_times_given_rest(self) -> Floats:
        return invert_positive(self.in_time)[0]
