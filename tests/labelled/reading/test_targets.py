import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, grid, stations
from xfkrig import KrigingError

COLUMNS = {"x": TARGETS[:, 0], "y": TARGETS[:, 1]}
POINTS = xr.Dataset(coords={name: ("place", values) for name, values in COLUMNS.items()})


@pytest.fixture(scope="module")
def fitted():
    return stations().fkrig.fit("okfd", model=MODEL)


@pytest.mark.parametrize(
    ("targets", "dim"),
    [
        (TARGETS.tolist(), "site"),
        (COLUMNS, "site"),
        (pd.DataFrame(COLUMNS), "site"),
        (pd.DataFrame(COLUMNS, index=pd.Index(list("abcd"), name="town")), "town"),
        (POINTS, "place"),
        (POINTS.reset_coords(), "place"),
        (xr.DataArray(np.zeros((4, 2)), {**POINTS.coords, "time": [7, 9]}, ["place", "time"]), "place"),
    ],
)
def test_every_form_of_points(fitted, targets, dim):
    result = fitted.predict(targets)
    assert result.dims == (dim, "time")
    assert (result.name, result.attrs["units"], result.attrs["method"]) == ("z", "K", "okfd")
    assert_allclose(result, fitted.predict(TARGETS))
    assert_allclose(result.x, TARGETS[:, 0])


def test_grids_regular_and_curvilinear(fitted):
    regular = fitted.predict(grid())
    assert regular.dims == ("time", "y", "x")
    x, y = np.meshgrid(grid().x, grid().y)
    curvilinear = fitted.predict(xr.Dataset(coords={"x": (("j", "i"), x), "y": (("j", "i"), y)}))
    assert curvilinear.dims == ("time", "j", "i")
    assert_allclose(curvilinear, regular)


def test_masked_targets_and_missing_coordinates_get_nan(fitted):
    mask = grid().x + grid().y < 120
    xr.testing.assert_allclose(
        fitted.predict(grid().assign_coords(mask=mask)).drop_vars("mask"), fitted.predict(grid()).where(mask)
    )
    result = fitted.variance({"x": [1, np.nan, 9.969209968386869e36], "y": [1, 2, 3]})
    assert result.notnull().all("time").values.tolist() == [True, False, False]


def test_one_target_and_none(fitted):
    assert_allclose(fitted.predict({"x": 20, "y": 30}), fitted.predict(TARGETS[:1]))
    assert_allclose(fitted.predict(POINTS.isel(place=0)), fitted.predict(TARGETS[:1]))
    assert fitted.predict(TARGETS[:0]).shape == (0, 30)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (np.zeros((3, 3)), "are not places"),
        ("file.csv", "are not places"),
        ({"x": [1, 2], "y": [1]}, "equally long"),
        ({"x": ["a"], "y": [1]}, "not numbers"),
        ({"x": [np.inf], "y": [1]}, "Target 0 has x inf"),
    ],
)
def test_bad_targets_are_refused(fitted, targets, message):
    with pytest.raises(KrigingError, match=message):
        fitted.predict(targets)


def test_a_masked_target_is_skipped():
    fitted, masked = stations().fkrig.fit("okfd", model=MODEL), np.ma.masked_greater(TARGETS.astype(int), 100)
    for targets in (masked, {"x": masked[:, 0], "y": masked[:, 1]}):
        assert fitted.predict(targets).isnull().all("time").values.tolist() == [False, False, False, True]
