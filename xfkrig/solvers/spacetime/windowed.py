"""Simple kriging from all sites, window by window. With one window it is exact."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xfkrig.data.folds import slots_of
from xfkrig.data.places import Places
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.dense.system import LARGEST_CONDITION
from xfkrig.solvers.interface import Evaluator
from xfkrig.solvers.spacetime.choice import cheapest
from xfkrig.solvers.spacetime.interface import Cells, FromDistances, System
from xfkrig.solvers.spacetime.windows import Window, serving
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.progress import tracked

KEPT_BYTES = 2e9


@dataclass(frozen=True, eq=False)
class LeftOutFields:
    """The other sites' results for each fold, with the folds' sites in their order.

    prediction : (r, n_left_out, n_times). variance : (n_left_out, n_times). products : (n_folds, r, r).
    """

    prediction: Floats
    variance: Floats
    products: Floats

    @classmethod
    def zeros(cls, fields: Floats, folds: list[Ints]) -> "LeftOutFields":
        r, _, m = fields.shape
        size = sum(map(len, folds))
        return cls(np.zeros((r, size, m)), np.zeros((size, m)), np.zeros((len(folds), r, r)))


def field_products(fields: Floats, duals: Floats) -> Floats:
    return fields.reshape(len(fields), -1) @ duals.reshape(len(duals), -1).T


def without_offset(products: Floats, offset: float) -> Floats:
    """Products (..., r, r), whose second field is the constant, for K less the constant that a solver added."""
    constant = products[..., 1:2]
    return np.asarray(products + offset / (1 - offset * constant[..., 1:2, :]) * constant * constant.mT)


class WindowedKriging:
    def __init__(
        self, model: SpaceTimeModel, sites: Places, times: Floats, observed: Bools, windows: list[Window]
    ) -> None:
        self.model, self.sites, self.times, self.observed, self.windows = model, sites, times, observed, windows
        # Factors that would crowd the memory are computed again when they are needed.
        self._keeps = len(windows) == 1 or sum(window.plan.n_bytes for window in windows) < KEPT_BYTES
        self._systems = [self._build(window) for window in windows] if self._keeps else []

    @property
    def settings(self) -> dict[str, str]:
        solver = " and ".join(sorted({window.plan.name for window in self.windows}))
        if len(self.windows) == 1:
            return {"solver": solver, "neighbors": "all"}
        longest = max(len(self.times[window.columns]) for window in self.windows)
        return {"solver": f"local {solver}", "neighbors": f"all sites, in local windows of up to {longest} times"}

    def is_reliable(self) -> bool:
        return all(self._system(number)[1].condition() < LARGEST_CONDITION for number in range(len(self.windows)))

    def products(self, fields: Floats, plain: bool = False) -> Floats:
        """The products fieldsᵀ K⁻¹ fields, (r, r), pooled over the windows. `plain` ones are `without_offset`."""
        total = np.zeros((len(fields),) * 2)
        for number, window in enumerate(self.windows):
            rows, system = self._system(number)
            inside = fields[:, rows, window.columns]
            products = field_products(inside, system.solve(inside).duals)
            total += window.share * (without_offset(products, system.offset) if plain else products)
        return total

    def predictor(self, fields: Floats, positions: Floats) -> Evaluator:
        parts = []
        for number, served in serving(self.windows, positions):
            rows, system = self._system(number)
            solution = system.solve(fields[:, rows, self.windows[number].columns])
            parts.append((rows, served, system.predictor(solution, positions[served])))
        return partial(_stitched, self.sites, parts)

    def variance(self, positions: Floats) -> Evaluator:
        parts = []
        for number, served in serving(self.windows, positions):
            window = self.windows[number]
            evaluate: FromDistances = partial(self._variance_anew, number, positions[served])
            if self._keeps or window.plan.name == "kronecker":  # whose evaluator holds no large factor
                evaluate = self._system(number)[1].variance(positions[served])
            parts.append((self._rows(window), served, evaluate))
        return partial(_stitched, self.sites, parts)

    def leave_out(self, fields: Floats, folds: list[Ints]) -> LeftOutFields:
        result, slots = LeftOutFields.zeros(fields, folds), slots_of(folds)
        for number, window in enumerate(tracked(self.windows, "Windows")):
            rows, system = self._system(number)
            times, inside = self.times[window.columns], fields[:, rows, window.columns]
            core = np.flatnonzero((times >= window.start) & (times < window.end))
            solution = system.solve(inside)
            total = field_products(inside, solution.duals)
            alone = [int(fold[0]) for fold in folds if len(fold) == 1 and len(rows) > 1 and fold[0] in rows]
            each_alone = system.without(np.searchsorted(rows, alone), solution)
            for fold, slot, products in zip(tracked(folds, "Folds"), slots, result.products, strict=True):
                if len(fold) == 1 and int(fold[0]) in alone:
                    site = int(np.searchsorted(rows, fold[0]))
                    prediction, variance = next(each_alone)
                    products += window.share * (total - solution.duals[:, site] @ (inside[:, site] - prediction).T)
                    prediction, variance = prediction[:, None], variance[None]
                else:
                    prediction, variance, own = self._without_group(number, rows, system, fields, fold)
                    products += window.share * own
                columns = window.columns.start + core
                result.prediction[:, slot[:, None], columns] = prediction[..., core]
                result.variance[slot[:, None], columns] = variance[:, core]
        return result

    def _without_group(
        self, number: int, rows: Ints, system: System, fields: Floats, fold: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """The block of several sites' whole curves costs more than factorising the others afresh."""
        columns, others = self.windows[number].columns, np.setdiff1d(rows, fold)
        times, inside = self.times[columns], fields[:, others, columns]
        if not len(others):
            unknown = np.full((len(fields), len(fold), len(times)), np.nan)
            return unknown, unknown[0], np.zeros((len(fields),) * 2)
        if len(others) < len(rows):
            cells = self._cells(others, columns)
            system = cheapest(self.model._product() is not None, times, cells.observed).build(self.model, cells)
        solution, distances = system.solve(inside), self.sites.take(fold).distances_to(self.sites.take(others))
        prediction = system.predictor(solution, times)(distances)
        return prediction, system.variance(times)(distances), field_products(inside, solution.duals)

    def _variance_anew(self, number: int, positions: Floats, distances: Floats) -> Floats:
        return self._system(number)[1].variance(positions)(distances)

    def _system(self, number: int) -> tuple[Ints, System]:
        window = self.windows[number]
        return self._rows(window), self._systems[number] if self._keeps else self._build(window)

    def _build(self, window: Window) -> System:
        return window.plan.build(self.model, self._cells(self._rows(window), window.columns))

    def _rows(self, window: Window) -> Ints:
        return np.flatnonzero(self.observed[:, window.columns].any(axis=1))

    def _cells(self, rows: Ints, columns: slice) -> Cells:
        sites = self.sites.take(rows)
        return Cells(sites.distances_to(sites), self.times[columns], self.observed[rows, columns])


def _stitched(sites: Places, parts: list[tuple[Ints, Ints, FromDistances]], targets: Places) -> Floats:
    """The windows' results joined. parts : for each, its sites, the positions that it serves, and its evaluator."""
    distances = targets.distances_to(sites)
    values = [evaluate(distances if len(rows) == len(sites) else distances[:, rows]) for rows, _, evaluate in parts]
    if len(parts) == 1:
        return values[0]
    return np.concatenate(values, axis=-1)[..., np.argsort(np.concatenate([served for _, served, _ in parts]))]
