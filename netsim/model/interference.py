"""Interference and SINR: the one routine that the engine and every policy use.

Interference runs from sending ports to receiving ports, so it costs senders times receivers, and needs
no matrix with a row and a column for each link.
"""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.compiling import kernel

_CANCELS = 1e-3  # a difference below this share of its terms has lost too many digits


class Ports(NamedTuple):
    """Where some links send from and listen, and the gains between those places.

    A port is a node in one band. With steered antennas it is one end of a link in one band, since each
    link points its own way. Ports are numbered band by band: port `p` of band `b` is
    `b * ports_a_band + p`.

    Attributes
    ----------
    gain : ndarray of shape (bands, sending ports a band, receiving ports a band)
        Linear gains, antennas included. They are not divided by the spreading gain.
    tx, rx : ndarray of shape (links,)
        Each link's sending port and receiving port.
    sender, receiver : ndarray of shape (links,)
        Each link's nodes. All the links of a sender share its power limit.
    self_gain : float
        The gain from all that a node sends, in any band, to each link that it receives. It is above 0 only
        under half duplex with several bands. Otherwise a node hears itself only in the band in which it
        sends, and `gain` holds that.
    """

    gain: Floats
    tx: Ints
    rx: Ints
    sender: Ints
    receiver: Ints
    self_gain: float

    def of_links(self, links: Ints) -> "Ports":
        """Keep only some of the links.

        Parameters
        ----------
        links : ndarray of int
            The indices of the links to keep.

        Returns
        -------
        Ports
            The same ports and gains, with only those links.
        """
        tx, rx, sender, receiver = self.tx[links], self.rx[links], self.sender[links], self.receiver[links]
        return Ports(self.gain, tx, rx, sender, receiver, self.self_gain)

    def link_gain(self) -> Floats:
        """Work out the gains from link to link.

        Returns
        -------
        ndarray of shape (links, links)
            Entry [k, l] is the linear gain from link k's sender to link l's receiver.
        """
        _, senders, receivers = self.gain.shape
        band, row, column = self.tx // senders, self.tx % senders, self.rx % receivers
        gain: Floats = self.gain[band[:, None], row[:, None], column]
        gain[band[:, None] != band] = 0.0
        if self.self_gain:
            gain[self.sender[:, None] == self.receiver] = self.self_gain
        return gain


@kernel
def _add_self_interference(sender: Ints, receiver: Ints, self_gain: float, x: Floats, out: Floats) -> None:
    """Each link also hears all that its receiver sends, in any band."""
    nodes = 0
    for k in range(len(x)):
        nodes = max(nodes, sender[k] + 1, receiver[k] + 1)
    sent_by_node = np.zeros(nodes)
    for k in range(len(x)):
        sent_by_node[sender[k]] += x[k]
    for k in range(len(x)):
        out[k] += self_gain * sent_by_node[receiver[k]]


@kernel(allocates=False)
def interference(ports: Ports, own: Floats, x: Floats, out: Floats, scratch: Floats) -> None:
    """For each link, sum `x` times the gain over all the other links.

    That is out[l] = sum over k != l of G[k, l] * x[k], where G is `ports.link_gain()`. With powers for `x`
    this is the interference at each link. With the gains transposed, the two ends swapped and prices for
    `x`, it is what each link's power costs the others.

    Parameters
    ----------
    ports : Ports
        The links, and the gains between their ports.
    own : ndarray of shape (links,)
        Each link's gain to its own receiver, G[l, l].
    x : ndarray of shape (links,)
    out : ndarray of shape (links,)
        Receives the sums.
    scratch : ndarray of shape (3, ports)
        Working space, with a column for each sending port, or for each receiving port if there are more of
        those. A solver calls this many times, and makes that array once.
    """
    gain, tx, rx = ports.gain, ports.tx, ports.rx
    bands, senders, receivers = gain.shape
    if scratch.shape[0] < 3 or scratch.shape[1] < bands * max(senders, receivers):
        raise ValueError("scratch is too small. Give it 3 rows, and a column for each port in each band.")

    # A receiving port's total needs only each sending port's total. Unsigned indices spare Numba the test
    # for negative ones, and a run of links from one port is summed in a register.
    sent, total = scratch[0], scratch[1]
    sent[:], total[:] = 0.0, 0.0
    port, run = np.uint64(0), 0.0
    for k in range(len(x)):
        if np.uint64(tx[k]) != port:
            sent[port] += run
            port, run = np.uint64(tx[k]), 0.0
        run += x[k]
    if len(x):
        sent[port] += run
    for band in range(bands):
        first = np.uint64(band * receivers)
        for i in range(senders):
            amount = sent[band * senders + i]
            if amount != 0.0:
                for j in range(receivers):
                    total[first + np.uint64(j)] += gain[band, i, j] * amount

    cancelled = 0
    for k in range(len(x)):
        term = own[k] * x[k]
        out[k] = total[np.uint64(rx[k])] - term
        cancelled += abs(out[k]) < _CANCELS * abs(term)

    # Taking a link's own term back out of the total loses every digit when that term dominates, so there
    # the sum is formed again without it. At most one link a receiving port can dominate.
    if cancelled:
        largest, rest = scratch[1], scratch[2]  # the totals are no longer needed
        largest[:], rest[:] = 0.0, 0.0
        for k in range(len(x)):
            port = np.uint64(tx[k])
            held = largest[port]
            if abs(x[k]) > abs(held):
                largest[port], rest[port] = x[k], rest[port] + held
            else:
                rest[port] += x[k]
        for k in range(len(x)):
            if abs(out[k]) < _CANCELS * abs(own[k] * x[k]):
                port, band = np.uint64(tx[k]), tx[k] // senders
                row, column = tx[k] - band * senders, rx[k] - band * receivers
                others = own[k] * (rest[port] if x[k] == largest[port] else rest[port] - x[k] + largest[port])
                for i in range(senders):
                    if i != row:
                        others += gain[band, i, column] * sent[band * senders + i]
                out[k] = others

    if ports.self_gain != 0.0:
        _add_self_interference(ports.sender, ports.receiver, ports.self_gain, x, out)


