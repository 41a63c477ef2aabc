"""Many small kriging systems, solved together. NumPy evaluates the model, so any model serves the compiled loops."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfkrig.data.places import Places
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.arrays import AnyArray, Bools, Floats, Ints
from xfkrig.support.errors import KrigingError

# Weights this large mean that rounding has taken over.
_LARGEST_WEIGHT = 1e5
# Up to this many mixes of two structures, solving each alone is faster than `mixed_weights`.
_FEW_MIXES = 8


def singular_error(model: SpatialModel) -> KrigingError:
    return KrigingError(
        f"{model!r} cannot tell some close sites apart numerically. Give it a nugget, a shorter range or a rougher "
        "family."
    )


def require_sound(weights: Floats, model: SpatialModel) -> None:
    if not -_LARGEST_WEIGHT <= weights.min(initial=0) <= weights.max(initial=0) <= _LARGEST_WEIGHT:
        raise singular_error(model)


def as_input(array: AnyArray) -> AnyArray:
    """The array in the one layout that the loops are compiled for, whether or not it can be written."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False)
class Systems:
    """The sites that serve each of s targets, for c patterns of gaps.

    points, observed : (n_sites, d) and (n_sites, c), of all the sites
    sites, lags : (s, k), nearest first
    reach : (s, c), how many of those sites each pattern may use where they are observed; 0 if it is not served here
    fading, radii : (s, k) and (s,). A site's extra nugget is its fading times the semivariance at the radius.
    places : all the sites, and the s targets, for a model that needs more than distances
    """

    points: Floats
    observed: Bools
    sites: Ints
    lags: Floats
    reach: AnyArray
    fading: Floats
    radii: Floats
    places: tuple[Places, Places] | None = None

    @classmethod
    def complete(cls, points: Floats, sites: Ints, lags: Floats, sizes: Ints) -> "Systems":
        """Systems without gaps or fading, each of its first sites."""
        observed = np.broadcast_to(True, (len(points), 1))
        return cls(points, observed, sites, lags, sizes[:, None], np.zeros(sites.shape), np.zeros(len(sites)))

    @property
    def extents(self) -> Floats:
        """How far from each target the sites lie that it may use."""
        return np.asarray(np.maximum(self.lags.max(axis=1), self.radii))

    @cached_property
    def pairs(self) -> tuple[Floats, AnyArray]:
        """The distinct distances within the systems, and each pair's place among them, as lower triangles."""
        from xfkrig.solvers.local.kernels import distinct_pairs

        return distinct_pairs(as_input(self.points), as_input(self.sites), self.reach.max(axis=1).astype(np.intp))

    def semivariances(self, model: SpatialModel) -> tuple[Floats, Floats, Floats]:
        """Those of the `pairs` and those to the targets, and the extra nuggets."""
        nuggets = self.fading * model.semivariance(self.radii)[:, None]
        if model._is_plain:
            return model.semivariance(self.pairs[0]), model.semivariance(self.lags), nuggets
        near, slots, ends, targets = self._near
        to_targets = model._paired(targets, np.arange(len(slots))[:, None], near, slots)
        return model._paired(near, ends[0], near, ends[1]), to_targets, nuggets

    @cached_property
    def _near(self) -> tuple[Places, Ints, Ints, Places]:
        """The sites that serve, the numbers among those of `sites` and of the ends of the `pairs`, and the targets."""
        assert self.places
        used, slots = np.unique(self.sites, return_inverse=True)
        slots, ends = slots.reshape(self.sites.shape), np.zeros((2, len(self.pairs[0])), dtype=np.intp)
        ends[0, self.pairs[1]], ends[1, self.pairs[1]] = slots[:, :, None], slots[:, None]
        ends[:, 0] = 0
        return self.places[0].take(used), slots, ends, self.places[1]

    def matrices(self, among: Floats) -> Floats:
        """A value for each of the `pairs` as matrices (s, k, k)."""
        places = self.pairs[1]
        return among.take(places + places.mT)

    def solve(self, among: Floats, to_targets: Floats, nuggets: Floats) -> tuple[Floats, Floats]:
        """The weights (s, c, k) and the variances (s, c) of ordinary kriging, which are 0 where it does not serve."""
        from xfkrig.solvers.local.kernels import ordinary_weights

        arrays = among, self.pairs[1], to_targets, nuggets, self.sites, self.observed, self.reach.astype(np.int32)
        return ordinary_weights(*map(as_input, arrays))

    def solve_mixes(self, among: Floats, to_targets: Floats, nuggets: Floats, mixes: Floats) -> Floats:
        """The weights (s, g, k) for each of the sums (g, u) of u structures, whose semivariances are stacked."""
        from xfkrig.solvers.local.kernels import mixed_weights

        if len(among) == 2 and len(mixes) > _FEW_MIXES:
            sizes = self.reach[:, 0].astype(np.intp)
            return mixed_weights(*map(as_input, (among, self.pairs[1], to_targets, nuggets, sizes, mixes.T)))
        each = (self.solve(*(np.tensordot(mix, one, 1) for one in (among, to_targets, nuggets))) for mix in mixes)
        return np.concatenate([weights for weights, _ in each], axis=1)
