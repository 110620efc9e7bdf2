"""`capacity`: a lower and an upper bound on the total rate that a scenario's network can carry."""

import dataclasses
import math
import time
import warnings
from numbers import Real

import numpy as np
import pandas as pd

from analysis.bounds import tables
from analysis.bounds.cuts import cut_bound
from analysis.bounds.duality import ROUNDING, Bracket, bound_slot
from netsim.arrays import Floats
from netsim.config.build import build
from netsim.config.features import refuse
from netsim.config.scenario import Scenario, located
from netsim.errors import InputError, NetsimWarning
from netsim.model.network import Network, backed_off
from policies.paths import expected_rates, quickest_paths
from policies.planning.cache import plan_for
from policies.planning.demand import Demand, link_weights
from policies.planning.planner import Planner

# Shares of the time limit by which each stage must end, so that the next has some time too.
_INITIAL_SOLUTION_BY, _COLUMN_GENERATION_BY = 0.5, 0.9
_COARSEST_TOLERANCE = 1e-3  # of column generation, which is cheap enough to run this far for any caller

_FIXED = "It needs a channel that does not change. Remove that key, or measure a policy with max-rate."
REFUSED = {
    **dict.fromkeys(("channel", "failures", "network.movement", "network.waypoint"), _FIXED),
    "network.mean_node_power_w": "Remove it, or measure a policy with max-rate.",
    "admission": "It changes the mix of the flows. Remove it for the capacity of the offered mix.",
    "flows.deadline_slots": "Remove it for the capacity at any delay.",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Capacity:
    """Bounds on the highest total rate that any policy could carry, and the plan that reaches the lower one.

    Attributes
    ----------
    lower : float
        Packets a slot that the network can carry: `schedule` and `routes` show how.
    upper : float
        Packets a slot that no policy can pass. It is only what could be proven, and under SINR it is far
        above the capacity on networks of more than about a dozen nodes.
    schedule : DataFrame
        Columns `mode`, `share`, `tx`, `rx`, `power_w` and `rate`, and `band` if there are several. A mode is
        a set of links that send together, and it holds for `share` of the slots. A link's `rate` is the
        packets that arrive in such a slot on average, so it includes the delivery ratio.
    routes : DataFrame
        Columns `flow`, `tx`, `rx` and `rate`: the packets a slot that each flow sends from one node to the
        next, in all bands together, when the total is `lower`.
    limiting_nodes : DataFrame
        Columns `node` and `price`. A node has half of the price of each of its links.
    limiting_links : DataFrame
        Columns `tx`, `rx`, `price` and `rate`. If a link were 1% faster in every band, `lower` would gain up
        to `price` per cent. The prices add up to 1.
    """

    lower: float
    upper: float
    schedule: pd.DataFrame
    routes: pd.DataFrame
    limiting_nodes: pd.DataFrame
    limiting_links: pd.DataFrame

    @property
    def gap(self) -> float:
        """upper / lower - 1."""
        return self.upper / self.lower - 1

    def __repr__(self) -> str:
        return f"<Capacity: {self.lower:.5g} to {self.upper:.5g} packets a slot, gap {self.gap:.2%}>"


def capacity(scenario: Scenario, *, time_limit_s: float = 60.0, tolerance: float = 1e-3) -> Capacity:
    """Bound the total rate that any policy could carry, with the flows in the mix of their mean rates.

    It stops when the two bounds meet, when neither is moving, or at the time limit. Both are proven however
    it stops.

    Parameters
    ----------
    scenario : Scenario
        Its channel must be fixed. Its policy and its weight rule play no part.
    time_limit_s : float, default 60
        Seconds, not counting reading the scenario or compiling. A slow proof is given up early if it would
        barely narrow the gap within this time.
    tolerance : float, default 0.001
        The bounds have met when upper / lower - 1 is this small.

    Returns
    -------
    Capacity
        `lower` and `upper` in packets a slot, and the plan that carries `lower`.

    Examples
    --------
    A relay cannot receive and send at once, so two hops of rates 2 and 6 carry 1 / (1/2 + 1/6):

    >>> import analysis, netsim
    >>> line = {"interference": "node", "link_rates": [[1, 2, 2.0], [2, 3, 6.0]]}
    >>> flow = {"source": 1, "destination": 3, "rate": 1.0}
    >>> found = analysis.capacity(netsim.Scenario(network=line, flows=[flow]))
    >>> round(found.lower, 3), round(found.upper, 3)
    (1.5, 1.5)
    """
    for name, value in ("time_limit_s", time_limit_s), ("tolerance", tolerance):
        if isinstance(value, bool) or not isinstance(value, Real) or not value > 0:
            raise InputError(f"{name} is {value!r}; give a number above 0.")
    refuse(scenario, "capacity", REFUSED)
    network, offered = _offered(scenario)
    _compile(network)

    began, demand = time.monotonic(), Demand.of(offered, network.absorbs)
    planner = Planner(network, demand, pivots=math.inf, deadline=began + _INITIAL_SOLUTION_BY * time_limit_s)
    planner.generate_columns(
        min(tolerance, _COARSEST_TOLERANCE), began + _COLUMN_GENERATION_BY * time_limit_s
    )
    upper = _prove_upper_bound(network, demand, planner, tolerance, began + time_limit_s)
    if planner.warning:
        warnings.warn(f"capacity: {planner.warning}", NetsimWarning, stacklevel=2)

    plan = planner.plan()
    schedule, routes = tables.schedule(network, plan), tables.routes(network, plan)
    return Capacity(plan.rate, upper, schedule, routes, *tables.bottlenecks(network, plan))


def planned_rate(scenario: Scenario) -> float:
    """The total rate of a quick plan, made with no clock, before any fading, movement or failure."""
    network, offered = _offered(scenario)
    return plan_for(network, offered).plan.rate * network.rate_scale


def _prove_upper_bound(
    network: Network, demand: Demand, planner: Planner, tolerance: float, deadline: float
) -> float:
    """The lowest bound that can be proven. The planner gets each better schedule that the proof comes upon.

    This is column generation with exact pricing, so the bounds meet if every search ends. Once one does not,
    another at much the same prices would not either, and neither bound would move.
    """
    upper = min(planner.upper_bound * ROUNDING, cut_bound(network, demand, deadline))
    if not network.link_model.uses_sinr and upper > planner.rate * (1 + tolerance):
        # The relaxation's prices are nearly the best, and steadier than the master's.
        weight = link_weights(network, planner.initial.price)
        upper = min(upper, bound_slot(network, weight, 0.0, deadline).upper_bound)

    while 0 < planner.rate * (1 + tolerance) < upper and time.monotonic() < deadline:
        weight, gap = link_weights(network, planner.price), planner.rate * tolerance / 2
        found = bound_slot(network, weight, gap, deadline, known=Bracket(planner.rate, upper))
        upper = min(upper, found.upper_bound)
        if upper <= planner.rate * (1 + tolerance) or planner.warning or not planner.offer(found.best):
            break
        planner.generate_columns(min(tolerance, _COARSEST_TOLERANCE), deadline)
        if not found.finished:
            break
    return upper


def _offered(scenario: Scenario) -> tuple[Network, Floats]:
    """The network as the scheduler sees it, and the mean rate that enters at each (node, flow)."""
    setup = build(scenario)
    network = backed_off(setup.network, scenario.margin_db)
    offered = np.zeros((len(network.ids), len(network.flows)))
    for source in setup.sources:
        offered[source.node, source.flow] += source.profile.mean(scenario.slots)
    with located(scenario):
        if not offered.any():
            raise InputError("the flows offer no traffic, so they have no mix. Give one a rate.")
        for node, flow in np.argwhere((offered > 0) & np.isinf(quickest_paths(network).distance)):
            raise InputError(
                f"flow {network.flows[flow]!r} has no path from node {network.ids[node]!r} over links "
                "with a rate above 0. Raise the power, add a lower step, or choose other nodes."
            )
    return network, offered


def _compile(network: Network) -> None:
    """Plan and bound one link. That calls every compiled search, before the clock starts."""
    one_link = network.restricted(np.flatnonzero(expected_rates(network))[:1])
    nodes = np.arange(len(network.ids))[:, None]
    one_link = dataclasses.replace(one_link, flows=("",), absorbs=nodes == one_link.rx)
    demand = Demand.of((nodes == one_link.tx).astype(np.float64), one_link.absorbs)
    Planner(one_link, demand, effort=1e-9).generate_columns(_COARSEST_TOLERANCE)
    bound_slot(one_link, np.ones(1), gap=1.0, deadline=0.0)
