"""Dask-backed records that are too long to load."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, grid, stations
from xfkrig import KrigingError, KrigingWarning
from xfkrig.labelled.reading import record


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr(record, "SAMPLED_POSITIONS", 50)
    monkeypatch.setattr(record, "MOST_LOADED_POSITIONS", 100)
    return stations(12, 400, 0.1)


@pytest.mark.parametrize("options", [{}, {"trend": "linear"}, {"neighbors": 5}], ids=str)
@pytest.mark.parametrize("at", [None, [399, 3, 77.5]], ids=str)
def test_chunk_by_chunk_equals_all_at_once(data, options, at):
    lazy, eager = (one.fkrig.fit("okfd", model=MODEL, **options) for one in (data.chunk(time=90, site=5), data))
    result = lazy.predict(grid(), at=at, chunks=20)
    assert "of the 400 positions" in result.attrs["positions"]
    assert at or result.chunksizes["time"] == (90, 90, 90, 90, 40)
    xr.testing.assert_allclose(result, eager.predict(grid(), at=at))
    xr.testing.assert_allclose(lazy.weights(TARGETS, at=at), eager.weights(TARGETS, at=at))
    if at is None:
        assert (lazy.variance(TARGETS) / eager.variance(TARGETS)).mean() == pytest.approx(1, abs=0.1)


def test_the_variance_at_a_position_is_the_same_whichever_others_are_asked_for(data):
    fitted = data.chunk(time=90, site=5).fkrig.fit("okfd", model=MODEL)
    for quantity in (fitted.variance, fitted.interval):
        whole = quantity(TARGETS).compute()
        for at in ([200], [399, 3, 90]):
            xr.testing.assert_allclose(quantity(TARGETS, at=at), whole.sel(time=at))


def test_bands_are_lazy_along_the_record_and_simulation_is_refused(data):
    fitted = data.chunk(time=90).fkrig.fit("okfd", model=MODEL)
    band = fitted.interval(TARGETS)
    assert band.chunksizes["time"] == (90, 90, 90, 90, 40)
    assert_allclose(band.mean("bound"), fitted.predict(TARGETS))
    assert_allclose(band.diff("bound")[..., 0] / 2, band.deviations * np.sqrt(fitted.variance(TARGETS)))
    with pytest.raises(KrigingError, match="needs the record in memory"):
        fitted.simulate(TARGETS)


def test_a_site_with_one_value_takes_part_and_twins_are_merged(data):
    data.z[3, np.arange(400) != 123] = np.nan
    data.z[3, 123] = 5
    data = xr.concat([data, data.isel(site=[0]).assign_coords(site=["twin"]) + 1], "site").isel(
        time=slice(None, None, -1)
    )
    with pytest.warns(KrigingWarning, match="merged"):
        lazy, eager = (one.fkrig.okfd(TARGETS, model=MODEL) for one in (data.chunk(time=90), data))
    assert_allclose(lazy, eager)


def test_an_infinite_value_anywhere_is_refused(data):
    data.z[2, 321] = np.inf
    with pytest.raises(KrigingError, match="'s2' has the value inf at time 321"):
        data.chunk(time=90).fkrig.fit("okfd")


def test_a_record_is_never_loaded_whole(tmp_path):
    data = stations(20, 1000)
    values = da.tile(da.from_array(data.z.values), (1, 600)).rechunk((-1, 10_000))
    long = xr.Dataset({"z": (("site", "time"), values)}, {"x": data.x, "y": data.y, "time": np.arange(600_000)})
    tracemalloc.start()
    fitted = long.fkrig.fit("okfd", model="exponential")
    fitted.predict(TARGETS).to_zarr(tmp_path / "long.zarr")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes
    stored = xr.open_zarr(tmp_path / "long.zarr").z
    assert_allclose(stored[:, -1000:], data.fkrig.okfd(TARGETS, model=fitted.model))
