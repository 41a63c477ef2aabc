"""Leaving sites out of a product model with the gaps eliminated along time, against a dense solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import points_of, stations
from xfkrig import Exponential, Gaussian, ProductSum, Separable, Spherical
from xfkrig.solvers.spacetime import fronts, others_gaps
from xfkrig.solvers.spacetime.interface import Cells
from xfkrig.solvers.spacetime.kronecker import KroneckerSystem

SPACE = Exponential(2, 40, 0.2)
MODELS = {
    "exponential": Separable(SPACE, Exponential(0.4, 30, 0.6)),
    "no nugget": Separable(SPACE, Exponential(1, 3, 0)),
    "spherical": Separable(SPACE, Spherical(0.9, 9, 0.1)),
    "gaussian": Separable(SPACE, Gaussian(0.9, 4, 0.1)),
    "product_sum": ProductSum(SPACE, Exponential(0.6, 4, 0.05), k=1.5),
}


@pytest.fixture
def laid_out(monkeypatch):
    """Fronts are used whatever they cost, in small batches, and are listed here."""
    seen = []

    def at_any_cost(*arguments):
        seen.append(fronts.lay_out_fronts(*arguments[:-1], np.inf))
        return seen[-1]

    monkeypatch.setattr(others_gaps, "lay_out_fronts", at_any_cost)
    monkeypatch.setattr(others_gaps, "_BATCH_ELEMENTS", 20_000)
    monkeypatch.setattr(fronts, "_LEAST_NEW_GAPS", 5)
    return seen


def with_long_gaps(n_times=60):
    data = stations(6, n_times, 0.03)
    data.z[1, 4:] = data.z[2, n_times // 2 :] = data.z[4, 10:25] = np.nan
    return data


def system_of(model, data):
    cells = Cells(oracle.distances(points_of(data), points_of(data)), data.time.values, np.isfinite(data.z.values))
    return KroneckerSystem(model._product(), cells, recursive=False)


@pytest.mark.parametrize(("name", "uneven"), [*((name, False) for name in MODELS), ("product_sum", True)])
def test_fronts_equal_a_dense_solve_without_the_site(name, uneven, laid_out):
    data = with_long_gaps()
    data.z[:, [7, 40]] = np.nan
    if uneven:
        data = data.assign_coords(time=np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 60)))
    result = data.fkrig.cross_validate("st_krige", model=MODELS[name])
    assert len(laid_out[0]) > 3
    points, times = points_of(data), data.time.values
    for site, others in enumerate(~np.eye(6, dtype=bool)):
        expected = oracle.krige_cells(MODELS[name], points[others], times, data.z.values[others], points[[site]], times)
        assert_allclose([result.prediction[[site]], result.variance[[site]]], expected, atol=1e-9, rtol=0)


def test_an_exponential_model_carries_one_unknown_for_each_site(laid_out):
    system_of(MODELS["exponential"], with_long_gaps(200))._others_gaps.batch_size(1)
    for front in laid_out[0]:
        assert np.bincount(front.sites[front.n_eliminated :]).max(initial=0) <= 1


def test_fronts_are_chosen_for_long_gaps_and_not_for_many_at_few_times():
    assert system_of(MODELS["exponential"], with_long_gaps(500))._others_gaps._fronts
    data = stations(60, 6)
    data.z[:40, 1:4] = np.nan
    assert system_of(MODELS["exponential"], data)._others_gaps._fronts is None
