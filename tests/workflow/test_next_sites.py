import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import MODEL, grid, points_of, stations
from xfkrig import KrigingError
from xfkrig.methods.areas import reference
from xfkrig.support import memory


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([0, 0.25]))
def test_it_agrees_with_brute_force(seed, gaps):
    data, candidates = stations(9, 4, gaps, seed), np.random.default_rng(100 + seed).uniform(0, 100, (14, 2))
    data.z[:3] = data.z[:3].fillna(10.0)
    data.z[:, 0] = data.z[:, 0].fillna(10.0)
    fitted, points = data.fkrig.fit("okfd", model=MODEL), points_of(data)

    def variances(added):
        values = np.vstack([data.z, np.zeros((len(added), 4))])
        return oracle.krige_columns(MODEL, np.vstack([points, candidates[added]]), values, candidates)[1].mean(axis=0)

    scale, chosen, left = fitted.variance(candidates).values.mean(axis=0) / variances([]), [], []
    for _ in range(4):
        each = [np.inf if k in chosen else np.mean(scale * variances([*chosen, k])) for k in range(14)]
        chosen, left = [*chosen, int(np.argmin(each))], [*left, min(each)]
    result = fitted.next_sites(candidates, 4)
    assert result.site.values.tolist() == chosen
    assert_allclose(points_of(result), candidates[chosen])
    assert_allclose(result.variance, left, rtol=1e-8)


def test_with_a_trend_the_variance_is_that_of_the_larger_network():
    data, cells = stations(12, 5), grid(6, 5)
    cells = cells.assign_coords(height=cells.x * cells.y / 900, mask=cells.x > 0)
    options = {"model": MODEL, "trend": ["linear", "height"]}
    data = data.assign_coords(height=data.x % 5)
    chosen = data.fkrig.fit("okfd", **options).next_sites(cells, 3)
    assert (chosen.x > 0).all()
    larger = stations(15, 5).drop_vars("site")
    larger = larger.assign_coords(
        {name: ("site", np.append(data[name], chosen[name])) for name in ("x", "y", "height")}
    )
    assert_allclose(chosen.variance[-1], larger.fkrig.fit("okfd", **options).variance(cells).mean())


def test_many_patterns_other_methods_and_districts_choose_nearly_as_well(monkeypatch):
    data, cells = stations(80, 60, gaps=0.1), grid(12, 12)
    fitted = data.fkrig.fit("okfd", model=MODEL, neighbors=20)
    whole, other = fitted.next_sites(cells, 5), data[{"time": slice(8)}].fkrig.fit("st_krige")
    assert (np.diff([fitted.variance(cells).mean(), *whole.variance]) < 0).all()
    assert other.next_sites(cells, 1).variance.item() == pytest.approx(other.variance(cells).mean().item(), rel=0.1)
    monkeypatch.setattr(reference, "_DISTRICT_SITES", 70)
    assert_allclose(fitted.next_sites(cells, 5).variance, whole.variance, rtol=0.03)


def test_labels_stay_and_no_candidate_is_taken_twice():
    data = stations(6, 3)
    table = pd.DataFrame([points_of(data)[0], [50, 50], [50, 50]], pd.Index(list("abc"), name="plot"), ["x", "y"])
    result = data.fkrig.fit("okfd", model=MODEL).next_sites(table, 3)
    assert result["plot"].values.tolist() in (list("bac"), list("cab"))
    assert_allclose(result.variance, 0, atol=1e-12)


def test_refusals(monkeypatch):
    fitted = stations(6, 3).fkrig.fit("okfd", model=MODEL)
    with pytest.raises(KrigingError, match="n=2 is more than the 1 candidate"):
        fitted.next_sites([[1, 2], [np.nan, 3]], 2)
    with pytest.raises(KrigingError, match="n=0 is not valid"):
        fitted.next_sites(grid(), 0)
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e9)
    with pytest.raises(KrigingError, match="Choosing among 40,000 candidates would need"):
        fitted.next_sites(grid(200, 200), 1)
