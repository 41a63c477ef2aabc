"""The two ways in which a composite method kriges complete curves: by their scores, and position by position."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.places import Places
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.coupled.system import Cokriging, Weights
from xfkrig.support.arrays import Floats
from xfkrig.support.memory import blocks


@dataclass(frozen=True, eq=False)
class StructureSums:
    """Predictions in dual form. duals : (u, n_sites, c). slopes : (q, c). loadings : (c, n_positions), or none."""

    sites: Places
    structures: tuple[SpatialModel, ...]
    duals: Floats
    slopes: Floats
    loadings: Floats | None = None

    def __call__(self, targets: Places, terms: Floats) -> Floats:
        distances, result = targets.distances_to(self.sites), self.slopes[0] + terms @ self.slopes[1:]
        for structure, duals in zip(self.structures, self.duals, strict=True):
            result += structure.semivariance(distances) @ duals
        return np.asarray(result if self.loadings is None else result @ self.loadings)


@dataclass(frozen=True, eq=False)
class ScorePart:
    """Scores, cokriged. analysis : (n_axis, g · b), from values to scores. loadings : (g · b, n_positions)."""

    system: Cokriging
    analysis: Floats
    loadings: Floats

    @property
    def combinations(self) -> Floats:
        groups, size = self.system.couplings.shape[1:3]
        return np.broadcast_to(np.eye(size), (groups, size, size))

    def data(self, curves: Curves) -> Floats:
        return np.nan_to_num(curves.values) @ self.analysis

    def dual_form(self, scores: Floats) -> StructureSums:
        system, (n, k) = self.system, scores.shape
        duals, slopes = system.dual_form(self._grouped(scores)[..., None])
        duals, slopes = duals[..., 0].swapaxes(1, 2).reshape(-1, n, k), slopes[..., 0].swapaxes(0, 1).reshape(-1, k)
        return StructureSums(system.sites, system.structures, duals, slopes, self.loadings)

    def predict(self, weights: Weights, scores: Floats) -> Floats:
        kriged = np.einsum("gibtw,gib->tgw", weights.values, self._grouped(scores))
        return np.asarray(kriged.reshape(len(kriged), -1) @ self.loadings)

    def variance(self, weights: Weights) -> Floats:
        values, (g, n, b, t, _) = weights.values, weights.values.shape
        errors = np.zeros((t, g, b, b))
        for coupling, among, to_targets in zip(self.system.couplings, weights.among, weights.to_targets, strict=True):
            coupled = (coupling[:, None] @ values.reshape(g, n, b, -1)).reshape(values.shape)
            spread = (among @ coupled.reshape(g, n, -1)).reshape(values.shape)
            # Only the symmetric part counts below, so one of the two cross terms can stand for both.
            errors += 2 * np.einsum("gibtw,it->tgbw", coupled, to_targets)
            errors -= np.einsum("gibtv,gibtw->tgvw", values, spread, optimize=b > 1)
        loadings = self.loadings.reshape(g, b, -1)
        return np.asarray(errors.reshape(t, -1) @ (loadings[:, :, None] * loadings[:, None]).reshape(g * b * b, -1))

    def _grouped(self, scores: Floats) -> Floats:
        return scores.reshape(len(scores), *self.system.couplings.shape[1:3]).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class CurvePart:
    """Curves, with weights that are functions of the position.

    functions : (g · b, n_positions), the basis of the weights
    constant : (g · b,), the coefficients of 1 in that basis
    variances : (u, n_positions), the variance of each structure
    """

    system: Cokriging
    functions: Floats
    constant: Floats
    variances: Floats

    @property
    def combinations(self) -> Floats:
        return self.constant.reshape(*self.system.couplings.shape[1:3], 1)

    def dual_form(self, values: Floats) -> StructureSums:
        system, constant, parts = self.system, self.combinations[..., 0], []
        for part in blocks(values.shape[1], len(self.constant) * len(values)):
            data = values[:, None, part] * self.functions[:, part].reshape(len(constant), 1, constant.shape[1], -1)
            parts.append([np.einsum("...gibc,gb->...ic", one, constant) for one in system.dual_form(data)])
        duals, slopes = (np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True))
        return StructureSums(system.sites, system.structures, duals, slopes)

    def weight_curves(self, weights: Weights) -> Floats:
        """(n_targets, n_positions, n_sites)"""
        return np.asarray(self.functions.T @ self._coefficients(weights).mT)

    def predict(self, weights: Weights, values: Floats) -> Floats:
        return np.asarray(np.sum(self._coefficients(weights).mT @ values * self.functions, axis=1))

    def variance(self, weights: Weights) -> Floats:
        coefficients = self._coefficients(weights)
        result = np.zeros((len(coefficients), self.functions.shape[1]))
        for variances, among, to_targets in zip(self.variances, weights.among, weights.to_targets, strict=True):
            spread = np.tensordot(coefficients, among, (1, 0)) @ coefficients
            linear = np.einsum("tik,it->tk", coefficients, to_targets) @ self.functions
            result += variances * (2 * linear - np.sum(spread @ self.functions * self.functions, axis=1))
        return result

    def _coefficients(self, weights: Weights) -> Floats:
        """(n_targets, n_sites, g · b)"""
        _, n, _, t, _ = weights.values.shape
        return weights.values[..., 0].transpose(3, 1, 0, 2).reshape(t, n, -1)


@dataclass(frozen=True, eq=False)
class Parts:
    """The scores' curves and what they leave over add up to the data, and so do their predictions."""

    curves: CurvePart
    scores: ScorePart | None = None

    def __iter__(self) -> Iterator[CurvePart | ScorePart]:
        yield self.curves
        if self.scores is not None:
            yield self.scores

    def split(self, curves: Curves, positions: Floats) -> list[tuple[CurvePart | ScorePart, Floats]]:
        """Each part with its data."""
        values = curves.combine(curves.coefficients, positions)
        if self.scores is None:
            return [(self.curves, values)]
        scores = self.scores.data(curves)
        return [(self.curves, values - scores @ self.scores.loadings), (self.scores, scores)]


PartsAt = Callable[[Floats], Parts]


@dataclass(frozen=True, eq=False)
class ScoresAndRemainder:
    """The parts at any positions, when the remainder has constant weights.

    variances : (u, n_axis), of the remainder. scores : their system, analysis, and the loadings' coefficients.
    """

    curves: Curves
    remainder: Cokriging
    variances: Floats
    scores: tuple[Cokriging, Floats, Floats] | None = None

    def __call__(self, positions: Floats) -> Parts:
        variances = Curves(self.curves.axis, self.variances).at(positions)
        remainder = CurvePart(self.remainder, np.ones((1, len(positions))), np.ones(1), variances)
        if self.scores is None:
            return Parts(remainder)
        system, analysis, loadings = self.scores
        return Parts(remainder, ScorePart(system, analysis, self.curves.combine(loadings, positions)))
