"""What a plug-in is called and where it is defined, for messages and traces."""

import hashlib
import sys
from functools import partial
from pathlib import Path
from typing import Any

from netsim.plugins.importing import USER_MODULE_PREFIX
from netsim.plugins.kinds import Kind
from netsim.plugins.registry import registered


def label(kind: Kind, spec: Any) -> str:
    """The name to show and to record."""
    if isinstance(spec, str):
        where, colon, attribute = spec.rpartition(":")
        return f"{Path(where).name}:{attribute}" if colon else spec
    plugin = spec if hasattr(spec, "__name__") else type(spec)
    return next((name for name, known in registered[kind].items() if known is plugin), plugin.__name__)


def definition(plugin: Any) -> str:
    """Where the class or function of a plug-in is defined, since a name may stand for a user's own."""
    plugin = plugin.func if isinstance(plugin, partial) else plugin
    plugin = plugin if hasattr(plugin, "__qualname__") else type(plugin)
    where = str(plugin.__module__)
    if where.startswith(USER_MODULE_PREFIX) and where in sys.modules:
        where = Path(sys.modules[where].__file__ or where).name
    return f"{where}:{plugin.__qualname__}"


def source_hash(plugin: Any) -> str | None:
    """SHA-256 of the file that defines a plug-in; None where there is none, as in a notebook."""
    return module_hash(getattr(plugin, "__module__", ""))


def module_hash(name: str) -> str | None:
    """The same for a module that has been imported. For a user's file, it is of the content that was run."""
    module = sys.modules.get(name)
    if digest := getattr(module, "__netsim_sha256__", None):
        return str(digest)
    file = getattr(module, "__file__", None)
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file and Path(file).is_file() else None
