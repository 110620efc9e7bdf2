"""Link sharing: the rate that a link's winning flow cannot fill goes to the next flows."""

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.compiling import kernel
from netsim.model.slot import Transmissions


def shared(sent: Transmissions, weights: Floats, queues: Floats) -> Transmissions:
    """A column for each flow that a link serves, with its part of the link's rate and power.

    weights: (columns of `sent`, flows). queues: (nodes, flows).
    """
    column, flow = np.nonzero(rates := _split(sent.tx, sent.flow, sent.rate, weights, queues.copy()))
    idle = np.flatnonzero(sent.rate == 0)  # such a link still spends its power
    column, flow = np.append(column, idle), np.append(flow, sent.flow[idle])
    order = np.lexsort((-weights[column, flow], column))
    column, flow = column[order], flow[order]
    rate = rates[column, flow]
    share = np.divide(rate, sent.rate[column], out=np.ones(len(rate)), where=rate > 0)
    return sent._replace(
        link=sent.link[column],
        tx=sent.tx[column],
        rx=sent.rx[column],
        flow=flow,
        weight=weights[column, flow],
        power_w=sent.power_w[column] * share,
        sinr=sent.sinr[column],
        rate=rate,
        carried=sent.carried[column],
        outage=sent.outage[column],
    )


@kernel
def _split(tx: Ints, winners: Ints, rate: Floats, weights: Floats, unclaimed: Floats) -> Floats:
    """(columns, flows) Rates. Winners claim their queues first; what no flow can fill stays with them."""
    asked, rates, spare = np.zeros(unclaimed.shape), np.zeros(weights.shape), np.zeros(len(rate))
    for k in range(len(rate)):
        asked[tx[k], winners[k]] += rate[k]
    for k in range(len(rate)):
        node, winner = tx[k], winners[k]
        rates[k, winner] = rate[k]
        if asked[node, winner] > unclaimed[node, winner]:
            rates[k, winner] = rate[k] / asked[node, winner] * unclaimed[node, winner]
        spare[k] = rate[k] - rates[k, winner]
    for k in range(len(rate)):
        node, winner = tx[k], winners[k]
        while spare[k] > 0.0:
            best, flow = 0.0, winner
            for f in range(weights.shape[1]):
                if weights[k, f] > best and unclaimed[node, f] > asked[node, f] and rates[k, f] == 0.0:
                    best, flow = weights[k, f], f
            taken = min(spare[k], unclaimed[node, flow] - asked[node, flow]) if best else spare[k]
            rates[k, flow] += taken
            asked[node, flow] += taken
            spare[k] -= taken
    return rates
