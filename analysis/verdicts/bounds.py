"""Loads that provably no policy can carry. Such a run is unstable, however its queues look so far."""

import hashlib
import json
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analysis.metrics.sources import Sources
from analysis.verdicts.paths import fixed_network
from analysis.verdicts.queues import JudgedQueues
from netsim.arrays import Floats
from netsim.model.network import Network
from policies.paths import airtime, distances, expected_rates

_UNITS = 100_000  # to the offered rate, as SciPy's maximum flow takes whole numbers
_ROUNDING = 1 + 1e-6  # a load must pass a bound by more than this


class Proof(NamedTuple):
    reason: str
    overload: float  # the load over the bound; infinite where a source is cut off


def exceeded_bound(queues: JudgedQueues, slot: int) -> Proof | None:
    """The tightest bound that the mean rates exceed, on the links that work in this slot.

    None is known under fading or movement, or where the scenario does not give the rates.
    """
    sources, offered = queues.sources, queues.offered
    if not queues.rates_are_known or (network := fixed_network(sources)) is None:
        return None
    network = _after_failures(sources, network, slot)
    path_slots = distances(network, airtime(network))[sources.node, sources.flow]
    busy = np.where(offered > 0, path_slots, 0.0) * offered  # the share of the slots that each source needs
    if np.isinf(busy).any():
        return Proof(f"no path leads from {sources.name(int(busy.argmax()))} to its destination", math.inf)
    if busy.sum() <= 1:
        return None  # the quickest paths carry it all, even with one link on the air at a time
    if network.link_model.uses_sinr:
        proofs = [_cut_bound(network, queues, source) for source in np.flatnonzero(busy > 1).tolist()]
    else:
        proofs = [_conflict_graph_bound(network, queues)]
    exceeded = [proof for proof in proofs if proof.overload > _ROUNDING]
    return max(exceeded, key=lambda proof: proof.overload, default=None)


def _after_failures(sources: Sources, network: Network, slot: int) -> Network:
    """The network without the nodes and links that have failed in this slot."""
    if "failures" not in sources.trace.tables:
        return network
    failures, usable = sources.trace.failures, network.usable.copy()
    lasting = failures[(failures["from_slot"] <= slot) & (failures["to_slot"].fillna(math.inf) > slot)]
    for names in lasting[["node", "tx", "rx"]].to_numpy().tolist():
        nodes = [network.ids.index(name) for name in names if isinstance(name, str)]
        sends, receives = np.isin(network.tx, nodes), np.isin(network.rx, nodes)
        usable &= ~(sends | receives if len(nodes) == 1 else sends & receives)
    return replace(network, usable=usable)


def _cut_bound(network: Network, queues: JudgedQueues, source: int) -> Proof:
    """No source can send more than its maximum flow would be, if no link ever disturbed another.

    Each link counts at its delivery ratio times its rate alone, and the bands of a pair of nodes add up.
    Rounding only raises the bound. It is exact only below the offered rate, which is where it matters.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    sources, rate = queues.sources, float(queues.offered[source])
    sink = len(network.ids)  # one more node, which stands for all the flow's destinations
    absorbs = network.absorbs[:, sources.flow[source]]
    tx, rx = network.tx.astype(np.int32), np.where(absorbs[network.rx], sink, network.rx).astype(np.int32)
    units = np.ceil(np.minimum(expected_rates(network) / rate, 1.0) * _UNITS)
    graph = csr_array((units, (tx, rx)), shape=(sink + 1, sink + 1)).minimum(_UNITS).astype(np.int32)
    most = float(maximum_flow(graph, int(sources.node[source]), sink).flow_value / _UNITS * rate)
    offers = f"{sources.name(source)} offers {rate:.4g} packets a slot"
    return Proof(f"{offers}, and its links carry {most:.4g} at most", rate / most)


def _conflict_graph_bound(network: Network, queues: JudgedQueues) -> Proof:
    """On a conflict graph, a linear program bounds what any schedule and routing carry of a mix of flows."""
    sources, meta, total = queues.sources, queues.sources.trace.meta, float(queues.offered.sum())
    mix = np.zeros(network.absorbs.shape)
    mix[sources.node, sources.flow] = (queues.offered / total).astype(np.float32)  # alike at any total rate
    keys = meta["scenario"]
    built_from = [keys["network"], keys["slot_s"], keys["seed"], meta["input_sha256"], meta["flows"]]
    digest = hashlib.blake2b(json.dumps(built_from).encode() + network.usable.tobytes() + mix.tobytes())
    limit = _limit(_Question(digest.digest(), network, mix))
    offers = f"the flows offer {total:.4g} packets a slot"
    return Proof(f"{offers}, and no schedule carries over {limit:.4g} in that mix", total / limit)


@dataclass(frozen=True)
class _Question:
    """A network and a mix of flows, known by a digest, so that runs at other rates share the answer."""

    digest: bytes
    network: Network = field(compare=False)
    mix: Floats = field(compare=False)


@lru_cache(maxsize=4)
def _limit(question: _Question) -> float:
    from analysis.bounds.conflict_graphs import conflict_graph_limit

    return conflict_graph_limit(question.network, question.mix)
