"""Cokriging of variables with their own sites and gaps, from the nearest observed sites of each.

Each variable has a level of its own in a neighbourhood, and its trend's slopes are global, as in the local solver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xfkrig.data.folds import fold_numbers, slots_of
from xfkrig.data.places import Places
from xfkrig.solvers.coupled.variables import CoupledVariables
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.solvers.local.neighbors import Neighbors, fading
from xfkrig.solvers.local.network import Exclusion
from xfkrig.solvers.local.solver import LocalSolver
from xfkrig.solvers.local.systems import require_sound, singular_error
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks, require_memory


@dataclass(frozen=True, eq=False)
class NearestVariables:
    """Some variables with the rule for their neighbours."""

    variables: CoupledVariables
    neighbors: Neighbors

    def solver(self, values: Sequence[Floats]) -> "NearestSolver":
        """The solver of each variable's values (n_sites, n_positions), with NaN in the gaps."""
        variables, count = self.variables, self.neighbors.count
        what = f"Cokriging from {count:,} neighbors of each variable"
        require_memory(100 * (count * len(values)) ** 2, what, "Use fewer neighbors.")
        each = enumerate(zip(variables.shared.sites, variables.designs, values, strict=True))
        alone = [
            LocalSolver(variables.model_of(number), sites, design, True, self.neighbors, own)
            for number, (sites, design, own) in each
        ]
        return NearestSolver(variables, self.neighbors, alone)


