"""Exact ordinary kriging from the sites that are observed at each position.

Positions with the same gaps share a pattern, and patterns of one shape are solved together as a batch.
Below, g counts a batch's patterns, k the columns of each, and n all the sites, observed or not.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfkrig.data.curves.patterns import group_rows
from xfkrig.solvers.dense.system import OrdinarySystem, contrast_precision, invert_positive, ordinary_weights
from xfkrig.support.arrays import Bools, Floats, Ints

_BATCH_ELEMENTS = 2_000_000
_CONDITION_FOR_REFINING = 1e6


@dataclass(frozen=True, eq=False)
class Patterns:
    """A batch of patterns of gaps.

    observed : (g, n), with equally many sites in each row. columns : (g, k), who has each pattern.
    """

    observed: Bools
    columns: Ints

    @cached_property
    def present(self) -> Ints:
        return np.nonzero(self.observed)[1].reshape(len(self.observed), -1)

    @cached_property
    def missing(self) -> Ints:
        return np.nonzero(~self.observed)[1].reshape(len(self.observed), -1)

    @property
    def n_present(self) -> int:
        return int(self.present.shape[1])

    def gather(self, values: Floats) -> Floats:
        """The batch's columns of (n, n_columns) as (g, k, n), with 0 in the gaps."""
        return np.where(self.observed[:, None], values.T[self.columns], 0.0)


