"""Compiled code on disk: one file for each digest, written whole, so any number of processes can share it."""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

_FORMAT = 4  # raise it with any change to what `dispatcher` makes of a function
_SETTINGS = "OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML"


def toolchain(codegen: Any) -> str:
    """All that compiled code depends on beside its source: versions, settings and the processor."""
    versions = _FORMAT, sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return repr((versions, [getattr(numba.config, name, None) for name in _SETTINGS], codegen.magic_tuple()))


def load(function: FunctionType, name: str) -> Any:
    """What was saved under this name, or None if it is missing or damaged."""
    for folder in _folders(function):
        with contextlib.suppress(OSError, ImportError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return pickle.loads(content[32:])
    return None


def save(function: FunctionType, name: str, value: Any) -> None:
    """Into the first folder that takes it. If none does, the next process compiles again."""
    content = dumps(value)
    for folder in _folders(function):
        partial = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(folder / name)
            return
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()


def _folders(function: FunctionType) -> Iterator[Path]:
    """NUMBA_CACHE_DIR alone if it is set; else beside the source, if that is a file, and the user's cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or numba.config.CACHE_DIR:
        yield Path(chosen, "kernels")
        return
    if (source := Path(function.__code__.co_filename)).is_file():
        yield source.parent / "__pycache__"
    yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "kernels")
