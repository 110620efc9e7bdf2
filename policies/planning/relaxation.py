"""The initial solution on a conflict graph, from a relaxation that needs no schedules.

A link's airtime is the share of the slots in which it sends. The links of a clique all conflict, so their
airtimes add up to 1 at most. The relaxation routes the traffic within such constraints, and its duals prove
an upper bound on the capacity. The airtimes that it finds are then decomposed into schedules.
"""

import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Floats, Ints
from policies.paths import expected_rates, quickest_paths, shortest_paths
from policies.planning import tuning
from policies.planning.cutting_planes import violated_constraints
from policies.planning.demand import Demand
from policies.planning.graph import Pairs
from policies.planning.highs import LinearProgram
from policies.planning.plan import InitialSolution, LpSolution, TimeShare
from policies.planning.schedules import schedule_without_conflicts
from policies.scheduling import best_schedule, greedy_links

if TYPE_CHECKING:
    from scipy.sparse import csc_array


def relax_and_decompose(network: Network, demand: Demand, pivots: float, deadline: float) -> InitialSolution:
    """The initial solution. It takes little work, so it makes no use of an earlier plan.

    The deadline is for the relaxation. That is of no use without schedules, so they may take as long again.
    """
    allowed_s = deadline - time.monotonic()
    relaxation, pairs = CliqueRelaxation(network, demand, pivots), Pairs.of(network)
    relaxation.solve(deadline)
    time_shares = _decompose(network, relaxation.constraints, relaxation.airtime(), deadline + allowed_s)
    traffic, pair_price = np.zeros((len(pairs.tx), demand.commodities)), np.full(len(pairs.tx), np.inf)
    np.add.at(traffic, network.pair, relaxation.traffic())
    np.minimum.at(pair_price, network.pair, relaxation.length)
    return InitialSolution(
        solution=LpSolution(time_shares, traffic, pair_price),
        schedules=list({schedule.links.tobytes(): schedule for _, schedule in time_shares}.values()),
        price=demand.prices_from(relaxation.paths.distance),
        estimated_rate=relaxation.rate,
        upper_bound=relaxation.upper_bound,
    )


class _Path(NamedTuple):
    links: Ints
    commodity: int
    supply: float  # its source's share of the total rate


