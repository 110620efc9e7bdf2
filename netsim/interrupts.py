"""Ctrl-C, and SIGTERM, which is how a cluster stops a job. netsim treats the two alike."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def interrupts_handled(
    handler: Callable[[int, FrameType | None], object] = signal.default_int_handler,
) -> Iterator[None]:
    """Send both signals to `handler`, which by default raises `KeyboardInterrupt`.

    A signal that the program ignores, or handles in its own way, is left alone. So are both outside the main
    thread, where Python handles no signals.
    """
    before = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                now = signal.getsignal(number)
                if now is signal.default_int_handler or (number == signal.SIGTERM and now is signal.SIG_DFL):
                    before[number] = now
                    signal.signal(number, handler)
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
