"""Casts that each have their own date."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import METHODS, MODEL, TARGETS, casts, dated, dated_casts, grid, points_of, real, stations
from xfkrig import KrigingError, KrigingWarning, from_dataset, read_table
from xfkrig.cli import main

DATES = pd.to_datetime(["2020-01-15", "2020-07-15"])


@pytest.fixture(scope="module")
def seasons():
    data, truth = dated_casts()
    return data, truth, data.fkrig.fit("auto", date="date")


def test_the_date_tells_january_from_july(seasons):
    data, truth, fitted = seasons
    targets = grid().assign_coords(date=DATES)
    maps = fitted.predict(targets)
    assert maps.dims == ("date", "depth", "y", "x")
    assert (((maps - truth(targets)) ** 2).mean(("x", "y")) < 0.03).all()
    unseen = dated_casts(300, seed=1)[0]
    assert_allclose(((fitted.predict(unseen) - unseen.z) ** 2 / fitted.variance(unseen)).mean(), 1, atol=0.3)
    assert_allclose(fitted.predict(data), data.z, rtol=1e-7)


def test_every_form_of_the_targets_date_gives_the_same(seasons):
    fitted, (x, y) = seasons[2], TARGETS.T
    points = xr.Dataset(coords={"x": ("site", x), "y": ("site", y)})
    each = fitted.predict(points.assign_coords(date=DATES), chunks=3)
    assert each.dims == ("date", "site", "depth")
    forms = [
        points.assign_coords(date=DATES[1]),
        {"x": x, "y": y, "date": "2020-07-15"},
        {"x": x, "y": y, "date": [DATES[1].date()] * 4},
        pd.DataFrame({"x": x, "y": y, "date": DATES[1].tz_localize("UTC").tz_convert("Asia/Tokyo")}),
    ]
    for targets in forms:
        assert_allclose(fitted.predict(targets), each[1])
    assert fitted.predict({"x": x[:2], "y": y[:2], "date": [DATES[0], pd.NaT]}).isnull().values[:, 0].tolist() == [0, 1]
    assert fitted.simulate(points.assign_coords(date=DATES), size=2).dims == ("realization", "date", "site", "depth")


def test_a_target_without_a_date_gets_the_mean_over_time(seasons):
    data, _, fitted = seasons
    year = grid(3, 2).assign_coords(date=pd.date_range(data.date.min().values, data.date.max().values, periods=200))
    daily = fitted.predict(year)
    assert_allclose(fitted.predict(grid(3, 2)), daily.mean("date"), atol=0.05)
    assert_allclose(fitted.variance(grid(3, 2)), daily.var("date") + fitted.variance(year).mean("date"), rtol=0.1)


def test_the_mean_over_many_years_has_every_season():
    data = dated_casts(days=24 * 365.25)[0]
    assert data.fkrig.krige([[50, 50]], date="date", at=5).item() == pytest.approx(
        20 - 5 / 40 + np.sin(2) + 5 / 6, abs=0.2
    )


def test_a_layer_equals_a_dense_solve(seasons):
    data, _, fitted = seasons
    model, targets = fitted.model["at 5"], dated_casts(5, seed=2)[0]

    def covariance(first, second):
        h = oracle.distances(*(points_of(one) / [1, model.ratio] for one in (first, second)))
        u = (first.date.values[:, None] - second.date.values) / np.timedelta64(1, "D")
        return (
            model.psill * np.exp(-((h / model.range) ** model.shape))
            + model.passing_psill * np.exp(-np.hypot(h / model.passing_range, u / model.passing_days))
            + model.yearly_psill * np.exp(-((h / model.yearly_range) ** model.shape)) * np.cos(2 * np.pi * u / 365.2425)
            + model.nugget * (h + abs(u) == 0)
        )

    system = np.pad(covariance(data, data), (0, 1), constant_values=1)
    system[-1, -1] = 0
    weights = np.linalg.solve(system, np.vstack([covariance(data, targets), np.ones(5)]))[:-1]
    assert_allclose(fitted.predict(targets)[:, 0], data.z.values[:, 0] @ weights, rtol=1e-7)
    assert_allclose(
        data.fkrig.krige(targets, date="date", neighbors=149)[:, 0], data.z.values[:, 0] @ weights, atol=0.02
    )
    draws = fitted.simulate(targets, size=400, seed=0, at=[5, 20])
    assert_allclose(draws.var("realization"), fitted.variance(targets, at=[5, 20]), rtol=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_casts_at_one_place_apart(method, tmp_path):
    data = dated_casts(60)[0]
    data = data.assign_coords(
        x=data.x.copy(data=data.x.values[np.arange(60) % 30]), y=data.y.copy(data=data.y.values[np.arange(60) % 30])
    )
    data.z[::7, 2] = np.nan
    options = {"basis": None} if method in ("pwfk", "fktm") else {}
    fitted = data.fkrig.fit(method, date="date", neighbors=20, trend="linear", **options)
    assert_allclose(fitted.predict(data).where(data.z.notnull()), data.z, rtol=1e-5)
    maps = fitted.predict(targets := grid(3, 2).assign_coords(date=DATES), chunks=4)
    assert (maps[0, 0] - maps[1, 0]).mean() > 4
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    again = from_dataset(xr.load_dataset(tmp_path / "fit.nc"))
    for other in (again, again.with_data(data)):
        xr.testing.assert_allclose(other.predict(targets), maps, rtol=1e-5)
    assert fitted.cross_validate(folds=3, refit=False).mspe < 1.5


def test_the_neighbours_are_near_in_space_and_time(seasons):
    data = seasons[0]
    weights = data.fkrig.fit("okfd", date="date", neighbors=8).weights({"x": [50], "y": [50], "date": DATES[1]}, at=5)
    lags = np.hypot(np.hypot(data.x - 50, data.y - 50), weights.day_equals * (data.date - DATES[1].to_numpy()).dt.days)
    assert set(np.flatnonzero(weights)) == set(np.argsort(lags.values)[:8])


def test_ragged_casts_a_transform_and_a_model_calendar():
    data = casts(40, 12)[0]
    dates = xr.date_range("2020-01-01", periods=40, freq="9D", calendar="360_day")
    data = data.assign_coords(when=("site", dates))
    fitted = data.assign(z=data.z * (1.2 + 0.2 * np.cos(data.when.dt.dayofyear / 57))).fkrig.fit(
        "auto", date="when", transform="log"
    )
    winter, summer = fitted.predict({"x": [50, 50], "y": [50, 50], "when": dates[[0, 20]]}, at=200)
    assert winter / summer == pytest.approx(1.4, abs=0.1)


@pytest.mark.parametrize(
    ("data", "options", "coords", "message"),
    [
        (dated_casts(20)[0], {}, {"date": DATES[0]}, "Fit with date="),
        (dated_casts(20)[0], {}, {"JULD": DATES}, "Fit with date="),
        (dated_casts(20)[0], {"date": "date"}, {"time": DATES[0]}, "Name it 'date'"),
        (dated(stations()), {}, {"date": DATES[0]}, "with at="),
    ],
)
def test_a_date_that_is_not_used_gets_a_warning(data, options, coords, message):
    with pytest.warns(KrigingWarning, match=f"does not use.*{message}"):
        data.fkrig.okfd(grid().assign_coords(coords), model=MODEL, **options)


def test_what_is_no_date_is_refused(seasons):
    data, _, fitted = seasons
    for bad, date, message in [
        (data, "day", "'day' is not in the data"),
        (data, "x", "which is no date"),
        (data.assign_coords(date=data.date.where(data.x > 5)), "date", "'date' is missing at"),
        (dated(stations()), "time", "changes along the curves"),
    ]:
        with pytest.raises(KrigingError, match=message):
            bad.fkrig.fit("okfd", date=date)
    with pytest.raises(KrigingError, match="targets, 'date' holds 15"):
        fitted.predict({"x": [1], "y": [1], "date": [15]})
    with pytest.raises(KrigingError, match="not for casts with dates"):
        fitted.next_sites(grid(), 2)
    with pytest.raises(KrigingError, match="'date', which the new data lack"):
        fitted.with_data(data.drop_vars("date"))


def test_tables_and_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = dated_casts(40)[0].rename(z="temp")
    data = data.assign_coords(x=data.x.round(-1), y=data.y.round(-1) % 40)  # so that places repeat
    table = data.to_dataframe().reset_index().drop(columns="site")
    table.to_csv("casts.csv", index=False)
    pd.DataFrame({"x": [20, 20], "y": [30, 30], "date": DATES}).to_csv("targets.csv", index=False)
    expected = data.fkrig.okfd({"x": [20, 20], "y": [30, 30], "date": DATES}, date="date")
    for other in (table, read_table("casts.csv", date="date")):
        assert_allclose(other.fkrig.okfd(expected.coords.to_dataset(), date="date"), expected, rtol=1e-6)
    assert (
        main(
            ["predict", "casts.csv", "--date", "date", "--targets", "targets.csv", "-o", "a.nc", "--save-fit", "fit.nc"]
        )
        == 0
    )
    assert (
        main(["predict", "fit.nc", "--grid", "20,30,30,40,10", "--dates", "2020-01-15,2020-07-15", "-o", "b.nc"]) == 0
    )
    assert_allclose(xr.load_dataset("a.nc").temp, expected, rtol=1e-6)
    assert_allclose(xr.load_dataset("b.nc").temp[..., 0, 0], expected, rtol=1e-6)


def test_on_real_profiles_the_top_gains_fourfold_and_no_layer_loses():
    argo = real("argo_atlantic_2003").temp.dropna("site")
    held = np.random.default_rng(0).permutation(len(argo)) % 5 == 0
    with pytest.warns(KrigingWarning, match="does not use|merged"):
        plain = argo[~held].fkrig.okfd(argo[held])
    ratios = ((argo[~held].fkrig.krige(argo[held], date="date") - argo[held]) ** 2).mean("site") / (
        (plain - argo[held]) ** 2
    ).mean("site")
    assert (ratios < [0.25, 1, 1]).all()


def test_the_padding_of_a_cast_needs_no_date():
    data = casts(20, 20)[0]
    data.depth.attrs.update(units="m", positive="down")
    days, minutes = np.arange(20)[:, None] * np.timedelta64(9, "D"), np.arange(20) * np.timedelta64(1, "m")
    whole = np.datetime64("2020-01-01", "s") + days + minutes
    padded = np.where(data.depth.isnull(), np.datetime64("NaT"), whole)
    fits = (data.assign_coords(date=(data.z.dims, one)).fkrig.fit("okfd", date="date") for one in (whole, padded))
    assert_allclose(*(one.predict(TARGETS, at=100) for one in fits), rtol=1e-3)


def test_krige_with_dates_takes_the_model_that_is_named():
    fitted = dated_casts(40)[0].fkrig.fit("auto", date="date", model="spherical")
    assert type(fitted.model["okfd"]).__name__ == "Spherical"
