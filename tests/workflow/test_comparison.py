import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, casts, many_stations, stations
from xfkrig import KrigingError, KrigingWarning, Nugget
from xfkrig.methods.okfd import Okfd

CANDIDATES = {
    "given": {"method": "okfd", "model": MODEL},
    "mean": {"model": Nugget(1.0)},
    "=by/cv": {"method": "okfd", "model": "exponential", "fit": "cv"},
}


def test_each_row_is_that_candidates_cross_validation():
    data = stations(gaps=0.1)
    table = data.fkrig.compare(CANDIDATES, folds=4)
    results = [data.fkrig.cross_validate(**{"method": "okfd", **one}, folds=4) for one in CANDIDATES.values()]
    assert list(table.candidate) == list(CANDIDATES)
    for name in ("mspe", "crps", "coverage", "normal_coverage"):
        assert_allclose(table[name], [one[name] for one in results])
    by_site = np.array([one.site_mspe for one in results])
    assert_allclose(table.mspe_se, by_site.std(axis=1, ddof=1) / np.sqrt(20))
    assert_allclose(
        table.difference_se, (by_site - by_site[table.mspe.values.argmin()]).std(axis=1, ddof=1) / np.sqrt(20)
    )
    assert list(table.refit) == [0, 0, 1]
    assert (table.seconds > 0).all()
    assert table.mspe.units == "K^2"


def test_a_failure_is_reported_and_stops_no_other(monkeypatch):
    fit = Okfd.fit
    monkeypatch.setattr(Okfd, "fit", lambda self, data: 1 / 0 if self.neighbors == 7 else fit(self, data))
    failing = {
        "option": {"method": "okfd", "colour": 1},
        "covariate": {"trend": "height"},
        "fit": {"trend": "linear"},
        "fold": {"trend": "linear", "refit": True},
        "crash": {"neighbors": 7},
    }
    table = stations(on_line=True).fkrig.compare({**failing, "given": CANDIDATES["given"]})
    for error, reason in zip(
        table.error.values, ["'colour'", "'height'", "on a line", "In the fold", "ZeroDivision"], strict=False
    ):
        assert reason in error
    assert table.error[-1] == ""
    assert list(table.mspe.notnull()) == [False] * 5 + [True]


def test_a_candidate_that_predicts_fewer_values_is_flagged():
    data = stations()
    data.z[1:, 3:6] = np.nan
    with pytest.warns(KrigingWarning) as caught:
        table = data.fkrig.compare({"okfd": {}, "separable": {"method": "st_krige"}}, folds=3)
    assert_allclose(table.scored, [540 / 543, 1])
    assert "'okfd': It was scored on fewer values" in str(caught[-1].message)


def test_chunks_make_it_lazy_and_it_writes_as_it_is(tmp_path):
    def refuse(*_, **__):
        pytest.fail("computed early")

    data, candidates = stations(), {**CANDIDATES, "broken": {"model": "cubic"}}
    with dask.config.set(scheduler=refuse):
        lazy = data.fkrig.compare(candidates, folds=3, chunks=2)
    eager = data.fkrig.compare(candidates, folds=3)
    xr.testing.assert_allclose(lazy.compute().drop_vars("seconds"), eager.drop_vars("seconds"))
    eager.to_netcdf(tmp_path / "table.nc")
    lazy.to_zarr(tmp_path / "table.zarr")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "table.nc"), eager)
    assert list(xr.open_zarr(tmp_path / "table.zarr").error.values) == list(eager.error.values)


def test_the_default_candidates():
    table = stations(12, 8).fkrig.compare(refit=False)
    assert {"okfd", "pwfk", "fktm", "fpca_krige", "separable", "product_sum", "metric"} < set(table.candidate.values)
    assert table.mspe.notnull().all()
    assert "separable" not in casts(12, 8)[0].fkrig.compare(chunks="auto").candidate


def test_warnings_name_their_candidate_and_those_of_the_data_come_once():
    data = stations()
    data.z[:] = np.random.default_rng(0).standard_normal(data.z.shape)
    data.z[3] = np.nan
    with pytest.warns(KrigingWarning) as caught:
        table = data.fkrig.compare({"given": CANDIDATES["given"], "fitted": {}})
    assert [str(one.message)[:26] for one in caught] == ["Left out 1 site without da", "Candidate 'fitted': The da"]
    assert "no spatial dependence" in table.warnings.values[1]


def test_slices_are_pooled():
    data = xr.concat([stations(), stations() * 2], "member")
    assert_allclose(
        data.fkrig.compare({"one": CANDIDATES["given"]}).mspe, data.fkrig.cross_validate("okfd", model=MODEL).mspe
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": ["okfd"]}, "by label"),
        ({"candidates": {}}, "by label"),
        ({"candidates": {"a": {"variable": "z"}, "b": {"variable": "w"}}}, "different variables"),
        ({"variable": "w"}, "'w'"),
        ({"folds": 1}, "at least 2"),
        ({"refit": 1}, "refit=1"),
        ({"chunks": 0}, "chunks=0"),
    ],
)
def test_what_is_no_candidates_fault_is_refused(options, message):
    with pytest.raises(KrigingError, match=message):
        stations().fkrig.compare(**options)


def test_thousands_of_default_refits_are_refused():
    with pytest.raises(KrigingError, match="folds=10"):
        many_stations(600, 3).fkrig.compare()
