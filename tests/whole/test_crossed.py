"""Every method works with every option, alone and with all the others, or the manual lists the refusal."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import METHODS, dated, grid, stations
from xfkrig import Anisotropy, Exponential, KrigingError, Separable, from_dataset

# Each combination is also tried with chunks, positions, storage and new data.
OPTIONS = ("gaps", "trend", "neighbors", "date", "transform", "error")
WIDEST = [(*OPTIONS[:4], last) for last in OPTIONS[4:]]
REFUSED = {("transform", "error"): "| `error` | A named transform |"}
ASKED = ["2020-01-06", "2020-01-03"]


def with_height(places):
    return places.assign_coords(height=np.sin(places.x / 17) + np.cos(places.y / 23))


def case(method, used):
    """Data, targets and the fit's arguments."""
    data, targets = with_height(dated(stations(24, 6, 0.1 * ("gaps" in used)))), with_height(grid(4, 3))
    data["z"] = data.z.copy(data=np.exp((data.z - data.z.mean()) / 4).values)
    options = {"model": "separable" if method == "st_krige" else "exponential", "transform": None}
    if method == "cokrige":
        data["other"], options["variables"] = data.z + stations(24, 6, seed=3).z.values / 8, ["z", "other"]
    if "date" in used:
        data.coords["day"] = "site", pd.Timestamp("2021") + pd.to_timedelta(np.arange(24) * 7 % 24, "D")
        targets.coords["day"] = np.datetime64("2021-01-10")
    options |= {"basis": None} if method in ("pwfk", "fktm") else {}
    given = {"trend": ["linear", "height"], "neighbors": 9, "date": "day", "transform": "log", "error": 0.03}
    return data, targets, options | {name: one for name, one in given.items() if name in used}


def z_of(result):
    return result.z if isinstance(result, xr.Dataset) else result


@pytest.mark.parametrize("used", [*((one,) for one in OPTIONS), *WIDEST, *REFUSED], ids="+".join)
@pytest.mark.parametrize("method", [*METHODS, "cokrige"])
def test_every_method_takes_every_option(method, used, tmp_path):
    data, targets, options = case(method, used)
    if rows := [row for pair, row in REFUSED.items() if set(pair) <= set(used)]:
        assert rows[0] in Path(__file__).parents[2].joinpath("docs/refusals.md").read_text(encoding="utf-8")
        with pytest.raises(KrigingError, match="transform"):
            data.fkrig.fit(method, **options)
        return
    fitted = data.fkrig.fit(method, **options)
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    stored = from_dataset(xr.load_dataset(tmp_path / "fit.nc"))

    # Chunks, positions, storage and the same data anew change no value.
    prediction, variance = z_of(fitted.predict(targets)), z_of(fitted.variance(targets))
    for quantity, whole in ((stored.predict, prediction), (stored.variance, variance)):
        lazy = z_of(quantity(targets, at=ASKED, chunks=5))
        assert lazy.chunks
        assert (whole > 0).all()
        xr.testing.assert_allclose(lazy, whole.sel(time=ASKED), rtol=1e-6)
    assert_allclose(z_of(stored.with_data(data).predict(targets)), prediction, rtol=1e-6)

    # Each option takes effect, and none that was not given.
    assert np.allclose(z_of(fitted.predict(data)).where(data.z.notnull()), data.z, equal_nan=True) != ("error" in used)
    assert ("9" in str(prediction.attrs["neighbors"])) == ("neighbors" in used)
    assert ("day_equals" in prediction.attrs) == ("date" in used)
    assert (prediction.attrs.get("transform") == "log") == ("transform" in used)
    higher = z_of(fitted.predict(targets.assign_coords(height=targets.height + 1)))
    assert np.allclose(higher, prediction) != ("trend" in used)

    if used == ("gaps",) and method not in ("auto", "multiscale"):
        assert_allclose(z_of(getattr(data.fkrig, method)(targets, **options)), prediction, rtol=1e-6)
    if used in WIDEST:
        low, high = z_of(stored.interval(targets, chunks=5)).compute().transpose("bound", ...)
        assert ((low < prediction) & (prediction < high)).all()
        curves = z_of(stored.simulate(targets, size=200, seed=0, at=ASKED))
        assert (abs(curves.mean("realization") - prediction) < 5 * curves.std("realization") / np.sqrt(200)).all()
        left_out = stored.cross_validate(folds=3, refit=False, chunks=2).compute()
        xr.testing.assert_allclose(left_out, fitted.cross_validate(folds=3, refit=False), rtol=1e-6)
        lazy.to_zarr(tmp_path / "field.zarr")
        xr.testing.assert_equal(xr.open_zarr(tmp_path / "field.zarr")[lazy.name], lazy)


@pytest.mark.parametrize("option", ["anisotropy", "error", "error by value", "varying"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_every_learnt_option(method, option, tmp_path):
    whole = with_height(dated(stations(18, 6, 0.1)))
    whole = whole.assign_coords(
        field=(whole.z.dims, stations(18, 6, seed=4).z.values), sd=0.2 + 0 * whole.z + whole.x / 300
    )
    whole["z"] = whole.z + whole.field * (option == "varying")
    data, targets = whole.isel(site=slice(15)), whole.isel(site=slice(15, None))
    model = Exponential(anisotropy=Anisotropy(30, 0.5, {"height": 9}) if option == "anisotropy" else None)
    options = {"model": Separable(model, Exponential(1, 2, 0)) if method == "st_krige" else model}
    options |= {"model": "exponential"} if method == "auto" and option != "anisotropy" else {}
    options |= {"basis": None} if method in ("pwfk", "fktm") else {}
    options |= {"error": {"error": 0.3, "error by value": "sd"}.get(option), "trend": ["field"] * (option == "varying")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no spatial dependence")
        fitted = data.fkrig.fit(method, neighbors=9 if method in ("okfd", "fktm") else "auto", **options)
    prediction, variance = fitted.predict(targets), fitted.variance(targets)
    assert (abs(prediction - targets.z).fillna(0) < 5 * variance**0.5).all()
    assert np.allclose(fitted.predict(data).where(data.z.notnull()), data.z, equal_nan=True) != ("error" in option)

    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    again = from_dataset(xr.load_dataset(tmp_path / "fit.nc"))
    assert again.model == fitted.model
    assert_allclose(again.variance(targets, at=ASKED[1], chunks=2), variance[:, [2]], rtol=1e-6)
    assert_allclose(again.with_data(data).predict(targets), prediction, rtol=1e-6)
    curves = fitted.simulate(targets, size=200, seed=0, at=ASKED[1])
    assert curves.var("realization").mean() == pytest.approx(variance[:, 2].mean().item(), rel=0.25)
    left_out = fitted.cross_validate(folds=np.arange(15) % 3, refit=False).prediction[::3]
    really = fitted.with_data(data.isel(site=np.arange(15) % 3 > 0)).predict(data.isel(site=slice(0, None, 3)))
    assert_allclose(left_out, really, atol=0.3 if option in ("varying", "error by value") else 1e-6)
