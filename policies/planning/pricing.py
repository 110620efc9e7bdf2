"""The pricing problem: find schedules with a high weighted sum rate. It is the problem of one slot."""

import time
from collections.abc import Sequence

import numpy as np

from netsim import Network, Problem
from netsim.toolkit import Floats
from policies.paths import expected_rates
from policies.planning import tuning
from policies.planning.schedules import Schedule, schedule_from_powers, schedule_without_conflicts
from policies.portfolio import Portfolio, improved
from policies.scheduling import best_schedule, greedy_links


def pricing_problem(network: Network, weight: Floats) -> Problem:
    """The slot's problem for these link weights. As in the engine, each is scaled by its delivery ratio."""
    flow, queues = np.zeros(len(weight), dtype=np.int64), np.zeros((len(network.ids), len(network.flows)))
    return Problem(network, weight * network.delivery_ratio, flow, queues, 0, np.random.default_rng(0))


def global_search(network: Network, weight: Floats, deadline: float) -> Schedule:
    """The best schedule that a thorough search finds. On a conflict graph it is exact, given the time."""
    if network.link_model.uses_sinr:
        return schedule_from_powers(network, Portfolio().allocate(pricing_problem(network, weight)).power_w)
    best = best_schedule(network, weight * expected_rates(network), deadline - time.monotonic())
    return schedule_without_conflicts(network, best.links)


def local_searches(
    network: Network, weight: Floats, starts: Sequence[Schedule], rng: np.random.Generator
) -> list[Schedule]:
    """For each start, a schedule near it that suits these weights. It costs far less than a global search."""
    value_alone = weight * expected_rates(network)
    if not network.link_model.uses_sinr:
        return [_random_greedy(network, value_alone, start, rng) for start in starts]

    starts_w = np.zeros((len(starts), len(weight)))
    for power_w, start in zip(starts_w, starts, strict=True):
        power_w[start.links] = start.power_w
    best_of_sender = np.zeros(len(network.ids))
    np.maximum.at(best_of_sender, network.tx, value_alone)
    tried = (value_alone >= tuning.PROMISING_SHARE * best_of_sender[network.tx]) | starts_w.any(axis=0)

    odds = np.where(tried, value_alone / value_alone.max(), 0.0) ** 2
    is_forced = rng.random(len(starts)) < tuning.FORCED_LINK_CHANCE
    forced_links = np.where(is_forced, rng.choice(len(odds), len(starts), p=odds / odds.sum()), -1)
    problem = pricing_problem(network, np.where(tried, weight / weight.max(), 0.0))
    return [schedule_from_powers(network, power_w) for power_w in improved(problem, starts_w, forced_links)]


def _random_greedy(network: Network, value: Floats, start: Schedule, rng: np.random.Generator) -> Schedule:
    """A greedy schedule on a conflict graph, in a partly random order that favours the start's links."""
    value = value * rng.uniform(tuning.LOWEST_RANDOM_FACTOR, 1.0, len(value))
    value[start.links] *= tuning.MEMBER_BONUS
    return schedule_without_conflicts(network, greedy_links(network, value))
