import numpy as np
import pytest
import scipy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, casts, grid, held_out_coverage, real, stations
from xfkrig import KrigingError, KrigingWarning, Nugget
from xfkrig.data.curves.axis import Axis
from xfkrig.estimation import calibration
from xfkrig.methods.transformed import predictive_of
from xfkrig.models.spatial import Exponential
from xfkrig.workflow.scoring import FIELDS, Scorer


@pytest.mark.parametrize(
    ("name", "options"), [("maritimes", {}), ("de_pm10_2005", {}), ("aemet", {"trend": "altitude"}), ("noaa_1990s", {})]
)
def test_bands_cover_sites_that_they_never_saw(name, options):
    assert 0.87 <= held_out_coverage(real(name), "okfd", 5, **options)[0] <= 0.93


@pytest.mark.parametrize("method", ["okfd", "st_krige"])
def test_bands_cover_gaussian_fields(method):
    shares = [held_out_coverage(stations(50, 100, 0.05, seed, persistence=0.3), method, 3)[0] for seed in range(3)]
    assert 0.89 <= np.mean(shares) <= 0.91


def test_heavy_tails_narrow_the_middle_band_and_widen_the_outer_one():
    data = stations(60, 200)
    data.z[:] += 3 * np.random.default_rng(0).standard_t(3, data.z.shape)
    fitted = data.fkrig.fit("okfd", model=MODEL)
    narrow, wide = (fitted.interval(TARGETS, level=level).deviations for level in (0.5, 0.999))
    assert wide / narrow > 1.5 * scipy.stats.norm.ppf(0.9995) / scipy.stats.norm.ppf(0.75)


def test_bands_follow_the_variance_along_the_curve():
    data = stations(40, 60)
    data.z[:, 30:] *= 5
    width = data.fkrig.fit("okfd").interval(TARGETS).diff("bound")
    assert 4 < width[:, 35:].mean() / width[:, :25].mean() < 6


def test_space_time_bands_learn_the_variance_along_the_curve():
    data = stations(90, 60, gaps=0.05)
    data["z"] = (data.z - data.z.mean("site")) * np.exp(data.time / 20)
    known, new = data.isel(site=slice(30)), data.isel(site=slice(30, None))
    band = known.fkrig.fit("st_krige").interval(new)
    inside = ((band[..., 0] < new.z) & (new.z < band[..., 1])).where(new.z.notnull())
    assert_allclose(inside.coarsen(time=20).mean().mean("site"), 0.9, atol=0.06)


def test_a_dim_that_the_result_needs_is_refused():
    fitted = xr.concat([stations()] * 2, "realization").fkrig.fit("okfd", model=MODEL)
    with pytest.raises(KrigingError, match=r"needs the dim 'realization'.*Rename"):
        fitted.simulate(TARGETS)


def test_a_wrong_sill_does_not_change_the_bands():
    first, second = (stations().fkrig.fit("okfd", model=MODEL._scaled(factor)).interval(TARGETS) for factor in (1, 50))
    assert_allclose(first, second)


def test_labels_and_laziness():
    fitted = stations(gaps=0.1).fkrig.fit("okfd")
    band = fitted.interval(grid(), level=0.8)
    assert (band.dims, list(band.bound), band.units) == (("time", "y", "x", "bound"), ["lower", "upper"], "K")
    assert band.attrs["calibration"] == "20 sites left out one at a time"
    assert_allclose(band.mean("bound"), fitted.predict(grid()))
    assert_allclose(band.diff("bound")[..., 0] / 2, band.deviations * np.sqrt(fitted.variance(grid())))
    xr.testing.assert_allclose(fitted.interval(grid(), level=0.8, chunks=4).compute(), band)


def test_a_method_that_flatters_itself_is_calibrated_with_refits():
    fitted = stations().fkrig.fit("fktm", basis=None, model="exponential")
    assert "5 folds, each with its own fit" in fitted.interval(TARGETS).calibration
    with pytest.warns(KrigingWarning, match="too narrow.*at least 4 sites"):
        stations(4).fkrig.fit("okfd", model=Nugget(), fit="cv").interval(TARGETS)


def test_bands_hold_raw_values_at_each_sites_own_positions():
    data, truth = casts(60)
    x, depths = np.linspace(10, 90, 40), np.linspace(100, 600, 30)
    band = data.fkrig.fit("okfd").interval({"x": x, "y": x[::-1]}, at=depths).values
    values = truth(x[:, None], depths) + np.random.default_rng(1).normal(0, 0.03, band.shape[:2])
    assert 0.82 < np.mean((band[..., 0] < values) & (values < band[..., 1])) < 0.98


def test_too_little_to_calibrate_with_is_said():
    with pytest.warns(KrigingWarning, match="One site"):
        assert_allclose(
            stations(1).fkrig.fit("okfd", model=MODEL).interval(TARGETS).deviations, scipy.stats.norm.ppf(0.95)
        )
    fitted = stations(5, 4).fkrig.fit("okfd", model=MODEL)
    with pytest.warns(KrigingWarning, match="20 left-out values cannot calibrate"):
        assert fitted.interval(TARGETS, level=0.999).deviations > fitted.interval(TARGETS, level=0.95).deviations


