"""Every method takes every common argument, alone and with all the others."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import METHODS, dated, grid, stations
from xfkrig import Anisotropy, Exponential, Separable, from_dataset

FEATURES = ("gaps", "trend", "neighbors", "chunks", "at", "storage")
ASKED = ["2020-01-09", "2020-01-03"]


def with_height(places):
    return places.assign_coords(height=np.sin(places.x / 17) + np.cos(places.y / 23))


@pytest.mark.parametrize("features", [*((one,) for one in FEATURES), FEATURES], ids="+".join)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_every_common_argument(method, features, tmp_path):
    data, targets = with_height(dated(stations(24, 10, 0.1 * ("gaps" in features)))), with_height(grid(4, 3))
    options = {"model": "separable" if method == "st_krige" else "exponential"}
    options |= {"basis": None} if method in ("pwfk", "fktm") else {}
    options |= {"trend": ["linear", "height"]} if "trend" in features else {}
    options |= {"neighbors": 9} if "neighbors" in features else {}
    call = {"at": ASKED if "at" in features else None, "chunks": 5 if "chunks" in features else None}
    plain = fitted = data.fkrig.fit(method, **options)
    if "storage" in features:
        plain.to_dataset().to_netcdf(tmp_path / "fit.nc")
        fitted = from_dataset(xr.load_dataset(tmp_path / "fit.nc"))

    # Chunks, positions and storage change no value.
    for quantity in ("predict", "variance"):
        result, whole = getattr(fitted, quantity)(targets, **call), getattr(plain, quantity)(targets)
        assert (result.chunks is not None) == ("chunks" in features)
        assert result.notnull().all()
        xr.testing.assert_allclose(result, whole.sel(time=ASKED) if call["at"] else whole, rtol=1e-6)
    prediction = fitted.predict(targets, **call)
    if method not in ("auto", "multiscale"):
        xr.testing.assert_allclose(getattr(data.fkrig, method)(targets, **options, **call), prediction, rtol=1e-6)

    # Gaps, the trend and the neighbours take effect.
    assert_allclose(fitted.predict(data).where(data.z.notnull()), data.z, rtol=1e-6)
    assert ("9" in str(prediction.attrs["neighbors"])) == ("neighbors" in features)
    higher = fitted.predict(targets.assign_coords(height=targets.height + 1), **call)
    assert np.allclose(higher, prediction) != ("trend" in features)

    if features == FEATURES:
        assert_allclose(fitted.interval(targets, **call).mean("bound"), prediction)
        curves = fitted.simulate(targets, size=200, seed=0, at=ASKED)
        assert (abs(curves.mean("realization") - prediction) < 5 * curves.std("realization") / np.sqrt(200)).all()
        left_out = fitted.cross_validate(folds=3, refit=False, chunks=2).compute()
        xr.testing.assert_allclose(left_out, plain.cross_validate(folds=3, refit=False), rtol=1e-6)
        prediction.to_zarr(tmp_path / "field.zarr")
        xr.testing.assert_equal(xr.open_zarr(tmp_path / "field.zarr").z, prediction)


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
