"""How often verdicts and brackets are wrong on multihop conflict graphs under `max-weight`.

`multihop_cases` gives the cases, their limits, and a replica of the engine that is fast enough for this.
"""

import numpy as np
import pandas as pd
import pytest

import analysis
import netsim
from multihop_cases import Replica, case

LOOKS = (1000, 2000, 4000, 8000, 16_000)
SAMPLE, ALL = range(5000, 5018), range(5000, 5240)
SIZES = [pytest.param(SAMPLE, marks=pytest.mark.slow), pytest.param(ALL, marks=pytest.mark.release)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(7))  # every mix of weights and channel, and a two-hop graph
def test_the_replica_gives_the_engines_numbers(seed):
    scenario = case(seed).scenario.with_rate(0.9 * case(seed).limit).replace(slots=150)
    replica, real = Replica(scenario), netsim.run(scenario)
    replica.step(50)
    replica.step(100)
    assert replica.trace().meta["memory_slots"] == real.meta["memory_slots"]
    pd.testing.assert_frame_equal(replica.trace().flows, real.flows[replica.trace().flows.columns], atol=1e-6)


def verdicts(seeds):
    """A sound load and an overload of each case, at each look. Half are just 10% from the limit."""
    for seed in seeds:
        one, rng = case(seed), np.random.default_rng([seed, 1])
        for loads in (0.9, rng.uniform(0.1, 0.9)), (1.1, rng.uniform(1.1, 3)):
            load = loads[rng.integers(2)]
            replica = Replica(one.scenario.with_rate(load * one.limit))
            for slots in LOOKS:
                replica.step(slots - replica.slot)
                yield {
                    "seed": seed,
                    "kind": "fading"
                    if one.fades
                    else "within 10 to 1"
                    if one.spread <= 10
                    else "to 100 to 1",
                    "sound": load < 1,
                    "slots": slots,
                    "verdict": analysis.stability(replica.trace()).verdict,
                }


@pytest.mark.parametrize("seeds", SIZES, ids=["sample", "all"])
def test_verdicts_a_tenth_or_more_from_the_limit(seeds):
    found = pd.DataFrame(verdicts(seeds))
    at_8000 = found[found["slots"] == 8000]
    overloads_called_stable = found.query("not sound and verdict == 'stable'")["seed"].nunique()
    sound_called_unstable = found.query("sound and verdict == 'unstable'")["seed"].nunique()
    decided = (at_8000.query("kind == 'within 10 to 1'")["verdict"] != "undecided").mean()
    print(pd.crosstab([at_8000["kind"], at_8000["sound"]], at_8000["verdict"]))
    print(f"{overloads_called_stable=}, {sound_called_unstable=}, {decided=:.1%}")
    assert overloads_called_stable == 0
    assert sound_called_unstable <= 0.01 * len(seeds)
    assert decided >= 0.85


@pytest.mark.parametrize(
    "seeds",
    [pytest.param(SAMPLE[:6], marks=pytest.mark.slow), pytest.param(ALL[:200], marks=pytest.mark.release)],
    ids=["sample", "all"],
)
def test_brackets_hold_the_limit(seeds, monkeypatch):
    monkeypatch.setattr(netsim, "Simulation", Replica)
    rows = []
    for seed in seeds:
        one, first = case(seed), np.random.default_rng([seed, 2]).uniform(0.3, 2)
        found = analysis.max_stable_rate(one.scenario.with_rate(first * one.limit), max_slots=32_000)
        rows.append({"fades": one.fades, "low": found.stable / one.limit, "high": found.unstable / one.limit})
    ends = pd.DataFrame(rows, index=seeds).assign(width=lambda ends: 1 - ends["low"] / ends["high"])
    held = (ends["low"] <= 1) & (ends["high"] >= 1)
    print(f"{held.sum()} of {len(held)} held, and {(ends['low'] == 0).sum()} found no stable rate")
    print(ends[~held], ends.groupby("fades")["width"].quantile([0.5, 0.9]), sep="\n")
    assert held.mean() >= 0.97
    assert ends.query("not fades")["width"].median() <= 0.1  # or a bracket from 0 to infinity would pass
