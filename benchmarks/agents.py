"""A step of the multi-agent environment, against a step of the single-agent one."""

from collections.abc import Callable, Iterator
from time import process_time

import numpy as np

import scenarios
from benchmarks.common import Row, row
from netsim.gym import PowerControlEnv
from netsim.multiagent import MultiAgentEnv

_STEPS_A_TURN, _TURNS, _LATE_SLOT = 20, 25, 5000


def rows() -> Iterator[Row]:
    scenario = scenarios.load("mesh").replace(slots=2 * _LATE_SLOT)
    single, early, late = PowerControlEnv(scenario), MultiAgentEnv(scenario), MultiAgentEnv(scenario)
    for env in single, early, late:
        env.reset(seed=0)
    # In both environments, every third node sends on one link.
    sends = np.arange(len(early.agents)) % 3 == 0
    tx = single.simulation.network.tx
    action = np.where(sends[tx] & (np.diff(tx, prepend=-1) > 0), 1.0, -1.0)
    actions = {agent: np.array([on - 0.5, -1, -1, -1]) for agent, on in zip(early.agents, sends, strict=True)}
    for _ in range(_LATE_SLOT):
        late.step(actions)

    steps = (lambda: single.step(action), lambda: early.step(actions), lambda: late.step(actions))
    single_s, early_s, late_s = np.min([[_seconds(step) for step in steps] for _ in range(_TURNS)], axis=0)
    detail = f"{1e6 * early_s:.0f} µs against {1e6 * single_s:.0f}"
    yield row("a multi-agent step at 30 nodes: times a single-agent step", early_s / single_s, detail, most=3)
    yield row(f"the same after {_LATE_SLOT:,} slots: times an early step", late_s / early_s, most=1.1)


def _seconds(step: Callable[[], object]) -> float:
    started = process_time()
    for _ in range(_STEPS_A_TURN):
        step()
    return (process_time() - started) / _STEPS_A_TURN
