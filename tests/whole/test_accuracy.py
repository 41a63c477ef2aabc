"""Errors on real data, with default options unless stated."""

import numpy as np
import pytest

from tests.datasets import real
from xfkrig import Fourier


def pooled_rmse(result, observed):
    return float(np.sqrt(((result.prediction - observed) ** 2).mean()))


@pytest.mark.parametrize(("name", "trend", "most"), [("maritimes", None, 0.570), ("aemet", "altitude", 0.9)])
def test_okfd(name, trend, most):
    assert real(name).fkrig.cross_validate("okfd", trend=trend).mspe <= most


@pytest.mark.parametrize(("trend", "most"), [(None, 6.05), ("altitude", 5.5)])
def test_okfd_with_gaps(trend, most):
    data = real("de_pm10_2005")
    assert pooled_rmse(data.fkrig.cross_validate("okfd", trend=trend), data.pm10) <= most


def test_okfd_as_in_the_paper():
    accessor = real("maritimes").fkrig(distance="euclidean")
    errors = [
        accessor.cross_validate("okfd", model=model, basis=Fourier(351), fit="ols", bins=None).mspe
        for model in ("exponential", "spherical", "stable")
    ]
    assert 0.55 <= min(errors) <= 0.60


@pytest.mark.parametrize(
    ("options", "most"),
    [({}, 0.573), ({"model": "product_sum"}, 0.573), ({"model": "metric", "fit": "cv", "refit": False}, 0.58)],
    ids=str,
)
def test_st_krige(options, most):
    assert real("maritimes").fkrig.cross_validate("st_krige", **options).mspe <= most


def test_st_krige_with_gaps():
    data = real("de_pm10_2005")
    assert pooled_rmse(data.fkrig.cross_validate("st_krige"), data.pm10) <= 6.05


@pytest.mark.parametrize("method", ["pwfk", "fktm"])
@pytest.mark.parametrize(("refit", "most"), [(False, 0.60), (True, 0.62)])
def test_coregionalized(method, refit, most):
    assert real("maritimes").fkrig.cross_validate(method, refit=refit, folds=10 if refit else None).mspe <= most


def test_fpca_kriging():
    assert real("maritimes").fkrig.cross_validate("fpca_krige", components=2, refit=True).mspe <= 0.55
