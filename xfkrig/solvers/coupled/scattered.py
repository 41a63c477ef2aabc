"""Exact cokriging of variables with their own sites and gaps, through the system of complete data.

With P the values' precision, a position's gaps e are kriged as −P[e,e]⁻¹ (Pz)[e]. The completed values give the exact
mean, and weights w add w[e]ᵀ P[e,e]⁻¹ w[e] to the variance. Below, an entry is one variable at one place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from xfkrig.data.curves.patterns import group_rows
from xfkrig.data.folds import slots_of
from xfkrig.data.places import Places
from xfkrig.solvers.coupled.system import Cokriging
from xfkrig.solvers.coupled.variables import CoupledVariables
from xfkrig.solvers.dense.least_squares import design_moments, determines_trend, midrange, with_constant
from xfkrig.solvers.interface import Evaluator, Linear, Moments
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import require_memory

# A fold may hold all that there is of another variable. This keeps its system solvable, and changes nothing else.
_RIDGE = 1e-13


class ScatteredCokriging:
    """The systems of some variables: one for each set of them that a position has."""

    def __init__(self, variables: CoupledVariables) -> None:
        self.variables, shared = variables, variables.shared
        self.terms = [one.columns(sites) for one, sites in zip(variables.designs, shared.sites, strict=True)]
        self._owners = np.repeat(np.arange(len(self.terms)), [one.shape[1] for one in self.terms])
        self._systems: dict[bytes, Cokriging] = {}
        self.has_site = shared.table([np.ones(len(one)) for one in shared.sites], 0.0) > 0

    def solver(self, values: Sequence[Floats]) -> "ScatteredSolver":
        """The solver of each variable's values (n_sites, n_positions), with NaN in the gaps."""
        return ScatteredSolver(self, values)

    def system(self, present: Bools) -> Cokriging:
        if (key := present.tobytes()) not in self._systems:
            variables, shared = self.variables, self.variables.shared
            terms = shared.table([self.all_terms(own, number) for number, own in enumerate(self.terms)], 0.0).sum(
                axis=1
            )
            has_term = self._owners[:, None] == np.arange(len(present))
            known = np.vstack([self.has_site, np.ones_like(present), has_term]) & present
            couplings, noise = variables.couplings[:, None], shared.noise / variables.units**2
            self._systems[key] = Cokriging(variables.structures, couplings, shared.places, terms, True, known, noise)
        return self._systems[key]

    def all_terms(self, own: Floats, variable: int) -> Floats:
        """One variable's terms among those of all."""
        terms = np.zeros((len(own), len(self._owners)))
        terms[:, self._owners == variable] = own
        return terms

    def own_terms(self, variable: int) -> Ints:
        return np.flatnonzero(self._owners == variable)


@dataclass(frozen=True, eq=False)
class _Gaps:
    """Some columns, the entries that they lack, and the covariance of those given all the others."""

    columns: Ints
    entries: Ints
    covariance: Floats


@dataclass(frozen=True, eq=False)
class _Group:
    """The columns that have the same variables, with their system and their patterns of gaps."""

    present: Bools
    columns: Ints
    system: Cokriging
    gaps: list[_Gaps]


