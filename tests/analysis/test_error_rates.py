"""How often verdicts and brackets are wrong, on seeded networks whose limit is known in closed form.

The links run at 40% of their capacity, so that no verdict can rest on the network's bound. `Replica` gives
the engine's very numbers for them, a hundred times as fast.
"""

from collections import Counter

import numba
import numpy as np
import pyarrow as pa
import pytest

import analysis
import netsim
from netsim.config.build import build
from netsim.engine.simulation import Simulation
from netsim.parts.arrivals import Traffic
from netsim.traces.stores import MemoryStore

KINDS = ("constant", "poisson", "bursty", "periodic", "stepped", "uneven", "shared", "one flow", "unsteady")
USED = 0.4


def luck(slots, unsteady):
    """What multiplies the links' rates in each slot."""
    return np.random.default_rng(unsteady).uniform(0, 2, slots) if unsteady else np.ones(slots)


class Links(netsim.Policy):
    """Every link sends, or in turns only the one with the highest weight times rate."""

    def __init__(self, turns=False, unsteady=0):
        self.turns, self.luck = turns, luck(1000, unsteady)

    def allocate(self, problem):
        rate = USED * problem.network.capacity_alone
        on = np.arange(len(rate)) == np.argmax(problem.weight * rate) if self.turns else problem.weight > 0
        on &= problem.weight > 0
        return netsim.Allocation(problem.max_power_w * on, rate * on * self.luck[problem.slot])


@numba.njit
def serve(arrived, rate, factor, turns):
    queues, sent = np.zeros((len(arrived) + 1, len(rate))), np.zeros_like(arrived)
    for slot in range(len(arrived)):
        first = np.argmax(queues[slot] * rate) if turns else -1
        for link in range(len(rate)):
            if not turns or link == first:
                sent[slot, link] = min(queues[slot, link], rate[link] * factor[slot])
            queues[slot + 1, link] = queues[slot, link] - sent[slot, link] + arrived[slot, link]
    return sent, queues[1:]


class Replica:
    def __init__(self, scenario):
        self.scenario, self.slot, self.empty = scenario, 0, Simulation(scenario).trace()

    def step(self, slots):
        self.slot += slots

    def trace(self):
        setup, options, slots = build(self.scenario), self.scenario.options, self.slot
        network, store = setup.network, MemoryStore()
        traffic = Traffic(self.scenario, setup.sources)
        arrived = np.array([traffic.draw(slot) for slot in range(slots)])
        rate, factor = USED * network.capacity_alone, luck(slots, options["unsteady"])
        sent, queues = serve(arrived, rate, factor, options["turns"])

        def table(names, **columns):
            width = len(next(iter(names.values())))
            labels = {
                key: pa.array(values).take(np.tile(range(width), slots)) for key, values in names.items()
            }
            numbers = {key: v.reshape(slots, width, -1).sum(axis=2).ravel() for key, v in columns.items()}
            return pa.table({"slot": np.arange(slots).repeat(width), **labels, **numbers})

        tables = {
            "flows": table({"flow": network.flows}, arrived=arrived, delivered=sent, backlog=queues),
            "nodes": pa.Table.from_pandas(self.empty.nodes),
        }
        if "sources" in self.empty.tables:
            names = {"node": [network.ids[node] for node in network.tx], "flow": network.flows * len(rate)}
            tables["sources"] = table(names, arrived=arrived, backlog=queues)
        store.append(0, tables)
        return netsim.Trace(self.empty.meta | {"slots_done": slots}, store.reader({}))


