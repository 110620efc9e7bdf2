"""Which keys of a scenario go together. A key that another would leave without effect is refused."""

from typing import Any

from pydantic import BaseModel

from netsim.config.fields import given

_STEPS = ("network.rate_table", "network.rate_table_bps")
_GAINS = (
    "network.gains", "network.path_loss", "network.path_loss_exponent", "network.shadowing_db",
    "network.movement", "network.waypoint",
)  # fmt: skip
_CURVE = ("network.sinr_gap", "network.log_base")

# What two keys would both set; then one, and those that it excludes.
_CLASHES = [
    ("the scale of rates", "network.bandwidth_hz", ("network.rate_scale", "network.log_base")),
    ("the scale of rates", "network.rate_table_bps", ("network.rate_scale",)),
    ("the noise", "network.noise_figure_db", ("network.noise_w",)),
    ("the gains", "network.path_loss", ("network.gains",)),
    ("the rate at each SINR", _STEPS[0], (_STEPS[1], *_CURVE)),
    ("the rate at each SINR", _STEPS[1], _CURVE),
    ("the links", "network.link_rates", ("network.links", "network.range_m")),
    (
        "the links' rates",
        "network.link_rates",
        (
            *_GAINS,
            *_STEPS,
            *_CURVE,
            "network.max_sinr_db",
            "network.noise_w",
            "network.bandwidth_hz",
            "margin_db",
            "csi_delay_slots",
        ),
    ),
]
_PACKETS = ("queues", 'whole packets. Set queues = "packets"')
_GRAPH = ("network.interference", 'a conflict graph. Set network.interference to "node" or "two-hop"')
_BYTES = ("network.packet_bytes", "network.packet_bytes, the size of a packet. Add it")
_LAW = ("network.path_loss", 'a law. Set network.path_loss to "free-space", "two-ray" or "log-distance"')
# Each key, with the key that it needs and the words for that.
_NEEDS = {
    "service": _PACKETS,
    "drop": _PACKETS,
    "flows.deadline_slots": _PACKETS,
    "flows.priority": ("admission", "admission control. Add an [admission] table with v"),
    "flows.rate_bps": _BYTES,
    "network.link_rates": _GRAPH,
    "network.conflicts": _GRAPH,
    "network.bandwidth_hz": _BYTES,
    "network.rate_table_bps": _BYTES,
    "network.packet_bytes": ("slot_s", "slot_s, the length of a slot. Add it at the top"),
    "network.noise_figure_db": ("network.bandwidth_hz", "network.bandwidth_hz. Add it"),
    "network.frequency_hz": _LAW,
    "network.antenna_height_m": _LAW,
    "network.reference_loss_db": _LAW,
}
# Each law of path loss: the keys that it needs, and those that it has no use for.
_LAWS = {
    "free-space": (("frequency_hz",), ("antenna_height_m", "reference_loss_db", "path_loss_exponent")),
    "two-ray": (("frequency_hz", "antenna_height_m"), ("reference_loss_db", "path_loss_exponent")),
    "log-distance": (("frequency_hz",), ("antenna_height_m",)),
}


def given_keys(scenario: Any) -> list[str]:
    """The dotted keys that are not at their defaults, with no entry's number: `flows.priority`."""
    tables: list[tuple[str, BaseModel]] = [("", scenario), ("network.", scenario.network)]
    tables += [("flows.", flow) for flow in scenario.flows]
    return list(dict.fromkeys(prefix + key for prefix, table in tables for key in given(table)))


def check_combination(scenario: Any) -> None:
    keys, network = given_keys(scenario), scenario.network
    for quantity, key, others in _CLASHES:
        if key in keys and (other := next((other for other in others if other in keys), None)):
            raise ValueError(f"both {key} and {other} bear on {quantity}. Keep one")
    for key, (needed, words) in _NEEDS.items():
        if key in keys and needed not in keys:
            shown = f'{key} = "{getattr(scenario, key)}"' if key in ("service", "drop") else key
            raise ValueError(f"{shown} needs {words}, or remove {key}")
    if network.path_loss:
        needed_keys, unused = _LAWS[network.path_loss]
        law = f'network.path_loss = "{network.path_loss}"'
        for key in unused:
            if f"network.{key}" in keys:
                raise ValueError(f"{law} has no use for {key}. Remove it, or choose another law")
        for key in needed_keys:
            if f"network.{key}" not in keys and network.reference_loss_db is None:
                raise ValueError(f"{law} needs {key}. Add it")
    if network.interference != "sinr":
        _check_conflict_graph(network)
    if network.duplex == "full" and network.self_interference_db is None:
        raise ValueError(
            'network.duplex = "full" needs network.self_interference_db, the loss from a node\'s sender to '
            "its own receiver, such as 110. Add it"
        )
    if network.duplex != "full" and network.self_interference_db is not None:
        raise ValueError('network.self_interference_db needs network.duplex = "full". Set that, or remove it')
    for index, flow in enumerate(scenario.flows):
        if network.packet_bytes and flow.packet_bytes not in (None, network.packet_bytes):
            raise ValueError(f"flows[{index}].packet_bytes and network.packet_bytes differ. Keep one")


def _check_conflict_graph(network: Any) -> None:
    """Refuse the keys that need a SINR or power control, of which a conflict graph has neither."""
    unsupported = {
        "network.mean_node_power_w needs power control": network.mean_node_power_w is not None,
        "network.max_node_power_w with several bands needs power control": (
            network.bands > 1 and network.max_node_power_w is not None
        ),
        'network.duplex = "full" needs a SINR': network.duplex == "full",
        "network.antenna needs a SINR": network.antenna is not None,
    }
    for need, is_given in unsupported.items():
        if is_given:
            raise ValueError(f"{need}, and a conflict graph has none. Remove it or network.interference")
    if network.interference == "two-hop" and network.range_m and (network.movement or network.waypoint):
        raise ValueError(
            'network.interference = "two-hop" needs fixed links, and moving nodes leave range_m. Use "node"'
        )
