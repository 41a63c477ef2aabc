"""Anisotropy, covariates in the distance, sums of models and measurement error."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import MODEL, TARGETS, on_globe, points_of, reference_stations, stations, winds
from xfkrig import (
    Anisotropy,
    Exponential,
    Gaussian,
    KrigingError,
    KrigingWarning,
    Metric,
    Nugget,
    Separable,
    Spherical,
    SumMetric,
)

TILTED = Exponential(2, 40, 0.2, anisotropy=Anisotropy(30, 0.4))
SUM = TILTED + Spherical(1, 70, 0, anisotropy=Anisotropy(120, 0.5))
HIGH = Exponential(2, 40, 0.2, anisotropy=Anisotropy(30, 0.4, {"h": 0.7}))
TWO = {"x": [20, 55.5], "y": [30, 48], "h": [10, 35]}


def reference_day():
    data = reference_stations().z_gaps.sel(time=[2]).dropna("site")
    return data.assign_coords(h=data.x * data.y % 50, sd=0.1 + data.x % 7 / 10)


def stretched(points, angle, ratio):
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return np.column_stack([points @ [sine, cosine], points @ [cosine, -sine] / ratio])


def field(covariance, n_sites=50, n_times=200):
    """covariance : of the points and the heights."""
    data, random = stations(n_sites, n_times), np.random.default_rng(1)
    heights = random.uniform(0, 1000, n_sites)
    data.z[:] = np.linalg.cholesky(covariance(points_of(data), heights)) @ random.standard_normal(data.z.shape)
    return data.assign_coords(h=("site", heights))


# gstat 2.1-6: the predictions and then the variances of krige(), with anis=, add.to=, nmax=, Err= and weights=.
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"model": TILTED}, [8.46123271970, 9.03376959193, 0.76357265197, 1.50876391720]),
        ({"model": SUM, "trend": "linear"}, [8.43219153488, 8.95537694228, 0.98870688652, 2.33742744593]),
        ({"model": SUM, "neighbors": 6}, [8.43928307315, 8.97891879403, 0.98729819981, 2.35396682506]),
        ({"model": Gaussian(2, 30, 0), "error": 0.3}, [8.30387507062, 8.24862679752, 0.06674508336, 0.45694409427]),
        (
            {"model": Exponential(2, 40, 0.2), "error": "sd"},
            [8.73347884588, 9.08149311346, 0.77349631258, 1.15367443803],
        ),
        ({"model": HIGH}, [8.70318657625, 9.05832401879, 1.27792189049, 1.53672710088]),
    ],
)
def test_given_models_equal_gstat(options, expected):
    fitted = reference_day().fkrig.fit("okfd", **options)
    assert_allclose(np.ravel([fitted.predict(TWO), fitted.variance(TWO)]), expected, atol=1e-9)


def test_the_variogram_by_direction_equals_gstats():
    variogram = reference_day().fkrig.trace_variogram(directions=3, bins=[0, 30, 60])
    assert (variogram.dims, variogram.direction.values.tolist()) == (("direction", "distance"), [0, 60, 120])
    assert variogram.pairs.values.tolist() == [[7, 18], [8, 12], [9, 18]]
    assert_allclose(variogram[:, 1], [0.558096601944, 0.486757029167, 0.807704976944])


@settings(max_examples=6)
@given(st.sampled_from(["okfd", "st_krige"]), st.floats(-180, 360), st.floats(0.1, 1))
def test_anisotropy_is_isotropy_at_stretched_places(method, angle, ratio):
    data = stations(12, 5, gaps=0.1)
    x, y = stretched(points_of(data), angle, ratio).T
    models = [Exponential(2, 40, 0.1, anisotropy=Anisotropy(angle, ratio)), MODEL]
    models = [Metric(one, 9) if method == "st_krige" else one for one in models]
    own, moved = (
        data.fkrig.fit(method, model=models[0]),
        data.assign_coords(x=("site", x), y=("site", y)).fkrig.fit(method, model=models[1]),
    )
    for quantity in ("predict", "variance"):
        assert_allclose(getattr(own, quantity)(TARGETS), getattr(moved, quantity)(stretched(TARGETS, angle, ratio)))


def test_on_the_sphere_the_angle_counts_from_north_at_the_sites():
    data, model = stations(15, 3), Exponential(2, 40, 0.1, anisotropy=Anisotropy(30, 0.3))
    km = np.degrees(1 / 6371.0088)
    small = data.assign_coords(lon=179.9 + data.x * km / 100 * 2, lat=60 + (data.y - 50) * km / 100).drop_vars(
        ["x", "y"]
    )
    fitted = small[{"site": slice(3, None)}].fkrig.fit(
        "okfd", model=Exponential(2, 0.4, 0.1, anisotropy=model.anisotropy)
    )
    expected = data[{"site": slice(3, None)}].fkrig.okfd(data[{"site": slice(3)}], model=model)
    assert_allclose(fitted.predict(small[{"site": slice(3)}]), expected, atol=2e-3)


def test_sites_at_one_place_stay_apart_where_their_heights_differ():
    data = stations(8, 4).assign_coords(h=("site", [0, 50, 0, 1, 2, 3, 4, 5.0]))
    data.x[1:3], data.y[1:3] = data.x[0], data.y[0]
    with pytest.warns(KrigingWarning, match=r"merged into their mean: \('s0', 's2'\)\.$"):
        prediction = data.fkrig.okfd(data, model=HIGH)
    assert_allclose(prediction[:2], [data.z[[0, 2]].mean("site"), data.z[1]])


@pytest.mark.parametrize(("method", "given"), [("okfd", {}), ("okfd", {"angle": 130}), ("st_krige", {"ratio": 0.35})])
def test_the_anisotropy_and_a_covariates_scale_are_recovered(method, given):
    def covariance(points, heights):
        moved = np.column_stack([stretched(points, 130, 0.35), 0.05 * heights])
        return oracle.covariance(MODEL, oracle.distances(moved, moved))

    model = Exponential(anisotropy=Anisotropy(**given, covariates={"h": None}))
    fitted = field(covariance).fkrig.fit(method, model=model if method == "okfd" else Separable(model, Nugget(1))).model
    fitted = getattr(fitted, "space", fitted)
    found = fitted.anisotropy
    assert found.angle == pytest.approx(130, abs=4)
    assert_allclose([found.ratio, found.covariates["h"], fitted.range], [0.35, 0.05, 40], rtol=0.15)


def test_a_sum_is_recovered():
    def covariance(points, _):
        lags = oracle.distances(points, points)
        return oracle.covariance(Spherical(1, 15, 0.2), lags) + oracle.covariance(Gaussian(3, 50, 0), lags)

    short, long = field(covariance, 70).fkrig.fit("okfd", model=Spherical() + Gaussian()).model.parts
    assert_allclose([short.psill, short.range, long.psill, long.range], [1, 15, 3, 50], rtol=0.2)
    assert (short.nugget, long.nugget) == (pytest.approx(0.2, abs=0.07), 0)


def test_the_model_of_noisy_values_is_that_of_the_truth():
    data = field(lambda points, _: oracle.covariance(MODEL, oracle.distances(points, points)))
    noisy = data.assign(
        z=data.z + np.random.default_rng(2).normal(0, data.h.values[:, None] / 500, data.z.shape), sd=data.h / 500
    )
    fitted = noisy.fkrig.fit("okfd", model="exponential", error="sd")
    assert_allclose([fitted.model.psill, fitted.model.range], [2, 40], rtol=0.2)
    assert fitted.model.nugget < 0.2
    assert fitted.variance(data).mean() == pytest.approx(((fitted.predict(data) - data.z) ** 2).mean().item(), rel=0.1)
    assert fitted.cross_validate(folds=3, refit=True).normal_coverage == pytest.approx(0.9, abs=0.015)


def test_an_error_for_each_observation_is_kriging_each_step_with_its_own():
    data = stations(10, 4, gaps=0.1)
    data["sd"] = (0 * data.z + np.random.default_rng(0).uniform(0, 1, data.z.shape)).assign_attrs(units="K")
    fitted = data.fkrig.fit("okfd", variable="z", model=MODEL, error="sd")
    days = [
        data.isel(time=[k]).dropna("site").fkrig.fit("okfd", variable="z", model=MODEL, error="sd") for k in range(4)
    ]
    assert_allclose(fitted.predict(TARGETS), np.hstack([day.predict(TARGETS) for day in days]))
    variances = np.mean([day.variance(TARGETS) for day in days], axis=0)[:, 0]
    assert_allclose(fitted.variance(TARGETS).mean("time"), variances, rtol=0.1)
    assert_allclose(
        (fitted.cross_validate().prediction + 0 * data.z)[:, [3]].dropna("site"), days[3].cross_validate().prediction
    )


def test_merged_sites_have_the_error_of_their_mean():
    data = stations(6, 3)
    twice = xr.concat([data, data.assign_coords(site=data.site + "b")], "site")
    with pytest.warns(KrigingWarning, match="merged"):
        assert_allclose(
            twice.fkrig.okfd(TARGETS, model=MODEL, error=2**0.5), data.fkrig.okfd(TARGETS, model=MODEL, error=1)
        )


def with_extras():
    data = on_globe(stations(8, 4))
    return data.assign_coords(h=data.lat, low=-data.lat, feet=data.lat.assign_attrs(units="ft"), moving=data.z)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Anisotropy(0, 1.5), "ratio=1.5 is not valid. Give a positive number, at most 1"),
        (lambda: Anisotropy(0, 0), "ratio=0 is not valid"),
        (lambda: Anisotropy(covariates=["h"]), "Give scales by name"),
        (lambda: Exponential(anisotropy=(30, 0.5)), "Give one such as Anisotropy"),
        (lambda: with_extras().fkrig.okfd([[1, 41]], model=HIGH), "uses the covariate 'h', but the targets have only"),
        (lambda: stations().fkrig.fit("okfd", model=HIGH), "anisotropy's covariate 'h' is not in the data"),
        (lambda: with_extras().drop_vars("h").rename(moving="h").fkrig.fit("okfd", model=HIGH), "is no coordinate"),
        (lambda: stations().fkrig.fit("okfd", error=-1), "error=-1 is not valid"),
        (lambda: stations().fkrig.fit("okfd", error="sd"), "The error 'sd' is not in the data"),
        (lambda: with_extras().fkrig.fit("okfd", error="low"), "but it is a standard deviation"),
        (lambda: with_extras().fkrig.fit("okfd", error="feet"), "is in ft, and the data in K"),
        (lambda: stations().fkrig.fit("okfd", error=1, transform="sqrt"), "error does not apply with a transform"),
        (lambda: stations().fkrig.fit("okfd", error=0.1, fit="wls"), "does not apply to anisotropy or to error"),
        (lambda: stations().fkrig.fit("st_krige", model=Separable(MODEL, TILTED)), "time has no direction"),
        (lambda: stations().fkrig.fit("st_krige", model=SumMetric(TILTED, MODEL, MODEL)), "has one distance"),
        (lambda: stations().fkrig.fit("st_krige", model=Separable(Gaussian() + MODEL)), "cannot estimate a sum"),
        (lambda: stations().fkrig.trace_variogram(directions=[0, 180]), "repeats a direction"),
        (lambda: stations().fkrig.trace_variogram(directions=2, bins=None), "does not apply to the cloud"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(KrigingError, match=message):
        call()


def test_precise_and_noisy_halves_of_a_record_each_get_their_variance():
    truth = stations(60, 60, model=Exponential(1, 40, 0.01))
    sd = 0 * truth.z + np.where(np.arange(60) < 30, 0.05, 2)
    data = truth.assign(z=truth.z + sd * np.random.default_rng(0).standard_normal(sd.shape)).assign_coords(sd=sd)
    fitted, new = data.isel(site=slice(40)).fkrig.fit("okfd", error="sd"), truth.isel(site=slice(40, None))
    halves = [
        one.coarsen(time=30).mean().mean("site") for one in (fitted.variance(new), (fitted.predict(new) - new.z) ** 2)
    ]
    assert_allclose(*halves, rtol=0.3)


def test_a_precise_twin_outweighs_a_poor_one():
    data = stations(8, 3).assign_coords(sd=("site", [0.01, 10, *[0.1] * 6]))
    data.x[1], data.y[1] = data.x[0], data.y[0]
    with pytest.warns(KrigingWarning, match="merged"):
        assert_allclose(data.fkrig.okfd(data, model=MODEL, error="sd")[0], data.z[0], atol=1e-3)


def test_an_error_that_cannot_be_or_that_hides_a_transform_is_named():
    with pytest.warns(KrigingWarning, match="larger than the differences between neighbouring sites"):
        stations().fkrig.fit("okfd", model=MODEL, error=3)
    with pytest.warns(KrigingWarning, match="Leave out error, and give transform='direction'"):
        winds(8, 3).fkrig.fit("auto", model=MODEL, error=2)


def test_a_fitted_angle_warns_when_it_serves_far_from_its_sites():
    data = on_globe(stations())
    model = data.fkrig.fit("okfd", model=Exponential(2, 400, 0.1, anisotropy=Anisotropy(90, 0.2))).model
    data.isel(site=slice(5)).fkrig.fit("okfd", model=model)
    with pytest.warns(KrigingWarning, match="counts where the model was fitted"):
        on_globe(stations(), west=100).fkrig.fit("okfd", model=model)
