"""Where the built-in kernels' compiled code is kept, so that it is never stale.

Numba's cache watches only the file that holds a function. But compiled code also contains the kernels that
it calls, the values of constants and the layouts of named tuples, which may come from other files. So each
kernel gets a cache folder of its own, named by a hash of all that it can see. An edit to any of that leads to
a new, empty folder, and an edit to anything else compiles nothing.

The hash is taken when the kernel is defined. A module with kernels must therefore import by name whatever
they use (`from steps import solve`, and not `steps.solve`), and define its constants above its first kernel.
tests/netsim/compiling/test_built_in_kernels.py checks both.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

# The settings of Numba's that change compiled code. Numba itself tells processors apart.
_SETTINGS = "OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML"
_CHOSEN_FOLDER = numba.config.CACHE_DIR  # NUMBA_CACHE_DIR, or ""
_LOCK_WAIT_S = 10  # a save takes milliseconds, so a process that holds the lock for longer has been suspended

hashes: dict[Any, str] = {}  # of each built-in kernel


def njit_on_disk(function: Any, options: dict[str, Any]) -> Any:
    """`numba.njit`, cached under the hash of what the function can see. With nowhere to write, not cached."""
    source = Path(function.__code__.co_filename)
    if (root := folder()) is None or not source.is_file():
        return numba.njit(**options)(function)
    fastmath = sorted(options["fastmath"])  # the order of a set differs between processes
    seen = _hash(source.read_bytes(), options | {"fastmath": fastmath}, visible(function.__globals__))
    own_folder = root / f"{function.__name__}-{seen}"
    _delete_damaged_files(own_folder)
    try:
        with _numba_caching_in(own_folder):
            compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba cannot write there
        compiled = numba.njit(**options)(function)
    hashes[compiled] = seen
    return compiled


def visible(namespace: dict[str, Any]) -> dict[str, Any]:
    """A description of each of a module's names that Numba could build into a kernel."""
    described = {name: _describe(value) for name, value in namespace.items() if not name.startswith("__")}
    return {name: description for name, description in described.items() if description is not None}


def _describe(value: Any) -> Any:
    """Plain values that change whenever a constant, named tuple or kernel does. None for anything else."""
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        return repr(value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, _hash(value.tolist())
    if isinstance(value, tuple):
        return _describe(type(value)), [_describe(item) for item in value]
    if isinstance(value, type) and hasattr(value, "_field_defaults"):  # a named tuple, which may hold others
        layout: Any = value
        inner = [_describe(kind) for kind in layout.__annotations__.values()]
        defaults = _describe(tuple(layout._field_defaults.values()))
        return layout.__module__, layout.__name__, layout._fields, inner, defaults
    return hashes.get(value) if numba.extending.is_jitted(value) else None


def _hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@functools.cache
def folder() -> Path | None:
    """The folder for these versions and settings of Python, NumPy and Numba. None if none can be written."""
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    name = f"kernels-{_hash(sys.version, np.__version__, numba.__version__, settings)}"
    for place in _places():
        with contextlib.suppress(OSError):
            (place / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            return (place / name).resolve()
    return None


def _places() -> Iterator[Path]:
    """NUMBA_CACHE_DIR if it is set, then beside this file, then the user's cache for a read-only install."""
    if _CHOSEN_FOLDER:
        yield Path(_CHOSEN_FOLDER)
    yield Path(__file__).with_name("__pycache__")
    import platformdirs

    yield platformdirs.user_cache_path("netsim", appauthor=False)


@contextlib.contextmanager
def _numba_caching_in(own_folder: Path) -> Iterator[None]:
    """Numba reads these settings as it decorates a function. The second rules out any other folder."""
    config = numba.config
    before = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
    config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(own_folder), "UserProvidedCacheLocator"
    try:
        yield
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = before


def _delete_damaged_files(own_folder: Path) -> None:
    """A power cut can leave a file cut short, and Numba would then fail in every later run.

    Its files are pickles, and a whole pickle ends in a mark.
    """
    for path in own_folder.glob("*/*.nb[ic]"):
        with contextlib.suppress(OSError):
            with path.open("rb") as file:
                file.seek(max(os.fstat(file.fileno()).st_size - 1, 0))
                whole = file.read() == pickle.STOP
            if not whole:
                path.unlink()


class _SaveLock:
    """Lets one process at a time save a kernel.

    Numba numbers a kernel's files, one for each list of argument types. Two processes that save at once can
    take the same number, and one's code is then loaded for the other's types. Numba saves after it has
    compiled and before it releases its compiler lock, so our lock is held between those two events.
    """

    def __init__(self) -> None:
        self._held = contextlib.ExitStack()

    def acquire(self, compiled: Any) -> None:
        if compiled.data["dispatcher"] in hashes and (root := folder()):
            from filelock import FileLock

            with contextlib.suppress(OSError, NotImplementedError):  # some file systems have no locks
                self._held.enter_context(FileLock(root / "saving.lock", _LOCK_WAIT_S, thread_local=False))

    def release(self, _: Any) -> None:
        self._held.close()


class _AtEnd(event.Listener):  # type: ignore[misc]
    """Calls a function with each event of Numba's that marks an end."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def on_start(self, started: Any) -> None:
        pass

    def on_end(self, ended: Any) -> None:
        self._function(ended)


_save_lock = _SaveLock()
event.register("numba:compile", _AtEnd(_save_lock.acquire))
event.register("numba:compiler_lock", _AtEnd(_save_lock.release))
