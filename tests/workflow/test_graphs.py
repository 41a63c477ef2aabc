import dask
import pytest
import xarray as xr

from tests.datasets import MODEL, TARGETS, grid, stations
from xfkrig import KrigingError


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("computed too early")


@pytest.fixture(scope="module")
def fitted():
    return stations(gaps=0.1).fkrig.fit("okfd", trend="linear")


@pytest.mark.parametrize("quantity", ["predict", "variance", "weights"])
@pytest.mark.parametrize("chunks", ["auto", 4, 15, {"x": 3}, {"y": 2, "x": -1}], ids=str)
def test_lazy_equals_eager(fitted, quantity, chunks):
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = getattr(fitted, quantity)(grid(), chunks=chunks)
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy, getattr(fitted, quantity)(grid()), rtol=1e-10)


def test_lazy_targets_are_not_computed(fitted):
    points = grid().stack(cell=["y", "x"]).reset_index("cell")
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = fitted.predict(points.chunk(cell=10))
    assert lazy.chunksizes["cell"] == (10, 10, 10, 5)
    xr.testing.assert_allclose(lazy, fitted.predict(points))


def test_lazy_data_give_lazy_results():
    data = stations()
    lazy = data.chunk(time=7).fkrig.okfd(TARGETS)
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy, data.fkrig.okfd(TARGETS))


@pytest.mark.parametrize("refit", [False, True])
def test_lazy_folds_equal_eager(refit):
    fitted = stations(10, gaps=0.1).fkrig.fit("okfd", model="exponential")
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = fitted.cross_validate(refit=refit, chunks=3)
    xr.testing.assert_allclose(lazy, fitted.cross_validate(refit=refit))


def test_keys_follow_from_the_input():
    def key(seed):
        return stations(seed=seed).fkrig.okfd(grid(), model=MODEL, chunks=10).data.name

    assert key(0) == key(0) != key(1)


@pytest.mark.parametrize(("chunks", "message"), [(0, "at least 1"), ("big", "Give 'auto'"), ({"lon": 2}, "'y', 'x'")])
def test_bad_chunks_are_refused(fitted, chunks, message):
    with pytest.raises(KrigingError, match=message):
        fitted.predict(grid(), chunks=chunks)
