"""From links' rates to whole packets."""

import math

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.compiling import kernel
from netsim.model.network import Network
from netsim.model.slot import Transmissions


class LinkCredit:
    """A link earns its rate as credit, asks its queue for the whole packets, and keeps only the fraction."""

    def __init__(self, network: Network) -> None:
        self._credit = np.zeros(len(network.tx))
        rank = {node: place for place, node in enumerate(sorted(network.ids))}
        self._id_rank = np.array([rank[node] for node in network.ids])

    def fill_carried(self, sent: Transmissions, queues: Floats) -> Ints:
        """Fill in `sent.carried`, and return the order in which the transmissions take their packets.

        They stay sorted by sender. The links that serve one queue go fastest first, and then by the id of
        the receiver, so that the order in which the nodes are listed changes nothing.
        """
        order = np.lexsort((self._id_rank[sent.rx], -sent.rate, sent.flow, sent.tx))
        short = np.empty((len(order), 2), dtype=np.int64)
        count = _ask(
            self._credit, order, sent.link, sent.tx, sent.flow, sent.rate, queues, sent.carried, short
        )
        for start, stop in short[:count].tolist():
            rivals = order[start:stop]
            rivals = rivals[sent.carried[rivals] > 0]
            held = int(queues[sent.tx[rivals[0]], sent.flow[rivals[0]]])
            sent.carried[rivals] = _shares(sent.rate[rivals].tolist(), sent.carried[rivals].tolist(), held)
        sent.carried[sent.outage] = 0.0  # a failed link's share stays in the queue
        return order


@kernel(allocates=False)
def _ask(
    credit: Floats, order: Ints, link: Ints, tx: Ints, flow: Ints, rate: Floats, queues: Floats,
    asked: Floats, short: Ints,
) -> int:  # fmt: skip
    """Fill `asked` with each transmission's whole packets, up to all that its queue holds.

    Returns the number of queues that are asked for more than they hold. For each, a row of `short` gets the
    start and the stop of its transmissions in `order`.
    """
    for k in range(len(link)):
        earned = credit[link[k]] + rate[k]
        asked[k], credit[link[k]] = min(np.floor(earned), queues[tx[k], flow[k]]), earned % 1.0
    count, start, total = 0, 0, 0.0
    for stop in range(1, len(order) + 1):
        k = order[stop - 1]
        total += asked[k]
        if stop == len(order) or tx[order[stop]] != tx[k] or flow[order[stop]] != flow[k]:
            if total > queues[tx[k], flow[k]]:
                short[count, 0], short[count, 1] = start, stop
                count += 1
            start, total = stop, 0.0
    return count


def _shares(rates: list[float], asked: list[float], held: int) -> list[int]:
    """Share too few packets in proportion to the rates, by largest remainder. None gets more than it asked.

    This is not compiled, because a kernel may reorder a sum, and rounding decides between equal remainders.
    """
    total = math.fsum(rates)
    quotas = [held * rate / total for rate in rates]
    shares = [int(min(quota, most)) for quota, most in zip(quotas, asked, strict=True)]
    for _ in range(held - sum(shares)):
        wanting = [k for k, most in enumerate(asked) if shares[k] < most]
        shares[max(wanting, key=lambda k: quotas[k] - shares[k])] += 1
    return shares
