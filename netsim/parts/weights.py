"""The weight rule: what each link is worth, and to which flow it goes."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from netsim import plugins
from netsim.arrays import Bools, Floats, Ints
from netsim.compiling import kernel
from netsim.config import features
from netsim.config.fields import plain
from netsim.config.scenario import Scenario, located
from netsim.errors import PolicyError
from netsim.model.network import Network
from netsim.model.weights import State, WeightRule, backlog_winners, differential_backlog, winners


class Weigher:
    """Applies the scenario's rule, a `WeightRule` or a plain function, and checks its answers."""

    def __init__(self, scenario: Scenario) -> None:
        self._name, self._sharing = plugins.label("weight rule", scenario.weights), scenario.link_sharing
        with located(scenario, "weights"):
            self.rule = plugins.create("weight rule", scenario.weights, scenario.weight_options)
        features.check_scenario(scenario, "weight rule", scenario.weights, self.rule)
        self.takes_state = isinstance(self.rule, WeightRule)
        self._lossy = scenario.network.delivery_ratio != 1
        self.starts: Floats | None = None
        self._weights: Floats | None = None

    def __call__(
        self, queues: Floats, network: Network, slot: int, state: Callable[[], State]
    ) -> tuple[Floats, Ints]:
        """Each link's weight and winning flow. A lossy link's weight is multiplied by its delivery ratio."""
        weight, flow = self._ask(queues, network, slot, state)
        return (weight * network.delivery_ratio if self._lossy else weight), flow

    def _ask(
        self, queues: Floats, network: Network, slot: int, state: Callable[[], State]
    ) -> tuple[Floats, Ints]:
        if self.rule is differential_backlog:
            return backlog_winners(queues, network.tx, network.rx, network.usable)
        self._slot, links = slot, len(network.tx)
        if not self.takes_state:
            return self._heaviest(self.rule(queues, network), network)
        now = state()
        shortcut = None if self._sharing else self.rule.winners(now)
        if shortcut is None:
            found = self._heaviest(self.rule.weigh(now), network)
        else:
            found = self._checked_winners(shortcut, network)
        if (starts := self.rule.starts) is not None:
            starts = self._array("starts", starts, (len(starts), links), "(sets, links)").copy()
        self.starts = starts
        return found

    def of_links(self, links: Ints, queues: Floats, network: Network) -> Floats:
        """(links given, flows) This slot's weights, for link sharing."""
        if self._weights is None:
            weights = queues[network.tx[links]] - queues[network.rx[links]]
        else:
            weights = self._weights[links]
        return weights * network.delivery_ratio[links, None] if self._lossy else weights

    def describe(self) -> dict[str, Any]:
        description = self.rule.describe() if self.takes_state else {}
        return dict(json.loads(json.dumps(plain(description), default=repr), parse_constant=str))

    def _heaviest(self, returned: object, network: Network) -> tuple[Floats, Ints]:
        self._weights = self._array(
            "weights", returned, (len(network.tx), len(network.flows)), "(links, flows)"
        )
        weight, flow = winners(self._weights, network.usable)
        if math.isnan(weight.sum()):
            raise self._fault("a weight is NaN or infinite. Return finite weights; 0 or less idles a link.")
        return weight, flow

    def _checked_winners(self, returned: tuple[object, object], network: Network) -> tuple[Floats, Ints]:
        weight, flow = (
            self._array("weights", returned[0], network.tx.shape, "(links,)"),
            np.array(returned[1]),
        )
        if flow.shape == weight.shape and flow.dtype.kind in "iu":
            flow = flow.astype(np.int64, copy=False)
            weight, valid = _usable_only(weight, flow, network.usable, len(network.flows))
            if valid:
                return weight, flow
        raise self._fault("winners must give each link a finite weight, and the index of a flow.")

    def _array(self, what: str, returned: object, shape: tuple[int, ...], axes: str) -> Floats:
        array = np.asarray(returned)
        if array.shape != shape or array.dtype.kind not in "fiub":
            raise self._fault(f"the {what} are {array.dtype} of shape {array.shape}. Return {axes}, {shape}.")
        return np.array(array, np.float64, order="C", copy=None if array.flags.writeable else True)

    def _fault(self, cause: str) -> PolicyError:
        return PolicyError(f"Weight rule {self._name!r}, slot {self._slot}: {cause}")


@kernel
def _usable_only(weight: Floats, flow: Ints, usable: Bools, flows: int) -> tuple[Floats, bool]:
    """The weights with those of idle and failed links at 0, and whether weights and flows are valid."""
    kept, faults = np.empty(len(weight)), 0
    for link in range(len(weight)):
        faults += not (weight[link] < np.inf) or flow[link] < 0 or flow[link] >= flows
        kept[link] = weight[link] if usable[link] and weight[link] > 0.0 else 0.0
    return kept, faults == 0
