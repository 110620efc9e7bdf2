"""A scenario with all that it needs, packed for a worker that may share no folder with the client."""

import hashlib
import pickle
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

import netsim
from analysis.runner.digests import ENGINE, digest, engine_digest, syntax_digest, text_digest
from analysis.runner.fingerprint import USER_FILE, Fingerprints
from analysis.runner.warm_up import WarmUp, built_in
from netsim import plugins
from netsim.config.fields import plain
from netsim.config.scenario import input_files, name_of

_CODE_KEYS = ("policy", "options", "weights", "weight_options", "channel")


class Shipment(NamedTuple):
    """What is sent to a worker."""

    pickled: bytes  # the scenario's name and keys, and the plug-ins that it knows by name
    data: dict[str, bytes]  # the data files, by the client's path
    code: dict[str, bytes]  # the user's source files, likewise
    file_specs: dict[str, str]  # each `file.py:Name`, with its full path
    homes: dict[str, list[str]]  # the folders that each of the user's top-level modules is imported from
    installed: dict[str, str]  # text digests that the worker's own modules must match


class Packed(NamedTuple):
    """A shipment, with a digest of each input that decides its results, by the name that messages use."""

    shipment: Shipment
    setup: dict[str, str]  # all but the policy and the seed
    policy: dict[str, str]  # the policy, its options and its code


class Packer:
    """Packs scenarios. It reads each data file once, so that all runs of a sweep see the same bytes."""

    def __init__(self) -> None:
        self.warm_up = WarmUp()  # for all the scenarios that it has packed
        self.text_to_syntax: dict[str, str] = {}  # of all the source files that it has met
        self._engine_text = {ENGINE: engine_digest(text_digest)}
        self._engine = {ENGINE: engine_digest(syntax_digest)}
        self._read = cache(lambda path: Path(path).read_bytes())
        self._sha256 = cache(lambda path: hashlib.sha256(self._read(path)).hexdigest())
        self._examined: dict[bytes, tuple[dict[str, str], Fingerprints]] = {}

    def pack(self, scenario: netsim.Scenario) -> Packed:
        keys = plain(scenario) | {"policy": _resolved("policy", scenario.policy)}
        keys["weights"] = _resolved("weight rule", scenario.weights)
        if scenario.channel:
            keys["channel"]["model"] = _resolved("channel model", scenario.channel.model)
        arrivals: dict[str, Any] = {}
        flows = []  # each flow's keys but those of a user's arrival process
        for index, flow in enumerate(keys["flows"]):
            if "arrivals" in flow:
                flow["arrivals"] = _resolved("arrival process", flow["arrivals"])
            users = _users_arrivals(flow)
            arrivals |= _prefixed(f"flows.{index}.", users)
            flows.append({key: value for key, value in flow.items() if key not in users})
        rules = {"weights": keys["weights"]} | _prefixed("weight_options.", scenario.weight_options)
        try:
            setup, common = self.examine(rules | _prefixed("channel.", keys.get("channel", {})) | arrivals)
            policy, own = self.examine(
                {"the policy": keys["policy"]} | _prefixed("the option ", scenario.options)
            )
            pickled = _pickled((name_of(scenario), keys, common.named | own.named))
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise netsim.InputError(
                f"Cannot send policy {plugins.label('policy', scenario.policy)!r}, or another of the "
                f"plug-ins, to a worker: {error}. Create that object in __init__, or move the class "
                "to a file and name it as file.py:Class."
            ) from None
        # A data file counts by its name and content, wherever it lies.
        paths = sorted(path for key, path in input_files(scenario).items() if not _names_code(key))
        contents = {path: f"{Path(path).name} {self._sha256(path)}" for path in paths}
        rest = {key: value for key, value in keys.items() if key not in (*_CODE_KEYS, "network", "seed")}
        rest = replace_strings(rest | {"flows": flows} | _prefixed("network.", keys["network"]), contents)
        files = {f"the file {Path(path).name}": self._sha256(path) for path in paths}
        self.warm_up.add(scenario)
        shipment = Shipment(
            pickled,
            {path: self._read(path) for path in paths},
            common.imports.files | own.imports.files,
            common.file_specs | own.file_specs,
            common.imports.homes | own.imports.homes,
            self._engine_text | common.imports.installed | own.imports.installed,
        )
        return Packed(
            shipment, self._engine | files | {k: digest(v) for k, v in rest.items()} | setup, policy
        )

    def examine(self, values: Mapping[str, Any]) -> tuple[dict[str, str], Fingerprints]:
        """Digests of some plug-ins and options, and of the code that they lead to."""
        if (pickled := _pickled(values)) not in self._examined:
            found = Fingerprints()
            found.follow(next(iter(values.values())))
            digests = {name: found.of(value) for name, value in values.items()}
            self._examined[pickled] = digests | found.imports.digests, found
            self.text_to_syntax |= found.imports.text_to_syntax
        return self._examined[pickled]


def replace_strings(value: Any, changes: Mapping[str, str]) -> Any:
    """A copy of nested dicts and lists, in which each string that is a key of `changes` is replaced."""
    if isinstance(value, dict):
        return {key: replace_strings(item, changes) for key, item in value.items()}
    if isinstance(value, list) and changes:
        return [replace_strings(item, changes) for item in value]
    return changes.get(value, value) if isinstance(value, str) else value


def _names_code(key: str) -> bool:
    return key.partition(".")[0] in _CODE_KEYS or key.endswith(".arrivals")


def _users_arrivals(flow: Mapping[str, Any]) -> dict[str, Any]:
    """A flow's arrival process and its options, if they must be digested as a plug-in is.

    Our own processes are part of the engine's digest. Their names stay among the flow's plain keys, which is
    where stored sweeps have them.
    """
    if "arrivals" not in flow or (
        isinstance(flow["arrivals"], str) and built_in("arrival process", flow["arrivals"])
    ):
        return {}
    return {key: flow[key] for key in ("arrivals", "arrival_options") if key in flow}


def _prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}{key}": value for key, value in values.items()}


def _resolved(kind: plugins.Kind, spec: Any) -> Any:
    """What `module:Name` means depends on the working folder, so it is looked up before it is sent."""
    found = plugins.resolve(kind, spec)
    return found if isinstance(spec, str) and ":" in spec and ".py:" not in spec else spec


def _pickled(value: Any) -> bytes:
    """The classes of a scenario module are pickled with their code, as a notebook's are."""
    with ExitStack() as stack:
        for module in [module for name, module in list(sys.modules.items()) if name.startswith(USER_FILE)]:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(value))
