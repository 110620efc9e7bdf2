"""The central scheduler: the process that takes each slot through its parts, and records it."""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import simpy

from netsim.arrays import Floats, Ints, frozen
from netsim.compiling import kernel
from netsim.config.build import Setup
from netsim.config.scenario import Scenario
from netsim.engine.grants import GrantMeter
from netsim.engine.node import ControlChannel
from netsim.errors import PolicyError
from netsim.model.problem import Problem
from netsim.model.slot import FlowTotals, Slot, Transmissions
from netsim.model.streams import Stream
from netsim.model.weights import State
from netsim.parts.admission import Admission
from netsim.parts.arrivals import OfferedRates, Traffic
from netsim.parts.channel import ChannelPart
from netsim.parts.link_model import mark_losses, mark_outages
from netsim.parts.policy import Controller
from netsim.parts.power_price import MeanPowerLimit
from netsim.parts.service.fluid import FluidService
from netsim.parts.service.packets import PacketService
from netsim.parts.service.sharing import shared
from netsim.parts.wasted_power import RatelessLinks
from netsim.parts.weights import Weigher
from netsim.traces.columns import Decision
from netsim.traces.recorder import Recorder

# When each phase of a slot comes, as a share of the slot. The times differ, so that the order of
# simultaneous events can change nothing but the rounding of a sum.
ALL_SENT, LANDED, RECORDED = 0.25, 0.5, 0.75


class Halt(Exception):
    """Carries an error out through SimPy, which would otherwise try to copy it."""


class FinishedSlot(NamedTuple):
    totals: Floats  # (TOTALS, flows)
    sent: Transmissions
    decision: Decision


