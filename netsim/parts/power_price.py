"""The price of a watt: the scenario's own, and what keeps each node to its mean limit."""

import numpy as np

from netsim.arrays import Floats, frozen
from netsim.model.network import Network
from netsim.model.slot import Transmissions

_MEMORY_SLOTS = 50  # the allowance follows a change of use over about this many slots
_BURST = 50  # and grows to at most this many times the limit, however long a node rests
_SWING = 5  # a change of the allowance by this many times the limit moves a link between silence and sending
_SLACK = 1.05  # a mean power this near its limit has kept it


class MeanPowerLimit:
    """A virtual queue Z <- Z + power - limit for each node, in a form that needs no tuning.

    Z sets the node's allowance, limit - Z / 50 watts. Its price is what one more watt would earn its best
    link at that power, so the price keeps pace with the weights, at any scale of watts and packets.

    A weak link needs far more than the limit to reach a useful SINR, so it sends in rare bursts. Its price
    would hardly feel the allowance, and Z would have to grow for thousands of slots before the price held the
    limit. So for such a link, the allowance's distance from the limit is scaled up in proportion.
    """

    def __init__(self, limit_w: Floats, slots: int) -> None:
        self._limit_w, self._slots, self._slot = limit_w, slots, 0
        self._allowance_w = limit_w.copy()
        self._spent = np.zeros((2, len(limit_w)))  # watts summed over each half of the run

    def price(self, weight: Floats, network: Network, least: Floats) -> Floats:
        """(nodes,) At least `least`. `network` has the mean gains, so that good fades get more power."""
        links = np.flatnonzero(weight)
        links = links[self._allowance_w[network.tx[links]] < network.max_power_w[links]]
        tx = network.tx[links]
        noise_over_gain_w = network.noise_w[network.rx[links]] / network.direct_gain[links]
        limit_w, steps = self._limit_w[tx], network.link_model.steps
        useful_sinr = max(network.sinr_gap, steps[0, 0] if len(steps) else 0.0)
        scaled_up_by = np.maximum(useful_sinr * noise_over_gain_w / (_SWING * limit_w) - 1, 0.0)
        allowance_w = self._allowance_w[tx] + scaled_up_by * (self._allowance_w[tx] - limit_w)
        water_level_w = np.maximum(allowance_w + network.sinr_gap * noise_over_gain_w, limit_w / 1000)
        price = least.copy()
        np.maximum.at(price, tx, weight[links] * network.packets_per_nat / water_level_w)
        return frozen(price)

    def spend(self, sent: Transmissions) -> None:
        power_w = np.bincount(sent.tx, sent.power_w, len(self._limit_w))
        saved_w = (self._limit_w - power_w) / _MEMORY_SLOTS
        self._allowance_w = np.minimum(self._allowance_w + saved_w, _BURST * self._limit_w)
        self._spent[int(self._slot >= self._slots // 2)] += power_w
        self._slot += 1

    def breach(self, ids: tuple[str, ...]) -> str | None:
        """After the last slot: the node that is furthest over its limit, in the whole run and late in it."""
        if self._slot != self._slots:
            return None
        mean_w = self._spent.sum(axis=0) / self._slots
        excess = np.minimum(mean_w, self._spent[1] / (self._slots - self._slots // 2)) / self._limit_w
        if excess[node := excess.argmax()] <= _SLACK:
            return None
        return (
            f"node {ids[node]} sent a mean of {mean_w[node]:.3g} W, over its mean_node_power_w of "
            f"{self._limit_w[node]:.3g} W. A policy keeps that limit by heeding problem.power_price; "
            "if this one does, run more slots."
        )
