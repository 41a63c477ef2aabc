import numpy as np
import pytest
import xarray as xr
from skfda.representation.basis import BSplineBasis

from tests.datasets import MODEL, TARGETS, casts, dated, in_layout, stations
from xfkrig import BSpline, Fourier, KrigingError, from_dataset
from xfkrig.models.spatial import Exponential

METHODS = ["okfd", "pwfk", "fktm", "fpca_krige", "st_krige"]
PLACES = {"x": TARGETS[:, 0], "y": TARGETS[:, 1], "height": [1.0, 2, 3, 4]}


def plain():
    data = dated(stations(24, 16, 0.1))
    return data.assign(height=("site", np.random.default_rng(0).uniform(0, 5, 24)))


def equal_curves():
    data = stations()
    data.z[:] = data.z[0]
    return data


CASES = [
    *((plain, method, {}) for method in METHODS),
    *((plain, method, {"trend": ["linear", "height"], "neighbors": 9}) for method in METHODS),
    *((equal_curves, method, {}) for method in METHODS),
    (plain, "okfd", {"basis": BSplineBasis((0, 15), 6), "fit": "wls", "bins": np.arange(0, 90, 10)}),
    (plain, "fpca_krige", {"components": 2, "basis": BSpline("auto", penalty="auto")}),
    (plain, "st_krige", {"model": "metric", "fit": "ols", "time_lags": ["0D", "1D", "2D"], "trend": Fourier(3)}),
    (lambda: dated(stations(), calendar="360_day", use_cftime=True).z.rename(None).astype("float32"), "okfd", {}),
    (lambda: in_layout(dated(stations(gaps=0.2)), "indexed"), "okfd", {}),
    (lambda: casts()[0], "pwfk", {}),
    (lambda: xr.concat([stations(), stations() ** 2], "member"), "okfd", {}),
]


@pytest.mark.parametrize(("make", "method", "options"), CASES)
def test_a_reopened_fit_is_the_same(make, method, options, tmp_path):
    fitted = make().fkrig.fit(method, **options)
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    fitted.to_dataset().to_zarr(tmp_path / "fit.zarr")
    for stored in (xr.load_dataset(tmp_path / "fit.nc"), xr.open_zarr(tmp_path / "fit.zarr")):
        again = from_dataset(stored)
        assert repr(again) == repr(fitted)
        assert again.predict(PLACES).attrs == fitted.predict(PLACES).attrs
        xr.testing.assert_allclose(again.predict(PLACES), fitted.predict(PLACES), rtol=1e-9)
        xr.testing.assert_allclose(again.variance(PLACES), fitted.variance(PLACES), rtol=1e-7)


def test_a_reopened_fit_refits_with_its_first_options():
    fitted = plain().fkrig.fit("okfd", model="spherical", fit="ols", bins=6)
    xr.testing.assert_allclose(*(one.cross_validate(refit=True) for one in (from_dataset(fitted.to_dataset()), fitted)))


def test_a_reopened_fit_has_the_same_bands_and_simulations():
    fitted = plain().fkrig.fit("okfd", model="spherical", fit="wls")
    again = from_dataset(fitted.to_dataset())
    assert again.cross_validate().attrs == fitted.cross_validate().attrs
    xr.testing.assert_allclose(again.interval(PLACES), fitted.interval(PLACES))
    xr.testing.assert_allclose(again.simulate(PLACES, seed=1), fitted.simulate(PLACES, seed=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stored: stored.assign_attrs(xfkrig_format=99), "version 99.*Upgrade"),
        (lambda stored: stored.assign_attrs(xfkrig_fit="{"), "damaged"),
        (lambda stored: stored.drop_vars("xfkrig_array_0"), "damaged"),
        (lambda stored: stored.isel(site=slice(1, None)), "damaged"),
        (lambda stored: stored.assign(xfkrig_values=stored.xfkrig_values + 1), "damaged"),
        (lambda stored: stored.drop_attrs(), "not a stored fit"),
    ],
)
def test_a_newer_or_damaged_fit_is_refused(change, message):
    with pytest.raises(KrigingError, match=message):
        from_dataset(change(plain().fkrig.fit("fktm", basis=BSpline(5)).to_dataset()))


@pytest.mark.parametrize("given", [True, False])
def test_a_fit_with_a_model_for_each_part_is_stored(given, tmp_path):
    data = stations(gaps=0.1)
    model = {"component_1": MODEL, "remainder": Exponential(1, 10, 0.1) if given else Exponential(range=10)}
    fitted = data.fkrig.fit("fpca_krige", model=model)
    fitted.to_dataset().to_netcdf(tmp_path / "fit.nc")
    again = from_dataset(xr.load_dataset(tmp_path / "fit.nc"))
    assert again.model == fitted.model
    xr.testing.assert_allclose(again.variance(TARGETS), fitted.variance(TARGETS))
    xr.testing.assert_allclose(again.cross_validate(folds=2), fitted.cross_validate(folds=2))


def test_a_changed_unit_or_calendar_date_is_noticed():
    stored = dated(stations(), calendar="noleap").fkrig.fit("okfd", model=MODEL).to_dataset()
    for changed in (
        stored.assign(xfkrig_values=stored.xfkrig_values.assign_attrs(units="degF")),
        stored.assign_coords(time=stored.indexes["time"].shift(1, "D")),
    ):
        with pytest.raises(KrigingError, match="damaged or was changed"):
            from_dataset(changed)
