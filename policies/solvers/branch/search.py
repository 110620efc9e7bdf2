"""A proven bracket on one slot's optimum, by branch and bound."""

import math
import time
from functools import partial

import numpy as np

from netsim import Problem
from netsim.toolkit import Floats
from policies.solvers.active import Active, active, cross_gain, objective, objective_unit, unpack, value_alone
from policies.solvers.branch.box import Box
from policies.solvers.branch.tree import PROGRESS, Relays, Tree, advance
from policies.solvers.constrained import best_of_each_group
from policies.solvers.coordinates import constraints_of

MEMORY_BYTES = 2**28  # for the open boxes; touched only as they fill it
ROUNDING = 1e-11  # added to the bound, as a share of it


class Search:
    """The search for one problem's optimum, which can be resumed. Values are in the problem's units.

    It works on Shannon's curve, with no price on power, no cap on the SINR, and any number of bands a link.
    Steps, prices, a cap and `one_band_per_link` only lower the optimum, so the bound holds under them too.
    """

    def __init__(self, problem: Problem, tolerance: float) -> None:
        """`tolerance` is the gap at which to stop, as a multiple of the largest weight."""
        net = active(problem)
        links, largest = len(net.link), float(net.weight.max(initial=0.0)) or 1.0
        self._problem, self._unit = problem, largest * objective_unit(problem)
        self._net = net = net._replace(weight=net.weight / largest, price=np.zeros(links))
        tolerance /= problem.network.packets_per_nat
        relays, self._relay_loss = _half_duplex_relays(problem, net, tolerance / 4)
        self._tolerance = (tolerance - self._relay_loss) * 0.999

        root = _root(net)
        slots = max(MEMORY_BYTES // (16 * len(root.hi) + 40), 2)
        self._tree = tree = Tree(
            lo=np.empty((slots, len(root.hi))),
            hi=np.empty((slots, len(root.hi))),
            bound=np.empty(slots),
            key=np.empty(slots),
            split=np.empty(slots, dtype=np.int64),
            at=np.empty(slots),
            heap=np.empty(slots, dtype=np.int64),
            progress=np.zeros(1, PROGRESS),
            power=np.zeros(links),
            relays=relays,
            limit=root.limit,
            near_limit=root.near_limit,
        )
        self._progress = progress = tree.progress[0]
        progress["open"], progress["used"] = min(links, 1), 1
        alone = value_alone(net)
        tree.lo[0], tree.hi[0], tree.heap[0], tree.bound[0] = root.lo, root.hi, 0, alone.sum()
        if links:
            best = alone.argmax()
            tree.power[best], progress["best"] = net.limit_w[best], alone[best]

    def offer(self, power_w: Floats) -> None:
        """Keep these powers, which must be within the limits, if they are the best so far."""
        tree, power = self._tree, power_w[self._net.link]
        if (value := objective(self._net, power, np.empty(len(power)))) > self._progress["best"]:
            tree.power[:], self._progress["best"] = power, value

    def run(self, time_limit_s: float, *, boxes: float = math.inf) -> float:
        """Search until the gap closes, or the time or the count of boxes is up. Returns the seconds.

        The clock starts after compilation, and the root is always examined. The loop returns to Python
        twenty times a second, for Ctrl-C; where it pauses has no effect on the boxes that it visits.
        """
        step = partial(advance, self._net, self._tree, self._tolerance)
        step(0)
        now, steps = time.monotonic(), 1
        deadline = now + time_limit_s
        while not self.finished and self.boxes < boxes:
            began = now
            step(int(min(steps, (boxes - self.boxes + 1) / 2)))
            if (now := time.monotonic()) >= deadline:
                break
            steps = max(1, min(8 * steps, int(steps * min(0.05, deadline - now) / max(now - began, 1e-6))))
        return now - (deadline - time_limit_s)

    @property
    def finished(self) -> bool:
        """Whether no box is left, or no room for another."""
        return self._progress["open"] in (0, len(self._tree.heap))

    @property
    def power_w(self) -> Floats:
        """(links,) The best powers so far, cut to one band a link if the network asks for that."""
        net, power_w = self._net, self._tree.power
        if self._problem.network.one_band_per_link:
            power_w = best_of_each_group(net, constraints_of(self._problem.network, net), power_w)
        return unpack(self._problem, net.link, power_w)

    @property
    def upper_bound(self) -> float:
        """No powers within the limits are worth more."""
        progress = self._progress
        bound = max(progress["best"], progress["closed"], self._tree.bound[: progress["used"]].max())
        return float((bound + self._relay_loss) * (1 + ROUNDING) * self._unit)

    @property
    def boxes(self) -> int:
        """How many boxes were examined."""
        return int(self._progress["boxes"])


def _root(net: Active) -> Box:
    """The box that holds all powers within the limits."""
    sender, link_w, node_w = net.ports.sender, net.limit_w, net.node_limit_w
    asked_w, lowest_w = np.bincount(sender, link_w, len(node_w)), np.full(len(node_w), np.inf)
    np.minimum.at(lowest_w, sender, link_w)
    shared, single = asked_w > node_w, np.diff(net.first_link) == 1
    implied = shared[sender] & (link_w >= node_w[sender])
    limit = np.r_[np.where(implied, np.inf, link_w), np.where(shared, node_w, np.inf)]
    near = np.r_[np.where(single[sender], link_w, np.inf), np.where(single, np.inf, lowest_w * (1 - 1e-9))]
    return Box(np.zeros(len(limit)), np.r_[link_w, np.where(shared, node_w, 2 * asked_w)], limit, near)


def _half_duplex_relays(problem: Problem, net: Active, budget: float) -> tuple[Relays, float]:
    """The relays that may be made to choose between sending and receiving, and the most that this can lose.

    A relay that sends P in all earns at most a * P on its outgoing links, and at most b / P on its incoming
    ones, which hear P through the node's self-gain. So one of the two is worth at most sqrt(a * b), and
    switching it off harms no other link. Relays for which that exceeds the budget keep both roles, as those
    with full duplex do.
    """
    network = problem.network
    band = 0 if net.ports.self_gain else network.band[net.link]
    leaves, enters = (node[net.link] * network.bands + band for node in (network.tx, network.rx))
    candidate, outgoing, incoming = np.intersect1d(leaves, enters, return_indices=True)
    self_gain = np.array([cross_gain(net.ports, *links) for links in zip(outgoing, incoming, strict=True)])
    a = np.zeros(len(network.ids) * network.bands)
    np.maximum.at(a, leaves, net.weight * net.signal_gain / net.noise_w)
    b = np.bincount(enters, net.weight * net.signal_gain * net.limit_w, len(a))
    with np.errstate(divide="ignore"):
        loss = np.sqrt(a[candidate] * b[candidate] / self_gain)
    order = np.argsort(loss, kind="stable")
    chosen = np.sort(order[np.cumsum(loss[order]) <= budget])
    relay = np.full(len(a), len(chosen))
    relay[candidate[chosen]] = np.arange(len(chosen))
    return Relays(len(chosen), relay[leaves], relay[enters]), float(loss[chosen].sum())
