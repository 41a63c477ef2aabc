"""A weighted mean of methods."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from xfkrig.data.curves.bases import Basis
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.methods.interface import Model, Parameters, Predictor, Settings, TraceModel
from xfkrig.solvers.interface import Evaluator, Moments, Sum, summed
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import KrigingError, warn
from xfkrig.support.storable import storable


@storable
@dataclass(frozen=True, eq=False)
class BlendParameters:
    """The parameters of each member, and their shares, which sum to 1."""

    members: Mapping[str, Parameters]
    shares: Mapping[str, float]
    learnt: Settings

    @property
    def model(self) -> Model:
        models = {}
        for label, member in self.members.items():
            parts = member.model if isinstance(member.model, Mapping) else {"": member.model}
            models.update({f"{label} {name}".rstrip(): part for name, part in parts.items()})
        return models

    @property
    def trace_model(self) -> TraceModel:
        return self._leading.trace_model

    @property
    def basis(self) -> Basis | None:
        return self._leading.basis

    def condition(self, observations: Observations) -> "BlendPredictor":
        members = {label: member.condition(observations) for label, member in self.members.items()}
        parameters = replace(self, members={label: member.parameters for label, member in members.items()})
        return BlendPredictor(parameters, [(self.shares[label], member) for label, member in members.items()])

    @property
    def _leading(self) -> Parameters:
        return self.members[max(self.shares, key=self.shares.__getitem__)]


@dataclass(frozen=True, eq=False)
class BlendPredictor:
    """The members' weighted mean. Its variance is their mean, which that of the blend's error cannot exceed."""

    parameters: BlendParameters
    members: list[tuple[float, Predictor]]

    @property
    def lasting_parameters(self) -> BlendParameters:
        return self.parameters

    @property
    def settings(self) -> Settings:
        own = {label: member.settings for label, (_, member) in zip(self.parameters.members, self.members, strict=True)}
        settings: dict[str, str | float] = {}
        for key in dict.fromkeys(key for one in own.values() for key in one):
            values = {label: one[key] for label, one in own.items() if key in one}
            by_member = "; ".join(f"{label}: {value}" for label, value in values.items())
            settings[key] = next(iter(values.values())) if len(set(values.values())) == 1 else by_member
        shares = (f"{share:.2f} {label}" if share < 1 else label for label, share in self.parameters.shares.items())
        return {"chosen": " + ".join(shares), **settings, **self.parameters.learnt}

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        outside, advice = zip(*(member.out_of_reach(positions) for _, member in self.members), strict=True)
        return np.any(outside, axis=0), advice[0]

    def defined(self, positions: Floats) -> Bools:
        return np.asarray(np.all([member.defined(positions) for _, member in self.members], axis=0))

    def mean(self, positions: Floats) -> Evaluator:
        return summed([(share, member.mean(positions)) for share, member in self.members])

    def variance(self, positions: Floats) -> Evaluator:
        return summed([(share, member.variance(positions)) for share, member in self.members])

    def weights(self, positions: Floats) -> Evaluator:
        terms, refusals = [], []
        for share, member in self.members:
            try:
                terms.append((share, member.weights(positions)))
            except KrigingError as error:
                refusals.append(error)
        if not terms:
            raise refusals[0]
        total = sum(share for share, _ in terms)
        if refusals:
            warn(
                f"These weights describe only {total:.0%} of the blend, since in the rest a site has no single weight."
            )
        return Sum([(share / total, weights) for share, weights in terms])

    def errors(self, targets: Places, positions: Floats) -> Draws:
        return reduce(
            Draws.__add__, (member.errors(targets, positions).scaled(share) for share, member in self.members)
        )

    def leave_out(self, folds: list[Ints]) -> Moments:
        return Moments(*np.sum([share * np.array(member.leave_out(folds)) for share, member in self.members], axis=0))

    def coefficients(self) -> dict[str, Moments]:
        """The members' weighted mean, in which a member counts with 0 for a term that it lacks."""
        totals: dict[str, Floats] = {}
        for share, member in self.members:
            for name, own in member.coefficients().items():
                totals[name] = totals.get(name, 0) + share * np.array(own)
        return {name: Moments(*total) for name, total in totals.items()}

    def carried_to(self, observations: Observations, same_axis: bool) -> BlendParameters:
        members = (member.carried_to(observations, same_axis) for _, member in self.members)
        return replace(self.parameters, members=dict(zip(self.parameters.members, members, strict=True)))
