import numpy as np
import pytest
from numpy.testing import assert_allclose
from skfda import FDataGrid
from skfda.preprocessing.dim_reduction import FPCA

from tests import oracle
from tests.datasets import MODEL, TARGETS, points_of, stations
from xfkrig import Exponential, Fourier, Gaussian, KrigingError, Nugget, Spherical

MODELS = {"component_1": Exponential(1, 80, 0), "component_2": Spherical(0.3, 30, 0.1), "remainder": Nugget(0.5)}


def smooth_level_and_rough_rest(n_sites):
    data = stations(n_sites, model=Exponential(1, 8, 0.2), persistence=0)
    return data + stations(n_sites, 1, model=Gaussian(6, 40, 1e-3)).z.isel(time=0, drop=True)


@pytest.mark.parametrize("basis", [None, Fourier(29)], ids=repr)
def test_each_score_is_kriged_with_its_own_model(basis):
    data = stations(n_times=29)
    curves = FDataGrid(data.z.values, data.time.values)
    loadings = FPCA(2, _weights=np.full(29, 1 / 29)).fit(curves).components_.data_matrix[..., 0]
    scores = data.z.values @ loadings.T / 29
    parts = [
        np.outer(scores[:, 0], loadings[0]),
        np.outer(scores[:, 1], loadings[1]),
        data.z.values - scores @ loadings,
    ]
    kriged = [
        oracle.krige_columns(one, points_of(data), part, TARGETS)
        for one, part in zip(MODELS.values(), parts, strict=True)
    ]
    fitted = data.fkrig.fit("fpca_krige", model=MODELS, basis=basis)
    assert fitted.model == MODELS
    assert_allclose(fitted.predict(TARGETS), sum(one[0] for one in kriged))
    assert_allclose(fitted.variance(TARGETS).mean("time"), sum(one[1] for one in kriged).mean(axis=1))


@pytest.mark.parametrize("trend", [None, "linear"])
def test_no_components_is_okfd(trend):
    data, at = stations(gaps=0.2), [0, 4, 4.5]
    fitted, okfd = data.fkrig.fit("fpca_krige", components=0, trend=trend), data.fkrig.fit("okfd", trend=trend)
    assert fitted.model == {"remainder": okfd.model}
    assert_allclose(fitted.predict(TARGETS), okfd.predict(TARGETS))
    assert_allclose(fitted.variance(TARGETS, at=at), okfd.variance(TARGETS, at=at))
    assert_allclose(fitted.cross_validate().prediction, okfd.cross_validate().prediction)


def test_one_model_for_all_parts_is_okfd():
    data = stations(gaps=0.2)
    assert_allclose(data.fkrig.fpca_krige(TARGETS, model=MODEL, components=3), data.fkrig.okfd(TARGETS, model=MODEL))


def test_components_are_chosen_only_where_they_help():
    assert list(stations(60).fkrig.fit("fpca_krige").model) == ["remainder"]
    everywhere = smooth_level_and_rough_rest(160)
    data, unseen = everywhere.isel(site=slice(60)), everywhere.isel(site=slice(60, None))
    result = data.fkrig.fpca_krige(unseen)
    assert result.attrs["components"] >= 1
    assert ((result - unseen.z) ** 2).mean() < 0.97 * ((data.fkrig.okfd(unseen) - unseen.z) ** 2).mean()


def test_the_variance_matches_the_errors():
    everywhere = smooth_level_and_rough_rest(200)
    data, unseen = everywhere.isel(site=slice(80)), everywhere.isel(site=slice(80, None))
    data = data.where(np.random.default_rng(0).random(data.z.shape) > 0.2)
    fitted = data.fkrig.fit("fpca_krige", components=1)
    assert ((fitted.predict(unseen) - unseen.z) ** 2 / fitted.variance(unseen)).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 20}, "only 19 principal components"),
        ({"components": -1}, "at least 0"),
        ({"model": MODELS, "components": 1}, "a spatial model for each of"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(KrigingError, match=message):
        stations().fkrig.fit("fpca_krige", **options)
