"""A progress bar for long eager work, in a terminal or a notebook. A pipe or a dask task gets none."""

import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
DELAY_SECONDS = 2.0
_REFRESH_SECONDS = 0.5
_WITHOUT_TOTAL = "{desc} [{elapsed}{postfix}]"
_bar = ContextVar[Any]("progress", default=None)


def _in_a_notebook() -> bool:
    """A script may import ipykernel too, so the kernel must be running."""
    kernel = getattr(sys.modules.get("ipykernel.kernelbase"), "Kernel", None)
    return kernel is not None and bool(kernel.initialized())


@contextmanager
def shown(label: str) -> Iterator[None]:
    """Show the time that this work has taken, once it is long. Loops and searches within it add their counts."""
    if _bar.get() is not None or not (_in_a_notebook() or (sys.stderr is not None and sys.stderr.isatty())):
        yield
        return
    from tqdm import tqdm

    always: dict[str, Any] = {"miniters": 0, "mininterval": 0, "smoothing": 0}
    with tqdm(desc=label, delay=DELAY_SECONDS, leave=False, bar_format=_WITHOUT_TOTAL, **always) as bar:
        done, token = threading.Event(), _bar.set(bar)

        def refresh() -> None:  # a single step may take minutes
            while not done.wait(_REFRESH_SECONDS):
                bar.update(0)

        clock = threading.Thread(target=refresh, daemon=True)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()
            _bar.reset(token)


def tracked(items: Collection[Item], label: str) -> Iterator[Item]:
    """The items, counted on the bar if there is one. Only the outermost loop of several steps shows."""
    if (bar := _bar.get()) is None or bar.total or not label or len(items) < 2:
        yield from items
        return
    outer, bar.desc, bar.total, bar.bar_format = bar.desc, label, len(items), None
    try:
        bar.update(0)
        for item in items:
            yield item
            bar.n += 1
    finally:
        bar.bar_format, bar.desc, bar.total, bar.n, bar.postfix = _WITHOUT_TOTAL, outer, None, 0, None


def report(state: str) -> None:
    """Say on the bar, if there is one, how far some work of unknown length has come."""
    if (bar := _bar.get()) is not None:
        bar.postfix = state
