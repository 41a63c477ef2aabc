"""The paper's studies run, and give what they say. The manual's build runs the gallery."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.datasets import on_globe, stations
from xfkrig import simulate_case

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
