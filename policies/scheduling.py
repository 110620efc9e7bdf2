"""Scheduling on a conflict graph, after Tassiulas and Ephremides (1992): which links are on together."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim import Allocation, Network, Policy, PolicyError, Problem
from netsim.toolkit import Floats, Ints, kernel, overhead

_COST_SCALE = 1e6  # HiGHS's tolerances are absolute, near 1e-6


class Greedy(Policy):
    """On a conflict graph, take links by falling weight times rate, and skip those that conflict."""

    needs = ("network.interference",)
    honours = ("network.one_band_per_link",)  # the conflict graph holds that rule

    def allocate(self, problem: Problem) -> Allocation:
        return _switch_on(problem, greedy_links(problem.network, _value_when_on(problem)))


class MaxWeight(Policy):
    """On a conflict graph, the links with the highest sum of weight times rate, exactly."""

    needs = ("network.interference",)
    honours = ("network.one_band_per_link",)  # the conflict graph holds that rule

    def allocate(self, problem: Problem) -> Allocation:
        return _switch_on(problem, max_weight_links(problem.network, _value_when_on(problem)))


def _value_when_on(problem: Problem) -> Floats:
    """(links,) What each link adds to the objective when it is on."""
    return problem.weight * problem.link_rates - problem.power_price[problem.tx] * problem.max_power_w


def _switch_on(problem: Problem, links: Ints) -> Allocation:
    power_w = np.zeros(len(problem.weight))
    power_w[links] = problem.max_power_w[links]
    return Allocation(power_w)


def greedy_links(network: Network, value: Floats) -> Ints:
    """The links, in rising order, that are taken by falling positive `value`. The first wins a tie."""
    wanted = np.flatnonzero(value > 0)
    order = wanted[np.argsort(-value[wanted], kind="stable")]
    return np.sort(order[: _take_in_order(order, *_cliques_of_links(network))])


def max_weight_links(network: Network, value: Floats) -> Ints:
    """The links, in rising order, that have the highest sum of positive `value` and no conflict."""
    return best_schedule(network, value).links


class BestSchedule(NamedTuple):
    """The best set of links without a conflict that a search found."""

    links: Ints  # in rising order
    upper_bound: float  # no such set has a higher sum of values


def best_schedule(network: Network, value: Floats, time_limit_s: float = math.inf) -> BestSchedule:
    """Search for `max_weight_links`. If the time runs out, the links may be worth less than the bound."""
    wanted = np.flatnonzero(value > 0)
    if len(wanted) < 2:
        return BestSchedule(wanted, float(value[wanted].sum()))
    if _is_matching(network):
        in_bands = (wanted[network.band[wanted] == band] for band in range(network.bands))
        matchings = [_matching(network, links, value[links] / value.max()) for links in in_bands]
        links = np.sort(np.concatenate(matchings))
        return BestSchedule(links, float(value[links].sum()))
    return _integer_program(network, wanted, value, time_limit_s)


def _is_matching(network: Network) -> bool:
    """Whether the only conflicts are between links that share a node and a band."""
    sets = network.link_model.exclusive_sets(network)
    return network.interference == "node" and sets.shape[0] == len(network.ids) * network.bands


@lru_cache(maxsize=1)  # a network is the same object for as long as its channel holds
def _cliques_of_links(network: Network) -> tuple[Ints, Ints, int]:
    by_link = network.link_model.exclusive_sets(network).tocsc()
    return by_link.indptr.astype(np.int64), by_link.indices.astype(np.int64), by_link.shape[0]


@kernel
def _take_in_order(order: Ints, first: Ints, clique: Ints, cliques: int) -> int:
    """Move each link whose cliques are all still free to the front of `order`, and return their count.

    Link l lies in the cliques clique[first[l]:first[l + 1]].
    """
    busy, taken = np.zeros(cliques, dtype=np.bool_), 0
    for link in order:
        free = True
        for k in range(first[link], first[link + 1]):
            free = free and not busy[clique[k]]
        if free:
            for k in range(first[link], first[link + 1]):
                busy[clique[k]] = True
            order[taken] = link
            taken += 1
    return taken


def _matching(network: Network, links: Ints, value: Floats) -> Ints:
    """Edmonds' maximum-weight matching, with the better direction of each pair of nodes as its edge."""
    with overhead:
        import rustworkx

    whole = np.ceil(value * 2.0**60).astype(np.int64)  # it takes integers; these lose less than a sum does
    ends = np.sort([network.tx[links], network.rx[links]], axis=0).T.tolist()
    best = {tuple(ends[k]): k for k in np.argsort(value, kind="stable").tolist()}
    graph: rustworkx.PyGraph[None, int] = rustworkx.PyGraph()
    graph.extend_from_weighted_edge_list([(i, j, int(whole[k])) for (i, j), k in best.items()])
    pairs = rustworkx.max_weight_matching(graph, weight_fn=int)
    return links.take([best[min(pair), max(pair)] for pair in pairs])


def _integer_program(network: Network, links: Ints, value: Floats, time_limit_s: float) -> BestSchedule:
    """Maximise value @ x over x of 0 or 1 on these links, with cliques @ x <= 1."""
    with overhead:
        import highspy

    rows = network.link_model.exclusive_sets(network)[:, links].tocsc()
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = rows.shape
    model.col_cost_ = -_COST_SCALE * (value[links] / value.max())
    model.col_lower_, model.col_upper_ = np.zeros(len(links)), np.ones(len(links))
    model.row_lower_, model.row_upper_ = np.full(rows.shape[0], -np.inf), np.ones(rows.shape[0])
    model.integrality_ = [highspy.HighsVarType.kInteger] * len(links)
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, np.ones(rows.nnz)

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 0.0)
    solver.setOptionValue("time_limit", max(time_limit_s, 0.0))
    solver.passModel(model)
    solver.run()
    status, info = solver.getModelStatus(), solver.getInfo()
    if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
        raise PolicyError(
            f"HiGHS proved no schedule best ({solver.modelStatusToString(status)}). Use the policy greedy."
        )
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        chosen = links[np.array(solver.getSolution().col_value) > 0.5]
    else:
        chosen = greedy_links(network, value)
    bound = min(-info.mip_dual_bound / _COST_SCALE * value.max(), value[links].sum())
    return BestSchedule(chosen, float(max(bound, value[chosen].sum())))
