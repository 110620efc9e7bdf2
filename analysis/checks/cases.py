"""Small, hard problems. A case is a few slots in a row, which one policy object meets in order."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import netsim
from netsim.arrays import Floats
from netsim.config.build import build
from netsim.model.weights import differential_backlog, winners


class Slot(NamedTuple):
    network: netsim.Network
    queues: Floats
    power_price: float = 0.0


Case = Sequence[Slot]

CHANGED_GAINS = "changed gains"
PRICE = "power_price"
# The scenario keys that change what a policy is asked, each with the keys of [network] that put it to use.
KEYS: dict[str, dict[str, Any]] = {
    PRICE: {},
    "network.interference": {"interference": "node"},
    "network.rate_table": {"rate_table": [[3, 1], [15, 3], [30, 6]], "log_base": None, "sinr_gap": 1},
    "network.bands": {"bands": 2},
    "network.duplex": {"duplex": "full", "self_interference_db": 90},
    "network.antenna": {"antenna": {"beamwidth_deg": 40, "gain_dbi": 6}},
    "network.max_sinr_db": {"max_sinr_db": 20},
    "network.one_band_per_link": {"bands": 2, "one_band_per_link": True},
}
_PRICE = 100.0  # the limits are watts, and the weights tens: full power never pays
_SQUARE = [[0, 0], [35, 40], [55, -15], [100, 10]]
_BUSY = [[30, 18, 7, 0], [28, 9, 16, 0], [33, 20, 20, 0], [12, 25, 3, 0]]  # each slot's backlog at each node


@cache
def cases(keys: tuple[str, ...] = ()) -> dict[str, Case]:
    """The cases by name, with these `KEYS` in use. One that no scenario could state with them is left out.

    Between them they have two to four nodes, one and two flows, and each kind of power limit.
    """
    in_use = {name: value for key in keys for name, value in KEYS[key].items()}
    price = _PRICE if PRICE in keys else 0.0

    def slots(queues: Sequence[Any], positions: Any = _SQUARE, flows: Any = None, **own: Any) -> list[Slot]:
        ends = flows or [(1, len(positions))]
        entries = [
            {"source": source, "destination": destination, "rate": 1.0} for source, destination in ends
        ]
        network = build(
            netsim.Scenario(network={"positions": positions} | own | in_use, flows=entries)
        ).network
        return [Slot(network, np.reshape(rows, (len(positions), -1)).astype(float), price) for rows in queues]

    def failed_links() -> Case:
        first, *middle, last = slots(_BUSY)
        failed = replace(first.network, usable=first.network.rx != 3)
        return [first, *(slot._replace(network=failed) for slot in middle), last]

    def changed_gains() -> Case:
        """Two links, far from each other's receivers. The strong one fades as the weak one recovers."""
        positions, links = [[0, 0], [10, 0], [0, 50], [10, 50]], [[1, 2], [3, 4]]
        (slot,) = slots([[[20, 0], [0, 0], [0, 20], [0, 0]]], positions, links, links=links)
        return [_faded(slot, 2, 3)] + [_faded(slot, 0, 1)] * 7

    makers = {
        "one link": lambda: slots([[5, 0], [0.001, 0], [1e6, 0]], [[0, 0], [50, 0]]),
        "empty queues": lambda: slots([[0, 0, 0, 0], [9, 0, 0, 0], [0, 0, 0, 0], [0, 0, 4, 0]]),
        "relays": lambda: slots(
            [[30, 5, 2, 0], [20, 18, 2, 0], [21, 14, 7, 0], [9, 12, 11, 0]],
            [[300 * node, 0] for node in range(4)],
            links=[[1, 2], [2, 3], [3, 4]],
        ),
        "strong interference": lambda: slots(_BUSY, spreading_gain=1),
        "node limits": lambda: slots(_BUSY, max_node_power_w=[1.0, 0.2, 3.0, 1.0]),
        "node and link limits": lambda: slots(_BUSY, max_node_power_w=3.0, max_link_power_w=2.0),
        "two flows": lambda: slots(
            [[[20, 3], [6, 25], [9, 0], [0, 8]], [[24, 9], [2, 14], [4, 0], [0, 1]]],
            flows=[(1, 4), (2, 3)],
            spreading_gain=8,
            log_base=2,
            sinr_gap=2,
        ),
        "failed links": failed_links,
        CHANGED_GAINS: changed_gains,
    }
    made = {}
    for name, make in makers.items():
        with suppress(netsim.InputError):  # such as an antenna on a conflict graph
            made[name] = make()
    return made


def rescaled(case: Case, scale: float) -> Case:
    """The same case, with packets that are `scale` times as small."""

    def changed(network: netsim.Network) -> netsim.Network:
        model = network.link_model.with_rates(lambda rate: rate * scale)
        return replace(
            network, rate_scale=scale, packets_per_nat=network.packets_per_nat * scale, link_model=model
        )

    return [Slot(changed(slot.network), slot.queues * scale, slot.power_price * scale**2) for slot in case]


def problems(case: Case) -> Iterator[netsim.Problem]:
    """Each slot's problem. They are copies, so that a policy which writes to them spoils no other check."""
    rng = np.random.default_rng(0)
    for slot, (network, queues, price) in enumerate(deepcopy(case)):
        weight, flow = winners(differential_backlog(queues, network), network.usable)
        yield netsim.Problem(network, weight, flow, queues, slot, rng).replace(power_price=price)


def _faded(slot: Slot, sender: int, receiver: int) -> Slot:
    """The slot with almost no gain from one node to another."""
    gain = slot.network.band_gain.copy()
    gain[:, sender, receiver] *= 1e-9
    return slot._replace(network=replace(slot.network, band_gain=gain))
