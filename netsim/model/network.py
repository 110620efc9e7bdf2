"""The network as the engine, weight rules and channel models see it."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from netsim.arrays import Bools, Floats, Ints, frozen
from netsim.errors import InputError
from netsim.model import link_models
from netsim.model.antenna import Antenna
from netsim.model.interference import Ports, sinr_of_links
from netsim.model.link_models import LinkModel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LINK_FIELDS = ("tx", "rx", "band", "max_power_w", "usable", "delivery_ratio")
_LINK_MODEL_ATTRIBUTES = frozenset(link_models.Shannon().attributes())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Fields:
    """What a `Network` holds. Its docstring explains each field."""

    ids: tuple[str, ...]
    positions: Floats | None
    band_gain: Floats
    noise_w: Floats
    max_node_power_w: Floats
    tx: Ints
    rx: Ints
    band: Ints
    max_power_w: Floats
    usable: Bools
    delivery_ratio: Floats
    flows: tuple[str, ...]
    absorbs: Bools
    link_model: LinkModel
    spreading_gain: float
    sinr_gap: float
    packets_per_nat: float
    rate_scale: float = 1.0
    max_sinr: float = math.inf
    duplex: Literal["half", "per-band", "full"] = "half"
    antenna: Antenna | None = None
    one_band_per_link: bool = False
    link_sharing: bool = False
    slot_s: float | None = None
    _unfaded: "Network | None" = None


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Network(_Fields):
    """The nodes, links and radio in one slot. It is read-only.

    Nodes and flows are indices into `ids` and `flows`. A link is a sender, a receiver and a band. Links are
    sorted by sender, in an order that holds for the whole run. When the channel changes, the slot gets a new
    `Network`; while it does not, the same object serves every slot.

    Attributes
    ----------
    ids : tuple of str
        The name of each node.
    positions : ndarray of shape (nodes, 3) or None
        In metres.
    band_gain : ndarray of shape (bands, nodes, nodes)
        The linear gain from row to column in each band, before antennas. The diagonal is the gain from a
        node's sender to its own receiver.
    noise_w : ndarray of shape (nodes,)
        The noise at each receiver, in each band.
    max_node_power_w : ndarray of shape (nodes,)
        The most that a node's links may use together, over all bands. It is infinite where there is no limit.
    tx, rx, band : ndarray of shape (links,)
        Each link's sending node, receiving node and band, from 0.
    max_power_w : ndarray of shape (links,)
        The most that a link may use alone.
    usable : ndarray of bool of shape (links,)
        False while a link has failed, is out of range or can carry nothing.
    delivery_ratio : ndarray of shape (links,)
        The chance that what a link sends in a slot arrives.
    flows : tuple of str
        The name of each flow.
    absorbs : ndarray of bool of shape (nodes, flows)
        True where a node is a destination of a flow.
    link_model : object
        Turns powers into rates. It is for the built-in policies and tools, and may change.
    spreading_gain : float
        Interference is divided by this.
    sinr_gap, packets_per_nat : float
        Shannon's curve is `packets_per_nat * ln(1 + sinr / sinr_gap)` packets a slot. Under a rate table it
        is the lowest such curve that lies on or above every step.
    rate_scale : float
        Divide amounts of packets by this, to be free of their unit.
    max_sinr : float
        A linear SINR above this earns no more rate. It is infinite if there is no cap.
    duplex : {"half", "per-band", "full"}
        Whether a node that sends hears on no band, on the other bands, or on all.
    antenna : object or None
        The steered antennas' `beamwidth_deg`, `gain_dbi`, `side_lobe_db` and `pattern`.
    one_band_per_link : bool
        Whether each ordered pair of nodes may use only one band in a slot.
    link_sharing : bool
        Whether the rate that a link's winning flow cannot fill goes to the next flows.
    slot_s : float or None
        The length of a slot in seconds, if the scenario gives it.
    """

    def __init__(self, **keys: Any) -> None:
        super().__init__(**_as_fields(keys))
        for value in keys.values():
            if isinstance(value, np.ndarray):
                frozen(value)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy is built as the original was, since NumPy's copy of a read-only array can be written to."""
        Network.__init__(self, **state)

    @property
    def bands(self) -> int:
        """The number of bands."""
        return len(self.band_gain)

    @cached_property
    def gain(self) -> Floats:
        """(nodes, nodes) The linear gain from row to column. Under bands or antennas it raises an error."""
        if self.bands > 1 or self.antenna:
            key = "network.bands" if self.bands > 1 else "network.antenna"
            raise InputError(
                f"gain is one matrix from node to node, and under {key} no such matrix tells what links hear "
                "of each other. Use problem.link_gain(), which gives the gains from link to link."
            )
        return np.asarray(self.band_gain[0])

    @cached_property
    def direct_gain(self) -> Floats:
        """(links,) The linear gain from each link's sender to its own receiver, antennas included."""
        gain = self.band_gain[self.band, self.tx, self.rx]
        return frozen(gain * self.antenna.peak_gain**2 if self.antenna else gain)

    @cached_property
    def pair(self) -> Ints:
        """(links,) A number for each link's ordered pair of nodes, which its copies in other bands share."""
        return frozen(np.unique(self.tx * len(self.ids) + self.rx, return_inverse=True)[1])

    @cached_property
    def ports(self) -> Ports:
        """The gains between all links, in the form that `netsim.toolkit.interference` takes."""
        gain, self_gain, tx, rx = self.band_gain, 0.0, self.tx, self.rx
        if self.bands > 1 and self.duplex == "half":
            gain, self_gain = gain * ~np.eye(len(self.ids), dtype=np.bool_), float(gain[0, 0, 0])
        if self.antenna:
            assert self.positions is not None
            first = np.unique(self.pair, return_index=True)[1]
            senders, receivers = self.tx[first], self.rx[first]
            gain = gain.take(senders, axis=1).take(receivers, axis=2)
            gain *= self.antenna.coupling(self.positions, senders, receivers)
            tx = rx = self.pair
        if self.bands > 1:
            tx, rx = (frozen(self.band * gain.shape[1] + port) for port in (tx, rx))
        return Ports(frozen(gain), tx, rx, self.tx, self.rx, self_gain)

    @cached_property
    def destination(self) -> Ints:
        """(flows,) The node at which each flow ends. If a flow has several, it raises an error."""
        if (counts := self.absorbs.sum(axis=0)).max() > 1:
            raise InputError(
                f"destination holds one node a flow, and flow {self.flows[counts.argmax()]!r} has "
                f"{counts.max()}. Use network.absorbs, which is true for each node and flow that ends there."
            )
        return frozen(np.nonzero(self.absorbs.T)[1].copy())

    @property
    def mean(self) -> "Network":
        """The network before fading. It is the same object until a failure, a repair or a move."""
        return self._unfaded or self

    def capacity(self, sinr: Floats) -> Floats:
        """The rate of a link at each SINR, by Shannon's curve or the rate table.

        Parameters
        ----------
        sinr : ndarray
            Linear, not in dB.

        Returns
        -------
        ndarray
            Packets a slot, in the same shape.
        """
        capped = sinr if self.max_sinr == math.inf else np.minimum(sinr, self.max_sinr)
        return self.link_model.capacity(self, capped)

    @cached_property
    def capacity_alone(self) -> Floats:
        """(links,) Packets a slot of each link at full power, while all others are silent."""
        return frozen(self.link_model.rates_alone(self))

    def sinr(self, links: Ints, power_w: Floats) -> Floats:
        """The SINR of some links that send together, while all others are silent.

        Parameters
        ----------
        links : ndarray of int of shape (sending,)
        power_w : ndarray of shape (sending,)

        Returns
        -------
        ndarray of shape (sending,)
            Linear, not in dB.
        """
        return sinr_of_links(self.ports, links, power_w, self.noise_w, self.spreading_gain)

    @cached_property
    def conflicts(self) -> "csr_array[np.bool_] | None":
        """(links, links), sparse: true where two links cannot send together. None with no conflict graph."""
        if self.link_model.uses_sinr:
            return None
        sets = self.link_model.exclusive_sets(self)
        pairs: csr_array[np.bool_] = (sets.T @ sets).tocsr().astype(np.bool_)
        pairs.setdiag(False)
        pairs.eliminate_zeros()
        return pairs

    @property
    def rate_table(self) -> Floats | None:
        """(steps, 2) Each step's linear SINR, and the packets a slot from there on. None without steps."""
        return cast("Floats | None", self.link_model.attributes()["rate_table"])

    @property
    def interference(self) -> str:
        """How links disturb each other: "sinr", or the conflict graph "node" or "two-hop"."""
        return cast("str", self.link_model.attributes()["interference"])

    @property
    def cliques(self) -> "csr_array | None":
        """(cliques, links), sparse: at most one link of a row may send. None with no conflict graph."""
        return cast("csr_array | None", self.link_model.attributes()["cliques"])

    @property
    def given_rates(self) -> Floats | None:
        """(links,) Packets a slot, where a conflict graph's rates are given. None if they come from gains."""
        return cast("Floats | None", self.link_model.attributes()["given_rates"])

    def restricted(self, links: Ints) -> "Network":
        """The same nodes and flows with only some of the links.

        Parameters
        ----------
        links : ndarray of int
            The links to keep, in rising order.

        Returns
        -------
        Network
        """
        kept = {name: getattr(self, name)[links] for name in _LINK_FIELDS}
        return replace(self, link_model=self.link_model.restricted(links), _unfaded=None, **kept)

    def link_name(self, link: int) -> str:
        """Name a link in words, for a message or a label.

        Parameters
        ----------
        link : int
            The link's index.

        Returns
        -------
        str
            Such as "a -> b", or "a -> b in band 1" if there are several bands.
        """
        name = f"{self.ids[self.tx[link]]} -> {self.ids[self.rx[link]]}"
        return f"{name} in band {self.band[link]}" if self.bands > 1 else name

    def __repr__(self) -> str:
        return f"<Network: {len(self.ids)} nodes, {len(self.tx)} links, {len(self.flows)} flows>"