@pytest.mark.filterwarnings("ignore:.*looks like rain")
def test_dry_days_do_not_narrow_the_other_days_bands():
    wet = stations(30, 40)
    dry = xr.concat([wet, (0 * wet).assign_coords(time=wet.time + 40)], "time")
    band = dry.fkrig.fit("okfd", model=MODEL).interval(TARGETS)
    assert (band[:, 40:] == 0).all()
    assert_allclose(band[:, :40], wet.fkrig.fit("okfd", model=MODEL).interval(TARGETS), rtol=0.01)


@pytest.mark.parametrize("level", [0, 1, 90, True, "high", np.nan])
def test_a_level_is_a_probability(level):
    with pytest.raises(KrigingError, match="between 0 and 1"):
        stations().fkrig.fit("okfd", model=MODEL).interval(TARGETS, level=level)


def test_cross_validation_scores_its_variances():
    data = stations(gaps=0.1)
    result = data.fkrig.cross_validate("okfd", model=MODEL._scaled(0.3))
    seen = data.z.notnull().values
    errors, deviations = (data.z - result.prediction).values[seen], np.sqrt(result.variance.values[seen])
    assert_allclose(result.normal_coverage, np.mean(np.abs(errors) < 1.6448536 * deviations))
    assert result.normal_coverage < 0.7 < 0.88 < result.coverage < 0.92
    # The model's sill is wrong, but the calibrated distribution is about the true one.
    right = deviations / np.sqrt(0.3)
    z = errors / right
    normal = right * (z * scipy.special.erf(z / 2**0.5) + 2 * scipy.stats.norm.pdf(z) - np.pi**-0.5)
    assert_allclose(result.crps, normal.mean(), rtol=0.02)
    assert_allclose(result.coverage, (result.band_level <= 0.9).sum() / seen.sum())
    assert_allclose(result.threshold, data.z.median())
    assert result.crps.units == "K"


def test_no_fold_calibrates_its_own_band():
    data, folds = stations(20, 30), [np.arange(start, 20, 5) for start in range(5)]
    fit = data.fkrig.fit("okfd")._only_slice()
    planes = predictive_of(fit.predictor, fit.source.observations).left_out(folds)
    scorer, louder = Scorer.of(fit.source, folds, rescales=False, above=10), data.z.values.copy()
    louder[folds[0]] += np.random.default_rng(0).normal(0, 9, (4, 30))
    first, second = (scorer(values, [planes]).fields[FIELDS.index("probability")] for values in (data.z.values, louder))
    assert_allclose(first[folds[0]], second[folds[0]])
    assert not np.allclose(first[folds[1]], second[folds[1]])


@given(st.integers(0, 1000), st.integers(2, 12))
def test_no_fold_scales_its_own_band(seed, n_folds):
    random, axis = np.random.default_rng(seed), Axis(np.arange(20.0), even=True, extent=20)
    errors, folds, steps = random.exponential(size=(24, 20)), np.arange(24) % n_folds, np.tile(np.arange(20), (24, 1))
    louder = np.where((folds[:, None] == 1) & (steps < 5), 30 * errors, errors)
    (curve, factors), (louder_curve, louder_factors) = (
        calibration.scale_along(one, folds, steps, axis) for one in (errors, louder)
    )
    assert_allclose(louder_factors[folds == 1], factors[folds == 1])
    assert louder_curve[:5].mean() > 2 * curve[:5].mean()


def test_few_sites_whose_errors_persist_get_a_wider_band():
    """A site's 200 errors are then worth one, and the plain quantile of 8 would hold about 83% of new ones."""
    random = np.random.default_rng(0)
    errors = np.abs(random.standard_normal((300, 8, 1)) + 0.05 * random.standard_normal((300, 8, 200)))
    multiples = np.array([calibration.measured_shape(one).at(calibration.normal_multiple(0.9)) for one in errors])
    plain = np.quantile(errors, 0.9, axis=(1, 2))
    held, held_plainly = (np.mean(2 * scipy.stats.norm.cdf(one) - 1) for one in (multiples, plain))
    assert held > 0.885
    assert held > held_plainly + 0.005


def showers(n_sites, n_times):
    data = stations(n_sites, n_times, model=Exponential(1, 20, 0.05), persistence=0)
    anomalies = data.z - 10 - 3 * np.sin(2 * np.pi * data.time / n_times)
    return data.assign(z=10 * np.maximum(anomalies + np.random.default_rng(1).normal(0, 0.7, n_times) - 1.5, 0))


@pytest.mark.parametrize("level", [0.9, 0.99, 0.999])
@pytest.mark.filterwarnings("ignore:.*looks like rain")
def test_bands_hold_showers_that_every_site_missed(level):
    data = showers(120, 500)
    known, new = data.isel(site=slice(15)), data.isel(site=slice(15, None))
    fitted = known.fkrig.fit("okfd")
    lower, upper = fitted.interval(new, level=level).values.transpose(2, 0, 1)
    missed, dry = (new.z.values < lower) | (new.z.values > upper), (known.z == 0).all("site").values
    assert dry.sum() > 100
    assert missed[:, dry].mean() < 3 * (1 - level)
    assert (upper[:, dry] > 0).all() == (level > 0.9)
    assert_allclose(fitted.interval(known, level=level).diff("bound"), 0, atol=1e-9)
