"""Run each benchmark in a process of its own, so that its peak memory is its own, and print a table."""

import argparse
import os
import platform

import psutil

from tests.benchmarks import files, functional, local, ocean, peers, records, scale, spacetime
from tests.benchmarks.measure import in_own_process

BENCHMARKS = {
    one.__name__: one
    for module in (functional, spacetime, peers, local, scale, files, records, ocean)
    for one in module.BENCHMARKS
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
    parser.add_argument("--tiny", action="store_true", help="small simulated data, to check that all of it runs")
    options = parser.parse_args()
    memory = psutil.virtual_memory().total / 2**30
    print(f"{os.cpu_count()} cores ({platform.machine()}), {memory:.0f} GiB, Python {platform.python_version()}\n")
    print("| Task | Seconds | Beside | Its seconds | Ratio | Peak MB |\n|---|--:|---|--:|--:|--:|")
    for name in options.names or BENCHMARKS:
        rows, peak = in_own_process(BENCHMARKS[name], options.tiny)
        for row in rows:
            print(
                f"| {row.task} | {row.seconds:.3g} | {row.reference} | {row.reference_seconds:.3g} "
                f"| {row.seconds / row.reference_seconds:.3g} | {(row.peak or peak) / 1e6:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
