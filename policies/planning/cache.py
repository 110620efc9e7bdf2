"""Plans for the weight rule. Their work is counted and never timed, so runs can share them."""

import dataclasses
import hashlib
import pickle
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim import InputError, Network
from netsim.toolkit import Floats
from policies.planning import tuning
from policies.planning.demand import Demand
from policies.planning.graph import without_unit
from policies.planning.plan import Plan
from policies.planning.planner import Planner


class CachedPlan(NamedTuple):
    plan: Plan  # at a `rate_scale` of 1
    key: bytes  # a digest of all that the plan depends on
    warning: str  # or nothing


@dataclasses.dataclass(frozen=True)
class _Request:
    """The arguments of a plan. Two requests are equal if their keys are."""

    key: bytes
    network: Network = dataclasses.field(compare=False)
    demand: Demand = dataclasses.field(compare=False)
    previous: Plan | None = dataclasses.field(compare=False)
    effort: float = dataclasses.field(compare=False)


def plan_for(
    network: Network, offered: Floats, previous: CachedPlan | None = None, effort: float = 1.0
) -> CachedPlan:
    """The plan for the mix of these rates, (nodes, flows), of which each has a path.

    The key covers the plan that this one starts from, so a stored plan is just the one that would be made.
    """
    network = without_unit(network)
    mix = (offered / offered.sum()).astype(np.float32).astype(np.float64)  # the same at any total rate
    demand = Demand.of(mix, network.absorbs)
    nodes, commodities = demand.supply.shape
    if nodes > tuning.MAX_NODES or nodes * commodities > tuning.MAX_QUEUES:
        raise InputError(
            f"The network is too large to plan: it has {nodes:,} nodes and {commodities:,} destinations. The "
            f"limits are {tuning.MAX_NODES:,} nodes, and {tuning.MAX_QUEUES:,} for nodes times destinations. "
            'Use weights = "shortest-path".'
        )
    digest = hashlib.blake2b(repr((effort, previous and previous.key)).encode() + mix.tobytes())
    for field in dataclasses.fields(network):
        digest.update(pickle.dumps(getattr(network, field.name)))
    return _make_plan(_Request(digest.digest(), network, demand, previous.plan if previous else None, effort))


@lru_cache(maxsize=tuning.KEPT_PLANS)
def _make_plan(request: _Request) -> CachedPlan:
    planner = Planner(request.network, request.demand, request.previous, effort=request.effort)
    planner.generate_columns(tuning.PLAN_TOLERANCE, rounds=tuning.PLAN_ROUNDS * request.effort)
    return CachedPlan(planner.plan(), request.key, planner.warning)
