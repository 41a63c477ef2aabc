import numpy as np
import pytest
import xarray as xr

from tests.datasets import MODEL, TARGETS, dated, grid, stations

RESULTS = {
    "points": lambda data: data.fkrig.okfd(data),
    "lazy grid": lambda data: data.fkrig.okfd(grid(), chunks=10),
    "hours": lambda data: data.fkrig.okfd(TARGETS, at=["2020-01-02T07:00"]),
    "stacked": lambda data: data.fkrig.okfd(grid().stack(cell=["y", "x"])),
    "variance": lambda data: data.fkrig.fit("okfd").variance(grid()),
    "weights": lambda data: data.fkrig.fit("okfd").weights(TARGETS),
    "variogram": lambda data: data.fkrig.trace_variogram(),
    "cloud": lambda data: data.fkrig.trace_variogram(bins=None),
    "cross-validation": lambda data: data.fkrig.cross_validate("okfd", chunks=3),
}


@pytest.fixture(scope="module", params=["standard", "noleap"])
def packed(request, tmp_path_factory):
    """Data whose encoding would corrupt a result that inherited it."""
    path = tmp_path_factory.mktemp("packed") / "stations.nc"
    data = dated(stations(gaps=0.1), calendar=request.param)
    data["site"] = ["=1+1", "a/b", "Tromsø", *data.site.values[3:]]
    data.to_netcdf(path, encoding={"z": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32768}})
    return xr.load_dataset(path)


@pytest.mark.filterwarnings("error::zarr.errors.UnstableSpecificationWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_results_read_back_equal(packed, name, tmp_path):
    result = RESULTS[name](packed)
    result.to_netcdf(tmp_path / "result.nc")
    result.to_zarr(tmp_path / "result.zarr")
    load = xr.load_dataset if isinstance(result, xr.Dataset) else xr.load_dataarray
    xr.testing.assert_identical(load(tmp_path / "result.nc"), result)
    xr.testing.assert_identical(load(tmp_path / "result.zarr", engine="zarr"), result)


def test_labels_stay_text(packed):
    assert packed.fkrig.okfd(packed).site.values[:3].tolist() == ["=1+1", "a/b", "Tromsø"]
    assert packed.fkrig.fit("okfd").weights(TARGETS).data_site.values[:3].tolist() == ["=1+1", "a/b", "Tromsø"]


def test_units_and_provenance():
    fitted = stations().fkrig.fit("okfd", model=MODEL)
    variance = fitted.variance(TARGETS)
    assert (variance.attrs["units"], variance.attrs["model"]) == ("K^2", repr(MODEL))
    assert np.allclose(fitted.weights(grid()).sum("data_site"), 1)
