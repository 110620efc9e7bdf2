"""Link sharing: the rate that a link's winning flow cannot fill goes to the next flows."""

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.compiling import kernel
from netsim.model.slot import Transmissions


def shared(sent: Transmissions, weights: Floats, queues: Floats) -> Transmissions:
    """A transmission for each flow that a link serves, with its part of the link's rate and power.

    weights: (transmissions, flows). queues: (nodes, flows).
    """
    rates = _split(sent.tx, sent.flow, sent.rate, weights, queues)
    origin, flow = np.nonzero(rates)  # `origin` is the transmission in `sent` that each new one is a part of
    no_rate = np.flatnonzero(sent.rate == 0)  # such a link still spends its power
    origin, flow = np.append(origin, no_rate), np.append(flow, sent.flow[no_rate])
    order = np.lexsort((-weights[origin, flow], origin))
    origin, flow = origin[order], flow[order]
    rate = rates[origin, flow]
    share = np.divide(rate, sent.rate[origin], out=np.ones(len(rate)), where=rate > 0)
    return sent._replace(
        link=sent.link[origin],
        tx=sent.tx[origin],
        rx=sent.rx[origin],
        flow=flow,
        weight=weights[origin, flow],
        power_w=sent.power_w[origin] * share,
        sinr=sent.sinr[origin],
        rate=rate,
        carried=sent.carried[origin],
        outage=sent.outage[origin],
    )


@kernel
def _split(tx: Ints, winners: Ints, rate: Floats, weights: Floats, queues: Floats) -> Floats:
    """(transmissions, flows) Each link's rate, divided among the flows.

    First every link's winning flow gets the rate that its queue can fill. Then each link gives its spare rate
    to other flows, heaviest first. Rate that no flow can fill stays with the winning flow.
    """
    asked, rates, spare = np.zeros(queues.shape), np.zeros(weights.shape), np.zeros(len(rate))
    for k in range(len(rate)):
        asked[tx[k], winners[k]] += rate[k]
    for k in range(len(rate)):
        node, winner = tx[k], winners[k]
        rates[k, winner] = rate[k]
        if asked[node, winner] > queues[node, winner]:
            rates[k, winner] = rate[k] / asked[node, winner] * queues[node, winner]
        spare[k] = rate[k] - rates[k, winner]
    for k in range(len(rate)):
        node, winner = tx[k], winners[k]
        while spare[k] > 0.0:
            best, flow = 0.0, winner
            for f in range(weights.shape[1]):
                if weights[k, f] > best and queues[node, f] > asked[node, f] and rates[k, f] == 0.0:
                    best, flow = weights[k, f], f
            taken = min(spare[k], queues[node, flow] - asked[node, flow]) if best else spare[k]
            rates[k, flow] += taken
            asked[node, flow] += taken
            spare[k] -= taken
    return rates
