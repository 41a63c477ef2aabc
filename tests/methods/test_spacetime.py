import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import SPACE_TIME_MODELS, TARGETS, dated, grid, points_of, really_left_out, stations
from xfkrig import BSpline, Exponential, Fourier, Gaussian, KrigingError, KrigingWarning, Metric, ProductSum, Separable

MODEL = SPACE_TIME_MODELS["product_sum"]


def dense(data, at, terms=None, values=None):
    values = data.z.values if values is None else values
    return oracle.krige_cells(MODEL, points_of(data), data.time.values, values, TARGETS, at, terms)


def wind(x, time):
    return np.sin(x / 20 + time / 3)


def with_wind(places, times):
    times = xr.DataArray(times, dims="time")
    return places.assign(wind=wind(places.x, times), height=places.y**2 / 100).assign_coords(time=times)


def test_a_time_trend_and_covariates():
    data, at = with_wind(stations(12, 20, 0.1), np.arange(20.0)), np.array([22, 3, 4.5])

    def terms(cells):
        x, y, time = cells.T
        angle = 2 * np.pi * time / 20
        return np.column_stack([x**0, np.sin(angle), np.cos(angle), wind(x, time), y**2 / 100])

    targets = with_wind(
        xr.Dataset(coords={"x": ("site", TARGETS[:, 0]), "y": ("site", TARGETS[:, 1])}), np.arange(60) / 2
    )
    fitted = data.fkrig.fit("st_krige", model=MODEL, trend=[Fourier(3), "wind", "height"])
    assert_allclose([fitted.predict(targets, at=at), fitted.variance(targets, at=at)], dense(data, at, terms))
    options = {"model": MODEL, "trend": ["wind", "height"]}
    result = data.fkrig.cross_validate("st_krige", **options)
    assert_allclose([result.prediction, result.variance], really_left_out(data, np.arange(12), "st_krige", **options))


def test_a_covariate_in_time_on_a_lazy_grid():
    fitted = with_wind(stations(), np.arange(30.0)).fkrig.fit("st_krige", trend="wind", variable="z")
    targets = with_wind(grid(), np.arange(30.0))
    targets.wind[2, 5] = np.nan
    eager = fitted.predict(targets)
    assert eager.isnull().sum() == eager[5, :, 2].isnull().sum() == 5
    xr.testing.assert_allclose(fitted.predict(targets.chunk(x=3, time=7)), eager)
    xr.testing.assert_allclose(fitted.predict(targets.isel(time=4), at=4), eager[[4]])
    with pytest.raises(KrigingError, match="'wind' has no value at time 31"):
        fitted.predict(targets, at=[3, 31])
    with pytest.raises(KrigingError, match="'wind' varies along 'time'"):
        fitted.predict(targets.isel(time=0, drop=True))


def test_a_covariate_must_be_known_where_there_are_values():
    data = with_wind(stations(), np.arange(30.0))
    data.wind[3, 4] = np.nan
    with pytest.raises(KrigingError, match="'wind' is NaN or infinite at 1 site: 's3'"):
        data.fkrig.fit("st_krige", trend="wind")


def test_the_pointwise_trend_is_a_regression_at_each_time():
    data, at = stations(12, 10), [2, 2.25]
    slopes = np.linalg.lstsq(oracle.polynomial(points_of(data), 1), data.z.values)[0]
    residuals = data.z.values - oracle.polynomial(points_of(data), 1) @ slopes
    trend = oracle.polynomial(TARGETS, 1) @ slopes[:, 2:4] @ [[1, 0.75], [0, 0.25]]
    fitted = data.fkrig.fit("st_krige", model=MODEL, trend="linear", trend_fit="pointwise")
    assert_allclose(fitted.predict(TARGETS, at=at), trend + dense(data, at, values=residuals)[0])
    with pytest.raises(KrigingError, match="pointwise trend cannot forecast"):
        fitted.predict(TARGETS, at=10)


def test_a_time_with_too_few_sites_for_the_pointwise_trend():
    data = stations()
    data.z[2:, 5] = np.nan
    with pytest.warns(KrigingWarning, match="At 1 time too few sites"):
        result = data.fkrig.st_krige(data, trend="linear", trend_fit="pointwise")
    assert_allclose(result.where(data.z.notnull()), data.z)
    assert result.notnull().all()


def test_a_time_trend_of_deficient_rank_is_reduced():
    data = stations(8, 6)
    with pytest.warns(KrigingWarning, match="only 6 functions of the time trend's 9"):
        result = data.fkrig.st_krige(TARGETS, model=MODEL, trend=Fourier(9))
    assert_allclose(result, data.fkrig.st_krige(TARGETS, model=MODEL, trend=BSpline(6)))
    with pytest.raises(KrigingError, match="time trend cannot forecast"):
        data.fkrig.st_krige(TARGETS, model=MODEL, trend=BSpline(6), at=7)


