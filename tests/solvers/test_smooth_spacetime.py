"""The smooth neighbourhood of space-time kriging, against a dense solve and along a transect."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import SPACE_TIME_MODELS as MODELS
from tests.datasets import TARGETS, points_of, really_left_out, stations
from tests.solvers.test_spacetime import each_solver, forced
from xfkrig import from_dataset
from xfkrig.solvers.local.neighbors import fading
from xfkrig.solvers.spacetime import neighbourhood, smooth
from xfkrig.solvers.spacetime.neighbourhood import Neighbourhood

SIX = Neighbourhood(6, smooth=True)


def with_gaps(n_sites=16, n_times=8):
    """Scattered gaps, a time with an outage in the west, one with three sites and one with none."""
    data = stations(n_sites, n_times, 0.15)
    data.z[data.x.values < 60, 2] = data.z[3:, 4] = data.z[:, 6] = np.nan
    return data


def faded(lags, seen):
    """Each site's nugget among the six nearest and the four nearest observed at each time, and the first radius."""
    nuggets = np.full(len(lags), np.inf)
    for count, eligible in [(6, seen.any(axis=1)), *((4, column) for column in seen.T if column.any())]:
        order = [site for site in np.argsort(lags) if eligible[site]]
        inside, radius = order[:count], lags[order[count]] if len(order) > count else np.inf
        own = fading(lags[None, inside], lags[order[:1]], np.array([radius]))[0]
        nuggets[inside] = np.minimum(nuggets[inside], own)
    return nuggets, np.sort(lags)[6]


@each_solver
def test_equals_a_dense_solve_with_noise_at_the_far_sites(name, solver):
    data, model, at = with_gaps(), MODELS[name], [0, 2, 2.5, 4, 6, 9]
    points, seen = points_of(data), np.isfinite(data.z.values)
    targets = np.vstack([TARGETS, points[:1]])
    with forced(*solver):
        fitted = data.fkrig.fit("st_krige", model=model, neighbors=SIX)
        results = np.stack([fitted.predict(targets, at=at), fitted.variance(targets, at=at)], axis=1)

    offset = 1 / model.k if (name, solver[0]) == ("product_sum", "kronecker") else 0
    cells, values, sites = oracle.cells(points, data.time.values)[seen.ravel()], data.z.values[seen], seen.nonzero()[0]
    among, lags = oracle.between_cells(model, cells, cells) + offset, cells[:, 2:] - cells[:, 2]
    unit = np.linalg.solve(among, np.ones(len(cells)))
    mean = unit @ values / unit.sum()
    for target, result in zip(targets, results, strict=True):
        nuggets, radius = faded(oracle.distances([target], points)[0], seen)
        own, apart = (oracle.space_time_covariance(model, lag + 0 * lags, lags) for lag in (0, radius))
        used = np.isfinite(nuggets[sites])
        noise = (own - apart) * (sites[:, None] == sites) * np.where(used, nuggets[sites], 0)
        across = oracle.between_cells(model, oracle.cells([target], at), cells[used]) + offset
        weights = np.linalg.solve((among + noise)[np.ix_(used, used)], across.T).T
        variance = among[0, 0] - np.sum(weights * across, axis=1) + (1 - weights.sum(axis=1)) ** 2 / unit.sum()
        assert_allclose(result, [mean + weights @ (values[used] - mean), variance], atol=1e-9, rtol=0)


def largest_step(fitted):
    """In deviations, between targets 1e-4 apart, found by halving each piece of a line that leaves the network."""

    def along(x, what=fitted.predict):
        return what(np.column_stack([x, 20 + 0.4 * x])).values

    x = np.linspace(50, 150, 6)
    left, width, values = x[:-1], x[1] - x[0], along(x)
    before, after = values[:-1], values[1:]
    while width > 1e-4:
        width /= 2
        middle = along(left + width)
        onward = np.abs(after - middle).max(axis=1, keepdims=True) > np.abs(middle - before).max(axis=1, keepdims=True)
        left, before, after = (
            left + width * onward[:, 0],
            np.where(onward, middle, before),
            np.where(onward, after, middle),
        )
    return np.max(np.abs(after - before) / np.sqrt(along(left, fitted.variance)))


@pytest.mark.parametrize(
    ("name", "data"), [("separable", stations(30, 8)), ("product_sum", with_gaps(30)), ("metric", with_gaps(30))]
)
def test_a_transect_has_no_seams(name, data):
    assert largest_step(data.fkrig.fit("st_krige", model=MODELS[name], neighbors=SIX)) < 1e-3


def test_a_number_of_neighbors_has_seams():
    assert largest_step(stations(30, 8).fkrig.fit("st_krige", model=MODELS["separable"], neighbors=6)) > 0.02


def test_windows_of_time_are_close_to_the_whole_record(monkeypatch):
    data, at = stations(12, 30, 0.1), np.arange(-1, 32, 0.5)
    whole = data.fkrig.st_krige(TARGETS, at=at, model=MODELS["separable"], neighbors=SIX)
    monkeypatch.setattr(smooth, "WINDOW_COST", 0)
    fitted = data.fkrig.fit("st_krige", model=MODELS["separable"], neighbors=SIX)
    result = fitted.predict(TARGETS, at=at)
    assert "windows" in result.attrs["neighbors"]
    assert_allclose(result, whole, atol=0.15)


def test_cross_validation_equals_leaving_sites_out():
    groups = np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 3, 1, 2])
    data, options = with_gaps(12), {"model": MODELS["metric"], "trend": "linear", "neighbors": SIX}
    result = data.fkrig.cross_validate("st_krige", folds=groups, **options)
    assert_allclose([result.prediction, result.variance], really_left_out(data, groups, "st_krige", **options))


def test_only_auto_is_smooth_and_it_is_stored(monkeypatch):
    monkeypatch.setattr(neighbourhood, "EXACT_COST", 0)
    data = stations(30, 4, 0.1)
    auto, number = (data.fkrig.fit("st_krige", model=MODELS["separable"], neighbors=one) for one in ("auto", 24))
    result = auto.predict(TARGETS)
    assert result.attrs["neighborhood"] == "smooth"
    assert "neighborhood" not in number.predict(TARGETS).attrs
    assert from_dataset(auto.to_dataset()).predict(TARGETS).identical(result)
