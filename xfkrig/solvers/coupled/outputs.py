"""The two things that a coupled system can predict: scores of curves, and curves whose weights change along the axis.

Each turns the system's weights, or its dual form, into values at the wanted positions.
"""

from dataclasses import dataclass

import numpy as np

from xfkrig.solvers.coupled.system import Cokriging, Weights
from xfkrig.support.arrays import Floats
from xfkrig.support.memory import blocks


@dataclass(frozen=True, eq=False)
class ScoreOutput:
    """The output for data that are scores (n_sites, g · b). loadings : (g, b, n_positions), their curves."""

    loadings: Floats

    @property
    def combinations(self) -> Floats:
        groups, size, _ = self.loadings.shape
        return np.broadcast_to(np.eye(size), (groups, size, size))

    def dual_form(self, system: Cokriging, scores: Floats) -> tuple[Floats, Floats]:
        """The factors on the semivariances (u, n_sites, g · b) and on the terms (q, g · b)."""
        (n, k), (duals, slopes) = scores.shape, system.dual_form(self._grouped(scores)[..., None])
        return duals[..., 0].swapaxes(1, 2).reshape(-1, n, k), slopes[..., 0].swapaxes(0, 1).reshape(-1, k)

    def curves(self, scores: Floats) -> Floats:
        return scores.reshape(len(scores), -1) @ self.loadings.reshape(-1, self.loadings.shape[2])

    def mean(self, weights: Weights, scores: Floats) -> Floats:
        return self.curves(np.einsum("gibtw,gib->tgw", weights.values, self._grouped(scores)))

    def variance(self, weights: Weights) -> Floats:
        values, (g, n, b, t, _) = weights.values, weights.values.shape
        errors = np.zeros((t, g, b, b))
        for coupling, among, to_targets in zip(weights.couplings, weights.among, weights.to_targets, strict=True):
            coupled = (coupling[:, None] @ values.reshape(g, n, b, -1)).reshape(values.shape)
            spread = (among @ coupled.reshape(g, n, -1)).reshape(values.shape)
            # Only the symmetric part counts below, so one of the two cross terms can stand for both.
            errors += 2 * np.einsum("gibtw,it->tgbw", coupled, to_targets)
            errors -= np.einsum("gibtv,gibtw->tgvw", values, spread, optimize=b > 1)
        products = self.loadings[:, :, None] * self.loadings[:, None]
        return np.asarray(errors.reshape(t, -1) @ products.reshape(g * b * b, -1))

    def _grouped(self, scores: Floats) -> Floats:
        return scores.reshape(len(scores), *self.loadings.shape[:2]).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class CurveOutput:
    """The output for curves (n_sites, n_positions), where each site's weight is a function of the position.

    functions : (g · b, n_positions), the basis of the weights
    combinations : (g, b, 1), the coefficients of 1 in that basis
    variances : (u, n_positions), the variance of each structure
    """

    functions: Floats
    combinations: Floats
    variances: Floats

    def dual_form(self, system: Cokriging, values: Floats) -> tuple[Floats, Floats]:
        constant, parts = self.combinations[..., 0], []
        for part in blocks(values.shape[1], constant.size * len(values)):
            data = values[:, None, part] * self.functions[:, part].reshape(len(constant), 1, constant.shape[1], -1)
            parts.append([np.einsum("...gibc,gb->...ic", one, constant) for one in system.dual_form(data)])
        duals, slopes = (np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True))
        return duals, slopes

    def curves(self, values: Floats) -> Floats:
        return values

    def weight_curves(self, weights: Weights) -> Floats:
        """Each site's weight along the axis, (n_targets, n_sites, n_positions)."""
        return self._coefficients(weights) @ self.functions

    def mean(self, weights: Weights, values: Floats) -> Floats:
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
        """The coefficients of the weight curves, (n_targets, n_sites, g · b)."""
        _, n, _, t, _ = weights.values.shape
        return weights.values[..., 0].transpose(3, 1, 0, 2).reshape(t, n, -1)
