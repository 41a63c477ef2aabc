"""Fitting a linear model of coregionalization to variables with their own sites and gaps.

The restricted likelihood is that of blocks of near places, with the positions as replicates. The fit is its mode under
a weak prior, which draws each correlation towards 0, so that a variable which tells nothing costs next to nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xfkrig.data.curves.patterns import group_rows
from xfkrig.data.nearest import SiteIndex, compact_blocks
from xfkrig.data.places import Places
from xfkrig.data.sampling import clustered_sites
from xfkrig.estimation.geometry import AnisotropyUnknowns, chained
from xfkrig.estimation.likelihood import TraceLikelihood
from xfkrig.estimation.search import posterior_mode
from xfkrig.models.coregionalization import unit_structure
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.coupled.variables import SharedPlaces
from xfkrig.support.arrays import Bools, Floats, Ints

_BLOCK_VALUES, _MOST_COLUMNS = 400, 120
# Neighbouring positions repeat each other, so each counts for this much of an independent map.
_WORTH_OF_A_COLUMN = 0.2
# The prior's deviations, of logarithms: of a structure's deviation, and of its range. A correlation's is about 0.7.
_OF_SIZE, _OF_RANGE, _OF_CORRELATION = 1.5, 1.5, 1.0
# The centres of the shortest and the longest range, as logarithms of their share of a typical distance.
_RANGES = (-2.3, 0.0)


def fit_coregionalization(
    shared: SharedPlaces, residuals: Sequence[Floats], templates: Sequence[SpatialModel], matrices: Floats | None
) -> tuple[tuple[SpatialModel, ...], Floats]:
    """The structures and, unless they are given, their matrices (u, b, b). residuals : free of their trends."""
    units = np.array([np.sqrt(np.nanmean(one**2)) for one in residuals])
    table, noise = shared.table(residuals, np.nan) / units[:, None], shared.noise / units**2
    blocks = [_Block.of(shared.places.take(rows), table[rows], noise[rows]) for rows in _sampled_blocks(shared)]
    lags = np.concatenate([one.places.pair_distances() for one in blocks])
    given = None if matrices is None else matrices / np.outer(units, units)
    space = _Unknowns(templates, given, len(units), shared.places, float(np.median(lags[lags > 0])))

    def covariances(position: Floats) -> Floats:
        """Of each structure: its sill, and then its covariance for each pair of places, block after block."""
        return np.array(
            [np.concatenate([one.covariances(own) for one in blocks]) for own in space.structures(position)]
        )

    def deviance(position: Floats) -> tuple[float, Floats]:
        of_structures, of_matrices = np.split(position, [space.n_structural])
        own, couplings = covariances(of_structures), space.matrices(of_matrices)
        pieces = np.hsplit(own, np.cumsum([one.n_lags for one in blocks[:-1]], dtype=int))
        losses, by_lag, by_cell = zip(
            *(one.score(piece, couplings) for one, piece in zip(blocks, pieces, strict=True)), strict=True
        )
        return sum(losses), np.append(
            chained(lambda one: covariances(one).ravel(), of_structures, own.ravel(), np.hstack(by_lag).ravel()),
            chained(
                lambda one: space.matrices(one).ravel(), of_matrices, couplings.ravel(), np.sum(by_cell, axis=0).ravel()
            ),
        )

    freedom = sum(part.likelihood.freedom for one in blocks for part in one.parts)
    position = posterior_mode(deviance, space.prior[0], space.prior[1], freedom / 30, tolerance=0.02)
    structures = space.structures(position[: space.n_structural])
    couplings = space.matrices(position[space.n_structural :])
    sills = np.array([one._sill() for one in structures])
    fitted = couplings * sills[:, None, None] * np.outer(units, units)
    return tuple(unit_structure(one) for one in structures), fitted if matrices is None else matrices


def _sampled_blocks(shared: SharedPlaces) -> list[Ints]:
    """Clusters of each variable's sites, and the other variables' sites that are nearest to those."""
    chosen = np.unique(
        np.concatenate([rows[clustered_sites(own)] for rows, own in zip(shared.rows, shared.sites, strict=True)])
    )
    near = (
        rows[SiteIndex(own).nearest(shared.places.take(chosen), 1)[:, 0]]
        for rows, own in zip(shared.rows, shared.sites, strict=True)
    )
    chosen = np.unique(np.concatenate(list(near)))
    chosen = chosen[np.lexsort(shared.places.points[chosen].T)]  # so that the file's order has no say
    each = sum(np.isin(chosen, rows).mean() for rows in shared.rows)
    return [chosen[one] for one in compact_blocks(shared.places.take(chosen), max(int(_BLOCK_VALUES / each), 8))]


@dataclass(frozen=True, eq=False)
class _Part:
    """The columns of a block that have the same variables. For each pair of its values:

    lags : the pair of places, counted from 1, or 0 for one place. first, second : the variables. noise : its mean.
    """

    likelihood: TraceLikelihood
    lags: Ints
    first: Ints
    second: Ints
    noise: Floats

    @classmethod
    def of(cls, table: Floats, noise: Floats, worth: float) -> "_Part":
        places, variables = np.nonzero(np.isfinite(table).any(axis=2))
        pairs = scipy.spatial.distance.squareform(1 + np.arange(len(table) * (len(table) - 1) // 2))
        one, other = np.triu_indices(len(places), 1)
        levels, values = 1.0 * (variables[:, None] == np.unique(variables)[1:]), table[places, variables]
        likelihood = TraceLikelihood(1.0 * one, values, levels, np.full(values.shape[1], worth))
        errors = noise[places, variables]
        return cls(
            likelihood,
            pairs[places[one], places[other]],
            variables[one],
            variables[other],
            (errors[one] + errors[other]) / 2,
        )


@dataclass(frozen=True, eq=False)
class _Block:
    places: Places
    parts: list[_Part]

    @classmethod
    def of(cls, places: Places, table: Floats, noise: Floats) -> "_Block":
        present: Bools = np.isfinite(table).sum(axis=0) > 1
        parts = []
        for variables, columns in group_rows(present.T):
            some = columns[:: -(-len(columns) // _MOST_COLUMNS)]
            if variables.any():
                worth = min(max(_WORTH_OF_A_COLUMN * len(columns) / len(some), 1 / table.shape[2]), 1)
                parts.append(_Part.of(np.where(variables[:, None], table[..., some], np.nan), noise, worth))
        return cls(places, [one for one in parts if one.likelihood.variance])

    @property
    def n_lags(self) -> int:
        return 1 + len(self.places) * (len(self.places) - 1) // 2

    def covariances(self, structure: SpatialModel) -> Floats:
        return np.asarray(structure._sill() - np.append(0, structure._among(self.places)))

    def score(self, covariances: Floats, matrices: Floats) -> tuple[float, Floats, Floats]:
        """The deviance, and its gradients in the covariances (u, n_lags) and in the matrices.

        Two values differ by half their variances less their covariance, which is all that the likelihood needs.
        """
        loss, by_lag, by_cell, b = 0.0, np.zeros(covariances.shape), np.zeros(matrices.shape), matrices.shape[1]
        halves = np.einsum("u,uvv->v", covariances[:, 0], matrices) / 2
        for part in self.parts:
            cells = part.first * b + part.second
            shared, coupled = covariances[:, part.lags], matrices.reshape(len(matrices), -1)[:, cells]
            differences = halves[part.first] + halves[part.second] + part.noise - np.einsum("up,up->p", shared, coupled)
            score = part.likelihood.score(differences, rescale=False, gradient=True)
            assert score.gradient is not None
            loss, slope = loss + part.likelihood.freedom * score.loss, part.likelihood.freedom * score.gradient
            by_variable = (np.bincount(part.first, slope, b) + np.bincount(part.second, slope, b)) / 2
            for u, matrix in enumerate(matrices):
                by_lag[u] -= np.bincount(part.lags, slope * coupled[u], self.n_lags)
                by_lag[u, 0] += by_variable @ np.diag(matrix)
                by_cell[u] += np.diag(by_variable * covariances[u, 0]) - np.bincount(
                    cells, slope * shared[u], b * b
                ).reshape(b, b)
        return loss, by_lag, by_cell


class _Unknowns:
    """Each structure's free range, shape and anisotropy; and then each matrix's sizes and correlations."""

    def __init__(
        self,
        templates: Sequence[SpatialModel],
        matrices: Floats | None,
        n_variables: int,
        places: Places,
        typical: float,
    ) -> None:
        self.templates, self.given, self.b, self.typical = templates, matrices, n_variables, typical
        self.geometries = [
            AnisotropyUnknowns(one.anisotropy, places, typical) if one.anisotropy else None for one in templates
        ]
        n_ranges = sum("range" in one._free() for one in templates)
        ranges = iter(np.linspace(*_RANGES, n_ranges) if n_ranges > 1 else [np.mean(_RANGES)])
        priors = []
        for template, geometry in zip(templates, self.geometries, strict=True):
            priors += [(next(ranges), _OF_RANGE)] if "range" in template._free() else []
            priors += [(0.0, 0.6)] * ("shape" in template._free())
            priors += [(float(np.mean(one.starts)), 0.7) for one in geometry.unknowns] if geometry else []
        self.n_structural = len(priors)
        sizes = [(-np.log(len(templates)) / 2, _OF_SIZE)] * n_variables
        correlations = [(0.0, _OF_CORRELATION)] * (n_variables * (n_variables - 1) // 2)
        self.prior = np.transpose(priors + (sizes + correlations) * (len(templates) if matrices is None else 0))

    def structures(self, position: Floats) -> list[SpatialModel]:
        """The structures at a position.

        With free matrices, each rises to 1 at a typical distance, so that a long range does not move its matrix.
        """
        values, structures = iter(position), []
        for model, geometry in zip(self.templates, self.geometries, strict=True):
            free = model._free()
            model = model._with(range=self.typical * np.exp(next(values))) if "range" in free else model
            model = (
                model._with(shape=1 / (np.exp(-next(values)) + 1 / model._largest_shape)) if "shape" in free else model
            )
            if geometry:
                own = np.array([next(values) for _ in geometry.unknowns])
                bounds = np.reshape([(one.lower, one.upper) for one in geometry.unknowns], (-1, 2))
                model = geometry.on(model, np.clip(own, *bounds.T), "range" in free)
            structures.append(
                model if self.given is not None else model._scaled(1 / float(model.semivariance(self.typical)))
            )
        return structures

    def matrices(self, position: Floats) -> Floats:
        if self.given is not None:
            return self.given
        own, factors = position.reshape(len(self.templates), -1), np.tile(np.eye(self.b), (len(self.templates), 1, 1))
        factors[:, *np.tril_indices(self.b, -1)] = np.sinh(own[:, self.b :])
        factors *= np.exp(own[:, : self.b, None]) / np.linalg.norm(factors, axis=2, keepdims=True)
        return np.asarray(factors @ factors.mT)
