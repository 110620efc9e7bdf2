"""The central scheduler: the process that takes each slot through its parts, and records it."""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from netsim.arrays import Floats, Ints, frozen
from netsim.compiling import kernel
from netsim.config.build import Setup
from netsim.config.scenario import Scenario
from netsim.engine.grants import GrantMeter
from netsim.errors import InputError, PolicyError
from netsim.limits import MAX_QUEUED_PACKETS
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
from netsim.parts.service.packets import Air
from netsim.parts.service.sharing import shared
from netsim.parts.wasted_power import RatelessLinks
from netsim.parts.weights import Weigher
from netsim.traces.columns import Decision
from netsim.traces.recorder import Recorder

# A slot's phases lie at distinct times, so that nothing rests on the order of simultaneous events.
LANDS, IS_RECORDED = 0.5, 0.75


class Halt(Exception):
    """Carries an error out through SimPy, which would otherwise try to copy it."""


class Scheduler:
    """Reads the nodes' backlogs, and never changes them. A part that the scenario does not use is None."""

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        setup: Setup,
        controller: Controller,
        backlog: Floats,
    ) -> None:
        self.granted = env.event()
        self.slot, self.interrupted = 0, False
        self.queues = frozen(backlog.copy())
        self.last: tuple[Floats, Decision] | None = None  # the last slot's tally and decision
        self._env, self._scenario, self._backlog = env, scenario, backlog
        self._problem: Problem | None = None
        self._rng, self._rule_rng = Stream.POLICY.of(scenario.seed), Stream.WEIGHTS.of(scenario.seed)
        self._rows = np.zeros((2, len(backlog) + 1), dtype=np.int64)
        whole = scenario.queues == "packets"
        self.traffic = Traffic(scenario, setup.sources)
        self._offered = OfferedRates(setup.sources, backlog.shape)
        self._measure_grants = GrantMeter(setup.sources)

        self._channel, self.weigher, self._controller = (
            ChannelPart(scenario, setup),
            Weigher(scenario),
            controller,
        )
        self._price = frozen(np.full(len(backlog), scenario.power_price))
        self._loss_rng = None if scenario.network.delivery_ratio == 1 else Stream.LOSSES.of(scenario.seed)
        self._rateless = RatelessLinks(scenario, controller.policy)
        self._limit = (
            None if setup.mean_power_w is None else MeanPowerLimit(setup.mean_power_w, scenario.slots)
        )
        self.air = Air(scenario, setup.network, keep_ages=self.weigher.takes_state) if whole else None
        self._admit = scenario.admission and Admission(scenario.admission, setup.sources, whole)

    def problem(self) -> Problem:
        """The problem of the slot that comes next."""
        if self._problem is None:
            self._views = views = self._channel.at(self.slot)
            weight, flow = self.weigher(self.queues, views.seen, self.slot, self._state)
            price = self._limit.price(weight, views.seen.mean, self._price) if self._limit else self._price
            self._problem = Problem(
                views.seen, weight, flow, self.queues, self.slot, self._rng, price, self.weigher.starts
            )
        return self._problem

    def run(self, recorder: Recorder) -> Generator[simpy.Event, Any, None]:
        env = self._env
        yield env.timeout(0)  # every node is listening by then, whichever process started first
        try:
            while not self.interrupted:
                sent, decision = self._decide()
                slot = self._with_traffic(sent)
                granted, self.granted = self.granted, env.event()
                granted.succeed(slot)

                yield env.timeout(IS_RECORDED)
                self.queues = frozen(self._backlog.copy())
                _sum_by_flow(self._backlog, slot.totals.backlog)
                self.slot, self._problem, self.last = self.slot + 1, None, (slot.totals.table, decision)
                recorder.add(slot, self._views.true, self.queues, decision)
                if self._limit and (breach := self._limit.breach(self._views.true.ids)):
                    self._controller.warn_once("mean power", slot.number, breach)
                yield env.timeout(1 - IS_RECORDED)
            raise KeyboardInterrupt
        except SystemExit as error:
            cause = (
                f"a weight rule, channel model or arrival process called sys.exit({error.code!r}). "
                "Raise an error instead."
            )
            raise Halt(PolicyError(f"Slot {self.slot}: {cause}")) from None
        except (Exception, KeyboardInterrupt) as error:
            raise Halt(error) from None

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
        if self._limit:
            self._limit.spend(sent)
        grants = self._measure_grants(sent, self.queues)
        if self._scenario.link_sharing:
            sent = shared(sent, self.weigher.of_links(sent.link, self.queues, problem.network), self.queues)
        return sent, Decision(sent.objective, solve_s, sent.total_power_w, attempts, outages, grants, info)

    def _with_traffic(self, sent: Transmissions) -> Slot:
        new, refused, totals = self.traffic.draw(self.slot), None, FlowTotals(self.queues.shape[1])
        if self._admit:
            new, refused = self._admit(new, self.queues, totals)
        if self.air and self.queues.sum() + new.sum() > MAX_QUEUED_PACKETS:
            raise InputError(
                f"Slot {self.slot}: over {MAX_QUEUED_PACKETS:,} packets would be queued, the limit. "
                'Lower the rate, set a buffer, or use queues = "fluid".'
            )
        _by_node(sent.tx, sent.rx, self._rows)
        first, hears = self._rows.tolist()
        emptied, landed = self._channel.emptied, self._env.timeout(LANDS)
        return Slot(self.slot, sent, first, hears, new, refused, emptied, totals, landed)

    def _state(self) -> State:
        seen, ages = self._views.seen, self.air.ages(self.slot, self.queues) if self.air else None
        return State(
            self.queues, seen, seen.mean, self.slot, self._rule_rng, self._offered.at(self.slot), ages
        )


@kernel
def _by_node(tx: Ints, rx: Ints, rows: Ints) -> None:
    """Fill `rows` with a `Slot`'s `first` and `hears`."""
    k = 0
    for node in range(rows.shape[1]):
        while k < len(tx) and tx[k] < node:
            k += 1
        rows[0, node], rows[1, node] = k, 0
    for k in range(len(rx)):
        rows[1, rx[k]] = 1


@kernel
def _sum_by_flow(backlog: Floats, total: Floats) -> None:
    for node in range(backlog.shape[0]):
        for flow in range(backlog.shape[1]):
            total[flow] += backlog[node, flow]
