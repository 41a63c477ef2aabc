"""Covariates that vary along the curve, in the functional methods."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, casts, stations
from xfkrig import KrigingError, from_dataset


def with_reanalysis(slopes, gaps=0.0):
    data, field = stations(40, 50), stations(40, 50, seed=5).z.values - 10
    data["z"] = data.z + slopes * field
    data = data.assign_coords(
        model=(data.z.dims, np.where(np.random.default_rng(0).random(field.shape) < gaps, np.nan, field))
    )
    return data.isel(site=slice(25)), data.isel(site=slice(25, None))


def error_ratio(known, new):
    errors = [float(((known.fkrig.okfd(new, trend=one) - new.z) ** 2).mean()) for one in ("model", None)]
    return errors[0] / errors[1]


def test_a_common_slope_is_found_and_a_useless_covariate_costs_nothing():
    known, new = with_reanalysis(2.0)
    assert_allclose(known.fkrig.fit("okfd", trend="model").coefficients.estimate.sel(term="model"), 2, atol=0.1)
    assert error_ratio(known, new) < 0.15
    assert error_ratio(*with_reanalysis(0.0)) < 1.01


def test_slopes_that_change_are_followed():
    slopes = 2 * np.sin(np.arange(50) / 4)
    found = with_reanalysis(slopes)[0].fkrig.fit("okfd", trend="model").coefficients.sel(term="model")
    assert np.mean(np.abs(found.estimate - slopes) < 2.5 * found["std"]) > 0.9
    assert found["std"].mean() < 0.25


def test_gaps_in_the_covariate_lose_its_gain_and_widen_the_variance():
    known, new = with_reanalysis(1.0, gaps=0.3)
    fitted = known.fkrig.fit("okfd", trend="model")
    squares, variance = ((fitted.predict(new) - new.z) ** 2).values, fitted.variance(new).values
    missing = new.model.isnull().values
    assert variance[missing].mean() > 1.3 * variance[~missing].mean()
    # The sites' own gaps are in the model's nugget too, so it errs on the wide side.
    assert all(1 < variance[some].mean() / squares[some].mean() < 1.7 for some in (missing, ~missing))
    assert error_ratio(known, new) < 0.7


def test_a_left_out_site_has_no_say_in_its_slopes():
    known = with_reanalysis(2 * np.sin(np.arange(50) / 4))[0]
    fitted = known.fkrig.fit("okfd", model=MODEL, trend="model")
    really = fitted.with_data(known.isel(site=slice(1, None))).predict(known.isel(site=[0]))
    assert_allclose(fitted.cross_validate(refit=False).prediction[:1], really)


def test_one_new_day_and_lazy_targets():
    known, new = with_reanalysis(2.0, gaps=0.2)
    fitted = known.fkrig.fit("okfd", trend="model")
    assert_allclose(fitted.predict(new, at=[7]), fitted.predict(new)[:, [7]])
    dry = known.isel(time=[3, 4]).assign_coords(model=lambda data: 0 * data.z)
    assert from_dataset(fitted.with_data(dry).to_dataset()).predict(new).notnull().all()
    assert fitted.with_data(known.isel(time=7)).predict(new.isel(time=7)).notnull().all()
    day = fitted.with_data(known.isel(time=[7])).predict(new.isel(time=[7]))
    assert_allclose(day, fitted.predict(new.chunk(site=4), at=[7]))
    with pytest.raises(KrigingError, match="varies along 'time', but in the targets"):
        fitted.predict(xr.Dataset(coords={"x": [1], "y": [1], "model": 1}))


def test_casts_are_refused():
    data = casts(8)[0]
    with pytest.raises(KrigingError, match="varies along casts"):
        data.assign_coords(model=data.z * 2).fkrig.fit("okfd", trend="model")
