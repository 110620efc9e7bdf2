"""The runs of a search for the highest stable rate: one for each rate, continued as far as is asked."""

import time
from collections.abc import Callable
from typing import NamedTuple

import netsim
from analysis.verdicts import Finding, Verdict, assess
from analysis.verdicts.horizon import MIN_PERIODS, horizon
from analysis.verdicts.judge import follows_plan
from netsim.config.build import build
from netsim.config.fields import plain
from netsim.config.scenario import located, profiles

_FIRST_LOOK = 1000  # slots
_BETWEEN_CLOCK_READINGS_S = 0.1


class OutOfTime(Exception):
    """The search's time limit has passed."""


class Trial(NamedTuple):
    """What the last look at one rate's run showed."""

    verdict: Verdict
    finding: Finding
    warnings: list[str]
    follows_plan: bool
    repeats_last_look: bool  # whether the look before this one gave the same verdict


class Trials:
    """Runs a scenario at any long-run total rate, and keeps each rate's latest `Trial`.

    Attributes
    ----------
    given, mix : The scenario as given, and with each entry of `flows` at its long-run mean.
    start : The slot of the scenario's last change that a run can reach. Runs are judged after it.
    confirm, longest : The length that confirms an end of the bracket, and the most that a run may have.
    """

    def __init__(
        self, given: netsim.Scenario, slots: int, longest: int, deadline: float, show: Callable[[str], None]
    ) -> None:
        self.given, self.mix, self.show, self._deadline = given, steady(given), show, deadline
        scenario = lasting(given).replace(record="summary")
        with located(given):
            if not self.mix.total_rate:
                raise netsim.InputError("the flows offer no traffic to scale. Give one a rate.")
        setup = build(scenario)
        self.nodes = len(setup.network.ids)
        # A channel may learn its memory only in its first slot.
        self.ahead = ahead = horizon(netsim.run(scenario, slots=1).meta, setup)
        with located(given):
            if ahead.shortest > longest:
                raise netsim.InputError(
                    f"the traffic repeats every {max(ahead.periods):,} slots, and a verdict needs "
                    f"{MIN_PERIODS} periods. Raise max_slots to {ahead.shortest:,} or more."
                )
        stretch = ahead.last_stretch(slots // 2, longest)
        self.start, self.longest = stretch.start, stretch.stop
        self._first_look, self.confirm = (
            min(self.start + max(least, ahead.shortest, ahead.fair_sample), self.longest)
            for least in (_FIRST_LOOK, slots)
        )
        self._scenario = scenario.replace(slots=self.confirm)
        self._simulations: dict[float, netsim.Simulation] = {}
        self._trials: dict[float, Trial] = {}

    def __getitem__(self, rate: float) -> Trial:
        return self._trials[rate]

    def rates(self, word: str | None = None) -> list[float]:
        """The rates tried, in rising order: all of them, or those with this verdict."""
        return sorted(rate for rate, trial in self._trials.items() if word in (None, trial.finding.word))

    def slots(self, rate: float) -> int:
        """The length of a rate's run at its last look; 0 if it has had none."""
        return self._trials[rate].verdict.slots if rate in self._trials else 0

    def doubled(self, slots: int) -> int:
        """The length that has twice as many slots after the last change, as far as a run may go."""
        return min(2 * slots - self.start, self.longest)

    def run(self, rate: float, *, at_least: int = 0, at_most: int = 0) -> Finding:
        """Run for `at_least` slots. While undecided, double the run, up to `at_most` or `confirm` slots."""
        slots = max(at_least, self._first_look, self.slots(rate))
        while True:
            if slots > self.slots(rate):
                self._look(rate, slots)
            finding, longer = self[rate].finding, min(self.doubled(slots), max(at_most, self.confirm))
            if finding.word != "undecided" or longer <= slots:
                return finding
            slots = longer

    def _look(self, rate: float, slots: int) -> None:
        self.show(f"rate {rate:.4g}, {slots:,} slots")
        if rate not in self._simulations:
            scale = rate / self.mix.total_rate
            self._simulations[rate] = netsim.Simulation(
                self._scenario.with_rate(self._scenario.total_rate * scale)
            )
        simulation, stride = self._simulations[rate], 1
        while simulation.slot < slots:
            if (began := time.monotonic()) > self._deadline:
                raise OutOfTime
            simulation.step(min(stride, slots - simulation.slot))
            if time.monotonic() - began < _BETWEEN_CLOCK_READINGS_S:
                stride *= 4
        trace = simulation.trace()
        verdict, finding = assess(trace)
        repeats = rate in self._trials and self[rate].finding.word == finding.word
        self._trials[rate] = Trial(verdict, finding, trace.meta["warnings"], follows_plan(trace), repeats)


def lasting(scenario: netsim.Scenario) -> netsim.Scenario:
    """The scenario with its traffic repeated where that would otherwise end: a file's, or all of it."""
    ends = not any(profile.long_run for profile in profiles(scenario))
    repeat = {"repeat_slots": scenario.slots}
    flows = [repeat | flow if ends or "traffic" in flow else flow for flow in plain(scenario.flows)]
    return scenario.replace(flows=flows)


def steady(scenario: netsim.Scenario) -> netsim.Scenario:
    """The scenario with each entry of `flows` at its long-run mean: the mix that the search scales."""
    kept = ("source", "destination", "name")
    flows = [
        {key: flow[key] for key in kept if key in flow} | {"rate": profile.long_run}
        for flow, profile in zip(plain(scenario.flows), profiles(lasting(scenario)), strict=True)
    ]
    return scenario.replace(flows=flows)
