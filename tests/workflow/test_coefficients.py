"""The trend's coefficients, in the data's units."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import METHODS, MODEL, SPACE_TIME_MODELS, TARGETS, grid, on_globe, points_of, real, stations
from xfkrig import BSpline, Fourier

LAPSE = -0.0065


def mountains(n_sites=30, n_times=8, gaps=0.0, seed=0):
    data, height = stations(n_sites, n_times, gaps, seed), np.random.default_rng(seed).uniform(0, 2000, n_sites)
    data = data.assign_coords(height=("site", height, {"units": "m"}))
    return data.assign(z=(data.z + LAPSE * data.height + 0.05 * data.x).assign_attrs(units="K"))


def generalised(covariance, terms, values):
    spread = np.linalg.solve(covariance, terms)
    inverse = np.linalg.inv(terms.T @ spread)
    return inverse @ spread.T @ values, np.sqrt(np.diag(inverse))


def terms_of(data):
    x, y = (points_of(data) - points_of(data).mean(axis=0)).T
    return np.column_stack([x**0, x, y, x * x, x * y, y * y, data.height])


def test_okfd_gives_generalised_least_squares_at_each_position():
    data = mountains(gaps=0.1)
    fitted = data.fkrig.fit("okfd", model=MODEL, trend=["quadratic", "height"])
    result, covariance = fitted.coefficients, oracle.covariance(MODEL, oracle.distances(*[points_of(data)] * 2))
    assert list(result.term) == ["constant", "x", "y", "x * x", "x * y", "y * y", "height"]
    scales = []
    for step, values in enumerate(data.z.values.T):
        seen = np.isfinite(values)
        estimate, std = generalised(covariance[seen][:, seen], terms_of(data)[seen], values[seen])
        assert_allclose(result.estimate[:, step], estimate, rtol=1e-6)
        scales.append((result["std"].values[:, step] / std) ** 2)
    assert_allclose(np.mean(scales, axis=0), 1)


@pytest.mark.parametrize("name", SPACE_TIME_MODELS)
def test_space_time_kriging_gives_generalised_least_squares(name):
    data, model = mountains(14, 6, 0.1), SPACE_TIME_MODELS[name]
    data["cloud"] = data.z.copy(data=np.random.default_rng(1).normal(50, 10, data.z.shape))
    result = data.fkrig.fit("st_krige", variable="z", model=model, trend=["height", "cloud", Fourier(3)]).coefficients
    cells, seen = oracle.cells(points_of(data), data.time.values), data.z.notnull().values.ravel()
    waves = np.column_stack([f(2 * np.pi * cells[:, 2] / 6) for f in (np.cos, np.sin)])
    terms = np.column_stack([cells[:, 0] ** 0, np.repeat(data.height, 6), data.cloud.values.ravel(), waves])
    covariance = oracle.between_cells(model, cells[seen], cells[seen])
    estimate, std = generalised(covariance, terms[seen], data.z.values.ravel()[seen])
    assert_allclose(result.estimate.sel(term=["height", "cloud"]).T, np.tile(estimate[1:3], (6, 1)))
    assert_allclose(result["std"].sel(term=["height", "cloud"])[:, 0], std[1:3])
    assert_allclose(result.estimate.sel(term="constant"), estimate[0] + waves[:6] @ estimate[3:])
    plain = data.fkrig.fit("st_krige", variable="z", model=model).coefficients
    assert_allclose(plain["std"][0], generalised(covariance, terms[seen, :1], data.z.values.ravel()[seen])[1][0])


@pytest.mark.parametrize("options", [{}, {"neighbors": 12}, {"trend_fit": "ols"}, {"trend_fit": "pointwise"}], ids=str)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_recovers_a_lapse_rate_within_its_error(method, options, tmp_path):
    data = mountains(40, 12, 0.05)
    options = options | ({} if method == "st_krige" else {"model": "exponential"})
    options |= {"basis": BSpline(5)} if method in ("pwfk", "fktm") else {}
    fitted = data.fkrig.fit(method, trend=["linear", "height"], **options)
    result = fitted.coefficients
    assert result.estimate.dims == result["std"].dims == ("term", "time")
    lapse = result.sel(term="height")
    assert lapse.units == "K per m"
    assert 2e-5 < lapse["std"].mean() < 6e-4
    assert (abs(lapse.estimate - LAPSE) < 4 * lapse["std"]).all()
    # It is the slope of the predictions, unless the height counts in the distance too.
    low, high = (fitted.predict({"x": [50], "y": [50], "height": [height]})[0] for height in (0, 1000))
    if method in ("multiscale", "auto"):
        assert (abs(lapse.estimate - (high - low) / 1000) < 3 * lapse["std"]).all()
    else:
        assert_allclose(lapse.estimate, (high - low) / 1000, rtol=1e-5)
    result.to_netcdf(tmp_path / "trend.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "trend.nc"), result)


@pytest.mark.parametrize("method", METHODS)
def test_without_a_trend_there_is_the_mean_and_std_is_the_root_of_the_variance(method):
    data = stations(20, 6)
    fitted = data.fkrig.fit(method, **({} if method == "st_krige" else {"model": "exponential"}))
    mean = fitted.coefficients.sel(term="constant")
    assert abs(mean.estimate.mean() - data.z.mean()) < 2 * mean["std"].mean()
    std = fitted.std(grid(), chunks=10)
    assert (std.name, std.units) == ("z_std", "K")
    assert_allclose(std**2, fitted.variance(grid()))
    assert_allclose(fitted.std(TARGETS, at=[2]) ** 2, fitted.variance(TARGETS, at=[2]))


def test_a_linear_trend_on_the_globe_is_per_degree():
    data = on_globe(stations(30, 3), west=175)
    data = data.assign(z=(data.z / 1000 - 0.7 * data.lat + 0.1 * data.lon).assign_attrs(units="K"))
    result = data.fkrig.fit("okfd", model=MODEL, trend="linear").coefficients.sel(term=["longitude", "latitude"])
    assert_allclose(result.estimate[:, 0], [0.1, -0.7], atol=0.001)
    assert list(result.units) == ["K per degrees"] * 2


def test_spain_cools_with_height_as_the_atmosphere_does():
    lapse = real("aemet").fkrig.fit("okfd", trend="altitude").coefficients.estimate.sel(term="altitude")
    assert -0.007 < lapse.mean() < -0.004


def test_the_standard_error_follows_the_variance_along_the_axis():
    data = mountains(n_times=40)
    fitted = data.assign(z=data.z * np.where(data.time < 20, 1, 10)).fkrig.fit("okfd", trend=["linear", "height"])
    variance = fitted.variance({"x": [40], "y": [40], "height": [500]})[0]
    std = fitted.coefficients["std"].sel(term="height")
    assert std[30] > 5 * std[5]
    assert_allclose(std**2 / variance.values, (std[0] ** 2 / variance[0]).item())
