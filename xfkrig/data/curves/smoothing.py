"""Curves that can be read at any position: raw ones by straight lines, smooth ones from a basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from xfkrig.data.curves.axis import Axis
from xfkrig.data.curves.bases import Basis
from xfkrig.data.curves.patterns import group_rows
from xfkrig.support.arrays import AnyArray, Bools, Floats
from xfkrig.support.errors import KrigingError, counted
from xfkrig.support.memory import require_memory

# A smooth curve counts as unknown in a hole longer than this share of the record,
LONGEST_HOLE = 0.25
# and wherever the fit multiplies the variance of the noise by more than this.
LARGEST_NOISE_GAIN = 9.0
_STRETCH = 128


@dataclass(frozen=True, eq=False)
class Curves:
    """The sites' curves.

    values : (n_sites, n_positions) on the axis, NaN where a site's curve is unknown.
    """

    axis: Axis
    values: Floats

    @property
    def coefficients(self) -> Floats:
        """The coefficients (n_sites, n_coefficients). Those of raw curves are their values."""
        return np.nan_to_num(self.values)

    def combine(self, coefficients: Floats, positions: Floats) -> Floats:
        """The curves that have these coefficients."""
        before, after, share = self.axis.bracket(positions)
        return coefficients[:, before] + share * (coefficients[:, after] - coefficients[:, before])

    def at(self, positions: Floats) -> Floats:
        """The curves at these positions, which are not to be written to."""
        if np.array_equal(positions, self.axis.positions):
            return self.values
        return self.combine(self.values, positions)

    def wrap(self, positions: Floats) -> Floats:
        """The positions within the curves' domain that these stand for; NaN where there is none."""
        return np.where(self.axis.contains(positions), positions, np.nan)


@dataclass(frozen=True, eq=False)
class SmoothCurves(Curves):
    """Curves in a basis.

    fitted : (n_sites, n_basis). known : (n_sites, 2 n_positions), at and after each position.
    """

    basis: Basis
    fitted: Floats
    known: Bools

    @property
    def coefficients(self) -> Floats:
        return self.fitted

    def combine(self, coefficients: Floats, positions: Floats) -> Floats:
        return coefficients @ self.basis._design(self.axis, positions).T

    def at(self, positions: Floats) -> Floats:
        before = self.axis.bracket(positions)[0]
        known = self.known[:, 2 * before + (positions > self.axis.positions[before])]
        return np.where(known, self.combine(self.fitted, positions), np.nan)

    def wrap(self, positions: Floats) -> Floats:
        inside, period = super().wrap(positions), self.basis._period(self.axis)
        if period is None:
            return inside
        return np.where(np.isnan(inside), self.axis.start + (positions - self.axis.start) % period, inside)


def smooth(axis: Axis, values: Floats, basis: Basis, names: AnyArray | None) -> SmoothCurves:
    """Minimise Σ (z − B c)² + penalty · ‖R c‖² for each site, over its own observations.

    Without the sites' `names`, none is refused for too few: its curve is unknown where they do not determine it.
    """
    if names is not None:
        _check_sizes(axis, values, basis, names)
    if (smoothing := _LATEST.get(axis)) is None or smoothing.basis is not basis:
        smoothing = _LATEST[axis] = _Smoothing(axis, basis)
    coefficients = np.empty((len(values), basis._size))
    known = np.empty((len(values), 2 * len(axis)), dtype=bool)
    for observed, rows in group_rows(np.isfinite(values)):
        smoother, known[rows] = smoothing.of_complete if observed.all() else smoothing.of(observed)
        coefficients[rows] = values[rows][:, observed] @ smoother.T
    fitted = np.where(known[:, ::2], coefficients @ smoothing.design[::2].T, np.nan)
    return SmoothCurves(axis, fitted, basis, coefficients, known)


class _Smoothing:
    """A basis at the positions of an axis and between them."""

    def __init__(self, axis: Axis, basis: Basis) -> None:
        self.axis, self.basis, self.period = replace(axis), basis, basis._period(axis)  # a copy lets the axis go
        # After the last position, a periodic curve runs on until the first comes round again.
        last = axis.end if self.period is None else max(axis.end, axis.start + self.period)
        middles = (axis.positions + np.append(axis.positions[1:], last)) / 2
        self.probes = np.column_stack([axis.positions, middles]).ravel()
        self.design, self.roughness = basis._design(axis, self.probes), _penalty_rows(axis, basis)

    def of(self, observed: Bools) -> tuple[Floats, Bools]:
        """The map from these observations to coefficients, and the probes at which the curve can be trusted."""
        smoother, undetermined = _smoother(self.design[::2][observed], self.roughness)
        gain = np.sum(self.design @ (smoother @ smoother.T) * self.design, axis=1)
        gain += np.sum((self.design @ undetermined) ** 2, axis=1)
        trusted = (gain <= LARGEST_NOISE_GAIN) & _bridged(self.probes, observed, self.axis, self.period)
        trusted[::2] |= observed
        return smoother, trusted

    @cached_property
    def of_complete(self) -> tuple[Floats, Bools]:
        return self.of(np.ones(len(self.axis), dtype=bool))


