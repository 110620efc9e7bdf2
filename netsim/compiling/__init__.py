"""The decorator that compiles a loop over arrays with Numba.

`cache.py` decides where compiled code is kept, and `waiting.py` shows and times the wait for it.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
import numpy as np

from netsim.compiling import cache
from netsim.compiling.waiting import overhead, overhead_s

__all__ = ["kernel", "overhead", "overhead_s"]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGES = ("netsim", "policies", "analysis", "scenarios")


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(*, allocates: bool) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True) -> Any:
    """Compile a function of numbers, arrays and named tuples with Numba, when it is first called.

    The built-in kernels are kept on disk. Your own are compiled again in each process, so they never run
    an earlier version of your code.

    Parameters
    ----------
    function : callable
        A function that `numba.njit` accepts. It may call other kernels.
    allocates : bool, default True
        False promises that the function makes no array, gets none from a call, and returns none.
        Numba then counts no references to arrays, which speeds up both compiling and short calls.

    Returns
    -------
    callable
        The compiled function.

    Notes
    -----
    Sums and products may be reordered, so that loops vectorise. That changes their rounding, and terms
    may cancel: `(a + b) - a` can become `b` even where `a` is NaN or infinite. So test the inputs for NaN,
    and not a sum of them. Division by zero gives infinity or NaN, and raises nothing.

    Indices are not checked. Debug with NUMBA_BOUNDSCHECK=1, or with NUMBA_DISABLE_JIT=1, which runs the
    function as plain Python.

    Examples
    --------
    >>> import numpy as np
    >>> from netsim.toolkit import kernel
    >>> @kernel(allocates=False)
    ... def links_on(power_w):
    ...     count = 0
    ...     for watts in power_w:
    ...         count += watts > 0
    ...     return count
    >>> links_on(np.array([0.0, 0.5, 1.0]))
    2
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates)
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    if _reference_counting_is_optional():
        options |= _reference_counting(allocates)  # also when True, or it would inherit its caller's False
    if _is_built_in(function):
        return cache.njit_on_disk(function, options)
    return numba.njit(**options)(function)


def _is_built_in(function: Any) -> bool:
    """Whether one of our own modules defines it at its top level. A closure's values are in no source."""
    package = (function.__module__ or "").partition(".")[0]
    return package in _PACKAGES and function.__qualname__.isidentifier()


def _reference_counting(wanted: bool) -> dict[str, bool]:
    """The one option that Numba does not document. Without it, a slot takes up to twice as long."""
    return {"_nrt": wanted}


@functools.cache
def _reference_counting_is_optional() -> bool:
    """Whether this Numba takes that option. Only compiling can tell, so a yes is remembered on disk."""
    folder = cache.folder()
    note = folder and folder / "reference-counting-is-optional"
    if note and note.exists():
        return True
    try:
        numba.njit(**_reference_counting(False))(lambda: None)()
    except Exception:  # we cannot know how a later Numba will refuse it
        return False
    if note:
        with contextlib.suppress(OSError):
            note.touch()
    return True
