"""A fit applied to other data."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import (
    METHODS,
    MODEL,
    SPACE_TIME_MODELS,
    TARGETS,
    casts,
    dated,
    points_of,
    real,
    smooth_then_rough,
    stations,
)
from tests.workflow.test_long_records import shorten_limits
from xfkrig import BSpline, Fourier, Gaussian, KrigingError, KrigingWarning, from_dataset
from xfkrig.methods import method_class

OPTIONS = {"pwfk": {"basis": None}, "fktm": {"basis": BSpline(6)}, "fpca_krige": {"components": 2}}
COMPOSITES = list(OPTIONS)
ALL = dated(stations(31, 60, 0.05))
PAST, FUTURE = ALL.isel(site=slice(30), time=slice(30)), ALL.isel(site=slice(2, None), time=slice(30, None))


@cache
def fit_of(method, neighbors=None):
    model = {} if method == "st_krige" else {"model": "exponential"}
    return PAST.fkrig.fit(method, neighbors=neighbors, **model, **OPTIONS.get(method, {}))


@pytest.mark.parametrize("neighbors", [None, 12])
@pytest.mark.parametrize("method", METHODS)
def test_the_same_data_give_the_same_results_and_larger_ones_a_larger_variance(method, neighbors):
    fitted = fit_of(method, neighbors)
    for factor in (1, 3):
        again = fitted.with_data(PAST.isel(site=slice(None, None, -1), time=slice(None, None, -1)) * factor)
        assert "fallback" not in again.predict(TARGETS).attrs
        for quantity in ("predict", "std"):
            result = getattr(again, quantity)(TARGETS).sortby("time")
            assert_allclose(result, factor * getattr(fitted, quantity)(TARGETS), rtol=1e-6)


@pytest.mark.parametrize("step", [0, [0]], ids=["scalar", "dim"])
@pytest.mark.parametrize("method", METHODS)
def test_the_daily_job(method, step, tmp_path, monkeypatch):
    fit_of(method).to_dataset().to_netcdf(tmp_path / "fit.nc")
    for name in METHODS:
        monkeypatch.setattr(method_class(name), "estimate", None)
    day = FUTURE.fillna(10).isel(time=step)
    fitted = from_dataset(xr.load_dataset(tmp_path / "fit.nc")).with_data(day)
    monkeypatch.undo()
    result = fitted.predict(TARGETS)
    assert fitted.model == fit_of(method).model
    assert (result.shape, result.time.values[0]) == ((4, 1), FUTURE.time.values[0])
    assert ("fallback" in result.attrs) == (method in (*COMPOSITES, "multiscale", "auto"))
    assert_allclose(fitted.predict(day).values.ravel(), day.z.values.ravel())
    assert_allclose(result, day.fkrig.okfd(TARGETS, model=MODEL), atol=0.7)
    assert_allclose(fitted.std(TARGETS), day.fkrig.fit("okfd", model=MODEL).std(TARGETS), rtol=0.4)
    assert (fitted.interval(TARGETS).diff("bound") > 0).all()
    assert fitted.simulate(TARGETS, size=3).notnull().all()
    assert fitted.cross_validate().refit == 0
    fitted.to_dataset().to_zarr(tmp_path / "day.zarr")
    stored = from_dataset(xr.open_zarr(tmp_path / "day.zarr"))
    xr.testing.assert_identical(stored.variance(TARGETS), fitted.variance(TARGETS))


@pytest.mark.parametrize("method", ["okfd", "st_krige"])
def test_it_predicts_as_the_model_would_if_it_were_given(method):
    fitted = fit_of(method)
    expected = FUTURE.fkrig.fit(method, model=fitted.model).predict(TARGETS)
    assert_allclose(fitted.with_data(FUTURE).predict(TARGETS), expected)


def test_on_another_axis_principal_components_become_the_sum_of_their_models():
    fitted, day = fit_of("fpca_krige"), FUTURE.isel(time=[0]).dropna("site")
    sites, parts = points_of(day), fitted.model.values()
    among, to_targets = (
        sum(oracle.covariance(one, oracle.distances(sites, at)) for one in parts) for at in (sites, TARGETS)
    )
    system = np.block([[among, np.ones((len(sites), 1))], [np.ones(len(sites)), 0]])
    weights = np.linalg.solve(system, np.vstack([to_targets, np.ones(len(TARGETS))]))[:-1]
    assert_allclose(fitted.with_data(day).predict(TARGETS), weights.T @ day.z.values)


def test_on_the_same_axis_the_parts_serve_other_sites():
    data = smooth_then_rough(120, seed=0)[0]
    fitted = data.isel(site=slice(60)).fkrig.fit("fktm", basis=BSpline(10), model="exponential")
    others = data.isel(site=slice(60, None))
    expected = others.fkrig.fktm(TARGETS, model=fitted.model, basis=fitted.basis)
    assert_allclose(fitted.with_data(others).predict(TARGETS), expected, atol=1e-6)


@pytest.mark.parametrize("method", ["okfd", "fpca_krige", "st_krige"])
def test_the_variance_of_real_days_matches_their_errors(method):
    data = real("noaa_1990s").tmax
    known, new = data.isel(site=slice(None, None, 2)), data.isel(site=slice(1, None, 2))
    fitted, ratios = known.isel(time=slice(30, 120)).dropna("site").fkrig.fit(method), []
    for month in ("1992-01", "1992-07"):
        days = [fitted.with_data(known.sel(time=day).dropna("site")) for day in known.time.sel(time=month).values[::3]]
        truth = new.sel(time=month)[:, ::3].values
        mean, variance = (np.hstack([getattr(day, name)(new) for day in days]) for name in ("predict", "variance"))
        ratios.append(variance.mean() / np.nanmean((mean - truth) ** 2))
    assert 0.5 < min(ratios) < max(ratios) < 2


def test_one_step_follows_from_another_without_drift():
    fitted, dry = fit_of("okfd"), 0 * FUTURE.isel(time=0).dropna("site")
    assert (fitted.with_data(dry).variance(TARGETS) == 0).all()
    for one in (fitted, fit_of("st_krige")):
        assert_allclose(one.with_data(dry).with_data(FUTURE).variance(TARGETS), one.with_data(FUTURE).variance(TARGETS))


@pytest.mark.parametrize("method", ["okfd", "st_krige"])
def test_two_sites_keep_the_fitted_level(method):
    fitted, pair = fit_of(method), FUTURE.isel(site=[0, 1], time=[0]).fillna(10)
    assert_allclose(
        fitted.with_data(pair).variance(TARGETS), pair.fkrig.fit(method, model=fitted.model).variance(TARGETS)
    )


def test_a_basis_and_a_time_trend_are_kept_where_they_can_be():
    smooth, day = PAST.fkrig.fit("okfd", basis=Fourier(5), model=MODEL), FUTURE.isel(time=[0]).dropna("site")
    assert smooth.with_data(FUTURE).basis == Fourier(5)
    assert "raw curves" in smooth.with_data(day).predict(TARGETS).fallback
    seasonal = PAST.fkrig.fit("st_krige", trend=Fourier(3))
    assert "period=30" in seasonal.with_data(FUTURE.isel(time=slice(20))).predict(TARGETS).trend
    for few in (day, FUTURE.isel(time=slice(7))):
        result = seasonal.with_data(few).predict(TARGETS)
        assert (result.trend, "cannot determine" in result.fallback) == ("constant", True)


@pytest.mark.parametrize("method", ["okfd", "fktm", "st_krige"])
def test_a_covariate_that_is_flat_in_the_new_data_is_dropped(method):
    data = PAST.assign_coords(coastal=("site", 1.0 * (np.arange(30) < 2)))
    fitted, day = data.fkrig.fit(method, trend=["linear", "coastal"]), data.isel(site=slice(2, None), time=[3])
    result = fitted.with_data(day.dropna("site")).predict({"x": [40], "y": [40], "coastal": [0]})
    assert (result.trend, "cannot determine linear + coastal" in result.fallback) == ("linear", True)
    assert_allclose(result, day.dropna("site").fkrig.okfd([[40, 40]], model=MODEL, trend="linear"), atol=0.5)
    with pytest.raises(KrigingError, match="uses 'coastal', which the new data lack"):
        fitted.with_data(PAST)


@pytest.mark.parametrize("fit", ["auto", "reml"])
def test_a_dry_day_does_not_promise_another(fit):
    fitted, day = PAST.fkrig.fit("st_krige", fit=fit), FUTURE.isel(time=[0]).fillna(1) * 0
    variance = fitted.with_data(day).variance(TARGETS, at=FUTURE.time[[0, 2]])
    assert (variance[:, 0] == 0).all()
    assert 0.3 < variance[:, 1].mean() / fitted.variance(TARGETS, at=FUTURE.time[[1]]).mean() < 2


def test_auto_goes_local_on_data_that_are_too_large(monkeypatch):
    monkeypatch.setattr("xfkrig.methods.okfd.MOST_EXACT_SITES", 45)
    monkeypatch.setattr("xfkrig.solvers.costs._MOST_EXACT_SITES", 45)
    fitted, many = PAST.fkrig.fit("okfd", model=MODEL), stations(50, 2)
    local = fitted.with_data(many).predict(TARGETS)
    assert (local.neighbors, local.neighborhood) == (40, "smooth")
    assert_allclose(local, many.fkrig.okfd(TARGETS, model=MODEL))
    exact = PAST.fkrig.fit("okfd", model=MODEL, neighbors=None)
    assert exact.with_data(many).predict(TARGETS).neighbors == "all"
    fitted = PAST.fkrig.fit("st_krige", model=SPACE_TIME_MODELS["separable"])
    assert "windows" in fitted.with_data(dated(stations(20, 900, 0.5))).predict(TARGETS).neighbors


def test_sites_that_make_the_model_singular_get_a_recorded_jitter():
    fitted = stations(3, 6).fkrig.fit("okfd", model=Gaussian(1, 300, 0))
    assert "jitter" not in fitted.predict(TARGETS).attrs
    with pytest.warns(KrigingWarning, match="jitter"):
        assert fitted.with_data(stations(40, 6)).predict(TARGETS).jitter > 0


def test_a_forecast_from_one_step_has_the_variance_that_the_record_showed():
    data = real("maritimes")
    fitted, site = data.fkrig.fit("st_krige"), data.isel(site=[0])
    tomorrow = data.time.values[-1] + 1
    own, from_one = (one.std(site, at=tomorrow).item() for one in (fitted, fitted.with_data(data.isel(time=[-1]))))
    assert 0.4 < from_one / own < 2.5


def test_casts_and_long_records(monkeypatch):
    data, truth = casts(60)
    fitted, depths = data.isel(site=slice(30)).fkrig.fit("okfd"), np.array([100.0, 400])
    result = fitted.with_data(data.isel(site=slice(30, None))).predict(TARGETS[:3], at=depths)
    assert_allclose(result, truth(TARGETS[:3, :1], depths), atol=0.3)
    long = dated(stations(12, 400, 0.1))
    expected = fit_of("okfd").with_data(long)
    shorten_limits(monkeypatch)
    lazy = fit_of("okfd").with_data(long.chunk(time=70))
    assert lazy.predict(TARGETS).chunks
    assert_allclose(lazy.predict(TARGETS), expected.predict(TARGETS))
    assert_allclose((lazy.variance(TARGETS) / expected.variance(TARGETS)).mean(), 1, atol=0.05)


def test_slices_are_matched_by_their_labels():
    def members(data):
        return xr.concat([data, data.assign(z=data.z + data.x / 5)], "member").assign_coords(member=["a", "b"])

    fitted, new = members(PAST).fkrig.fit("okfd", model="exponential"), members(FUTURE)
    expected = new.sel(member="b").fkrig.okfd(TARGETS, model=fitted.model["member=b"])
    for selection in (new, new.sel(member=["b", "a"]), new.sel(member="b")):
        assert_allclose(fitted.with_data(selection).predict(TARGETS).sel(member="b"), expected)
    assert fit_of("okfd").with_data(new).predict(TARGETS).sizes["member"] == 2
    with pytest.raises(KrigingError, match="no model for member=c"):
        fitted.with_data(new.assign_coords(member=["a", "c"]))
    with pytest.raises(KrigingError, match="a model for each 'member'"):
        fitted.with_data(FUTURE)


@pytest.mark.parametrize(
    ("method", "data", "message"),
    [
        ("okfd", FUTURE.z.values, "are a ndarray"),
        ("okfd", FUTURE.rename(z="rain"), "fit is of 'z'.*'rain'"),
        ("okfd", FUTURE.z.assign_attrs(units="degF"), "in K in the fit and in degF"),
        ("okfd", FUTURE.rename(x="lon", y="lat"), "nothing is reprojected"),
        ("okfd", FUTURE * np.nan, "0 sites with values"),
        ("st_krige", FUTURE.assign_coords(time=("time", np.arange(30), {"units": "h"})), "in days in the fit and in h"),
    ],
)
def test_data_that_do_not_go_with_the_fit_are_refused(method, data, message):
    with pytest.raises(KrigingError, match=message):
        fit_of(method).with_data(data)


@pytest.mark.parametrize("method", ["okfd", "fpca_krige", "st_krige"])
def test_a_fit_that_learnt_nothing_is_not_applied(method):
    with pytest.raises(KrigingError, match="learnt nothing"):
        xr.zeros_like(PAST).fkrig.fit(method).with_data(FUTURE)
