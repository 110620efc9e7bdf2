"""One slot's weighted sum-rate problem."""

import copy
import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from netsim.arrays import Floats, Ints, frozen
from netsim.errors import InputError
from netsim.model.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Problem:
    """One slot's question to a policy: which powers maximise the sum of weight times rate?

    The powers must keep to their limits, and their price, if there is one, is taken off the sum. A problem is
    read-only. The engine makes problems, and so does `netsim.load_problem`; the constructor is not public.

    Arrays of links cover every link of the network, in an order that holds for the whole run. A link of
    weight 0 is idle: its power counts as 0 here, as it does in the engine.

    Examples
    --------
    Two links that hear each other at a tenth of their own gain:

    >>> import netsim
    >>> gain = [[1.0, 0.1], [0.1, 1.0]]
    >>> problem = netsim.load_problem(dict(gain=gain, weight=[2, 1], noise_w=0.1, max_link_power_w=1))
    >>> problem.sinr([1.0, 1.0])
    array([5., 5.])
    >>> round(problem.objective([1.0, 1.0]), 3)  # (2 + 1) * ln(1 + 5)
    5.375
    """

    __slots__ = ("_flow", "_network", "_power_price", "_queues", "_rng", "_slot", "_starts", "_weight")

    def __init__(
        self,
        network: Network,
        weight: Floats,
        flow: Ints,
        queues: Floats,
        slot: int,
        rng: np.random.Generator,
        power_price: Floats | None = None,
        starts: Floats | None = None,
    ) -> None:
        for array in weight, flow, queues:
            array.setflags(write=False)
        self._network, self._weight, self._flow = network, weight, flow
        self._queues, self._slot, self._rng = queues, slot, rng
        self._power_price = frozen(np.zeros(len(network.ids))) if power_price is None else power_price
        self._starts = starts

    @property
    def network(self) -> Network:
        """Ids, positions, flows and the radio's constants."""
        return self._network

    @property
    def weight(self) -> Floats:
        """(links,) Each link's weight; 0 means idle."""
        return self._weight

    @property
    def flow(self) -> Ints:
        """(links,) The flow that won each link."""
        return self._flow

    @property
    def queues(self) -> Floats:
        """(nodes, flows) Backlogs at the end of the last slot."""
        return self._queues

    @property
    def slot(self) -> int:
        """The slot to decide, from 0."""
        return self._slot

    @property
    def rng(self) -> np.random.Generator:
        """The policy's own stream of the run's seed."""
        return self._rng

    @property
    def tx(self) -> Ints:
        """(links,) Each link's sending node."""
        return self._network.tx

    @property
    def rx(self) -> Ints:
        """(links,) Each link's receiving node."""
        return self._network.rx

    @property
    def band(self) -> Ints:
        """(links,) Each link's band, from 0."""
        return self._network.band

    @property
    def max_power_w(self) -> Floats:
        """(links,) The most that a link may use alone."""
        return self._network.max_power_w

    @property
    def max_node_power_w(self) -> Floats:
        """(nodes,) The most that a node's links may use together; infinite where there is no limit."""
        return self._network.max_node_power_w

    @property
    def gain(self) -> Floats:
        """(nodes, nodes) This slot's linear gain from row to column.

        Under bands or antennas it raises an error: use `link_gain`, which serves every scenario.
        """
        return self._network.gain

    @property
    def noise_w(self) -> Floats:
        """(nodes,) Noise at each receiver."""
        return self._network.noise_w

    @property
    def spreading_gain(self) -> float:
        """Interference is divided by this."""
        return self._network.spreading_gain

    @property
    def power_price(self) -> Floats:
        """(nodes,) What the objective loses for each watt that a node sends."""
        return self._power_price

    @property
    def link_rates(self) -> Floats:
        """(links,) Each link's packets a slot alone at full power, which is its rate in a conflict graph."""
        return self._network.capacity_alone

    @property
    def conflicts(self) -> "csr_array[np.bool_] | None":
        """(links, links), sparse: true where two links cannot send together. None with no conflict graph."""
        return self._network.conflicts

    @property
    def starts(self) -> Floats | None:
        """(sets, links) Powers that the weight rule offers as starts for a search, if it does."""
        return self._starts

    def replace(
        self,
        *,
        weight: ArrayLike | None = None,
        gain: ArrayLike | None = None,
        queues: ArrayLike | None = None,
        power_price: ArrayLike | None = None,
    ) -> "Problem":
        """A changed copy, which any policy can solve.

        Parameters
        ----------
        weight : array_like of shape (links,), optional
            Weight on a link that is not usable is ignored.
        gain : array_like of shape (nodes, nodes), optional
            Linear gains, whose diagonal is ignored. Under bands or antennas it is refused.
        queues : array_like of shape (nodes, flows), optional
            Backlogs. The weights do not follow them, so give both.
        power_price : float or array_like of shape (nodes,), optional
            What the objective loses for each watt.

        Returns
        -------
        Problem
        """
        network, changed = self._network, copy.copy(self)
        if gain is not None:
            if network.given_rates is not None:
                raise InputError("replace: gain has no effect on given link_rates. Change weight instead.")
            gain = _checked("gain", gain, network.gain, "(nodes, nodes)")
            np.fill_diagonal(gain, network.gain.diagonal())
            changed._network = dataclasses.replace(network, band_gain=gain[None])
        if weight is not None:
            changed._weight = frozen(_checked("weight", weight, self._weight, "(links,)") * network.usable)
        if queues is not None:
            changed._queues = frozen(_checked("queues", queues, self._queues, "(nodes, flows)"))
        if power_price is not None:
            price = np.full(len(network.ids), power_price) if np.ndim(power_price) == 0 else power_price
            changed._power_price = frozen(_checked("power_price", price, self._power_price, "(nodes,)"))
        return changed

    def sinr(self, power_w: ArrayLike) -> Floats:
        """The signal to interference and noise ratio of each link, under these powers.

        Parameters
        ----------
        power_w : array_like of shape (links,)

        Returns
        -------
        ndarray of shape (links,)
            Linear, not in dB. It is 0 for a link that is off or idle.
        """
        power = self._sent_w(power_w)
        on, sinr = np.flatnonzero(power), np.zeros(len(power))
        sinr[on] = self._network.sinr(on, power[on])
        return sinr

    def rate(self, power_w: ArrayLike) -> Floats:
        """The most that each link can carry, under these powers.

        Parameters
        ----------
        power_w : array_like of shape (links,)

        Returns
        -------
        ndarray of shape (links,)
            Packets a slot. On a conflict graph, links that conflict have none.
        """
        network, power = self._network, self._sent_w(power_w)
        on, rate = np.flatnonzero(power), np.zeros(len(power))
        rate[on] = network.link_model.rates(network, on, power[on]).rate
        rate[on[network.link_model.in_conflict(on)]] = 0.0
        return rate

    def objective(self, power_w: ArrayLike) -> float:
        """The sum of weight times rate under these powers, less their price.

        Parameters
        ----------
        power_w : array_like of shape (links,)

        Returns
        -------
        float
        """
        value = (self._weight * self.rate(power_w)).sum()
        if self._power_price.any():
            value -= self._power_price[self.tx] @ self._sent_w(power_w)
        return float(value)

    def link_gain(self, links: ArrayLike | None = None) -> Floats:
        """The gains from link to link, with bands, antennas and self-interference all allowed for.

        Parameters
        ----------
        links : array_like of int or bool, optional
            The links to cover. By default, all.

        Returns
        -------
        ndarray of shape (links, links)
            Entry [k, l] is the linear gain from link k's sender to link l's receiver. The SINR divides each
            entry off the diagonal by `spreading_gain`.
        """
        ports = self._network.ports
        return (ports if links is None else ports.of_links(np.asarray(links))).link_gain()

    def _sent_w(self, power_w: ArrayLike) -> Floats:
        power = np.asarray(power_w, dtype=np.float64)
        if power.shape != self._weight.shape:
            raise ValueError(f"power_w has shape {power.shape}; give one power a link, {self._weight.shape}.")
        return np.where(self._weight > 0, power, 0.0)

    def __repr__(self) -> str:
        return (
            f"<Problem: slot {self._slot}, {np.count_nonzero(self._weight)} of {len(self.tx)} links active>"
        )


def _checked(key: str, given: ArrayLike, like: Floats, axes: str) -> Floats:
    """A copy of an argument of `replace`."""
    try:
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"replace: {key} is not an array of numbers. Give {axes}, {like.shape}.") from None
    if array.shape != like.shape:
        raise InputError(f"replace: {key} has shape {array.shape}. Give {axes}, {like.shape}.")
    if not ((array >= 0) & (array < np.inf)).all():
        raise InputError(f"replace: {key} holds a negative or non-finite value. Give numbers, 0 or more.")
    return array
