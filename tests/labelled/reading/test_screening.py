"""Values that a file's attributes call missing."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, casts, in_layout, shared_file, stations
from tests.workflow.test_long_records import shorten_limits
from xfkrig import KrigingWarning

PACKED = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -32768}
CLEAN = stations(12, 6).round(2)
CLEAN.z[3, 2] = np.nan


def with_value(value, **attrs):
    return CLEAN.assign(z=CLEAN.z.fillna(value).assign_attrs(attrs))


def kriged(data):
    return data.fkrig.okfd(TARGETS, model=MODEL)


@pytest.mark.parametrize("opening", [{}, {"mask_and_scale": False}, {"chunks": {}}], ids=str)
@pytest.mark.parametrize(
    ("value", "attrs", "encoding"),
    [
        (55, {"valid_max": 40.0}, {}),
        (-5, {"valid_min": 0}, {}),
        (55, {"valid_range": [0.0, 40.0]}, {"dtype": "float32"}),
        (55, {"valid_range": "0, 40"}, {}),
        (55, {"valid_range": np.int16([-500, 3500])}, PACKED),
        (55, {"valid_range": np.float32([0, 40])}, PACKED),
        (55, {"valid_min": np.int16(-3500)}, {**PACKED, "scale_factor": -0.01}),
    ],
)
def test_a_value_outside_the_valid_range_is_a_gap(value, attrs, encoding, opening, tmp_path):
    with_value(value, **attrs).to_netcdf(tmp_path / "a.nc", encoding={"z": encoding})
    with pytest.warns(KrigingWarning, match="1 value outside its valid range"):
        assert_allclose(kriged(xr.open_dataset(tmp_path / "a.nc", **opening)), kriged(CLEAN), atol=1e-5)


def test_the_ends_of_the_range_are_valid(tmp_path):
    ends = np.rint((np.array([CLEAN.z.min(), CLEAN.z.max()]) - 5) * 100).astype("int16")
    CLEAN.assign(z=CLEAN.z.assign_attrs(valid_range=ends)).to_netcdf(tmp_path / "a.nc", encoding={"z": PACKED})
    assert_allclose(kriged(xr.open_dataset(tmp_path / "a.nc")), kriged(CLEAN))


@pytest.mark.parametrize("layout", ["contiguous", "flat", "long record"])
def test_so_it_is_in_other_layouts(layout, monkeypatch):
    data, clean = with_value(55), CLEAN
    if layout == "long record":
        shorten_limits(monkeypatch)
        clean = stations(6, 900)
        clean.z[3, 2] = np.nan
        data = clean.fillna(55).chunk(time=100)
    else:
        data = in_layout(data, layout) if layout == "contiguous" else data.to_dataframe().reset_index().to_xarray()
    data.z.attrs["valid_max"] = 40
    with pytest.warns(KrigingWarning, match="1 value outside"):
        assert_allclose(kriged(data), kriged(clean))


def test_a_position_outside_its_range_is_no_position():
    data = casts()[0]
    clean = data.copy(deep=True)
    clean.z[2, 0], clean.depth[2, 0], data.depth[2, 0], data.depth.attrs["valid_min"] = np.nan, np.nan, -999, 0
    with pytest.warns(KrigingWarning, match="valid range"), pytest.warns(KrigingWarning, match="'depth' is missing"):
        assert_allclose(kriged(data), kriged(clean))


def test_a_range_that_a_conversion_left_behind_is_not_applied():
    in_kelvin = CLEAN.assign(z=(CLEAN.z + 273).assign_attrs(valid_max=40))
    with pytest.warns(KrigingWarning, match="stale"):
        assert_allclose(kriged(in_kelvin), kriged(CLEAN) + 273)


@pytest.mark.parametrize("attrs", [{"scale_factor": 0.01, "add_offset": 5.0}, {"missing_value": 99}, {}], ids=str)
@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "f4"])
def test_a_cell_that_was_never_written_is_a_gap(dtype, attrs, tmp_path):
    clean = CLEAN.round(0)
    clean.drop_vars("z").to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        (variable := file.createVariable("z", dtype, ("site", "time"))).setncatts(attrs)
        for site, step in np.argwhere(clean.z.notnull().values):
            variable[site, step] = clean.z.values[site, step]
    assert_allclose(kriged(xr.open_dataset(tmp_path / "a.nc")), kriged(clean), atol=1e-5)


def test_a_real_float_with_a_value_that_its_file_calls_invalid():
    argo = xr.load_dataset(shared_file("data/published/argo_2902696_prof.nc"))
    clean, targets = argo.copy(deep=True), [[argo.LONGITUDE.mean(), argo.LATITUDE.mean()]]
    argo.TEMP[5, 20], clean.TEMP[5, 20] = 64.0, np.nan
    with pytest.warns(KrigingWarning, match="'TEMP' has 1 value outside its valid range, -2.5 to 40"):
        assert_allclose(argo.fkrig.okfd(targets, variable="TEMP"), clean.fkrig.okfd(targets, variable="TEMP"))


def test_a_stale_range_of_lazy_targets_shows_at_the_sites():
    data = stations()
    fitted = data.assign_coords(height=100 + data.x * data.y).fkrig.fit("okfd", model=MODEL, trend="height")
    columns = {"x": TARGETS[:3, 0], "y": TARGETS[:3, 1], "height": [700.0, 2800, 6800]}
    targets = xr.Dataset({name: ("site", values) for name, values in columns.items()})
    expected = fitted.predict(targets)
    targets.height.attrs["valid_range"] = [0, 9]
    for one in (targets, targets.chunk()):
        with pytest.warns(KrigingWarning, match="taken for a stale one"):
            assert_allclose(fitted.predict(one), expected)


def test_the_flags_of_the_example_in_cf():
    data = stations()
    meanings = "quality_good sensor_nonfunctional outside_valid_range"
    data["qc"] = xr.zeros_like(data.z, int).assign_attrs(flag_values=[0, 1, 2], flag_meanings=meanings)
    data.z.attrs["ancillary_variables"], data.qc[0, :2] = "qc", [1, 2]
    with pytest.warns(KrigingWarning, match="2 values flagged as bad"):
        data.fkrig.fit("okfd", model=MODEL)
