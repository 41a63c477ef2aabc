"""How the compiled loops are loaded, kept and run."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import xarray as xr

from tests.datasets import MODEL, grid, stations
from xfkrig.solvers.local import kernels, solver
from xfkrig.support import threads

ROOT = Path(__file__).parents[2]
LOOPS = [kernels.reaches, kernels.distinct_pairs, kernels.ordinary_weights, kernels.weighted_sums]
CALL = """
import numpy as np
from xfkrig.solvers.local.kernels import reaches
print(reaches(np.array([[False], [True]]), np.array([[0, 1]]), np.array([2]), 1), len(reaches.stats.cache_hits))
"""


def output_of(script, **variables):
    return subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT, env=os.environ | variables)


def test_exact_kriging_does_not_load_numba():
    script = (
        "import sys; from tests.datasets import *; fitted = stations(gaps=0.1).fkrig.fit('okfd');"
        "fitted.interval(TARGETS); fitted.cross_validate(); fitted.simulate(TARGETS, size=2);"
        "print('numba' in sys.modules)"
    )
    assert output_of(script) == "False\n"


def test_compiled_code_is_kept_for_the_next_process(tmp_path):
    assert [output_of(CALL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["[[2]] 0\n", "[[2]] 1\n"]


def test_it_runs_where_nothing_can_be_written():
    # File modes do not stop root, so the check that Numba makes of each folder fails here.
    refuse = "import tempfile\ndef refuse(*_, **__): raise PermissionError\ntempfile.TemporaryFile = refuse"
    assert output_of(f"{refuse}{CALL}print(reaches.stats.cache_path)") == "[[2]] 0\nNone\n"


def test_the_loops_release_the_gil():
    assert all(loop.targetoptions["nogil"] and not loop.targetoptions.get("parallel") for loop in LOOPS)


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two cores")
def test_eager_work_takes_all_cores_and_a_dask_task_one(monkeypatch):
    fitted, targets = stations(60, 8, 0.1).fkrig.fit("okfd", model=MODEL, neighbors=8), grid(80, 80)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone, seen, weights = fitted.predict(targets), set(), solver._Ordinary.weights

    def watched(*arguments):
        seen.add(threading.get_ident())
        return weights(*arguments)

    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(solver._Ordinary, "weights", watched)
    xr.testing.assert_identical(fitted.predict(targets), alone)
    assert min(threads.usable_cores(), 2) <= len(seen) <= threads.usable_cores()
    seen.clear()
    xr.testing.assert_allclose(fitted.predict(targets, chunks=-1).compute(scheduler="synchronous"), alone)
    assert seen == {threading.get_ident()}
