"""Link models: which rates a set of powers gives. There are three: Shannon, steps and conflict graph.

A network holds one, chosen when the scenario is built, and all other code asks it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats, Ints, frozen
from netsim.compiling import kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from netsim.model.network import Network

_ROUNDING = 1e-9  # a SINR this near a step has reached it


class LinkRates(NamedTuple):
    """What some links get when they send together. Each array has an entry for each of them."""

    sinr: Floats  # linear; NaN where the model has no SINR
    rate: Floats  # packets a slot


class LinkModel(ABC):
    """Turns powers into rates. The defaults here suit any model in which the rate rises with the SINR.

    Such a model defines `keys`, `capacity` and `least_sinr`. Its curve must not lie above Shannon's,
    `network.packets_per_nat * ln(1 + sinr / network.sinr_gap)`, which the policies maximise and from which
    the upper bounds are proven. A margin acts through `network.sinr_gap`, and a change of unit through
    `network.packets_per_nat`. So a model that holds SINRs or rates of its own also defines `backed_off`
    and `with_rates`.
    """

    @property
    @abstractmethod
    def keys(self) -> tuple[str, ...]:
        """The scenario keys that choose this model, as a plug-in's `refuses` and `needs` name them.

        Only Shannon's curve has none. Code that can work with that curve alone refuses any key here.
        """

    @property
    def uses_sinr(self) -> bool:
        """Whether rates follow the SINR. If not, a link is on or off, and `exclusive_sets` limits which."""
        return True

    @property
    def steps(self) -> Floats:
        """(steps, 2) Each SINR at which the rate jumps, and the rate from there on. Empty if it is smooth."""
        return np.empty((0, 2))

    @abstractmethod
    def capacity(self, network: "Network", sinr: Floats) -> Floats:
        """Packets a slot at each linear SINR."""

    @abstractmethod
    def least_sinr(self, network: "Network", rate: Floats) -> Floats:
        """The lowest SINR that gives each rate, for rates above 0 that `capacity` can reach."""

    def rates_alone(self, network: "Network") -> Floats:
        """(links,) Packets a slot of each link at full power, while all others are silent."""
        return network.capacity(network.direct_gain * network.max_power_w / network.noise_w[network.rx])

    def rates(self, network: "Network", links: Ints, power_w: Floats) -> LinkRates:
        """What these links, of which none conflict, get when they send these powers and no others send."""
        sinr = network.sinr(links, power_w)
        return LinkRates(sinr, network.capacity(sinr))

    def in_conflict(self, links: Ints) -> Bools:
        """Which of these links conflict with another of them."""
        return np.zeros(len(links), dtype=np.bool_)

    def exclusive_sets(self, network: "Network") -> "csr_array":
        """(sets, links) Sparse rows of ones. At most one link of each row may send in a slot."""
        from scipy.sparse import csr_array

        return csr_array((0, len(network.tx)))

    def fault(self, network: "Network", links: Ints) -> str | None:
        """Why these links may not send together, and what a policy should do about it. None if they may."""
        if network.one_band_per_link:
            pair = network.pair[links]
            if len(twice := links[np.bincount(pair)[pair] > 1]):
                first, second = twice[network.pair[twice] == network.pair[twice[0]]][:2]
                return (
                    f"links {network.link_name(first)} and {network.link_name(second)} were both given "
                    "power, and one_band_per_link allows a pair of nodes one band. Switch one off."
                )
        return None

    def restricted(self, links: Ints) -> "LinkModel":
        """The model of a network that has only these links."""
        return self

    def with_rates(self, convert: Callable[[Floats], Floats]) -> "LinkModel":
        """The model with each rate that it holds converted, as for a change of unit."""
        return self

    def backed_off(self, margin: float) -> "LinkModel":
        """The model with each SINR that it holds multiplied by `margin`."""
        return self

    def attributes(self) -> dict[str, Any]:
        """Its part of `Network`'s public attributes, which are also the arguments of `choose`."""
        return {"rate_table": None, "interference": "sinr", "cliques": None, "given_rates": None}


@dataclass(frozen=True, eq=False)
class Shannon(LinkModel):
    """rate = packets_per_nat * ln(1 + SINR / sinr_gap), which is the paper's equation (2)."""

    @property
    def keys(self) -> tuple[str, ...]:
        return ()

    def capacity(self, network: "Network", sinr: Floats) -> Floats:
        return network.packets_per_nat * np.log1p(sinr / network.sinr_gap)

    def least_sinr(self, network: "Network", rate: Floats) -> Floats:
        return network.sinr_gap * np.expm1(rate / network.packets_per_nat)

    def rates(self, network: "Network", links: Ints, power_w: Floats) -> LinkRates:
        """As the default, but compiled: this runs in every slot, where NumPy's overhead would count."""
        sinr, rate = network.sinr(links, power_w), np.empty(len(links))
        _shannon_rates(sinr, network.max_sinr, network.sinr_gap, network.packets_per_nat, rate)
        return LinkRates(sinr, rate)


