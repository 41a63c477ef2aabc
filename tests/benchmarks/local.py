"""The local solver: its speed with gaps, its seams, and GPBoost beside it."""

import sys
import time
from functools import partial
from importlib.util import find_spec

import numpy as np

from tests.benchmarks.measure import Row, best_time
from tests.datasets import MODEL, many_stations, real, with_gaps
from xfkrig import Exponential
from xfkrig.support.threads import on_one_core


def with_neighbors(tiny):
    """On one core, like the reference."""
    data, random = many_stations(*((50, 6) if tiny else (5000, 100))), np.random.default_rng(0)
    targets = random.uniform(0, 100, (20 if tiny else 10_000, 2))
    systems, sides = random.random((len(targets), 33, 33)), random.random((len(targets), 33, 1))
    for gaps, neighbors in ((0, 32), (0.1, 32), (0, "auto"), (0.1, "auto"), (0.5, "auto")):
        fitted = with_gaps(data, gaps).fkrig.fit("okfd", model=MODEL, neighbors=neighbors)
        fitted.predict(targets[:5])  # which may compile the solver
        with on_one_core():
            ours, floor = map(best_time, (partial(fitted.predict, targets), partial(np.linalg.solve, systems, sides)))
        task = f"OKFD, 5,000 sites × 100 with {gaps:.0%} gaps onto 10,000 targets, `{neighbors=}`, one core"
        yield Row(task, ours, "a 33 × 33 solve for each", floor)


def local_methods(tiny):
    """Without gaps OKFD is at its fastest. The others complete their curves once, so gaps cost them nothing here."""
    data, options = many_stations(*((12, 8) if tiny else (5000, 100))), {"neighbors": 6} if tiny else {}
    targets = np.random.default_rng(0).uniform(0, 100, (20 if tiny else 5000, 2))
    okfd = best_time(partial(data.fkrig.fit("okfd", **options).predict, targets))
    for method in ("pwfk", "fktm", "fpca_krige"):
        ours = best_time(partial(data.fkrig.fit(method, **options).predict, targets))
        yield Row(f"{method}, 5,000 sites × 100 onto 5,000 targets", ours, "OKFD", okfd)


def seams(tiny):
    """Sites on the unit square, and a transect from its centre to half a side beyond it."""
    data = many_stations(*((50, 3) if tiny else (3000, 20)))
    data, line = data.assign_coords(x=data.x / 100, y=data.y / 100), np.arange(0.5, 1.5, 0.1 if tiny else 1e-4)
    line, deviation = np.column_stack([line, np.full(len(line), 0.5)]), float(data.z.std("site").mean())
    for gaps in (0, 0.1):
        for neighbors in (40, "auto", None):
            curves = with_gaps(data, gaps).fkrig.okfd(line, model=Exponential(2, 0.2, 0.09), neighbors=neighbors)
            step = np.abs(np.diff(curves, axis=0)).max() / deviation
            print(f"Largest step with {gaps:.0%} gaps and {neighbors=}: {step:.2g} deviations", file=sys.stderr)
    return []


def satellite(tiny):
    if tiny or not find_spec("gpboost"):
        print("GPBoost is left out: it needs the real data and the package gpboost.", file=sys.stderr)
        return
    import gpboost

    cells = real("heaton_satellite").temp.stack(site=["lat", "lon"]).dropna("site").reset_index("site")
    train, test = cells[cells.train.values], cells[~cells.train.values]
    known, wanted = (np.column_stack([one.lon, one.lat]) for one in (train, test))

    def with_gpboost():
        model = gpboost.GPModel(gp_coords=known, cov_function="exponential", gp_approx="vecchia", num_neighbors=20)
        model.fit(train.values.astype(float), X=np.column_stack([np.ones(len(known)), known]))
        return model.predict(gp_coords_pred=wanted, X_pred=np.column_stack([np.ones(len(wanted)), wanted]))["mu"]

    def scored(work):
        start, prediction = time.perf_counter(), np.ravel(work())
        return f"RMSE {np.sqrt(np.mean((prediction - test.values) ** 2)):.3f}", time.perf_counter() - start

    (ours, seconds), (theirs, reference) = scored(partial(train.fkrig.okfd, wanted)), scored(with_gpboost)
    yield Row(f"OKFD of heaton_satellite, with the fit: {ours}", seconds, f"GPBoost: {theirs}", reference)


BENCHMARKS = [with_neighbors, local_methods, seams, satellite]
