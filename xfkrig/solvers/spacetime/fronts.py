"""Eliminating the gaps of a product model along time, for many spatial factors at once.

The precision between gaps at (i, t) and (j, u) is A[i, j] · B[t, u]. Through B, a site's past gaps reach the future
only in a few combinations: one for an exponential model. So the gaps are taken a few times at a step. A rotation
within each site sets those combinations apart, to be carried on, and the others are eliminated. The rotations
depend on B alone, so they serve every A, and the work for each is linear in the number of gaps.
"""

from dataclasses import dataclass

import numpy as np

from xfkrig.support.arrays import Bools, Floats, Ints

_LEAST_NEW_GAPS = 20
# In the operations that a matrix product does in the same time.
_ROTATION_COST = 3e6
_ENTRY_COST = 1000.0
_CUBE_COST = 4.0


@dataclass(frozen=True, eq=False)
class Front:
    """The unknowns of one step, after their rotation. The first `n_eliminated` do not reach later times.

    sites : (f,). in_time : (f, f), B between them.
    at_times : (n_times, f), their share in the gaps at each of `times`. carried : (c, f), in what was carried here.
    """

    times: slice
    n_eliminated: int
    sites: Ints
    in_time: Floats
    at_times: Floats
    carried: Floats


def lay_out_fronts(
    sites: Ints, slots: Ints, in_time: Floats, negligible: float, n_systems: int, budget: float
) -> list[Front] | None:
    """The fronts, or None once it shows that `n_systems` would cost more than the `budget`.

    sites, slots : (n_gaps,), each gap's row in A and in B. in_time : B. negligible : what counts as 0 in B.
    """
    order = np.argsort(slots, kind="stable")
    sites, slots = sites[order], slots[order]
    fronts: list[Front] = []
    members, among, reach = sites[:0], np.empty((0, 0)), in_time[:0]
    while len(slots):
        n_carried = len(members)
        start, stop = int(slots[0]), int(slots[: max(_LEAST_NEW_GAPS, n_carried)][-1]) + 1
        count = int(np.searchsorted(slots, stop))
        new, members = slots[:count], np.append(members, sites[:count])
        size = float(len(members))
        cost = n_systems * size**2 * (_ENTRY_COST + _CUBE_COST * size) + _ROTATION_COST * len(np.unique(members))
        if cost * len(slots) / count > budget:
            return None
        reach = np.vstack([reach, in_time[new, start:]])
        to_new, ahead = reach[:, new - start], reach[:, stop - start :]
        among = np.hstack([np.vstack([among, to_new[:n_carried].T]), to_new])

        rotation, reaching = _rotation(members, ahead, negligible)
        ranked, n_eliminated = np.argsort(reaching, kind="stable"), int(np.sum(~reaching))
        rotation, members = rotation[:, ranked], members[ranked]
        among, at_times = rotation.T @ among @ rotation, (np.arange(start, stop)[:, None] == new) @ rotation[n_carried:]
        fronts.append(Front(slice(start, stop), n_eliminated, members, among, at_times, rotation[:n_carried].copy()))

        kept = slice(n_eliminated, None)
        members, among, reach = members[kept], among[kept, kept], rotation[:, kept].T @ ahead
        sites, slots, budget = sites[count:], slots[count:], budget - cost
    return fronts


def weighted_covariance(
    fronts: list[Front], in_space: Floats, weights: Floats, vectors: Floats
) -> tuple[Floats, Floats]:
    """G times the vectors, and its diagonal. G is the covariance of the weighted sums of each time's gaps.

    in_space : (k, n_sites, n_sites), the factors A. weights : (k, n_sites). vectors : (k, n_times, r).
    """
    k, _, r = vectors.shape
    explained, passed, steps = np.empty((k, 0, 0)), np.empty((k, 0, r)), []
    for front in fronts:
        gone, kept = slice(front.n_eliminated), slice(front.n_eliminated, None)
        explained = front.carried.T @ explained @ front.carried
        precision = in_space.take(front.sites, axis=1).take(front.sites, axis=2) * front.in_time - explained
        # The sums at these times and what was carried here are each a part that is settled, plus the kept unknowns'.
        carried = np.broadcast_to(front.carried, (k, *front.carried.shape))
        wanted = np.concatenate([front.at_times * weights[:, None, front.sites], carried], axis=1)
        rows = np.concatenate([wanted[..., gone], precision[:, kept, gone]], axis=1)
        form, n_wanted = rows @ np.linalg.solve(precision[:, gone, gone], rows.mT), wanted.shape[1]
        settled, onward = form[:, :n_wanted, :n_wanted].copy(), wanted[..., kept] - form[:, :n_wanted, n_wanted:]
        loads = np.concatenate([vectors[:, front.times], passed], axis=1)
        explained, passed = explained[:, kept, kept] + form[:, n_wanted:, n_wanted:], onward.mT @ loads
        steps.append((settled, onward, settled @ loads))

    products, diagonal = np.empty(vectors.shape), np.empty(vectors.shape[:2])
    covariance, solved = np.empty((k, 0, 0)), np.empty((k, 0, r))
    for front, (settled, onward, own) in zip(fronts[::-1], steps[::-1], strict=True):
        covariance, solved, n = settled + onward @ covariance @ onward.mT, own + onward @ solved, len(front.at_times)
        products[:, front.times], diagonal[:, front.times] = solved[:, :n], covariance.diagonal(0, 1, 2)[:, :n]
        covariance, solved = covariance[:, n:, n:], solved[:, n:]
    return products, diagonal


def _rotation(sites: Ints, ahead: Floats, negligible: float) -> tuple[Floats, Bools]:
    """An orthogonal matrix that mixes no sites, and which of its columns are not orthogonal to `ahead`."""
    rotation, strengths = np.eye(len(sites)), np.linalg.norm(ahead, axis=1)
    for site in np.flatnonzero(np.bincount(sites) > 1):
        own = np.flatnonzero(sites == site)
        triangle = np.asarray(np.linalg.qr(ahead[own].T, mode="r"))
        rotation[own[:, None], own], values, _ = np.linalg.svd(triangle.T)
        strengths[own] = 0
        strengths[own[: len(values)]] = values
    return rotation, strengths > negligible
