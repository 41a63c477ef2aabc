from functools import cache

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import SPACE_TIME_MODELS, TARGETS, points_of, space_time_field, stations
from xfkrig import (
    Exponential,
    Fourier,
    Gaussian,
    KrigingError,
    KrigingWarning,
    Metric,
    ProductSum,
    Separable,
    Spherical,
    SumMetric,
)
from xfkrig.estimation.spacetime import tiles
from xfkrig.solvers.spacetime import choice

TRUTHS = {
    "separable": Separable(Exponential(2, 25, 0.3), Exponential(0.8, 3, 0.2)),
    "product_sum": ProductSum(Exponential(0.8, 25, 0.1), Exponential(0.6, 3, 0.1), k=2.5),
    "metric": Metric(Exponential(2, 25, 0.3), kappa=10),
}


def unfitted(model):
    return type(model)(**{name: Exponential() for name, part in vars(model).items() if isinstance(part, Exponential)})


def parameters(model):
    return np.hstack([list(vars(part).values()) if hasattr(part, "range") else part for part in vars(model).values()])


def deviance(model, data, terms=lambda cells: np.ones((len(cells), 1))):
    seen = np.isfinite(data.z.values).ravel()
    cells = oracle.cells(points_of(data), data.time.values)[seen]
    among = oracle.between_cells(model, cells, cells)
    return oracle.restricted_deviance(among, terms(cells), data.z.values.ravel()[seen])


@cache
def field(name, seed):
    return space_time_field(TRUTHS[name], 30, range(60), seed=seed)


@cache
def estimates(name, fit):
    """From several realisations: one holds too few values of the added parts of a product-sum."""
    seeds = range(5 if name == "product_sum" else 3)
    return [field(name, seed).fkrig.fit("st_krige", model=unfitted(TRUTHS[name]), fit=fit).model for seed in seeds]


@pytest.mark.parametrize(("fit", "tolerance"), [("auto", 0.2), ("reml", 0.15), ("ols", 0.3), ("wls", 0.3)])
@pytest.mark.parametrize("name", TRUTHS)
def test_the_variogram_is_recovered(name, fit, tolerance):
    lags = np.array([[5, 15, 40, 0, 0, 0, 15], [0, 0, 0, 1, 3, 8, 3]])
    typical = np.median([model.semivariance(*lags) for model in estimates(name, fit)], axis=0)
    assert_allclose(typical, TRUTHS[name].semivariance(*lags), rtol=tolerance)


@pytest.mark.parametrize("name", TRUTHS)
def test_parameters_are_recovered(name):
    typical = np.median([parameters(model) for model in estimates(name, "reml")], axis=0)
    assert_allclose(typical, parameters(TRUTHS[name]), rtol=0.6 if name == "product_sum" else 0.25, atol=0.05)


@pytest.mark.parametrize("name", ["product_sum", "metric"])
def test_auto_finds_the_structure(name):
    assert type(field(name, 0).fkrig.fit("st_krige", model="auto").model) is type(TRUTHS[name])


def test_the_joint_fit_maximises_the_dense_restricted_likelihood():
    data = space_time_field(Metric(Exponential(2, 60, 0.1), 30), 20, range(10), gaps=0.1)
    model = data.fkrig.fit("st_krige", model=Metric(Exponential()), fit="reml", trend="linear").model

    def loss(values):
        candidate = Metric(Exponential(*np.abs(values[:3])), abs(values[3]))
        return deviance(candidate, data, lambda cells: oracle.polynomial(cells[:, :2], 1))

    polished = scipy.optimize.minimize(loss, parameters(model), method="Nelder-Mead")
    assert loss(parameters(model)) < polished.fun + 1e-3


