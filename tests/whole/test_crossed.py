"""Every method takes every common argument, alone and with all the others."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import dated, grid, stations
from xfkrig import from_dataset
from xfkrig.methods import METHODS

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
    if method != "auto":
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
