"""Every Python example in the manual runs, beside the demo's stations. The manual's build runs the tutorial."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import geopandas
import pytest
import shapely
import xarray as xr
from matplotlib import pyplot

import xfkrig
from tests.datasets import shared_file
from xfkrig.cli import main
from xfkrig.workflow.accessor import KrigingAccessor
from xfkrig.workflow.simulated_stations import simulated_stations

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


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
    Path("demo").mkdir()
    for name in ("stations.nc", "demo/stations.nc"):
        simulated_stations(25, 120).to_netcdf(name)
    run(page)


def test_the_readme_runs_on_the_real_file(tmp_path, monkeypatch):
    (tmp_path / "demo").mkdir()
    (tmp_path / "demo/stations.nc").symlink_to(shared_file("data/maritimes.nc").resolve())
    monkeypatch.chdir(tmp_path)
    run(ROOT / "README.md")
    field = xr.open_zarr("field.zarr", consolidated=False).temperature
    assert field.dims == ("time", "lat", "lon")
    xr.testing.assert_allclose(field.load(), xr.open_dataset("demo/stations.nc").fkrig.okfd(field))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|gallery/)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_page_holds_every_public_name():
    documented = re.findall(r"~xfkrig\.(\S+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    methods = ["__call__", *(name for name in vars(KrigingAccessor) if not name.startswith("_"))]
    assert set(documented) == {
        *set(xfkrig.__all__) - {"plot"},
        *(f"plot.{name}" for name in xfkrig.plot.__all__),
        *(f"workflow.accessor.KrigingAccessor.{name}" for name in methods),
    }


def test_the_readme_runs_twice_with_nothing_on_stderr(tmp_path):
    (tmp_path / "demo").mkdir()
    simulated_stations(25, 120).to_netcdf(tmp_path / "demo/stations.nc")
    (example,) = examples(ROOT / "README.md")
    run = subprocess.run([sys.executable, "-c", example * 2], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_the_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated_stations(25, 120).to_netcdf("stations.nc")  # smaller than the demo's, for speed
    simulated_stations(25, 120).isel(time=[-1]).to_netcdf("today.nc")
    geopandas.GeoSeries([shapely.box(-66, 44, -63, 46)], crs=4326).to_file("basins.geojson")
    commands = re.findall(r"^xfkrig (.*)", (ROOT / "docs/cli.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert [main(shlex.split(command)) for command in commands] == [0] * 10
