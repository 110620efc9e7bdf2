"""Digests of plug-ins and their options that are the same in every process."""

import dis
import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

import netsim
from analysis.runner.imports import Imports, is_library
from netsim import plugins

USER_FILE = plugins.USER_MODULE_PREFIX
_BOOKKEEPING = (
    *("_abc_impl", "__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__signature__", "__pydantic_"),
)


class Fingerprints:
    """Digests values, and notes the files and the named plug-ins that they lead to."""

    def __init__(self) -> None:
        self.imports = Imports()
        self.named: dict[tuple[plugins.Kind, str], Any] = {}
        self.file_specs: dict[str, str] = {}  # each `file.py:Name`, with its full path

    def of(self, value: Any) -> str:
        """The digest of a plug-in or an option. Numbers and plain strings stand for themselves."""
        if value is None or type(value) in (bool, int, float):
            return repr(value)
        if type(value) is str:
            return ascii([part if type(part) is str else self.of(part) for part in self.meaning(value)])
        if self.is_importable(value):
            return hashlib.sha256(ascii(["name", value.__module__, value.__qualname__]).encode()).hexdigest()
        _RepeatablePickler(pickled := io.BytesIO(), self).dump(value)
        return hashlib.sha256(pickled.getbuffer()).hexdigest()

    def follow(self, plugin: Any) -> None:
        """Digest the code of a plug-in's package, even if that is installed."""
        self.imports.followed.add(str(getattr(plugin, "__module__", "")).partition(".")[0])

    def meaning(self, text: str) -> list[Any]:
        """What a string stands for. Any string may name a plug-in, even as another plug-in's option."""
        file, _, attribute = text.rpartition(":")
        with suppress(OSError, ValueError):  # any text at all is tried as a path
            if file.endswith(".py") and (path := Path(file).resolve()).is_file():
                self.file_specs[text] = f"{path}:{attribute}"
                self.imports.add_file(path)
                return ["file", path.name, attribute]
        parts = ["text", text]
        for kind in (kind for kind in plugins.GROUPS if text in plugins.names(kind)):
            with suppress(netsim.PolicyError):  # a broken entry point is reported where it is used
                plugin = self.named[kind, text] = plugins.resolve(kind, text)
                self.follow(plugin)
                parts += [] if self.is_importable(plugin) else [plugin]
        return parts

    def is_importable(self, value: Any) -> bool:
        """Whether a worker can get this class or function by its name. If so, its module is digested."""
        with suppress(AttributeError, KeyError, TypeError):
            home = value.__module__
            found = attrgetter(value.__qualname__)(sys.modules[home])
            if found is value and not home.startswith(("__main__", USER_FILE)):
                if isinstance(value, type) and issubclass(
                    value, netsim.Policy | netsim.Channel | netsim.WeightRule | netsim.Arrivals
                ):
                    self.follow(value)
                self.imports.add_module(home)
                return True
        return False


class _RepeatablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles without what varies between sessions: line numbers, cells' names, ids and the order of sets."""

    def __init__(self, file: io.BytesIO, owner: Fingerprints) -> None:
        super().__init__(file, protocol=4)
        self._owner = owner

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # as new objects, since equal strings may or may not be one
            return [
                ascii(part).encode() if type(part) is str else part for part in self._owner.meaning(value)
            ]
        return [b"set", *sorted(value, key=repr)] if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        parts = None if self._owner.is_importable(value) else self._behaviour(value)
        return NotImplemented if parts is None else (list, (), None, iter(parts))

    def _behaviour(self, value: Any) -> list[Any] | None:
        """What decides how a piece of code behaves. None for data, which is pickled as ever."""
        if isinstance(value, ModuleType) and sys.modules.get(value.__name__) is value:
            self._owner.imports.add_module(value.__name__)
            return [value.__name__]
        if isinstance(value, type):
            own = sorted(item for item in vars(value).items() if not item[0].startswith(_BOOKKEEPING))
            fields = repr(vars(value).get("__pydantic_fields__"))
            return [
                value.__name__,
                *([] if value.__module__ == "builtins" else [value.__bases__, own, fields]),
            ]
        if isinstance(value, CodeType):
            return [
                value.co_code,
                value.co_exceptiontable,
                *value.co_consts,
                *value.co_names,
                *value.co_varnames,
            ]
        if isinstance(value, cached_property):
            return [value.func]
        users = isinstance(value, FunctionType) and not is_library(Path(value.__code__.co_filename))
        if not users and callable(value) and hasattr(value, "__wrapped__"):  # a library's decorator
            return [type(value), value.__wrapped__, getattr(value, "targetoptions", None)]
        return self._function(value) if isinstance(value, FunctionType) else None

    def _function(self, function: FunctionType) -> list[Any]:
        steps, closure = list(_instructions(function.__code__)), []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                closure.append(cell.cell_contents)
        used = {s.argval for s in steps if s.opname in ("LOAD_GLOBAL", "LOAD_NAME")} - {
            "__file__",
            "__name__",
        }
        scope = {name: function.__globals__[name] for name in sorted(used & set(function.__globals__))}
        modules = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        for name in modules + [m.__name__ for m in (*scope.values(), *closure) if isinstance(m, ModuleType)]:
            self._owner.imports.add_submodules(name, [s.argval for s in steps if s.opcode in dis.hasname])
        return [
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            closure,
            scope,
            vars(function),
        ]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _instructions(inner) if isinstance(inner, CodeType) else ()
