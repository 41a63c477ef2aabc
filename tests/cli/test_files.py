"""The command's rasters, marks for missing values, limits and signals."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import dated, on_globe, stations
from xfkrig.cli import main

GRID = ["--grid", "8,12,44,47,1"]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = dated(on_globe(stations(20, 3), west=5)).assign_coords(height=("site", np.arange(20.0) ** 2))
    data.to_netcdf("in.nc")
    return data


def test_a_geotiff_in_and_out(data):
    coords = {"y": 5e6 - 1e4 * np.arange(4), "x": 5e5 + 1e4 * np.arange(5)}
    dem = xr.DataArray(np.arange(20, dtype="int16").reshape(4, 5) * 9, coords).rio.write_crs(32632).rio.write_nodata(9)
    dem.rio.to_raster("dem.tif")
    assert main(["predict", "in.nc", "--trend", "height", "--targets", "dem.tif", "--variance", "-o", "out.tif"]) == 0
    result, fitted = rioxarray.open_rasterio("out.tif"), data.fkrig.fit("okfd", trend="height")
    assert (result.rio.crs, result.rio.transform()) == (32632, dem.rio.transform())
    assert result.long_name[2:4] == ("z 2020-01-03", "z_variance 2020-01-01")
    assert_allclose(
        result, np.concatenate([fitted.predict(dem.rename("height")), fitted.variance(dem.rename("height"))])
    )
    assert result[:, 0, 1].isnull().all()


def test_a_grid_is_written_north_up_in_degrees(data, monkeypatch):
    monkeypatch.setattr("xfkrig.cli.geotiff._VALUES_AT_ONCE", 1)
    assert main(["predict", "in.nc", *GRID, "--chunks", "15", "-o", "out.tif"]) == 0
    result = rioxarray.open_rasterio("out.tif")
    assert (result.rio.crs, result.y.values.tolist()) == (4326, [47, 46, 45, 44])
    assert_allclose(result, data.fkrig.okfd(result))


@pytest.mark.parametrize(
    ("coords", "message"),
    [
        ({"lon": ("site", [8.0, 9]), "lat": ("site", [45.0, 46])}, "targets are points"),
        ({"lon": [8.0, 9, 11], "lat": [45.0, 46]}, "even steps"),
    ],
)
def test_what_a_geotiff_cannot_hold_is_refused(data, coords, message, capsys):
    xr.Dataset(coords=coords).to_netcdf("targets.nc")
    assert main(["predict", "in.nc", "--targets", "targets.nc", "-o", "out.tif"]) == 1
    assert message in capsys.readouterr().err
    assert sorted(os.listdir()) == ["in.nc", "targets.nc"]


def test_a_projected_grid_keeps_the_system_of_the_data(data):
    data.rename(lon="x", lat="y").assign_coords(crs=((), 0, pyproj.CRS(32632).to_cf())).to_netcdf("utm.nc")
    for output in ("out.nc", "out.tif"):
        assert main(["predict", "utm.nc", *GRID, "-o", output]) == 0
        assert xr.open_dataset(output, decode_coords="all").rio.crs == 32632


def test_a_missing_package_is_named(data, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    assert main(["predict", "in.nc", *GRID, "-o", "out.tif"]) == 1
    assert "Install rioxarray" in capsys.readouterr().err


@pytest.mark.parametrize("source", ["marked.csv", "marked.nc"])
def test_a_mark_for_missing_values(data, source):
    data = data.astype("float32")
    data.z[4, 1] = np.nan
    data.fillna(-99.9).to_netcdf("marked.nc")
    data.fillna(-99.9).to_dataframe().to_csv("marked.csv")
    assert main(["predict", source, "--missing", "-99.9", *GRID, "-o", "out.nc"]) == 0
    assert_allclose(xr.load_dataset("out.nc").z, data.fkrig.okfd(xr.load_dataset("out.nc")), rtol=1e-4)


@pytest.mark.parametrize("output", ["out.nc", "out.zarr", "out.csv", "out.tif"])
def test_a_grid_that_no_disk_holds_is_refused(data, output, capsys):
    assert main(["predict", "in.nc", "--grid", "5,14,40,49,0.00001", "-o", output]) == 1
    assert "GB free" in capsys.readouterr().err
    assert os.listdir() == ["in.nc"]


def test_a_shower_of_signals_leaves_nothing_behind(data):
    dated(on_globe(stations(20, 200), west=5)).to_netcdf("in.nc")
    script = "import sys; from xfkrig.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "predict", "in.nc", "--grid", "5,15,40,50,0.005", "-o", "out.zarr"]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    while process.poll() is None and not list(Path().glob(".out.zarr*/new/z/c/*/*/*")):
        time.sleep(0.02)
    while process.poll() is None:
        process.send_signal(signal.SIGTERM)
        time.sleep(0.001)
    assert "interrupted" in process.communicate()[1]
    assert os.listdir() == ["in.nc"]


def test_a_table_of_targets_may_name_its_coordinates_as_the_data_do(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = stations(12, 5)
    data.rename(x="a", y="b").to_dataframe().to_csv("data.csv")
    for header in ("a,b", "x,y"):
        (tmp_path / "targets.csv").write_text(f"{header}\n20,30\n")
        assert main(shlex.split("predict data.csv --x a --y b --targets targets.csv -o out.nc --overwrite")) == 0
        assert xr.load_dataset("out.nc").z.values == pytest.approx(data.fkrig.okfd([[20, 30]]).values, rel=1e-5)
    assert main(shlex.split("predict data.csv --x a --y b --grid 0,1,0,1,inf -o grid.nc")) == 1
