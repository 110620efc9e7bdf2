"""The planner: the schedules and routes that carry the most of a mix of traffic.

The weight rule `planned` follows its plans, and `analysis.capacity` reports one as its lower bound.

Terms
-----
schedule
    A set of links that send together in one slot, with their powers.
pair
    An ordered pair of nodes that has a link. It has one link in each band. Schedules are made of links, and
    routes are made of pairs, because a route does not care which band carries it.
commodity
    All the flows that have the same destinations. They can be routed as one.
price
    A dual variable. A node has one for each commodity, and it plays the part that the backlog plays in
    back-pressure. A pair has one for its capacity.
rate
    Packets a slot that arrive on average: the rate that a link sends at, times its delivery ratio.

Method
------
The best plan solves a linear program with a variable for every schedule, and there are far too many to list.
Column generation solves it over a few schedules, which is the master problem. It then looks for a schedule
that is worth adding at the master's prices, which is the pricing problem, and repeats.

planner         the loop of column generation; start here
master          the master problem
pricing         searches for schedules that are worth adding
subgradient     the initial solution under SINR
relaxation      the initial solution on a conflict graph, tightened by `cutting_planes`
plan            turns a solver's answer into a plan that holds exactly
demand, graph, schedules, highs     the commodities, the pairs, a schedule's rates, and the LP solver
cache, replanning, weight_tables    how `planned` stores plans, chooses one, and reads it in each slot
tuning          every constant, with its reason
"""
