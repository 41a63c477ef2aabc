"""A global trend for local kriging, with nothing of sites by sites.

Generalised least squares is pooled over compact blocks of sites, each with a level of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfkrig.data.nearest import compact_blocks
from xfkrig.data.places import Places, typical_distance
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.gaps import batch_patterns, reduce_system
from xfkrig.solvers.dense.least_squares import design_moments, determines_trend, midrange, remainder, with_constant
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.solvers.interface import Squares
from xfkrig.solvers.local.systems import singular_error
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.threads import in_parallel

_SITES_IN_BLOCK = 256
# Less than this, per semivariance of distant sites, is rounding.
_LEAST_INFORMATION = 1e-8


@dataclass(frozen=True, eq=False)
class Slopes:
    """The slopes of a global trend.

    values : (n_columns, q), NaN where the sites do not determine them. covariance : (n_columns, q, q).
    """

    values: Floats
    covariance: Floats
    defined: Bools

    def mean_of(self, terms: Floats) -> Floats:
        """The trend (n_targets, n_columns), for terms (n_targets, n_columns, q)."""
        return np.asarray(np.einsum("tcq,cq->tc", terms, self.values))

    def variance_of(self, terms: Floats) -> Floats:
        return np.where(self.defined, np.einsum("tcq,cqr,tcr->tc", terms, self.covariance, terms), np.nan)


class PooledRegression:
    """Below, the fields of a column are its values and then the q terms, all 0 in its gaps."""

    def __init__(self, model: SpatialModel, sites: Places, terms: Floats, generalised: bool, values: Floats) -> None:
        self.model, self.sites, self.terms, self.generalised = model, sites, terms, generalised
        self.values, self.observed = values, np.isfinite(values)
        self._levels, self._design = midrange(values), with_constant(terms)
        self._blocks, self._block_of = compact_blocks(sites, _SITES_IN_BLOCK), np.empty(len(sites), dtype=np.intp)
        self.freedom = np.full(values.shape[1], -float(terms.shape[1]))
        for number, rows in enumerate(self._blocks):
            self._block_of[rows] = number
            self.freedom += np.maximum(self.observed[rows].sum(axis=0) - 1, 0)
        sums = in_parallel(self._sums_of, self._blocks, "Blocks of sites")
        self._products: Floats = sum((products for products, _ in sums[1:]), sums[0][0])
        self._moments: Floats = sum((moments for _, moments in sums[1:]), sums[0][1])

    def slopes(self, without: Ints | None = None) -> Slopes:
        """The covariance is that of generalised least squares, also for the ordinary slopes."""
        products, moments = self._products, self._moments
        if without is not None:
            products, moments = products - self._lost_with(without), moments - self._moments_of(without)
        defined = determines_trend(moments[..., 1:], len(self.sites))
        covariance, generalised = self._covariance(products)
        values = covariance @ products[:, 1:, :1]
        if not generalised.all():
            ordinary = (np.linalg.pinv(moments[..., 1:], hermitian=True) @ moments[..., :1])[:, 1:]
            values = np.where(generalised, values, ordinary)
        return Slopes(np.where(defined[:, None], values[..., 0], np.nan), covariance, defined)

    def estimator(self) -> Floats:
        """The weights (n_columns, q, n_sites) that give the slopes."""
        covariance, generalised = self._covariance(self._products)
        inverse = np.linalg.pinv(self._moments[..., 1:], hermitian=True)[:, 1:]
        weights = inverse @ self._design.T * self.observed.T[:, None]
        if generalised.any():
            weights = np.where(generalised, covariance @ self._by_site[0][..., 1:].transpose(1, 2, 0), weights)
        return np.asarray(weights)

    def sums_of_squares(self, folds: list[Ints] | None = None) -> Squares:
        """The whitened sums of squares of all sites, or a row of them without each fold."""
        lost = np.array([self._lost_with(fold) for fold in folds]) if folds else np.zeros((1, *self._products.shape))
        products, gone = self._products - lost, [self.observed[fold].sum(axis=0) for fold in folds or ()] or [0]
        taken = lost[..., 0, 0]
        if self.terms.size:
            slopes = np.linalg.pinv(products[..., 1:, 1:], hermitian=True) @ products[..., 1:, :1]
            taken = taken + np.sum(products[..., 1:, 0] * slopes[..., 0], axis=-1)
        freedom = np.maximum(self.freedom - np.reshape(gone, (len(lost), -1)), 0)
        return Squares(remainder(self._products[:, 0, 0], taken), freedom)

    def _covariance(self, products: Floats) -> tuple[Floats, Bools]:
        """The slopes' covariance, and the columns (n_columns, 1, 1) whose slopes are the generalised ones.

        The blocks say nothing of a term that is constant in each, such as an island's number. The ordinary slopes
        then serve, and that one is as unsure as the difference of two distant sites.
        """
        sizes, directions = np.linalg.eigh(products[:, 1:, 1:])
        unseen = sizes * self._far_apart < _LEAST_INFORMATION
        variances = 1 / np.where(unseen, 1 / self._far_apart, sizes)
        generalised = self.generalised & ~unseen.any(axis=1)
        return directions * variances[:, None] @ directions.mT, generalised[:, None, None]

    @cached_property
    def _far_apart(self) -> float:
        return float(self.model.semivariance(2 * typical_distance(self.sites))) or 1.0

    def _lost_with(self, fold: Ints) -> Floats:
        if len(fold) == 1:
            duals, diagonal = (one[fold[0]] for one in self._by_site)
            return np.asarray(
                duals[:, :, None] * duals[:, None] / np.where(diagonal > 0, diagonal, np.inf)[:, None, None]
            )
        lost = np.zeros(self._products.shape)
        for number in np.unique(self._block_of[fold]):
            rows = self._blocks[number]
            others = self._solve(rows, self.observed[rows] & ~np.isin(rows, fold)[:, None])[0]
            lost += self._products_of(rows, self._by_site[0][rows] - others)
        return lost

    def _sums_of(self, rows: Ints) -> tuple[Floats, Floats]:
        return self._products_of(rows, self._solve(rows, self.observed[rows])[0]), self._moments_of(rows)

    @cached_property
    def _by_site(self) -> tuple[Floats, Floats]:
        """`_solve` for every block. It is several times as large as the values, and a map does not need it."""
        duals, diagonal = np.empty((*self.values.shape, 1 + self.terms.shape[1])), np.empty(self.values.shape)

        def fill(rows: Ints) -> None:
            duals[rows], diagonal[rows] = self._solve(rows, self.observed[rows], with_diagonal=True)

        in_parallel(fill, self._blocks)
        return duals, diagonal

    def _centred(self, rows: Ints) -> Floats:
        return np.where(self.observed[rows], self.values[rows] - self._levels, 0.0)

    def _solve(self, rows: Ints, observed: Bools, with_diagonal: bool = False) -> tuple[Floats, Floats]:
        """P times the fields, (n_rows, n_columns, 1 + q), and P's diagonal."""
        try:
            system = OrdinarySystem.of_pairs(self.model._among(self.sites.take(rows)))
        except np.linalg.LinAlgError as error:
            raise singular_error(self.model) from error
        duals, diagonal = np.zeros((*observed.shape, 1 + self.terms.shape[1])), np.zeros(observed.shape)
        centred = self._centred(rows)
        for patterns in (one for one in batch_patterns(observed) if one.n_present > 1):
            reduced, columns = reduce_system(system, patterns), patterns.columns
            fields = np.concatenate([patterns.gather(centred), self.terms[rows].T * patterns.observed[:, None]], axis=1)
            of_values, of_terms = np.split(reduced.apply(fields).transpose(2, 0, 1), [columns.shape[1]], axis=2)
            duals[:, columns, 0], duals[:, columns, 1:] = of_values, of_terms[:, :, None]
            if with_diagonal:
                diagonal[:, columns] = reduced.precision_blocks(np.arange(len(rows))[:, None])[..., 0, 0].T[..., None]
        return duals, diagonal

    def _products_of(self, rows: Ints, duals: Floats) -> Floats:
        with_values = np.einsum("icr,ic->cr", duals, self._centred(rows))
        return np.concatenate([with_values[..., None], np.tensordot(duals, self.terms[rows], (0, 0))], axis=2)

    def _moments_of(self, rows: Ints) -> Floats:
        """The design's products with the values, and then with itself: (n_columns, 1 + q, 2 + q)."""
        with_values = self._centred(rows).T @ self._design[rows]
        return np.concatenate([with_values[..., None], design_moments(self.terms[rows], self.observed[rows])], axis=2)
