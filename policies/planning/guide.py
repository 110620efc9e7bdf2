"""A plan, laid out as the tables that weigh a slot's links."""

from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Bools, Floats, Ints
from policies.planning.links import quickest, unit_free, working
from policies.planning.plan import Plan, Routes

# In units of what a link of the plan carries alone in a slot, on average:
SLOPE = 3.0  # the mean bias a hop, shared out among the links by their prices
PUSH = 0.15  # the bias of every hop, whatever its price
RESERVE = 0.75  # the backlog at which a node begins to use the least of a flow's branches
DETOUR = 0.12  # and what that gains for each hop by which a branch is longer
PENALTY = 20.0  # on a link that is off the plan


class Guide(NamedTuple):
    """An arc is a link and a flow that is meant to use it. Amounts are in packets at a `rate_scale` of 1."""

    link: Ints  # (arcs,)
    flow: Ints
    bias: Floats
    reserve: Floats  # only the backlog beyond this counts towards filling the link
    full: Floats  # and this much fills it
    penalty: float
    reaches: Bools  # (nodes, flows), whether a path leads to the destination
    first_link: Ints  # (nodes + 1,), node n sends on the links from first_link[n] up to first_link[n + 1]
    first_member: Ints  # (modes + 1,), likewise into the next three
    member: Ints  # a link
    power_w: Floats
    rate: Floats


def guide(network: Network, plan: Plan | None) -> Guide:
    """The plan's routes, and from every node that they leave out, the first hop of its quickest path.

    A flow whose routes have lost a link takes the quickest paths throughout.
    """
    network = unit_free(network)
    alone, paths = network.capacity_alone, quickest(network, network.destination)
    none = np.zeros(0, dtype=np.int64)
    link, flow, share = plan.routes if plan else Routes(none, none, np.zeros(0))
    intact = ~np.isin(flow, flow[~working(network)[link]])
    link, flow, share = link[intact], flow[intact], share[intact]
    price = plan.link_price[link] * plan.hops if plan else share  # 1 on average
    typical = float(np.average(alone[link], weights=share) if len(link) else alone.max())

    reserve, strays = _reserves(network, Routes(link, flow, share)), paths.onward >= 0
    strays[network.tx[link], flow] = False
    node, strayed = np.nonzero(strays)
    link, flow = np.r_[link, paths.onward[node, strayed]], np.r_[flow, strayed]
    price, reserve = np.r_[price, np.ones(len(node))], np.r_[reserve, np.zeros(len(node))]

    modes = [one for _, one in plan.modes] if plan else []
    return Guide(
        link=link,
        flow=flow,
        bias=typical * (PUSH + SLOPE * price),
        reserve=typical * reserve,
        full=alone[link] / 2,
        penalty=typical * PENALTY,
        reaches=np.ascontiguousarray(np.isfinite(paths.distance)),
        first_link=np.searchsorted(network.tx, np.arange(len(network.ids) + 1)),
        first_member=np.cumsum([0, *(len(one.links) for one in modes)]),
        member=np.concatenate([none, *(one.links for one in modes)]),
        power_w=np.concatenate([[], *(one.power_w for one in modes)]),
        rate=np.concatenate([[], *(one.rate for one in modes)]),
    )


def _reserves(network: Network, routes: Routes) -> Floats:
    """A node first uses a flow's widest and shortest branch. The others are for when a queue builds up."""
    link, flow, share = routes
    here, there = (network.tx[link], flow), (network.rx[link], flow)
    widest, total, left = np.zeros((3, len(network.ids), len(network.flows)))
    np.maximum.at(widest, here, share)
    np.add.at(total, here, share)
    for _ in network.ids:  # the mean hops from each node, found a hop further back each time
        last, left = left, np.zeros(left.shape)
        np.add.at(left, here, (1 + last[there]) * share / total[here])
        if np.allclose(left, last):
            break
    reserve, least = RESERVE * (1 - share / widest[here]) + DETOUR * left[there], np.full(left.shape, np.inf)
    np.minimum.at(least, here, reserve)
    return np.asarray(reserve - least[here])
