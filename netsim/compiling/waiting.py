"""Shows what Numba is compiling, and keeps that time out of the time of a slot."""

import gc
import logging
from contextlib import ExitStack
from time import perf_counter
from typing import Any

from numba.core import event

from netsim.compiling.cache import hashes
from netsim.progress import progress_bar


class _Overhead(event.Listener):  # type: ignore[misc]
    """A clock that runs while Numba compiles or loads. `with overhead:` runs it too, around a slow import."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._started = 0.0, 0, 0.0

    def on_start(self, _: Any = None) -> None:
        self._depth += 1
        if self._depth == 1:
            self._started = perf_counter()

    def on_end(self, *_: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += perf_counter() - self._started

    __enter__, __exit__ = on_start, on_end


overhead = _Overhead()


def overhead_s() -> float:
    """Seconds that this process has spent compiling and loading kernels, users' own `njit` included."""
    return overhead.seconds


class _Announcer(event.Listener):  # type: ignore[misc]
    """Logs each built-in kernel that a run waits for. In a terminal, a progress bar also names its callees.

    Numba compiles a kernel's callees in the middle of it, so the events nest. Loading from disk sends none.
    """

    def __init__(self) -> None:
        self._depth = 0
        self._first = True
        self._outermost = ExitStack()

    def on_start(self, started: Any) -> None:
        if (compiling := started.data["dispatcher"]) not in hashes:
            return
        name = f"{compiling.__module__}.{compiling.__name__}"
        self._depth += 1
        if self._depth == 1:
            self._log(name)
            self._show = self._outermost.enter_context(progress_bar("Compiling", None, wanted=True))
            if gc.isenabled():  # compiling makes millions of objects, and collections would walk them all
                gc.disable()
                self._outermost.callback(gc.enable)
        self._show(0, f"Compiling {name}")

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] in hashes:
            self._depth -= 1
            if self._depth == 0:
                self._outermost.close()

    def _log(self, name: str) -> None:
        advice = ". The first run can take a minute; later runs reuse the result." if self._first else ""
        logging.getLogger("netsim").info("Compiling %s%s", name, advice)
        self._first = False


event.register("numba:compiler_lock", overhead)
event.register("numba:compile", _Announcer())
