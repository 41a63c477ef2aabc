"""What a benchmark reports, and how it is timed."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Row:
    task: str
    seconds: float
    reference: str
    reference_seconds: float
    peak: float | None = None  # if the work had a process of its own


def best_time(work, repeats=5, patience=5.0):
    """The shortest of a few runs, which leaves out first imports. Slow work runs fewer times."""
    times = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_own_process(work, *arguments):
    """The work's result, and the peak bytes of a process that did nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work, *arguments):
    result = work(*arguments)
    result = list(result) if isinstance(result, Iterator) else result
    return result, peak_bytes()


def peak_bytes():
    """The most memory that this process has held. Linux's `getrusage` would count that of its parent too."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
