import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, really_left_out, stations
from xfkrig import BSpline, Fourier, KrigingError, KrigingWarning

GROUPS = np.array([0, 0, 0, 1, 1, 2, 2, 2, 2, 3] * 3)


@pytest.mark.parametrize("folds", [None, GROUPS], ids=["sites", "groups"])
@pytest.mark.parametrize(
    ("gaps", "options"),
    [
        (0, {}),
        (0.2, {}),
        (0.55, {"trend": "linear"}),
        (0.2, {"trend": "quadratic"}),
        (0.2, {"trend": "linear", "trend_fit": "ols"}),
        (0, {"basis": Fourier(7)}),
        (0.2, {"basis": BSpline(8, penalty=0.5), "trend": "linear"}),
    ],
)
def test_closed_form_equals_leaving_sites_out(folds, gaps, options):
    data = stations(30, 20, gaps)
    result = data.fkrig.cross_validate("okfd", model=MODEL, folds=folds, **options)
    groups = np.arange(30) if folds is None else folds
    prediction, variance = really_left_out(data, groups, "okfd", model=MODEL, **options)
    assert_allclose(result.prediction, prediction, atol=1e-9)
    assert_allclose(result.variance, variance, rtol=1e-7)
    assert_allclose(result.site_mspe, ((prediction - data.z) ** 2).mean("time"))
    assert_allclose(result.mspe, result.site_mspe.mean())


def test_refitting_fits_each_fold():
    data = stations(30, 20, 0.1)
    result = data.fkrig.cross_validate("okfd", model="spherical", trend="linear", folds=GROUPS, refit=True)
    assert_allclose(result.prediction, really_left_out(data, GROUPS, "okfd", model="spherical", trend="linear")[0])
    assert result.attrs["refit"] == 1


@pytest.mark.parametrize(("fit", "refits"), [("reml", 0), ("cv", 1)])
def test_a_fit_that_flatters_itself_is_repeated(fit, refits):
    assert stations().fkrig.cross_validate("okfd", model="exponential", fit=fit, folds=2).attrs["refit"] == refits


def test_random_folds_do_not_depend_on_the_order_of_sites():
    data = stations()
    first, second = (
        one.fkrig.cross_validate("okfd", model=MODEL, folds=4) for one in (data, data.isel(site=slice(None, None, -1)))
    )
    xr.testing.assert_allclose(second.sel(site=data.site), first)
    assert first.attrs["folds"] == 4


def test_a_value_that_no_other_site_can_predict_is_reported():
    data = stations()
    data.z[1:, 5] = np.nan
    with pytest.warns(KrigingWarning, match="1 value at site 's0'"):
        result = data.fkrig.cross_validate("okfd", model=MODEL)
    assert np.isnan(result.prediction[0, 5])
    assert np.isfinite(result.mspe)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 21}, "20 distinct sites"),
        ({"folds": [1, 2]}, "a group for each site"),
        ({"folds": np.zeros(20)}, "all sites in one group"),
        ({"refit": "yes"}, "refit='yes'"),
    ],
)
def test_bad_folds_are_refused(options, message):
    with pytest.raises(KrigingError, match=message):
        stations().fkrig.cross_validate("okfd", **options)


def test_a_series_of_folds_goes_by_its_labels():
    data = stations().assign_coords(site=[f"s{number}" for number in range(20)])
    fitted, groups = data.fkrig.fit("okfd", model=MODEL), pd.Series(np.arange(20) // 7, data.site.values)
    more = pd.concat([groups, pd.Series({"closed": 0})]).sample(frac=1, random_state=0)
    assert fitted.cross_validate(folds=more).mspe == fitted.cross_validate(folds=groups.values).mspe
    with pytest.raises(KrigingError, match="index of folds lacks 's3'"):
        fitted.cross_validate(folds=groups.rename({"s3": "S3"}))
