"""Refusing work that cannot fit in memory, before any of it is allocated."""

from functools import cache
from pathlib import Path

import psutil

from xfkrig.errors import KrigingError

# A container or a batch job may be allowed less than the machine has.
_CONTROL_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_USABLE_SHARE = 0.8


@cache
def memory_limit() -> float:
    """The bytes that one request may take."""
    limit = int(psutil.virtual_memory().total)
    for path in _CONTROL_GROUP_LIMITS:
        try:
            limit = min(limit, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return _USABLE_SHARE * limit


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    if n_bytes > memory_limit():
        raise KrigingError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, "
            f"and {memory_limit() / 1e9:,.1f} GB can be used here. {remedy}"
        )