@dataclass(frozen=True, eq=False)
class NearestSolver:
    """Local cokriging of some values. alone : each variable's own solver, which finds its neighbours and its slopes."""

    variables: CoupledVariables
    neighbors: Neighbors
    alone: list[LocalSolver]

    def mean(self, variable: int) -> Evaluator:
        return partial(self._moment, 0, variable)

    def variance(self, variable: int) -> Evaluator:
        return partial(self._moment, 1, variable)

    def leave_out(self, variable: int, folds: list[Ints]) -> Moments:
        """The variable at its folds' sites, where no variable is then known."""
        shared, rows = self.variables.shared, np.concatenate(folds)
        labels = fold_numbers([shared.rows[variable][fold] for fold in folds], len(shared.places))
        of_targets, most = labels[shared.rows[variable][rows]], max(map(len, folds))
        exclusions = [Exclusion(labels[own], of_targets, most) for own in shared.rows]
        moments, misfits = self._ordinary(variable, shared.sites[variable].take(rows), exclusions)
        for solver, misfit, exclusion in zip(self.alone, misfits, exclusions, strict=True):
            for number, slot in enumerate(slots_of(folds)) if misfit.size else ():
                moments[:, slot] += _trend(solver, np.flatnonzero(exclusion.of_sites == number), misfit[slot])
        own = self.variables.shared.sites[variable].noise
        return Moments(moments[0], moments[1] + (0 if own is None else own[rows, None]))

    def _moment(self, which: int, variable: int, targets: Places) -> Floats:
        moments, misfits = self._ordinary(variable, targets, None)
        each = zip(self.alone, misfits, strict=True)
        return np.asarray(sum((_trend(solver, None, one) for solver, one in each if one.size), moments)[which])

    def _ordinary(
        self, variable: int, targets: Places, exclusions: list[Exclusion] | None
    ) -> tuple[Floats, list[Floats]]:
        """The means and variances (2, t, n_columns) without the trends, and the errors for each variable's terms."""
        shape, k = (len(targets), self.alone[0].values.shape[1]), self.neighbors.count
        numbers = np.unique([one.network.pattern_of for one in self.alone], axis=1, return_inverse=True)[1].ravel()
        patterns = [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]
        moments, misfits = np.zeros((2, *shape)), [np.zeros((*shape, one.terms.shape[1])) for one in self.alone]
        misfits[variable] += self.variables.designs[variable].columns(targets)[:, None]
        for part in blocks(len(targets), len(patterns) * len(self.alone) * k):
            some, rows = targets.take(part), np.arange(len(targets))[part]
            own = exclusions and [one.take(rows) for one in exclusions]
            sites, fadings = self._neighbours(some, [columns[0] for columns in patterns], own)
            weights, variances = self._weights(variable, some, sites, fadings)
            for number, columns in enumerate(patterns):
                moments[1][part, columns] = variances[number, :, None]
                for other, solver in enumerate(self.alone):
                    near, share = sites[number, :, other], weights[number, :, other, None]
                    moments[0][part, columns] += (share @ np.nan_to_num(solver.values[near[..., None], columns]))[:, 0]
                    misfits[other][part, columns] -= share @ solver.terms[near]
        return moments + 0 * moments[1], list(misfits)

    def _neighbours(
        self, targets: Places, columns: list[int], exclusions: list[Exclusion] | None
    ) -> tuple[Ints, Floats]:
        """The sites (n_patterns, t, b, k), or −1 for none, and the extra nuggets with which they fade out."""
        k, smooth, units = self.neighbors.count, self.neighbors.smooth, self.variables.units
        sites = np.full((len(columns), len(targets), len(self.alone), k), -1)
        fadings = np.zeros(sites.shape)
        for number, solver in enumerate(self.alone):
            patterns = np.where(solver.slopes().defined, solver.network.pattern_of, -1)[columns]
            for pattern in np.unique(patterns[patterns >= 0]):
                exclusion = exclusions[number] if exclusions else None
                lags, near = solver.network.nearest(targets.points, int(pattern), k + 1, exclusion)
                sites[patterns == pattern, :, number] = np.where(np.isfinite(lags), near, -1)[:, :k]
                if smooth and (full := np.flatnonzero(np.isfinite(lags[:, k]))).size:
                    size = solver.model.semivariance(lags[full, k:]) / units[number] ** 2
                    cells = np.flatnonzero(patterns == pattern)[:, None], full, number
                    fadings[cells] = fading(lags[full, :k], lags[full, 0], lags[full, k]) * size
        return sites, fadings

    def _weights(self, variable: int, targets: Places, sites: Ints, fadings: Floats) -> tuple[Floats, Floats]:
        """Weights shaped like the sites, and variances. Patterns that give a target the same system share it."""
        n_patterns, t, b, k = sites.shape
        flat, faded, numbers = sites.reshape(-1, b * k), fadings.reshape(-1, b * k), np.tile(np.arange(t), n_patterns)
        keys = np.column_stack([numbers, flat, faded.sum(axis=1)])
        _, first, copies = np.unique(keys.view(f"V{8 * keys.shape[1]}"), return_index=True, return_inverse=True)
        solved = [
            self._solve(variable, targets, numbers[first[part]], flat[first[part]], faded[first[part]])
            for part in blocks(len(first), 4 * (b * k) ** 2)
        ]
        weights, variances = (np.concatenate(one)[copies.ravel()] for one in zip(*solved, strict=True))
        units = self.variables.units
        return (
            weights.reshape(sites.shape) * (units[variable] / units)[:, None],
            variances.reshape(n_patterns, t) * units[variable] ** 2,
        )

    def _solve(
        self, variable: int, targets: Places, numbers: Ints, sites: Ints, faded: Floats
    ) -> tuple[Floats, Floats]:
        variables, shared, used = self.variables, self.variables.shared, sites >= 0
        b, size = len(self.alone), sites.shape[1]
        owners = np.repeat(np.arange(b), size // b)
        rows = np.hstack([own[one] for own, one in zip(shared.rows, np.hsplit(sites, b), strict=True)])
        distinct, slots = np.unique(rows, return_inverse=True)
        near, slots = shared.places.take(distinct), slots.reshape(rows.shape)
        system, wanted = np.zeros((len(sites), size + b, size + b)), np.zeros((len(sites), size + b))
        first, second = np.triu_indices(size, 1)
        among = np.zeros((len(sites), len(first)))
        for structure, coupling in zip(variables.structures, variables.couplings, strict=True):
            among += coupling[owners[first], owners[second]] * structure._paired(
                near, slots[:, first], near, slots[:, second]
            )
            wanted[:, :size] += (
                coupling[owners, variable] * structure._paired(targets, numbers[:, None], near, slots) * used
            )
        system[:, first, second], wanted[:, size + variable] = among * (used[:, first] & used[:, second]), 1
        system[:, np.arange(size), size + owners] = used
        system += system.mT
        present = used[:, :: size // b]
        noise = shared.noise[rows, owners] / variables.units[owners] ** 2
        system[:, np.arange(size + b), np.arange(size + b)] = np.hstack([np.where(used, -faded - noise, 1), ~present])
        try:
            solution = np.linalg.solve(system, wanted[..., None])[..., 0]
        except np.linalg.LinAlgError as error:
            raise singular_error(variables.model_of(variable)) from error
        require_sound(solution[:, :size], variables.model_of(variable))
        variances = np.vecdot(solution, wanted)
        return solution[:, :size], np.where(present[:, variable], np.where(variances < 1e-12, 0, variances), np.nan)


def _trend(solver: LocalSolver, without: Ints | None, misfit: Floats) -> Floats:
    """What one variable's slopes add to the means and the variances. Where it has no weight, that is nothing."""
    slopes = solver.slopes(without if without is None or without.size else None)
    return np.where(misfit.any(axis=2), [slopes.mean_of(misfit), slopes.variance_of(misfit)], 0)
