"""Casts with dates in layers: the surface has seasons and the deep has none, so each layer has a model of its own.

A layer is kriged by OKFD. Its share falls linearly from 1 at its own level to 0 at the next, so curves have no steps.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import design_trend
from xfkrig.estimation.seasonal import fit_layers
from xfkrig.methods.interface import Model, Settings, TraceModel
from xfkrig.methods.okfd import MOST_EXACT_SITES, STAY_WITHIN, Okfd, OkfdParameters, OkfdPredictor
from xfkrig.solvers.dense.least_squares import least_squares_residuals
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints
from xfkrig.support.storable import storable

_MOST_LAYERS = 6


def in_layers(okfd: Okfd, observations: Observations, learnt: Settings) -> "LayerParameters":
    """The layers' parameters, with this OKFD's trend and neighbours."""
    sites, neighbors = observations.sites, okfd.chosen_neighbors(observations, MOST_EXACT_SITES)
    residuals = least_squares_residuals(observations.values, design_trend(okfd.trend, sites).columns(sites))
    known = observations.axis.positions[np.isfinite(observations.values).any(axis=0)]
    levels = known[np.unique(np.linspace(0, len(known) - 1, _MOST_LAYERS).round().astype(int))]
    models = fit_layers(sites, [residuals[:, one >= 0.5] for one in _shares(levels, observations.axis.positions)])
    # With a usual scale of 1, the variance takes its level at each position from the data.
    each = (OkfdParameters.of_model(one, okfd.trend, okfd.trend_fit, usual_scale=1.0) for one in models)
    return LayerParameters(tuple(okfd.with_neighbors(one, neighbors, MOST_EXACT_SITES) for one in each), levels, learnt)


@storable
@dataclass(frozen=True, eq=False)
class LayerParameters:
    """The OKFD parameters of each layer. levels : the position at which each layer's share is 1."""

    layers: tuple[OkfdParameters, ...]
    levels: Floats
    learnt: Settings

    @property
    def model(self) -> Mapping[str, Model]:
        return {f"at {level:.6g}": one.model for level, one in zip(self.levels, self.layers, strict=True)}

    @property
    def trace_model(self) -> TraceModel:
        return self.layers[0].trace_model

    @property
    def basis(self) -> None:
        return None

    def condition(self, observations: Observations) -> "LayerPredictor":
        each = zip(self.layers, self.parts_of(observations), strict=True)
        members = [layer.condition(part) for layer, part in each]
        return LayerPredictor(replace(self, layers=tuple(one.parameters for one in members)), observations, members)

    def parts_of(self, observations: Observations) -> list[Observations]:
        """Each layer's steps: all those around the positions at which it has a share."""
        axis, fence = observations.axis, np.concatenate([[-np.inf], self.levels, [np.inf]])
        first = axis.bracket(np.clip(fence[:-2], axis.start, None))[0]
        last = axis.bracket(np.clip(fence[2:], None, axis.end))[1]
        steps = [slice(start, max(start, stop) + 1) for start, stop in zip(first, last, strict=True)]
        return [replace(observations, axis=axis.part(one), values=observations.values[:, one]) for one in steps]


@dataclass(frozen=True, eq=False)
class LayerPredictor:
    """The layers' weighted mean. Between two, the variance is their mean, which that of the error cannot exceed."""

    parameters: LayerParameters
    observations: Observations
    members: list[OkfdPredictor]

    @property
    def lasting_parameters(self) -> LayerParameters:
        return self.parameters

    @property
    def settings(self) -> Settings:
        return {**self.members[0].settings, **self.parameters.learnt}

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        return ~self.observations.axis.contains(positions), STAY_WITHIN

    def defined(self, positions: Floats) -> Bools:
        each = [
            (slots, shares, ~member.defined(positions[slots])[None]) for member, slots, shares in self._at(positions)
        ]
        return np.asarray(_joined(each, len(positions))[0] == 0)

    def mean(self, positions: Floats) -> Evaluator:
        return self._evaluator(OkfdPredictor.mean, positions)

    def variance(self, positions: Floats) -> Evaluator:
        return self._evaluator(OkfdPredictor.variance, positions)

    def weights(self, positions: Floats) -> Evaluator:
        return self._evaluator(OkfdPredictor.weights, positions)

    def errors(self, targets: Places, positions: Floats) -> Draws:
        def widened(draws: Draws, slots: Ints, shares: Floats) -> Draws:
            spread = np.eye(len(positions))[slots] * np.sqrt(shares)[:, None]
            return Draws(lambda random, size: np.nan_to_num(draws.draw(random, size)) @ spread, draws.exact)

        each = (
            widened(one.errors(targets, positions[slots]), slots, shares) for one, slots, shares in self._at(positions)
        )
        return reduce(Draws.__add__, each)

    def leave_out(self, folds: list[Ints]) -> Moments:
        return Moments(*np.split(self._on_axis(lambda member: np.vstack(member.leave_out(folds))), 2))

    def coefficients(self) -> dict[str, Moments]:
        table = self._on_axis(lambda member: np.vstack(list(member.coefficients().values())))
        return dict(zip(self.members[0].coefficients(), map(Moments, table[::2], table[1::2]), strict=True))

    def carried_to(self, observations: Observations, same_axis: bool) -> LayerParameters:
        each = zip(self.members, self.parameters.parts_of(observations), strict=True)
        return replace(self.parameters, layers=tuple(member.carried_to(part, same_axis) for member, part in each))

    def _at(self, positions: Floats) -> list[tuple[OkfdPredictor, Ints, Floats]]:
        """The layers that have a share at any of the positions, the numbers of those, and the shares."""
        each = zip(self.members, _shares(self.parameters.levels, positions), strict=True)
        return [(member, np.flatnonzero(shares), shares[shares > 0]) for member, shares in each if shares.any()]

    def _evaluator(self, quantity: Callable[[OkfdPredictor, Floats], Evaluator], positions: Floats) -> Evaluator:
        each = [(slots, shares, quantity(member, positions[slots])) for member, slots, shares in self._at(positions)]
        return partial(_evaluate, each, len(positions))

    def _on_axis(self, table_of: Callable[[OkfdPredictor], Floats]) -> Floats:
        """The layers' tables, each on its own steps, as one on the whole axis."""
        positions = self.observations.axis.positions
        each = [
            (slots, shares, table_of(member)[:, member.observations.axis.bracket(positions[slots])[0]])
            for member, slots, shares in self._at(positions)
        ]
        return _joined(each, len(positions))


def _shares(levels: Floats, positions: Floats) -> Floats:
    return np.array([np.interp(positions, levels, row) for row in np.eye(len(levels))])


def _evaluate(layers: list[tuple[Ints, Floats, Evaluator]], n_positions: int, targets: Places) -> Floats:
    return _joined([(slots, shares, evaluator(targets)) for slots, shares, evaluator in layers], n_positions)


def _joined(layers: list[tuple[Ints, Floats, AnyArray]], n_positions: int) -> Floats:
    """The sum of the layers' shares of their tables, whose second axis is that of their positions."""
    first = layers[0][2]
    result = np.zeros((len(first), n_positions, *first.shape[2:]))
    for slots, shares, table in layers:
        result[:, slots] += table * shares.reshape(-1, *(1 for _ in table.shape[2:]))
    return result
