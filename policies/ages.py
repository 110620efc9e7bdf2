"""Weight rules that count the ages of packets, not their number, so that a light flow does not wait."""

from abc import abstractmethod

from netsim import WeightRule, differential_backlog
from netsim.toolkit import Floats, Ints, State, backlog_winners


class _ByAge(WeightRule):
    needs = ("queues",)

    @abstractmethod
    def _ages(self, state: State) -> Floats:
        """(nodes, flows) What stands in place of the backlogs."""

    def weigh(self, state: State) -> Floats:
        return differential_backlog(self._ages(state), state.network)

    def winners(self, state: State) -> tuple[Floats, Ints]:
        network = state.network
        return backlog_winners(self._ages(state), network.tx, network.rx, network.usable)


class HeadOfLine(_ByAge):
    """Differential backlog, with the age of each queue's front packet in place of its length."""

    def _ages(self, state: State) -> Floats:
        return state.head_age * state.network.rate_scale  # like any weight, it follows the unit of packets


class Sojourn(_ByAge):
    """Differential backlog, with the sum of the ages of each queue's packets in place of its length."""

    def _ages(self, state: State) -> Floats:
        return state.total_age
