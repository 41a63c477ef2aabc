import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.datasets import SMOOTH, TARGETS, really_left_out, smooth_then_rough, stations
from xfkrig import KrigingError, from_dataset
from xfkrig.methods.auto import weigh


@pytest.mark.parametrize("seed", range(4))
def test_where_okfd_is_right_it_stays(seed):
    data = stations(30, 40, seed=seed)
    fitted = data.fkrig.fit("auto")
    assert list(fitted.model) == ["okfd"]
    assert_allclose(fitted.predict(TARGETS), data.fkrig.okfd(TARGETS))
    assert "chosen:       okfd\n  because:" in repr(fitted)


def test_on_good_evidence_it_leaves_okfd_and_gains_at_new_sites():
    data = smooth_then_rough(160, seed=0)[0]
    known, new = data.isel(site=slice(60)), data.isel(site=slice(60, None))
    fitted = known.fkrig.fit("auto")
    assert "pwfk" in fitted.model
    assert "evidence" in repr(fitted)
    errors = [float(((one - new.z) ** 2).mean()) for one in (fitted.predict(new), known.fkrig.okfd(new))]
    assert errors[0] < 0.97 * errors[1]
    again = from_dataset(fitted.to_dataset())
    assert repr(again) == repr(fitted)
    assert_allclose(again.predict(TARGETS), fitted.predict(TARGETS), rtol=1e-7)
    curves = fitted.simulate(TARGETS, size=1000, seed=0, at=[5, 45])
    assert_allclose(curves.var("realization"), fitted.variance(TARGETS, at=[5, 45]), rtol=0.2)


def test_it_finds_a_trend():
    data = stations(30, 30, model=SMOOTH._with(range=3.0))
    data["z"] = data.z + data.x * np.cos(data.time) / 8
    fitted = data.fkrig.fit("auto", model="exponential")
    assert "okfd_linear" in fitted.model


def test_each_fold_makes_its_own_choice():
    data, groups = smooth_then_rough(45, seed=1, n_times=20)[0], np.arange(45) % 3
    result = data.fkrig.cross_validate("auto", folds=groups, model="exponential")
    assert result.attrs["refit"] == 1
    assert_allclose([result.prediction, result.variance], really_left_out(data, groups, "auto", model="exponential"))


def test_the_option_of_stored_fits_is_not_public():
    with pytest.raises(KrigingError, match="'_sample' does not apply"):
        stations().fkrig.fit("auto", _sample=None)


def test_it_says_why_a_method_was_not_tried():
    assert "okfd_linear: does not apply. The trend term" in repr(stations(on_line=True).fkrig.fit("auto"))
    assert "fewer than 10 sites" in repr(stations(8).fkrig.fit("auto"))


@given(st.integers(0, 1000), st.floats(0, 2))
def test_the_blend_is_convex_and_never_worse_than_okfd_where_it_was_judged(seed, noise):
    common, *own = np.random.default_rng(seed).standard_normal((4, 20, 10))
    errors = {"okfd": common + own[0], "a": common + noise * own[1], "b": common + own[2], "same": common + own[0]}
    shares = weigh(errors)[0]
    assert min(shares.values()) > 0
    assert "same" not in shares
    assert_allclose(sum(shares.values()), 1)
    assert np.mean(sum(share * errors[label] for label, share in shares.items()) ** 2) <= np.mean(errors["okfd"] ** 2)
