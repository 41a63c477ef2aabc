"""Filling the gaps of stations from their own records and their neighbours', and by kriging where a record is short."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfkrig.data.means import merged
from xfkrig.estimation.autoregression import order_for
from xfkrig.methods.okfd import AUTO_NEIGHBORS, OkfdPredictor
from xfkrig.methods.records.districts import District, completed
from xfkrig.methods.records.stations import Stations
from xfkrig.methods.records.trials import GapCalibration, hidden_like_gaps, kinds_of
from xfkrig.models.scales import Scale
from xfkrig.solvers.interface import Moments
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.memory import blocks
from xfkrig.support.progress import tracked

_WANTED_ERRORS, _MOST_TRIALS, _TRIED_DISTRICTS = 20_000, 4, 8
# With so many values, a site's record and kriging count about alike; and from so many on, only the record does.
_EVEN_COUNT, _AMPLE_COUNT = 5, 100


@dataclass(frozen=True, eq=False)
class GapFiller:
    """Fills the gaps of some stations. cycles : (n_steps, k), the periodic terms of each site's mean."""

    stations: Stations
    scale: Scale
    cycles: Floats

    def fill(self) -> Moments:
        """The mean and the variance of every gap, and NaN elsewhere."""
        observed = self._observed
        mean, variance = np.full((2, *observed.shape), np.nan)
        if observed.all():
            return Moments(mean, variance)
        calibration, shares = GapCalibration.plain(self.scale), np.ones(len(observed))
        if order_for(observed.shape[1]):
            calibration, planes, counts = self._calibration(), self._planes(self._districts), observed.sum(axis=1)
            shares = _EVEN_COUNT / (_EVEN_COUNT + counts) * np.maximum(1 - counts / _AMPLE_COUNT, 0)
        else:
            planes = np.full((1 + 2 * len(self._components), *observed.shape), np.nan)
        if (few := np.flatnonzero((shares > 0) & ~observed.all(axis=1))).size:
            planes[:, few] = _blended(planes[:, few], self._kriged(few, planes, shares, calibration), shares[few, None])
        heard = np.asarray(observed.any(axis=0))
        for part in blocks(len(observed), 10 * observed.shape[1]):
            gaps, kinds = ~observed[part], kinds_of(observed[part], heard)
            kriged = np.broadcast_to(shares[part, None], gaps.shape)[gaps]
            mean[part][gaps], variance[part][gaps] = calibration.moments(planes[:, part][:, gaps], kinds[gaps], kriged)
        return Moments(mean, variance)

    def _planes(self, districts: list[District], hidden: Bools | None = None) -> Floats:
        sites, planes = self.stations.sites, list[Floats]()
        for component, guide in zip(self._components, self._guides, strict=True):
            values = component.values if hidden is None else np.where(hidden, np.nan, component.values)
            planes.append(completed(values, sites, guide.kriging, self.cycles, districts)[bool(planes) :])
        return np.concatenate(planes) if len(planes) > 1 else planes[0]

    def _calibration(self) -> GapCalibration:
        count = min(len(self._districts), _TRIED_DISTRICTS)
        tried = [self._districts[k] for k in np.linspace(0, len(self._districts) - 1, count).astype(int)]
        rows, random = np.unique(np.concatenate([one.core for one in tried])), np.random.default_rng(0)
        values, planes, kinds = [], [], []
        for _ in tracked(range(_MOST_TRIALS), "Trials"):
            hidden = hidden_like_gaps(self._observed, random)
            if hidden[rows].any():
                left = self._observed & ~hidden
                values.append(np.where(hidden[rows], self.stations.values[rows], np.nan))
                planes.append(self._planes(tried, hidden)[:, rows])
                kinds.append(kinds_of(left[rows], np.asarray(left.any(axis=0))))
            if np.isfinite(values).sum() >= _WANTED_ERRORS:
                break
        if not values:
            return GapCalibration.plain(self.scale)
        return GapCalibration.of(self.scale, np.hstack(values), np.concatenate(planes, axis=2), np.hstack(kinds))

    def _kriged(self, few: Ints, planes: Floats, shares: Floats, calibration: GapCalibration) -> Floats:
        """The planes of some stations, from the others' values and the filled gaps of those with longer records."""
        rows, heard = self.stations.rows, np.asarray(self._observed.any(axis=0))
        places, of_few = np.unique(rows[few], return_inverse=True)
        folds, filled = list(places[:, None]), (shares < 0.5)[:, None] | ~heard
        result: list[Floats] = [np.ones((len(places), len(heard)))]
        for component, guide, mean, variance in zip(
            self._components, self._guides, planes[1::2], planes[2::2], strict=True
        ):
            table = np.where(self._observed, component.values, np.where(filled, mean, np.nan))
            deviations = np.where(self._observed, 0, np.sqrt(variance)) + 0 * table
            kriged, passed_on = (
                guide.kriging.solver(merged(one, rows)).leave_out(folds) for one in (table, deviations)
            )
            own = kriged.variance * guide.scale_curve(guide.curves.axis.positions) / calibration.widening
            # The errors of filled neighbours are taken to go together, as they do where all are silent.
            result += [kriged.mean, own + passed_on.mean**2]
        return np.stack(result)[:, of_few]

    @cached_property
    def _observed(self) -> Bools:
        return np.isfinite(self.stations.values)

    @cached_property
    def _components(self) -> list[Stations]:
        return [self.stations.with_values(one) for one in self.scale.components(self.stations.values)]

    @cached_property
    def _guides(self) -> list[OkfdPredictor]:
        return [one.kriged(AUTO_NEIGHBORS) for one in self._components]

    @cached_property
    def _districts(self) -> list[District]:
        return District.covering(self.stations.sites, np.flatnonzero(self._observed.any(axis=1)))


def _blended(own: Floats, kriged: Floats, shares: Floats) -> Floats:
    """Planes with these shares of the kriged ones. Where one side has no value, the other serves."""
    own[2::2] *= 1 + shares  # a short record leaves the site's level unsure
    own, kriged = np.where(np.isnan(own[1]), kriged, own), np.where(np.isnan(kriged[1]), own, kriged)
    return own + shares * (kriged - own)
