"""Records that are too long to take at once, chunked or loaded."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, grid, stations
from xfkrig import KrigingError, KrigingWarning, from_dataset
from xfkrig.labelled.reading import record
from xfkrig.support import memory


def shorten_limits(monkeypatch):
    monkeypatch.setattr(record, "SAMPLED_POSITIONS", 50)
    monkeypatch.setattr(record, "MOST_LOADED_POSITIONS", 100)
    monkeypatch.setattr(record, "STRETCH_LIMITS", (90, 90))


@pytest.fixture
def data(monkeypatch):
    shorten_limits(monkeypatch)
    return stations(12, 400, 0.1)


@pytest.mark.parametrize("options", [{}, {"trend": "linear"}, {"neighbors": 5}], ids=str)
@pytest.mark.parametrize("at", [None, [399, 3, 77.5, 89.5, 90]], ids=str)
def test_stretch_by_stretch_equals_all_at_once(monkeypatch, options, at):
    data = stations(12, 400, 0.1)
    whole = data.fkrig.fit("okfd", model=MODEL, **options)
    shorten_limits(monkeypatch)
    for long in (data, data.chunk(time=70, site=5)):
        fitted = long.fkrig.fit("okfd", model=MODEL, **options)
        result = fitted.predict(grid(), at=at, chunks=20)
        assert "of the 400 positions" in result.attrs["positions"]
        assert at or result.chunksizes["time"] == (90, 90, 90, 90, 40)
        xr.testing.assert_allclose(result, whole.predict(grid(), at=at))
        xr.testing.assert_allclose(fitted.weights(TARGETS, at=at), whole.weights(TARGETS, at=at))
        if at is None:
            assert (fitted.variance(TARGETS) / whole.variance(TARGETS)).mean() == pytest.approx(1, abs=0.1)
            xr.testing.assert_allclose(fitted.coefficients.estimate, whole.coefficients.estimate)
            ours, theirs = (one.cross_validate()[["prediction", "site_mspe", "mspe"]] for one in (fitted, whole))
            xr.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize("options", [{"model": MODEL._scaled(4)}, {"model": "exponential", "trend": "linear"}], ids=str)
def test_chunks_change_no_result(data, options, tmp_path):
    data = data.isel(time=np.random.default_rng(0).permutation(400)[:380])
    loaded, chunked = (one.fkrig.fit("okfd", **options) for one in (data, data.chunk(time=37, site=5)))
    for result in (
        lambda fit: fit.variance(grid()).to_dataset(),
        lambda fit: fit.interval(TARGETS).to_dataset(),
        lambda fit: fit.coefficients,
        lambda fit: fit.cross_validate(),
        lambda fit: fit.cross_validate(folds=3, refit=True),
    ):
        eager, lazy = result(loaded), result(chunked)
        assert (bool(eager.chunks), bool(lazy.chunks)) == (False, True)
        lazy.to_zarr(tmp_path / "result.zarr", mode="w")
        xr.testing.assert_allclose(xr.open_zarr(tmp_path / "result.zarr").compute(), eager)


def test_variograms_and_comparisons_cover_the_whole_record(monkeypatch):
    data, candidates = stations(12, 400, 0.1), {"given": {"model": MODEL}}
    variogram, table = data.fkrig.trace_variogram(trend="linear"), data.fkrig.compare(candidates)
    shorten_limits(monkeypatch)
    xr.testing.assert_allclose(data.chunk(time=70).fkrig.trace_variogram(trend="linear"), variogram)
    assert_allclose(data.chunk(time=70).fkrig.compare(candidates).mspe, table.mspe)


@pytest.mark.parametrize("chunks", [None, 70])
def test_the_variance_and_the_bands_follow_the_record(monkeypatch, chunks):
    shorten_limits(monkeypatch)
    data = stations(80, 450, persistence=0)
    data = data.assign(z=data.z * np.where(data.time < 200, 1, 5))
    known, new = data.isel(site=slice(30)), data.isel(site=slice(30, None))
    fitted = (known.chunk(time=chunks) if chunks else known).fkrig.fit("okfd", model=MODEL)
    std, band = fitted.std(new), fitted.interval(new).compute()
    assert 4.5 < std[:, 220:].mean() / std[:, :180].mean() < 5.5
    inside = (band[..., 0] < new.z) & (new.z < band[..., 1])
    assert_allclose(inside.coarsen(time=150).mean().mean("site"), 0.9, atol=0.03)


@pytest.mark.filterwarnings("ignore:.*looks like rain")
def test_an_event_outside_the_sample_is_fitted(data):
    rain = 0 * data
    rain.z[:, 123] = rain.x + rain.y
    assert 123 not in rain.fkrig.fit("okfd", model=MODEL)._fits[0].source.table.record.sample.random
    assert_allclose(rain.fkrig.okfd([[50, 50]], model="exponential")[0, 123], 100, atol=5)


def test_a_loaded_record_is_simulated_and_stored(data):
    fitted = data.fkrig.fit("okfd", model="exponential")
    curves = fitted.simulate(TARGETS, size=200, seed=0)
    assert_allclose((curves.var("realization") / fitted.variance(TARGETS)).mean(), 1, atol=0.05)
    xr.testing.assert_allclose(from_dataset(fitted.to_dataset()).variance(TARGETS), fitted.variance(TARGETS))


def test_the_variance_at_a_position_is_the_same_whichever_others_are_asked_for(data):
    fitted = data.chunk(time=90, site=5).fkrig.fit("okfd", model=MODEL)
    for quantity in (fitted.variance, fitted.interval):
        whole = quantity(TARGETS).compute()
        for at in ([200], [399, 3, 90]):
            xr.testing.assert_allclose(quantity(TARGETS, at=at), whole.sel(time=at))


def test_bands_are_lazy_along_the_record(data):
    fitted = data.chunk(time=90).fkrig.fit("okfd", model=MODEL)
    band = fitted.interval(TARGETS)
    assert band.chunksizes["time"] == (90, 90, 90, 90, 40)
    assert_allclose(band.mean("bound"), fitted.predict(TARGETS))
    assert_allclose(band.diff("bound")[..., 0] / 2, band.deviations * np.sqrt(fitted.variance(TARGETS)))


def test_simulation_loads_the_record_if_the_memory_allows(data, monkeypatch):
    loaded, chunked = (one.fkrig.fit("okfd", model=MODEL) for one in (data, data.chunk(time=90)))
    xr.testing.assert_allclose(chunked.simulate(TARGETS, seed=0), loaded.simulate(TARGETS, seed=0))
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e5)
    with pytest.raises(KrigingError, match=r"needs the record in memory.* 4,800 values.*Select a part"):
        chunked.simulate(TARGETS, at=[3])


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


def test_a_fit_does_not_put_back_the_steps_that_its_sample_lacks():
    values, sites = da.random.default_rng(0).standard_normal((100, 87_600), chunks=(100, 4000)), stations(100, 2)
    long = xr.Dataset({"z": (("site", "time"), values)}, {"x": sites.x, "y": sites.y, "time": np.arange(87_600)})
    sites.fkrig.fit("okfd", model=MODEL)  # imports
    tracemalloc.start()
    long.fkrig.fit("okfd", model=MODEL)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes
