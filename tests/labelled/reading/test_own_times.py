"""Series whose sites each have their own times keep the resolution that they have."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, casts, many_stations, stations
from xfkrig import KrigingWarning, from_dataset, read_table

START, INNER = pd.Timestamp("2020-01-01"), TARGETS[:2]


def daily_cycle(x, hours):
    return 15 + 6 * np.sin(2 * np.pi * hours / 24) + np.sin(x / 30)


def at_own_minutes(minutes, gaps=0.0):
    """Twenty days of hourly reports. minutes : by site, or by site and hour."""
    data, random = stations(20, 480).rename(time="report").drop_vars("report"), np.random.default_rng(0)
    hours = np.arange(480) + np.reshape(minutes, (20, -1)) / 60
    data.z[:] = np.where(random.random(hours.shape) < gaps, np.nan, daily_cycle(data.x.values[:, None], hours))
    return data.assign_coords(time=(data.z.dims, START.to_numpy() + np.rint(hours * 3600).astype("m8[s]")))


MINUTES = {
    "each its own": 40 + np.arange(20),
    "the whole hour": 3 * np.arange(20),
    "three groups": 20 * (np.arange(20) % 3),
    "close": 51 + np.arange(20) % 5,
    "around the hour": np.random.default_rng(0).uniform(-2, 2, (20, 480)),
    "at random": np.random.default_rng(0).uniform(0, 60, (20, 480)),
}


@pytest.mark.parametrize("source", ["padded", "table"])
@pytest.mark.parametrize("minutes", MINUTES)
def test_hourly_reports_keep_the_daily_cycle(minutes, source, tmp_path):
    data = at_own_minutes(MINUTES[minutes], gaps=0.05)
    if source == "table":
        data.to_dataframe().dropna().droplevel("report").to_csv(tmp_path / "a.csv")
        data = read_table(tmp_path / "a.csv")
    fitted = data.fkrig.fit("okfd", model=MODEL)
    result = fitted.predict(INNER)[:, 2:-2]
    assert result.sizes["time"] == pytest.approx(476, rel=0.05)
    hours = (result.time.values - START.to_numpy()) / np.timedelta64(1, "h")
    assert np.sqrt(((result - daily_cycle(INNER[:, :1], hours)) ** 2).mean()) < 0.15
    assert ("aligned" if minutes in ("close", "around the hour") else "interpolated") in result.positions
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_allclose(from_dataset(xr.load_dataset(tmp_path / "fit.nc")).predict(INNER)[:, 2:-2], result)
    scores = fitted.cross_validate()
    assert (scores.scored, scores.mspe < 0.1) == (1, True)


@pytest.mark.parametrize("seconds", [0, 90], ids=["shared", "nearly"])
def test_overpasses_that_only_neighbours_share_stay_as_they_are(seconds):
    """Each strip of the map is seen at its own times, and the field has no memory."""
    field, random = many_stations(150, 400), np.random.default_rng(0)
    strips = (field.x // 10).values.astype(int)
    passes = np.arange(40) * 10 + strips[:, None]
    times = START.to_numpy() + (passes * 6000 + random.uniform(0, seconds, (150, 1))).astype("m8[s]")
    values = np.take_along_axis(field.z.values, passes, axis=1)
    data = xr.Dataset({"z": (("site", "obs"), values)}, {"x": field.x, "y": field.y, "time": (("site", "obs"), times)})
    orthogonal = field.where(np.arange(400) % 10 == xr.DataArray(strips, dims="site").expand_dims(time=400).T)
    assert_allclose(data.fkrig.okfd(TARGETS, model=MODEL), orthogonal.fkrig.okfd(TARGETS, model=MODEL))


def test_a_network_that_is_silent_for_days_has_gaps_there():
    data = at_own_minutes(MINUTES["each its own"]).drop_isel(report=np.arange(100, 200))
    fitted = data.fkrig.fit("okfd", model=MODEL)
    assert fitted.predict(INNER).sizes["time"] == 380
    assert fitted.cross_validate().scored == 1


@pytest.mark.parametrize("kind", ["series", "casts"])
def test_losing_much_of_the_variance_gets_a_warning(kind):
    data = at_own_minutes(MINUTES["the whole hour"]) if kind == "series" else casts(12, 1500)[0]
    rough = np.random.default_rng(0).normal(0, 20, data.z.shape) if kind == "series" else 9 * np.sin(data.depth)
    with pytest.warns(KrigingWarning, match=r"loses about \d0% of the variance"):
        data.assign(z=data.z + rough).fkrig.fit("okfd", model=MODEL)


@pytest.mark.parametrize("n_fast", [0, 3], ids=["bursts", "fast sites"])
def test_the_axis_has_the_step_of_the_usual_site(n_fast):
    rows = []
    for site, (x, y) in enumerate(zip(stations().x.values, stations().y.values, strict=True)):
        minutes = np.arange(0, 60, 5) if site < n_fast else np.arange(1 if n_fast else 3) + 2.9 * site
        hours = (np.arange(120)[:, None] + minutes / 60).ravel()
        rows.append(
            pd.DataFrame({"x": x, "y": y, "time": START + pd.to_timedelta(hours, "h"), "v": daily_cycle(x, hours)})
        )
    result = pd.concat(rows).fkrig.okfd(INNER, model=MODEL)[:, 2:-2]
    hours = (result.time.values - START.to_numpy()) / np.timedelta64(1, "h")
    assert np.sqrt(((result - daily_cycle(INNER[:, :1], hours)) ** 2).mean()) < 0.15
