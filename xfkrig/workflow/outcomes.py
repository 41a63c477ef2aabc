"""Work that may fail without stopping other work, with its time and its warnings kept."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from xfkrig.support.errors import KrigingError, collected


@dataclass(frozen=True, eq=False)
class Outcome:
    """The value or the error of some work. `seconds` are the processor's, so tasks on one core do not add up."""

    value: Any
    error: str = ""
    seconds: float = 0.0
    notes: tuple[str, ...] = ()

    def without_value(self) -> "Outcome":
        return replace(self, value=None)


@dataclass(frozen=True, eq=False)
class Guarded:
    """Work that gives an `Outcome`. An argument that is one stands for its value, and hands on its failure."""

    work: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Outcome:
        if failed := [one for one in arguments if isinstance(one, Outcome) and one.error]:
            return Outcome(None, failed[0].error)
        value, reason, start = None, "", time.thread_time()
        with collected() as notes:
            try:
                value = self.work(*(one.value if isinstance(one, Outcome) else one for one in arguments))
            except Exception as error:
                reason = str(error) if isinstance(error, KrigingError) else f"{type(error).__name__}: {error}"
        return Outcome(value, reason, time.thread_time() - start, tuple(notes))
