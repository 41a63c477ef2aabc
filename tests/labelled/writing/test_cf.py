"""Results, and what the command writes, pass the IOOS compliance checker. It needs no network for this."""

from functools import cache

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr
from compliance_checker.base import BaseCheck
from compliance_checker.suite import CheckSuite

from tests.datasets import MODEL, casts, dated, grid, on_globe, shared_file, stations
from xfkrig.cli import main

DATA = dated(on_globe(stations(12, 6, 0.05)))
DATA.z.attrs |= {"standard_name": "air_temperature", "cell_methods": "time: mean", "cell_measures": "area: cells"}
DATA["kind"] = ("site", np.int8([0, 1] * 6), {"flag_values": np.int8([0, 1]), "flag_meanings": "town field"})
DATA = DATA.set_coords("kind")
GRID = xr.Dataset(coords={"lon": [1, 2, 3], "lat": [42.0, 43]})
POINTS = {"site": ["a", "b"], "lon": [1, 2], "lat": [44, 45]}


def in_system(code):
    x, y = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(3, 45)
    return xr.Dataset(coords={"x": [x, x + 1e4], "y": [y, y + 1e4], "crs": ((), 0, pyproj.CRS(code).to_cf())})


@cache
def fit():
    return DATA.fkrig.fit("okfd", trend="linear")


def published(name):
    return xr.open_dataset(shared_file(f"data/published/{name}.nc"))


RESULTS = {
    "points": lambda: fit().predict(POINTS),
    "grid": lambda: fit().variance(GRID, chunks=2),
    "band": lambda: fit().interval(GRID),
    "simulation": lambda: fit().simulate(POINTS, size=2),
    "weights": lambda: fit().weights(POINTS),
    "cross-validation": lambda: fit().cross_validate(),
    "coefficients": lambda: fit().coefficients,
    "stored fit": lambda: DATA.fkrig.fit("fktm").to_dataset(),
    "variogram": lambda: DATA.fkrig.trace_variogram(),
    "surface": lambda: DATA.fkrig.st_variogram(),
    "comparison": lambda: DATA.fkrig.compare({"plain": {}}),
    "projected": lambda: fit().predict(in_system(32631)),
    "polar": lambda: fit().predict(in_system(3413)),
    "rotated": lambda: fit().predict(published("tas_rotated_grid_EUR11").thin(20)),
    "plain field": lambda: DATA.isel(time=0, drop=True).dropna("site").fkrig.okfd(GRID, model=MODEL),
    "model calendar": lambda: dated(DATA, calendar="noleap").fkrig.okfd(GRID),
    "members": lambda: DATA.z.expand_dims(member=[1, 2]).fkrig.okfd(GRID),
    "no units": lambda: dated(stations()).fkrig.okfd(grid()),
    "casts": lambda: casts()[0].assign_coords(depth=lambda one: one.depth.assign_attrs(units="m")).fkrig.okfd(grid()),
}


def errors(path):
    """The messages of high priority, and the checks that could not run."""
    suite, found, crashed = CheckSuite(), [], set()
    suite.load_all_available_checkers()
    with netCDF4.Dataset(path) as file:
        for version in ("cf:1.8", "cf:1.11"):
            results, exceptions = suite.run_all(file, [version])[version]
            found += [
                text
                for one in results
                if one.weight == BaseCheck.HIGH and one.value[0] < one.value[1]
                for text in one.msgs
            ]
            crashed |= set(exceptions)
    return found, crashed


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_valid_cf(name, tmp_path):
    RESULTS[name]().to_netcdf(tmp_path / "a.nc")
    found, crashed = errors(tmp_path / "a.nc")
    assert found == []
    # That check subtracts neighbouring labels, which it cannot do with text.
    assert crashed <= {"check_coordinate_variables_strict_monotonicity"}


@pytest.mark.parametrize("where", [["--grid", "1,3,42,44,1"], ["--targets", "towns.csv"]], ids=["grid", "points"])
def test_the_command_writes_valid_cf(where, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_dataframe().to_csv("in.csv")
    (tmp_path / "towns.csv").write_text("name,lon,lat\nTromsø,2,44\nAix,1,45\n", encoding="utf-8")
    assert main(["predict", "in.csv", *where, "--variance", "-o", "out.nc", "--save-fit", "fit.nc"]) == 0
    assert main(["cross-validate", "fit.nc", "-o", "scores.nc"]) == 0
    assert [errors(name) for name in ("out.nc", "fit.nc", "scores.nc")] == [([], set())] * 3
    result = xr.load_dataset("out.nc")
    assert (result.Conventions, result.z.ancillary_variables, result.lon.units) == (
        "CF-1.11",
        "z_variance",
        "degrees_east",
    )
    assert "--grid" in where or result.site.values.tolist() == ["Tromsø", "Aix"]


def test_the_checker_finds_an_attribute_that_points_at_nothing(tmp_path):
    fit().predict(GRID).assign_attrs(ancillary_variables="absent").to_netcdf(tmp_path / "a.nc")
    assert "absent" in errors(tmp_path / "a.nc")[0][0]
