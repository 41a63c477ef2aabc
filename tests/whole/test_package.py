import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from matplotlib import pyplot

from tests.datasets import stations
from xfkrig import Fourier, KrigingError
from xfkrig.cli import main

ROOT = Path(__file__).parents[2]


def test_heavy_imports_wait_until_first_use():
    script = "import sys, xarray; before = set(sys.modules); import xfkrig; print(*set(sys.modules) - before)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "xfkrig.workflow.accessor" in loaded
    assert not {
        "skfda",
        "dask",
        "pywt",
        "cf_xarray",
        "matplotlib",
        "zarr",
        "pyproj",
        "shapely",
        "pint",
        "psutil",
        "scipy.linalg",
        "scipy.optimize",
    } & set(loaded)


def test_the_demo_writes_a_grid_and_overwrites_nothing(tmp_path, capsys):
    output = tmp_path / "demo"
    assert main(["demo", "-o", str(output)]) == 0
    assert "MSPE" in capsys.readouterr().out
    assert xr.open_zarr(output / "field.zarr", consolidated=False).temperature.notnull().all()
    assert pyplot.imread(output / "field.png")[..., :3].std() > 0.1
    assert main(["demo", "-o", str(output)]) == 1
    assert "exists" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_memory_check_counts_a_limit_on_the_address_space():
    script = (
        "import psutil, resource; from tests.datasets import MODEL, grid, stations;"
        "fitted = stations(10, 200).fkrig.fit('okfd', model=MODEL);"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9,) * 2);"
        "fitted.predict(grid(1000, 1000))"
    )
    stderr = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT).stderr
    assert "KrigingError: A result for 1,000,000 targets" in stderr


def test_without_scikit_fda_its_uses_say_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfda", None)
    with pytest.raises(KrigingError, match=r"Install scikit-fda.*Python 3\.15"):
        stations().fkrig.to_fdata()
    assert stations().fkrig.okfd([[1, 2]], basis=Fourier(5)).notnull().all()
