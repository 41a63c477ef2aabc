"""Cokriging of complete data from each target's nearest sites, with the local solver's systems."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xfkrig.data.places import Places
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.coupled.outputs import CurveOutput, ScoreOutput, weight_curves_of
from xfkrig.solvers.coupled.system import Weights
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.solvers.local.neighbors import Neighbors
from xfkrig.solvers.local.network import Exclusion, Network, Served
from xfkrig.solvers.local.systems import Systems, require_sound, singular_error
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.memory import require_memory


@dataclass(frozen=True, eq=False)
class NearestCokriging:
    """Ordinary cokriging with a small system for each target. couplings : (u, g, b, b), as in `Cokriging`."""

    structures: tuple[SpatialModel, ...]
    couplings: Floats
    neighbors: Neighbors

    def __post_init__(self) -> None:
        groups, size = self.couplings.shape[1:3]
        require_memory(
            32 * groups * (self.neighbors.most * size) ** 2,
            f"Cokriging {groups * size:,} functions from {self.neighbors.count:,} neighbors with "
            f"{len(self.structures)} structures",
            "Use fewer functions, at most two structures, or fewer neighbors.",
        )

    def weights(self, systems: Systems, combinations: Floats) -> Weights:
        each = [systems.semivariances(structure) for structure in self.structures]
        among, to_targets, nuggets = (np.array(one) for one in zip(*each, strict=True))
        solve = self._independent if self.couplings.shape[2] == 1 else self._joint
        values = solve(systems, among, to_targets, nuggets)
        require_sound(values, self.structures[-1])
        values = values * combinations[:, None] if self.couplings.shape[2] == 1 else values @ combinations[:, None]
        return Weights(
            values[..., None, :], self.couplings, lambda: map(systems.matrices, among), to_targets[..., None]
        )

    def _independent(self, systems: Systems, among: Floats, to_targets: Floats, nuggets: Floats) -> Floats:
        """The weights (s, g, k, 1, 1) of variables that are each kriged with their own sum of the structures."""
        sums, numbers = np.unique(self.couplings[..., 0, 0].T, axis=0, return_inverse=True)
        return systems.solve_mixes(among, to_targets, nuggets, sums)[:, numbers.ravel(), :, None, None]

    def _joint(self, systems: Systems, among: Floats, to_targets: Floats, nuggets: Floats) -> Floats:
        """The weights (s, g, k, b, b): the form of `kernels.ordinary_weights`, with a matrix for each number."""
        (n_systems, k), (g, b) = systems.sites.shape, self.couplings.shape[1:3]
        used = np.arange(k) < systems.reach
        matrices = to_targets[..., None] + to_targets[..., None, :] + to_targets.max(axis=2)[..., None, None] + 1
        matrices += nuggets[..., None] * np.eye(k) - np.array([systems.matrices(one) for one in among])
        matrices = np.where(used[..., None] & used[:, None], matrices, np.eye(k))
        joint = np.einsum("usij,ugab->sgiajb", matrices, self.couplings, optimize=True).reshape(-1, g, k * b, k * b)
        ones = (used[..., None, None] * np.eye(b)).reshape(n_systems, 1, k * b, b)
        try:
            values = np.linalg.solve(joint, ones).reshape(n_systems, g, k, b, b)
            return np.asarray(values @ np.linalg.inv(values.sum(axis=2, keepdims=True)))
        except np.linalg.LinAlgError as error:
            raise singular_error(self.structures[-1]) from error


@dataclass(frozen=True, eq=False)
class LocalCoupledSolver:
    """Local cokriging of a network's values, which are those that `output` takes. It has no trend of its own."""

    system: NearestCokriging
    output: ScoreOutput | CurveOutput
    network: Network

    @classmethod
    def of(
        cls, system: NearestCokriging, sites: Places, output: ScoreOutput | CurveOutput, values: Floats
    ) -> "LocalCoupledSolver":
        return cls(system, output, Network(sites, system.neighbors, np.ones((len(sites), 1), dtype=bool), values))

    @property
    def values(self) -> Floats:
        return self.network.values

    def mean(self) -> Evaluator:
        return self._mean

    def variance(self) -> Evaluator:
        return self._variance

    def weights(self) -> Evaluator:
        return partial(self._weights, weight_curves_of(self.output))

    def leave_out(self, folds: list[Ints]) -> Moments:
        both = self._evaluate(lambda *one: np.stack([self._means(*one), self._variances(*one)], 1), *self._held(folds))
        return Moments(*both.swapaxes(0, 1))

    def left_out_mean(self, folds: list[Ints]) -> Floats:
        return self._evaluate(self._means, *self._held(folds))

    def coefficients(self, combinations: Floats) -> Moments:
        raise KrigingError("coefficients does not apply to local cokriging, which has no trend of its own.")

    def serving(self, fold: Ints) -> Ints:
        """The rows of `values` that are read when this fold is left out."""
        return np.unique(
            np.concatenate(self.network.each_block(lambda one: one.systems.sites.ravel(), *self._held([fold])))
        )

    def mean_of_any(self, targets: Places) -> Callable[[Floats], Floats]:
        """A function that predicts any other values at these targets."""
        # Means need no semivariances among the sites, so an empty tuple takes their place in memory.
        solved = self._each(
            lambda served, weights: (served.targets, served.systems.sites, replace(weights, among=tuple)), targets
        )
        order = np.argsort(np.concatenate([rows for rows, _, _ in solved]))
        return lambda values: np.concatenate([self.output.mean(own, values[near]) for _, near, own in solved])[order]

    def _mean(self, targets: Places) -> Floats:
        return self._evaluate(self._means, targets)

    def _variance(self, targets: Places) -> Floats:
        return self._evaluate(self._variances, targets)

    def _weights(self, curves: Callable[[Weights], Floats], targets: Places) -> Floats:
        def spread(sites: Ints, weights: Weights) -> Floats:
            own = curves(weights)
            result = np.zeros((len(sites), len(self.values), own.shape[2]))
            np.add.at(result, (np.arange(len(sites))[:, None], sites), own)
            return result.mT

        return self._evaluate(spread, targets)

    def _means(self, sites: Ints, weights: Weights) -> Floats:
        return self.output.mean(weights, self.values[sites])

    def _variances(self, sites: Ints, weights: Weights) -> Floats:
        return np.maximum(self.output.variance(weights), 0)

    def _held(self, folds: list[Ints]) -> tuple[Places, Exclusion]:
        return self.network.sites.take(np.concatenate(folds)), Exclusion.of_folds(folds, len(self.values))

    def _evaluate(
        self, result: Callable[[Ints, Weights], Floats], targets: Places, exclusion: Exclusion | None = None
    ) -> Floats:
        each = self._each(lambda one, weights: (one.targets, result(one.systems.sites, weights)), targets, exclusion)
        rows, values = (np.concatenate(one) for one in zip(*each, strict=True))
        return np.asarray(values[np.argsort(rows)])

    def _each(
        self, work: Callable[[Served, Weights], Any], targets: Places, exclusion: Exclusion | None = None
    ) -> list[Any]:
        system, combinations = self.system, self.output.combinations
        groups, size, _ = combinations.shape
        width = self.values.shape[1] + combinations.size + (size > 1) * groups * size**2 * system.neighbors.most
        return self.network.each_block(
            lambda one: work(one, system.weights(one.systems, combinations)), targets, exclusion, width=width
        )
