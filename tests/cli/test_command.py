import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import dated, local_cluster, on_globe, rain, shared_file, stations
from xfkrig import Anisotropy, BoxCox, Exponential, Fourier, Matern, Nugget
from xfkrig.cli import main, outputs

GRID = ["--grid", "-8,-2,42,46,2"]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = dated(on_globe(stations(gaps=0.1), west=-10))
    data.to_netcdf("in.nc")
    return data


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_a_grid_with_its_variance(data, output):
    options = ["--model", "Matern(shape=1.5)", "--basis", "Fourier(5)", "--trend", "linear", "--neighbors", "none"]
    assert main(["predict", "in.nc", *GRID, "-o", output, "--variance", *options]) == 0
    result, fitted = (
        xr.load_dataset(output),
        data.fkrig.fit("okfd", model=Matern(shape=1.5), basis=Fourier(5), trend="linear"),
    )
    assert list(result.lon) == [-8, -6, -4, -2]
    assert_allclose([result.z, result.z_variance], [fitted.predict(result), fitted.variance(result)])


@pytest.mark.parametrize("none", ["none", "None"])
def test_none_turns_an_option_off_and_is_no_size_of_chunk(data, capsys, none):
    assert main(["cross-validate", "in.nc", "--trend", none, "--error", none, "--basis", none, "--chunks", "5"]) == 0
    assert {"trend: constant", "basis: raw curves"} <= set(capsys.readouterr().out.splitlines())
    assert main(["cross-validate", "in.nc", "--trend", none, "--trend", "linear"]) == 1
    assert "--trend none does not go with another" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main(["cross-validate", "in.nc", "--chunks", "none"])
    assert "'none' is neither auto nor a number" in capsys.readouterr().err


def test_tables_in_and_out_and_a_stored_fit(data, tmp_path):
    data.to_dataframe().to_csv("in.csv")
    (tmp_path / "targets.csv").write_text("name,lon,lat\n=1+1,-5,44\nTromsø,-4,45\n", encoding="utf-8")
    arguments = ["--targets", "targets.csv", "--at", "2020-01-03,2020-01-04"]
    assert main(["predict", "in.csv", *arguments, "-o", "a.csv", "--save-fit", "fit.zarr"]) == 0
    assert main(["predict", "fit.zarr", *arguments, "-o", "b.csv"]) == 0
    first, second = pd.read_csv("a.csv"), pd.read_csv("b.csv")
    assert list(first.site.unique()) == ["'=1+1", "Tromsø"]
    assert_allclose([first.z, second.z], [data.fkrig.okfd([[-5, 44], [-4, 45]])[:, 2:4].values.ravel()] * 2)


