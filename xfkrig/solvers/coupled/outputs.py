"""The two things that a coupled system can predict: scores of curves, and curves whose weights change along the axis.

Each turns the system's weights, or its dual form, into values at the wanted positions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xfkrig.solvers.coupled.system import Cokriging, Weights
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError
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
        """The curves (s · t, n_positions), from the scores (s, n, g · b) of each set of sites."""
        means = np.einsum(
            "sgibtw,sigb->stgw", weights.values, scores.reshape(*scores.shape[:2], *self.loadings.shape[:2])
        )
        return self.curves(means.reshape(-1, *means.shape[2:]))

    def variance(self, weights: Weights) -> Floats:
        values, (s, g, n, b, t, _) = np.ascontiguousarray(weights.values.swapaxes(1, 2)), weights.values.shape
        errors = np.zeros((s, t, g, b, b))
        for coupling, among, to_targets in zip(weights.couplings, weights.among(), weights.to_targets, strict=True):
            coupled = np.einsum("gab,sigbtw->sigatw", coupling, values, optimize=b > 1)
            spread = (among @ coupled.reshape(s, n, -1)).reshape(values.shape)
            # Only the symmetric part counts below, so one of the two cross terms can stand for both.
            errors += 2 * np.einsum("sigbtw,sit->stgbw", coupled, to_targets)
            errors -= np.einsum("sigbtv,sigbtw->stgvw", values, spread, optimize=b > 1)
        products = self.loadings[:, :, None] * self.loadings[:, None]
        return np.asarray(errors.reshape(s * t, -1) @ products.reshape(g * b * b, -1))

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
        """Each site's weight along the axis, (s · t, n, n_positions)."""
        curves = self._coefficients(weights).swapaxes(1, 2) @ self.functions
        return curves.reshape(-1, *curves.shape[2:])

    def mean(self, weights: Weights, values: Floats) -> Floats:
        """The curves (s · t, n_positions), from the values (s, n, n_positions) of each set of sites."""
        coefficients = self._coefficients(weights)
        sums = coefficients.reshape(*values.shape[:2], -1).mT @ values
        return np.asarray(np.einsum("tkp,kp->tp", sums.reshape(-1, *self.functions.shape), self.functions))

    def variance(self, weights: Weights) -> Floats:
        coefficients = self._coefficients(weights)
        s, n, t, k = coefficients.shape
        result, by_target = np.zeros((s * t, self.functions.shape[1])), coefficients.swapaxes(1, 2)
        for variances, among, to_targets in zip(self.variances, weights.among(), weights.to_targets, strict=True):
            spread = (among @ coefficients.reshape(s, n, -1)).reshape(s, n, t, k).transpose(0, 2, 3, 1) @ by_target
            spread = (spread.reshape(-1, k) @ self.functions).reshape(s * t, k, -1)
            linear = np.einsum("sitk,sit->stk", coefficients, to_targets).reshape(-1, k) @ self.functions
            result += variances * (2 * linear - np.einsum("tkp,kp->tp", spread, self.functions))
        return result

    def _coefficients(self, weights: Weights) -> Floats:
        """The coefficients of the weight curves, (s, n, t, g · b)."""
        s, _, n, _, t, _ = weights.values.shape
        return weights.values[..., 0].transpose(0, 2, 4, 1, 3).reshape(s, n, t, -1)


def weight_curves_of(output: ScoreOutput | CurveOutput) -> Callable[[Weights], Floats]:
    if not isinstance(output, CurveOutput):
        raise KrigingError("weights does not apply to cokriged scores, in which positions inform each other.")
    return output.weight_curves
