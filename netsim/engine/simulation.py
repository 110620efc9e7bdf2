"""A run: the SimPy environment, its processes, and the way to step it."""

import copy
import math
import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from time import perf_counter
from typing import Any, Self

import numpy as np
import simpy

from netsim import plugins
from netsim.arrays import Floats
from netsim.config import features
from netsim.config.build import build
from netsim.config.scenario import Scenario, located
from netsim.engine.copying import SavedRun
from netsim.engine.node import ControlChannel, node
from netsim.engine.scheduler import Halt, Scheduler
from netsim.errors import InputError, NetsimWarning
from netsim.interrupts import interrupts_handled
from netsim.limits import MAX_PACKETS, MAX_SLOTS
from netsim.model.network import Network
from netsim.model.policy import Policy
from netsim.model.problem import Problem
from netsim.model.slot import TOTALS, LinkResults
from netsim.parts.policy import Controller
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
    """A run that can be stepped, inspected, copied and continued, also past the scenario's `slots`.

    Between slots, `copy.deepcopy` and `pickle` give a copy that goes on exactly as the original would, with
    the same future traffic and channel. A run that streams to a folder cannot be copied.

    Parameters
    ----------
    scenario : Scenario
        The network, its traffic and how to run it. The next five arguments override it.
    policy : str, class or Policy, optional
        A name, `file.py:Class`, a class, or an object, which is copied.
    options : mapping, optional
        Keywords for the policy's constructor.
    slots : int, optional
        The length of the run.
    seed : int, optional
        The seed of the traffic, the channel and the policy.
    rate : float, optional
        Scale all flows together to this total, in packets a slot.
    out : path, optional
        Stream the trace to this folder, and not to memory.
    overwrite : bool, default False
        Replace a run that `out` already holds.

    Examples
    --------
    >>> import copy, netsim, scenarios
    >>> simulation = netsim.Simulation(scenarios.load("paper-1"))
    >>> simulation.step(10)
    >>> ahead = copy.deepcopy(simulation)
    >>> ahead.step(5)
    >>> simulation.slot, ahead.slot
    (10, 15)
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

        self._scheduler = scheduler = Scheduler(scenario, setup, self._controller)
        self._out = None if out is None else Path(out)
        store = MemoryStore() if self._out is None else FolderStore(self._out, overwrite)
        meta = manifest(scenario, setup, fresh, scheduler.weigher.rule, scheduler.traffic.processes)
        self._recorder = Recorder(scenario, setup, store, meta, scheduler.describe)
        self._node_order = list(range(len(setup.network.ids)))
        self._start_processes()

    def _start_processes(self) -> None:
        """Make a SimPy environment whose clock stands at the next slot, with the scheduler and the nodes."""
        scheduler, buffer = self._scheduler, self.scenario.buffer or math.inf
        self.env = simpy.Environment(initial_time=self.slot)
        self._control = control = ControlChannel(self.env)
        self.env.process(scheduler.run(control, self._recorder))
        sources = {source.node for source in self._setup.sources}
        packets_expire = bool(scheduler.packets and scheduler.packets.has_deadlines)
        for index in self._node_order:
            queues = scheduler.service.queues_of(index)
            self.env.process(node(index, queues, control, packets_expire or index in sources, buffer))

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
        last = self._scheduler.last
        packets = dict(zip(TOTALS, last.totals.sum(axis=1).tolist(), strict=True))
        return packets | {"power_w": last.decision.power_w, "objective": last.decision.objective}

    @property
    def last(self) -> LinkResults:
        """The last slot's `power_w`, `sinr`, `rate`, `carried` and `outage`, each of shape (links,).

        A link that was off has 0 in each, and so have all links before the first slot. The arrays are made
        each time that this is read, under any setting of `record`.
        """
        last = self._scheduler.last
        return LinkResults.of(last.sent if last else None, len(self.network.tx))

    @property
    def problem(self) -> Problem:
        """What the policy will be asked next."""
        return self._scheduler.problem()

    @property
    def policy(self) -> Policy:
        """This run's own policy object."""
        return self._controller.policy

    def step(self, slots: int = 1) -> None:
        """Run some more slots. After an error or Ctrl-C, `trace()` still holds those that finished.

        Parameters
        ----------
        slots : int, default 1
        """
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
        """Run what is left of the scenario's `slots`.

        Parameters
        ----------
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        Trace
            All slots since the start.
        """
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
        """Get the record of the run so far. With `out`, this also brings the folder up to date.

        Returns
        -------
        Trace
            The tables of the slots that have finished.
        """
        if self._error is None:
            status = "complete" if self.slot >= self.scenario.slots else "paused"
        else:
            status = "interrupted" if isinstance(self._error, KeyboardInterrupt) else "failed"
        packets = self._scheduler.packets
        waiting = packets.waiting() if packets and self.scenario.record == "full" else None
        with interrupts_handled(self._interrupt):
            return self._recorder.checkpoint(status, self._error, waiting)

    def _interrupt(self, *_: object) -> None:
        """Ctrl-C stops a policy at once. Anything else finishes its slot, so that no packet goes missing."""
        self._scheduler.interrupted = True
        if self._controller.in_policy:
            raise KeyboardInterrupt

    def __getstate__(self) -> SavedRun:
        """Everything but the SimPy environment. Its processes cannot be copied, so a copy starts new ones."""
        if self._out is not None:
            raise InputError(
                f"This simulation streams its trace to {self._out}, so it cannot be copied or pickled: both "
                "would write to the same files. Leave out `out`, and save a run with trace().save(folder)."
            )
        if self.env.active_process is not None or (self.env.now % 1 and self._error is None):
            raise RuntimeError(
                f"A simulation can be copied or pickled only between slots, and slot {self.slot} is under "
                "way. Copy it before or after step()."
            )
        attributes = {name: value for name, value in vars(self).items() if name not in ("env", "_control")}
        # The order in which nodes wake changes from slot to slot, and decides how sums of fluid are rounded.
        attributes["_node_order"] = list(self._control.waiting or self._node_order)
        return SavedRun.of(attributes, self._scheduler, self._setup)

    def __setstate__(self, saved: SavedRun) -> None:
        vars(self).update(saved.restored())
        self._start_processes()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        saved = self.__getstate__()._replace(user_files=[])  # they are already loaded in this process
        for constant in self.scenario, self._setup.sources, self._setup.nodes:
            memo.setdefault(id(constant), constant)  # it never changes, so copies share it
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(saved, memo))
        return twin

    def __copy__(self) -> Self:
        """Two simulations cannot share their queues, so every copy is a deep one."""
        return copy.deepcopy(self)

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
    """Run a scenario from empty queues.

    Parameters
    ----------
    scenario, policy, options, slots, seed, rate, out, overwrite
        As for `Simulation`.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    Trace
        The run's tables.

    Examples
    --------
    >>> import netsim, scenarios
    >>> trace = netsim.run(scenarios.load("paper-1"), "batch-sa", slots=20, rate=2)
    >>> trace.summary()["arrived"]
    40.0
    """
    return Simulation(
        scenario, policy, options=options, slots=slots, seed=seed, rate=rate, out=out, overwrite=overwrite
    ).run(progress=progress)
