"""Run the paper's 21 OKFD and 63 space-time models on the Maritimes temperatures, and print its table beside ours.

    python examples/paper/maritimes.py maritimes.nc

The file is NetCDF or a long table. docs/paper.md says where the data come from.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr
from protocol import FAMILIES, STRUCTURES, in_parallel, markdown, okfd_models, score, space_time_models

import xfkrig

# The lowest MSPE of each group in the paper, and its seconds for one model.
PAPER = {
    ("okfd", "none"): (0.5738, "1 to 3"),
    ("separable", "none"): (0.5730, "180"),
    ("separable", "Fourier(3)"): (0.5730, "180"),
    ("separable", "Fourier(7)"): (0.5734, "160"),
    ("product_sum", "none"): (0.5861, "13,000"),
    ("product_sum", "Fourier(3)"): (0.5731, "13,000"),
    ("product_sum", "Fourier(7)"): (0.5731, "13,000"),
    ("metric", "none"): (0.5730, "13,000"),
    ("metric", "Fourier(3)"): (1.1126, "14,000"),
    ("metric", "Fourier(7)"): (1.0670, "14,000"),
}
TRENDS = {"none": {}, **{f"Fourier({n})": {"trend": xfkrig.Fourier(n), "trend_fit": "ols"} for n in (3, 7)}}


def models(families):
    for labels, options in okfd_models(map(xfkrig.Fourier, range(51, 352, 50)), families):
        yield {"method": "okfd", "trend": "none", **labels}, options
    for structure in STRUCTURES:
        for trend, more in TRENDS.items():
            for labels, options in space_time_models(structure, families, **more):
                yield {"method": structure, "trend": trend, **labels}, options


def run(data, labels, options):
    # As in the paper, degrees count as a plane.
    return score(data.fkrig(distance="euclidean"), labels, options)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    options, start = parser.parse_args(), time.perf_counter()
    data = xr.load_dataset(options.file) if options.file.suffix == ".nc" else xfkrig.read_table(options.file)
    tasks = [partial(run, data, *model) for model in models(options.families)]
    rows = pd.DataFrame(in_parallel(tasks, options.workers))
    groups = rows.groupby(["method", "trend"], sort=False)
    table = pd.DataFrame({"models": groups.mspe.count(), "MSPE": groups.mspe.min()})
    table["The paper's"] = [PAPER[key][0] for key in table.index]
    table["Seconds for one"] = groups.seconds.mean().map("{:.2g}".format)
    table["The paper's seconds"] = [PAPER[key][1] for key in table.index]
    print(markdown(table, digits=4))
    for row in rows[rows.error != ""].itertuples():
        print(f"{row.method}, {row.family}, trend {row.trend} failed: {row.error}")
    print(
        f"{len(rows)} models in {time.perf_counter() - start:.0f} s, with {rows.seconds.sum():.0f} s of processor time"
    )


if __name__ == "__main__":
    main()
