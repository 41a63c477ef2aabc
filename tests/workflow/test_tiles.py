"""Local kriging from tiles of the sites, which is how a cluster's workers get them."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose

from tests.datasets import MODEL, grid, local_cluster, many_stations, on_globe, points_of, with_gaps
from xfkrig import BSpline, Exponential, KrigingWarning
from xfkrig.workflow import graphs, tiles


def network(gaps=0.1, n_sites=2500):
    data = with_gaps(many_stations(n_sites, 6), gaps)
    # One position is known only in a corner, and one nowhere but at three sites.
    data.z[:, 1] = data.z[:, 1].where((data.x < 10) & (data.y < 30)) if gaps > 0.3 else data.z[:, 1]
    data.z[3:, 2] = np.nan if gaps > 0.3 else data.z[3:, 2]
    return data.dropna("site", how="all").assign_coords(height=lambda one: np.sin(one.x))


@pytest.fixture
def sizes(monkeypatch):
    """Lazy results are computed at once, from tiles. This lists the number of sites that each chunk got."""
    seen = []

    def from_tiles(task, fields, chunks):
        if (tiling := tiles.Tiling.of(task)) is None:
            return task(*fields)
        near = tiling.near_chunks(fields, chunks)
        for index in np.ndindex(near.shape):
            own = pickle.loads(pickle.dumps(tiling.template))(*map(tiling.tile, near[index]))
            seen.append(len(own.blocks.sites))
            near[index] = own(*(np.asarray(tiles._chunk_of(one, index, chunks)) for one in fields))
        return np.concatenate([np.concatenate(row, axis=1) for row in near.tolist()])

    monkeypatch.setattr(tiles, "_LEAST_BYTES", 0)
    monkeypatch.setattr(graphs, "evaluate_lazily", from_tiles)
    return seen


@pytest.mark.parametrize(
    ("method", "gaps", "options"),
    [
        ("okfd", 0.1, {"model": MODEL, "trend": ["linear", "height"]}),
        ("okfd", 0.1, {"model": MODEL, "neighbors": 9}),
        ("okfd", 0.5, {"model": MODEL}),
        ("okfd", 0.5, {"model": MODEL, "neighbors": 9}),
        ("fktm", 0.1, {"model": "exponential", "basis": BSpline(4)}),
    ],
)
def test_near_tiles_give_what_all_sites_give(method, gaps, options, sizes, monkeypatch):
    monkeypatch.setattr("xfkrig.methods.composite.method.MOST_EXACT_SITES", 60)
    monkeypatch.setattr("xfkrig.estimation.sample.clustered_sites", lambda sites: np.arange(50))
    fitted = network(gaps).fkrig.fit(method, **options)
    targets = xr.Dataset(coords={"x": np.linspace(-60, 100, 18), "y": np.linspace(100, 0, 12)})
    targets = targets.assign_coords(height=np.cos(targets.x + targets.y), mask=(targets.x > -20) | (targets.y < 65))
    for quantity in (fitted.predict, fitted.variance):
        assert_allclose(quantity(targets, chunks={"x": 5, "y": 4}), quantity(targets), rtol=1e-9)
    assert len(sizes) == 24
    assert gaps > 0.3 or np.mean(sizes) < 2500 / 2


def test_tiles_reach_across_the_date_line_and_the_pole(sizes):
    random = np.random.default_rng(0)
    data = on_globe(network()).assign_coords(lon=lambda one: one.lon * 36, lat=lambda one: 90 - (one.lat - 40) ** 2)
    targets = xr.Dataset(coords={"lon": np.linspace(-180, 180, 12), "lat": np.sort(random.uniform(0, 90, 8))})
    fitted = data.fkrig.fit("okfd", model=Exponential(1, 2000, 0.1))
    assert_allclose(fitted.predict(targets, chunks={"lon": 3, "lat": 2}), fitted.predict(targets), rtol=1e-9)
    assert np.mean(sizes) < 2500 * 0.7


def test_a_lazy_covariate_is_judged_against_all_sites(sizes):
    data = network(0).assign_coords(height=lambda one: one.x + np.sin(one.y))
    fitted = data.fkrig.fit("okfd", model=MODEL, neighbors=5, trend="height")
    targets = xr.Dataset(coords={"x": [1.0, 2.0], "y": [50.0]})
    fitted.predict(targets.assign_coords(height=(200 + 0 * targets.x * targets.y).chunk()))
    with pytest.warns(KrigingWarning, match="far above"):
        fitted.predict(targets.assign_coords(height=(900 + 0 * targets.x * targets.y).chunk()))
    assert max(sizes) < 500


def test_what_a_part_of_the_sites_cannot_give_is_not_tiled(sizes):
    network(0).fkrig.fit("okfd", model=MODEL, neighbors=5).weights(grid(), chunks=7)
    network(0, 100).fkrig.okfd(grid(), model=MODEL, chunks=7)
    assert not sizes


def test_equally_near_sites_are_chosen_as_in_eager_work(sizes):
    data, targets = network(0), grid(51, 51)
    data = data.assign_coords(x=data.x.round(1), y=data.y.round(1))
    data = data.isel(site=np.unique(points_of(data), axis=0, return_index=True)[1])
    fitted = data.fkrig.fit("okfd", model=MODEL, neighbors=6)
    assert_allclose(fitted.predict(targets, chunks={"x": 17, "y": 17}), fitted.predict(targets), rtol=1e-9)
    assert len(sizes) == 9


def test_a_cluster_gets_no_large_graph_and_may_lose_a_worker():
    data = many_stations(5000, 2)
    data = data.isel(time=np.arange(400) % 2).assign_coords(time=np.arange(400.0))
    fitted, targets = data.fkrig.fit("okfd", model=MODEL), grid(12, 12)
    assert data.z.nbytes > 15e6
    with local_cluster() as cluster, Client(cluster) as client, warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        lazy = fitted.predict(targets, chunks={"x": 4, "y": 4})
        assert len(pickle.dumps(lazy.data.dask)) < 1e6
        first = lazy[:, :4, :4].compute()
        victim, held = max(client.has_what().items(), key=lambda one: len(one[1]))
        assert any(str(key).startswith("xfkrig-tile") for key in held)
        client.restart_workers([victim])
        result = lazy.compute()
    xr.testing.assert_allclose(result, fitted.predict(targets))
    xr.testing.assert_allclose(result[:, :4, :4], first)


def test_a_transform_and_its_local_spread_are_tiled(sizes):
    data = network()
    fitted = np.maximum(data - 10, 0).fkrig.fit("okfd", model=MODEL, transform="sqrt")
    for ask in (fitted.predict, partial(fitted.probability, above=0)):
        assert_allclose(ask(grid(12, 12), chunks={"x": 3, "y": 3}), ask(grid(12, 12)), rtol=1e-8, atol=1e-12)
    assert ask(grid()).attrs["local_share"]
    assert len(sizes) == 32
    assert np.mean(sizes) < 2500 / 2
