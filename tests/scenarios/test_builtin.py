"""The built-in scenarios."""

import runpy
import sys

import numpy as np
import pytest

import netsim
import scenarios


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "mesh")) for name in scenarios.names()]
)
def test_each_runs_as_a_module_and_carries_its_traffic_or_says_why_not(name, capsys, monkeypatch):
    module = f"scenarios.{name.replace('-', '_')}"
    monkeypatch.delitem(sys.modules, module, raising=False)
    runpy.run_module(module, run_name="__main__", alter_sys=True)
    printed = capsys.readouterr()
    lines = printed.out.splitlines()
    lines = lines[[line.startswith(f"{name}: ") for line in lines].index(True) :]
    arrived, delivered = (float(cell.replace(",", "")) for cell in lines[3].split()[1:3])
    assert arrived > 0
    assert 'weights = "planned"' in "".join(printed) if name == "mesh" else delivered > 0.85 * arrived


def test_the_two_sources_of_switching_share_a_queue_and_swap_rates_at_slot_50():
    scenario = scenarios.load("switching").replace(weights=lambda q, n: np.zeros((len(n.tx), 1)))
    backlog = netsim.run(scenario).queues.pivot(index="slot", columns="node", values="backlog")
    assert backlog[["1", "3"]].diff().loc[[49, 50]].to_numpy().tolist() == [[3, 6], [6, 3]]


def test_in_multihop_relays_beat_the_direct_link():
    scenario = scenarios.load("multihop")
    direct = netsim.run(scenario.replace({"network.links": [[1, 8]]}), slots=50).summary()["throughput"]
    assert direct == pytest.approx(np.log1p(5e12 * np.hypot(2800, 150) ** -4) * 49 / 50)
    assert netsim.run(scenario, slots=500).summary()["throughput"] > 10 * direct
