"""The terms of a space-time trend: a constant, functions of time, spatial terms, and covariates that vary in time."""

from dataclasses import dataclass

import numpy as np

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.bases import Basis
from xfkrig.data.curves.smoothing import LARGEST_NOISE_GAIN
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import CONSTANT, Trend, TrendDesign, UndeterminedTrend, design_trend
from xfkrig.support.arrays import Bools, Floats
from xfkrig.support.errors import KrigingError, counted
from xfkrig.support.memory import require_memory

_RANK_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class SpaceTimeDesign:
    """The terms of a space-time trend, centred and scaled over the data. varying : name -> mean and deviation."""

    bases: tuple[Basis, ...]
    axis: Axis
    time_means: Floats
    time_mixing: Floats
    spatial: TrendDesign
    varying: dict[str, tuple[float, float]]
    notes: tuple[str, ...]

    @property
    def time_terms(self) -> slice:
        return slice(1, 1 + self.time_mixing.shape[1])

    def reaches(self, positions: Floats) -> Bools:
        periodic = all(basis._period(self.axis) for basis in self.bases)
        return self.axis.contains(positions) | periodic

    def terms(self, places: Places, positions: Floats) -> list[Floats]:
        """Each term, in a shape that broadcasts to (n_places, n_positions)."""
        in_time = (_functions(self.bases, self.axis, positions) - self.time_means) @ self.time_mixing
        varying = ((places.covariates[name] - mean) / deviation for name, (mean, deviation) in self.varying.items())
        return [np.ones((1, 1)), *in_time.T[:, None], *self.spatial.columns(places).T[:, :, None], *varying]

    def stack(self, places: Places, positions: Floats) -> Floats:
        """All terms, (n_terms, n_places, n_positions)."""
        return np.stack(
            [np.broadcast_to(term, (len(places), len(positions))) for term in self.terms(places, positions)]
        )

    def in_own_units(self, places: Places) -> dict[str, Floats]:
        """The combinations of `TrendDesign.in_own_units`, over all terms but those of the time trend."""
        spatial = self.spatial.in_own_units(places)
        combinations = {name: np.pad(row, (0, len(self.varying))) for name, row in spatial.items()}
        units = np.eye(len(combinations[CONSTANT]))[len(spatial[CONSTANT]) :]
        for (name, (mean, deviation)), unit in zip(self.varying.items(), units, strict=True):
            combinations[name] = unit / deviation
            combinations[CONSTANT] -= mean * unit / deviation
        return combinations

    def add(self, result: Floats, coefficients: Floats, places: Places, positions: Floats) -> None:
        """Add the trend to (n_places, n_positions), for coefficients (n_terms,) or (n_terms, n_positions)."""
        common = np.zeros((1, len(positions)))
        for term, coefficient in zip(self.terms(places, positions), coefficients, strict=True):
            total = common if len(term) == 1 else result
            total += term * coefficient
        result += common


def design_space_time(trend: Trend, sites: Places, axis: Axis, observed: Bools) -> SpaceTimeDesign:
    """Set up the trend, or name the first term that the data cannot determine."""
    if trend.bases and len(axis) == 1:
        raise KrigingError("The data have one time, so they hold no time trend. Leave it out of the trend.")
    n_functions = sum(basis._size for basis in trend.bases)
    require_memory(
        48 * observed.size * (n_functions + 1), f"A time trend of {n_functions:,} functions", "Lower n_basis."
    )
    static = trend.static_at(sites)
    varying = {}
    for name in trend.covariates:
        if name not in static.covariates:
            values = sites.covariates[name][observed]
            varying[name] = float(values.mean()), max(float(values.std()), 1e-7 * abs(float(values.mean()))) or 1.0

    functions = _functions(trend.bases, axis, axis.positions[observed.any(axis=0)])
    means = functions.mean(axis=0)
    _, singular, directions = np.linalg.svd((functions - means) / np.sqrt(len(functions)), full_matrices=False)
    kept = singular > _RANK_TOLERANCE * np.linalg.norm(functions) / np.sqrt(len(functions))
    notes = []
    # Each basis holds the constant, so losing one function of each is no news.
    if kept.sum() < n_functions - len(trend.bases):
        notes.append(
            f"The observed times determine only {counted(int(kept.sum()) + 1, 'function')} of the time trend's "
            f"{n_functions}, so it was reduced to that rank. Lower n_basis."
        )
    spatial = design_trend(static, sites)
    mixing = directions[kept].T / singular[kept]
    unseen = (_functions(trend.bases, axis, axis.positions[~observed.any(axis=0)]) - means) @ mixing
    if loose := int(np.sum(np.sum(unseen**2, axis=1) / len(functions) > LARGEST_NOISE_GAIN)):
        notes.append(
            f"The time trend is hardly determined at {counted(loose, 'time')} that no site observed, so predictions "
            "there can be wild, as their variance shows. Lower n_basis."
        )
    design = SpaceTimeDesign(trend.bases, axis, means, mixing, spatial, varying, tuple(notes))

    terms = design.stack(sites, axis.positions)[:, observed]
    names = [*["time"] * design.time_terms.stop, *spatial.names(sites), *varying]
    if not (independent := independent_terms(terms @ terms.T)).all():
        raise UndeterminedTrend(
            f"The trend term {names[independent.argmin()]!r} cannot be estimated: over these data it is constant "
            "or follows from the other terms. Leave it out of the trend."
        )
    return design


def independent_terms(moments: Floats) -> Bools:
    """Whether each term adds to those before it, from the sums of products of scaled terms, the constant first."""
    rest, independent = moments.copy(), np.zeros(len(moments), dtype=bool)
    for k in range(len(moments)):
        if rest[k, k] > 1e-11 * moments[0, 0]:
            independent[k] = True
            rest[k:, k:] -= np.outer(rest[k:, k], rest[k:, k]) / rest[k, k]
    return independent


def _functions(bases: tuple[Basis, ...], axis: Axis, positions: Floats) -> Floats:
    return np.hstack([np.empty((len(positions), 0)), *(basis._design(axis, positions) for basis in bases)])