def case(seed, load=1.0):
    """A scenario whose long-run rate is `load` times its limit, and that limit."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    several = kind in ("uneven", "shared", "one flow")
    count, turns = rng.integers(2, 5) if several else 1, kind in ("shared", "one flow")
    length_m = rng.uniform(50, 1200, count)
    capacity = USED * np.log1p(5e12 / length_m**4)
    share = 10 ** rng.uniform(-3 if kind == "uneven" else -1.5, 0, count)
    share /= share.sum()
    if kind == "uneven":  # one link is so long that its small share sets the limit
        small = share.argmin()
        capacity[small] = share[small] * (capacity / share).min() * rng.uniform(0.3, 1)
        length_m[small] = (5e12 / np.expm1(capacity[small] / USED)) ** 0.25
    limit = 1 / (share / capacity).sum() if turns else (capacity / share).min()

    flows = []
    for link, rate in enumerate(load * limit * share):
        flow = {"source": link + 1, "destination": count + 1 + link * (kind != "one flow"), "rate": rate}
        flow["arrivals"] = kind if kind in KINDS[:3] else rng.choice(["constant", "poisson"]).item()
        if kind == "bursty" or (turns and rng.random() < 0.25):
            on = 10 ** rng.uniform(0.5, 2 if kind == "bursty" else 1)
            flow |= {"arrivals": "bursty", "on_slots": on, "off_slots": on * rng.uniform(1, 9)}
        elif kind == "periodic":
            period = int(10 ** rng.uniform(1, 3.2))
            on = int(rng.integers(1, period))
            flow |= {"rate": [[0, rate * period / on], [on, 0.0]], "repeat_slots": period}
        elif kind == "stepped":
            flow["rate"] = [[0, rate * rng.choice([0.1, 0.5, 2, 10])], [int(rng.integers(50, 4000)), rate]]
        flows.append(flow)
    apart_m = 0 if kind == "one flow" else 1e7
    senders = [[apart_m * k + m * np.cos(k), m * np.sin(k)] for k, m in enumerate(length_m)]
    receivers = [[apart_m * link, 0] for link in range(1 if kind == "one flow" else count)]
    links = [[flow["source"], flow["destination"]] for flow in flows]
    scenario = netsim.Scenario(
        network={"positions": senders + receivers, "links": links}, flows=flows, seed=seed, record="summary",
        policy=Links, options={"turns": turns, "unsteady": seed * (kind == "unsteady")},
    )  # fmt: skip
    return scenario, limit


def replayed(scenario, slots):
    replica = Replica(scenario.replace(slots=slots))
    replica.step(slots)
    return replica.trace()


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=KINDS)
def test_the_replica_gives_the_engines_numbers_and_verdict(seed):
    scenario = case(seed, 1.2)[0]
    real, replica = netsim.run(scenario, slots=400), replayed(scenario, 400)
    for table in {"flows", "sources"} & set(real.tables):
        for column in ("arrived", "backlog"):
            np.testing.assert_allclose(
                getattr(replica, table)[column], getattr(real, table)[column], atol=1e-9
            )
    assert analysis.stability(replica).verdict == analysis.stability(real).verdict


def verdicts(seeds, slots=8000):
    """Half of the loads lie just 10% from the limit."""
    for seed in seeds:
        rng = np.random.default_rng([seed, 1])
        for sound, loads in (True, (0.9, rng.uniform(0.1, 0.9))), (False, (1.1, rng.uniform(1.1, 3))):
            load = loads[rng.integers(2)]
            yield seed, load, sound, analysis.stability(replayed(case(seed, load)[0], slots))


def brackets(seeds):
    for seed in seeds:
        scenario, limit = case(seed, np.random.default_rng([seed, 2]).uniform(0.3, 2))
        found = analysis.max_stable_rate(scenario, slots=4000, max_slots=8000)
        yield seed, found.stable / limit, found.unstable / limit


def sizes(sample, whole):
    """A sample of the cases for CI, and all of them before a release."""
    cases = pytest.param(sample, marks=pytest.mark.slow), pytest.param(whole, marks=pytest.mark.release)
    return pytest.mark.parametrize("count", cases)


@sizes(36, 225)
def test_verdicts_a_tenth_or_more_from_the_limit(count):
    found = Counter((sound, verdict.verdict) for _, _, sound, verdict in verdicts(range(9000, 9000 + count)))
    print(found)
    assert found[False, "stable"] == 0
    assert found[True, "unstable"] <= 0.01 * count
    assert found[True, "stable"] + found[False, "unstable"] >= 0.9 * 2 * count


@sizes(9, 207)
def test_brackets_hold_the_limit(count, monkeypatch):
    monkeypatch.setattr(netsim, "Simulation", Replica)
    _, low, high = np.array(list(brackets(range(9000, 9000 + count)))).T
    held, width = (low <= 1 + 1e-9) & (high >= 1), 1 - low / high
    print(held.sum(), np.quantile(width, [0.5, 0.9, 1]))
    assert held.mean() >= 0.97
    assert np.median(width) <= 0.01
