"""Run the paper's simulation study, with xfkrig's defaults and the true covariance beside its models.

    python examples/paper/simulation_study.py results --sizes small medium --replicates 20

Each finished piece is a CSV file in the folder, and is not computed again. So a run can be stopped, resumed, and
extended by more replicates. simulation_report.py makes the tables.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from protocol import FAMILIES, STRUCTURES, in_parallel, okfd_models, score, space_time_models
from threadpoolctl import threadpool_limits
from true_covariance import least_errors

import xfkrig

SIZES = ("small", "medium", "large")
METHODS = ("okfd", *STRUCTURES, "default_okfd", "default_st_krige", "true")


def draw(case, size, trend, replicate):
    random = np.random.default_rng([case, SIZES.index(size), int(trend), replicate])
    return xfkrig.simulate_case(case, size, trend, random)


def bases(data):
    if data.attrs["size"] == "small":
        waves, splines = range(5, 12, 2), range(5, 13)
    else:
        step = 2 if data.attrs["covariance"] == "non-stationary" else 10
        waves = splines = [*range(5, 26, step), 35, 45, 47, 49]
    return [*(xfkrig.Fourier(size, period=1) for size in waves), *map(xfkrig.BSpline, splines)]


def models(data, method, families):
    # The sine's own basis: it has one function, the cosine, more than the true trend.
    trends = [xfkrig.Fourier(3, period=1) if data.attrs["trend"] else None]
    if method == "okfd":
        yield from okfd_models(bases(data), families)
    elif method == "default_okfd":
        yield {}, {"method": "okfd"}
    elif method == "default_st_krige":
        yield {}, {"method": "st_krige", "trend": trends[0]}
    else:
        trends += [xfkrig.BSpline(data.attrs["n_basis"])] if "n_basis" in data.attrs else []
        for trend in trends:
            for labels, options in space_time_models(method, families, trend=trend):
                yield {**labels, "basis": type(trend).__name__ if trend else ""}, options


def save(path, key, rows):
    """Under another name first, so that a file that exists is whole."""
    labels = dict(zip(("case", "size", "trend", "replicate", "method"), key, strict=True))
    pd.DataFrame([{**labels, **row} for row in rows]).to_csv(path.with_suffix(".part"), index=False)
    path.with_suffix(".part").replace(path)


def run_models(pieces, families):
    data = draw(*next(iter(pieces.values()))[:4])
    for path, key in pieces.items():
        save(path, key, [score(data.fkrig, *model) for model in models(data, key[4], families)])


def run_truth(pieces):
    with threadpool_limits(1):
        errors = least_errors([draw(*key[:4]) for key in pieces.values()])
    for (path, key), error in zip(pieces.items(), errors, strict=True):
        save(path, key, [{"mspe": error}])


def pending(options):
    """One task for each simulated data set, and one for the true covariance of each case."""
    groups = {}
    for replicate, size, case, method in product(
        range(options.replicates), options.sizes, options.cases, options.methods
    ):
        key = case, size, options.trend, replicate, method
        fewer = options.families if method in ("okfd", *STRUCTURES) and set(options.families) != set(FAMILIES) else []
        path = options.folder / f"{'-'.join(map(str, [*key, *fewer]))}.csv"
        if not path.exists():
            groups.setdefault((case, size, None if method == "true" else replicate), {})[path] = key
    return [
        partial(run_truth, pieces) if replicate is None else partial(run_models, pieces, options.families)
        for (_, _, replicate), pieces in groups.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int, default=100, help="default: the paper's 100")
    parser.add_argument(
        "--cases", type=int, nargs="+", choices=range(1, 25), metavar="CASE", help="default: the paper's"
    )
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--trend", action="store_true", help="add the time trend")
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    options = parser.parse_args()
    options.cases = options.cases or range(1, 19 if options.trend else 25)
    options.folder.mkdir(parents=True, exist_ok=True)
    tasks = pending(options)
    print(f"{len(tasks)} tasks to run")
    in_parallel(tasks, options.workers)


if __name__ == "__main__":
    main()
