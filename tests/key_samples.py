"""For each key of the honour-or-refuse table: a scenario with it, one without, and what must differ."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import netsim

# Two hops of 100 m in a row, a little overloaded. Alone, a link carries ALONE packets a slot.
BASE = netsim.Scenario(
    network={"positions": [[0, 0], [100, 0], [200, 0]], "links": [[1, 2], [2, 3]]},
    flows=[{"source": 1, "destination": end, "rate": 4.0} for end in (3, 2)],
    slots=80,
    slot_s=0.01,
)
ALONE = np.log1p(5 * 100.0**-4 / 1e-12)


class Multiplied(netsim.Arrivals):
    def __init__(self, factor=2):
        self.factor = factor

    def draw(self, mean, slot, rng):
        return self.factor * mean


def tables(trace):
    return [getattr(trace, name).to_csv() for name in ("links", "flows", "packets") if name in trace.tables]


# Each effect takes the trace with the key and the trace without it.


def changes_the_run(trace, without):
    return tables(trace) != tables(without)


def saves_power(trace, without):
    return 0 < trace.links["power_w"].sum() < 0.8 * without.links["power_w"].sum()


def delivers_over(limit):
    """`limit` is more than any schedule could carry without the key, so a plug-in must have used it."""
    return lambda trace, _: trace.slots["delivered"][40:].mean() > limit


def counts(total, amount=None):
    """A total of the run's is above the one without the key, and is `amount` if that is given."""

    def effect(trace, without):
        found = trace.summary()[total]
        return found > without.summary()[total] and amount in (None, found)

    return effect


def every_link(holds):
    return lambda trace, _: trace.summary()["delivered"] > 0 and holds(trace.links).all()


class Sample(NamedTuple):
    key: str
    value: Any
    base: dict = {}  # noqa: RUF012  # changes to BASE, for both scenarios
    effect: Callable = changes_the_run
    capacity: int = 0  # +1 if the key raises the network's capacity, and -1 if it lowers it
    also: dict = {}  # noqa: RUF012  # keys that must come with it

    def __str__(self):
        kind = self.value.get("model") if isinstance(self.value, dict) else self.value
        return f"{self.key}={kind}" if isinstance(kind, str) else self.key

    def scenarios(self, more=()):
        """With the key, and without."""
        without = BASE.replace(self.base | dict(more))
        return without.replace({self.key.replace("flows.", "flows.0."): self.value} | self.also), without


def saturated(*ends):
    return {"flows": [{"source": source, "destination": end, "rate": 40.0} for source, end in ends]}


def in_two_bands(first_hop, second_hop):
    """The gains of BASE's two links, each multiplied by a factor in each band."""
    gains = np.zeros((2, 3, 3))
    gains[:, 0, 1], gains[:, 1, 2] = first_hop, second_hop
    return (1e-8 * gains).tolist()


PACKETS, TWO_BANDS = {"queues": "packets"}, {"network.bands": 2}
FULL_DUPLEX = {"network.duplex": "full", "network.self_interference_db": 200}
# Two links that drown each other, unless their beams are narrow or a conflict graph ignores that.
SIDE_BY_SIDE = saturated((1, 2), (3, 4)) | {
    "network": {
        "positions": [[0, 0], [100, 0], [0, 30], [100, 30]],
        "links": [[1, 2], [3, 4]],
        "spreading_gain": 1,
    }
}
# The middle node has its own traffic to send, and must receive as well.
IN_AND_OUT = saturated((1, 2), (2, 3))
A_BAND_EACH = IN_AND_OUT | TWO_BANDS | {"network.gains": in_two_bands([1, 0], [0, 1])}

SAMPLES = [
    Sample("power_price", 100.0, effect=saves_power),
    Sample("network.mean_node_power_w", 0.01, effect=saves_power),
    Sample("admission", {"v": 5}, effect=counts("refused")),
    Sample("flows.deadline_slots", 2, PACKETS, counts("expired")),
    Sample("channel", {"model": "gauss-markov", "correlation": 0.9}),
    Sample("channel", {"model": "jakes", "doppler_hz": 10}),
    Sample("channel", {"model": "on-off", "on_slots": 3, "off_slots": 3}),
    Sample(
        "failures",
        [{"node": 2, "from_slot": 9, "to_slot": 19}],
        effect=every_link(lambda links: ~links["slot"].between(9, 18)),
    ),
    Sample("network.waypoint", {"speed_mps": 0.1}),
    Sample(
        "network.interference", "node", SIDE_BY_SIDE, delivers_over(1.5 * ALONE), +1, {"policy": "greedy"}
    ),
    Sample("queues", "packets", effect=every_link(lambda links: links["carried"] % 1 == 0)),
    Sample("service", "lifo", PACKETS),
    Sample("drop", "oldest", saturated((1, 2)) | PACKETS | {"buffer": 100}),
    Sample("link_sharing", True),
    Sample("csi_delay_slots", 2, {"channel": {"model": "rayleigh"}}),
    Sample("margin_db", 10, effect=every_link(lambda links: links["rate"] < ALONE - 2.3), capacity=-1),
    Sample(
        "network.rate_table",
        [[10, 3], [30, 8]],
        effect=every_link(lambda links: links["rate"].isin([0, 3, 8])),
        capacity=-1,
    ),
    Sample("network.path_loss", "log-distance", capacity=-1, also={"network.reference_loss_db": 3}),
    Sample("network.bandwidth_hz", 1e5, {"network.packet_bytes": 125}, capacity=+1),
    Sample("network.bands", 2, saturated((1, 2)), delivers_over(1.5 * ALONE), +1),
    Sample(
        "network.gains",
        in_two_bands([1, 0], [0, 1]),
        TWO_BANDS,
        every_link(lambda links: links["band"] == (links["tx"] == "2")),
        -1,
    ),
    Sample(
        "network.one_band_per_link",
        True,
        TWO_BANDS | {"policy": "portfolio"},
        every_link(lambda links: ~links[["slot", "tx", "rx"]].duplicated()),
        -1,
    ),
    Sample("network.max_sinr_db", 10, effect=every_link(lambda links: links["rate"] < 2.398), capacity=-1),
    Sample("network.duplex", "per-band", A_BAND_EACH, delivers_over(1.5 * ALONE), +1),
    Sample("network.duplex", "full", IN_AND_OUT, delivers_over(1.5 * ALONE), +1, FULL_DUPLEX),
    Sample(
        "network.self_interference_db",
        200,
        IN_AND_OUT | FULL_DUPLEX | {"network.self_interference_db": 1},
        delivers_over(1.5 * ALONE),
        +1,
    ),
    Sample("network.antenna", {"beamwidth_deg": 5}, SIDE_BY_SIDE, delivers_over(1.5 * ALONE), +1),
    Sample(
        "network.delivery_ratio",
        0.5,
        effect=lambda trace, _: 0.3 < trace.links["outage"].mean() < 0.7,
        capacity=-1,
    ),
    Sample("flows.destination", [2, 3], saturated((1, 3)), delivers_over(0.9 * ALONE), +1),
    Sample("flows.arrivals", Multiplied, effect=counts("arrived", 80 * 12)),
    Sample(
        "flows.arrival_options", {"factor": 3}, {"flows.0.arrivals": Multiplied}, counts("arrived", 80 * 16)
    ),
    Sample("flows.traffic", np.full(80, 9.0), effect=counts("arrived", 80 * 13), capacity=-1),
]
