"""Rain, other skewed data and directions, through the public interface."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import METHODS, MODEL, TARGETS, casts, dated, grid, rain, real, stations, thinned_stage_iv, winds
from tests.workflow.test_long_records import shorten_limits
from xfkrig import BoxCox, KrigingError, KrigingWarning, from_dataset


def turn(first, second):
    return abs((first - second + 180) % 360 - 180)


def quick(method):
    options = {"model": "separable" if method == "st_krige" else "exponential"}
    return options | ({"basis": None} if method in ("pwfk", "fktm") else {})


def test_catalonia_in_its_authors_folds():
    data = real("catalonia_prcp")
    result = data.prcp.fkrig.cross_validate("okfd", transform="auto", folds=data.fold.values, refit=True, above=0.95)
    prediction = result.prediction.where(data.prcp.notnull())
    assert result.crps <= 0.75
    assert result.brier <= 0.046
    assert ((prediction - data.prcp) ** 2).mean() ** 0.5 <= 3.72
    assert_allclose(prediction.sum(), data.prcp.sum(), rtol=0.03)
    assert 0.87 <= (result.band_level.values[prediction > prediction.quantile(0.9)] <= 0.9).mean() <= 0.93
    assert result.coverage >= 0.87
    assert prediction.min() >= 0


def test_simulated_radar_fields_are_as_wet_as_the_truth():
    known, truth = thinned_stage_iv()
    fields = known.fkrig.fit("okfd", transform="auto").simulate(truth, size=3, seed=0)
    assert fields.min() == 0
    assert_allclose((fields > 0).mean(), (truth > 0).mean(), atol=0.05)


@pytest.mark.parametrize("transform", ["sqrt", "auto", BoxCox(), BoxCox(0, 0.5), BoxCox(1)], ids=str)
def test_unseen_rain_is_calibrated_and_never_negative(transform):
    data = rain(120, 80, 0.05)
    fitted, new = data.isel(site=slice(60)).fkrig.fit("okfd", transform=transform), data.isel(site=slice(60, None))
    mean, band = fitted.predict(new), fitted.interval(new)
    assert min(mean.min(), band.min(), fitted.simulate(new, seed=0).min()) == 0
    assert_allclose(mean.where(new.z.notnull()).sum(), new.z.sum(), rtol=0.1)
    assert 0.9 < ((band[..., 0] <= new.z) & (new.z <= band[..., 1])).sum() / new.z.count() < 0.98
    # The chance of any rain is right only under the power that made the data.
    for limit in (0, 2) if mean.attrs["transform"] == "sqrt" else (2,):
        assert_allclose(fitted.probability(new, above=limit).mean(), (new.z > limit).sum() / new.z.count(), atol=0.04)


@pytest.mark.parametrize(
    ("method", "options"),
    [*((method, {}) for method in METHODS), *((one, {"neighbors": 9, "trend": "linear"}) for one in ("okfd", "pwfk"))],
    ids=str,
)
def test_every_method_takes_a_transform(method, options, tmp_path):
    data, cells = dated(rain(24, 12, 0.05)), grid(4, 3)
    fitted = data.fkrig.fit(method, transform="sqrt", **quick(method), **options)
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    again = from_dataset(xr.load_dataset(tmp_path / "fit.nc"))
    questions = {"predict": {}, "std": {}, "interval": {}, "quantile": {"q": [0.2, 0.9]}, "probability": {"above": 1}}
    for name, arguments in questions.items():
        result, lazy = getattr(fitted, name)(cells, **arguments), getattr(again, name)(cells, chunks=5, **arguments)
        assert (result.attrs["transform"], bool(lazy.chunks), result.min() >= 0) == ("sqrt", True, True)
        xr.testing.assert_allclose(lazy, result, rtol=1e-5, atol=1e-7)
    assert_allclose(fitted.predict(data).where(data.z.notnull()), data.z, atol=1e-4)
    curves, mean = fitted.simulate(cells, size=300, seed=0), fitted.predict(cells)
    assert (abs(curves.mean("realization") - mean) <= 5 * fitted.std(cells) / 300**0.5 + 0.05).all()
    left_out = fitted.cross_validate(folds=3, refit=False)
    xr.testing.assert_allclose(
        again.cross_validate(folds=3, refit=False, chunks=2).compute(), left_out, rtol=1e-5, atol=1e-7
    )
    assert left_out.prediction.min() >= 0
    assert fitted.with_data(dated(rain(15, 13, seed=1)).isel(time=[-1])).predict(cells).min() >= 0


def test_the_median_is_the_kriged_transform_brought_back():
    data = np.exp(stations(gaps=0.1) / 4)
    fitted, logs = data.fkrig.fit("okfd", model=MODEL, transform="log"), np.log(data).fkrig.fit("okfd", model=MODEL)
    assert_allclose(fitted.quantile(TARGETS, 0.5), np.exp(logs.predict(TARGETS)))
    assert (fitted.predict(TARGETS) > fitted.quantile(TARGETS, 0.5)).all()
    assert_allclose(fitted.weights(TARGETS), logs.weights(TARGETS))
    assert_allclose(fitted.coefficients.estimate, logs.coefficients.estimate)
    assert set(fitted.coefficients.units.values) == {""}
    assert "K^2" not in repr(fitted)


def test_simulations_have_the_stated_distribution():
    fitted = rain(40, 15).fkrig.fit("okfd", transform="sqrt")
    curves = fitted.simulate(TARGETS, size=4000, seed=0)
    assert_allclose((curves > 1).mean("realization"), fitted.probability(TARGETS, above=1), atol=0.03)
    assert_allclose(curves.var("realization").sum(), fitted.variance(TARGETS).sum(), rtol=0.1)


@pytest.mark.filterwarnings("ignore:With transform=log, the means")
@pytest.mark.parametrize("transform", ["sqrt", "log", "auto"])
def test_neither_the_unit_nor_the_order_matters(transform):
    data = rain() + (0.1 if transform == "log" else 0)
    first = data.fkrig.okfd(TARGETS, transform=transform, model="exponential")
    second = (
        (data / 25.4).isel(site=slice(None, None, -1)).fkrig.okfd(TARGETS, transform=transform, model="exponential")
    )
    assert_allclose(25.4 * second, first, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("method", ["okfd", "fktm", "st_krige"])
def test_dry_days_and_dry_sites(method):
    data = rain(gaps=0.05)
    data.z[:3], data.z[:, 10:14] = 0, 0
    fitted = data.fkrig.fit(method, transform="auto", **quick(method))
    assert fitted.predict(TARGETS)[:, 10:14].max() == 0
    assert (fitted.probability(TARGETS, above=0)[:, 10:14] == 0).all()
    assert (fitted.interval(data.isel(site=slice(3))) == 0).all()
    assert (fitted.with_data(data.isel(time=[11])).interval(TARGETS) == 0).all()
    assert ((0 * data).fkrig.fit(method, transform="auto", **quick(method)).interval(TARGETS) == 0).all()


def test_auto_takes_what_the_data_call_for():
    def chosen(data):
        return data.fkrig.okfd(TARGETS, transform="auto", model="exponential").attrs.get("transform")

    gaussian = stations(40, 40)
    unlabelled = gaussian.z.drop_attrs()
    assert [chosen(one) for one in (gaussian, unlabelled, unlabelled - 10)] == [None] * 3
    assert (chosen(np.exp(unlabelled)), chosen(winds())) == ("log", "direction")
    assert chosen(rain()) is not None
    plain, automatic = (unlabelled.fkrig.fit("okfd", transform=one) for one in (None, "auto"))
    xr.testing.assert_identical(automatic.interval(TARGETS), plain.interval(TARGETS))


@pytest.mark.filterwarnings("ignore:Too few other sites")
@pytest.mark.parametrize("method", ["okfd", "st_krige"])
def test_casts_take_a_transform(method):
    data, truth = casts(25, 12)
    fitted = data.fkrig.fit(method, transform="log", model="exponential" if method == "okfd" else "metric")
    assert_allclose(fitted.predict(TARGETS[:3], at=[200, 400]), truth(TARGETS[:3, :1], np.array([200, 400])), rtol=0.05)
    assert 0.8 < fitted.cross_validate(refit=False).coverage < 0.98
    assert fitted.with_data(data.isel(site=slice(15))).predict(TARGETS, at=[300]).notnull().all()


@pytest.mark.parametrize("method", ["okfd", "st_krige"])
def test_a_long_record_takes_a_transform(method, monkeypatch):
    shorten_limits(monkeypatch)
    data = rain(15, 200, 0.05)
    eager, lazy = (one.fkrig.fit(method, transform="sqrt") for one in (data, data.chunk(time=70)))
    chances = lazy.probability(TARGETS, above=1)
    assert chances.chunks
    assert "fitted on" in chances.attrs["positions"]
    xr.testing.assert_allclose(chances, eager.probability(TARGETS, above=1))
    xr.testing.assert_allclose(from_dataset(lazy.to_dataset()).predict(TARGETS), eager.predict(TARGETS))
    assert 0.88 < lazy.cross_validate(folds=3, refit=True).coverage < 0.99
    data.z[3, 150] = -1
    with pytest.raises(KrigingError, match=r"1 value .* -1 at site 's3', time 150"):
        data.chunk(time=70).fkrig.fit(method, transform="sqrt")


@pytest.mark.parametrize("method", [one for one in METHODS if one != "auto"])
def test_winds_near_north_stay_near_north(method):
    north, south = (winds(20, 10, 0.05, centre) for centre in (0, 180))
    fitted = north.fkrig.fit(method, transform="direction", **quick(method))
    prediction = fitted.predict(TARGETS)
    assert ((prediction >= 0) & (prediction < 360)).all()
    assert turn(prediction + 180, south.drop_attrs().fkrig.fit(method, **quick(method)).predict(TARGETS)).mean() < 8
    assert turn(fitted.predict(north), north.z).max() < 1e-3


def test_directions_turn_with_the_data_and_are_scored_as_angles():
    first, second = (
        winds(centre=one).fkrig.fit("okfd", transform="direction", model="exponential") for one in (0, 137)
    )
    assert turn(first.interval(TARGETS) + 137, second.interval(TARGETS)).max() < 0.01
    scores = first.cross_validate()
    assert_allclose(scores.mspe, (turn(scores.prediction, winds().z) ** 2).mean())
    assert 0.85 < scores.coverage < 0.95
    assert 0.3 < scores.crps / scores.mspe**0.5 < 0.7
    curves = first.simulate(TARGETS, size=500, seed=0)
    assert_allclose((turn(curves, first.predict(TARGETS)) ** 2).mean(), first.variance(TARGETS).mean(), rtol=0.1)


def test_what_has_no_meaning_for_directions_is_refused():
    fitted = winds().fkrig.fit("okfd", transform="auto")
    calls = (
        lambda: fitted.quantile(TARGETS, 0.5),
        lambda: fitted.probability(TARGETS, above=90),
        lambda: fitted.cross_validate(above=90),
        lambda: fitted.with_data(winds().drop_attrs()).quantile(TARGETS, 0.5),
        lambda: fitted.weights(TARGETS),
        lambda: fitted.coefficients,
    )
    for call in calls:
        with pytest.raises(KrigingError, match=r"[dD]irections"):
            call()


def test_bad_directions_are_refused():
    data = winds()
    with pytest.raises(KrigingError, match=r"radians.*Convert"):
        np.radians(data.z).assign_attrs(units="radian").fkrig.fit("okfd", transform="direction")
    twins = xr.concat([data, data.isel(site=[0]).assign_coords(site=["twin"])], "site")
    twins.z[0, 0], twins.z[-1, 0] = 350, 10
    with pytest.warns(KrigingWarning, match="merged"), pytest.raises(KrigingError, match="as vectors"):
        twins.fkrig.fit("okfd", transform="direction")
    data.z[2, 3] = 990
    with pytest.raises(KrigingError, match=r"1 value.*990 at site 's2', time 3.*variable wind"):
        data.fkrig.fit("okfd", transform="auto")


def test_values_that_a_transform_cannot_take_are_refused():
    data = dated(rain() + 0.1)
    fitted = data.fkrig.fit("okfd", transform="log")
    data.z[4, 2:5] = 0
    for call in (lambda: data.fkrig.okfd(TARGETS, transform="log"), lambda: fitted.with_data(data)):
        with pytest.raises(KrigingError, match=r"3 values that transform=log .* site 's4', time 2020-01-03.*'sqrt'"):
            call()
    data.z[7, 0] = -2
    for transform in ("sqrt", BoxCox(), BoxCox(0.5, 1)):
        with pytest.raises(KrigingError, match=r"1 value .* -2 at site 's7'.*shift of over 2"):
            data.fkrig.cross_validate("okfd", transform=transform)
    assert data.fkrig.okfd(TARGETS, transform=BoxCox(0.5, 2)).min() >= -2


@pytest.mark.parametrize("transform", ["boxcox", "Log", 0.5, np.sqrt, BoxCox, ["sqrt"], True])
def test_an_unknown_transform_is_refused(transform):
    with pytest.raises(KrigingError, match=r"is not known. Use 'sqrt'"):
        rain().fkrig.okfd(TARGETS, transform=transform)


@pytest.mark.parametrize(("make", "advice"), [(rain, "transform='auto'"), (winds, "transform='direction'")])
def test_data_that_call_for_a_transform_get_one_warning(make, advice):
    members = xr.concat([make()] * 2, "member")
    for call in (
        lambda: members.fkrig.fit("okfd", model=MODEL).with_data(members).interval(TARGETS),
        lambda: members.fkrig.cross_validate("okfd", model=MODEL, folds=3, refit=True),
        lambda: make().fkrig.compare(
            {"one": {"model": MODEL}, "other": {"model": MODEL, "transform": "auto"}}, folds=2
        ),
    ):
        with pytest.warns(KrigingWarning, match=advice) as caught:
            call()
        assert len(caught) == 1
    assert make().fkrig.compare({"one": {"model": MODEL, "transform": "auto"}}, folds=2).crps > 0


def test_the_mean_of_a_logarithm_stays_near_the_data():
    data = rain(30, 60) + 0.01
    with pytest.warns(KrigingWarning, match=r"add up to \d+% of the observed total"):
        fitted = data.fkrig.fit("okfd", transform="log")
    assert fitted.predict(grid(20, 20)).max() < 3 * data.z.max()
    sloping = np.exp(stations().z / 4 + stations().x / 50).fkrig.fit("okfd", transform="log", trend="linear")
    assert np.isfinite(sloping.variance([[50, 50], [1e5, 1e5]])).all()


@pytest.mark.filterwarnings("ignore:The data show no spatial dependence")
def test_auto_never_lets_values_near_zero_go_below_it():
    data = rain(60, 30).z
    wettest, one_wet = (
        data[:, (data > 0).sum("site").argmax("time").item()] + 0.1,
        0 * data[:, 0] + 1.0 * (data.site == "s3"),
    )
    for day in (wettest, one_wet):
        assert day.fkrig.fit("okfd", transform="auto").simulate(grid(), size=20, seed=0).min() >= 0


def test_auto_takes_dry_values_that_packing_made_negative():
    data = rain()
    packed = data.where(data.z > 0, -1e-7)
    with pytest.warns(KrigingWarning, match=r"values just below 0, down to -1e-07, count as dry"):
        fitted = packed.fkrig.fit("okfd", transform="auto")
    expected = data.fkrig.fit("okfd", transform="auto").interval(TARGETS)
    assert_allclose([fitted.interval(TARGETS), fitted.with_data(packed).interval(TARGETS)], [expected] * 2, rtol=1e-6)


def test_new_rain_for_a_fit_that_took_no_transform_is_said():
    fitted = stations().z.assign_attrs(units="mm").fkrig.fit("okfd", transform="auto")
    with pytest.warns(KrigingWarning, match="new data look like rain"):
        fitted.with_data(rain())


def test_a_threshold_has_the_precision_of_the_data():
    data = rain().astype("float32")
    fitted = data.fkrig.fit("okfd", transform="sqrt")
    assert_allclose(fitted.probability(data, above=0.1), data.z > 0.1)
    assert fitted.cross_validate(above=0.1).exceeded.sum() == (data.z > 0.1).sum()
    assert fitted.probability(TARGETS, above=data.z.max()).max() < 0.5
