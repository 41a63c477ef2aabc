"""Many targets, many sites, and a cluster."""

import tempfile
import time
import warnings
from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from tests.benchmarks.measure import Row, best_time
from tests.datasets import MODEL, SPACE_TIME_MODELS, grid, local_cluster, many_stations, points_of, shared_file


def floor(sites, targets, duals):
    """The least that any exact prediction does."""
    result = np.empty((len(targets), duals.shape[1]))
    for start in range(0, len(targets), 2048):
        lags = cdist(targets[start : start + 2048], sites)
        np.matmul(np.exp(np.negative(lags, out=lags), out=lags), duals, out=result[start : start + 2048])


def many_targets(tiny):
    data = many_stations(*((20, 10) if tiny else (500, 365)))
    targets = np.random.default_rng(0).uniform(0, 100, (100 if tiny else 100_000, 2))
    least = best_time(partial(floor, points_of(data) / 40, targets / 40, data.z.values))
    for name in ("OKFD", "separable", "product_sum"):
        fitted = data.fkrig.fit("okfd" if name == "OKFD" else "st_krige", model=SPACE_TIME_MODELS.get(name, MODEL))
        task = f"{name}, 500 sites × 365 onto 100,000 targets"
        yield Row(task, best_time(partial(fitted.predict, targets)), "cdist, exp and a matrix product", least)


def many_sites(tiny):
    def seconds(count):
        data, targets = many_stations(count, 52), np.random.default_rng(0).uniform(0, 100, (count, 2))
        return best_time(partial(data.fkrig.okfd, targets))

    fewer, more = map(seconds, (20, 50) if tiny else (10_000, 100_000))
    yield Row("OKFD, 100,000 sites × 52: fit and 100,000 targets", more, "10,000 of each", fewer)


def gridded_input(tiny):
    data = many_stations(50, 5) if tiny else xr.load_dataset(shared_file("data/published/stageiv_curvilinear.nc"))
    fitted = data.fkrig.fit("okfd")
    yield Row(
        "OKFD on stageiv_curvilinear (10,266 sites): fit and all folds",
        best_time(partial(data.fkrig.cross_validate, "okfd")),
        "the folds alone",
        best_time(fitted.cross_validate),
    )


def cluster(tiny):
    from distributed import Client

    warnings.filterwarnings("error", "Sending large graph")
    fitted = many_stations(*((20, 10) if tiny else (500, 365))).fkrig.fit("okfd", model=MODEL)

    def seconds(n_workers):
        with local_cluster(n_workers) as workers, Client(workers), tempfile.TemporaryDirectory() as folder:
            fitted.predict(grid(8, 8), chunks=8).to_zarr(f"{folder}/warm.zarr", consolidated=False)
            start, side = time.perf_counter(), 10 if tiny else 1000
            fitted.predict(grid(side, side), chunks="auto").to_zarr(f"{folder}/field.zarr", consolidated=False)
            return time.perf_counter() - start

    yield Row("1000 × 1000 × 365 from 500 sites to Zarr, two workers of 1 GB", seconds(2), "one worker", seconds(1))


BENCHMARKS = [many_targets, many_sites, gridded_input, cluster]
