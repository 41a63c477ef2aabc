"""Space-time kriging of records that are too long to take at once."""

import json

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import SPACE_TIME_MODELS, TARGETS, stations
from xfkrig import Fourier, KrigingError, KrigingWarning, from_dataset
from xfkrig.labelled.reading import record
from xfkrig.labelled.writing import storage

MODEL = SPACE_TIME_MODELS["separable"]


def shorten_limits(monkeypatch):
    monkeypatch.setattr(record, "SAMPLED_POSITIONS", 96)
    monkeypatch.setattr(record, "MOST_LOADED_POSITIONS", 200)
    monkeypatch.setattr(record, "STRETCH_LIMITS", (80, 80))


@pytest.fixture
def data(monkeypatch):
    shorten_limits(monkeypatch)
    return stations(6, 241, 0.05)


def fit(data, **options):
    return data.fkrig.fit("st_krige", **{"model": MODEL, **options})


# Six sites need 17 steps for 16 observations each. The last stretch has one step, and so reaches 39 further.
@pytest.mark.parametrize(
    ("at", "steps"),
    [([-2, 0, 79.5], slice(98)), ([80, 159.5], slice(63, 178)), ([240, 243], slice(184, None))],
    ids=["start", "middle", "end"],
)
def test_a_stretch_is_new_data_with_its_margins(data, at, steps):
    fitted = fit(data.chunk(time=70, site=4), trend="linear")
    part = fitted.with_data(data.isel(time=steps))
    assert "stretches" not in part.predict(TARGETS).attrs
    xr.testing.assert_allclose(fitted.predict(TARGETS, at=at), part.predict(TARGETS, at=at))
    xr.testing.assert_allclose(fitted.variance(TARGETS, at=at), part.variance(TARGETS, at=at))
    step = {"time": at[0] if at[0] > 0 else 0}
    xr.testing.assert_allclose(fitted.coefficients.sel(step), part.coefficients.sel(step))
    xr.testing.assert_allclose(*(one.cross_validate().prediction.sel(step) for one in (fitted, part)))


def test_without_a_drift_the_result_is_near_that_of_the_whole_record(monkeypatch):
    data = stations(6, 241, 0.05)
    data["z"] = data.z - 3 * np.sin(2 * np.pi * data.time / 241)
    whole, at = fit(data), np.arange(0, 243, 0.5)
    shorten_limits(monkeypatch)
    result = fit(data).predict(TARGETS, at=at)
    assert "80 steps with margins of 17" in result.attrs["stretches"]
    assert "96 of the 241 positions, in 8 runs" in result.attrs["positions"]
    assert (abs(result - whole.predict(TARGETS, at=at)) / whole.std(TARGETS, at=at)).max() < 0.25


def test_chunks_change_no_result_and_results_are_lazy(data):
    data = data.isel(time=np.random.default_rng(0).permutation(241)[:230])
    loaded, chunked = (
        fit(data),
        from_dataset(fit(data.assign(z=data.z.variable.chunk({"time": 37, "site": 4}))).to_dataset()),
    )
    xr.testing.assert_allclose(chunked.interval(TARGETS), loaded.interval(TARGETS))  # which calibrates at the call
    for result in (
        lambda one: one.interval(TARGETS, at=[250, 3, 79.5]),
        lambda one: one.coefficients,
        lambda one: one.cross_validate(folds=2, refit=True),
    ):
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
            lazy = result(chunked)
        xr.testing.assert_allclose(lazy.compute(), result(loaded))
    with pytest.raises(KrigingError, match="weights does not apply"):
        chunked.weights(TARGETS)


def test_a_prediction_reads_only_the_chunks_around_it(data):
    data, read = stations(6, 800), set()

    def watched(block, block_id):
        read.add(block_id[1])
        return block

    values = data.z.chunk(time=80).data.map_blocks(watched, meta=np.empty((0, 0)))
    prediction = fit(data.assign(z=data.z.copy(data=values))).predict(TARGETS, at=[350])
    read.clear()
    prediction.compute()
    assert read == {3, 4, 5}


def test_the_runs_show_the_dependence_in_time_and_their_errors_are_stored(data):
    fitted = fit(stations(6, 400, persistence=0.6).pipe(lambda one: one - one.mean("site")), model="separable")
    assert fitted.model.covariance(0, 1) / fitted.model.covariance(0, 0) == pytest.approx(0.6, abs=0.1)
    stored = fitted.to_dataset()
    assert "WithheldErrors" in stored.attrs["xfkrig_fit"]
    xr.testing.assert_allclose(*(one.variance(TARGETS, at=[402]) for one in (fitted, from_dataset(stored))))


