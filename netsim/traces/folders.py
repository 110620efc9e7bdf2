"""Writing to a folder of results: one writer at a time, whole files or none, and plain errors."""

import errno
import gc
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from netsim.errors import InputError, NetsimWarning

# Windows refuses to replace a file that a reader or a virus scanner has open, with one of these codes:
# access denied, or a sharing violation.
_IN_USE_ON_WINDOWS = (5, 32)
_RETRY_AFTER_S = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0)


def claim(folder: Path) -> ExitStack:
    """Make the folder and lock it, until the result is closed or dropped, or the process ends in any way.

    Where the file system has no `flock`, filelock uses a marker file, which outlives a killed process.
    """
    import filelock

    lock, held = filelock.FileLock(folder / ".lock", timeout=0, thread_local=False), ExitStack()
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for _ in range(2):
            try:
                held.enter_context(lock)
                return held
            except filelock.Timeout:
                gc.collect()  # the holder may be a Simulation that nothing refers to any more
            except (OSError, NotImplementedError) as error:
                if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.ENOTSUP):
                    raise
                message = f"{folder} cannot be locked. Start nothing else in it until this ends."
                warnings.warn(message, NetsimWarning, stacklevel=2)
                return held
    raise InputError(
        f"Another sweep or run is writing to {folder}. Wait for it, or choose another folder. "
        "In Python, an unfinished Simulation holds its folder until it is deleted. "
        "A killed job can leave its lock behind, on a file system that has no locks of its own: if you are "
        f"sure that nothing on any machine still writes there, remove {lock.lock_file}."
    )


@contextmanager
def writing(place: Path) -> Iterator[None]:
    """Turn a full disk, or any other refusal of the system's, into a message."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"Cannot write to {place}: {cause}. Mend that, or choose another folder. What was saved is kept."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name to write to, then moves it into place at once. Parquet readers pass over dot files."""
    temporary = path.with_name(f".{path.name}.partial")
    try:
        yield temporary
        _move_into_place(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _move_into_place(temporary: Path, path: Path) -> None:
    for wait_s in _RETRY_AFTER_S:
        try:
            temporary.replace(path)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE_ON_WINDOWS:
                raise
        time.sleep(wait_s)
    temporary.replace(path)
