"""The scenario: everything that decides a run, validated once and then frozen."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError, model_validator

from netsim import plugins
from netsim.config import tables
from netsim.config.combinations import check_combination
from netsim.config.data import plain_but_data, with_copies
from netsim.config.fields import Plugin, current_file, explain, plain
from netsim.config.traffic import Profile
from netsim.errors import InputError
from netsim.limits import MAX_FLOWS
from netsim.model.options import Index, NonNegative, Positive
from netsim.readers.in_memory import InMemory, is_data
from netsim.readers.options import TrafficOptions

# Setting the first key takes the others out.
_DISPLACES = {
    "policy": ["options"],
    "weights": ["weight_options"],
    "arrivals": ["arrival_options"],
    "positions": ["random", "movement"],
    "random": ["positions", "movement", "ids"],
    "movement": ["positions", "random"],
    "graph": ["positions", "random", "movement", "gains", "ids", "links", "link_rates"],
    "rate": ["traffic", "scale", "rate_bps", *TrafficOptions.model_fields],
    "rate_bps": ["traffic", "scale", "rate", *TrafficOptions.model_fields],
    "traffic": ["rate", "rate_bps"],
} | {f"{stem}_dbm": [f"{stem}_w"] for stem in tables.POWER_KEYS}


class Scenario(BaseModel):
    """Everything that decides a run: a network, its traffic, and how to run it. It cannot be changed.

    The keywords are the keys of a scenario file, with its tables as dicts. The manual's page on scenarios
    lists the keys of each table.

    Parameters
    ----------
    network : dict
        The nodes, their links and their radio.
    flows : list of dict
        The sources of traffic, each with a `source`, a `destination`, and a `rate` in packets a slot.
    slots : int, default 1000
        The length of a run.
    seed : int, default 0
        Decides everything that is random.
    policy : str, class or Policy, default "adaptive-sa"
        What chooses the powers.
    options : dict, optional
        The keywords of the policy's constructor.
    weights : str, function, class or WeightRule, default "differential-backlog"
        The weight rule.
    weight_options : dict, optional
        The weight rule's keywords.
    queues : {"fluid", "packets"}, default "fluid"
        Whether queues hold real numbers or whole packets.
    buffer : float, optional
        The most packets that a node holds for each flow. By default there is no limit.
    solve_every : int, default 1
        The policy is called once in this many slots.
    record : {"full", "summary"}, default "full"
        Whether the trace keeps each queue and link, or only each slot's totals.
    slot_s : float, optional
        The length of a slot in seconds.
    channel : dict, optional
        A `model` that changes the gains from slot to slot, and its options.
    failures : list of dict, optional
        Nodes and links that are down for some slots.
    power_price : float, default 0
        What the objective loses for each watt.
    admission : dict, optional
        The `v` and `alpha` of admission control. By default, sources admit all their traffic.
    service : {"fifo", "lifo"}, default "fifo"
        Whether a queue first sends the packet that came first, or the one that came last.
    drop : {"newest", "oldest"}, default "newest"
        Which packets a full buffer drops.
    link_sharing : bool, default False
        Whether the rate that a link's flow cannot fill serves the next flows.
    csi_delay_slots : int, default 0
        The age of the gains that the scheduler sees.
    margin_db : float, default 0
        The scheduler chooses rates for a SINR that is this much lower than the one that it sees.

    Examples
    --------
    >>> import netsim
    >>> scenario = netsim.Scenario(
    ...     network={"positions": [[0, 0], [50, 0], [100, 0]]},
    ...     flows=[{"source": 1, "destination": 3, "rate": 2.0}],
    ... )
    >>> scenario.replace({"flows.0.arrivals": "poisson"}, slots=200).with_rate(3.0).total_rate
    3.0
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    network: tables.NetworkTable
    flows: Annotated[tuple[tables.FlowTable, ...], Field(min_length=1)]
    slots: tables.Slots = 1000
    seed: Index = 0
    policy: Plugin = "adaptive-sa"
    options: dict[str, Any] = {}
    weights: Plugin = "differential-backlog"
    weight_options: dict[str, Any] = {}
    queues: Literal["fluid", "packets"] = "fluid"
    buffer: Positive | None = None
    solve_every: tables.Slots = 1
    record: Literal["full", "summary"] = "full"
    slot_s: Positive | None = None
    channel: tables.ChannelTable | None = None
    failures: tuple[tables.FailureTable, ...] = ()
    power_price: Annotated[NonNegative, Field(le=1e100)] = 0.0
    admission: tables.AdmissionTable | None = None
    service: Literal["fifo", "lifo"] = "fifo"
    drop: Literal["newest", "oldest"] = "newest"
    link_sharing: bool = False
    csi_delay_slots: tables.Slot = 0
    margin_db: tables.Loss = 0.0

    _origin: str = PrivateAttr("scenario")

    def __init__(self, /, **keys: Any) -> None:
        origin = str(current_file.get() or "scenario")
        if isinstance(keys.get("flows"), list | tuple) and len(keys["flows"]) > MAX_FLOWS:
            raise InputError(
                f"{origin}: flows has {len(keys['flows']):,} entries; the limit is {MAX_FLOWS:,}."
            )
        try:
            keys = with_copies(keys)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(f"{origin}: {explain(error, known_keys())}") from None
        self._origin = origin

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        check_combination(self)
        return self

    def replace(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> Self:
        """Make a copy with some keys changed. A value of None restores a key's default.

        Parameters
        ----------
        changes : dict, optional
            New values by dotted key, such as `network.spreading_gain`. The entries of a list are numbered
            from 0, as in `flows.0.rate`.
        **keys
            New values of top-level keys, such as `slots=500`.

        Returns
        -------
        Scenario
        """
        data = plain(self)
        wanted = {**(changes or {}), **keys}
        with located(self):
            for key in sorted(
                wanted, key=lambda key: key.split(".")[-1] not in ("policy", "weights", "arrivals")
            ):
                _assign(data, key, plain_but_data(wanted[key], key))
        try:
            changed = type(self)(**data)
        except InputError as error:
            raise InputError(re.sub("^scenario", lambda _: self._origin, str(error))) from None
        changed._origin = self._origin
        return changed

    @property
    def total_rate(self) -> float:
        """Packets a slot offered by all flows together, averaged over the scenario's slots."""
        return math.fsum(profile.mean(self.slots) for profile in profiles(self))

    def with_rate(self, rate: float) -> Self:
        """Make a copy in which all sources are scaled by the same factor, to a given total.

        Parameters
        ----------
        rate : float
            The copy's `total_rate`, in packets a slot.

        Returns
        -------
        Scenario
        """
        total = self.total_rate
        with located(self):
            if not 0 <= rate < math.inf:
                raise InputError(f"rate is {rate}. Give a finite number of packets a slot, 0 or more.")
            if total == 0:
                raise InputError("the flows offer no traffic, so there is none to scale. Give one a rate.")
        flows = plain(self.flows)
        for flow in flows:
            key = "rate_bps" if "rate_bps" in flow else "rate"
            if "traffic" in flow:
                flow["scale"] = flow.get("scale", 1.0) / total * rate
            elif isinstance(flow[key], list):
                flow[key] = [[slot, level / total * rate] for slot, level in flow[key]]
            else:
                flow[key] = flow[key] / total * rate
        return self.replace(flows=flows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and vars(self) == vars(other)

    def __repr__(self) -> str:
        table = self.network
        source = table.random or table.positions or table.movement or table.gains or table.link_rates
        if isinstance(source, str):
            nodes = f"nodes from {Path(source).name}"
        elif isinstance(source, InMemory):
            nodes = f"nodes from {source}"
        elif isinstance(source, tables.RandomLayout):
            nodes = f"{source.nodes} nodes"
        elif isinstance(table.gains, tuple) and table.gains:
            nodes = f"{len(table.gains[0])} nodes"  # the first row, or the first band's matrix
        else:
            nodes = f"{len(source or ())} {'links' if source is table.link_rates else 'nodes'}"
        return (
            f"<Scenario {name_of(self)!r}: {nodes}, {len(self.flows)} source(s), "
            f"{self.slots:,} slots, {self.queues} queues, policy {plugins.label('policy', self.policy)}>"
        )

    __str__ = __repr__


def known_keys() -> dict[str, list[str]]:
    """The keys of each table, by the table's name; the top level's name is empty."""
    return {
        "": [*Scenario.model_fields],
        "network": [*tables.NetworkTable.model_fields, "graph", *(f"{s}_dbm" for s in tables.POWER_KEYS)],
        "flows": [*tables.FlowTable.model_fields],
        "random": [*tables.RandomLayout.model_fields],
        "waypoint": [*tables.RandomWaypoint.model_fields],
        "antenna": [*tables.AntennaTable.model_fields],
        "failures": [*tables.FailureTable.model_fields],
        "admission": [*tables.AdmissionTable.model_fields],
    }


def named(scenario: Scenario, origin: str) -> Scenario:
    """A copy that messages and traces call by this name or path."""
    scenario = scenario.model_copy()
    scenario._origin = origin
    return scenario


def name_of(scenario: Scenario) -> str:
    return Path(scenario._origin).name


@contextmanager
def located(scenario: Scenario, key: str = "") -> Iterator[None]:
    """Put the scenario's file, and a key, in front of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{scenario._origin}: {key}{': ' if key else ''}{error}") from None


def profiles(scenario: Scenario) -> list[Profile]:
    """The mean rate in time of each entry of `flows`."""
    found = []
    for index, flow in enumerate(scenario.flows):
        with located(scenario, f"flows[{index}]"):
            found.append(Profile(flow, scenario.network, scenario.slot_s))
    return found


def input_files(scenario: Scenario) -> dict[str, str]:
    """The data and plug-in files that a scenario names, by the dotted key that names each."""
    file_keys = ("positions", "gains", "movement", "link_rates", "delivery_ratio")
    data = {f"network.{key}": getattr(scenario.network, key) for key in file_keys}
    data |= {f"flows.{index}.traffic": flow.traffic for index, flow in enumerate(scenario.flows)}
    code = {"policy": scenario.policy, "weights": scenario.weights}
    code |= {"channel.model": scenario.channel.model} if scenario.channel else {}
    code |= {f"flows.{index}.arrivals": flow.arrivals for index, flow in enumerate(scenario.flows)}
    return {key: value for key, value in data.items() if isinstance(value, str)} | {
        key: spec.rpartition(":")[0] for key, spec in code.items() if isinstance(spec, str) and ".py:" in spec
    }


AN_OBJECT = " (an object)"


def as_json(scenario: Scenario) -> dict[str, Any]:
    """Every key, defaults included. Classes and functions appear by name."""
    keys = scenario.model_dump(exclude={"policy": True, "weights": True, "channel": {"model"}})

    def name(kind: plugins.Kind, spec: Any) -> str:
        if isinstance(spec, str):
            return spec
        # A built object's options are unknown: its bare name would run again with the defaults.
        return plugins.label(kind, spec) + ("" if hasattr(spec, "__name__") else AN_OBJECT)

    keys |= {"policy": name("policy", scenario.policy), "weights": name("weight rule", scenario.weights)}
    for flow, table in zip(keys["flows"], scenario.flows, strict=True):
        flow["arrivals"] = name("arrival process", table.arrivals)
    if scenario.channel:
        keys["channel"]["model"] = name("channel model", scenario.channel.model)
    return dict(json.loads(json.dumps(keys, default=repr), parse_constant=str))


def _assign(data: dict[str, Any], key: str, value: Any) -> None:
    *path, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    table: Any = data
    for part in path:
        table = table.setdefault(part, {}) if isinstance(table, dict) else table[_entry(table, part, key)]
    if not isinstance(table, dict):
        table[_entry(table, last, key)] = value
    elif value is None and last in {known for keys in known_keys().values() for known in keys}:
        table.pop(last, None)
    else:
        ours = not path or (path[0] in ("network", "flows") and "arrival_options" not in path)
        before = table.get(last, getattr(Scenario.model_fields.get(last), "default", None))
        if ours and (is_data(value) or is_data(before) or value != before):
            for other in _DISPLACES.get(last, []):
                table.pop(other, None)
        table[last] = value


def _entry(entries: Any, part: str, key: str) -> int:
    if not isinstance(entries, list):
        raise InputError(f"cannot set {key}: what comes before {part!r} is a value, not a table.")
    if not part.isdecimal() or int(part) >= len(entries):
        raise InputError(f"cannot set {key}: name an entry from 0 to {len(entries) - 1}, as in flows.0.rate.")
    return int(part)
