"""Nothing that is held out reaches its own prediction or its own variance."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.datasets import METHODS, MODEL, casts, in_layout, stations
from tests.workflow.test_long_records import shorten_limits
from xfkrig import BSpline

pytestmark = pytest.mark.filterwarnings("ignore::xfkrig.KrigingWarning")  # of so few sites

N_SITES = 20
FOLDS = np.arange(N_SITES) % 2
LAYOUTS = {
    "complete": lambda: stations(N_SITES, 6),
    "gaps": lambda: stations(N_SITES, 6, 0.15),
    "ragged": lambda: in_layout(stations(N_SITES, 6, 0.15), "contiguous"),
    "casts": lambda: casts(N_SITES, 5)[0],
    "members": lambda: xr.concat([stations(N_SITES, 4), stations(N_SITES, 4) ** 2], "member"),
}


def with_other_values(data, seed):
    """In the first fold alone."""
    held_out = np.repeat(FOLDS == 0, data.row_size) if "row_size" in data else xr.DataArray(FOLDS == 0, dims="site")
    return data.assign(z=data.z + data.z.copy(data=np.random.default_rng(seed).normal(5, 3, data.z.shape)) * held_out)


def assert_no_leak(data, seed, method, refit=True, **options):
    first, second = (
        one.fkrig.cross_validate(method, folds=FOLDS, refit=refit, **options).compute()
        for one in (data, with_other_values(data, seed))
    )
    sites = first.site_mspe.dims[-1]
    for name in ("prediction", "variance"):
        ours, theirs = (one[name].isel({sites: FOLDS == 0}) for one in (first, second))
        assert ours.count() > 0.3 * ours.size
        assert_allclose(ours, theirs, rtol=1e-8)
    assert not np.allclose(first.prediction, second.prediction, equal_nan=True)


# "auto" blends methods that are tried in every case. Ragged files and members reach every method as plain curves.
CASES = [
    *product([one for one in METHODS if one != "auto"], ["complete", "gaps", "casts"], [None, 6]),
    *product(["okfd", "st_krige"], ["ragged", "members"], [None, 6]),
    ("auto", "complete", None),
    ("auto", "gaps", 6),
]


@pytest.mark.parametrize(("method", "layout", "neighbors"), CASES)
@settings(max_examples=1)
@given(seed=st.integers(0, 1000))
def test_with_refits_a_fold_has_no_say_in_its_own_results(method, layout, neighbors, seed):
    options = {} if method == "st_krige" else {"model": "exponential"}
    options |= {"basis": BSpline("auto", 2)} if layout == "complete" and method != "st_krige" else {}
    options |= {"basis": None} if layout != "complete" and method in ("pwfk", "fktm") else {}
    assert_no_leak(LAYOUTS[layout](), seed, method, neighbors=neighbors, **options)


@pytest.mark.parametrize("chunks", [None, 70])
def test_nor_has_it_in_the_sample_of_a_long_record(monkeypatch, chunks):
    shorten_limits(monkeypatch)
    data = stations(N_SITES, 200, 0.1)
    assert_no_leak(data.chunk(time=chunks) if chunks else data, 0, "okfd", model="exponential")


@pytest.mark.parametrize("options", [{}, {"neighbors": 6}, {"neighbors": 6, "trend": "linear"}, {"basis": BSpline(4)}])
def test_a_given_model_leaks_nothing_without_refits(options):
    assert_no_leak(stations(N_SITES, 8), 0, "okfd", refit=False, model=MODEL, **options)


def test_a_chosen_basis_is_chosen_again_in_each_fold_by_default():
    assert_no_leak(stations(N_SITES, 12), 0, "okfd", refit="auto", model=MODEL, basis="auto")


def test_the_noise_of_held_out_casts_is_not_in_their_variance():
    data = casts(N_SITES, 12)[0]
    noisy = with_other_values(data, 0).fkrig.fit("okfd", model=MODEL).cross_validate(folds=FOLDS).variance
    quiet = data.fkrig.fit("okfd", model=MODEL).cross_validate(folds=FOLDS).variance
    ratios = (noisy - quiet).mean("level")
    assert ratios[FOLDS == 0].mean() < ratios[FOLDS == 1].mean() / 4


@pytest.mark.parametrize("layout", ["gaps", "casts"])
@pytest.mark.parametrize("method", ["okfd", "st_krige"])
def test_a_transform_is_chosen_and_calibrated_again_in_each_fold_by_default(method, layout):
    data = LAYOUTS[layout]()
    skewed = data.assign(z=np.exp(data.z / 2).drop_attrs(deep=False))
    assert_no_leak(
        skewed, 0, method, refit="auto", transform="auto", model="exponential" if method == "okfd" else "metric"
    )
