"""Folds: the groups of sites that cross-validation leaves out together."""

import numpy as np

from xfkrig.data.places import Places
from xfkrig.support.arrays import Floats, Ints

_SEED = 0


def single_sites(count: int) -> list[Ints]:
    """The folds that leave one site out."""
    return list(np.arange(count)[:, None])


def seeded_folds(sites: Places, count: int, most_sites: int | None = None) -> list[Ints]:
    """Random folds that depend neither on the sites' order nor on whether longitudes run to 180 or to 360."""
    shuffled = np.random.default_rng(_SEED).permutation(np.lexsort(sites.points.round(6).T))[:most_sites]
    return [np.sort(shuffled[start::count]) for start in range(min(count, len(shuffled)))]


def fold_numbers(folds: list[Ints], n_sites: int) -> Ints:
    """The number of each site's fold, or −1."""
    numbers = np.full(n_sites, -1)
    numbers[np.concatenate(folds)] = np.repeat(np.arange(len(folds)), list(map(len, folds)))
    return numbers


def slots_of(folds: list[Ints]) -> list[Ints]:
    """The rows that each fold's sites have when the folds are joined."""
    return np.split(np.arange(sum(map(len, folds))), np.cumsum([len(fold) for fold in folds[:-1]], dtype=int))


def by_site(by_fold: Floats, folds: list[Ints]) -> Floats:
    """A row for each of the folds' sites, from one for each fold. A single row stays as it is."""
    return by_fold if len(by_fold) == 1 else np.repeat(by_fold, list(map(len, folds)), axis=0)