@kernel
def sinr_of_links(
    ports: Ports, links: Ints, power_w: Floats, noise_w: Floats, spreading_gain: float
) -> Floats:
    """The SINR of each of `links` when they send `power_w`, and all others are silent.

    sinr = own gain * power_w / (noise_w at the receiving node + interference / spreading_gain)
    """
    count, (bands, senders, receivers) = len(links), ports.gain.shape
    tx, rx = np.empty(count, np.int64), np.empty(count, np.int64)
    sender, receiver = np.empty(count, np.int64), np.empty(count, np.int64)
    own, sinr = np.empty(count), np.empty(count)
    for k in range(count):
        link = links[k]
        tx[k], rx[k] = ports.tx[link], ports.rx[link]
        sender[k], receiver[k] = ports.sender[link], ports.receiver[link]
        own[k] = ports.gain[tx[k] // senders, tx[k] % senders, rx[k] % receivers]
    scratch = np.empty((3, bands * max(senders, receivers)))
    interference(Ports(ports.gain, tx, rx, sender, receiver, ports.self_gain), own, power_w, sinr, scratch)
    for k in range(count):
        sinr[k] = own[k] * power_w[k] / (noise_w[receiver[k]] + sinr[k] / spreading_gain)
    return sinr


@kernel
def sum_of_others(gain: Floats, tx: Ints, rx: Ints, own: Floats, x: Floats, out: Floats) -> None:
    """`interference` on one band: out[l] = sum over k != l of gain[tx[k], rx[l]] * x[k].

    Parameters
    ----------
    gain : ndarray of shape (senders, receivers)
    tx, rx : ndarray of shape (links,)
        Each link's row and column of `gain`.
    own : ndarray of shape (links,)
        gain[tx, rx].
    x : ndarray of shape (links,)
    out : ndarray of shape (links,)
        Receives the sums.
    """
    scratch = np.empty((3, max(gain.shape[0], gain.shape[1])))
    interference(Ports(np.expand_dims(gain, 0), tx, rx, tx, rx, 0.0), own, x, out, scratch)


@kernel
def link_sinr(
    gain: Floats, tx: Ints, rx: Ints, power_w: Floats, noise_w: Floats, spreading_gain: float
) -> Floats:
    """The SINR of links that share one band and have no antennas.

    Parameters
    ----------
    gain : ndarray of shape (nodes, nodes)
        The linear gain from row to column.
    tx, rx : ndarray of shape (links,)
        Each link's sender and receiver.
    power_w : ndarray of shape (links,)
    noise_w : ndarray of shape (nodes,)
    spreading_gain : float
        Interference is divided by this.

    Returns
    -------
    ndarray of shape (links,)
        The linear SINR.
    """
    ports = Ports(np.expand_dims(gain, 0), tx, rx, tx, rx, 0.0)
    return sinr_of_links(ports, np.arange(len(tx)), power_w, noise_w, spreading_gain)
