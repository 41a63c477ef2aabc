"""The scripts and the notebook in examples/ run, and give what they say."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import iris_sample_data
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

from tests.datasets import on_globe, stations
from xfkrig import simulate_case
from xfkrig.workflow.demo import simulated_stations

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES / "paper")

    def script(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *" ".join(arguments).split()])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return script


def test_stations_to_grid(run):
    simulated_stations(25, 120).to_netcdf("stations.nc")
    run("stations_to_grid.py", "stations.nc field.zarr")
    stored = xr.open_zarr("field.zarr")
    assert (stored.temperature_variance >= 0).all()
    assert stored.temperature.notnull().all()


def test_the_climate_notebook():
    notebook = nbclient.execute(nbformat.read(EXAMPLES / "climate.ipynb", 4))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kriged, low, high, truth = map(
        float, re.findall(r"\d+\.\d+", "".join(one.text for one in notebook.cells[-1].outputs if one.name == "stdout"))
    )
    assert low < min(kriged, truth) < max(kriged, truth) < high
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3


def test_ocean_profiles(run):
    run("ocean_profiles.py", "atlantic.zarr")
    stored = xr.open_zarr("atlantic.zarr")
    assert ((stored.salinity > 34) & (stored.salinity < 37.5)).all()
    assert (stored.salinity_band.sel(bound="upper") >= stored.salinity).all()


def test_the_grid_on_a_cluster(tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "grid_on_a_cluster.py", tmp_path / "pacific.zarr", "0.05"], check=True)
    stored = xr.open_zarr(tmp_path / "pacific.zarr").surface_temperature
    assert stored.shape == (54, 180, 2400)
    truth = xr.open_dataset(f"{iris_sample_data.path}/ostia_monthly.nc").surface_temperature
    truth = truth.sel(longitude=slice(165, 260), latitude=slice(-4, 3))[-1]
    kriged = stored[-1].compute().sel(longitude=truth.longitude, latitude=truth.latitude, method="nearest")
    assert np.sqrt(np.nanmean((kriged.values - truth.values) ** 2)) < 0.2 * truth.std()


def test_the_readme_figure(run):
    run("readme_figure.py", "figure.png")
    pyplot.close("all")
    assert pyplot.imread("figure.png").shape == pyplot.imread(EXAMPLES.parent / "docs/pacific.png").shape


def test_the_simulation_study_resumes_and_reports(run):
    study = "paper/simulation_study.py", "results --cases 9 21 --sizes small --families exponential --workers 1"
    assert "4 tasks" in run(*study, "--replicates 1")
    first = {path: path.stat().st_mtime_ns for path in Path("results").iterdir()}
    assert "4 tasks" in run(*study, "--replicates 2")
    assert "0 tasks" in run(*study, "--replicates 2")
    assert all(path.stat().st_mtime_ns == written for path, written in first.items())

    Path("paper.csv").write_text("case,size,trend,method,mspe,seconds\n9,small,false,okfd,0.01,1\n")
    report = run("paper/simulation_report.py", "results --paper paper.csv")
    lowest = np.mean([pd.read_csv(path).mspe.min() for path in Path("results").glob("9-*-okfd-*.csv")])
    assert f"| small | 9 | {lowest:.4f} |" in report
    assert f"| small | 9 | okfd | {lowest:.3f} | 0.010 |" in report.partition("Cases that differ")[2]


@pytest.mark.parametrize("case", [5, 14, 23])
def test_the_limit_of_the_true_covariance_equals_a_dense_solve(case):
    limit, data = runpy.run_path(str(EXAMPLES / "paper/true_covariance.py")), simulate_case(case, "small", seed=0)
    matrix = limit["covariance"](data, data.time.values, data.time.values).reshape(432, 432)
    values, errors = data.z.values.ravel(), []
    for own in np.arange(432) // 12 == np.arange(36)[:, None]:
        errors.append(values[own] - matrix[own][:, ~own] @ np.linalg.solve(matrix[~own][:, ~own], values[~own]))
    assert_allclose(limit["least_errors"]([data]), np.mean(np.square(errors)))


def test_the_maritimes_study(run):
    on_globe(stations(12, 365)).to_netcdf("stations.nc")
    printed = run("paper/maritimes.py", "stations.nc --families exponential --workers 1")
    assert "16 models" in printed
    assert "failed" not in printed
    assert len(re.findall(r"\| \d\.\d{4} \| \d\.\d{4} \|", printed)) == 10


def test_the_salinity_analysis(run):
    errors = re.findall(r"trend \| (\S+) \|", run("paper/salinity.py", "--folds 2"))
    assert len(errors) == 12
    assert max(map(float, errors)) < 0.05
