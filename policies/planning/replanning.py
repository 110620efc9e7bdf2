"""Which plan suits the network and the traffic of this slot, and when a new one is worth making."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from netsim import NetsimWarning, Network
from netsim.toolkit import Bools, Floats, State
from policies.paths import airtime, distances, expected_rates
from policies.planning import tuning
from policies.planning.cache import CachedPlan, plan_for
from policies.planning.plan import Plan


class TrafficForecast:
    """The rates to plan for: those offered now, or their recent mean if they change too often to follow."""

    def __init__(self, offered: Floats) -> None:
        self._offered, self._changed_at = offered, 0
        self._last_held_slots = math.inf  # how long the rates before these held
        self._mean_at_change = np.zeros(offered.shape)

    def observe(self, offered: Floats, slot: int) -> bool:
        """Take in this slot's rates, (nodes, flows). True if they replace rates that were steady."""
        # A run repeats one array while its rates hold, but a copy of the run may have made a new one.
        if offered is self._offered or np.array_equal(offered, self._offered):
            self._offered = offered
            return False
        self._mean_at_change, self._last_held_slots = self._moving_mean(slot), slot - self._changed_at
        self._offered, self._changed_at = offered, slot
        return self._last_held_slots >= tuning.STEADY_SLOTS

    def rates(self, slot: int) -> Floats:
        """(nodes, flows) Only their proportions count."""
        steady = max(self._last_held_slots, slot - self._changed_at) >= tuning.STEADY_SLOTS
        return self._offered if steady else self._moving_mean(slot + 1)

    def _moving_mean(self, slot: int) -> Floats:
        kept = math.exp((self._changed_at - slot) / tuning.MEAN_SLOTS)
        return kept * self._mean_at_change + (1 - kept) * self._offered


class _KnownPlan(NamedTuple):
    """A plan, and what it was made for."""

    cached: CachedPlan
    mix: Floats  # (nodes, flows)
    works: Bools  # (links,)
    direct_gain: Floats  # (links,)
    effort: float

    def suits(self, network: Network, works: Bools, mix: Floats) -> bool:
        """Whether the mix and the gains are near the plan's, its links all work, and no link is new."""
        moved_share = np.abs(mix - self.mix).sum() / 2
        if moved_share > tuning.MIX_CHANGE or mix[self.mix == 0].any():
            return False
        load = self.cached.plan.routes.load(len(self.cached.plan.pair_price))[network.pair]
        used = self.works & (load > 0)
        if (used & ~works).any() or (works & ~self.works).any():
            return False
        then, now = self.direct_gain[used], network.direct_gain[used]
        ratio = np.divide(now, then, out=np.ones(len(now)), where=now != then)  # given rates have no gains
        return bool(np.average(np.abs(np.log(ratio)), weights=load[used]) <= tuning.GAIN_CHANGE)


class Replanner:
    """Keeps `plan` up to date over one run. It is None until some traffic has a path.

    Replanning is rationed. A run may make a few full plans at once, and earns the effort for more as its
    slots go by. A plan that replaces a short-lived one gets only part of the effort.
    """

    def __init__(self, state: State) -> None:
        self._forecast = TrafficForecast(state.offered)
        self._known: list[_KnownPlan] = []  # the one in use comes first
        self._network: Network | None = None
        self._works = np.zeros(0, dtype=np.bool_)
        self._saved_effort, self._planned_at = tuning.MAX_SAVED_EFFORT, -tuning.STEADY_SLOTS
        # The network and the rates that a full plan was last found to suit. They need no further check.
        self._suited: tuple[Network, Floats] | None = None
        self.plan: Plan | None = None
        self.plans_made = 0
        self.warnings: dict[object, str] = {}  # one for each topic

    def update(self, state: State) -> bool:
        """Take in this slot. True if the plan has changed, or if other links work than before."""
        network, slot, before = state.mean_network, state.slot, self.plan
        links_changed = self._observe_links(network)
        rates_changed = self._forecast.observe(state.offered, slot)
        if not (links_changed or rates_changed or before is None or slot % tuning.CHECK_SLOTS == 0):
            return False
        forecast = self._forecast.rates(slot)
        if self._suited and network is self._suited[0] and forecast is self._suited[1]:
            return False
        self._warn_of_cut_off_flows(network, (state.offered > 0) & ~self._has_path, slot)
        rates, self._suited = forecast * self._has_path, None
        if rates.any() and self._choose_plan(network, rates / rates.sum(), slot):
            self._suited = network, forecast
        return links_changed or self.plan is not before

    def _observe_links(self, network: Network) -> bool:
        """True if other links work than in the last slot."""
        if network is self._network:
            return False
        self._network, works = network, expected_rates(network) > 0
        if np.array_equal(works, self._works):
            return False
        self._works, self._has_path = works, np.isfinite(distances(network, airtime(network)))
        return True

    def _choose_plan(self, network: Network, mix: Floats, slot: int) -> bool:
        """Take a known plan that suits. Make one if none does, or if a full plan can replace a hasty one.

        True if a full plan suits already, so that the same network and mix would change nothing later.
        """
        known, age_slots = self._known, slot - self._planned_at
        saved = min(self._saved_effort + age_slots * tuning.EFFORT_A_SLOT, tuning.MAX_SAVED_EFFORT)
        effort = min(saved, age_slots / tuning.STEADY_SLOTS, 1.0)
        suitable = next((k for k, one in enumerate(known) if one.suits(network, self._works, mix)), None)
        is_settled = suitable is not None and known[suitable].effort == 1.0
        if suitable is not None and (is_settled or effort < 1.0):
            known.insert(0, known.pop(suitable))
        elif effort >= tuning.MIN_EFFORT:
            cached = plan_for(network, mix, known[0].cached if known else None, effort)
            known.insert(0, _KnownPlan(cached, mix, self._works, network.direct_gain, effort))
            del known[tuning.KEPT_PLANS :]
            self._saved_effort, self._planned_at = saved - effort, slot
            self.plans_made += 1
            if cached.warning:
                self._warn("solver", slot, cached.warning)
        self.plan = known[0].cached.plan
        return is_settled

    def _warn_of_cut_off_flows(self, network: Network, cut_off: Bools, slot: int) -> None:
        for node, flow in np.argwhere(cut_off).tolist():
            ends = " or ".join(repr(network.ids[end]) for end in np.flatnonzero(network.absorbs[:, flow]))
            self._warn(
                flow,
                slot,
                f"flow {network.flows[flow]!r} is cut off: no path leads from node {network.ids[node]!r} to "
                f"node {ends}. Its packets wait, and other flows go on.",
            )

    def _warn(self, topic: object, slot: int, text: str) -> None:
        if topic not in self.warnings:
            self.warnings[topic] = f"Weight rule 'planned', slot {slot}: {text}"
            warnings.warn(self.warnings[topic], NetsimWarning, stacklevel=2)
