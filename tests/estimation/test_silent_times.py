"""The variance of space-time kriging at times that no site observed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.datasets import SPACE_TIME_MODELS, TARGETS, real, stations, variance_over_error
from xfkrig import Exponential, Fourier, Separable, from_dataset

STEPS = np.arange(365)


def steady_slope(n_sites=20, n_times=365):
    """The sites differ far more than a site changes in a step, which gives a staged fit a huge sill."""
    data = stations(n_sites, n_times, persistence=0.8)
    return data.z + data.x


@pytest.mark.parametrize(
    ("name", "model"),
    [*(("de_pm10_2005", one) for one in SPACE_TIME_MODELS), ("noaa_1990s", "separable"), ("noaa_1990s", "metric")],
)
def test_the_variance_on_withheld_days_matches_the_error(name, model):
    data = next(iter(real(name).data_vars.values())).isel(time=slice(200)).dropna("site")[:14]
    assert 0.5 < variance_over_error(data, STEPS[:200] % 5 == 2, model=model) < 2


@pytest.mark.parametrize(
    ("days", "options"),
    [("single", {}), ("runs", {}), ("runs", {"trend": "linear", "trend_fit": "pointwise"}), ("runs", {"neighbors": 8})],
    ids=str,
)
def test_so_it_does_on_simulated_days(days, options):
    withheld = STEPS % 10 == 5 if days == "single" else STEPS % 13 // 4 == 1
    assert 0.7 < variance_over_error(steady_slope(), withheld, **options) < 1.4


def test_so_it_does_in_forecasts():
    data = steady_slope()
    fitted, leads, squares, variances = data[:, :200].fkrig.fit("st_krige"), np.array([1, 3]), [], []
    for last in range(200, 360, 8):
        recent = fitted.with_data(data[:, last - 60 : last + 1])
        squares.append((recent.predict(data, at=last + leads).values - data.values[:, last + leads]) ** 2)
        variances.append(recent.variance(data, at=last + leads))
    assert_allclose(np.log(np.mean(variances, axis=(0, 1)) / np.mean(squares, axis=(0, 1))), 0, atol=np.log(1.6))


def test_it_rises_steadily_from_an_observed_time_and_is_the_same_everywhere():
    data = steady_slope(n_times=100).drop_isel(time=[50])
    fitted, at = data.fkrig.fit("st_krige"), [49, 49.2, 49.5, 50, 99.5, 101, 110]
    variance = fitted.variance(TARGETS, at=at)
    assert (variance[:3, :4].diff("time") > 0).all()
    assert (variance[:3, 4:].diff("time") > 0).all()
    assert_allclose(fitted.variance(TARGETS, at=[101]), variance[:, [5]])
    assert_allclose(from_dataset(fitted.to_dataset()).variance(TARGETS, at=at), variance)
    curves = fitted.simulate(TARGETS, size=2000, seed=0, at=at)
    assert_allclose(curves.var("realization"), variance, rtol=0.15)


def test_cross_validation_has_it_too():
    data = steady_slope(n_times=100)
    data[1:, 50] = np.nan
    fitted = data.fkrig.fit("st_krige")
    # The other sites alone give the factors from other trials.
    expected = fitted.with_data(data[1:]).variance(data[:1], at=[50]).item()
    assert 2 / 3 < fitted.cross_validate().variance[0, 50] / expected < 3 / 2


def test_a_given_model_is_taken_at_its_word():
    data = steady_slope(n_times=100)
    fitted = data.fkrig.fit("st_krige")
    given = data.fkrig.fit("st_krige", model=fitted.model)
    assert_allclose(given.variance(TARGETS), fitted.variance(TARGETS))
    assert not np.allclose(given.variance(TARGETS, at=[101]), fitted.variance(TARGETS, at=[101]), rtol=0.1)


def test_a_time_trend_adds_its_own_error_to_a_forecast():
    data, leads = steady_slope(n_times=30), np.array([1, 40])
    fitted = data.fkrig.fit("st_krige", trend=Fourier(5, period=365))
    variance = fitted.variance(data, at=29 + leads).mean("site")
    assert variance[1] > 100 * variance[0]
    assert variance[1] / ((fitted.predict(data, at=[69])[:, 0] - data.mean("time").values) ** 2).mean() > 0.02


def test_a_band_at_a_silent_time_is_no_narrower_than_the_normal_one():
    data = steady_slope(n_times=100)
    too_rough = data.fkrig.fit("st_krige", model=Separable(Exponential(9000, 40, 1000), Exponential(1, 5, 0)))
    halves = (
        too_rough.interval(TARGETS, at=[50, 50.5]).diff("bound")[..., 0] / 2 / too_rough.std(TARGETS, at=[50, 50.5])
    )
    assert (halves[:, 0] < 1).all()
    assert_allclose(halves[:, 1], 1.6449, rtol=1e-4)


def test_under_a_drift_the_variance_still_grows_beyond_the_longest_hole():
    data = stations(10, 300).z + np.arange(300) / 5
    near, far = data.fkrig.fit("st_krige").variance(data, at=[299 + 32, 299 + 128]).mean("site")
    assert far > 2 * near