class Scheduler:
    """Holds the parts of a slot. A part that the scenario does not use is None.

    It reads the nodes' backlogs, and never changes them. Between slots all of its state is in these
    attributes and none is in its process, so a copy can go on in a new environment.
    """

    def __init__(self, scenario: Scenario, setup: Setup, controller: Controller) -> None:
        network, sources, seed = setup.network, setup.sources, scenario.seed
        nodes, flows = network.absorbs.shape
        self._scenario, self._controller = scenario, controller
        self.slot = 0  # the one that comes next
        self.interrupted = False
        self.queues = frozen(np.zeros((nodes, flows)))  # the backlogs at the end of the last slot
        self.last: FinishedSlot | None = None
        self._problem: Problem | None = None
        self._totals = FlowTotals(flows)
        self._first_and_hears = np.zeros((2, nodes + 1), dtype=np.int64)

        self._channel = ChannelPart(scenario, setup)
        self.weigher, self._rule_rng = Weigher(scenario), Stream.WEIGHTS.of(seed)
        self._offered = OfferedRates(sources, (nodes, flows))
        self._policy_rng = Stream.POLICY.of(seed)
        self._price = frozen(np.full(nodes, scenario.power_price))
        self._power_limit = (
            None if setup.mean_power_w is None else MeanPowerLimit(setup.mean_power_w, scenario.slots)
        )
        self._loss_rng = None if scenario.network.delivery_ratio == 1 else Stream.LOSSES.of(seed)
        self._rateless = RatelessLinks(scenario, controller.policy)
        self._measure_grants = GrantMeter(sources)
        whole_packets = scenario.queues == "packets"
        self.packets = PacketService(scenario, network, sources) if whole_packets else None
        self.service = self.packets or FluidService(network, sources)
        self.traffic = Traffic(scenario, sources)
        self._admit = scenario.admission and Admission(scenario.admission, sources, whole_packets)

    def problem(self) -> Problem:
        """The problem of the slot that comes next."""
        if self._problem is None:
            self._views = self._channel.at(self.slot)
            seen, price = self._views.seen, self._price
            weight, flow = self.weigher(self.queues, seen, self.slot, self._state)
            if self._power_limit:
                price = self._power_limit.price(weight, seen.mean, price)
            self._problem = Problem(
                seen, weight, flow, self.queues, self.slot, self._policy_rng, price, self.weigher.starts
            )
        return self._problem

    def run(self, control: ControlChannel, recorder: Recorder) -> Generator[simpy.Event, Any, None]:
        env, packets = control.env, self.packets
        yield env.timeout(0)  # every node is listening by then, whichever process started first
        try:
            while not self.interrupted:
                sent, decision = self._decide()
                slot = self._with_traffic(sent, env.timeout(LANDED))
                if packets:
                    packets.before_sending(slot, self.queues)
                    control.announce(slot)
                    yield env.timeout(ALL_SENT)
                    packets.before_landing(slot)
                    yield env.timeout(RECORDED - ALL_SENT)
                    recorder.add_fates(packets.after_landing(slot))
                else:
                    control.announce(slot)
                    yield env.timeout(RECORDED)
                self._finish(slot, decision, recorder)
                yield env.timeout(1 - RECORDED)
            raise KeyboardInterrupt
        except SystemExit as error:
            cause = (
                f"a weight rule, channel model or arrival process called sys.exit({error.code!r}). "
                "Raise an error instead."
            )
            raise Halt(PolicyError(f"Slot {self.slot}: {cause}")) from None
        except (Exception, KeyboardInterrupt) as error:
            raise Halt(error) from None

    def describe(self) -> dict[str, Any]:
        """The keys of `run.json` that the parts may change as the run goes on."""
        rule = self.weigher.describe()
        described = {
            "warnings": [*self._controller.warnings.values(), *rule.pop("warnings", ())],
            "memory_slots": {"channel": self._channel.memory_slots, "arrivals": self.traffic.memory_slots},
        }
        return described | ({"weight_rule": rule} if rule else {})

    def _decide(self) -> tuple[Transmissions, Decision]:
        problem = self.problem()
        sent, solve_s, info = self._controller.decide(problem)
        if warning := self._rateless.warning(self.slot, problem.network, sent):
            self._controller.warn_once("no rate", self.slot, warning)
        attempts = outages = 0
        if self._scenario.csi_delay_slots:
            mark_outages(sent, self._views.true)
        if self._loss_rng:
            mark_losses(sent, problem.network, self._loss_rng)
        if self._scenario.csi_delay_slots or self._loss_rng:
            attempts, outages = int(np.count_nonzero(sent.rate)), int(np.count_nonzero(sent.outage))
        if self._power_limit:
            self._power_limit.spend(sent)
        grants = self._measure_grants(sent, self.queues)
        if self._scenario.link_sharing:
            sent = shared(sent, self.weigher.of_links(sent.link, self.queues, problem.network), self.queues)
        return sent, Decision(sent.objective, solve_s, sent.total_power_w, attempts, outages, grants, info)

    def _with_traffic(self, sent: Transmissions, landed: simpy.Event) -> Slot:
        new, refused, totals = self.traffic.draw(self.slot), None, self._totals
        totals.table.fill(0.0)
        if self._admit:
            new, refused = self._admit(new, self.queues, totals)
        _by_node(sent.tx, sent.rx, self._first_and_hears)
        first, hears = self._first_and_hears.tolist()
        return Slot(self.slot, sent, first, hears, new, refused, self._channel.emptied, totals, landed)

    def _finish(self, slot: Slot, decision: Decision, recorder: Recorder) -> None:
        self.queues, network = frozen(self.service.backlog.copy()), self._views.true
        _sum_by_flow(self.queues, slot.totals.backlog)
        totals = slot.totals.table.copy()
        self.slot, self._problem, self.last = self.slot + 1, None, FinishedSlot(totals, slot.sent, decision)
        recorder.add(slot, totals, network, self.queues, decision)
        if self._power_limit and (breach := self._power_limit.breach(network.ids)):
            self._controller.warn_once("mean power", slot.number, breach)

    def _state(self) -> State:
        seen, offered = self._views.seen, self._offered.at(self.slot)
        ages = self.packets.ages(self.slot) if self.packets else None
        return State(self.queues, seen, seen.mean, self.slot, self._rule_rng, offered, ages)


@kernel(allocates=False)
def _by_node(tx: Ints, rx: Ints, first_and_hears: Ints) -> None:
    """Fill in the two rows with a `Slot`'s `first` and `hears`."""
    first, hears, k = first_and_hears[0], first_and_hears[1], 0
    for node in range(len(first)):
        while k < len(tx) and tx[k] < node:
            k += 1
        first[node], hears[node] = k, 0
    for node in rx:
        hears[node] = 1


@kernel(allocates=False)
def _sum_by_flow(backlog: Floats, total: Floats) -> None:
    """`backlog.sum(axis=0)`, for which NumPy takes several times as long on a small network."""
    for node in range(backlog.shape[0]):
        for flow in range(backlog.shape[1]):
            total[flow] += backlog[node, flow]
