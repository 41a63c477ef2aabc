"""Where the command's lazy results are computed, and how their progress shows."""

import gc
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from xfkrig.support.errors import KrigingError


@contextmanager
def running(address: str | None, show_progress: bool | None) -> Iterator[Callable[[Any], Any]]:
    """A function that computes, on the scheduler at this address or else on threads."""
    from dask.base import is_dask_collection
    from dask.diagnostics.progress import ProgressBar

    shown = sys.stderr.isatty() if show_progress is None else show_progress
    with ExitStack() as stack:
        if address is None:
            if shown:
                stack.enter_context(ProgressBar(minimum=0 if show_progress else 1, out=sys.stderr))
            yield on_threads
            return
        try:
            from distributed import Client, progress

            client = stack.enter_context(Client(address, timeout=10))
        except (ImportError, ValueError, OSError) as error:
            raise KrigingError(
                f"No dask scheduler at {address} ({error}). Check it, and install 'distributed'."
            ) from error

        stack.callback(gc.collect)  # open files hold locks of the client, which they need in order to close

        def compute(lazy: Any) -> Any:
            if not is_dask_collection(lazy):
                return lazy
            future = client.compute(lazy)
            if shown:
                progress(future, notebook=False)
            return future.result()

        yield compute


def on_threads(lazy: Any) -> Any:
    """The result. After an interruption the running tasks end first, or they would write into a removed folder."""
    import dask
    from dask.system import CPU_COUNT

    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool, dask.config.set(pool=pool):
        return lazy.compute()