def batch_patterns(observed: Bools) -> list[Patterns]:
    """Sort the columns of (n, n_columns) into batches. Empty columns are in none."""
    shapes: dict[tuple[int, int], list[tuple[Bools, Ints]]] = {}
    for pattern, columns in group_rows(observed.T):
        if count := np.count_nonzero(pattern):
            shapes.setdefault((int(count), len(columns)), []).append((pattern, columns))
    batches, n_sites = [], len(observed)
    for (n_present, n_columns), members in shapes.items():
        most = max(1, _BATCH_ELEMENTS // (n_sites * (n_sites - n_present + n_columns)))
        for start in range(0, len(members), most):
            patterns, column_sets = zip(*members[start : start + most], strict=True)
            batches.append(Patterns(np.array(patterns), np.array(column_sets)))
    return batches


class PrecisionSum:
    """A weighted sum of many patterns' P, kept as total · P − P · downdates · P + direct."""

    def __init__(self, system: OrdinarySystem) -> None:
        self.precision = system.precision
        self.total = 0.0
        self.downdates = np.zeros(system.precision.shape)
        self.direct = np.zeros(system.precision.shape)

    def result(self) -> Floats:
        result = self.total * self.precision + self.direct
        if self.downdates.any():
            result -= self.precision @ self.downdates @ self.precision
        return result


class ReducedSystem(ABC):
    """The systems of one batch. P is each pattern's own, with zeros for its missing sites."""

    log_determinant: Floats

    def __init__(self, system: OrdinarySystem, patterns: Patterns) -> None:
        self.system, self.patterns = system, patterns
        self._each = np.arange(len(patterns.observed))[:, None]

    @abstractmethod
    def apply(self, values: Floats) -> Floats:
        """P times each column of (g, k, n), which holds 0 in the gaps."""

    @abstractmethod
    def precision_blocks(self, folds: Ints) -> Floats:
        """P within each of the folds (f, s), as (g, f, s, s)."""

    @abstractmethod
    def add_precision(self, total: PrecisionSum, weights: Floats) -> None:
        """Add each pattern's P with its weight, (g,)."""

    @abstractmethod
    def gap_weights(self) -> tuple[Floats, Floats]:
        """The weights (g, n_missing, n) and variances (g, n_missing) that krige the missing sites."""

    @abstractmethod
    def weights(self, targets: "TargetLags") -> Floats:
        """The kriging weights, (g, n_targets, n)."""

    @abstractmethod
    def variance(self, targets: "TargetLags") -> Floats:
        """The kriging variances, (g, n_targets)."""

    def complete(self, values: Floats) -> Floats:
        """The values (g, k, n) with the gaps kriged."""
        completed = values.copy()
        completed[self._each, :, self.patterns.missing] = self.gap_weights()[0] @ values.mT
        return completed

    def levels(self, values: Floats, duals: Floats) -> Floats:
        """The constant μ, (g, k), for which the prediction is μ − γᵀ dual. It makes the sites exact."""
        share = self.patterns.observed / self.patterns.n_present
        rows = share @ self.system.semivariances
        return np.asarray((values @ share[:, :, None] + duals @ rows[:, :, None])[..., 0])

    def _spread(self, compact: Floats, sites: Ints) -> Floats:
        """Values (g, k, some sites) as (g, k, n), with 0 for the other sites."""
        full = np.zeros((*compact.shape[:2], self.patterns.observed.shape[1]))
        full[self._each, :, sites] = compact.mT
        return full


class TargetLags:
    """The semivariances from targets to sites, (n_targets, n), and their solution when no site is missing."""

    def __init__(self, system: OrdinarySystem, semivariances: Floats) -> None:
        self.system, self.semivariances = system, semivariances
        self._solution: tuple[Floats, Floats] | None = None

    def solution(self) -> tuple[Floats, Floats]:
        if self._solution is None:
            system = self.system
            self._solution = ordinary_weights(system.semivariances, system.precision, self.semivariances)
        return self._solution


class _Downdated(ReducedSystem):
    """The systems with few missing sites M. P becomes P − P_·M (P_MM)⁻¹ P_M·, so nothing large is factorised."""

    def __init__(self, system: OrdinarySystem, patterns: Patterns) -> None:
        super().__init__(system, patterns)
        self._block = patterns.missing[:, :, None], patterns.missing[:, None, :]
        self._covariance, log_determinant = invert_positive(system.precision[self._block])
        self.log_determinant = system.log_determinant + log_determinant

    def apply(self, values: Floats) -> Floats:
        duals = self._times_precision(values)
        missing = self.patterns.missing
        if missing.size:
            coupling = self.system.precision[missing]
            # Under a very smooth model the zeros in the gaps give huge duals, whose rounding outlasts one downdate.
            for _ in range(1 if self.system.condition < _CONDITION_FOR_REFINING else 3):
                duals -= (self._covariance @ duals[self._each, :, missing]).mT @ coupling
            duals[self._each, :, missing] = 0
        return duals

    def precision_blocks(self, folds: Ints) -> Floats:
        precision = self.system.precision
        coupling = precision[self.patterns.missing][:, :, folds].transpose(0, 2, 1, 3)
        explained = self.gap_weights()[0][:, :, folds].transpose(0, 2, 1, 3)
        blocks = precision[folds[:, :, None], folds[:, None, :]] + coupling.mT @ explained
        return np.asarray(blocks * self.patterns.observed[:, folds, None])

    def add_precision(self, total: PrecisionSum, weights: Floats) -> None:
        total.total += weights.sum()
        if self._covariance.size:
            _scatter_add(total.downdates, self._block, weights[:, None, None] * self._covariance)

    def gap_weights(self) -> tuple[Floats, Floats]:
        weights = -self._covariance @ self.system.precision[self.patterns.missing]
        return weights * self.patterns.observed[:, None], np.diagonal(self._covariance, axis1=1, axis2=2)

    def weights(self, targets: TargetLags) -> Floats:
        complete = targets.solution()[0]
        handed_on = complete.T[self.patterns.missing].mT @ self.gap_weights()[0]
        return np.asarray(complete * self.patterns.observed[:, None] + handed_on)

    def variance(self, targets: TargetLags) -> Floats:
        weights, variance = targets.solution()
        lost = weights.T[self.patterns.missing]
        return np.asarray(variance + np.einsum("grt,grt->gt", self._covariance @ lost, lost))

    def _times_precision(self, values: Floats) -> Floats:
        return (values.reshape(-1, values.shape[-1]) @ self.system.precision).reshape(values.shape)


class _Refactored(ReducedSystem):
    """The systems with most sites missing, where that of the others is the smaller one to factorise."""

    def __init__(self, system: OrdinarySystem, patterns: Patterns) -> None:
        super().__init__(system, patterns)
        self._block = patterns.present[:, :, None], patterns.present[:, None, :]
        self._semivariances = system.semivariances[self._block]
        self._precision, self.log_determinant = contrast_precision(self._semivariances)

    def apply(self, values: Floats) -> Floats:
        present = self.patterns.present
        return self._spread(values[self._each, :, present].mT @ self._precision, present)

    def precision_blocks(self, folds: Ints) -> Floats:
        observed = self.patterns.observed[:, folds]
        slots = (np.cumsum(self.patterns.observed, axis=1) - 1)[:, folds]
        blocks = self._precision[self._each[..., None, None], slots[..., None], slots[..., None, :]]
        return np.asarray(blocks * (observed[..., None] & observed[..., None, :]))

    def add_precision(self, total: PrecisionSum, weights: Floats) -> None:
        _scatter_add(total.direct, self._block, weights[:, None, None] * self._precision)

    def gap_weights(self) -> tuple[Floats, Floats]:
        present, missing = self.patterns.present, self.patterns.missing
        weights, variance = self._solve(self.system.semivariances[missing[:, :, None], present[:, None, :]])
        return self._spread(weights, present), variance

    def weights(self, targets: TargetLags) -> Floats:
        present = self.patterns.present
        return self._spread(self._solve(targets.semivariances.T[present].mT)[0], present)

    def variance(self, targets: TargetLags) -> Floats:
        return self._solve(targets.semivariances.T[self.patterns.present].mT)[1]

    def _solve(self, to_targets: Floats) -> tuple[Floats, Floats]:
        return ordinary_weights(self._semivariances, self._precision, to_targets)


def reduce_system(system: OrdinarySystem, patterns: Patterns) -> ReducedSystem:
    mostly_missing = patterns.missing.shape[1] > patterns.n_present
    return (_Refactored if mostly_missing else _Downdated)(system, patterns)


def _scatter_add(matrix: Floats, block: tuple[Ints, Ints], values: Floats) -> None:
    np.add.at(matrix.ravel(), (block[0] * len(matrix) + block[1]).ravel(), values.ravel())
