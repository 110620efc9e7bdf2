"""A bound on a conflict graph's capacity that is quick, and the same on every machine."""

import math

import numpy as np

from analysis.bounds.duality import ROUNDING
from netsim.arrays import Floats
from netsim.model.network import Network
from policies.paths import expected_rates, quickest_paths
from policies.planning import tuning
from policies.planning.demand import Demand
from policies.planning.graph import without_unit
from policies.planning.relaxation import CliqueRelaxation


def conflict_graph_limit(network: Network, offered: Floats) -> float:
    """A total rate that no policy can pass, for the mix of these rates, (nodes, flows).

    If links conflict only where they share a node, it is the capacity to within about 0.01%. It is 0 if a
    source has no path, and infinite if there is no traffic. Its work is counted and not timed.
    """
    if not offered.any():
        return math.inf
    if np.isinf(quickest_paths(network).distance[offered > 0]).any():
        return 0.0
    working = without_unit(network.restricted(np.flatnonzero(expected_rates(network))))
    relaxation = CliqueRelaxation(working, Demand.of(offered, network.absorbs), tuning.PLAN_PIVOTS)
    relaxation.solve(deadline=math.inf)
    return relaxation.upper_bound * network.rate_scale * ROUNDING
