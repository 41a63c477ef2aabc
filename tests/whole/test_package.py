import subprocess
import sys

import xarray as xr

from xfkrig.cli import main


def test_heavy_imports_wait_until_first_use():
    script = "import sys, xarray; before = set(sys.modules); import xfkrig; print(*set(sys.modules) - before)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "xfkrig.workflow.accessor" in loaded
    assert not {"skfda", "dask", "pywt", "cf_xarray", "matplotlib", "zarr", "scipy.linalg", "scipy.optimize"} & set(
        loaded
    )


def test_the_demo_writes_a_grid_and_overwrites_nothing(tmp_path, capsys):
    output = tmp_path / "demo"
    assert main(["demo", "-o", str(output)]) == 0
    assert "MSPE" in capsys.readouterr().out
    assert xr.open_zarr(output / "field.zarr", consolidated=False).temperature.notnull().all()
    assert main(["demo", "-o", str(output)]) == 1
    assert "exists" in capsys.readouterr().err
