"""Finding the values and the stations that do not fit what the other stations say.

A fault also spoils its neighbours' predictions. So the worst suspect of each district is set aside first, and all are
judged against the rest. A second pass fits the model, and chooses the transform, without what the first one found.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xfkrig.data.folds import single_sites
from xfkrig.data.means import merged
from xfkrig.data.nearest import SiteIndex
from xfkrig.estimation.robust import UsualErrors, local_deviations
from xfkrig.methods.records.misfits import Signs
from xfkrig.methods.records.stations import Stations
from xfkrig.models.scales import Scale
from xfkrig.models.transforms import Transform
from xfkrig.solvers.spatial import SpatialKriging
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import collected
from xfkrig.support.progress import tracked

VALUE_LIMIT, SITE_LIMIT = 3.5, 5.0
LEAST_STATIONS = 4
_DISTRICT, _ROUNDS = 12, 6
# A station is tried aside if its errors are so many times the usual ones.
_SUSPECT_SIZE = 2.5
# No more than this share of a step's values, or of the stations, is set aside.
_MOST_ASIDE = 1 / 3


class Scores(NamedTuple):
    """The signed score of each value (n_stations, n_steps), and each station's. NaN where nothing compares."""

    values: Floats
    sites: Floats


def fault_scores(stations: Stations, transform: Transform | None) -> tuple[Scores, Scale]:
    """The scores, and the scale on which they were measured."""
    first = _Judge.of(stations, stations, None if transform == "auto" else transform).scores(
        np.zeros(len(stations.rows), dtype=bool)
    )
    faulty = (np.abs(first.values) > VALUE_LIMIT) | (first.sites > SITE_LIMIT)[:, None]
    judge = _Judge.of(stations, stations.with_values(np.where(faulty, np.nan, stations.values)), transform)
    second = judge.scores(first.sites > SITE_LIMIT)
    return Scores(
        np.where(judge.scale.refused(stations.values), first.values, second.values), second.sites
    ), judge.scale


@dataclass(frozen=True, eq=False)
class _Judge:
    stations: Stations
    scale: Scale
    krigings: list[SpatialKriging]

    @classmethod
    def of(cls, stations: Stations, sound: Stations, transform: Transform | None) -> "_Judge":
        with collected():
            scale = sound.scale_for(transform)
        scale = scale.carried_to(stations.values[~scale.refused(stations.values)])
        return cls(
            stations,
            scale,
            [sound.with_values(one).kriged(_DISTRICT).kriging for one in scale.components(sound.values)],
        )

    def scores(self, suspects: Bools) -> Scores:
        """The scores of all values and stations. suspects : those set aside from the start, until cleared."""
        observed = np.isfinite(self.stations.values)
        aside, misfits, errors = self._sites_aside(observed, suspects)
        usable = observed & ~aside[:, None]
        # The least value, such as no rain, is mostly expected, and says little of how far a value may stray.
        telling = self.stations.values > np.nanmin(self.stations.values)
        usual = UsualErrors.of(errors, telling)
        for _ in tracked(range(_ROUNDS), "Rounds"):
            worst = self._worst(np.abs(usual.standardise(errors)), usable, observed, VALUE_LIMIT)
            if not (steps := np.flatnonzero(worst.any(axis=0))).size:
                break
            usable &= ~worst
            errors[:, steps] = self._errors(usable, steps)[0]
        standardised = UsualErrors.of(errors, telling).standardise(errors)
        deviations = local_deviations(np.where(aside[:, None], np.nan, standardised), self._near)
        return Scores(standardised / deviations, misfits)

    def _sites_aside(self, observed: Bools, suspects: Bools) -> tuple[Bools, Floats, Floats]:
        """The stations that are set aside, and every station's misfit and errors without them."""
        heard = np.asarray(observed.any(axis=1))[:, None]

        def judged(usable: Bools) -> tuple[Signs, Floats]:
            errors, values, centre = self._errors(observed & usable, slice(None))
            return Signs.of(errors, values, centre, self._near), errors

        usable = heard & ~suspects[:, None]
        signs, errors = judged(usable)
        for _ in range(_ROUNDS):
            # Among few sites a fault spoils the spread that it is judged by, so large errors alone make a suspect.
            large = signs.size / (np.nanmedian(np.nan_to_num(signs.size)[usable[:, 0]]) or np.inf) / _SUSPECT_SIZE
            sizes = np.fmax(signs.misfits(usable[:, 0]) / SITE_LIMIT, large)
            if not (worst := self._worst(sizes[:, None], usable, heard, 1)).any():
                break
            usable &= ~worst
            signs, errors = judged(usable)
        sound = usable[:, 0]
        while (cleared := ~sound & (signs.misfits(sound) <= SITE_LIMIT)).any():
            sound = sound | cleared
        if (sound != usable[:, 0]).any():
            signs, errors = judged(sound[:, None])
        return ~sound, signs.misfits(sound), errors

    def _worst(self, sizes: Floats, usable: Bools, observed: Bools, limit: float) -> Bools:
        """The usable cells beyond the limit that have no worse one near them."""
        sizes = np.where(usable, np.nan_to_num(sizes), 0)
        rows, steps = np.nonzero((sizes > limit) & (usable.sum(axis=0) - 1 >= (1 - _MOST_ASIDE) * observed.sum(axis=0)))
        worst = np.zeros(sizes.shape, dtype=bool)
        worst[rows, steps] = sizes[rows, steps] > sizes[self._near[rows], steps[:, None]].max(axis=1, initial=0)
        return worst

    def _errors(self, usable: Bools, steps: Ints | slice) -> tuple[Floats, Floats, Floats]:
        """Errors in kriging deviations, values and estimates, from the usable values of the other places."""
        rows, values, moments = self.stations.rows, self.stations.values[:, steps], list[Floats]()
        parts = self.scale.components(values)
        for kriging, component in zip(self.krigings, parts, strict=True):
            solver = kriging.solver(merged(np.where(usable[:, steps], component, np.nan), rows))
            moments += [one[rows] for one in solver.leave_out(single_sites(len(kriging.sites)))]
        centre, variance = self.scale.joined(moments)
        errors = self.scale.errors(values, centre)
        on_scale = parts[0] if len(parts) == 1 else centre + errors
        errors[np.abs(errors) <= 1e-9 * np.abs(centre)] = 0
        return errors / np.sqrt(np.where(variance > 0, variance, np.nan)), on_scale, centre

    @cached_property
    def _near(self) -> Ints:
        """Each station's nearest others that have values."""
        sites, heard = self.stations.sites, np.flatnonzero(np.isfinite(self.stations.values).any(axis=1))
        near = heard[SiteIndex(sites.take(heard)).nearest(sites, _DISTRICT + 1)]
        return np.take_along_axis(near, np.argsort(near == np.arange(len(sites))[:, None], kind="stable")[:, :-1], 1)
