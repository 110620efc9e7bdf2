"""Two ways in which a valid answer can waste its power without the user noticing, and the words for each."""

import numpy as np

from netsim.config import features
from netsim.config.scenario import Scenario
from netsim.model.network import Network
from netsim.model.policy import Policy
from netsim.model.slot import Transmissions

NEGLIGIBLE = 1e-6  # a receiver's own power, as a share of the power sent to it
_FIRST_LOOK_SLOTS = 50  # the first slots, with nearly empty queues, say little about a policy


def deafened_link(network: Network, sent: Transmissions) -> int | None:
    """A link that is drowned mostly by a negligible power that its own receiver sends, if there is one."""
    if not (sent.to_faint_sender and network.link_model.uses_sinr):
        return None
    receiver_w = np.bincount(sent.tx, sent.power_w, len(network.ids))[sent.rx]
    for k in np.flatnonzero((receiver_w > 0) & (receiver_w <= NEGLIGIBLE * sent.power_w)):
        link, own = sent.link[k], sent.tx == sent.rx[k]
        self_gain = network.ports.of_links(np.append(sent.link[own], link)).link_gain()[:-1, -1]
        self_interference_w = self_gain @ sent.power_w[own] / network.spreading_gain
        if self_interference_w * sent.sinr[k] > network.direct_gain[link] * sent.power_w[k] / 2:
            return int(link)
    return None


class RatelessLinks:
    """Counts, over a run, the links that are given power and get no rate."""

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self._scenario, self._policy = scenario, policy
        self._first_look = min(_FIRST_LOOK_SLOTS, scenario.slots) - 1
        self._powered = self._rateless = 0
        self._example: tuple[Network, Transmissions] | None = None
        self._has_warned = False

    def warning(self, slot: int, network: Network, sent: Transmissions) -> str | None:
        """Count this slot. The first time that most powered links so far got no rate, say why."""
        self._powered += len(sent.rate)
        if sent.rateless:
            self._rateless, self._example = self._rateless + sent.rateless, (network, sent)
        if self._has_warned or 2 * self._rateless <= self._powered or slot < self._first_look:
            return None
        assert self._example is not None
        self._has_warned = True
        share = self._rateless / self._powered
        return f"{share:.0%} of the links given power so far got no rate. {self._cause(*self._example)}"

    def _cause(self, network: Network, sent: Transmissions) -> str:
        rateless, steps = sent.rate == 0, network.link_model.steps
        could_carry = network.link_model.rates(network, sent.link, sent.power_w).rate > 0
        if could_carry[rateless].mean() > 0.5:
            return "The policy gave them power and a rate of 0. Set the power of an unused link to exactly 0."
        if not len(steps):
            return "Their SINR is too low for any rate. Leave them off."
        lowest = f"the lowest step of the rate table, {10 * np.log10(steps[0, 0]):.3g} dB"
        if "network.rate_table" in features.declared(self._policy, "honours"):
            return (
                f"Their SINR is below {lowest}, under powers that were chosen for an earlier slot. "
                "Lower solve_every."
                if self._scenario.solve_every > 1
                else f"Their SINR is below {lowest}. Leave off the links that reach no step."
            )
        others = features.made_for(self._scenario, "network.rate_table")
        advice = f"Use a policy that is made for steps: {', '.join(others)}." if others else "Leave them off."
        if (network.capacity_alone[sent.link[rateless]] == 0).mean() > 0.5:
            return f"Even alone and at full power they do not reach {lowest}. {advice}"
        return f"Their SINR is below {lowest}, so their power is wasted. {advice}"
