"""Fitting a linear model of coregionalization.

The structures' ranges and total sills are those of the trace-variogram, which is the sum of the structures. Each
criterion then gives normal equations Σ_v M_uv B_v = S_u for the matrices, where S_u is a weighted sum of the
coefficients' cross-variograms. They are solved among positive semidefinite matrices (Goulard and Voltz 1992).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from xfkrig.data.places import Places
from xfkrig.estimation.binning import Binning, bin_indices, pairs_within
from xfkrig.models.coregionalization import Coregionalization, unit_structure
from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.spatial import Nugget, SpatialModel
from xfkrig.solvers.dense.system import OrdinarySystem
from xfkrig.support.arrays import Floats

_MOST_ROUNDS = 200


def trace_model(model: Coregionalization, sills: list[float] | None = None) -> SpatialModel:
    """The sum of the structures, with these sills or with free ones."""
    totals = dict(zip(range(len(model.structures)), sills or (), strict=False))
    nugget, parts = None, []
    for number, structure in enumerate(model.structures):
        if isinstance(structure, Nugget):
            nugget = Nugget(totals.get(number))
        else:
            parts.append(replace(structure, **dict[str, Any](psill=totals.get(number))))
    if not parts:
        return nugget or Nugget()
    if nugget:
        parts[0] = replace(parts[0], **dict[str, Any](nugget=nugget.nugget))
    return parts[0] if len(parts) == 1 else Nested(tuple(parts))


def structures_of(trace: SpatialModel, template: Coregionalization | None) -> tuple[list[SpatialModel], list[float]]:
    """The structures in a fitted trace model and their sills, in the template's order or with the nugget first."""
    ranged = [
        (unit_structure(part), part._values()["psill"]) for part in parts_of(trace) if not isinstance(part, Nugget)
    ]
    kinds = [isinstance(one, Nugget) for one in template.structures] if template else [True]
    if True in kinds:
        ranged.insert(kinds.index(True), (Nugget(1.0), trace._nugget()))
    return [structure for structure, _ in ranged], [sill for _, sill in ranged]


def variogram_equations(
    structures: list[SpatialModel], sites: Places, scores: Floats, binning: Binning, weighted: bool
) -> tuple[Floats, Floats]:
    """M and S for least squares on the binned cross-variograms of the scores (n_sites, k)."""
    distances, edges = sites.pair_distances(), binning.edges(sites)
    kept = pairs_within(distances, edges, binning)
    bins = np.arange(len(kept)) if edges is None else bin_indices(distances[kept], edges)
    _, bins, pairs = np.unique(bins, return_inverse=True, return_counts=True)
    lags = np.bincount(bins, distances[kept]) / pairs
    shapes = np.array([structure.semivariance(lags) for structure in structures])
    weights = shapes * (pairs / lags**2 if weighted else 1)
    sums = []
    for by_bin in weights / pairs:
        # Σ w (y_i − y_j)(y_i − y_j)ᵀ over the pairs is a quadratic form with their graph's Laplacian.
        links = scipy.spatial.distance.squareform(np.bincount(kept, by_bin[bins], len(distances)))
        sums.append(scores.T @ (links.sum(axis=1)[:, None] * scores - links @ scores) / 2)
    return weights @ shapes.T, np.array(sums)


def likelihood_equations(
    structures: list[SpatialModel], sites: Places, scores: Floats, system: OrdinarySystem, terms: Floats
) -> tuple[Floats, Floats]:
    """M and S for a scoring step of the restricted likelihood, taken from the trace model.

    The likelihood itself has no maximum when there are more coefficients than sites.
    """
    spread = system.precision @ terms
    precision = system.precision - spread @ np.linalg.solve(terms.T @ spread, spread.T)
    slopes, duals = np.array([-structure._between(sites, sites) for structure in structures]), precision @ scores
    return np.einsum("uij,vji->uv", precision @ slopes, precision @ slopes), duals.T @ slopes @ duals


def semidefinite_matrices(normal: Floats, sums: Floats, sills: list[float]) -> Floats:
    """The solution (u, k, k) whose traces are the sills."""
    active = np.flatnonzero(sills).tolist()
    matrices = np.zeros(sums.shape)
    for _ in range(_MOST_ROUNDS):
        change = 0.0
        for u in active:
            values, vectors = np.linalg.eigh(
                matrices[u] + (sums[u] - np.tensordot(normal[u], matrices, 1)) / normal[u, u]
            )
            updated = vectors * _onto_simplex(values, sills[u]) @ vectors.T
            change, matrices[u] = max(change, float(np.linalg.norm(updated - matrices[u])) / sills[u]), updated
        if change < 1e-4:
            break
    return matrices


def shrunk(matrices: Floats, rises: Floats, freedom: int) -> Floats:
    """Matrices of principal components, drawn towards independent components and towards one common variogram.

    Among as many directions as the sites have degrees of freedom, some look noiseless by chance, and cokriging would
    trust them. So the pull grows with that ratio. rises : (u,), the structures' semivariances at a typical distance.
    """
    size, sills = matrices.shape[1], np.trace(matrices, axis1=1, axis2=2)
    ratio = min(size / freedom, 1)
    matrices = matrices * (1 - ratio + ratio * np.eye(size))
    common = np.multiply.outer(sills / (rises @ sills), np.tensordot(rises, matrices, 1))
    return np.asarray(matrices + ratio / 2 * (common - matrices))


def _onto_simplex(values: Floats, total: float) -> Floats:
    """The nearest values that are not negative and have this sum."""
    shifts = (np.cumsum(np.sort(values)[::-1]) - total) / np.arange(1, len(values) + 1)
    return np.asarray(np.maximum(values - shifts.max(), 0))
