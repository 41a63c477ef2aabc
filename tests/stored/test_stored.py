"""Fits that earlier releases stored keep their results."""

import json

import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import SHARED, shared_file
from tests.stored.write import FOLDER, LATER_SAMPLES, LATEST_SAMPLES, SAMPLES, TARGETS
from xfkrig import from_dataset

ADDED = [SAMPLES, LATER_SAMPLES, LATEST_SAMPLES]
KEPT = [(version, name) for version in (1, 2, 3) for samples in ADDED[:version] for name in samples]


@pytest.mark.parametrize(("version", "name"), KEPT)
def test_a_sample_gives_what_it_gave(version, name):
    path = FOLDER / f"format{version}_{name}.nc"
    fitted = from_dataset(xr.open_dataset(path, chunks={} if name.startswith("long") else None))
    expected = xr.load_dataset(path, group="results")
    at = expected[expected.prediction.dims[1]]
    prediction = fitted.predict(TARGETS, at=at)
    assert_allclose(prediction, expected.prediction, rtol=1e-6)
    assert prediction.attrs["neighbors"] == expected.prediction.attrs["neighbors"]
    if (version, name) != (1, "long_record"):  # whose variance changed with the chunks that it was opened in
        assert_allclose(fitted.variance(TARGETS, at=at), expected.variance, rtol=1e-5)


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
