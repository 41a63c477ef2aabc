import geopandas
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import dated, on_globe, stations
from xfkrig.cli import main


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = dated(on_globe(stations(12, 40, gaps=0.1)))
    data.to_dataframe().dropna().to_csv("in.csv")
    return data


def test_fill_writes_a_table_or_netcdf(data, capsys):
    assert main(["fill", "in.csv", "-o", "out.csv"]) == 0
    assert main(["fill", "in.csv", "-o", "out.nc", "--max-gap", "1D", "--transform", "none"]) == 0
    table, short = pd.read_csv("out.csv").set_index(["site", "time"]).to_xarray(), xr.load_dataset("out.nc")
    assert_allclose(table.filled.sel(site=data.site), data.fkrig.fill_gaps().filled, atol=1e-4)
    assert 0 < short.filled.isnull().sum() < short.gap.sum()
    assert f"Filled {int(short.gap.sum())} of {int(short.gap.sum())} gaps" in capsys.readouterr().out


def test_check_prints_the_worst(data, capsys):
    data.z[2] += 273.15
    data.z[5, 9] = 60
    data.to_dataframe().to_csv("in.csv")
    assert main(["check", "in.csv", "-o", "out.csv"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "Flagged 1 of 12 sites. The worst:"
    assert (lines[2].split()[0], lines[5].split()[:2]) == ("s2", ["s5", "2020-01-10"])
    assert set(pd.read_csv("out.csv").query("site_flag").site) == {"s2"}


def test_regions_from_polygons_or_a_grid(data, capsys):
    shapes = geopandas.GeoDataFrame({"region": ["west"]}, geometry=[shapely.box(0, 40, 5, 50)], crs=4326)
    shapes.to_file("regions.geojson")
    numbers = xr.DataArray([[1, 1], [2, 2]], {"lat": [42, 47], "lon": [2, 7]}, name="basin")
    numbers.to_netcdf("regions.nc")
    for name, regions in (("regions.geojson", shapes), ("regions.nc", numbers)):
        assert main(["predict", "in.csv", "--regions", name, "--freq", "MS", "-o", "out.nc", "--overwrite"]) == 0
        expected = data.fkrig.fit("okfd").mean_over(regions, freq="MS")
        xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected, rtol=1e-4)
    for wrong in (
        ["--regions", "regions.nc", "--above", "1"],
        ["--regions", "in.csv"],
        ["--grid", "0,1,40,41,1", "--freq", "MS"],
    ):
        assert main(["predict", "in.csv", *wrong, "-o", "other.nc"]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 3
