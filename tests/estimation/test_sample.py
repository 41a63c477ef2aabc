"""A fit on a sample must not miss what a few sites hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.datasets import many_stations, stations
from xfkrig.data.places import locate
from xfkrig.data.sampling import clustered_sites
from xfkrig.estimation.sample import balanced
from xfkrig.estimation.spacetime import tiles, variogram

SUMMIT = [[90, 60]]


def snow(n_sites=1500, n_times=5, noise=0.0):
    data, random = many_stations(n_sites, n_times), np.random.default_rng(0)
    data["x"], data["y"] = (("site", one) for one in random.uniform(0, 100, (2, n_sites)))
    depth = np.maximum(100 - 2 * ((data.x - 90) ** 2 + (data.y - 60) ** 2), 0) * (1 + data.time / n_times)
    return data.set_coords(["x", "y"]).assign(z=depth + random.normal(0, noise, depth.shape))


@pytest.mark.filterwarnings("ignore:The search for")
@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("method", ["okfd", "pwfk", "fktm", "fpca_krige", "st_krige"])
@pytest.mark.filterwarnings("ignore:.*looks like rain")
def test_snow_on_one_range_is_predicted(method, noise):
    options = {} if method == "st_krige" else {"model": "exponential", "basis": None}
    fitted = snow(noise=noise).fkrig.fit(method, **options)
    assert_allclose(fitted.predict(SUMMIT)[0, 0], 100, atol=15)
    assert fitted.std(SUMMIT)[0, 0] > 0.5


def test_a_trend_does_not_hide_it():
    data = snow()
    result = data.assign(z=data.z + 30 * data.x).fkrig.okfd(SUMMIT, trend="linear", model="exponential")
    assert_allclose(result[0, 0], 2800, atol=15)


@pytest.mark.filterwarnings("ignore:.*looks like rain")
def test_the_sill_is_that_of_all_sites():
    data = snow(1000)
    sampled, whole = (data.fkrig.fit("okfd", model="exponential", neighbors=one) for one in ("auto", None))
    assert "sample" in sampled.predict(SUMMIT).fitted_on
    assert 0.6 < sampled.variance(SUMMIT).mean() / whole.variance(SUMMIT).mean() < 1.6


def test_an_ordinary_sample_stays_as_it_is():
    data = many_stations(1500, 3)
    sites = locate(np.column_stack([data.x, data.y]), geographic=False)
    rows, factor = balanced(sites, (data.z - data.z.mean("site")).values, clustered_sites(sites))
    assert (rows.tolist(), factor) == (clustered_sites(sites).tolist(), 1)


def test_a_sampled_variogram_keeps_its_level(monkeypatch):
    data = snow(400)
    data.z[:] = 100 * (np.arange(400) == 7)[:, None] * np.arange(5)
    whole = data.fkrig.st_variogram(bins=1, max_distance=200)
    monkeypatch.setattr(variogram, "MOST_SITES", 30)
    assert_allclose(data.fkrig.st_variogram(bins=1, max_distance=200)[0, 1], whole[0, 1], rtol=0.6)


def test_tiles_find_the_only_weeks_in_which_sites_differ(monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_CELLS", 1000)
    data = stations(12, 3000, persistence=0.8)
    quiet = data.assign(z=(data.z - data.z.mean("site")).where((data.time > 2400) & (data.time < 2600), 0))
    assert 3 < quiet.fkrig.fit("st_krige").model.time.range < 8