@kernel(allocates=False)
def _shannon_rates(sinr: Floats, max_sinr: float, gap: float, packets_per_nat: float, rate: Floats) -> None:
    for k in range(len(sinr)):
        rate[k] = packets_per_nat * np.log1p(min(sinr[k], max_sinr) / gap)


@dataclass(frozen=True, eq=False)
class Steps(LinkModel):
    """A link has the rate of the highest step that its SINR reaches, and none below the lowest."""

    table: Floats  # (steps, 2): a rising linear SINR, and the packets a slot from there on

    @property
    def keys(self) -> tuple[str, ...]:
        return ("network.rate_table",)

    @property
    def steps(self) -> Floats:
        return frozen(self.table)

    def capacity(self, network: "Network", sinr: Floats) -> Floats:
        thresholds, rates = self.table.T
        return np.append(0.0, rates)[np.searchsorted(thresholds, sinr * (1 + _ROUNDING), side="right")]

    def least_sinr(self, network: "Network", rate: Floats) -> Floats:
        thresholds, rates = self.table.T
        return np.asarray(thresholds[np.searchsorted(rates, rate)])

    def with_rates(self, convert: Callable[[Floats], Floats]) -> LinkModel:
        thresholds, rates = self.table.T
        return Steps(np.c_[thresholds, convert(rates)])

    def backed_off(self, margin: float) -> LinkModel:
        return Steps(self.table * [margin, 1.0])

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"rate_table": self.steps}


@dataclass(frozen=True, eq=False)
class ConflictGraph(LinkModel):
    """Links that conflict may not send together, and a link that sends has the rate that it has alone."""

    kind: str  # "node" or "two-hop"
    cliques: "csr_array"  # (cliques, links): the links of a row all conflict with each other
    curve: LinkModel  # turns a link's SNR into its rate, unless the rates are given
    given_rates: Floats | None = None  # (links,) packets a slot

    @property
    def keys(self) -> tuple[str, ...]:
        return ("network.interference", *self.curve.keys)

    @property
    def uses_sinr(self) -> bool:
        return False

    @property
    def steps(self) -> Floats:
        return self.curve.steps

    def capacity(self, network: "Network", sinr: Floats) -> Floats:
        return self.curve.capacity(network, sinr)

    def least_sinr(self, network: "Network", rate: Floats) -> Floats:
        return self.curve.least_sinr(network, rate)

    def rates_alone(self, network: "Network") -> Floats:
        return super().rates_alone(network) if self.given_rates is None else self.given_rates

    def rates(self, network: "Network", links: Ints, power_w: Floats) -> LinkRates:
        return LinkRates(np.full(len(links), np.nan), network.capacity_alone[links])

    def in_conflict(self, links: Ints) -> Bools:
        return np.asarray((self.cliques.T @ self._crowded(links))[links] > 0)

    def exclusive_sets(self, network: "Network") -> "csr_array":
        return self.cliques

    def fault(self, network: "Network", links: Ints) -> str | None:
        if fault := super().fault(network, links):
            return fault
        if not (crowded := self._crowded(links)).any():
            return None
        first, second = np.intersect1d(self.cliques[[int(crowded.argmax())]].indices, links)[:2]
        return (
            f"links {network.link_name(first)} and {network.link_name(second)} conflict, and both were "
            "given power. Switch one off; problem.conflicts holds the pairs."
        )

    def restricted(self, links: Ints) -> LinkModel:
        given = None if self.given_rates is None else self.given_rates[links]
        return replace(self, cliques=self.cliques[:, links], given_rates=given)

    def with_rates(self, convert: Callable[[Floats], Floats]) -> LinkModel:
        given = None if self.given_rates is None else convert(self.given_rates)
        return replace(self, curve=self.curve.with_rates(convert), given_rates=given)

    def backed_off(self, margin: float) -> LinkModel:
        return replace(self, curve=self.curve.backed_off(margin))

    def attributes(self) -> dict[str, Any]:
        given = None if self.given_rates is None else frozen(self.given_rates)
        graph = {"interference": self.kind, "cliques": self.cliques, "given_rates": given}
        return self.curve.attributes() | graph

    def _crowded(self, links: Ints) -> Bools:
        """(cliques,) Which hold more than one of these links."""
        sending = np.zeros(self.cliques.shape[1])
        sending[links] = 1.0
        return np.asarray(self.cliques @ sending > 1)


def choose(
    rate_table: Floats | None = None,
    interference: str = "sinr",
    cliques: "csr_array | None" = None,
    given_rates: Floats | None = None,
) -> LinkModel:
    """The model that these attributes of a `Network` describe."""
    curve = Shannon() if rate_table is None else Steps(rate_table)
    return curve if cliques is None else ConflictGraph(interference, cliques, curve, given_rates)