@pytest.mark.parametrize("name", SPACE_TIME_MODELS)
def test_the_tiles_likelihood_is_that_of_independent_blocks(name, monkeypatch):
    data, model = stations(8, 20, 0.1), SPACE_TIME_MODELS[name]
    monkeypatch.setattr(tiles, "_lay_out", lambda *_: [(np.arange(8), slice(0, 10)), (np.arange(8), slice(10, 20))])
    seen, sites = np.isfinite(data.z.values), data.fkrig.fit("okfd")._fits[0].source.observations.sites
    fields = np.stack([np.nan_to_num(data.z.values), seen])
    tiling = tiles.Tiling(sites, data.time.values, seen, fields, model._product() is not None, 0)
    cells = oracle.cells(points_of(data), data.time.values)[seen.ravel()]
    among = oracle.between_cells(model, cells, cells) * (cells[:, 2:] // 10 == cells[:, 2] // 10)
    expected = oracle.restricted_deviance(among, np.ones((len(cells), 1)), data.z.values[seen])
    assert_allclose(tiling.deviance(model) * tiling.freedom, expected)


def test_tiles_share_factors_only_where_they_are_equal(monkeypatch):
    data, spans = stations(8, 30, 0.1), [slice(0, 10), slice(10, 20), slice(20, 30)]
    data.z[:, 13] = data.z[7, 20:] = np.nan
    monkeypatch.setattr(tiles, "_lay_out", lambda *_: list(zip(map(np.arange, (8, 8, 7)), spans, strict=True)))
    monkeypatch.setattr(tiles, "cheapest", lambda *tile: next(p for p in choice.plans(*tile) if p.name == "kronecker"))
    seen, sites = np.isfinite(data.z.values), data.fkrig.fit("okfd")._fits[0].source.observations.sites
    tiling = tiles.Tiling(sites, data.time.values, seen, np.stack([np.nan_to_num(data.z.values), seen]), True, 0)
    cells = oracle.cells(points_of(data), data.time.values)[seen.ravel()]
    one, other = Exponential(2, 25, 0.3), Exponential(0.8, 3, 0.2)
    for model in Separable(one, one), Separable(one, other), Separable(other, other), ProductSum(other, other, k=2):
        among = oracle.between_cells(model, cells, cells) * (cells[:, 2:] // 10 == cells[:, 2] // 10)
        expected = oracle.restricted_deviance(among, np.ones((len(cells), 1)), data.z.values[seen])
        assert_allclose(tiling.deviance(model) * tiling.freedom, expected)


@pytest.mark.parametrize(
    "model",
    [
        Separable(Spherical()),
        ProductSum(Spherical()),
        Metric(Spherical()),
        Separable(Spherical(7)),
        ProductSum(Spherical(0.1)),
    ],
    ids=repr,
)
def test_the_first_stage_is_the_fit_of_okfd(model):
    data, distances = stations(gaps=0.1), np.array([3, 20, 90])
    expected = data.fkrig.fit("okfd", model="spherical").model.semivariance(distances)
    assert_allclose(
        data.fkrig.fit("st_krige", model=model).model.semivariance(distances, 0),
        expected,
        rtol=1e-6 if model.__dict__.get("space", Spherical()).psill is None else 1e-4,
    )


@pytest.mark.parametrize("fit", ["auto", "reml", "wls", "cv"])
@pytest.mark.parametrize(
    "model",
    [
        Separable(Exponential(psill=2), Spherical(range=6)),
        Separable(Exponential(nugget=0.2), Exponential(2, None, 1)),
        ProductSum(Exponential(range=30), Exponential(nugget=0), k=2),
        ProductSum(Exponential(1, 30, 0.1)),
        Metric(Exponential(nugget=0.1)),
        SumMetric(Exponential(0.1, 30, 0), Spherical(1, 5), Exponential(range=30), kappa=5),
    ],
    ids=repr,
)
def test_what_is_given_stays(model, fit):
    fitted = stations(12, 12).fkrig.fit("st_krige", model=model, fit=fit)
    for name, given in vars(model).items():
        result = getattr(fitted.model, name)
        pairs = [(given, result)]
        if hasattr(given, "range"):
            pairs = zip(vars(given).values(), vars(result).values(), strict=True)
        assert all(after is not None and before in (None, after) for before, after in pairs)


@pytest.mark.parametrize("time", [None, Spherical(nugget=0.25)], ids=repr)
def test_the_sill_in_time_of_a_separable_model_is_one(time):
    result = stations().fkrig.fit("st_krige", model=Separable(time=time)).model.time
    assert result.psill + result.nugget == pytest.approx(1)


def test_least_squares_reach_the_least_squares():
    data = space_time_field(TRUTHS["metric"], 25)
    surface = data.fkrig.st_variogram(bins=6, time_lags=range(5))
    model = data.fkrig.fit("st_krige", model=Metric(Exponential()), fit="ols", bins=6, time_lags=range(5)).model

    def loss(values):
        fitted = Metric(Exponential(*np.abs(values[:3])), abs(values[3]))
        return np.nansum((fitted.semivariance(surface.mean_distance, surface.time_lag.values[:, None]) - surface) ** 2)

    assert loss(parameters(model)) < 1.0001 * scipy.optimize.minimize(loss, parameters(model), method="Nelder-Mead").fun


def test_trend_and_variogram_are_iterated():
    data = stations(25)
    options = {"model": Separable(Exponential()), "fit": "ols", "trend": ["linear", Fourier(3)]}
    once, settled = (data.fkrig.fit("st_krige", trend_fit=kind, **options) for kind in ("ols", "gls"))
    # Far away, the prediction is the trend alone; it is linear, so two opposite targets give it anywhere.
    points = points_of(data)
    with pytest.warns(KrigingWarning, match="far outside"):
        trend = (settled.predict(points + 1e6).values + settled.predict(points - 1e6).values) / 2
    again = (data - trend).fkrig.fit("st_krige", model=options["model"], fit="ols")
    lags = np.array([[10, 30, 0], [0, 1, 3]])
    assert_allclose(again.model.semivariance(*lags), settled.model.semivariance(*lags), rtol=1e-3)
    assert not np.allclose(once.model.semivariance(*lags), settled.model.semivariance(*lags), rtol=1e-3)


def test_fitting_by_cross_validation_lowers_that_error():
    data, model = stations(15, 12), Metric(Exponential())
    errors = [
        data.fkrig.cross_validate("st_krige", model=model, fit=fit, refit=False) for fit in ("cv", "auto", "reml")
    ]
    assert errors[0].mspe < min(errors[1].mspe, errors[2].mspe)
    assert ((errors[0].prediction - data.z) ** 2 / errors[0].variance).mean() == pytest.approx(1, abs=0.1)


def test_sites_that_share_no_time():
    data = space_time_field(TRUTHS["metric"], 10, np.sort(np.random.default_rng(0).uniform(0, 20, 300)))
    data = data.where(np.arange(300) % 10 == data.x.argsort().expand_dims(time=data.time, axis=1))
    fitted = data.fkrig.fit("st_krige", model="metric")
    result = fitted.predict(TARGETS, at=[5, 10])
    assert (result.attrs["solver"], result.attrs["fit"]) == ("dense", "reml")
    assert deviance(fitted.model, data) < deviance(TRUTHS["metric"], data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "exponential"}, "'separable', 'product_sum'"),
        ({"model": Exponential()}, "no part for time"),
        ({"time_lags": [0, 1]}, "do not apply to fit='auto'"),
        ({"fit": "ols", "time_lags": [0]}, "too few in space or in time"),
        ({"model": Metric(Exponential(0, 1, 0), 1)}, "no variance"),
        ({"neighbors": 0}, "at least 1"),
        ({"basis": Fourier(3)}, "'basis' does not apply"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(KrigingError, match=message):
        stations().fkrig.fit("st_krige", **options)


@pytest.mark.parametrize("structure", [Separable, ProductSum])
def test_the_joint_likelihood_warns_if_a_fixed_part_denies_the_noise_in_the_data(structure):
    ds = stations(15, 20, gaps=0.1)
    with pytest.warns(KrigingWarning, match="jitter"), pytest.warns(KrigingWarning, match="times too large"):
        ds.fkrig.fit("st_krige", model=structure(time=Gaussian(1, 5, 0)), fit="reml")
    result = ds.fkrig.fit("st_krige", model=structure(time=Gaussian(range=5)), fit="reml").cross_validate()
    assert 0.5 < result.variance.mean() / result.mspe < 2
