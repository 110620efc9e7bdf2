"""Back-pressure: from queues to each link's weight and winning flow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.compiling import kernel
from netsim.errors import InputError
from netsim.model.network import Network


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class State:
    """What a `WeightRule` sees at the start of a slot. Its arrays never change, so a rule may keep them.

    Attributes
    ----------
    queues : ndarray of shape (nodes, flows)
        The backlogs, in packets.
    network : Network
        The network as the scheduler sees it in this slot.
    mean_network : Network
        The network before fading. It is the same object until a failure, a repair or a move.
    slot : int
        From 0.
    rng : numpy.random.Generator
        The rule's own stream of the run's seed.
    offered : ndarray of shape (nodes, flows)
        The mean packets a slot that enter at each node now. It is the same object for as long as it holds.
    """

    queues: Floats
    network: Network
    mean_network: Network
    slot: int
    rng: np.random.Generator
    offered: Floats
    _ages: Floats | None = None

    @property
    def head_age(self) -> Floats:
        """(nodes, flows) Slots since each queue's front packet was created; 0 where there is none."""
        return self._age(0)

    @property
    def total_age(self) -> Floats:
        """(nodes, flows) The sum of the ages of each queue's packets."""
        return self._age(1)

    def _age(self, row: int) -> Floats:
        if self._ages is None:
            raise InputError('The weight rule asks for ages, and fluid has none. Set queues = "packets".')
        return np.asarray(self._ages[row])


class WeightRule(ABC):
    """Routing: the part of a slot that says what each link is worth to each flow.

    A subclass defines `weigh`. Its options are constructor keywords, and every run gets a fresh object. The
    engine multiplies each link's weight by its delivery ratio afterwards, so a rule should not.

    Attributes
    ----------
    refuses, needs : tuple of str
        Scenario keys, as for a `Policy`.
    starts : ndarray of shape (sets, links) or None
        Sets of powers in watts that the rule offers the policy as starts for its search. They become
        `problem.starts`.

    Examples
    --------
    >>> import netsim, scenarios
    >>> class SquaredBacklog(netsim.WeightRule):
    ...     def weigh(self, state):
    ...         height = state.queues**2
    ...         return height[state.network.tx] - height[state.network.rx]
    >>> scenario = scenarios.load("paper-1").replace(weights=SquaredBacklog)
    >>> netsim.run(scenario, slots=50).summary()["delivered"] > 0
    True
    """

    refuses: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    starts: Floats | None = None

    @abstractmethod
    def weigh(self, state: State) -> Floats:
        """This slot's weights. A link goes to its heaviest flow, and is idle if no weight is above 0.

        Parameters
        ----------
        state : State

        Returns
        -------
        ndarray of shape (links, flows)
        """

    def winners(self, state: State) -> tuple[Floats, Ints] | None:
        """An optional shortcut for large networks, which spares `weigh` its array of links by flows.

        Parameters
        ----------
        state : State

        Returns
        -------
        tuple of two ndarrays of shape (links,), or None
            Each link's largest weight and the flow that has it. With None, the engine calls `weigh`.
        """
        return None

    def describe(self) -> dict[str, Any]:
        """Give an account of the rule for the trace. A subclass need not define this.

        Returns
        -------
        dict
            Plain data, which the trace keeps as `meta["weight_rule"]`.
        """
        return {}


def differential_backlog(queues: Floats, network: Network) -> Floats:
    """Weigh each link as plain back-pressure does: the sender's backlog less the receiver's, or 0.

    Parameters
    ----------
    queues : ndarray of shape (nodes, flows)
        The backlogs, in packets. A destination's own is always 0.
    network : Network
        It gives each link's sender `tx` and receiver `rx`.

    Returns
    -------
    ndarray of shape (links, flows)
        Entry [l, f] is `max(0, queues[tx[l], f] - queues[rx[l], f])`.
    """
    return np.maximum(queues[network.tx] - queues[network.rx], 0.0)


@kernel
def winners(weights: Floats, usable: Bools) -> tuple[Floats, Ints]:
    """Each link's largest weight, or 0, and the first flow that has it. (links, flows) -> (links,) twice.

    A link with a weight that is NaN or +inf gets NaN.
    """
    weight, flow = np.zeros(len(weights)), np.zeros(len(weights), dtype=np.int64)
    for link in range(len(weights)):
        best, sound = -np.inf, True
        for f in range(weights.shape[1]):
            sound &= weights[link, f] < np.inf
            if weights[link, f] > best:
                best, flow[link] = weights[link, f], f
        weight[link] = np.nan if not sound else best if usable[link] and best > 0 else 0.0
    return weight, flow


@kernel
def backlog_winners(queues: Floats, tx: Ints, rx: Ints, usable: Bools) -> tuple[Floats, Ints]:
    """Each link's largest differential backlog and the flow that has it, with no array of links by flows.

    Parameters
    ----------
    queues : ndarray of shape (nodes, flows)
        Backlogs, or any other heights of the nodes.
    tx, rx : ndarray of shape (links,)
        Each link's sender and receiver.
    usable : ndarray of bool of shape (links,)

    Returns
    -------
    weight : ndarray of shape (links,)
        0 for a link that is not usable, or that leads uphill for every flow.
    flow : ndarray of shape (links,)
    """
    weight, flow = np.zeros(len(tx)), np.zeros(len(tx), dtype=np.int64)
    for link in range(len(tx)):
        if usable[link]:
            i, j = np.uint64(tx[link]), np.uint64(rx[link])
            best, winner = 0.0, 0
            for f in range(queues.shape[1]):
                difference = queues[i, f] - queues[j, f]
                winner = f if difference > best else winner
                best = max(best, difference)
            weight[link], flow[link] = best, winner
    return weight, flow
