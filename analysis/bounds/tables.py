"""A plan as the tables of a `Capacity`, with the scenario's own names for nodes and flows."""

from typing import Any

import numpy as np
import pandas as pd

from netsim.arrays import Ints
from netsim.model.network import Network
from policies.planning.graph import Pairs
from policies.planning.plan import Plan

NEGLIGIBLE = 1e-4  # a lower price is rounding, or a tie that was broken


def schedule(network: Network, plan: Plan) -> pd.DataFrame:
    """A row for each link of each of the plan's schedules, which the table calls modes."""
    shares, schedules = zip(*plan.time_shares, strict=True)
    mode = np.repeat(np.arange(len(schedules)), [len(one.links) for one in schedules])
    links, power_w, rate = map(np.concatenate, zip(*schedules, strict=True))
    columns = {"mode": mode, "share": np.array(shares)[mode]} | _ends(network, links)
    if network.bands > 1:
        columns["band"] = network.band[links]
    return pd.DataFrame(columns | {"power_w": power_w, "rate": rate})


def routes(network: Network, plan: Plan) -> pd.DataFrame:
    pair, flow, share = plan.routes
    order = np.lexsort((pair, flow))
    ends = _ends(network, Pairs.of(network).fastest_link[pair[order]])
    names = np.array(network.flows, dtype=object)
    return pd.DataFrame({"flow": names[flow[order]]} | ends | {"rate": share[order] * plan.rate})


def bottlenecks(network: Network, plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes and the pairs that have a price, highest first."""
    pairs, nodes = Pairs.of(network), len(network.ids)
    load = plan.routes.load(len(pairs.tx))
    price = plan.pair_price * load
    at_node = (np.bincount(pairs.tx, price, nodes) + np.bincount(pairs.rx, price, nodes)) / 2
    by_node = {"node": np.array(network.ids, dtype=object), "price": at_node}
    priced = np.flatnonzero(price)
    by_pair = _ends(network, pairs.fastest_link[priced])
    by_pair |= {"price": price[priced], "rate": load[priced] * plan.rate}
    return _by_price(pd.DataFrame(by_node)), _by_price(pd.DataFrame(by_pair))


def _by_price(table: pd.DataFrame) -> pd.DataFrame:
    priced = table[table["price"] > NEGLIGIBLE]
    return priced.sort_values("price", ascending=False, kind="stable", ignore_index=True)


def _ends(network: Network, links: Ints) -> dict[str, Any]:
    ids = np.array(network.ids, dtype=object)
    return {"tx": ids[network.tx[links]], "rx": ids[network.rx[links]]}