class ScatteredSolver:
    """Exact cokriging of some values. Where a variable's sites cannot determine its trend, it is left out as NaN."""

    def __init__(self, kriging: ScatteredCokriging, values: Sequence[Floats]) -> None:
        self.kriging, self.units, self._n_columns = kriging, kriging.variables.units, values[0].shape[1]
        self._observed, self._levels = [np.isfinite(one) for one in values], [midrange(one) for one in values]
        each = zip(kriging.terms, self._observed, strict=True)
        self._moments = [design_moments(terms, observed) for terms, observed in each]
        centred = [(one - level) / unit for one, level, unit in zip(values, self._levels, self.units, strict=True)]
        table = kriging.variables.shared.table(centred, np.nan).reshape(-1, self._n_columns)
        present = [determines_trend(one, len(own)) for one, own in zip(self._moments, values, strict=True)]
        self._completed, self.groups = np.nan_to_num(table), list[_Group]()
        for own, columns in group_rows(np.transpose(present)):
            if own.any():
                self.groups.append(self._completed_group(own, columns, np.isnan(table[:, columns])))

    def is_reliable(self) -> bool:
        return all(one.system.is_reliable() for one in self.groups)

    def mean(self, variable: int) -> Evaluator:
        variables, own = self.kriging.variables, self.kriging.own_terms(variable)
        places = variables.shared.places
        duals = np.zeros((len(variables.structures), len(places), self._n_columns))
        slopes, levels = np.zeros((len(own), self._n_columns)), np.full(self._n_columns, np.nan)
        for group in self._groups_with(variable):
            data = self._completed[:, group.columns].reshape(1, len(places), len(self.units), -1)
            factors, coefficients = (
                one[..., variable, :] * self.units[variable] for one in group.system.dual_form(data)
            )
            duals[..., group.columns], slopes[:, group.columns] = factors[:, 0], coefficients[0, 1 + own]
            levels[group.columns] = coefficients[0, 0] + self._levels[variable][group.columns]
        to_sites = (partial(structure._between, second=places) for structure in variables.structures)
        return Linear([*zip(to_sites, duals, strict=True), (variables.designs[variable].columns, slopes)], levels)

    def variance(self, variable: int) -> Evaluator:
        return partial(self._variance, variable)

    def leave_out(self, variable: int, folds: list[Ints]) -> Moments:
        """The variable at its folds' sites, where no variable is then known."""
        slots, sizes = slots_of(folds), np.array([len(fold) for fold in folds])
        result = np.full((2, sizes.sum(), self._n_columns), np.nan)
        for group in self._groups_with(variable):
            precision = group.system.precision[0]
            duals = precision @ self._completed
            for numbers in (np.flatnonzero(sizes == size) for size in np.unique(sizes)):
                members, rows = (np.array([one[number] for number in numbers]) for one in (folds, slots))
                for gaps in group.gaps:
                    cells = rows[..., None], gaps.columns
                    result[0][cells], result[1][cells] = self._left_out(variable, members, precision, duals, gaps)
        unit = self.units[variable]
        return Moments(result[0] * unit + self._levels[variable], np.maximum(result[1], 0) * unit**2)

    def _completed_group(self, present: Bools, columns: Ints, missing: Bools) -> _Group:
        system = self.kriging.system(present)
        patterns = list(group_rows(missing.T & (self.kriging.has_site & present).ravel()))
        group = _Group(present, columns, system, [])
        require_memory(
            8 * sum(int(pattern.sum()) ** 2 for pattern, _ in patterns),
            f"Exact cokriging with {len(patterns):,} patterns of gaps",
            "Give a number of neighbors.",
        )
        precision = system.precision[0]
        duals = precision @ self._completed[:, columns]
        for pattern, own in patterns:
            entries = np.flatnonzero(pattern)
            group.gaps.append(gaps := _Gaps(columns[own], entries, np.linalg.inv(precision[np.ix_(entries, entries)])))
            self._completed[np.ix_(entries, gaps.columns)] = -gaps.covariance @ duals[np.ix_(entries, own)]
        return group

    def _groups_with(self, variable: int) -> Iterator[_Group]:
        return (one for one in self.groups if one.present[variable])

    def _variance(self, variable: int, targets: Places) -> Floats:
        result = np.full((len(targets), self._n_columns), np.nan)
        terms = self.kriging.all_terms(self.kriging.variables.designs[variable].columns(targets), variable)
        for group in self._groups_with(variable):
            weights, complete = group.system.weights_with_variance(targets, terms, variable)
            for gaps in group.gaps:
                lost = weights[gaps.entries]
                result[:, gaps.columns] = (complete + np.einsum("et,et->t", gaps.covariance @ lost, lost))[:, None]
        # On an observed site the variance is 0, which rounding would blur.
        return np.asarray(np.where(result < 1e-12, 0, result) * self.units[variable] ** 2)

    def _left_out(
        self, variable: int, folds: Ints, precision: Floats, duals: Floats, gaps: _Gaps
    ) -> tuple[Floats, Floats]:
        """The means (f, s, n_columns) and variances (f, s, 1) of folds (f, s), from the same inverse (Dubrule 1983)."""
        b, places = len(self.units), self.kriging.variables.shared.rows[variable][folds]
        entries, own = (places[..., None] * b + np.arange(b)).reshape(len(folds), -1), places * b + variable
        slot = np.full(len(precision), -1)
        slot[gaps.entries] = np.arange(len(gaps.entries))
        observed, identity = (slot[entries] < 0) & (precision[entries, entries] != 0), np.eye(entries.shape[1])
        across = precision[gaps.entries[:, None], entries[:, None]] * observed[:, None]
        moves = gaps.covariance @ across
        inner = precision[entries[..., None], entries[:, None]] * (1 + _RIDGE * identity) - across.mT @ moves
        covariance = np.linalg.inv(np.where(observed[..., None] & observed[:, None], inner, identity))
        # A gap in the fold moves with the fold's values, which helped to fill it.
        following = -np.take_along_axis(np.pad(moves, ((0, 0), (0, 1), (0, 0))), slot[own][..., None], axis=1)
        rows = np.where(slot[own][..., None] < 0, identity[variable::b], following)
        spread = rows @ covariance
        mean = self._completed[own[..., None], gaps.columns] - spread @ (
            duals[entries[..., None], gaps.columns] * observed[..., None]
        )
        variance = np.sum(spread * rows, axis=2) + np.append(np.diag(gaps.covariance), 0)[slot[own]]
        design = self._designs[variable][folds] * self._observed[variable][folds, gaps.columns[0], None]
        remaining = self._moments[variable][gaps.columns[0]] - design.mT @ design
        unknown = np.where(determines_trend(remaining, len(self._observed[variable])), 0, np.nan)[:, None, None]
        return mean + unknown, variance[..., None] + unknown

    @cached_property
    def _designs(self) -> list[Floats]:
        return [with_constant(one) for one in self.kriging.terms]
