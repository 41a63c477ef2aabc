"""Who uses the cores: our own threads, dask's, or those of BLAS, and never two of them at once.

NumPy and SciPy each bring a thread pool, and alternating small calls make the two fight for the cores.
The limit on BLAS is process-wide, so overlapping users share one and the last restores it.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from xfkrig.support.memory import memory_limit
from xfkrig.support.progress import tracked

Item = TypeVar("Item")
Result = TypeVar("Result")
# What a thread's block of work may hold.
_BYTES_PER_THREAD = 3e8
_has_one_core = ContextVar("has one core", default=False)
_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (only loaded libraries are found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


@contextmanager
def on_one_core() -> Iterator[None]:
    """Run as one of several tasks, which starts no threads of its own."""
    token = _has_one_core.set(True)
    try:
        with single_threaded():
            yield
    finally:
        _has_one_core.reset(token)


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if OMP_NUM_THREADS or the memory says so."""
    if _has_one_core.get():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(int(wanted) if wanted.isdecimal() else cores, cores, int(memory_limit() / _BYTES_PER_THREAD)))


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item], label: str = "") -> list[Result]:
    """The result for each item, from all cores. That pays only if the work releases the GIL.

    With a `label`, the items are counted on the progress bar.
    """
    if len(items) < 2 or (cores := usable_cores()) == 1:
        return [work(item) for item in tracked(items, label)]
    from concurrent.futures import Future, ThreadPoolExecutor

    pool, started = ThreadPoolExecutor(cores), list[Future[Result]]()
    with on_one_core():
        try:
            for number in tracked(range(len(items)), label):
                # The threads start once the bar counts this loop, so that no loop of theirs takes it.
                started = started or [pool.submit(copy_context().run, work, item) for item in items]
                started[number].result()
        finally:
            pool.shutdown(cancel_futures=True)
    return [one.result() for one in started]
