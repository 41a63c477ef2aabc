"""A progress bar for long eager work, in a terminal or a notebook. A pipe or a dask task gets none."""

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
DELAY_SECONDS = 2.0
_wanted = ContextVar("progress", default=False)


def _in_a_notebook() -> bool:
    """A script may import ipykernel too, so the kernel must be running."""
    kernel = getattr(sys.modules.get("ipykernel.kernelbase"), "Kernel", None)
    return kernel is not None and bool(kernel.initialized())


@contextmanager
def shown(wanted: bool = True) -> Iterator[None]:
    watched = _in_a_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    token = _wanted.set(wanted and watched)
    try:
        yield
    finally:
        _wanted.reset(token)


def tracked(items: Collection[Item], label: str) -> Iterator[Item]:
    """The items, with a bar if one is wanted. Only the outermost loop of several steps shows."""
    if not _wanted.get() or len(items) < 2:
        yield from items
        return
    from tqdm import tqdm

    with shown(False):
        yield from tqdm(items, label, delay=DELAY_SECONDS, leave=False)
