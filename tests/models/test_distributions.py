"""Each distribution's parts agree with each other, and with sums over its own quantiles."""

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xfkrig import BoxCox, KrigingError
from xfkrig.estimation.calibration import measured_shape
from xfkrig.models.error_shape import NORMAL
from xfkrig.models.powers import Powers
from xfkrig.models.scales import Directions, OwnScale

HEAVY = measured_shape(np.abs(np.random.default_rng(0).standard_t(6, (50, 200))), reach=0.995)
DEVIATES = scipy.special.ndtri((np.arange(100_000) + 0.5) / 100_000)[:, None]
POWERS = [
    *(Powers(power, 0, 0) for power in (1, 0.5, 1 / 3, 0.25, 0.7, 0)),
    Powers(0.5, 2, -2),
    Powers(0.5, 0.3, 0),
    Powers(0, 0.3, 0),
    Powers(0, 2, -2),
]


def cases(scale, shape=HEAVY, seed=0):
    random = np.random.default_rng(seed)
    return scale.distribution(random.uniform(0.2, 2, 12), random.uniform(0.01, 0.4, 12), shape)


@pytest.mark.parametrize("scale", POWERS, ids=repr)
def test_the_moments_are_those_of_the_quantiles(scale):
    distribution = cases(scale)
    values = distribution.value_at(DEVIATES)
    assert_allclose(distribution.mean(), values.mean(axis=0), rtol=2e-3, atol=1e-4)
    assert_allclose(distribution.variance(), values.var(axis=0), rtol=0.02)
    assert values.min() >= scale.floor


@pytest.mark.parametrize("scale", [one for one in POWERS if one.floor == -one.shift], ids=repr)
def test_the_table_gives_the_sums(scale):
    distribution = cases(scale)
    assert_allclose(distribution.mean(), distribution.summed(variance=False), rtol=1e-5, atol=1e-6)
    assert_allclose(distribution.variance(), distribution.summed(variance=True), rtol=1e-4)


def test_normal_errors_give_the_textbook_moments():
    logs, roots = cases(Powers(0, 0, 0), NORMAL), Powers(0.5, 0, 0).distribution(np.array([9.0]), np.ones(1), NORMAL)
    mean = np.exp(logs.centre + logs.deviation**2 / 2)
    assert_allclose([logs.mean(), logs.variance()], [mean, mean**2 * np.expm1(logs.deviation**2)], rtol=1e-5)
    assert_allclose([roots.mean(), roots.variance()], [[82], [4 * 81 + 2]], rtol=1e-5)


@given(st.floats(0.001, 3))
def test_the_kriged_value_is_the_mean_on_its_own_scale(centre):
    distribution = Powers(1, 0, 0).distribution(np.array([centre]), np.ones(1), HEAVY)
    assert_allclose(distribution.mean(), centre, rtol=1e-5)


@pytest.mark.parametrize(
    "scale", [*POWERS, OwnScale(), Powers(0.5, 0, 0, least_wet=0.3)], ids=lambda one: str(vars(one))
)
def test_probabilities_and_scores_are_those_of_the_quantiles(scale):
    distribution = cases(scale)
    values = distribution.value_at(DEVIATES)
    for limit in (-5, 0, 0.1, 0.3, 0.9, 2.5):
        assert_allclose(distribution.chance(limit, None), (values > limit).mean(axis=0), atol=1e-4)
        assert_allclose(distribution.chance(None, limit), (values < limit).mean(axis=0), atol=1e-4)
    assert_allclose(distribution.chance(0.1, 0.9), ((values > 0.1) & (values < 0.9)).mean(axis=0), atol=1e-4)
    seen = distribution.value_at(np.linspace(-2, 2, 12))
    expected = np.abs(values - seen).mean(axis=0) - (values * (2 * scipy.special.ndtr(DEVIATES) - 1)).mean(axis=0)
    assert_allclose(distribution.crps(seen), expected, rtol=0.03, atol=0.01 * (getattr(scale, "least_wet", 0) or 0))
    assert (distribution.band_level(seen) <= scipy.special.erf(np.abs(np.linspace(-2, 2, 12)) / 2**0.5) + 1e-9).all()


def test_the_score_of_a_normal_distribution():
    z = np.linspace(0, 9, 50)
    expected = z * scipy.special.erf(z / 2**0.5) + 2 * scipy.stats.norm.pdf(z) - np.pi**-0.5
    assert_allclose(NORMAL.crps(z), expected, atol=2e-4)


@pytest.mark.parametrize("scale", [*POWERS, OwnScale(), Directions()], ids=lambda one: str(vars(one)))
def test_nan_stays_nan_and_no_deviation_is_certainty(scale):
    distribution = scale.distribution(np.array([np.nan, 1, 1]), np.array([1, np.nan, 0]), HEAVY)
    value = distribution.value_at(3.0)
    for part in (value, distribution.variance(), distribution.band_level(np.ones(3)), distribution.crps(np.ones(3))):
        assert list(np.isnan(part)) == [True, True, False]
    assert_allclose([distribution.mean()[2], distribution.variance()[2]], [value[2], 0], atol=1e-12)
    assert distribution.band_level(value)[2] == 0


def test_a_direction_turns_through_north():
    distribution = Directions().distribution(np.array([355.0]), np.array([0.1]), NORMAL)
    assert_allclose(distribution.value_at(np.array([-2, 2])), [343.58, 6.42], atol=0.01)
    assert_allclose(distribution.band_level(np.array([6.42])), 0.9545, atol=1e-3)
    assert_allclose(distribution.variance() ** 0.5, np.degrees(0.1), rtol=0.01)


@pytest.mark.parametrize(
    "arguments", [(-1,), (3,), (0.001,), ("half",), (True,), (np.nan,), (0.5, np.inf), (0.5, None)]
)
def test_a_box_cox_checks_its_numbers(arguments):
    with pytest.raises(KrigingError, match=r"(power|shift)=.*Give"):
        BoxCox(*arguments)


@pytest.mark.parametrize("power", [0, 0.05, 0.25])
def test_a_steep_power_goes_on_straight_above_its_ceiling(power):
    scale, values = Powers(power, 0, 0, ceiling=3), np.array([0.5, 3, 4, 5, 1000])
    kriged = scale.forward(values)
    assert_allclose(scale.back(kriged), values)
    assert_allclose(kriged[3] - kriged[2], kriged[2] - kriged[1])
    distribution = scale.distribution(np.full(12, kriged[0]), np.geomspace(0.01, 5, 12) * (power or 1), HEAVY)
    quantiles = distribution.value_at(DEVIATES)
    assert_allclose(distribution.mean(), quantiles.mean(axis=0), rtol=0.01)
    assert_allclose(distribution.variance(), quantiles.var(axis=0), rtol=0.03)
