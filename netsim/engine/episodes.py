"""What the two learning environments share: runs in which the caller chooses the powers."""

import multiprocessing
from typing import Any
from weakref import WeakSet

import numpy as np

from netsim.arrays import Floats
from netsim.config.features import refuse
from netsim.config.scenario import Scenario
from netsim.engine.simulation import Simulation
from netsim.model.policy import Allocation, Policy
from netsim.model.problem import Problem

_SUMMED = ("arrived", "delivered", "dropped", "refused", "expired", "power_w", "objective")
_NO_PRICE = (
    "An agent sees no price. Remove the key, and take the power that was spent off the reward instead."
)
_on_own_seed: WeakSet["Episodes"] = WeakSet()  # those that began at their scenario's seed unasked


class Episodes:
    """An episode is a run of the scenario from empty queues, and a step is one decision."""

    def __init__(self, scenario: Scenario, tool: str) -> None:
        self.simulation = Simulation(scenario, GivenPowers)
        self._scenario, self._has_started = self.simulation.scenario, False
        refuse(self._scenario, tool, {"power_price": _NO_PRICE})

    def close(self) -> None:
        """Forget the environment, so that the next one to be made starts at the scenario's own seed."""
        _on_own_seed.discard(self)

    def _seed_for(self, asked: int | None) -> int | None:
        """The seed of the next episode, or None if it should be drawn at random.

        The first episode has the scenario's seed, unless this is one of several copies, as in a vector
        environment: in a child process, or beside another that has started at the same scenario's seed.
        """
        is_first, self._has_started = not self._has_started, True
        if asked is not None or not is_first or multiprocessing.parent_process() is not None:
            return asked
        if any(other._scenario == self._scenario for other in _on_own_seed):
            return None
        _on_own_seed.add(self)
        return self._scenario.seed

    def _advance(self, power_w: Floats) -> tuple[dict[str, Any], Floats]:
        """Run one slot, or the scenario's `solve_every`, with these powers.

        Returns the sums that an environment calls `info`, and each link's weight times its packets carried.
        """
        simulation, links = self.simulation, len(power_w)
        assert isinstance(simulation.policy, GivenPowers)
        simulation.policy.power_w = power_w
        info: dict[str, Any] = dict.fromkeys(_SUMMED, 0.0)
        rate, carried, earned = np.zeros(links), np.zeros(links), np.zeros(links)
        for _ in range(self._scenario.solve_every):
            weight = simulation.problem.weight
            simulation.step()
            totals, last = simulation.totals, simulation.last
            info = {key: info[key] + totals[key] for key in _SUMMED}
            rate += last.rate
            carried += last.carried
            earned += weight * last.carried
            if simulation.slot == self._scenario.slots:
                break
        return info | {"backlog": float(simulation.queues.sum()), "rate": rate, "carried": carried}, earned


class GivenPowers(Policy):
    """Returns the powers that an environment has put in it."""

    honours = ("network.one_band_per_link",)
    power_w: Floats

    def allocate(self, problem: Problem) -> Allocation:
        return Allocation(self.power_w)


def powers_for(problem: Problem, action: Floats) -> Floats:
    """Powers that keep to every rule, from an action of -1 to 1 for each link.

    At 0 or below a link is off. Above, it asks for that share of its `max_power_w`. Where links exclude each
    other the higher action wins, and a node's links are scaled down together to fit its limit.
    """
    network = problem.network
    power_w = np.clip(action, 0.0, 1.0) * problem.max_power_w * (problem.weight > 0)
    if (conflicts := problem.conflicts) is not None:
        for link in np.argsort(-action, kind="stable"):
            if power_w[link] > 0:
                power_w[link] = problem.max_power_w[link]
                power_w[conflicts.indices[conflicts.indptr[link] : conflicts.indptr[link + 1]]] = 0.0
    elif network.one_band_per_link:
        by_action = np.lexsort((-action, power_w == 0))
        highest_of_each_pair = by_action[np.unique(network.pair[by_action], return_index=True)[1]]
        power_w *= np.isin(np.arange(len(power_w)), highest_of_each_pair)
    load = np.bincount(problem.tx, power_w, len(problem.noise_w)) / problem.max_node_power_w
    return np.asarray(power_w / np.maximum(load, 1.0)[problem.tx])