def test_cross_validation_on_a_scheduler(data, capsys):
    with local_cluster(1) as cluster:
        assert (
            main(["cross-validate", "in.nc", "--folds", "4", "--scheduler", cluster.scheduler_address, "-o", "cv.nc"])
            == 0
        )
        assert (
            main(["predict", "in.nc", *GRID, "--scheduler", cluster.scheduler_address, "-o", "out.nc", "--progress"])
            == 0
        )
    expected = data.fkrig.cross_validate("okfd", folds=4)
    assert f"mspe: {float(expected.mspe):.6g} K^2" in capsys.readouterr().out
    assert_allclose(xr.load_dataset("cv.nc").prediction, expected.prediction)
    assert_allclose(xr.load_dataset("out.nc").z, data.fkrig.okfd(xr.load_dataset("out.nc")))


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_an_earlier_result_is_replaced_only_on_request_and_only_whole(data, output, tmp_path, monkeypatch, capsys):
    command = ["predict", "in.nc", *GRID, "-o", output]
    assert main(command) == 0
    first = xr.load_dataset(output)
    assert main([*command, "--variance"]) == 1
    assert "--overwrite" in capsys.readouterr().err

    def interrupt(lazy):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("xfkrig.cli.prediction.write", lambda dataset, path, _: outputs.write(dataset, path, interrupt))
        assert main([*command, "--variance", "--overwrite"]) == 130
    xr.testing.assert_identical(xr.load_dataset(output), first)
    assert main([*command, "--variance", "--overwrite"]) == 0
    assert "z_variance" in xr.load_dataset(output)
    assert {path.name for path in tmp_path.iterdir()} == {"in.nc", output}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.nc", *GRID, "-o", "a.nc"], "does not exist"),
        (["broken.nc", *GRID, "-o", "a.nc"], "cannot be opened"),
        (["in.nc", "--grid", "1,2,3", "-o", "a.nc"], "W,E,S,N,STEP"),
        (["in.nc", *GRID, "-o", "a.txt"], "must end in"),
        (["in.nc", *GRID, "-o", "in.nc", "--overwrite"], "also an input"),
        (["in.nc", *GRID, "-o", "a.nc", "--variable", "t"], "not in the data"),
        (["in.nc", *GRID, "-o", "a.nc", "--components", "2"], "does not apply"),
    ],
)
def test_bad_input_gets_one_line(data, arguments, message, capsys, tmp_path):
    (tmp_path / "broken.nc").write_text("no")
    assert main(["predict", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(("name", "variable"), [("argo_2902696_prof", "TEMP"), ("wod_osd_ragged", "Salinity")])
def test_published_files_from_end_to_end(name, variable, tmp_path, monkeypatch):
    source = shared_file(f"data/published/{name}.nc").resolve()
    monkeypatch.chdir(tmp_path)
    assert main(["predict", str(source), "--variable", variable, *GRID, "-o", "a.zarr", "--save-fit", "fit.nc"]) == 0
    assert main(["predict", "fit.nc", *GRID, "-o", "b.nc"]) == 0
    xr.testing.assert_allclose(xr.load_dataset("a.zarr"), xr.load_dataset("b.nc"))
    assert main(["cross-validate", "fit.nc", "-o", "cv.zarr"]) == 0


def test_compare_prints_and_writes_a_table(tmp_path, capsys):
    stations().to_netcdf(source := str(tmp_path / "stations.nc"))
    candidates = ["okfd --model Exponential(range=30)", "bad=okfd --trend height", "smooth=okfd --basis=Fourier(5)"]
    arguments = [word for one in candidates for word in ("--candidate", one)]
    assert main(["compare", source, *arguments, "--folds", "4", "-o", str(tmp_path / "table.csv")]) == 0
    expected = stations().fkrig.cross_validate("okfd", folds=4, basis=Fourier(5)).mspe
    printed, table = capsys.readouterr().out, pd.read_csv(tmp_path / "table.csv", index_col="candidate")
    assert f"smooth {expected:.4g}" in " ".join(printed.split())
    assert "bad failed: trend='height'" in printed
    assert list(table.index) == [candidates[0], "bad", "smooth"]
    assert main(["compare", source, "--candidate", candidates[1]]) == 1
    assert main(["compare", source, "--candidate", "okfd", "--candidate", "okfd"]) == 1
    assert "same label" in capsys.readouterr().err


@pytest.mark.parametrize("new", ["day.nc", "day.csv", "semicolons.csv"])
def test_the_daily_job(data, new, capsys):
    data = data.assign_coords(height=("site", np.arange(20.0) ** 2))
    data.isel(site=slice(19), time=slice(29)).to_netcdf("past.nc")
    day = data.isel(site=slice(2, None), time=[29]).dropna("site")
    day.to_netcdf("day.nc")
    day.to_dataframe().to_csv("day.csv")
    day.to_dataframe().to_csv("semicolons.csv", sep=";", decimal=",")
    pd.DataFrame({"lon": [-5, -3], "lat": [44, 45], "height": [10, 200]}).to_csv("towns.csv", index=False)
    common = ["--targets", "towns.csv", "--variance"]
    assert main(["predict", "past.nc", "--trend", "height", *common, "-o", "old.nc", "--save-fit", "fit.nc"]) == 0
    table = ["--sep", ";"] * (new == "semicolons.csv")
    assert main(["predict", "fit.nc", "--data", new, *table, *common, "-o", "new.nc"]) == 0
    assert "a fit to other data" in capsys.readouterr().out
    result = xr.load_dataset("new.nc")
    fitted = xr.load_dataset("past.nc").fkrig.fit("okfd", trend="height").with_data(day)
    assert_allclose([result.z, result.z_variance], [fitted.predict(result), fitted.variance(result)])


def test_new_data_are_an_input_and_no_fit(data, capsys):
    assert main(["predict", "in.nc", *GRID, "-o", "out.nc", "--save-fit", "fit.nc"]) == 0
    assert main(["predict", "in.nc", "--data", "fit.nc", *GRID, "-o", "new.nc"]) == 1
    assert "Give the fit as INPUT" in capsys.readouterr().err
    assert main(["predict", "fit.nc", "--data", "in.nc", *GRID, "-o", "in.nc", "--overwrite"]) == 1
    assert "also an input" in capsys.readouterr().err


def test_rain_with_quantiles_and_a_probability(data, capsys):
    import rasterio

    (data := dated(on_globe(rain(20, 8), west=-10))).to_netcdf("rain.nc")
    asked = [*GRID, "--quantile", "0.1,0.5", "--quantile", "0.9", "--above", "1"]
    fitting = ["--transform", "BoxCox(0.5)", "--save-fit", "fit.nc"]
    assert main(["predict", "rain.nc", *asked, *fitting, "-o", "out.nc"]) == 0
    result, fitted = xr.load_dataset("out.nc"), data.fkrig.fit("okfd", transform=BoxCox(0.5))
    assert_allclose(
        [result.z, result.z_probability], [fitted.predict(result), fitted.probability(result, above=1)], atol=1e-9
    )
    assert_allclose(result.z_quantile, fitted.quantile(result.z, [0.1, 0.5, 0.9]), atol=1e-9)
    assert [main(["predict", "fit.nc", *asked, "-o", name]) for name in ("out.csv", "out.tif")] == [0, 0]
    assert len(pd.read_csv("out.csv")) == result.z_quantile.size
    with rasterio.open("out.tif") as raster:
        assert raster.units == ("mm",) * 8 + ("1",) * 8 + ("mm",) * 24
    assert main(["cross-validate", "fit.nc", "--above", "1"]) == 0
    captured = capsys.readouterr()
    assert (f"brier: {fitted.cross_validate(above=1).brier:.6g}" in captured.out, captured.err) == (True, "")
    assert main(["cross-validate", "rain.nc", "--transform", "log"]) == 1
    assert main(["cross-validate", "rain.nc", "--transform", "none"]) == 0
    assert "--transform auto" in capsys.readouterr().err


def test_a_sum_with_anisotropy_and_an_error(data):
    text = "Exponential(anisotropy=Anisotropy(30, 0.5)) + Nugget()"
    assert main(["predict", "in.nc", *GRID, "-o", "out.nc", "--model", text, "--error", "0.2"]) == 0
    result, model = xr.load_dataset("out.nc"), Exponential(anisotropy=Anisotropy(30, 0.5)) + Nugget()
    assert_allclose(result.z, data.fkrig.okfd(result, model=model, error=0.2))
