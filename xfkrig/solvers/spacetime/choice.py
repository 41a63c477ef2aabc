"""Choosing the cheapest exact solver from the structure of the model and of the data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.solvers.spacetime.dense import DenseSystem
from xfkrig.solvers.spacetime.interface import Cells, System
from xfkrig.solvers.spacetime.kronecker import KroneckerSystem
from xfkrig.solvers.spacetime.steps import even_step
from xfkrig.solvers.spacetime.toeplitz import ToeplitzSystem
from xfkrig.support.arrays import Bools, Floats

# Costs count the operations that a matrix product does in the same time, about 3e10 a second.
_COVARIANCE = 500.0
_LOOP_PASS = 1e6


@dataclass(frozen=True)
class Plan:
    """A solver and its price. `cost` covers factorising and a part of cross-validation, which not every user runs."""

    name: str
    cost: float
    n_bytes: float
    build: Callable[[SpaceTimeModel, Cells], System]


def cheapest(is_product: bool, times: Floats, observed: Bools) -> Plan:
    """Sites without observations take no part."""
    return min(plans(is_product, times, observed[observed.any(axis=1)]), key=lambda plan: plan.cost)


def cheapest_for_all(is_product: bool, times: Floats, patterns: list[Bools]) -> Plan:
    """The solver whose price is least where it is highest, among several patterns of observed cells."""
    offers = (
        [_dense(seen[:, seen.any(axis=0)]) if plan.name == "dense" else plan for plan in plans(is_product, times, seen)]
        for seen in patterns
    )
    dearest: list[Plan] = [max(each, key=lambda plan: plan.cost) for each in zip(*offers, strict=True)]
    return min(dearest, key=lambda plan: plan.cost)


def plans(is_product: bool, times: Floats, observed: Bools) -> Iterator[Plan]:
    n, m = map(float, observed.shape)
    counts, step = observed.sum(axis=0), even_step(times)
    cells = float(counts.sum())
    # Empty times cost it nothing, but the windows of stored fits follow from this price.
    yield _dense(observed)

    for recursive in (False, True) if step else (False,):
        kept = counts if recursive else counts[counts > 0]
        gaps, gap_times, length = n * len(kept) - cells, float(np.sum(kept < n)), float(len(kept))
        cost = n**3 + _COVARIANCE * (n**2 + gaps**2) + gaps**3 + n * gap_times**3 / 4
        n_bytes = 8 * (6 * n**2 + 3 * gaps**2 + 6 * gap_times**2)
        if recursive:
            cost += m * (100 * m + _LOOP_PASS + 3000 * gap_times)
        else:
            cost, n_bytes = cost + length**3 + _COVARIANCE * length**2, n_bytes + 40 * length**2
        if is_product:
            yield Plan("kronecker", cost, n_bytes, partial(_kronecker, recursive))

    if step:
        gaps, gap_sites = n * m - cells, float(np.sum(~observed.all(axis=1)))
        cost = 2 * n**3 * m**2 + m * (_LOOP_PASS + _COVARIANCE * n**2) + n * m**3 / 4
        cost += gap_sites * m * (gap_sites * m * (4 * n + 60) + _LOOP_PASS / 10) + gaps**3
        n_bytes = 8 * (16 * n**2 * m + 3 * gaps**2 + (2 * gap_sites + 5) * m**2)
        yield Plan("toeplitz", cost, n_bytes, partial(_toeplitz, step))


def _dense(observed: Bools) -> Plan:
    (n, m), cells = map(float, observed.shape), float(observed.sum())
    return Plan("dense", cells**3 + _COVARIANCE * (cells**2 + m**2), 40 * (cells**2 + m**2 + n**2), DenseSystem)


def _kronecker(recursive: bool, model: SpaceTimeModel, cells: Cells) -> System:
    product = model._product()
    assert product is not None
    return KroneckerSystem(product, cells, recursive)


def _toeplitz(step: float, model: SpaceTimeModel, cells: Cells) -> System:
    return ToeplitzSystem(model, cells, step)
