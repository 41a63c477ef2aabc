"""Importing the package, and the functional methods on station data."""

import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import xarray as xr

from tests import oracle
from tests.benchmarks.learned import CASES
from tests.benchmarks.measure import Row, best_time
from tests.datasets import MODEL, grid, on_globe, rain, real, stations
from xfkrig import Fourier


def station_data(name, tiny):
    return on_globe(stations(8, 12, gaps=0.05)) if tiny else real(name)


def dense_folds(data):
    """The textbook way, with nothing to fit: one solve for each site and each pattern of gaps."""
    (variable,) = data.data_vars
    patterns = np.unique(np.isfinite(data[variable].transpose("time", "site").values), axis=0)
    points = np.column_stack([data.lon, data.lat])
    covariance = oracle.covariance(MODEL, oracle.distances(points, points))
    for seen in patterns:
        for site in np.flatnonzero(seen):
            others = np.flatnonzero(seen & (np.arange(len(seen)) != site))
            ones = np.ones((len(others), 1))
            oracle.kriging_weights(covariance[np.ix_(others, others)], covariance[[site]][:, others], ones, ones[:1])


def importing(tiny):
    script = (
        "from time import perf_counter as now; a = now(); import xarray; b = now(); import xfkrig; "
        "print(now() - b, b - a)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(1 if tiny else 5)]
    ours, theirs = np.array(runs, dtype=float).min(axis=0)
    yield Row("`import xfkrig`, after xarray", ours, "`import xarray`", theirs)


def okfd(tiny):
    for name in ("maritimes", "noaa_1990s"):
        data = station_data(name, tiny)
        yield Row(
            f"OKFD on {name}: fit and all folds",
            best_time(lambda data=data: data.fkrig.cross_validate("okfd")),
            "dense solves of the folds, no fit",
            best_time(lambda data=data: dense_folds(data)),
        )


def multivariate(tiny):
    data = station_data("maritimes", tiny)
    for refit in (False, True):
        reference = best_time(partial(data.fkrig.cross_validate, "okfd", refit=refit))
        for method in ("pwfk", "fktm", "fpca_krige"):
            for options in ({}, {"basis": Fourier(7 if tiny else 351)}):
                seconds = best_time(partial(data.fkrig.cross_validate, method, refit=refit, **options))
                task = f"{method} on maritimes{', Fourier(351)' if options else ''}: fit and all folds, {refit=}"
                yield Row(task, seconds, "OKFD", reference)


def kriging(tiny):
    for name, variable, trend in CASES[:1] if tiny else CASES:
        data = stations(10, 12).z if tiny else real(name)[variable]
        x, y = ("lon", "lat") if "lon" in data.coords else ("x", "y")
        cells = xr.Dataset(
            coords={one: np.linspace(*np.quantile(data[one], [0, 1]), 5 if tiny else 150) for one in (x, y)}
        )
        cells["altitude"] = 100 + 0 * cells[x] * cells[y]
        fitting = [partial(data.fkrig.fit, method, trend=trend) for method in ("auto", "okfd")]
        fits, (ours, plain) = [one() for one in fitting], map(best_time, fitting)
        yield Row(f'`fit("auto")` on {name} {variable}', ours, "OKFD's fit", plain)
        ours, plain = (best_time(partial(one.predict, cells)) for one in fits)
        taken = fits[0].predict(data[:1]).attrs.get("transform")
        yield Row(
            f"Its means on 150 × 150 cells{f', with the transform {taken}' if taken else ''}", ours, "OKFD's", plain
        )


def choosing(tiny):
    data = on_globe(stations(10, 12)) if tiny else real("maritimes")
    folds = 2 if tiny else None
    reference = best_time(partial(data.fkrig.cross_validate, "okfd", folds=folds, refit=True))
    seconds = best_time(partial(data.fkrig.compare, folds=folds))
    yield Row("`compare()` on maritimes, with its refits", seconds, "OKFD, refit=True", reference)
    reference = best_time(partial(data.fkrig.cross_validate, "okfd", folds=folds))
    yield Row("`compare()` on maritimes, with its refits", seconds, "OKFD: one fit and all folds", reference)


def transformed(tiny):
    data = rain() if tiny else real("catalonia_prcp").prcp
    cells = grid()
    if not tiny:
        heights = real("catalonia_dem").altitude
        cells = heights.assign_coords(mask=heights.notnull())
    warnings.filterwarnings("ignore", ".*looks like rain")
    fits = [partial(data.fkrig.fit, "okfd", transform=one) for one in ("auto", None)]
    ours, plain = map(best_time, fits)
    yield Row('OKFD\'s fit of catalonia_prcp with `transform="auto"`', ours, "no transform", plain)
    ours, plain = (best_time(partial(fit().predict, cells)) for fit in fits)
    yield Row("Its means on catalonia_dem, 1,095 days", ours, "no transform", plain)


BENCHMARKS = [importing, okfd, multivariate, kriging, choosing, transformed]
