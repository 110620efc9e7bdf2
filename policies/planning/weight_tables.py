"""A plan, laid out as the arrays from which the weight rule's kernels weigh a slot's links."""

from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Bools, Floats, Ints
from policies.paths import expected_rates, quickest_paths
from policies.planning import tuning
from policies.planning.graph import Pairs, without_unit
from policies.planning.plan import Plan, Routes

_NO_INDICES = np.zeros(0, dtype=np.int64)


class WeightTable(NamedTuple):
    """An entry is a link and a flow that is meant to use it. Amounts are packets at a `rate_scale` of 1."""

    link: Ints  # (entries,)
    flow: Ints  # (entries,)
    bias: Floats  # (entries,), added to the differential backlog
    threshold: Floats  # (entries,), only the backlog above this counts towards filling the link,
    full: Floats  # (entries,), and this much fills it
    penalty: float  # taken off the differential backlog of every other link and flow
    has_path: Bools  # (nodes, flows)
    first_link: Ints  # (nodes + 1,), node n sends on the links from first_link[n] up to first_link[n + 1]


class ScheduleTable(NamedTuple):
    """The plan's schedules, end to end. Schedule s has the entries from first[s] up to first[s + 1]."""

    first: Ints  # (schedules + 1,)
    link: Ints  # (entries,)
    power_w: Floats  # (entries,)
    rate: Floats  # (entries,)


def schedule_table(plan: Plan | None) -> ScheduleTable:
    schedules = [schedule for _, schedule in plan.time_shares] if plan else []
    return ScheduleTable(
        first=np.cumsum([0, *(len(one.links) for one in schedules)]),
        link=np.concatenate([_NO_INDICES, *(one.links for one in schedules)]),
        power_w=np.concatenate([[], *(one.power_w for one in schedules)]),
        rate=np.concatenate([[], *(one.rate for one in schedules)]),
    )


def weight_table(network: Network, plan: Plan | None) -> WeightTable:
    """The plan's routes, and from every node that they leave out, the first hop of its quickest path.

    A flow whose routes have lost a pair takes the quickest paths throughout. A hop may use any band.
    """
    network = without_unit(network)
    pairs, paths = Pairs.of(network), quickest_paths(network)
    routes = _intact(plan.routes, pairs) if plan else Routes(_NO_INDICES, _NO_INDICES, np.zeros(0))
    price = plan.pair_price[routes.pair] * plan.hops if plan else np.zeros(0)  # 1 on average
    threshold = _thresholds(network, pairs, routes)
    sent_alone = network.capacity_alone[pairs.fastest_link]
    unit = float(
        np.average(sent_alone[routes.pair], weights=routes.share) if len(price) else sent_alone.max()
    )

    off_plan = paths.first_link >= 0
    off_plan[pairs.tx[routes.pair], routes.flow] = False
    pair = np.r_[routes.pair, network.pair[paths.first_link[off_plan]]]
    flow = np.r_[routes.flow, np.nonzero(off_plan)[1]]
    price, threshold = np.r_[price, np.ones(off_plan.sum())], np.r_[threshold, np.zeros(off_plan.sum())]

    hop, link = _working_links(network, pair)
    return WeightTable(
        link=link,
        flow=flow[hop],
        bias=unit * (tuning.HOP_BIAS + tuning.PRICE_BIAS * price[hop]),
        threshold=unit * threshold[hop],
        full=tuning.FULL_SHARE * network.capacity_alone[link],
        penalty=unit * tuning.PENALTY,
        has_path=np.ascontiguousarray(np.isfinite(paths.distance)),
        first_link=np.searchsorted(network.tx, np.arange(len(network.ids) + 1)),
    )


def _intact(routes: Routes, pairs: Pairs) -> Routes:
    """The routes of the flows whose pairs all work."""
    kept = ~np.isin(routes.flow, routes.flow[pairs.rate[routes.pair] == 0])
    return Routes(routes.pair[kept], routes.flow[kept], routes.share[kept])


def _working_links(network: Network, pair: Ints) -> tuple[Ints, Ints]:
    """The links of these pairs that work: each one's place in `pair`, and its own number."""
    from scipy.sparse import csr_array

    links = np.arange(len(network.tx))
    links_of_pair = csr_array((expected_rates(network), (network.pair, links)))
    place, link = links_of_pair[pair].nonzero()
    return place.astype(np.int64), link.astype(np.int64)


def _thresholds(network: Network, pairs: Pairs, routes: Routes) -> Floats:
    """For each hop of the routes, the backlog below which its sender does not use it.

    Where a flow branches, the branch that is widest and shortest has a threshold of 0. The others are for
    when a queue builds up.
    """
    sender, receiver = (pairs.tx[routes.pair], routes.flow), (pairs.rx[routes.pair], routes.flow)
    widest, total, hops_left = np.zeros((3, len(network.ids), len(network.flows)))
    np.maximum.at(widest, sender, routes.share)
    np.add.at(total, sender, routes.share)
    for _ in network.ids:  # the mean hops from each node, found one hop further back each time
        known, hops_left = hops_left, np.zeros(hops_left.shape)
        np.add.at(hops_left, sender, (1 + known[receiver]) * routes.share / total[sender])
        if np.allclose(hops_left, known):
            break
    thinness = 1 - routes.share / widest[sender]
    threshold = tuning.THIN_BRANCH_THRESHOLD * thinness + tuning.DETOUR_THRESHOLD * hops_left[receiver]
    lowest = np.full(hops_left.shape, np.inf)
    np.minimum.at(lowest, sender, threshold)
    return np.asarray(threshold - lowest[sender])
