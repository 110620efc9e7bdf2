"""A run: the SimPy environment, its processes, and the way to step it."""

import math
import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import simpy

from netsim import plugins
from netsim.arrays import Floats
from netsim.config import features
from netsim.config.build import Setup, build
from netsim.config.scenario import Scenario, located
from netsim.engine.node import Queues, node
from netsim.engine.scheduler import Halt, Scheduler
from netsim.errors import InputError, NetsimWarning
from netsim.interrupts import interrupts_handled
from netsim.limits import MAX_PACKETS, MAX_SLOTS
from netsim.model.network import Network
from netsim.model.policy import Policy
from netsim.model.problem import Problem
from netsim.model.slot import TOTALS, Fate
from netsim.parts.policy import Controller
from netsim.parts.service.fluid import FluidQueues
from netsim.parts.service.packets import Air, PacketQueues
from netsim.progress import progress_bar
from netsim.traces.manifest import manifest
from netsim.traces.recorder import Recorder
from netsim.traces.stores import FolderStore, MemoryStore
from netsim.traces.trace import Trace

PolicyLike = str | type[Policy] | Policy


def configured(
    scenario: Scenario,
    policy: PolicyLike | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    slots: int | None = None,
    seed: int | None = None,
    rate: float | None = None,
) -> Scenario:
    """The scenario with a caller's overrides put into it."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"{scenario!r} is not a Scenario. Get one from scenarios.load(name_or_file).")
    changes = {"policy": policy, "slots": slots, "seed": seed}
    changes = {key: value for key, value in changes.items() if value is not None}
    scenario = scenario.replace(changes) if changes else scenario
    scenario = scenario.replace(options={**scenario.options, **options}) if options else scenario
    return scenario if rate is None else scenario.with_rate(rate)


class Simulation:
    """A run that can be stepped, inspected and continued, past the scenario's `slots` too.

    `policy` is a name, `file.py:Class`, a class, or an object, which is copied. It, `options`,
    `slots`, `seed` and `rate` override the scenario. With `out` the trace streams to that folder.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: PolicyLike | None = None,
        *,
        options: Mapping[str, Any] | None = None,
        slots: int | None = None,
        seed: int | None = None,
        rate: float | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> None:
        self.scenario = scenario = configured(
            scenario, policy, options=options, slots=slots, seed=seed, rate=rate
        )
        with located(scenario, "policy") if policy is None else nullcontext():
            fresh = plugins.create("policy", scenario.policy, scenario.options)
        features.check_scenario(scenario, "policy", scenario.policy, fresh)
        self._controller = Controller(fresh, plugins.label("policy", scenario.policy), scenario.solve_every)
        if scenario.queues == "packets" and scenario.total_rate * scenario.slots > MAX_PACKETS:
            with located(scenario, "queues"):
                raise InputError(f'the run would pass the limit of {MAX_PACKETS:,} packets. Use "fluid".')
        if scenario.queues == "packets" and (scenario.buffer or 1) < 1:
            message = f"buffer is {scenario.buffer:g}, under one packet, so every packet will be dropped."
            warnings.warn(f'{message} Raise it, or use queues = "fluid".', NetsimWarning, stacklevel=2)
        self._setup = setup = build(scenario)
        self._error: BaseException | None = None

        self.env = simpy.Environment()
        backlog = np.zeros((len(setup.network.ids), len(setup.network.flows)))
        self._scheduler = Scheduler(self.env, scenario, setup, self._controller, backlog)
        air, weigher = self._scheduler.air, self._scheduler.weigher
        self._queues = _queues(setup, backlog, air)
        store = MemoryStore() if out is None else FolderStore(Path(out), overwrite)
        meta = manifest(scenario, setup, fresh, weigher.rule, self._scheduler.traffic.processes)
        self._recorder = Recorder(
            scenario,
            setup,
            store,
            meta,
            air.ended if air else [],
            self._controller.warnings,
            weigher.describe,
        )

        self.env.process(self._scheduler.run(self._recorder))
        origins, expiring = {source.node for source in setup.sources}, bool(air and air.deadlines)
        for index, queues in enumerate(self._queues):
            always = expiring or index in origins
            self.env.process(node(index, queues, self._scheduler, always, scenario.buffer or math.inf))

    @property
    def slot(self) -> int:
        """The number of slots finished, which is also the next slot's."""
        return self._scheduler.slot

    @property
    def network(self) -> Network:
        """The network at the start, before any fading or failure."""
        return self._setup.network

    @property
    def queues(self) -> Floats:
        """(nodes, flows) Backlogs at the end of the last slot."""
        return self._scheduler.queues

    @property
    def totals(self) -> dict[str, float]:
        """The last slot's arrived, delivered, dropped, backlog, refused, expired, power_w and objective."""
        if self._scheduler.last is None:
            return dict.fromkeys((*TOTALS, "power_w", "objective"), 0.0)
        tally, decision = self._scheduler.last
        packets = dict(zip(TOTALS, tally.sum(axis=1).tolist(), strict=True))
        return packets | {"power_w": decision.power_w, "objective": decision.objective}

    @property
    def problem(self) -> Problem:
        """What the policy will be asked next."""
        return self._scheduler.problem()

    @property
    def policy(self) -> Policy:
        """This run's own policy object."""
        return self._controller.policy

    def step(self, slots: int = 1) -> None:
        """Run this many more slots. After an error or Ctrl-C, `trace()` still holds those that finished."""
        if self._error is not None:
            raise RuntimeError(
                f"This simulation stopped in slot {self.slot}. Start a new one."
            ) from self._error
        if not isinstance(slots, int | np.integer) or not 0 <= slots <= MAX_SLOTS - self.slot:
            raise InputError(f"slots is {slots!r}. Give a whole number from 0 to {MAX_SLOTS - self.slot:,}.")
        try:
            with interrupts_handled(self._interrupt):
                if slots:
                    self.env.run(until=self.slot + int(slots))
        except Halt as halt:
            self._error = halt.args[0]
        if self._scheduler.interrupted and not isinstance(self._error, KeyboardInterrupt):
            self._error = KeyboardInterrupt()
        if self._error is not None:
            self.trace()
            raise self._error

    def run(self, *, progress: bool = False) -> Trace:
        """Run what is left of the scenario's `slots`, and return the trace."""
        total, stride = self.scenario.slots, 1
        try:
            with interrupts_handled(), progress_bar(self._controller.name, total, progress) as show:
                while self.slot < total:
                    started = perf_counter()
                    self.step(min(stride, total - self.slot))
                    stride *= 2 if perf_counter() - started < 0.1 else 1
                    show(self.slot)
        except KeyboardInterrupt as interrupt:
            if self._error is None:  # it came between two steps
                self._error = interrupt
                self.trace()
            raise
        return self.trace()

    def trace(self) -> Trace:
        """The slots finished so far. With `out`, this also brings the folder up to date."""
        if self._error is None:
            status = "complete" if self.slot >= self.scenario.slots else "paused"
        else:
            status = "interrupted" if isinstance(self._error, KeyboardInterrupt) else "failed"
        waiting: list[Fate] = []
        if self.scenario.record == "full":
            waiting = [fate for q in self._queues if isinstance(q, PacketQueues) for fate in q.waiting()]
        with interrupts_handled(self._interrupt):
            return self._recorder.checkpoint(status, self._error, waiting)

    def _interrupt(self, *_: object) -> None:
        """Ctrl-C stops a policy at once. Anything else finishes its slot, so that no packet goes missing."""
        self._scheduler.interrupted = True
        if self._controller.in_policy:
            raise KeyboardInterrupt

    def __repr__(self) -> str:
        return (
            f"<Simulation: {self._controller.name}, slot {self.slot:,} of {self.scenario.slots:,}, "
            f"backlog {self.queues.sum():.6g}>"
        )


def run(
    scenario: Scenario,
    policy: PolicyLike | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    slots: int | None = None,
    seed: int | None = None,
    rate: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Trace:
    """Run a scenario from empty queues and return its trace. The arguments are `Simulation`'s."""
    return Simulation(
        scenario, policy, options=options, slots=slots, seed=seed, rate=rate, out=out, overwrite=overwrite
    ).run(progress=progress)


def _queues(setup: Setup, backlog: Floats, packets: Air | None) -> list[Queues]:
    entries = np.array([(entry, source.flow) for entry, source in enumerate(setup.sources)], dtype=np.int64)
    origin, air = np.array([source.node for source in setup.sources]), np.zeros_like(backlog)
    queues: list[Queues] = []
    for index, row in enumerate(backlog):
        sources = entries[origin == index].T.copy()
        if packets is None:
            queues.append(FluidQueues(index, row, air, setup.network.destination, sources))
        else:
            queues.append(PacketQueues(index, row, packets, setup.network, sources))
    return queues