# Estimating, conditioning and each fold smooth the same axis with the same basis.
_LATEST: "WeakKeyDictionary[Axis, _Smoothing]" = WeakKeyDictionary()


def project(axis: Axis, observed: Bools, values: Floats, basis: Basis) -> Floats:
    """The smooth values alone, for curves (n_sites, n_observed) that all have the same gaps."""
    design, roughness = basis._design(axis, axis.positions[observed]), _penalty_rows(axis, basis)
    normal = _gram(design) + _gram(roughness)
    # This ridge matters only in directions that the observed positions hardly see.
    normal.flat[:: len(normal) + 1] += 1e-13 * np.trace(normal)
    return np.asarray((design @ np.linalg.solve(normal, design.T @ values.T)).T)


def _gram(rows: Floats) -> Floats:
    """The product rowsᵀ rows. Splines are mostly 0, so each stretch of rows takes only the columns that it reaches."""
    result = np.zeros((rows.shape[1],) * 2)
    for start in range(0, len(rows), _STRETCH):
        if (used := np.flatnonzero(rows[start : start + _STRETCH].any(axis=0))).size:
            reach = slice(used[0], used[-1] + 1)
            stretch = rows[start : start + _STRETCH, reach]
            result[reach, reach] += stretch.T @ stretch
    return result


def _penalty_rows(axis: Axis, basis: Basis) -> Floats:
    return np.sqrt(basis._penalty) * basis._roughness(axis) if basis._penalty else np.empty((0, basis._size))


def _check_sizes(axis: Axis, values: Floats, basis: Basis, names: AnyArray) -> None:
    if len(axis) == 1:
        raise KrigingError("The curves have one position, so there is nothing to smooth. Use basis=None.")
    counts = np.isfinite(values).sum(axis=1)
    sparsest = int(counts.argmin())
    if counts[sparsest] < basis._size and not basis._penalty:
        remedy = "set a penalty" if hasattr(basis, "penalty") else "use BSpline with a penalty"
        raise KrigingError(
            f"Site {names.item(sparsest)!r} has {counted(int(counts[sparsest]), 'observation')} but the basis "
            f"has {basis._size} functions. Lower n_basis or {remedy}."
        )
    require_memory(
        64 * basis._size * (len(axis) + basis._size),
        f"Smoothing {len(axis):,} positions with {basis._size:,} functions",
        "Lower n_basis, or use basis=None.",
    )


def _smoother(design: Floats, roughness: Floats) -> tuple[Floats, Floats]:
    """The map from observations to coefficients, and the directions that it cannot determine.

    Those directions are scaled up so far that any position which depends on them fails the noise test.
    """
    stacked = np.vstack([design, roughness])
    normal = stacked.T @ stacked
    factor, failed = scipy.linalg.lapack.dpotrf(normal)
    if not failed and scipy.linalg.lapack.dpocon(factor, np.linalg.norm(normal, 1))[0] > 1e-5:
        return scipy.linalg.cho_solve((factor, False), design.T, check_finite=False), normal[:, :0]
    # The normal equations square the condition number, which is too much here.
    left, singular, right = np.linalg.svd(stacked, full_matrices=len(stacked) < len(normal))
    floor = 1e-9 * np.linalg.norm(design)
    rank = int((singular > floor).sum())
    return right[:rank].T / singular[:rank] @ left[: len(design), :rank].T, right[rank:].T / floor


def _bridged(probes: Floats, observed: Bools, axis: Axis, period: float | None) -> Bools:
    """Whether each probe lies between two observations that are close enough to join."""
    seen = axis.positions[observed]
    if period is None:
        length, fence = axis.extent, np.concatenate([[-np.inf], seen, [np.inf]])
    else:
        seen, probes = np.sort((seen - axis.start) % period), (probes - axis.start) % period
        length, fence = period, np.concatenate([[seen[-1] - period], seen, [seen[0] + period]])
    hole = fence[np.searchsorted(fence, probes)] - fence[np.searchsorted(fence, probes, side="right") - 1]
    bridged = hole <= LONGEST_HOLE * length
    bridged[1:-1:2] |= observed[:-1] & observed[1:]  # however coarse the axis, a step is no hole
    bridged[-1] |= hole[-1] <= 1.001 * length / len(axis)
    return np.asarray(bridged)