def test_absent_days_are_gaps_and_lags_are_days():
    data = dated(stations(), freq="12h")
    kept = (np.arange(30) < 10) | (np.arange(30) > 14)
    absent, masked = data.isel(time=kept), data.assign(z=data.z * np.where(kept, 1, np.nan))
    xr.testing.assert_allclose(absent.fkrig.st_krige(TARGETS, at=data.time), masked.fkrig.st_krige(TARGETS))
    expected = dense(masked.assign_coords(time=np.arange(30) / 2), np.array([31.0]))[0]
    assert_allclose(absent.fkrig.st_krige(TARGETS, model=MODEL, at="2020-02-01"), expected)


def test_a_dry_day_an_empty_day_and_an_empty_site():
    data = stations(gaps=0.2)
    data.z[:, 7], data.z[:, 9], data.z[2] = 0, np.nan, np.nan
    with pytest.warns(KrigingWarning, match="without data: 's2'"):
        fitted = data.fkrig.fit("st_krige", model="product_sum")
    result, variance = fitted.predict(TARGETS[:3]), fitted.variance(TARGETS[:3])
    assert abs(result[:, 7]).max() < 0.1
    assert (variance.argmax("time") == 9).all()


@pytest.mark.parametrize(
    "model", [Separable(Gaussian(1, 1e5, 0), Gaussian(1, 50, 0)), Metric(Gaussian(1, 1e5, 0), 10)], ids=repr
)
def test_a_singular_model_gets_a_recorded_jitter(model):
    data = stations()
    with pytest.warns(KrigingWarning, match="jitter"):
        result = data.fkrig.st_krige(TARGETS[:3], model=model)
    assert result.attrs["jitter"] > 0
    assert (abs(result - data.z.mean("site")) < 3 * data.z.std()).all()


def test_a_given_model_predicts_from_one_site():
    data, at = stations(1), np.array([3, 4.5, 40])
    fitted = data.fkrig.fit("st_krige", model=MODEL)
    assert_allclose([fitted.predict(TARGETS, at=at), fitted.variance(TARGETS, at=at)], dense(data, at))


def test_one_time_cannot_teach_a_forecast():
    with pytest.raises(KrigingError, match="say nothing of how to forecast"):
        stations(60).isel(time=[3]).fkrig.st_krige(TARGETS, at=4)


@pytest.mark.parametrize("options", [{}, {"model": "metric"}, {"neighbors": 5}], ids=str)
def test_lazy_equals_eager(options):
    fitted = stations(10, 12, 0.1).fkrig.fit("st_krige", **options)
    for quantity in (fitted.predict, fitted.variance):
        xr.testing.assert_allclose(quantity(grid(), chunks=12, at=[1, 2.5]), quantity(grid(), at=[1, 2.5]))
    xr.testing.assert_allclose(fitted.cross_validate(chunks=3), fitted.cross_validate())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ProductSum(k=0), "k=0 is not valid"),
        (lambda: Metric("exponential"), "is not a model"),
        (lambda: Metric(Exponential()).covariance(1, 1), "no value for kappa, joint.psill"),
        (lambda: stations().fkrig.fit("st_krige").weights(TARGETS), "does not apply to st_krige"),
        (lambda: stations().fkrig.fit("st_krige", trend=Fourier("auto")), "Give it a size"),
        (lambda: stations().fkrig.fit("st_krige", trend=Fourier(3), trend_fit="pointwise"), "Leave one of them out"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(KrigingError, match=message):
        call()


@pytest.mark.parametrize("trend", [None, Fourier(3)], ids=repr)
def test_equal_curves_are_certain_only_where_observed(trend):
    data = stations()
    data.z[:] = np.where((data.time < 10) | (data.time > 12), np.sin(data.time / 3), np.nan)
    fitted, seen = data.fkrig.fit("st_krige", trend=trend), data.z[0].notnull().values
    assert_allclose(fitted.predict(TARGETS)[:, seen], data.z[:4, seen], atol=1e-12)
    assert ((fitted.variance(TARGETS) == 0) == seen).all()


def test_a_time_trend_that_a_hole_leaves_loose_is_warned_of():
    data = stations(n_times=60)
    data.z[:, 20:35] = np.nan
    with pytest.warns(KrigingWarning, match="hardly determined"):
        data.fkrig.fit("st_krige", model=MODEL, trend=Fourier(21))


def test_a_long_range_with_a_nugget_needs_no_jitter():
    data, model = stations(), Metric(Exponential(1e5, 1e6, 0.5), 10)
    expected = oracle.krige_cells(model, points_of(data), data.time.values, data.z.values, TARGETS, data.time.values)
    assert_allclose(data.fkrig.st_krige(TARGETS, model=model), expected[0], atol=1e-4)


def test_a_k_too_small_for_the_arithmetic_is_refused():
    with pytest.raises(KrigingError, match="raise k"):
        stations().fkrig.st_krige(TARGETS, model=ProductSum(MODEL.space, MODEL.time, 1e-16))
