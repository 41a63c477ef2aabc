"""Least squares for each column of a table with gaps, which every solver's trend starts from."""

import numpy as np

from xfkrig.solvers.dense.gaps import Patterns, batch_patterns
from xfkrig.support.arrays import Bools, Floats
from xfkrig.support.memory import blocks


def with_constant(terms: Floats) -> Floats:
    return np.column_stack([np.ones(len(terms)), terms])


def determines_trend(moments: Floats, n_sites: int) -> Bools:
    """Whether sites with these sums of products of `with_constant` terms, (..., q, q), fix a trend."""
    return np.asarray(np.linalg.eigvalsh(moments)[..., 0] > 1e-10 * n_sites)


def solvable_batches(values: Floats, terms: Floats) -> list[Patterns]:
    """The batches of those columns of (n_sites, n_columns) whose sites determine the trend."""
    design, batches = with_constant(terms), []
    for patterns in batch_patterns(np.isfinite(values)):
        solvable = determines_trend((design.T * patterns.observed[:, None]) @ design, len(terms))
        if solvable.any():
            batches.append(Patterns(patterns.observed[solvable], patterns.columns[solvable]))
    return batches


def design_moments(terms: Floats, observed: Bools) -> Floats:
    """The sums of products of `with_constant` terms over each column's sites, (n_columns, 1 + q, 1 + q)."""
    design = with_constant(terms)
    moments = np.zeros((observed.shape[1], design.shape[1], design.shape[1]))
    for part in blocks(len(design), observed.shape[1]):
        moments += np.tensordot(1.0 * observed[part], design[part, :, None] * design[part, None], (0, 0))
    return moments


def remainder(total: Floats, part: Floats) -> Floats:
    """The difference of two sums of squares, and exactly 0 where cancellation leaves only rounding."""
    difference = total - part
    return np.where(difference > 1e-13 * total, difference, 0.0)


def midrange(values: Floats) -> Floats:
    """A level for each column. Unlike the mean, it takes a constant column to exactly 0."""
    return np.asarray((np.fmin.reduce(values, axis=0) + np.fmax.reduce(values, axis=0)) / 2)


def least_squares_residuals(values: Floats, terms: Floats) -> Floats:
    """Each column less its own regression on the terms; NaN where the sites cannot determine that."""
    centred, undetermined = np.subtract(values, midrange(values), order="F"), np.ones(values.shape[1], dtype=bool)
    for patterns in solvable_batches(values, terms):
        directions = np.linalg.qr(with_constant(terms) * patterns.observed[:, :, None])[0]
        columns = patterns.gather(centred)
        columns -= columns @ directions @ directions.mT
        centred.T[patterns.columns] = np.where(patterns.observed[:, None], columns, np.nan)
        undetermined[patterns.columns] = False
    centred[:, undetermined] = np.nan
    return np.ascontiguousarray(centred)
