"""A weighted mean of fitted methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from xfkrig.data.curves.bases import Basis
from xfkrig.data.places import Places
from xfkrig.methods.interface import Evaluator, Model, Predictor, Quantity, TraceModel, fitted_options
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Blend:
    """The shares sum to 1. The variance is the members' mean, which that of the blend's error cannot exceed."""

    members: Mapping[str, Predictor]
    shares: Mapping[str, float]
    reasons: str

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

    @property
    def settings(self) -> dict[str, str | float]:
        own = {label: member.settings for label, member in self.members.items()}
        settings: dict[str, str | float] = {}
        for key in dict.fromkeys(key for one in own.values() for key in one):
            values = {label: one[key] for label, one in own.items() if key in one}
            by_member = "; ".join(f"{label}: {value}" for label, value in values.items())
            settings[key] = next(iter(values.values())) if len(set(values.values())) == 1 else by_member
        chosen = " + ".join(f"{share:.2f} {label}" if share < 1 else label for label, share in self.shares.items())
        return {"chosen": chosen, "because": self.reasons, **settings}

    @property
    def choices(self) -> dict[str, object]:
        blend = {
            label: {"share": self.shares[label], "fitted": fitted_options(one)} for label, one in self.members.items()
        }
        return {"model": "auto", "_blend": blend}

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for member in self.members.values() for note in member.notes))

    @property
    def beyond_reach(self) -> str:
        return self._leading.beyond_reach

    def reaches(self, positions: Floats) -> Bools:
        return np.asarray(np.all([member.reaches(positions) for member in self.members.values()], axis=0))

    def evaluator(self, quantity: Quantity, positions: Floats) -> Evaluator:
        return _Mean([(self.shares[label], one.evaluator(quantity, positions)) for label, one in self.members.items()])

    def errors(self, targets: Places, positions: Floats) -> Draws:
        return reduce(
            add, (one.errors(targets, positions).scaled(self.shares[label]) for label, one in self.members.items())
        )

    def leave_out(self, folds: list[Ints]) -> tuple[Floats, Floats]:
        both = np.asarray(
            sum(self.shares[label] * np.stack(one.leave_out(folds)) for label, one in self.members.items())
        )
        return both[0], both[1]

    @property
    def _leading(self) -> Predictor:
        return self.members[max(self.shares, key=self.shares.__getitem__)]


@dataclass(frozen=True, eq=False)
class _Mean:
    terms: list[tuple[float, Evaluator]]

    @property
    def defined(self) -> Bools:
        return np.asarray(np.all([evaluator.defined for _, evaluator in self.terms], axis=0))

    def __call__(self, targets: Places) -> Floats:
        return np.asarray(sum(share * evaluator(targets) for share, evaluator in self.terms))
