"""Multiscale kriging, and `krige`, which blends it with OKFD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import MODEL, TARGETS, points_of, rain, real, really_left_out, stations
from xfkrig import Exponential, KrigingError, KrigingWarning


def biased_sites(n_sites=90, n_times=60, bias=0.7):
    """Smooth weather, under a level for each site that has nothing to do with its neighbours'."""
    data = stations(n_sites, n_times, model=Exponential(2, 150, 0.001), persistence=0)
    return data.assign(z=data.z + np.random.default_rng(3).normal(0, bias, (n_sites, 1)))


def test_each_band_learns_its_own_structure_and_gains_at_new_sites():
    known, new = (biased_sites().isel(site=part) for part in (slice(45), slice(45, None)))
    fitted = known.fkrig.fit("multiscale")
    assert list(fitted.model) == ["mean", "slow", "fast"]
    mean, fast = (one.nugget / one.semivariance(20) for one in (fitted.model["mean"], fitted.model["fast"]))
    assert mean > 5 * fast
    errors = [float(((one - new.z) ** 2).mean()) for one in (fitted.predict(new), known.fkrig.okfd(new))]
    assert errors[0] < 0.93 * errors[1]
    assert fitted.variance(new).mean() == pytest.approx(errors[0], rel=0.3)
    # The errors of the sites' levels last, so they do not average out along the curve.
    draws = fitted.simulate(new.isel(site=slice(5)), size=100, seed=0)
    assert draws.mean("time").var("realization").mean() > 0.4 * draws.var("realization").mean()


def test_it_equals_a_dense_solve_of_each_band():
    data = biased_sites(15, bias=0.3)
    predictor = data.fkrig.fit("multiscale")._fits[0].predictor
    points, rest, total = np.vstack([points_of(data), TARGETS]), data.z.values, 0
    for part in predictor.parameters.parts:
        stable, nuggets = part.coupling.structures[0].parts
        angle, own = np.radians(stable.anisotropy.angle), getattr(part, "analysis", None)
        moved = (
            points
            @ np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
            / [1, stable.anisotropy.ratio]
        )
        covariance = oracle.covariance(stable, oracle.distances(moved, moved))[:, :15]
        covariance[:15] += np.diag(nuggets.nugget * nuggets.factors)
        band = rest if own is None else data.z.values @ own @ part.loadings
        total += (
            oracle.kriging_weights(covariance[:15], covariance[15:], np.ones((15, 1)), np.ones((4, 1)), True) @ band
        )
        rest = rest - band
    assert_allclose(data.fkrig.fit("multiscale").predict(TARGETS), total, rtol=1e-8)


def test_a_noisy_site_loses_its_weight():
    data = stations(30, 100, model=Exponential(2, 80, 0.05))
    noisy = data.copy(deep=True)
    noisy.z[0] += np.random.default_rng(1).normal(0, 2, 100)
    beside = points_of(data)[:1] + 1
    shifts = [
        abs(noisy.fkrig.fit(one).predict(beside) - data.fkrig.okfd(beside)).mean() for one in ("multiscale", "okfd")
    ]
    assert shifts[0] < 0.7 * shifts[1]


def test_the_swiss_rain_and_the_maritimes():
    swiss, maritimes = real("sic97"), real("maritimes")
    known, new = (swiss.rainfall[swiss.train.values == one] for one in (1, 0))
    assert ((known.fkrig.krige(new) - new) ** 2).mean() ** 0.5 <= 56
    best, plain = (maritimes.fkrig.cross_validate(one, folds=10, refit=True) for one in ("auto", "okfd"))
    assert best.mspe < 0.94 * plain.mspe
    assert best.crps < plain.crps
    assert 0.88 < best.coverage < 0.92


def test_krige_is_the_blend_that_its_repr_explains():
    data = biased_sites(20, bias=0.3).z.assign_attrs(units="K")
    fitted = data.fkrig.fit("auto")
    share = fitted._fits[0].predictor.parameters.shares["multiscale"]
    expected = share * data.fkrig.fit("multiscale").predict(TARGETS) + (1 - share) * data.fkrig.okfd(TARGETS)
    assert_allclose(data.fkrig.krige(TARGETS), expected)
    assert all(words in repr(fitted) for words in ("transform:    none", "multiscale + 0.17 okfd", "from 20 sites"))
    with pytest.warns(KrigingWarning, match="describe only 17% of the blend"):
        assert_allclose(fitted.weights(TARGETS).sum("data_site"), 1)


def test_where_it_stays_with_okfd_it_says_why():
    assert "6 sites cannot teach" in repr(stations(6).fkrig.fit("auto"))
    assert "the sites do not differ" in repr((0 * stations(9)).fkrig.fit("auto"))
    given = stations().fkrig.fit("auto", model=Exponential(2, 4000, 0.1))
    assert all(words in repr(given) for words in ("you gave the model", "a range far beyond the network's"))
    assert "far beyond" not in repr(stations().fkrig.fit("auto", model=MODEL))


def test_rain_gets_a_transform_unless_that_is_turned_off():
    data = rain(15, 30)
    assert data.fkrig.krige(TARGETS).min() >= 0
    with pytest.warns(KrigingWarning, match="looks like rain"):
        plain = data.fkrig.fit("auto", transform=None)
    assert "transform" not in plain.with_data(data).predict(TARGETS).attrs


def test_each_fold_makes_its_own_choice():
    data, groups = biased_sites(24, 20, 0.3), np.arange(24) % 3
    result = data.fkrig.cross_validate("auto", folds=groups, model="exponential")
    assert result.attrs["refit"] == 1
    assert_allclose([result.prediction, result.variance], really_left_out(data, groups, "auto", model="exponential"))


def test_the_option_of_stored_fits_is_not_public():
    with pytest.raises(KrigingError, match="'_sample' does not apply"):
        stations().fkrig.fit("auto", _sample=None)
