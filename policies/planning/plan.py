"""A plan, and how a solver's approximate answer is turned into one that holds exactly."""

from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Bools, Floats, Ints
from policies.paths import quickest_paths
from policies.planning.demand import Demand
from policies.planning.graph import Pairs
from policies.planning.schedules import Schedule, schedule_of, single_link_schedule

# Shares that allow for rounding in sums. The plan's rate gives up more than the other two can lose.
_RATE_MARGIN, _NO_SHORTFALL, _NO_TRAFFIC = 1e-11, 1e-12, 1e-13


class TimeShare(NamedTuple):
    """A schedule, and how long it runs."""

    time: float
    schedule: Schedule


class LpSolution(NamedTuple):
    """A solver's answer. Only the proportions within each field count, and they need not be exact."""

    time_shares: list[TimeShare]
    traffic: Floats  # (pairs, commodities), what each pair carries
    pair_price: Floats  # (pairs,), what the total rate would gain if a pair carried one more packet a slot


class InitialSolution(NamedTuple):
    """A quick answer, from which column generation starts."""

    solution: LpSolution
    schedules: list[Schedule]  # all that are worth a column of the master, in use or not
    price: Floats  # (nodes, commodities)
    estimated_rate: float  # of the best plan
    upper_bound: float = np.inf  # no plan on the same links carries more


class Routes(NamedTuple):
    """Pair `pair[k]` carries the share `share[k]` of the total rate for flow `flow[k]`."""

    pair: Ints
    flow: Ints
    share: Floats

    def load(self, pairs: int) -> Floats:
        """(pairs,) The share of the total rate that crosses each pair."""
        return np.bincount(self.pair, self.share, pairs).astype(np.float64)


class Plan(NamedTuple):
    """Schedules and routes that together carry `rate` packets a slot of the mix."""

    rate: float
    time_shares: list[TimeShare]  # longest first; the times add up to 1
    routes: Routes
    pair_price: Floats  # (pairs,), scaled so that a packet of the mix pays 1 on its way
    price: Floats  # (nodes, flows), the backlogs, in proportion, under which back-pressure keeps to the plan

    @property
    def hops(self) -> float:
        """The mean over all packets."""
        return float(self.routes.share.sum())


def feasible_plan(network: Network, demand: Demand, solution: LpSolution, price: Floats) -> Plan:
    """A plan that holds whatever the solver's tolerances, and even if its answer is wrong.

    Nodes split their traffic as the solution does, and schedules get their rates afresh from the network.
    A pair that then lacks capacity gets it by sending alone.
    """
    pairs = Pairs.of(network)
    routes = _routes(network, pairs, demand, solution.traffic)
    load, served = routes.load(len(pairs.tx)), np.zeros(len(pairs.tx))
    time_shares = []
    for time, proposed in solution.time_shares:
        if (needed := load[network.pair[proposed.links]] > 0).any():
            schedule = schedule_of(network, proposed.links[needed], proposed.power_w[needed])
            time_shares.append(TimeShare(time, schedule))
            np.add.at(served, network.pair[schedule.links], time * schedule.rate)

    packets = _best_amount(load, served, pairs.rate, sum(time for time, _ in time_shares))
    shortfall = packets * load - served
    for pair in np.flatnonzero(shortfall > _NO_SHORTFALL * served):
        alone = single_link_schedule(network, pairs.fastest_link[pair])
        time_shares.append(TimeShare(shortfall[pair] / pairs.rate[pair], alone))

    total_time = sum(time for time, _ in time_shares)
    time_shares = [TimeShare(time / total_time, schedule) for time, schedule in time_shares]
    return Plan(
        rate=packets / total_time * (1 - _RATE_MARGIN),
        time_shares=sorted(time_shares, key=lambda share: -share.time),
        routes=routes,
        pair_price=solution.pair_price / (solution.pair_price @ load or 1.0),
        price=price,
    )


def _best_amount(load: Floats, served: Floats, rate_alone: Floats, time: float) -> float:
    """How many packets of the mix to carry, so that each takes least time. Arrays are (pairs,).

    The schedules run for `time`, and serve each pair so much. More packets make better use of that time, but
    more pairs then need time alone. The best amount is one at which some pair is just full.
    """
    if not time:
        return 1.0
    used = np.flatnonzero(load)
    order = used[np.argsort(served[used] / load[used], kind="stable")]
    load, served, rate_alone = load[order], served[order], rate_alone[order]
    amounts = served / load
    total_times = time + amounts * np.cumsum(load / rate_alone) - np.cumsum(served / rate_alone)
    return float(amounts[np.argmax(amounts / total_times)])


def _routes(network: Network, pairs: Pairs, demand: Demand, traffic: Floats) -> Routes:
    """Follow each flow from its sources, so that every node passes on exactly what it gets.

    If `split` is the share of a node's traffic that takes each of its pairs, then what passes through the
    nodes solves the linear system passing = entering + split @ passing.
    """
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    nodes, found = len(network.ids), []
    first_link = quickest_paths(network, demand.absorbs).first_link
    for commodity in range(demand.commodities):
        used, delivers = _pairs_that_deliver(pairs, traffic[:, commodity], demand.absorbs[:, commodity])
        # A node whose traffic leads nowhere takes its quickest path.
        detours = network.pair[first_link[~delivers & (first_link[:, commodity] >= 0), commodity]]
        used, sent = np.r_[used, detours], np.r_[traffic[used, commodity], np.ones(len(detours))]
        tx, rx = pairs.tx[used], pairs.rx[used]
        split = sent / np.bincount(tx, sent)[tx]
        system = splu(eye_array(nodes, format="csc") - csc_array((split, (rx, tx)), shape=(nodes, nodes)))
        for flow in np.flatnonzero((demand.commodity == commodity) & demand.mix.any(axis=0)):
            entering = demand.mix[:, flow]
            share = system.solve(entering)[tx] * split
            real = share > _NO_TRAFFIC * entering[entering > 0].min()
            found.append((used[real], np.full(real.sum(), flow), share[real]))
    return Routes(*map(np.concatenate, zip(*found, strict=True)))


def _pairs_that_deliver(pairs: Pairs, traffic: Floats, absorbs: Bools) -> tuple[Ints, Bools]:
    """The pairs, and the nodes, from which one commodity's traffic goes on to a destination."""
    from scipy.sparse import csc_array
    from scipy.sparse.csgraph import breadth_first_order

    used, delivers = np.flatnonzero((traffic > 0) & ~absorbs[pairs.tx]), np.zeros_like(absorbs)
    backwards = csc_array((traffic[used], (pairs.rx[used], pairs.tx[used])), shape=(len(absorbs),) * 2)
    for destination in np.flatnonzero(absorbs).tolist():
        delivers[breadth_first_order(backwards, destination, return_predecessors=False)] = True
    return used[delivers[pairs.rx[used]]], delivers
