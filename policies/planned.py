"""Back-pressure along planned routes, for networks in which the queues alone would take too long to fill."""

from typing import Any

import numpy as np

from netsim import WeightRule
from netsim.toolkit import Floats, Ints, State, kernel
from policies.planning.graph import Pairs
from policies.planning.replanning import Replanner
from policies.planning.tuning import OFFERED_SCHEDULES, WAIT_SLOTS
from policies.planning.weight_tables import ScheduleTable, WeightTable, schedule_table, weight_table


class Planned(WeightRule):
    """Differential backlog with a bias along the routes that carry most of the offered mix.

    With Q the backlogs, a link on those routes weighs Q[tx] - Q[rx] + bias, scaled down while its queue is
    too short to fill it. Any other link weighs Q[tx] - Q[rx] - penalty. Both are within a constant of the
    plain weight, so a wrong plan costs delay, but not the guarantee of back-pressure.

    Under SINR it also offers the policy the plan's best few sets of powers, as `problem.starts`.
    """

    needs = ("traffic",)

    def __init__(self) -> None:
        self._replanner: Replanner | None = None

    def weigh(self, state: State) -> Floats:
        all_weights = np.zeros((len(state.network.tx), len(state.network.flows)))
        self._weigh(state, all_weights)
        return all_weights

    def winners(self, state: State) -> tuple[Floats, Ints]:
        return self._weigh(state, all_weights=np.zeros((0, 0)))

    def describe(self) -> dict[str, Any]:
        """How many plans were made, any warnings, and the last plan's rate, mean hops and routes."""
        if (replanner := self._replanner) is None:
            return {}
        told: dict[str, Any] = {"plans": replanner.plans_made, "warnings": list(replanner.warnings.values())}
        if plan := replanner.plan:
            network, pairs = self._network, Pairs.of(self._network)
            told |= {"rate": plan.rate * network.rate_scale, "hops": plan.hops}
            told["routes"] = [
                [network.ids[pairs.tx[pair]], network.ids[pairs.rx[pair]], network.flows[flow], float(share)]
                for pair, flow, share in zip(*plan.routes, strict=True)
            ]
        return told

    def _weigh(self, state: State, all_weights: Floats) -> tuple[Floats, Ints]:
        network, queues = state.network, state.queues
        if self._replanner is None:
            self._replanner, self._network = Replanner(state), state.mean_network
            self._last_queues, self._waited_slots = queues, np.zeros(queues.shape)
        if self._replanner.update(state):
            self._table = weight_table(state.mean_network, self._replanner.plan)
            self._schedules = schedule_table(self._replanner.plan)
        _count_waits(self._last_queues, queues, self._waited_slots)
        self._last_queues = queues
        weight, flow = _winners(
            self._table, queues, self._waited_slots, network.rate_scale, network.tx, network.rx, all_weights
        )
        if network.link_model.uses_sinr:
            self.starts = _best_schedules(self._schedules, weight)
        return weight, flow


@kernel(allocates=False)
def _count_waits(last_queues: Floats, queues: Floats, waited_slots: Floats) -> None:
    """Count, in place, the slots since each queue was last empty or grew shorter."""
    for node in range(queues.shape[0]):
        for flow in range(queues.shape[1]):
            waits = 0.0 < last_queues[node, flow] * (1 - 1e-9) <= queues[node, flow]
            waited_slots[node, flow] = (waited_slots[node, flow] + 1) * waits


@kernel
def _winners(
    table: WeightTable, queues: Floats, waited_slots: Floats, unit: float, tx: Ints, rx: Ints,
    all_weights: Floats,
) -> tuple[Floats, Ints]:  # fmt: skip
    """Each link's largest weight, and its flow. Also fills `all_weights`, unless that is empty."""
    weight, winner = np.zeros(len(tx)), np.zeros(len(tx), dtype=np.int64)

    # Any link, for a queue that is longer than the penalty.
    for node in range(queues.shape[0]):
        for flow in range(queues.shape[1]):
            excess = queues[node, flow] - table.penalty * unit
            if excess > 0.0:
                for link in range(table.first_link[node], table.first_link[node + 1]):
                    if excess > queues[rx[link], flow] and table.has_path[rx[link], flow]:
                        _record(link, flow, excess - queues[rx[link], flow], weight, winner, all_weights)

    # The links of the plan.
    for entry, link in enumerate(table.link):
        flow = table.flow[entry]
        held = queues[tx[link], flow]
        urgency = 1 + waited_slots[tx[link], flow] / WAIT_SLOTS
        ready = (held / unit - table.threshold[entry]) * urgency
        if ready > 0.0:
            biased = held - queues[rx[link], flow] + table.bias[entry] * unit
            _record(link, flow, biased * min(1.0, ready / table.full[entry]), weight, winner, all_weights)
    return weight, winner


@kernel(allocates=False)
def _record(link: int, flow: int, value: float, weight: Floats, winner: Ints, all_weights: Floats) -> None:
    """Note one flow's weight on a link. The first flow wins a tie."""
    if value > weight[link] or (value == weight[link] and flow < winner[link]):
        weight[link], winner[link] = value, flow
    if len(all_weights):
        all_weights[link, flow] = max(all_weights[link, flow], value)


@kernel
def _best_schedules(schedules: ScheduleTable, weight: Floats) -> Floats:
    """(sets, links) The powers of the schedules that these weights favour most, less their idle links."""
    first, link = schedules.first, schedules.link
    value = np.zeros(len(first) - 1)
    for schedule in range(len(value)):
        for k in range(first[schedule], first[schedule + 1]):
            value[schedule] += weight[link[k]] * schedules.rate[k]
    starts_w = np.zeros((min(OFFERED_SCHEDULES, len(value)), len(weight)))
    for row in range(len(starts_w)):
        best = value.argmax()
        value[best] = -1.0
        for k in range(first[best], first[best + 1]):
            if weight[link[k]] > 0.0:
                starts_w[row, link[k]] = schedules.power_w[k]
    return starts_w
