"""Keeping work within the memory: in blocks, or by refusing it before any of it is allocated."""

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from xfkrig.support.errors import KrigingError

# A container or a batch job may be allowed less than the machine has.
_CONTROL_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_USABLE_SHARE = 0.8
_BLOCK_ELEMENTS = 1_000_000


def memory_limit() -> float:
    """The bytes that one request may take."""
    limit = _machine_limit()
    if sys.platform == "linux":
        import resource

        import psutil

        # `ulimit -v` and `-d` count what the process has mapped already.
        for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limit = min(limit, max(allowed - getattr(psutil.Process().memory_info(), used), 0))
    return _USABLE_SHARE * limit


@cache
def _machine_limit() -> int:
    import psutil

    limit = int(psutil.virtual_memory().total)
    for path in _CONTROL_GROUP_LIMITS:
        try:
            limit = min(limit, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return limit


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes > memory_limit():
        raise KrigingError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, "
            f"and {memory_limit() / 1e9:,.1f} GB can be used here. {remedy}"
        )


def blocks(count: int, elements_each: int) -> Iterator[slice]:
    size = max(1, _BLOCK_ELEMENTS // max(elements_each, 1))
    return (slice(start, start + size) for start in range(0, count, size))
