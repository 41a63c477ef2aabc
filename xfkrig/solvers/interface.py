"""What every solver provides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from xfkrig.data.places import Places
from xfkrig.support.arrays import Floats, Ints

# From targets to (n_targets, n_positions), with a last axis over the sites for weights. It is pickled to workers.
Evaluator: TypeAlias = Callable[[Places], Floats]


class Moments(NamedTuple):
    mean: Floats
    variance: Floats


class Squares(NamedTuple):
    """The sum zᵀPz of each detrended column, and the degrees of freedom in it. Each is (n_cases, n_columns)."""

    sums: Floats
    freedom: Floats


class Solver(Protocol):
    """Kriging of one table of values, sites by positions, with one covariance model and a trend.

    Where the sites do not determine the trend, results are NaN.
    """

    def mean(self) -> Evaluator: ...

    def variance(self) -> Evaluator: ...

    def weights(self) -> Evaluator:
        """One weight for each site and position, or a `KrigingError` if positions inform each other."""

    def leave_out(self, folds: list[Ints]) -> Moments:
        """The folds' sites in their order, each kriged from the sites outside its fold."""

    def coefficients(self, combinations: Floats) -> Moments:
        """Estimates (k, n_positions) of k combinations of the trend's coefficients, of which the constant is first."""


def named_coefficients(solver: Solver, combinations: Mapping[str, Floats]) -> dict[str, Moments]:
    estimates, variances = solver.coefficients(np.array(list(combinations.values())))
    return dict(zip(combinations, map(Moments, estimates, np.maximum(variances, 0)), strict=True))


@dataclass(frozen=True, eq=False)
class Linear:
    """The evaluator constant + Σ features(targets) @ matrix. A sum of these is one product, and writes its result once.

    terms : each gives (n_targets, k) features, and has their matrix (k, n_positions)
    """

    terms: Sequence[tuple[Evaluator, Floats]]
    constant: Floats

    def __call__(self, targets: Places) -> Floats:
        return (
            np.hstack([np.ones((len(targets), 1)), *(features(targets) for features, _ in self.terms)]) @ self._matrix
        )

    def within(self, functions: Floats) -> "Linear":
        """The same, more quickly, if all its rows are mixes of these few functions (k, n_positions)."""
        if len(functions) >= min(self._matrix.shape) / 2:
            return self
        mixes = np.linalg.pinv(functions)
        coefficients = Linear([(features, matrix @ mixes) for features, matrix in self.terms], np.zeros(len(functions)))
        return Linear([(coefficients, functions)], self.constant)

    @cached_property
    def _matrix(self) -> Floats:
        return np.vstack([self.constant, *(matrix for _, matrix in self.terms)])


def summed(terms: Sequence[tuple[Floats | float, Evaluator]], constant: Floats | float = 0.0) -> Evaluator:
    """A `Sum`, whose linear terms are joined."""
    each = [(factor, getattr(term, "linear", term)) for factor, term in terms]
    if not (linear := [(factor, term) for factor, term in each if isinstance(term, Linear)]):
        return Sum(terms, constant)
    constants = np.sum([factor * term.constant for factor, term in linear], axis=0) + constant
    joined = Linear(
        [(features, factor * matrix) for factor, term in linear for features, matrix in term.terms], constants
    )
    others = [(factor, term) for factor, term in each if not isinstance(term, Linear)]
    return Sum([(1, joined), *others]) if others else joined


@dataclass(frozen=True, eq=False)
class Sum:
    """The evaluator Σ factor · term + constant. Factors and the constant may have a value for each position."""

    terms: Sequence[tuple[Floats | float, Evaluator]]
    constant: Floats | float = 0.0

    def __call__(self, targets: Places) -> Floats:
        total = reduce(np.add, (factor * term(targets) for factor, term in self.terms))
        return np.asarray(total + self.constant if np.any(self.constant) else total)
