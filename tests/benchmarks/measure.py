"""What a benchmark reports, and how it is timed."""

import resource
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    task: str
    seconds: float
    reference: str
    reference_seconds: float


def best_time(work, repeats=5, patience=5.0):
    """The shortest of a few runs, which leaves out first imports. Slow work runs fewer times."""
    times = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run(benchmark, tiny):
    """Its rows, and the peak bytes of this process."""
    rows = list(benchmark(tiny))
    return rows, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
