"""The errors of kriging curves: with the model's covariance in space, and the residuals' correlation along the axis."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from xfkrig.data.curves.smoothing import Curves
from xfkrig.data.places import Places
from xfkrig.data.sampling import clustered_sites
from xfkrig.estimation.sample import balanced
from xfkrig.methods.simulation.along import AxisCorrelation, standardised
from xfkrig.models.spatial import Exponential, Nugget, SpatialModel
from xfkrig.solvers.coupled.local import LocalCoupledSolver
from xfkrig.solvers.coupled.outputs import ScoreOutput
from xfkrig.solvers.coupled.solver import CoupledSolver
from xfkrig.solvers.dense.least_squares import least_squares_residuals
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.simulation.gaussian import FieldAtPlaces
from xfkrig.solvers.spatial import SpatialKriging
from xfkrig.support.arrays import Floats, Ints
from xfkrig.support.memory import blocks

_FILLING_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class FunctionalErrors:
    """Random errors at these targets and positions. `kriging` is OKFD at the sites."""

    kriging: SpatialKriging
    targets: Places
    positions: Floats

    @property
    def sites(self) -> Places:
        return self.kriging.sites

    def field(self, model: SpatialModel) -> FieldAtPlaces:
        """A field at the sites, and then at the targets."""
        return FieldAtPlaces(model, Places.joined([one.without_varying() for one in (self.sites, self.targets)]))

    def correlation(self, curves: Curves) -> AxisCorrelation:
        """The correlation along the axis of the standardised errors in kriging each curve from the others."""
        residuals = with_own_errors(self.kriging, curves.values, self._sample(curves))[1]
        return AxisCorrelation.of(Curves(curves.axis, residuals), self.positions)

    def of_kriging(self, curves: Curves) -> Draws:
        """Errors with the kriging variance of the sites that are known at each position."""
        field, along, n = self.field(self.kriging.model), self.correlation(curves), len(self.sites)
        gaps = 0 * curves.at(self.positions)[:, None]

        def draw(random: np.random.Generator, size: int) -> Floats:
            values = along.draw(field, random, size)
            predict, errors = self.kriging.solver((values[:n] + gaps).reshape(n, -1)).mean(), values[n:]
            for part in blocks(len(errors), min(n, 4096)):
                errors[part] -= predict(self.targets.take(part)).reshape(errors[part].shape)
            return errors.swapaxes(0, 1)

        return Draws(draw, field.exact)

    def with_variance(self, curves: Curves, variance: Floats) -> Draws:
        """Errors of this variance, with the correlations of OKFD's."""
        own = self.kriging.solver(curves.at(self.positions)).variance()(self.targets)
        return self.of_kriging(curves).scaled(np.divide(variance, own, out=np.zeros(own.shape), where=own > 0))

    def of_parts(self, solvers: list[CoupledSolver | LocalCoupledSolver], curves: list[Curves | None]) -> Draws:
        """The errors of a composite method's parts, from their own structures. curves : of those that are no scores."""
        along = {solver: self.correlation(one) for solver, one in zip(solvers, curves, strict=True) if one}
        n, field = len(self.sites), cache(self.field)
        predictors = [solver.mean_of_any(self.targets) for solver in solvers]

        def data(solver: CoupledSolver | LocalCoupledSolver, random: np.random.Generator, size: int) -> Floats:
            values = np.zeros((n + len(self.targets), size, solver.values.shape[1]))
            for number, structure in enumerate(solver.system.structures):
                if isinstance(solver.output, ScoreOutput):
                    sizes, vectors = np.linalg.eigh(solver.system.couplings[number])
                    white = field(structure).draw(random, size, *sizes.shape) * np.sqrt(np.maximum(sizes, 0))
                    values += np.einsum("gbc,isgc->isgb", vectors, white).reshape(values.shape)
                elif (variances := solver.output.variances[number]).any():
                    values += along[solver].draw(field(structure), random, size) * np.sqrt(variances)
            return values.swapaxes(0, 1)

        def draw(random: np.random.Generator, size: int) -> Floats:
            errors = np.zeros((size, len(self.targets), len(self.positions)))
            for solver, predict in zip(solvers[::-1], predictors[::-1], strict=True):
                errors += [solver.output.curves(one[n:]) - predict(one[:n]) for one in data(solver, random, size)]
            return errors

        return Draws(draw, field(solvers[0].system.structures[0]).exact)

    def of_smoothing(self, residuals: Curves) -> Draws:
        """Errors of smoothing, with variance 1. They are correlated, as neighbours often share that weather."""
        rows = self._sample(residuals)
        field = FieldAtPlaces(_spatial_correlation(self.sites.take(rows), residuals.values[rows]), self.targets)
        along = AxisCorrelation.of(Curves(residuals.axis, residuals.values[rows]), self.positions)
        return Draws(lambda random, size: along.draw(field, random, size).swapaxes(0, 1), field.exact)

    def _sample(self, curves: Curves) -> Ints:
        residuals = least_squares_residuals(curves.values, self.kriging.terms)
        return balanced(self.sites, residuals, clustered_sites(self.sites))[0]


def with_own_errors(kriging: SpatialKriging, values: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """Some rows with their gaps filled by kriging plus an error like the site's own, and their standardised errors.

    Neighbours that come and go would weaken the errors' persistence. So the gaps are filled a few times over.
    """
    table = np.full(values.shape, np.nan)
    table[rows] = values = values[rows]
    for _ in range(_FILLING_ROUNDS if np.isnan(values).any() else 1):
        prediction, variance = kriging.solver(table).leave_out(list(rows[:, None]))
        deviations = np.sqrt(np.where(variance > 0, variance, np.nan))
        residuals = (values - prediction) / deviations
        bridged, sizes = standardised(residuals)
        table[rows] = np.where(np.isnan(values), prediction + bridged * sizes * deviations, values)
    return table[rows], residuals


def _spatial_correlation(sites: Places, residuals: Floats) -> SpatialModel:
    """The exponential model of sill 1 that is closest to the correlations of the pairs of sites."""
    seen, values, pairs = 1.0 * np.isfinite(residuals), np.nan_to_num(residuals), np.triu_indices(len(sites), 1)
    squares = values**2 @ seen.T
    norms = np.sqrt(squares * squares.T)[pairs]
    if not (known := norms > 0).any():
        return Nugget(1.0)
    correlations, distances = (values @ values.T)[pairs][known] / norms[known], sites.pair_distances()[known]
    ranges = np.geomspace(distances.min(), 100 * distances.max(), 40)
    shapes = np.exp(-distances / ranges[:, None])
    shares = np.clip(shapes @ correlations / np.sum(shapes**2, axis=1), 0, 1)
    best = np.argmin(np.sum((shares[:, None] * shapes - correlations) ** 2, axis=1))
    return Exponential(shares[best], ranges[best], 1 - shares[best])
