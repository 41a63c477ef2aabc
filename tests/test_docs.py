"""Every Python example in the manual runs, in a folder that holds the demo's stations."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from matplotlib import pyplot

from tests.data import shared_file
from xfkrig.cli import main
from xfkrig.demo import simulated_stations

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run(page):
    names = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("stations.nc", "maritimes.nc"):
        simulated_stations(25, 120).to_netcdf(name)
    run(page)


def test_the_readme_runs_on_the_real_file(tmp_path, monkeypatch):
    (tmp_path / "maritimes.nc").symlink_to(shared_file("data/maritimes.nc").resolve())
    monkeypatch.chdir(tmp_path)
    run(ROOT / "README.md")
    field = xr.open_zarr("field.zarr").temperature
    assert field.dims == ("time", "lat", "lon")
    xr.testing.assert_allclose(field.load(), xr.open_dataset("maritimes.nc").fkrig.okfd(field))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_station_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated_stations(25, 120).to_netcdf("stations.nc")
    monkeypatch.setattr("sys.argv", ["", "stations.nc", "field.zarr"])
    runpy.run_path(str(ROOT / "examples/stations_to_grid.py"), run_name="__main__")
    stored = xr.open_zarr("field.zarr")
    assert (stored.temperature_variance >= 0).all()
    assert stored.temperature.notnull().all()


def test_the_cluster_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated_stations(25, 120).to_netcdf("stations.nc")
    subprocess.run(
        [sys.executable, ROOT / "examples/grid_on_a_cluster.py", "stations.nc", "big.zarr", "200"], check=True
    )
    stored = xr.open_zarr("big.zarr").temperature
    assert stored.shape == (120, 200, 200)
    assert stored.notnull().all()


def test_the_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated_stations(25, 120).to_netcdf("stations.nc")
    commands = re.findall(r"^xfkrig (.*)", (ROOT / "docs/cli.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert [main(shlex.split(command)) for command in commands] == [0] * 5
