"""Small, hard problems. A case is a few slots in a row, which one policy object meets in order."""

from collections.abc import Collection, Iterator, Sequence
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
PRICE, CONFLICTS, STEPS = KEYS = "power_price", "network.interference", "network.rate_table"
_PRICE = 100.0  # the limits are watts, and the weights tens: full power never pays
_STEPS = np.array([[2.0, 1.0], [30.0, 3.0], [1000.0, 6.0]])
_SQUARE = [[0, 0], [35, 40], [55, -15], [100, 10]]


@cache
def cases() -> dict[str, Case]:
    """Between them: one to twelve links, one and two flows, and each kind of power limit."""
    square = _network(_SQUARE)
    row = _network([[300 * node, 0] for node in range(4)], links=[[1, 2], [2, 3], [3, 4]])
    crossed = _network(_SQUARE, flows=[(1, 4), (2, 3)], spreading_gain=8, log_base=2, sinr_gap=2)
    busy = [[30, 18, 7, 0], [28, 9, 16, 0], [33, 20, 20, 0], [12, 25, 3, 0]]
    # Two links far from each other's receivers. The strong one fades as the weak one recovers.
    pairs = _network([[0, 0], [10, 0], [0, 50], [10, 50]], [(1, 2), (3, 4)], links=[[1, 2], [3, 4]])
    first, second = (_faded(pairs, link) for link in (1, 0))
    both = [[20, 0], [0, 0], [0, 20], [0, 0]]
    failed = replace(square, usable=square.rx != 3)
    return {
        "one link": _slots(_network([[0, 0], [50, 0]]), [[5, 0], [0.001, 0], [1e6, 0]]),
        "empty queues": _slots(square, [[0, 0, 0, 0], [9, 0, 0, 0], [0, 0, 0, 0], [0, 0, 4, 0]]),
        "relays": _slots(row, [[30, 5, 2, 0], [20, 18, 2, 0], [21, 14, 7, 0], [9, 12, 11, 0]]),
        "strong interference": _slots(_network(_SQUARE, spreading_gain=1), busy),
        "node limits": _slots(_network(_SQUARE, max_node_power_w=[1.0, 0.2, 3.0, 1.0]), busy),
        "node and link limits": _slots(_network(_SQUARE, max_node_power_w=3.0, max_link_power_w=2.0), busy),
        "two flows": _slots(
            crossed, [[[20, 3], [6, 25], [9, 0], [0, 8]], [[24, 9], [2, 14], [4, 0], [0, 1]]]
        ),
        "failed links": _slots(square, busy[:1]) + _slots(failed, busy[1:3]) + _slots(square, busy[3:]),
        CHANGED_GAINS: _slots(first, [both]) + _slots(second, [both] * 7),
    }


def using(case: Case, keys: Collection[str]) -> Case:
    """The case with each of these `KEYS` in use."""
    from scipy.sparse import csr_array

    def changed(network: netsim.Network) -> netsim.Network:
        if STEPS in keys:
            envelope = (_STEPS[:, 1] / np.log1p(_STEPS[:, 0] / network.sinr_gap)).max()
            network = replace(network, rate_table=_STEPS, packets_per_nat=envelope)
        if CONFLICTS in keys:
            nodes = np.arange(len(network.ids))[:, None]
            touches = (network.tx == nodes) | (network.rx == nodes)
            network = replace(network, interference="node", cliques=csr_array(touches.astype(np.int64)))
        return network

    return [Slot(changed(slot.network), slot.queues, _PRICE * (PRICE in keys)) for slot in case]


def rescaled(case: Case, scale: float) -> Case:
    """The same case, with packets that are `scale` times as small."""

    def changed(network: netsim.Network) -> netsim.Network:
        table = None if network.rate_table is None else network.rate_table * [1, scale]
        return replace(
            network, rate_scale=scale, packets_per_nat=network.packets_per_nat * scale, rate_table=table
        )

    return [Slot(changed(slot.network), slot.queues * scale, slot.power_price * scale**2) for slot in case]


def problems(case: Case) -> Iterator[netsim.Problem]:
    """Copies, so that a policy which writes to them spoils no other check."""
    rng = np.random.default_rng(0)
    for slot, (network, queues, price) in enumerate(deepcopy(case)):
        weight, flow = winners(differential_backlog(queues, network), network.usable)
        yield netsim.Problem(network, weight, flow, queues, slot, rng).replace(power_price=price)


def _network(
    positions: Sequence[Sequence[int]], flows: Sequence[tuple[int, int]] = (), **keys: Any
) -> netsim.Network:
    entries = [{"source": a, "destination": b, "rate": 1.0} for a, b in flows or [(1, len(positions))]]
    return build(netsim.Scenario(network={"positions": positions, **keys}, flows=entries)).network


def _faded(network: netsim.Network, link: int) -> netsim.Network:
    gain = network.gain.copy()
    gain[network.tx[link], network.rx[link]] *= 1e-9
    return replace(network, gain=gain)


def _slots(network: netsim.Network, queues: Sequence[Any]) -> list[Slot]:
    return [Slot(network, np.array(rows, dtype=np.float64).reshape(len(network.ids), -1)) for rows in queues]
