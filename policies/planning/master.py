"""The master problem: the linear program that shares time among schedules, and traffic among pairs."""

from collections.abc import Iterable

import numpy as np

from netsim import Network
from netsim.toolkit import Floats, Ints
from policies.paths import Paths, shortest_paths
from policies.planning import tuning
from policies.planning.demand import Demand
from policies.planning.graph import Pairs
from policies.planning.highs import LinearProgram
from policies.planning.plan import LpSolution, TimeShare
from policies.planning.schedules import Schedule, single_link_schedule

Arc = tuple[int, int]  # a pair and a commodity


class MasterProblem:
    """Minimise the total time of the schedules that carry a fixed amount of the mix.

    A column is the time of a schedule, or an arc: the share of one commodity that crosses one pair. Each pair
    has a capacity row, which says that the schedules serve at least what crosses it. Each node has a
    conservation row for each commodity, which says that it passes on what it gets. A row is added with the
    first column that needs it.

    The amount is `estimated_rate`, and a capacity row is in units of its pair's rate alone. So the total time
    is near 1, and no entry is much above 1, which suits the solver's tolerances.
    """

    def __init__(self, network: Network, demand: Demand, estimated_rate: float, pivots: float) -> None:
        self._network, self._pairs, self._demand = network, Pairs.of(network), demand
        self._amount, self._commodity_share = estimated_rate, demand.supply.sum(axis=0)
        self._capacity_row = np.full(len(self._pairs.tx), -1)
        self._conservation_row = np.full(demand.supply.shape, -1)
        self._columns: list[Schedule | Arc] = []
        self._arcs: set[Arc] = set()
        self.lp = LinearProgram(pivots)
        # The last answer, the total rate that it carries, and its prices, (nodes, commodities).
        self.solution: LpSolution | None = None
        self.rate = 0.0
        self.price = np.zeros(demand.supply.shape)

    def add_schedule(self, schedule: Schedule) -> None:
        pairs, place = np.unique(self._network.pair[schedule.links], return_inverse=True)
        served = np.bincount(place, schedule.rate, len(pairs)) / self._pairs.rate[pairs]
        self.lp.add_column(tuning.TIME_COST, self._capacity_rows(pairs), served)
        self._columns.append(schedule)

    def add_arcs(self, arcs: Iterable[Arc]) -> None:
        """Add those that are new, and do not leave a destination."""
        absorbs = self._demand.absorbs
        for pair, commodity in arcs:
            tx, rx = self._pairs.tx[pair], self._pairs.rx[pair]
            if (pair, commodity) in self._arcs or absorbs[tx, commodity]:
                continue
            load = self._commodity_share[commodity] * self._amount / self._pairs.rate[pair]
            entries = {self._capacity_rows(np.array([pair]))[0]: -load, self._node_row(tx, commodity): 1.0}
            if not absorbs[rx, commodity]:
                entries[self._node_row(rx, commodity)] = -1.0
            self.lp.add_column(tuning.HOP_COST, list(entries), list(entries.values()))
            self._columns.append((pair, commodity))
            self._arcs.add((pair, commodity))

    def solve(self, deadline: float) -> bool:
        """Update `solution`, `rate` and `price`, adding arcs for as long as a source has a cheaper path.

        Returns False if the solver stopped short.
        """
        while (answer := self.lp.solve(deadline)) is not None:
            has_row, pair_price = self._capacity_row >= 0, np.zeros(len(self._pairs.tx))
            dual = np.maximum(answer.row_dual[self._capacity_row[has_row]], 0)
            pair_price[has_row] = dual / self._pairs.rate[has_row]
            self.solution = self._solution(answer.value, pair_price)
            self.rate = self._amount / sum(time for time, _ in self.solution.time_shares)
            self._drop_poor_schedules(answer.reduced_cost)

            length = np.where(has_row, pair_price + tuning.HOP_COST / self._amount, np.inf)
            paths = shortest_paths(self._network, length[self._network.pair], self._demand.absorbs)
            self.price = self._demand.prices_from(paths.distance)
            if not self._add_cheaper_paths(paths, answer.row_dual):
                return True
        return False

    def _solution(self, value: Floats, pair_price: Floats) -> LpSolution:
        time_shares, traffic = [], np.zeros((len(pair_price), self._demand.commodities))
        for k in np.flatnonzero(value > tuning.ZERO_VALUE).tolist():
            if isinstance(column := self._columns[k], Schedule):
                time_shares.append(TimeShare(float(value[k]), column))
            else:
                traffic[column] = value[k]
        return LpSolution(time_shares, traffic, pair_price)

    def _add_cheaper_paths(self, paths: Paths, row_dual: Floats) -> bool:
        """Add each source's shortest path, if it costs less than the source pays now. True if any is new."""
        network, known = self._network, len(self._arcs)
        for node, commodity in self._demand.sources:
            cost = paths.distance[node, commodity] * self._commodity_share[commodity] * self._amount
            paid = row_dual[self._conservation_row[node, commodity]]
            if cost < paid - tuning.MASTER_PATH_HOPS * tuning.HOP_COST:
                pairs = network.pair[paths.links_from(network, node, commodity)]
                self.add_arcs((pair, commodity) for pair in pairs.tolist())
        return len(self._arcs) > known

    def _drop_poor_schedules(self, reduced_cost: Floats) -> None:
        """Once schedules far outnumber rows, drop the worse half. Single links stay, to keep it feasible."""
        droppable = np.flatnonzero(
            [isinstance(one, Schedule) and len(one.links) > 1 for one in self._columns]
        )
        rows = np.count_nonzero(self._capacity_row >= 0)
        if len(droppable) > tuning.SPARE_SCHEDULES + tuning.SCHEDULES_A_ROW * rows:
            cost = reduced_cost[droppable]
            dropped = droppable[cost > max(np.median(cost), tuning.ZERO_REDUCED_COST)]
            self.lp.delete_columns(dropped)
            for k in dropped[::-1]:
                del self._columns[k]

    def _capacity_rows(self, pairs: Ints) -> Ints:
        """The rows of these pairs. A new row comes with a schedule of its pair alone."""
        for pair in pairs[self._capacity_row[pairs] < 0]:
            self._capacity_row[pair] = self.lp.add_row(0.0)
            self.add_schedule(single_link_schedule(self._network, self._pairs.fastest_link[pair]))
        return self._capacity_row[pairs]

    def _node_row(self, node: int, commodity: int) -> int:
        """The conservation row of a node and a commodity."""
        if self._conservation_row[node, commodity] < 0:
            entering = self._demand.supply[node, commodity] / self._commodity_share[commodity]
            self._conservation_row[node, commodity] = self.lp.add_row(entering, entering)
        return int(self._conservation_row[node, commodity])
