"""What a copied or pickled run needs, beyond the attributes that Python copies by itself.

- A copied array is writable. Those that were read-only must be so again: plug-ins rely on it, and Numba
  would otherwise compile each kernel a second time.
- A pickle names a class by its module, and another process cannot import the module of `file.py:Class`
  until it has run that file.
"""

import sys
import warnings
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from netsim import plugins
from netsim.arrays import frozen
from netsim.errors import NetsimWarning


class UserFile:
    """Stands for a user's file in a pickle. Unpickling it runs the file."""

    def __init__(self, module: str) -> None:
        self._module, self._path = module, str(sys.modules[module].__file__)
        self._sha256 = plugins.module_hash(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (self._module, self._path, self._sha256)


def _load(module: str, path: str, sha256: str | None) -> None:
    if plugins.module_hash(module) != sha256:
        plugins.import_file(Path(path))
    if plugins.module_hash(module) != sha256:
        message = f"{path} has changed since this simulation was pickled. It goes on with the new code."
        warnings.warn(message, NetsimWarning, stacklevel=2)


class SavedRun(NamedTuple):
    user_files: list[UserFile]  # first, so that they are unpickled before the classes that they define
    attributes: dict[str, Any]
    read_only: list[NDArray[Any]]  # copied together with the attributes, so these are the very same arrays

    @classmethod
    def of(cls, attributes: dict[str, Any], *parts: object) -> "SavedRun":
        """`parts` are the attributes to search for read-only arrays and for users' plug-ins."""
        read_only, modules = [], {}
        for value in _held_by(parts):
            if isinstance(value, np.ndarray):
                if not value.flags.writeable:
                    read_only.append(value)
            else:
                owners = [value] if isinstance(value, FunctionType) else type(value).__mro__
                modules.update(dict.fromkeys(str(owner.__module__) for owner in owners))
        users = [name for name in modules if name.startswith(plugins.USER_MODULE_PREFIX)]
        return cls([UserFile(name) for name in users if name in sys.modules], attributes, read_only)

    def restored(self) -> dict[str, Any]:
        """The attributes of a copy, with its arrays made read-only as the original's are."""
        for array in self.read_only:
            frozen(array)
        return self.attributes


def _held_by(root: object) -> Iterator[Any]:
    """The objects inside containers, inside netsim's own objects and inside plug-ins, each once."""
    seen, waiting = {}, [root]
    while waiting:
        value = waiting.pop()
        if isinstance(value, int | float | str | None) or id(value) in seen:
            continue
        seen[id(value)] = value  # kept, so that no later object gets its id
        yield value
        if isinstance(value, tuple | list | deque):
            waiting.extend(value)
        elif isinstance(value, dict):
            waiting.extend(value.values())
        elif isinstance(value, partial):
            waiting += [value.func, value.keywords]
        elif _is_ours(type(value)) and not isinstance(value, BaseModel):  # a scenario holds only its keys
            waiting.append(value.__getstate__())


def _is_ours(kind: type) -> bool:
    """Whether the class or one of its bases is netsim's, as a plug-in's is."""
    return any(base.__module__.partition(".")[0] in ("netsim", "policies") for base in kind.__mro__)
