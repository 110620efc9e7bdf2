"""The traffic to carry, and the weights that prices at the nodes give to the links."""

from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Bools, Floats, Ints, kernel


class Demand(NamedTuple):
    """A mix of traffic, by flow and by commodity. A commodity is all the flows with the same destinations."""

    mix: Floats  # (nodes, flows), each source's share of the total rate
    supply: Floats  # (nodes, commodities), the same by commodity
    absorbs: Bools  # (nodes, commodities), true at each commodity's destinations
    commodity: Ints  # (flows,), or -1 if no traffic goes to the flow's destinations

    @classmethod
    def of(cls, offered: Floats, absorbs: Bools) -> "Demand":
        """From the rates that enter, not all 0, and the flows' destinations. Both are (nodes, flows)."""
        mix = offered / offered.sum()
        destinations = [tuple(np.flatnonzero(column).tolist()) for column in absorbs.T]
        in_use = sorted({destinations[flow] for flow in np.flatnonzero(offered.any(axis=0))})
        number = {nodes: commodity for commodity, nodes in enumerate(in_use)}
        commodity = np.array([number.get(nodes, -1) for nodes in destinations])
        members = [commodity == each for each in range(len(in_use))]
        supply = np.stack([mix[:, flows].sum(axis=1) for flows in members], axis=1)
        return cls(
            mix, supply, np.stack([absorbs[:, flows.argmax()] for flows in members], axis=1), commodity
        )

    @property
    def commodities(self) -> int:
        return int(self.supply.shape[1])

    @property
    def sources(self) -> list[tuple[int, int]]:
        """Each (node, commodity) at which traffic enters."""
        return [(node, commodity) for node, commodity in np.argwhere(self.supply).tolist()]

    def mean_price(self, price: Floats) -> float:
        """The price of a packet of the mix at its source, given prices of shape (nodes, commodities)."""
        return float(self.supply[self.supply > 0] @ price[self.supply > 0])

    def normalised(self, price: Floats) -> Floats:
        """These prices, scaled to a `mean_price` of 1. All of the planner's node prices are scaled so."""
        return np.ascontiguousarray(price / self.mean_price(price))

    def prices_from(self, distance: Floats) -> Floats:
        """Distances as prices. None is left above its commodity's furthest source, so none is infinite."""
        return self.normalised(np.minimum(distance, np.where(self.supply > 0, distance, 0.0).max(axis=0)))


def link_weights(network: Network, price: Floats) -> Floats:
    """(links,) The weights of back-pressure, with prices in place of backlogs."""
    weight = np.empty(len(network.tx))
    largest_price_drops(price, network.tx, network.rx, weight)
    return weight


@kernel
def largest_price_drops(price: Floats, tx: Ints, rx: Ints, out: Floats) -> None:
    """out[k] = max(0, price[tx[k], c] - price[rx[k], c]), for the commodity c that makes it largest."""
    for k in range(len(tx)):
        i, j, largest = np.uint64(tx[k]), np.uint64(rx[k]), 0.0
        for commodity in range(price.shape[1]):
            largest = max(largest, price[i, commodity] - price[j, commodity])
        out[k] = largest
