"""Kriging by the textbook's bordered system, one solve at a time. It shares no code with the package."""

import numpy as np
import scipy
from scipy.special import gamma, kv


def distances(first, second):
    return np.sqrt(((np.asarray(first)[:, None] - np.asarray(second)[None]) ** 2).sum(axis=-1))


def covariance(model, lag):
    lag = np.abs(np.asarray(lag, dtype=float))
    family = type(model).__name__
    if family == "Nugget":
        return model.nugget * (lag == 0)
    a = lag / model.range
    if family == "Exponential":
        correlation = np.exp(-a)
    elif family == "Gaussian":
        correlation = np.exp(-(a**2))
    elif family == "Stable":
        correlation = np.exp(-(a**model.shape))
    elif family == "Spherical":
        correlation = np.where(a < 1, 1 - 1.5 * a + 0.5 * a**3, 0)
    else:
        nu, positive = model.shape, np.where(a > 0, a, 1)
        correlation = np.where(a > 0, 2 ** (1 - nu) / gamma(nu) * positive**nu * kv(nu, positive), 1)
    return model.psill * correlation + model.nugget * (lag == 0)


def kriging_weights(among, across, terms, target_terms, generalised=True, n_constants=1):
    """(n_targets, n). `terms` begin with the constant. Not `generalised`: krige least-squares residuals."""
    if not generalised:
        ordinary = kriging_weights(among, across, terms[:, :n_constants], target_terms[:, :n_constants])
        return ordinary + (target_terms - ordinary @ terms) @ np.linalg.pinv(terms)
    bordered = np.block([[among, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    return np.linalg.solve(bordered, np.hstack([across, target_terms]).T)[: len(among)].T


def error_variance(weights, among, across, sill):
    return sill - 2 * (weights * across).sum(axis=1) + (weights @ among * weights).sum(axis=1)


def polynomial(points, degree):
    x, y = (np.asarray(points) / 100).T
    return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y][: (1, 3, 6)[degree]])


def krige_columns(model, sites, values, targets, degree=0, generalised=True):
    """Predictions, kriging variances and weights, each position from the sites observed there."""
    prediction, variance = np.empty((2, len(targets), values.shape[1]))
    weights = np.zeros((*prediction.shape, len(sites)))
    for position, column in enumerate(values.T):
        seen = np.isfinite(column)
        among = covariance(model, distances(sites[seen], sites[seen]))
        across = covariance(model, distances(targets, sites[seen]))
        own = kriging_weights(among, across, polynomial(sites[seen], degree), polynomial(targets, degree), generalised)
        prediction[:, position], weights[:, position, seen] = own @ column[seen], own
        variance[:, position] = error_variance(own, among, across, covariance(model, 0))
    return prediction, variance, weights


def restricted_deviance(among, terms, values):
    """−2 log L of one vector of values, up to a constant."""
    inverse = np.linalg.inv(among)
    information = terms.T @ inverse @ terms
    residuals = values - terms @ np.linalg.solve(information, terms.T @ inverse @ values)
    return np.linalg.slogdet(among)[1] + np.linalg.slogdet(information)[1] + residuals @ inverse @ residuals


def space_time_covariance(model, distance, lag):
    structure = type(model).__name__
    total = 0
    if structure in ("Metric", "SumMetric"):
        total = covariance(model.joint, np.hypot(distance, model.kappa * lag))
    if structure != "Metric":
        space, time = covariance(model.space, distance), covariance(model.time, lag)
        if structure == "Separable":
            return space * time
        total = total + space + time + getattr(model, "k", 0) * space * time
    return total


def between_cells(model, first, second):
    """Each cell is a row of x, y and time."""
    return space_time_covariance(model, distances(first[:, :2], second[:, :2]), first[:, 2:] - second[:, 2])


def cells(points, times):
    return np.column_stack([np.repeat(points, len(times), axis=0), np.tile(times, len(points))])


def krige_cells(model, sites, times, values, targets, at, terms=None, generalised=True):
    """Predictions and variances (n_targets, n_at). `terms` maps cells to their trend's columns."""
    terms = terms or (lambda some: np.ones((len(some), 1)))
    seen = np.isfinite(values).ravel()
    known, wanted = cells(sites, times)[seen], cells(targets, at)
    among, across = between_cells(model, known, known), between_cells(model, wanted, known)
    weights = kriging_weights(among, across, terms(known), terms(wanted), generalised)
    variance = error_variance(weights, among, across, among[0, 0])
    return (weights @ values.ravel()[seen]).reshape(len(targets), -1), variance.reshape(len(targets), -1)


def coefficient_covariance(model, first, second):
    """Between the coefficients at two sets of sites, site by site."""
    lags = distances(first, second)
    return sum(
        np.kron(covariance(one, lags), matrix) for one, matrix in zip(model.structures, model.matrices, strict=True)
    )


def cokrige(model, sites, coefficients, target, design, degree=0, generalised=True):
    """The curve and its variance at one target. design : (n_positions, n_basis)."""
    each = np.eye(design.shape[1])
    among, across = coefficient_covariance(model, sites, sites), coefficient_covariance(model, [target], sites)
    terms, target_terms = np.kron(polynomial(sites, degree), each), np.kron(polynomial([target], degree), each)
    weights = design @ kriging_weights(among, across, terms, target_terms, generalised, len(each))
    sill = np.sum(design @ sum(model.matrices) * design, axis=1)
    return weights @ coefficients.ravel(), error_variance(weights, among, design @ across, sill)


def cokrige_variables(model, points, values, targets, variable, terms=None, target_terms=None, noise=None):
    """Universal cokriging of one map. points, values, terms, noise : one for each variable, with NaN in the gaps."""
    seen = [np.isfinite(one) for one in values]
    owners = np.concatenate([np.full(one.sum(), number) for number, one in enumerate(seen)])
    places, data = (
        np.concatenate([one[kept] for one, kept in zip(each, seen, strict=True)]) for each in (points, values)
    )

    def between(first, first_owners, second, second_owners):
        each = zip(model.structures, model.matrices, strict=True)
        return sum(
            matrix[np.ix_(first_owners, second_owners)] * covariance(one, distances(first, second))
            for one, matrix in each
        )

    present = [number for number, one in enumerate(seen) if one.any()]
    columns = [
        np.column_stack([np.ones(len(values[v])), *([] if terms is None else terms[v].T)])[seen[v]] for v in present
    ]
    design, own = scipy.linalg.block_diag(*columns), np.full(len(targets), variable)
    wanted = [np.zeros((len(targets), one.shape[1])) for one in columns]
    wanted[present.index(variable)] += np.column_stack(
        [np.ones(len(targets)), *([] if terms is None else target_terms.T)]
    )
    among = between(places, owners, places, owners) + np.diag(
        np.zeros(len(data)) if noise is None else np.take(noise, owners)
    )
    system = np.block([[among, design], [design.T, np.zeros((design.shape[1],) * 2)]])
    right = np.vstack([between(places, owners, targets, own), np.hstack(wanted).T])
    solution = np.linalg.solve(system, right)
    return data @ solution[: len(data)], np.diag(between(targets, own, targets, own)) - np.sum(solution * right, axis=0)