def _as_fields(keys: dict[str, Any]) -> dict[str, Any]:
    """Turn the keywords of a `Network` into its fields, in place.

    Each public attribute that is a view of a field, such as `gain` or `cliques`, may stand for that field,
    in the constructor and so in `dataclasses.replace`. Bands and losses may be left out.
    """
    if "gain" in keys:
        keys["band_gain"] = keys.pop("gain")[None]
    if "destination" in keys:
        keys["absorbs"] = np.arange(len(keys["ids"]))[:, None] == keys.pop("destination")
    model = keys.setdefault("link_model", link_models.Shannon())
    if changed := {name: keys.pop(name) for name in _LINK_MODEL_ATTRIBUTES.intersection(keys)}:
        keys["link_model"] = link_models.choose(**model.attributes() | changed)
    for name, default in ("band", 0), ("delivery_ratio", 1.0):
        given = keys.get(name, np.empty(0))
        if len(given) != len(keys["tx"]) and (given == default).all():
            keys[name] = np.full(len(keys["tx"]), default)
    return keys


def backed_off(network: Network, margin_db: float) -> Network:
    """The network whose rates are those of a SINR that is `margin_db` lower."""
    if not margin_db:
        return network
    margin = 10 ** (margin_db / 10)
    return replace(
        network,
        sinr_gap=network.sinr_gap * margin,
        max_sinr=network.max_sinr * margin,
        link_model=network.link_model.backed_off(margin),
    )
