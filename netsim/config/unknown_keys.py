"""What to say of a key that netsim does not know."""

from collections.abc import Mapping, Sequence

from netsim.errors import near_miss

_FEW = 8  # a table with no more keys than this has them listed
# Words that the field uses for what a key of ours does.
_OTHER_WORDS = {
    "network.delivery_ratio": "loss packet_loss link_loss loss_rate loss_probability error_rate per prr pdr",
    "network.bands": "channels num_channels subcarriers subchannels carriers",
    "network.waypoint or network.movement": "mobility speed",
    "flows.destination, which may be a list": "sink sinks gateway gateways",
    "network.max_link_power_w or network.max_node_power_w": "power tx_power tx_power_w tx_power_dbm",
    "buffer": "queue_size queue_limit queue_length buffer_size",
    "[channel]": "fading",
}


def advice(key: str, table: str, keys: Mapping[str, Sequence[str]]) -> str:
    """A sentence or two. `keys` gives the known keys of each table by its name, which is "" for the top."""

    def place(name: str) -> str:
        return f"in [{name}]" if name else "at the top, above the first table"

    if homes := [name for name, known in keys.items() if key in known]:
        return f"It belongs {place(homes[0])}."
    own, is_scenario = keys.get(table, []), "network" in keys
    if is_scenario and (ours := [ours for ours, words in _OTHER_WORDS.items() if key in words.split()]):
        return f"The key for that is {ours[0]}."
    if near := near_miss(key, own):
        return f"Did you mean {near!r}?"
    for name in ("", "network", "flows"):
        if near := near_miss(key, keys.get(name, [])):
            return f"Did you mean {near!r}? It belongs {place(name)}."
    if len(own) <= _FEW or not is_scenario:
        listed = f"The keys here are {', '.join(own)}."
    else:
        listed = "No key is spelt like it; docs/scenarios.md lists them all."
    if not is_scenario:
        return listed
    return f'{listed} For what the model leaves out, see "What is left out" in docs/model.md.'
