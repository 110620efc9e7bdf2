"""Plug-ins: policies, weight rules, channel models and arrival processes, ours and users' alike.

A *spec* says which plug-in is meant. It is a registered name, the name of an entry point, `file.py:Name`,
`module:Name`, or the class, function or object itself.

- `kinds` lists the kinds of plug-in.
- `registry` knows which names are taken, and by what.
- `importing` runs a user's file or module.
- `creating` finds what a spec stands for, and makes a fresh object with its options.
- `describing` says what a plug-in is called and where it is defined, for messages and traces.
"""

from netsim.plugins.creating import accepts, create, resolve, summaries
from netsim.plugins.describing import definition, label, module_hash, source_hash
from netsim.plugins.importing import USER_MODULE_PREFIX, import_file
from netsim.plugins.kinds import GROUPS, Kind
from netsim.plugins.registry import names, register, registered

__all__ = [
    "GROUPS",
    "USER_MODULE_PREFIX",
    "Kind",
    "accepts",
    "create",
    "definition",
    "import_file",
    "label",
    "module_hash",
    "names",
    "register",
    "registered",
    "resolve",
    "source_hash",
    "summaries",
]
