"""The threaded, process and distributed schedulers, and the progress bar."""

import io
import os
import pickle
import signal
import sys
import time

import dask
import nbclient
import nbformat
import pytest
import xarray as xr
from distributed import Client

from tests.datasets import MODEL, grid, local_cluster, stations
from xfkrig.support import progress


@pytest.fixture(scope="module")
def client():
    with local_cluster() as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_schedulers_agree(client):
    data, lazy, eager = stations(14, 12, 0.1), [], []
    for method, options in [
        ("okfd", {"neighbors": 6}),
        *((name, {}) for name in ("pwfk", "fktm", "auto", "st_krige")),
    ]:
        fitted = data.fkrig.fit(method, **options)
        for results, chunks in ((lazy, 18), (eager, None)):
            results += [fitted.predict(grid(), chunks=chunks), fitted.variance(grid(), chunks=chunks)]
            results.append(fitted.cross_validate(folds=4, refit=method == "okfd", chunks=chunks and 2))
    for scheduler in ("threads", "processes", client):
        for result, expected in zip(dask.compute(*lazy, scheduler=scheduler, num_workers=2), eager, strict=True):
            xr.testing.assert_allclose(result, expected)


def test_the_state_is_in_the_graph_once():
    fitted = stations(200, 300).fkrig.fit("okfd", model=MODEL)
    few, many = (len(pickle.dumps(fitted.predict(grid(400, 400), chunks=size).data.dask)) for size in (80_000, 400))
    assert many < 1.5 * few < 4 * 200 * 300 * 8


def slowly(block):
    time.sleep(0.05)
    return block


def test_a_worker_may_die_during_a_run(tmp_path):
    fitted, targets, path = stations(gaps=0.1).fkrig.fit("okfd"), grid(20, 60), tmp_path / "field.zarr"
    lazy = fitted.predict(targets, chunks=20)
    with local_cluster() as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        writing = client.compute(
            lazy.copy(data=lazy.data.map_blocks(slowly, meta=lazy.data._meta)).to_zarr(path, compute=False)
        )
        while not writing.done() and len(list(path.glob("z/c/*/*/*"))) < 5:
            time.sleep(0.01)
        assert not writing.done()
        os.kill(victim, signal.SIGKILL)
        writing.result(timeout=120)
    xr.testing.assert_allclose(xr.open_zarr(path).z.load(), fitted.predict(targets))


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_shows_in_a_terminal_only(terminal, monkeypatch):
    import ipykernel.kernelbase  # noqa: F401  (imported is not running)

    stream = io.StringIO()
    monkeypatch.setattr(stream, "isatty", lambda: terminal)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    fitted = stations().fkrig.fit("okfd", model=MODEL)
    fitted.predict(grid(100, 100))
    fitted.cross_validate(refit=True)
    assert ("Targets" in stream.getvalue(), "Folds" in stream.getvalue()) == (terminal, terminal)
    assert bool(stream.getvalue()) == terminal


def test_a_progress_bar_shows_in_a_notebook():
    source = "from xfkrig.support import progress\nwith progress.shown('Work'): list(progress.tracked('ab', 'Folds'))"
    cells = [
        nbformat.v4.new_code_cell(text) for text in ("import xfkrig.support.progress as p; p.DELAY_SECONDS = 0", source)
    ]
    executed = nbclient.execute(nbformat.v4.new_notebook(cells=cells), kernel_name="python3")
    assert "Folds" in "".join(output.text for output in executed.cells[1].outputs)
