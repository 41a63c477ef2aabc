import numpy as np
import pytest
import pywt
import skfda
from numpy.testing import assert_allclose
from skfda.misc.operators import LinearDifferentialOperator
from skfda.misc.regularization import L2Regularization
from skfda.preprocessing.smoothing import BasisSmoother
from skfda.representation.basis import BSplineBasis, FourierBasis, MonomialBasis

import xfkrig
from tests.datasets import MODEL, TARGETS, stations
from xfkrig import BSpline, Fourier, KrigingError, Wavelet

PAIRS = [
    (Fourier(7), FourierBasis((0, 29), 7, period=30)),
    (Fourier(5, period=40), FourierBasis((0, 29), 5, period=40)),
    (BSpline(9), BSplineBasis((0, 29), 9)),
    (BSpline(6, order=2), BSplineBasis((0, 29), 6, order=2)),
]


def as_grid(data):
    return skfda.FDataGrid(data.z.values, data.time.values)


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_least_squares_equal_scikit_fda(ours, theirs):
    data, between = stations(), np.linspace(0, 29, 41)
    expected = as_grid(data).to_basis(theirs)
    assert_allclose(data.fkrig.to_fdata(basis=ours).coefficients, expected.coefficients, atol=1e-9)
    for basis in (ours, theirs):
        assert_allclose(data.fkrig.okfd(data, model=MODEL, basis=basis, at=between), expected(between)[..., 0])


def test_the_penalty_equals_scikit_fda():
    data = stations()
    curvature = L2Regularization(LinearDifferentialOperator(2))
    smoother = BasisSmoother(
        BSplineBasis((0, 29), 12), smoothing_parameter=3.0, regularization=curvature, return_basis=True
    )
    expected = smoother.fit_transform(as_grid(data))
    assert_allclose(data.fkrig.to_fdata(basis=BSpline(12, penalty=3.0)).coefficients, expected.coefficients)


def test_any_basis_of_scikit_fda_is_accepted():
    data = stations()
    expected = [np.polyval(np.polyfit(data.time, curve, 2), data.time) for curve in data.z.values]
    assert_allclose(data.fkrig.okfd(data, basis=MonomialBasis(domain_range=(0, 29), n_basis=3)), expected)
    with pytest.raises(KrigingError, match="Set its domain_range"):
        data.fkrig.okfd(data, basis=MonomialBasis(n_basis=3))


def test_haar_wavelets_give_block_means():
    data = stations(n_times=32)
    expected = data.z.values.reshape(20, 8, 4).mean(axis=2).repeat(4, axis=1)
    assert_allclose(data.fkrig.okfd(data, basis=Wavelet(8, "haar")), expected)


def test_wavelets_span_the_coarse_levels_of_pywavelets():
    coarse = np.random.default_rng(0).standard_normal((20, 8))
    # A cascade drifts sideways by a few of its own samples, so only equally deep ones can agree.
    fine = pywt.waverec([coarse, *[None] * 10], "db4", mode="periodization")
    curves = fine.reshape(20, 1024, 8)[:, :, 3:5].mean(axis=2)
    data = stations(n_times=1024).assign(z=(("site", "time"), curves))
    assert_allclose(data.fkrig.okfd(data, model=MODEL, basis=Wavelet(8)), curves, atol=1e-10)


@pytest.mark.parametrize(
    "basis", ["auto", Fourier("auto"), BSpline("auto"), BSpline(20, penalty="auto"), Wavelet("auto")], ids=repr
)
def test_cross_validation_smooths_away_what_neighbours_do_not_share(basis):
    data = stations(25, 64, persistence=0.995)
    data["z"] = data.z + np.random.default_rng(1).normal(0, 1.5, data.z.shape)
    fitted = data.fkrig.fit("okfd", basis=basis)
    assert "auto" not in repr(fitted.basis)
    assert fitted.cross_validate().mspe < 0.97 * data.fkrig.cross_validate("okfd").mspe


def test_cross_validation_keeps_what_neighbours_share():
    data = stations(25, 31, persistence=0)
    assert data.fkrig.fit("okfd", basis=Fourier("auto")).basis == Fourier(31)


@pytest.mark.parametrize("basis", [None, Fourier(7), BSpline(9), Wavelet(8)], ids=repr)
def test_curves_come_back_from_scikit_fda(basis):
    data = stations()
    fdata = data.fkrig.to_fdata(basis=basis)
    assert isinstance(fdata, skfda.FDataGrid if basis is None else skfda.FDataBasis)
    back = xfkrig.from_fdata(fdata, {"x": data.x, "y": data.y}, at=None if basis is None else data.time)
    assert back.name == "z"
    assert list(back.site) == list(data.site)
    assert_allclose(back.fkrig.okfd(TARGETS, model=MODEL), data.fkrig.okfd(TARGETS, model=MODEL, basis=basis))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Fourier(6), "odd size 5 or 7"),
        (lambda: BSpline(3), "at least 4"),
        (lambda: BSpline(8, penalty=-1), "not negative"),
        (lambda: Wavelet(8, "bior2.2"), "not an orthogonal wavelet"),
        (lambda: stations().fkrig.to_fdata(basis=Fourier("auto")), "needs a complete basis"),
    ],
)
def test_impossible_bases_are_refused(build, message):
    with pytest.raises(KrigingError, match=message):
        build()
