"""Running a user's own file or module, to get a plug-in or a scenario from it."""

import hashlib
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from netsim.errors import InputError, PolicyError, suggest
from netsim.readers import read_text

USER_MODULE_PREFIX = "_netsim_user_"  # begins the name of a module that was loaded from a file


def import_attribute(where: str, attribute: str) -> Any:
    """What `where:attribute` names. `where` is a `.py` file or a module."""
    if where.endswith(".py"):
        module = import_file(Path(where))
    elif where in ("policies", "analysis", "scenarios") and Path(f"{where}.py").is_file():
        module = import_file(Path(f"{where}.py"))
    elif not all(part.isidentifier() for part in where.split(".")):
        raise InputError(f"{where!r} is neither a module nor a .py file. Write file.py:{attribute}.")
    else:
        _search_last(Path.cwd())
        try:
            module = importlib.import_module(where)
        except ModuleNotFoundError as error:
            if not f"{where}.".startswith(f"{error.name}."):
                raise
            raise InputError(f"No module named {where!r}. Install it, or write file.py:Name.") from None
    if not hasattr(module, attribute):
        own = [name for name, value in vars(module).items() if callable(value) and name[0] != "_"]
        raise InputError(f"{where} defines no {attribute!r}. {suggest(attribute, own)}")
    return getattr(module, attribute)


def import_file(path: Path, *, again: bool = False) -> ModuleType:
    """Run a user's file as a module, unless it has run and not changed since.

    It gets a name of its own, and its folder goes last on the path, so that a user's
    `policies.py` can import its neighbours and yet hides nothing of ours.
    """
    path = path.resolve()
    source = read_text(path).text
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    name = f"{USER_MODULE_PREFIX}{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if not again and getattr(sys.modules.get(name), "__netsim_sha256__", None) == digest:
        return sys.modules[name]
    spec = spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    _search_last(path.parent)
    with _own_numba_cache(path):
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except SystemExit as error:
            raise PolicyError(
                f"{path} called sys.exit({error.code!r}) as it was loaded. "
                'Put what a script does under `if __name__ == "__main__":`.'
            ) from error
    vars(module)["__netsim_sha256__"] = digest
    return module


@contextmanager
def _own_numba_cache(path: Path) -> Iterator[None]:
    """A cached `@njit` function names its module, and a plain `import` of the file could not find ours."""
    from numba import config

    chosen = config.CACHE_DIR
    config.CACHE_DIR = str(Path(chosen or path.parent / "__pycache__") / "netsim")
    try:
        yield
    finally:
        config.CACHE_DIR = chosen


def _search_last(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
