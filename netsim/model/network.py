"""The network as the engine, weight rules and channel models see it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from netsim.arrays import Bools, Floats, Ints, frozen

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROUNDING = 1e-9  # a SINR this near a step has reached it


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """Nodes, links and radio in one slot, read-only. Nodes and flows are indices into `ids` and `flows`.

    Links are sorted by `tx`, in an order that holds for the whole run. When the channel changes,
    the slot gets a new `Network`; while it does not, the same object serves every slot.
    """

    ids: tuple[str, ...]
    positions: Floats | None  # (nodes, 3), metres
    gain: Floats  # (nodes, nodes), linear, from row to column
    noise_w: Floats  # (nodes,)
    tx: Ints  # (links,)
    rx: Ints  # (links,)
    max_power_w: Floats  # (links,), the most that a link may use alone
    max_node_power_w: Floats  # (nodes,), infinite where there is no limit
    flows: tuple[str, ...]
    destination: Ints  # (flows,)
    usable: Bools  # (links,), false while a link has failed or is out of range
    spreading_gain: float
    sinr_gap: float
    packets_per_nat: float  # rate_scale / ln(log_base); under steps, of the lowest curve that tops them all
    rate_scale: float = 1.0  # divide amounts of packets by it, to be free of their unit
    slot_s: float | None = None
    rate_table: Floats | None = None  # (steps, 2): a rising linear SINR, and the packets a slot from there on
    interference: str = "sinr"  # "sinr", or a conflict graph: "node" or "two-hop"
    cliques: "csr_array | None" = None  # (cliques, links) of a conflict graph: one link of a row may be on
    given_rates: Floats | None = None  # (links,), where a conflict graph's rates do not come from gains
    link_sharing: bool = False  # whether the rate that a link's flow cannot fill goes to the next flows
    _unfaded: "Network | None" = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                frozen(value)

    @property
    def mean(self) -> "Network":
        """The network before fading: the same object until a failure, a repair or a move."""
        return self._unfaded or self

    def capacity(self, sinr: Floats) -> Floats:
        """Packets a slot at each SINR: rate_scale * log(1 + sinr / sinr_gap), or the highest step reached."""
        if self.rate_table is None:
            return self.packets_per_nat * np.log1p(sinr / self.sinr_gap)
        thresholds, rates = self.rate_table.T
        return np.append(0.0, rates)[np.searchsorted(thresholds, sinr * (1 + _ROUNDING), side="right")]

    @cached_property
    def capacity_alone(self) -> Floats:
        """(links,) Packets a slot of each link at full power, while all others are silent."""
        if self.given_rates is not None:
            return self.given_rates
        return frozen(self.capacity(self.gain[self.tx, self.rx] * self.max_power_w / self.noise_w[self.rx]))

    @cached_property
    def conflicts(self) -> "csr_array[np.bool_] | None":
        """(links, links), sparse: true where two links cannot send together. None with no conflict graph."""
        if self.cliques is None:
            return None
        pairs: csr_array[np.bool_] = (self.cliques.T @ self.cliques).tocsr().astype(np.bool_)
        pairs.setdiag(False)
        pairs.eliminate_zeros()
        return pairs

    def __repr__(self) -> str:
        return f"<Network: {len(self.ids)} nodes, {len(self.tx)} links, {len(self.flows)} flows>"


def backed_off(network: Network, margin_db: float) -> Network:
    """The network whose rates are those of a SINR that is `margin_db` lower."""
    if not margin_db:
        return network
    margin, steps = 10 ** (margin_db / 10), network.rate_table
    steps = None if steps is None else steps * [margin, 1.0]
    return replace(network, sinr_gap=network.sinr_gap * margin, rate_table=steps)
