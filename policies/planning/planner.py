"""The planner: a quick initial solution comes near the best plan, and column generation finishes it."""

import math

import numpy as np

from netsim import Network
from netsim.toolkit import Floats, progress_bar
from policies.paths import expected_rates, quickest_paths
from policies.planning import tuning
from policies.planning.demand import Demand, link_weights
from policies.planning.graph import Pairs, candidate_links, quickest_arcs, without_unit
from policies.planning.master import MasterProblem
from policies.planning.plan import InitialSolution, LpSolution, Plan, TimeShare, feasible_plan
from policies.planning.pricing import global_search, local_searches
from policies.planning.relaxation import relax_and_decompose
from policies.planning.schedules import Schedule, schedule_of, single_link_schedule
from policies.planning.subgradient import dual_subgradient


class Planner:
    """Plans for a demand in which every source has a path. Call `generate_columns`, and then `plan`.

    The constructor finds the initial solution. Inside, the planner works on the candidate links alone, and on
    rates with no unit. All that goes in or comes out is on the whole network, in its own unit.

    previous: a plan for the same nodes and links, under other gains, failures or traffic, to start from.
    effort: scales the work on the initial solution.
    pivots: the most simplex steps that each linear program may take.
    deadline: for the initial solution, by `time.monotonic`. With none, a plan depends on the arguments alone.
    """

    def __init__(
        self, network: Network, demand: Demand, previous: Plan | None = None, *,
        effort: float = 1.0, pivots: float = tuning.PLAN_PIVOTS, deadline: float = math.inf,
    ) -> None:  # fmt: skip
        self._whole, self._demand, self._rng = network, demand, np.random.default_rng(0)
        self._links = candidate_links(network, demand)
        self._network = network = without_unit(network.restricted(self._links))
        arcs = quickest_arcs(network, demand)
        if network.link_model.uses_sinr:
            self.initial = self._by_subgradient({pair for pair, _ in arcs}, previous, effort, deadline)
        else:
            self.initial = relax_and_decompose(network, demand, pivots, deadline)

        self._smoothed_price = self.initial.price
        self._master = MasterProblem(network, demand, self.initial.estimated_rate, pivots)
        used = np.argwhere(self.initial.solution.traffic)
        self._master.add_arcs(arcs)
        self._master.add_arcs((pair, commodity) for pair, commodity in used.tolist())
        for schedule in self.initial.schedules:
            self._master.add_schedule(schedule)

    @property
    def rate(self) -> float:
        """The master's last total rate, in packets a slot. It is 0 until the master has been solved."""
        return self._master.rate * self._whole.rate_scale

    @property
    def price(self) -> Floats:
        """(nodes, commodities) The master's last prices."""
        return self._master.price

    @property
    def upper_bound(self) -> float:
        """A total rate that no plan can pass. It is infinite unless the initial solution proved one."""
        if len(self._links) < np.count_nonzero(expected_rates(self._whole)):
            return math.inf  # the proof does not cover the links that were left out
        return self.initial.upper_bound * self._whole.rate_scale

    @property
    def warning(self) -> str:
        """What the user must know of a numerical failure, or nothing."""
        if not self._master.lp.failure:
            return ""
        return (
            f"HiGHS could not solve the plan's linear program by any method ({self._master.lp.failure}). "
            "The plan holds, but a better one may exist. Rates that differ by many orders can cause this."
        )

    def generate_columns(
        self, tolerance: float, deadline: float = math.inf, rounds: float = math.inf
    ) -> None:
        """Add schedules until none is found, or more seem to raise the rate by less than this share."""
        rates: list[float] = []
        with progress_bar("refining the plan", None, len(self._links) > tuning.PROGRESS_LINKS) as show:
            while self._master.solve(deadline):
                rates.append(rate := self._master.rate)
                show(len(rates))
                earlier = rates[-1 - tuning.STALL_ROUNDS] if len(rates) > tuning.STALL_ROUNDS else 0.0
                stalled = rate < earlier * (1 + tuning.STALL_SHARE * tolerance)
                near_bound = rate * (1 + tuning.NEAR_BOUND_SHARE * tolerance) > self.initial.upper_bound
                if stalled or near_bound or len(rates) > rounds or not self._price_schedules(deadline):
                    break

    def offer(self, schedule: Schedule) -> bool:
        """Add a schedule that was found elsewhere, if it would raise the rate. True if it was added."""
        return self._add_improving([self._on_candidates(schedule)])

    def plan(self) -> Plan:
        """The best plan so far."""
        if self._master.solution is not None:
            solutions = [self._master.solution]
        else:  # the initial solution may have been cut short too, so also try one link at a time
            initial = self.initial.solution
            solutions = [initial, LpSolution([], np.zeros(initial.traffic.shape), initial.pair_price)]
        commodity = self._demand.commodity
        price = np.where(commodity >= 0, self.initial.price[:, commodity], 0.0)
        network = self._whole.restricted(self._links)  # with its unit
        plans = [feasible_plan(network, self._demand, solution, price) for solution in solutions]
        return self._on_whole_network(max(plans, key=lambda plan: plan.rate))

    def _by_subgradient(
        self, quickest_pairs: set[int], previous: Plan | None, effort: float, deadline: float
    ) -> InitialSolution:
        """Start from the quickest paths, one link at a time, and from the previous plan if there is one."""
        network, demand = self._network, self._demand
        price = demand.prices_from(quickest_paths(network, demand.absorbs).distance)
        links = Pairs.of(network).fastest_link[sorted(quickest_pairs)]
        schedules = [single_link_schedule(network, link) for link in links]
        if previous is not None:
            a_flow_of_each = [np.argmax(demand.commodity == each) for each in range(demand.commodities)]
            old_price = previous.price[:, a_flow_of_each]
            covers_its_sources = ((old_price > 0) | (demand.supply == 0)).all(axis=0)
            price = demand.normalised(np.where(covers_its_sources, old_price, price))
            schedules += [self._on_candidates(schedule) for _, schedule in previous.time_shares]
        return dual_subgradient(network, demand, price, schedules, effort, deadline)

    def _price_schedules(self, deadline: float) -> bool:
        """Look for schedules that raise the rate, by ever dearer searches. True if any was added."""
        network, master = self._network, self._master
        assert master.solution is not None
        in_use = [schedule for _, schedule in master.solution.time_shares]
        for smoothing in tuning.PRICE_SMOOTHING, 0.0:
            self._smoothed_price = smoothing * self._smoothed_price + (1 - smoothing) * master.price
            weight = link_weights(network, self._smoothed_price)
            starts = [in_use[k] for k in self._rng.permutation(len(in_use))[: tuning.SEARCHES_A_PRICING]]
            if self._add_improving(local_searches(network, weight, starts, self._rng)):
                return True
        return self._add_improving([global_search(network, weight, deadline)])

    def _add_improving(self, schedules: list[Schedule]) -> bool:
        """Add those with a negative reduced cost: their value at the master's prices is above its rate."""
        weight = link_weights(self._network, self._master.price)
        enough = self._master.rate * (1 + tuning.MIN_IMPROVEMENT)
        improving = {one.links.tobytes(): one for one in schedules if one.value(weight) > enough}
        for schedule in improving.values():
            self._master.add_schedule(schedule)
        return bool(improving)

    def _on_candidates(self, schedule: Schedule) -> Schedule:
        """A schedule of the whole network, less the links that are not candidates."""
        kept = np.isin(schedule.links, self._links)
        links = np.searchsorted(self._links, schedule.links[kept])
        return schedule_of(self._network, links, schedule.power_w[kept])

    def _on_whole_network(self, plan: Plan) -> Plan:
        """A plan of the candidate links, with its links and pairs numbered as in the whole network."""
        links = self._links
        pairs = self._whole.pair[links[Pairs.of(self._network).fastest_link]]
        pair_price = np.zeros(self._whole.pair.max() + 1)
        pair_price[pairs] = plan.pair_price
        shares = [TimeShare(time, one._replace(links=links[one.links])) for time, one in plan.time_shares]
        routes = plan.routes._replace(pair=pairs[plan.routes.pair])
        return plan._replace(time_shares=shares, routes=routes, pair_price=pair_price)
