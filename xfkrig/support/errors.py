"""The package's error and warning."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice


class KrigingError(ValueError):
    """Input was refused. The message says where, what is wrong, and what to do.

    Examples
    --------
    >>> import xfkrig
    >>> try:
    ...     xfkrig.Exponential(range=-1)
    ... except xfkrig.KrigingError as error:
    ...     print(error)
    Exponential: range=-1 is not valid. Give a positive number.
    """


class KrigingWarning(UserWarning):
    """A warning that the result stands, but something about it deserves a look.

    Examples
    --------
    >>> import warnings
    >>> import xfkrig
    >>> rain = xfkrig.simulate_case(4, "small", seed=0).z.clip(min=0)  # skewed, so a transform is suggested
    >>> with warnings.catch_warnings(record=True, action="always", category=xfkrig.KrigingWarning) as caught:
    ...     fitted = rain.fkrig.fit("okfd", model="exponential")
    >>> any(one.category is xfkrig.KrigingWarning for one in caught)
    True
    """


_collector = ContextVar[list[str] | None]("warnings", default=None)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of issuing them."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Issue a `KrigingWarning` that points at the caller's line, outside this package."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "xfkrig":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, KrigingWarning, stacklevel=level)


def warn_of(messages: Iterable[str], prefix: str = "") -> None:
    """Issue each distinct message once."""
    for message in dict.fromkeys(messages):
        warn(prefix + message)


def listing(items: Iterable[str], count: int, most: int = 5) -> str:
    """The first few of `count` items, for a message."""
    shown = ", ".join(islice(items, most))
    return shown if count <= most else f"{shown} and {count - most:,} more"


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in '1 site' and '2 sites'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
