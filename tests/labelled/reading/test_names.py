"""Names and headers that could be taken for something else."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, dated, on_globe, stations
from xfkrig import KrigingError, KrigingWarning


@pytest.fixture
def rows():
    return dated(stations(8, 6)).to_dataframe().reset_index()


def test_a_coordinate_is_kriged_under_its_own_name():
    data = stations().assign_coords(height=stations().z.isel(time=0, drop=True))
    fitted, expected = data.height.fkrig.fit("okfd", model=MODEL), data.z[:, 0].fkrig.okfd(TARGETS, model=MODEL)
    for one in (fitted, fitted.with_data(data.height)):
        assert one.predict(TARGETS).name == "height"
        assert_allclose(one.predict(TARGETS), expected.squeeze())


@pytest.mark.parametrize("name", ["T", "t_max", "T (°C)"])
@pytest.mark.parametrize("axis", ["datetime", "depth"])
def test_a_temperature_is_no_time(rows, name, axis):
    rows = rows.rename(columns={"time": axis}).assign(**{"depth": rows.time.dt.day} if axis == "depth" else {})
    expected = rows.fkrig.okfd(TARGETS, model=MODEL, variable="z")
    rows.insert(0, name, rows.z.round().astype(int))
    xr.testing.assert_allclose(rows.fkrig.okfd(TARGETS, model=MODEL, variable="z"), expected)


def test_a_column_may_be_named_element(rows):
    rows["time"] += pd.to_timedelta(pd.factorize(rows.site)[0], unit="h")
    both = pd.concat([rows.assign(element="low"), rows.assign(element="high", z=rows.z + 1)])
    result = both.fkrig.okfd(TARGETS, model=MODEL, variable="z")
    assert_allclose((result.sel(element="high") - result.sel(element="low")).fillna(1), 1)
    assert result.count()


def test_the_unit_in_a_header_counts(rows):
    rows = rows.assign(height=rows.x * rows.y).rename(columns={"z": "Rain (mm)", "height": "elev (m)", "x": "x (km)"})
    rows = rows.rename(columns={"y": "y (km)"})
    fitted = rows.fkrig.fit("okfd", model=MODEL, variable="Rain (mm)", trend="elev (m)")
    assert fitted.predict({"x": [1], "y": [2], "elev (metres)": [3]}).units == "mm"
    for targets, message in (
        ({"x": [1], "y": [2], "elev (ft)": [3]}, "'elev .ft.' is in ft"),
        ({"x (m)": [1], "y (m)": [2], "elev": [3]}, "in km, and the targets .* in m"),
    ):
        with pytest.raises(KrigingError, match=message):
            fitted.predict(targets)
    with pytest.raises(KrigingError, match="is in inch"):
        fitted.with_data(rows.rename(columns={"Rain (mm)": "Rain (inch)"}))


def test_a_longitude_that_counts_to_the_west_gets_a_warning():
    data = on_globe(stations(), west=60)
    data.lon.attrs["units"] = "degrees_west"
    with pytest.warns(KrigingWarning, match="degrees_west, but is read as degrees_east"):
        data.fkrig.fit("okfd", model=MODEL)
    data.assign_coords(lon=data.lon.copy(data=-data.lon.values)).fkrig.fit("okfd", model=MODEL)


def test_a_name_that_the_result_needs_is_refused():
    data = stations()
    with pytest.raises(KrigingError, match="needs the term 'constant'"):
        _ = data.assign_coords(constant=data.x**2).fkrig.fit("okfd", model=MODEL, trend="constant").coefficients
    region = xr.DataArray(np.ones((2, 2), bool), {"y": [10, 20], "x": [10, 20]})
    with pytest.raises(KrigingError, match="needs the name 'mean'"):
        data.rename(time="mean").fkrig.fit("okfd", model=MODEL).mean_over(region)