class CliqueRelaxation:
    """Split each source's traffic among paths, so that the busiest constraint takes least time.

    Every link of the network must work. The linear program has a row for each source and then one for each
    constraint. Its first column is the time, and the others are paths, which are generated as needed. The
    amount that it carries is what the quickest paths carry in a slot, one link at a time.
    """

    def __init__(self, network: Network, demand: Demand, pivots: float) -> None:
        self._network, self._demand, self._lp = network, demand, LinearProgram(pivots)
        self._sources, self._link_rate = demand.sources, expected_rates(network)
        # (constraints, links) Each row, times the links' airtimes, is at most 1.
        self.constraints = network.link_model.exclusive_sets(network).tocsc().astype(np.float64)
        # The price of a packet on each link, and the cheapest paths at those prices.
        self.length, self.paths = 1 / self._link_rate, quickest_paths(network, demand.absorbs)
        self.rate = self._amount = 1 / demand.mean_price(self.paths.distance)
        self.upper_bound = np.inf  # proven, even if `solve` is cut short

        for _ in self._sources:
            self._lp.add_row(1.0, 1.0)
        rows = [self._lp.add_row(0.0) for _ in range(self.constraints.shape[0])]
        self._lp.add_column(tuning.TIME_COST, rows, np.ones(len(rows)))
        self._columns: list[_Path] = []
        self._add_cheaper_paths(paid=np.full(len(self._sources), np.inf))
        self._split = np.ones(len(self._columns))  # the share of its source's traffic that each path takes

    def solve(self, deadline: float) -> None:
        """Add paths while one is cheaper, and then cutting planes while one is violated."""
        while (answer := self._lp.solve(deadline)) is not None:
            self.rate, self._split = self._amount / answer.value[0], np.maximum(answer.value[1:], 0.0)
            paid, dual = np.split(answer.row_dual, [len(self._sources)])
            self._set_prices(np.maximum(dual, 0.0))
            if self._add_cheaper_paths(paid):
                continue
            if not (violated := violated_constraints(self._network, self.airtime())):
                return
            for row in violated:
                self._add_constraint(row)

    def traffic(self) -> Floats:
        """(links, commodities) The share of the total rate that each link carries."""
        traffic = np.zeros((len(self.length), self._demand.commodities))
        for split, path in zip(self._split, self._columns, strict=False):  # the newest paths may be unsolved
            traffic[path.links, path.commodity] += split * path.supply
        return traffic

    def airtime(self) -> Floats:
        """(links,) The share of the slots that each link needs at `rate`."""
        return np.asarray(self.traffic().sum(axis=1) * self.rate / self._link_rate)

    def _set_prices(self, dual: Floats) -> None:
        """Price the links by the constraints' duals, and prove a bound from those prices.

        A slot earns at most each constraint's dual, plus the cost of airtime for each link that sends. Each
        packet pays at least its source's distance. So the rate is at most the earnings over that distance.
        """
        network = self._network
        self.length = (self.constraints.T @ dual + tuning.AIRTIME_COST) / self._link_rate
        self.paths = shortest_paths(network, self.length, self._demand.absorbs)
        most_links_sending = network.bands * (len(network.ids) // 2)
        earnings = float(dual.sum()) + tuning.AIRTIME_COST * most_links_sending
        self.upper_bound = min(self.upper_bound, earnings / self._demand.mean_price(self.paths.distance))

    def _add_cheaper_paths(self, paid: Floats) -> bool:
        """Add each source's shortest path, if it costs less than the source pays now. True if any did."""
        known, margin = len(self._columns), tuning.RELAXATION_PATH_GAIN
        for source, (node, commodity) in enumerate(self._sources):
            supply = self._demand.supply[node, commodity]
            packets = supply * self._amount
            if packets * self.paths.distance[node, commodity] < paid[source] * (1 - margin) - margin:
                links = np.array(self.paths.links_from(self._network, node, commodity))
                airtime = packets / self._link_rate[links]
                used = self.constraints[:, links] @ airtime
                touched = np.flatnonzero(used)
                rows, entries = np.r_[source, len(self._sources) + touched], np.r_[1.0, -used[touched]]
                self._lp.add_column(tuning.AIRTIME_COST * airtime.sum(), rows, entries)
                self._columns.append(_Path(links, commodity, supply))
        return len(self._columns) > known

    def _add_constraint(self, row: Floats) -> None:
        from scipy.sparse import csc_array, vstack

        self.constraints = vstack([self.constraints, csc_array(row[None])], format="csc")
        used_a_packet = row / self._link_rate
        used = [path.supply * self._amount * used_a_packet[path.links].sum() for path in self._columns]
        self._lp.add_row(0.0, np.inf, np.r_[1.0, np.negative(used)])


def _decompose(
    network: Network, constraints: "csc_array", airtime: Floats, deadline: float
) -> list[TimeShare]:
    """Schedules that together give each link its airtime, in not much more time than the busiest constraint.

    Each schedule favours the links in the constraints that have least time to spare. It runs until one of its
    links has had all its airtime, or a constraint that it does not serve has no time to spare.
    """
    time_shares, remaining, served = [], airtime.copy(), tuning.SERVED_SHARE * airtime.max()
    while remaining.max() > served and time.monotonic() < deadline:
        needed = constraints @ remaining
        time_left = needed.max()
        spare = 1 - needed / time_left
        priority = constraints.T @ (1 / (spare + tuning.SLACK_FLOOR)) + remaining / time_left
        priority[remaining <= served] = 0.0
        if network.interference == "node" and network.bands == 1:  # the best schedule is quick to find
            links = best_schedule(network, priority, deadline - time.monotonic()).links
        else:
            links = greedy_links(network, priority)

        unserved = 1 - constraints[:, links].sum(axis=1)
        losing = unserved > 1e-9
        until_tight = np.min(spare[losing] / unserved[losing], initial=1.0)
        duration = min(remaining[links].min(), time_left * max(until_tight, tuning.SHORTEST_SHARE))
        time_shares.append(TimeShare(float(duration), schedule_without_conflicts(network, links)))
        remaining[links] -= duration
    return time_shares