def test_bands_follow_the_record_within_and_between_stretches(data):
    data = stations(50, 240, persistence=0)
    data["z"] = (data.z - data.z.mean("site")) * np.where(data.time < 120, 1, 4)
    known, new = data.isel(site=slice(20)), data.isel(site=slice(20, None))
    band = fit(known).interval(new)
    inside = (band[..., 0] < new.z) & (new.z < band[..., 1])
    assert_allclose(inside.coarsen(time=40).mean().mean("site"), 0.9, atol=0.05)


def test_a_long_silence_is_bridged_from_the_data_around_it(data):
    data = stations(6, 900)
    data.z[:, 60:840] = np.nan
    fitted = fit(data.chunk(time=200))
    assert max(len(np.r_[steps]) for steps in fitted._fits[0].source.table.record.stretches) < 400
    around = fitted.with_data(data.isel(time=np.r_[4:60, 840:884]))
    assert_allclose(fitted.predict(TARGETS, at=[450]), around.predict(TARGETS, at=[450]), atol=0.2)
    assert_allclose(fitted.predict(data).where(data.z.notnull()), data.z)


def test_a_stretch_with_too_few_sites_for_the_trend_says_so(data):
    data.z[2:, :130] = np.nan
    fitted = fit(data, trend="linear")
    with pytest.warns(KrigingWarning, match="too few sites have data for the trend linear.* there is constant"):
        slopes = fitted.coefficients.estimate.sel(term="x")
    assert (slopes.isnull() == (data.time < 80)).all()


def make_auto_take_two_neighbours(monkeypatch):
    monkeypatch.setattr("xfkrig.solvers.spacetime.neighbourhood.AUTO_NEIGHBORS", 2)
    monkeypatch.setattr("xfkrig.solvers.spacetime.neighbourhood.EXACT_COST", 0)


def test_sites_that_are_silent_in_a_stretch_are_not_its_neighbours(data, monkeypatch):
    make_auto_take_two_neighbours(monkeypatch)
    data = stations(6, 241)
    data.z[:3, :120] = np.nan
    fitted, first = fit(data), {"time": slice(80)}
    active = fitted.with_data(data.isel(site=slice(3, None), time=fitted._fits[0].source.table.record.stretches[0]))
    xr.testing.assert_allclose(fitted.predict(TARGETS).isel(first), active.predict(TARGETS).isel(first))
    ours, theirs = (one.cross_validate().prediction.isel(first) for one in (fitted, active))
    xr.testing.assert_allclose(ours[3:], theirs)
    assert ours[:3].isnull().all()


@pytest.mark.parametrize(("nearest", "refit"), [(False, True), (True, False)])
def test_a_site_that_is_alone_in_a_stretch_is_not_scored_there(data, nearest, refit, monkeypatch):
    if nearest:
        make_auto_take_two_neighbours(monkeypatch)
    data.z[1:, :150] = np.nan
    with pytest.warns(KrigingWarning, match="Too few other sites are observed to predict .* 's0'"):
        scores = fit(data).cross_validate(folds=2, refit=refit)
    assert (scores.prediction[0].isnull() == (data.time < 80)).all()


@pytest.mark.parametrize(
    "options",
    [{"neighbors": None}, {"neighbors": 9}, {"trend": Fourier(3)}, {"trend_fit": "pointwise"}, {"trend": "wind"}],
    ids=str,
)
def test_some_options_take_the_record_whole(data, options):
    data = data.assign(wind=np.cos(data.z.fillna(0)))
    attrs = fit(data, variable="z", **options).predict(data).attrs
    assert attrs["neighbors"] == "all"
    assert not {"positions", "stretches"} & set(attrs)


def test_the_variogram_is_of_the_whole_record(monkeypatch):
    data = stations(6, 241)
    whole = data.fkrig.st_variogram()
    shorten_limits(monkeypatch)
    xr.testing.assert_identical(data.fkrig.st_variogram(), whole)


@pytest.mark.parametrize("chunks", [None, 70])
def test_a_fit_from_before_streaming_keeps_its_numbers(monkeypatch, chunks):
    data = stations(6, 241)
    whole = fit(data.chunk(time=chunks) if chunks else data)
    expected, stored = whole.variance(TARGETS), whole.to_dataset()
    description = json.loads(stored.attrs["xfkrig_fit"])
    del description["streams"], description["fits"][0]["items"]["parameters"]["streamed"]
    text = stored.attrs["xfkrig_fit"] = json.dumps(description)
    stored.attrs["xfkrig_checksum"] = storage._checksum(stored, text, storage.FORMAT)
    shorten_limits(monkeypatch)
    opened = from_dataset(stored)
    for again in (opened, from_dataset(opened.to_dataset()), opened.with_data(data)):
        xr.testing.assert_allclose(again.variance(TARGETS), expected)
