"""The cokriging system of several variables, with semivariances Σ_u Γ_u ⊗ G_u.

The variables fall into g independent groups of b. Two matrices G_u diagonalise together, so up to two structures
give groups of one. Below, u counts structures, t targets, and q the trend's terms with the constant.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xfkrig.data.places import Places
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.dense.least_squares import with_constant
from xfkrig.solvers.dense.system import LARGEST_CONDITION
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import require_memory


def decouple(matrices: Floats) -> tuple[Floats, Floats]:
    """New variables, as columns (K, g · b), in which the matrices (u, K, K) sum to 1; and these, as (u, g, b, b)."""
    values, vectors = np.linalg.eigh(matrices.sum(axis=0))
    kept = values > 1e-14 * values.max(initial=0)
    mixing = vectors[:, kept] / np.sqrt(values[kept])
    if len(matrices) > 2:
        return mixing, (mixing.T @ matrices @ mixing)[:, None]
    shares, rotation = np.linalg.eigh(mixing.T @ matrices[0] @ mixing)
    shares = np.clip(shares, 0, 1)
    return mixing @ rotation, np.array([shares, 1 - shares] if len(matrices) == 2 else [shares**0])[..., None, None]


@dataclass(frozen=True, eq=False)
class Weights:
    """The kriging of t targets from each of s sets of sites, for w combinations of the variables in each group.

    values : (s, g, n, b, t, w)
    among, to_targets : each structure's semivariances (s, n, n), which only variances ask for, and (u, s, n, t)
    """

    values: Floats
    couplings: Floats
    among: Callable[[], Iterable[Floats]]
    to_targets: Floats


class Cokriging:
    """The factorised system. couplings : (u, g, b, b). terms : (n, q − 1).

    If it is not `generalised`, it kriges least-squares residuals.
    known : (n + q, b), the sites and then the terms that each variable has, if not all. The others get no weight.
    noise : (n, b), the variances of measurement error, which is filtered out
    """

    def __init__(
        self,
        structures: tuple[SpatialModel, ...],
        couplings: Floats,
        sites: Places,
        terms: Floats,
        generalised: bool,
        known: Bools | None = None,
        noise: Floats | float = 0.0,
    ) -> None:
        self.structures, self.couplings, self.sites, self.generalised = structures, couplings, sites, generalised
        self.design = with_constant(terms)
        self._constraints = self.design if generalised else self.design[:, :1]
        (n, q), (g, b) = self._constraints.shape, couplings.shape[1:3]
        require_memory(
            24 * g * ((n + q) * b) ** 2,
            f"Cokriging {g * b:,} functions at {n:,} sites with {len(structures)} structures",
            "Use fewer functions, at most two structures, or a number of neighbors.",
        )
        self.among = self.semivariances(sites)
        system = np.zeros((g, n + q, b, n + q, b))
        system[:, :n, :, :n] = np.tensordot(couplings, self.among, (0, 0)).transpose(0, 3, 1, 4, 2)
        system[:, :n, :, n:] = np.einsum("iq,ab->iaqb", self._constraints, np.eye(b))
        system[:, n:, :, :n] = system[:, :n, :, n:].transpose(0, 3, 4, 1, 2)
        flat = system.reshape(g, (n + q) * b, (n + q) * b)
        flat[:, np.arange(n * b), np.arange(n * b)] -= np.ravel(noise)
        self._has_term = np.ones((self.design.shape[1], b), dtype=bool) if known is None else known[n:]
        used: Any = ... if known is None else (slice(None), *np.ix_(known.ravel(), known.ravel()))
        norms, flat = np.linalg.norm(flat[used], 1, (1, 2)), np.linalg.inv(flat[used])
        self._condition = np.max(norms * np.linalg.norm(flat, 1, (1, 2)), initial=0)
        self._inverse = system.reshape(g, (n + q) * b, (n + q) * b)
        self._inverse[:], self._inverse[used] = 0, flat

    @property
    def precision(self) -> Floats:
        """Minus the inverse's part for the values, (g, n · b, n · b): their precision, with the trend projected out."""
        size = len(self.sites) * self.couplings.shape[2]
        return -self._inverse[:, :size, :size]

    def is_reliable(self) -> bool:
        return bool(self._condition < 100 * LARGEST_CONDITION)

    def semivariances(self, targets: Places) -> Floats:
        """Each structure's semivariances from the sites to the targets, (u, n, t)."""
        return np.stack([structure._between(self.sites, targets) for structure in self.structures])

    def dual_form(self, data: Floats) -> tuple[Floats, Floats]:
        """The factors on the semivariances (u, g, n, b, c) and the terms (g, q, b, c), for data (g, n, b, c)."""
        g, n, b, c = data.shape
        slopes = (
            np.einsum("qi,gibc->gqbc", np.linalg.pinv(self.design), data, optimize=True) * self._has_term[..., None]
        )
        residuals = data - np.einsum("iq,gqbc->gibc", self.design, slopes, optimize=True)
        solution = (self._inverse[..., : n * b] @ residuals.reshape(g, n * b, c)).reshape(g, -1, b, c)
        slopes[:, : solution.shape[1] - n] += solution[:, n:]
        return self.couplings[:, :, None] @ solution[:, :n], slopes

    def weights(self, targets: Places, terms: Floats, combinations: Floats) -> Weights:
        """The weights for these targets. combinations : (g, b, w)."""
        return self._weights(self.semivariances(targets), with_constant(terms), combinations)

    def trend_weights(self, design: Floats, combinations: Floats) -> Weights:
        """The weights that estimate the trend at rows (t, q). Half the sills make their variance the estimate's."""
        halves = np.array([structure._sill() / 2 for structure in self.structures])
        return self._weights(np.multiply.outer(halves, np.outer(self.design[:, 0], design[:, 0])), design, combinations)

    def weights_with_variance(self, targets: Places, terms: Floats, variable: int) -> tuple[Floats, Floats]:
        """For one variable of the first group: the weights (n · b, t) and the variances (t,)."""
        g, b = self.couplings.shape[1:3]
        chosen = np.broadcast_to(np.eye(b)[:, [variable]], (g, b, 1))
        wanted = self._wanted(self.semivariances(targets), with_constant(terms), chosen)[0]
        solution = self._inverse[0] @ wanted
        return solution[: len(self.sites) * b], np.einsum("it,it->t", wanted, solution)

    def _wanted(self, to_targets: Floats, design: Floats, combinations: Floats) -> Floats:
        """The right-hand sides, (g, (n + q) · b, t · w)."""
        parts = [
            np.einsum("uit,ugbw->gibtw", to_targets, self.couplings @ combinations, optimize=True),
            np.einsum("tq,gbw->gqbtw", design[:, : self._constraints.shape[1]], combinations),
        ]
        return np.concatenate(parts, axis=1).reshape(len(combinations), -1, len(design) * combinations.shape[2])

    def _weights(self, to_targets: Floats, design: Floats, combinations: Floats) -> Weights:
        g, b, w = combinations.shape
        values: Floats = self._inverse[:, : len(self.sites) * b] @ self._wanted(to_targets, design, combinations)
        values = self._with_trend(values.reshape(g, -1, b, len(design), w), self.design, design, combinations)
        return Weights(values[None], self.couplings, lambda: self.among[:, None], to_targets[:, None])

    def fold_weights(self, fold: Ints, combinations: Floats) -> Weights:
        """The weights that the other sites would get for these ones, from the same inverse (Dubrule 1983)."""
        n, (g, b, _) = len(self.sites), combinations.shape
        inside = (fold[:, None] * b + np.arange(b)).ravel()
        rows = self._inverse[:, inside, : n * b]
        values = -np.linalg.solve(rows[:, :, inside], rows).mT.reshape(g, n, b, len(fold), b)
        values[:, fold] = 0
        design = self.design * ~np.isin(np.arange(n), fold)[:, None]
        combined = self._with_trend(values @ combinations[:, None, None], design, self.design[fold], combinations)
        return Weights(combined[None], self.couplings, lambda: self.among[:, None], self.among[:, None, :, fold])

    def _with_trend(self, values: Floats, design: Floats, target_design: Floats, combinations: Floats) -> Floats:
        if self.generalised:
            return values
        misfit = np.einsum("tq,gbw->gqbtw", target_design, combinations) - np.einsum("iq,gibtw->gqbtw", design, values)
        return np.asarray(values + np.einsum("qi,gqbtw->gibtw", np.linalg.pinv(design), misfit))
