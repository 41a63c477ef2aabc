"""Many targets, many sites, and a cluster."""

import tempfile
import time
import warnings
from functools import partial
from operator import methodcaller

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from tests.benchmarks.measure import Row, best_time, in_own_process, peak_bytes
from tests.datasets import (
    MODEL,
    SPACE_TIME_MODELS,
    grid,
    local_cluster,
    many_stations,
    on_globe,
    points_of,
    real,
    shared_file,
    with_gaps,
)
from xfkrig.support.threads import on_one_core

QUANTITIES = ("predict", "variance")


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


def timed(*steps):
    """The seconds of each step, which is given the first one's result."""
    start, first = time.perf_counter(), steps[0]()
    seconds = [time.perf_counter() - start]
    return seconds + [best_time(partial(step, first), repeats=1) for step in steps[1:]]


def simulated_network(count):
    data, targets = with_gaps(many_stations(count, 52), 0.1), np.random.default_rng(1).uniform(0, 100, (count, 2))
    fit, mean, variance = timed(partial(data.fkrig.fit, "okfd"), *(methodcaller(one, targets) for one in QUANTITIES))
    return fit + mean, variance


def floats(share, tiny):
    data = on_globe(many_stations(60, 3)) if tiny else real("argo_global_2016")
    data, step = data.isel(site=slice(None, None, round(1 / share))), (60 if tiny else 0.5) / share**0.5
    globe = xr.Dataset(coords={"lon": np.arange(step / 2, 360, step), "lat": np.arange(step / 2 - 90, 90, step)})
    warnings.filterwarnings("ignore", "Sites at the same place")
    return [sum(timed(partial(data.fkrig.fit, "okfd"), *(methodcaller(one, globe) for one in QUANTITIES)))]


def growth(tasks, work, tenth, whole):
    (fewer, small_peak), (more, peak) = in_own_process(work, *tenth), in_own_process(work, *whole)
    for task, seconds, reference in zip(tasks, more, fewer, strict=True):
        yield Row(task, seconds, f"a tenth of each, in {small_peak / 1e6:.0f} MB", reference, peak)


def many_sites(tiny):
    task, count = "OKFD, 1,000,000 sites × 52 with 10% gaps onto 1,000,000 targets", 200 if tiny else 1_000_000
    return growth([f"{task}, with the fit", "Its variances"], simulated_network, [count // 10], [count])


def ocean(tiny):
    task = "OKFD of argo_global_2016 onto a global 0.5° grid, with the fit and variances"
    return growth([task], floats, [0.1, tiny], [1, tiny])


def gridded_input(tiny):
    data = many_stations(50, 5) if tiny else xr.load_dataset(shared_file("data/published/stageiv_curvilinear.nc"))
    warnings.filterwarnings("ignore", ".*looks like rain")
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


def on_workers(count):
    """The seconds for as many cells as sites, and the peak bytes of a worker."""
    from distributed import Client

    warnings.filterwarnings("error", "Sending large graph")
    fitted = with_gaps(many_stations(count, 52), 0.1).fkrig.fit("okfd", model=MODEL)
    with local_cluster(2, "2GB") as workers, Client(workers) as client, tempfile.TemporaryDirectory() as folder:
        fitted.predict(xr.Dataset(coords={"x": [1.0, 2], "y": [1.0, 2]}), chunks=1).compute()
        start, side = time.perf_counter(), round(count**0.5)
        lazy = fitted.predict(grid(side, side), chunks={"x": 125, "y": 125})
        lazy.to_zarr(f"{folder}/field.zarr", consolidated=False)
        return time.perf_counter() - start, max(client.run(peak_bytes).values())


def local_on_a_cluster(tiny):
    (fewer, small_peak), (more, peak) = map(on_workers, (100, 200) if tiny else (100_000, 1_000_000))
    task = "1,000,000 sites × 52 with 10% gaps onto 1000 × 1000 to Zarr, two workers of 2 GB; a worker's peak"
    yield Row(task, more, f"a tenth of each, in {small_peak / 1e6:.0f} MB", fewer, peak)


def daily_product(tiny):
    """On one core. The stations are as dense as 30,000 on the Earth's land, and the cells 1 km apart."""
    data = with_gaps(many_stations(*((50, 4) if tiny else (30_000, 365))), 0.1)
    data, cells = data.assign_coords(x=data.x * 122, y=data.y * 122), 6000.0 + np.arange(4 if tiny else 200)
    year, cells = data.fkrig.fit("okfd"), xr.Dataset(coords={"x": cells, "y": cells})
    day = year.with_data(data.isel(time=[0]).dropna("site"))
    with on_one_core():
        for name in QUANTITIES:
            seconds = [best_time(partial(getattr(fitted, name), cells)) for fitted in (year, day)]
            yield Row(
                f"`{name}` of 365 days from 30,000 stations on 40,000 cells, one core",
                seconds[0],
                "one day",
                seconds[1],
            )


BENCHMARKS = [many_targets, many_sites, ocean, gridded_input, cluster, local_on_a_cluster, daily_product]
