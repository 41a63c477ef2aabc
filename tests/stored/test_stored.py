"""Fits that earlier releases stored keep their results."""

import json

import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import SHARED, many_stations, shared_file, with_gaps
from tests.stored.write import (
    FOLDER,
    LATER_SAMPLES,
    LATEST_SAMPLES,
    LEARNT_SAMPLES,
    OCEAN_SAMPLES,
    SAMPLES,
    TARGETS,
    first_of,
    small,
    targets_for,
)
from xfkrig import from_dataset

ADDED = [SAMPLES, LATER_SAMPLES, LATEST_SAMPLES]
KEPT = [(version, name) for version in (1, 2, 3) for samples in ADDED[:version] for name in samples]
KEPT += [(4, name) for name in (*LATER_SAMPLES, *LEARNT_SAMPLES)]
KEPT += [(5, name) for name in (*LATER_SAMPLES, *OCEAN_SAMPLES)]


@pytest.mark.parametrize(("version", "name"), KEPT)
def test_a_sample_gives_what_it_gave(version, name):
    path = FOLDER / f"format{version}_{name}.nc"
    fitted = from_dataset(xr.open_dataset(path, chunks={} if name.startswith("long") else None))
    expected = xr.load_dataset(path, group="results")
    at = expected[expected.prediction.dims[1]]
    prediction = first_of(fitted.predict(targets := targets_for(fitted) if version > 3 else TARGETS, at=at))
    assert_allclose(prediction, expected.prediction, rtol=1e-6)
    assert prediction.attrs["neighbors"] == expected.prediction.attrs["neighbors"]
    if (version, name) != (1, "long_record"):  # whose variance changed with the chunks that it was opened in
        assert_allclose(first_of(fitted.variance(targets, at=at)), expected.variance, rtol=1e-5)


@pytest.mark.parametrize("method", ["okfd", "pwfk", "fktm", "fpca_krige", "st_krige", "auto"])
def test_a_small_fit_of_each_method_in_format_1_gives_what_it_gave(method):
    fitted = from_dataset(xr.load_dataset(FOLDER / f"format1_{method}.nc"))
    expected = xr.load_dataset(FOLDER / ("format1_auto_results.nc" if method == "auto" else "format1_results.nc"))
    targets = {**TARGETS, "height": [1.0, 2, 3, 4]}
    assert_allclose([fitted.predict(targets), fitted.variance(targets)], expected[method], rtol=1e-7)


def test_released_fits_of_real_data_give_their_predictions():
    shared_file("released")
    releases = sorted(SHARED.glob("released/*/answers.json"))
    assert releases
    for answers in releases:
        for name, answer in json.loads(answers.read_text()).items():
            fitted = from_dataset(xr.load_dataset(answers.with_name(f"{name}.nc")))
            result = fitted.predict(answer["targets"], at=answer["at"])
            assert_allclose(result, answer["prediction"], rtol=1e-6, atol=1e-6, err_msg=name)


def test_an_earlier_auto_keeps_its_rule_for_new_data():
    sparse = with_gaps(many_stations(2100, 30), 0.85).dropna("site", how="all")
    fits = (from_dataset(xr.load_dataset(FOLDER / f"format{version}_sampled_okfd.nc")) for version in (2, 3))
    earlier, current = (one.with_data(sparse).predict(TARGETS).attrs for one in fits)
    assert (earlier["neighbors"], earlier.get("neighborhood"), current["neighbors"]) == (40, None, "all")


def test_a_fit_shares_no_array_with_its_stored_form_or_its_scores():
    stored = small().fkrig.fit("fpca_krige", components=1, model="exponential").to_dataset()
    fitted = from_dataset(stored)
    before = fitted.predict(TARGETS)
    fitted.cross_validate(refit=False).x.values[:] += 1
    for name in stored.data_vars:
        stored[name].values[...] *= 2
    xr.testing.assert_identical(fitted.predict(TARGETS), before)
    xr.testing.assert_allclose(from_dataset(fitted.to_dataset()).predict(TARGETS), before)
