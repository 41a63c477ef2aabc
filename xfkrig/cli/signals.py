"""Stopping the command cleanly: the first signal interrupts it, and later ones leave the cleaning up alone."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass


@dataclass
class _Handler:
    received: bool = False
    raised: bool = False
    held: int = 0

    def __call__(self, *_: object) -> None:
        self.received = True
        self.interrupt()

    def interrupt(self) -> None:
        if self.received and not self.raised and not self.held:
            self.raised = True
            raise KeyboardInterrupt


_handler = _Handler()


@contextmanager
def interruptible() -> Iterator[None]:
    """Turn the signals that end a process into one exception, so that temporary output is removed."""
    _handler.received = _handler.raised = False
    with ExitStack() as stack:
        for name in ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, _handler))
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a signal back until this work is done."""
    _handler.held += 1
    try:
        yield
    finally:
        _handler.held -= 1
    _handler.interrupt()
