"""A job in a worker process: unpack it, run it, and note what it warned of and what it read."""

import os
import pickle
import random
import shutil
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import psutil

import netsim
from analysis.runner.digests import ENGINE, engine_digest, file_digest, text_digest
from analysis.runner.imports import is_library
from analysis.runner.records import Outcome
from analysis.runner.shipping import Shipment, replace_strings
from netsim import plugins, progress
from netsim.config.fields import plain
from netsim.config.scenario import named
from netsim.traces.manifest import library_versions

MAX_WARNINGS = 20
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/lib", "/usr/share/")
_CACHES = (".pyc", ".nbi", ".nbc")  # of Python and Numba
_opened: dict[str, str | None] = {}  # in this job: a digest for each file that is an input, else None


class Job(NamedTuple):
    """One run: a packed scenario, and the function that turns the scenario into a row of results."""

    shipment: Shipment
    measure: Callable[[netsim.Scenario], Mapping[str, Any]]
    seed: int
    time_limit_s: float | None = None


@cache
def prepare(parent: int, folder: str) -> None:
    """Set up a worker process, once. Its temporary files go in `folder`, and it ends when its parent does."""

    def watch() -> None:
        while getattr(psutil.Process().parent(), "pid", None) == parent:
            time.sleep(0.2)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    os.dup2(2, 1)  # what a policy prints stays out of the command's output
    tempfile.tempdir = folder
    progress.silenced.set(True)
    threading.Thread(target=watch, daemon=True).start()
    _installed_digest(ENGINE)  # of the code as it was imported
    sys.addaudithook(
        lambda event, arguments: _note_opened(arguments[0], arguments[2]) if event == "open" else None
    )


def run(job: Job, parent: int, folder: str) -> Outcome:
    prepare(parent, folder)  # loky may have replaced the process since
    warned: dict[str, None] = {}
    copies = Path(folder, "copies")

    def as_on_client(text: str) -> str:
        """The text, with the paths of the client's files in place of those of their copies."""
        return text.replace(str(copies), "").encode(errors="backslashreplace").decode()

    def keep_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if len(warned) < MAX_WARNINGS:
            kind = "" if issubclass(category, netsim.NetsimWarning) else f"{category.__name__}: "
            warned[as_on_client(f"{kind}{message}")] = None

    _opened.clear()
    _opened.update(dict.fromkeys(job.shipment.code | job.shipment.data))
    random.seed(job.seed)  # for plug-ins that draw from the global generators
    np.random.seed(job.seed % 2**32)  # noqa: NPY002
    with warnings.catch_warnings():
        warnings.showwarning = keep_warning
        warnings.simplefilter("default", netsim.NetsimWarning)
        try:
            with _unpacked(job.shipment, copies) as scenario:
                result = plain(dict(job.measure(scenario)))
            outcome = {"result": result, "solve_s": result.get("solve_s")}
        except (
            BaseException
        ) as error:  # a policy's sys.exit too, and a SIGTERM, after which it is tried again
            notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
            outcome = {"error": as_on_client(f"{type(error).__name__}: {error}{notes}")}
            if not isinstance(error, netsim.InputError | netsim.PolicyError | MemoryError):
                outcome["traceback"] = as_on_client(traceback.format_exc())
    sys.stdout.flush()
    read = {path: digest for path, digest in _opened.items() if digest}
    return outcome | {"warnings": list(warned), "read": read, "versions": library_versions()}


@contextmanager
def _unpacked(shipment: Shipment, copies: Path) -> Iterator[netsim.Scenario]:
    """The job's scenario, with the user's modules ahead of any of the same name on this machine.

    They are imported afresh for each job, so that no run meets the state that another left.
    """
    for name, expected in shipment.installed.items():
        if _installed_digest(name) != expected:
            raise netsim.InputError(
                f"{name} on this worker is not the same as where the sweep was started. "
                "Install the same release on both, and leave it as it is while a sweep runs."
            )
    data_at, code_at = _local_paths(shipment.data, copies), _local_paths(shipment.code, copies)
    homes = {name: [*map(code_at, folders)] for name, folders in shipment.homes.items()}
    finder = SimpleNamespace(find_spec=lambda name, *_: PathFinder.find_spec(name, homes.get(name, [])))
    modules, search_path = set(sys.modules), list(sys.path)
    sys.meta_path.insert(0, finder)
    try:
        name, keys, known = pickle.loads(shipment.pickled)
        for (kind, word), plugin in known.items():
            plugins.registered[kind][word] = plugin
        data = {path: data_at(path) for path in shipment.data}
        specs = {spec: code_at(full) for spec, full in shipment.file_specs.items()}
        keys = replace_strings(keys, data | specs)
        yield named(netsim.Scenario(**keys), name)
    finally:
        sys.meta_path.remove(finder)
        sys.path[:] = search_path
        for registered in plugins.registered.values():
            registered.clear()
        for name in set(sys.modules) - modules:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
            if name.partition(".")[0] in homes or (file.endswith(".py") and not is_library(Path(file))):
                _note_opened(file, os.O_RDONLY)  # it may have been imported by a name made at run time
                del sys.modules[name]


def _local_paths(files: dict[str, bytes], copies: Path) -> Callable[[str], str]:
    """A function from the client's path of each file to its path on this machine.

    The files are copied only if they are not here already, so that code finds the files that lie beside it.
    """

    def holds(file: Path, content: bytes) -> bool:
        return file.is_file() and file.read_bytes() == content

    def copy_of(path: str) -> str:
        return str(copies / path.replace("\\", "/").replace(":/", "/").lstrip("/"))

    if all(os.access(path, os.R_OK) and holds(Path(path), content) for path, content in files.items()):
        return str
    for path, content in files.items():
        if not holds(copy := Path(copy_of(path)), content):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
    return copy_of


@cache
def _installed_digest(name: str) -> str | None:
    if name == ENGINE:
        return engine_digest(text_digest)
    spec = find_spec(name)
    return text_digest(Path(spec.origin).read_bytes()) if spec and spec.origin else None


def _note_opened(file: Any, flags: int) -> None:
    """A file that a plug-in opens, such as a trained model, is an input. One that it writes is not."""
    if isinstance(file, int):
        return
    path, writing = Path(os.fsdecode(file)).absolute(), flags & (os.O_WRONLY | os.O_RDWR)
    if writing or str(path) not in _opened:
        _opened[str(path)] = None  # first, since hashing opens the file again
        ours = str(path).startswith((*_SYSTEM, tempfile.gettempdir())) or path.suffix in _CACHES
        if not (writing or ours or is_library(path)):
            _opened[str(path)] = file_digest(path)
