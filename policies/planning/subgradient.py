"""The initial solution under SINR: a subgradient method on the dual of the master problem.

It is back-pressure with prices in place of queues. Each step chooses the schedule that the prices favour,
moves price along its links as they would move packets, and adds price at the sources. These prices move
smoothly, where the master's own jump about, so the schedules that are found on the way stay useful.
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Bools, Floats, Ints, kernel, progress_bar
from policies.planning import tuning
from policies.planning.demand import Demand, largest_price_drops, link_weights
from policies.planning.graph import Pairs
from policies.planning.plan import InitialSolution, LpSolution, TimeShare
from policies.planning.pricing import local_searches
from policies.planning.schedules import Schedule


class _Pool(NamedTuple):
    """Schedules as a sparse matrix of rates, with a row for each and a column for each pair that they use."""

    first: Ints  # (schedules + 1,), row s has the entries from first[s] up to first[s + 1]
    column: Ints  # (entries,)
    rate: Floats  # (entries,)
    tx: Ints  # (columns,)
    rx: Ints  # (columns,)


class _Totals(NamedTuple):
    """What a run of steps did."""

    times_chosen: Floats  # (schedules,)
    traffic: Floats  # (pairs, commodities)
    mean_price: Floats  # (nodes, commodities)


def dual_subgradient(
    network: Network, demand: Demand, price: Floats, schedules: list[Schedule], effort: float, deadline: float
) -> InitialSolution:
    """Improve on these prices, (nodes, commodities), and this pool of schedules.

    Each round takes some steps over the pool, and then adds schedules that suit the new prices. `effort`
    scales the number of rounds.
    """
    rng, pairs, price = np.random.default_rng(0), Pairs.of(network), price.copy()
    size = math.sqrt(demand.commodities)
    rounds = math.ceil(effort * min(tuning.ROUNDS_A_NODE * len(network.ids) * size, tuning.MAX_ROUNDS))
    steps, score = int(tuning.STEPS_A_ROUND * size), np.zeros(len(schedules))

    for step_size in _step_sizes(rounds, deadline, shown=len(network.tx) > tuning.PROGRESS_LINKS):
        times_chosen = _run(network, pairs, demand, price, schedules, step_size, steps).times_chosen
        starts = rng.permutation(np.flatnonzero(times_chosen))[: tuning.SEARCHES_A_ROUND]
        new = local_searches(network, link_weights(network, price), [schedules[k] for k in starts], rng)
        score = tuning.SCORE_MEMORY * score + times_chosen
        kept = np.argsort(-score, kind="stable")[: tuning.SCHEDULES_A_STEP * steps]
        schedules = [schedules[k] for k in kept] + new
        score = np.r_[score[kept], np.full(len(new), tuning.NEW_SCORE)]

    last = _run(
        network, pairs, demand, price, schedules, tuning.LAST_STEP_SIZE, tuning.AVERAGING_ROUNDS * steps
    )
    weight = link_weights(network, last.mean_price)
    shares = [TimeShare(float(last.times_chosen[k]), schedules[k]) for k in np.flatnonzero(last.times_chosen)]
    solution = LpSolution(shares, last.traffic, weight[pairs.fastest_link])
    return InitialSolution(solution, schedules, last.mean_price, max(one.value(weight) for one in schedules))


def _step_sizes(rounds: int, deadline: float, *, shown: bool) -> Iterator[float]:
    """One for each round, falling geometrically. They fall faster if the deadline requires it."""
    began = time.monotonic()
    with progress_bar("planning routes", 1.0, shown) as show:
        for done in range(rounds):
            if (now := time.monotonic()) >= deadline:
                return
            show(progress := max(done / rounds, (now - began) / (deadline - began)))
            yield tuning.FIRST_STEP_SIZE * (tuning.LAST_STEP_SIZE / tuning.FIRST_STEP_SIZE) ** progress


def _run(
    network: Network, pairs: Pairs, demand: Demand, price: Floats, schedules: list[Schedule],
    step_size: float, steps: int,
) -> _Totals:  # fmt: skip
    """Take some steps, which change `price` in place."""
    from scipy.sparse import csr_array

    links = np.concatenate([one.links for one in schedules])
    used, column = np.unique(network.pair[links], return_inverse=True)
    first = np.cumsum([0, *(len(one.links) for one in schedules)])
    rates = csr_array((np.concatenate([one.rate for one in schedules]), column, first))
    rates.sum_duplicates()  # of a pair that sends in several bands
    first, column = rates.indptr.astype(np.int64), rates.indices.astype(np.int64)
    pool = _Pool(first, column, rates.data, pairs.tx[used], pairs.rx[used])

    totals = _take_steps(price, pool, demand.supply, demand.absorbs, step_size, steps)
    traffic = np.zeros((len(pairs.tx), demand.commodities))
    traffic[used] = totals.traffic
    return totals._replace(traffic=traffic)


@kernel
def _take_steps(
    price: Floats, pool: _Pool, supply: Floats, absorbs: Bools, step_size: float, steps: int
) -> _Totals:
    """The traffic that it returns has a row for each column of the pool."""
    weight, times_chosen = np.empty(len(pool.tx)), np.zeros(len(pool.first) - 1)
    traffic, mean_price = np.zeros((len(pool.tx), price.shape[1])), np.zeros(price.shape)
    prices, shares, means, supply_squared = price.ravel(), supply.ravel(), mean_price.ravel(), 0.0
    for share in shares:
        supply_squared += share * share

    for _ in range(steps):
        largest_price_drops(price, pool.tx, pool.rx, weight)
        chosen, value = _best_in_pool(pool, weight)
        times_chosen[chosen] += 1

        # Polyak's rule: the step is long enough to take the share `step_size` off the schedule's value.
        rates_squared = 1e-300
        for k in range(pool.first[chosen], pool.first[chosen + 1]):
            rates_squared += pool.rate[k] ** 2
        for k in range(pool.first[chosen], pool.first[chosen + 1]):
            column, commodity = pool.column[k], 0
            i, j = pool.tx[column], pool.rx[column]
            for other in range(price.shape[1]):
                if price[i, other] - price[j, other] > price[i, commodity] - price[j, commodity]:
                    commodity = other
            if weight[column] > 0.0:
                moved = min(step_size * value / rates_squared * pool.rate[k], price[i, commodity])
                price[i, commodity] -= moved
                if not absorbs[j, commodity]:
                    price[j, commodity] += moved
                traffic[column, commodity] += pool.rate[k]

        # Project back onto the prices at which a packet of the mix costs 1.
        lacking = 1.0
        for k in range(len(prices)):
            lacking -= shares[k] * prices[k]
        for k in range(len(prices)):
            prices[k] = max(prices[k] + lacking / supply_squared * shares[k], 0.0)
            means[k] += prices[k] / steps
    return _Totals(times_chosen, traffic, mean_price)


@kernel(allocates=False)
def _best_in_pool(pool: _Pool, weight: Floats) -> tuple[int, float]:
    """The schedule with the highest weighted sum rate, and that sum."""
    best, best_value = 0, 0.0
    for schedule in range(len(pool.first) - 1):
        value = 0.0
        # Unsigned indices spare Numba the test for negative ones.
        for k in range(np.uint64(pool.first[schedule]), np.uint64(pool.first[schedule + 1])):
            value += pool.rate[k] * weight[np.uint64(pool.column[k])]
        if value > best_value:
            best, best_value = schedule, value
    return best, best_value
