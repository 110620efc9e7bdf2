import json
import math
import time
from types import SimpleNamespace

import numpy as np
import pytest

import analysis
import netsim
import scenarios
from analysis.bounds import duality
from netsim.cli import main
from policies.portfolio import Portfolio
from support import LIMITS, chain


def alone(distance_m):
    return np.log1p(5 * distance_m**-4.0 / 1e-12)


def test_one_link_carries_its_own_capacity():
    found = analysis.capacity(chain())
    assert found.lower <= alone(10) <= found.upper and found.gap < 1e-3


def test_a_relay_shares_its_time_between_two_hops():
    network = {"positions": [[0, 0], [300, 0], [1000, 0]], "range_m": 750}
    found = analysis.capacity(chain(nodes=3, network=network))
    assert found.lower <= 1 / (1 / alone(300) + 1 / alone(700)) <= found.upper and found.gap < 1e-3


@pytest.mark.parametrize(("name", "gap"), [("paper-1", 0.1), ("paper-2", 0.02)])
@pytest.mark.parametrize("layout", [1, 2, 3])
def test_the_papers_small_scenarios_get_a_narrow_bracket(name, gap, layout):
    scenario = scenarios.load(name).replace({"network.random.seed": layout})
    assert 0 <= analysis.capacity(scenario, tolerance=gap / 2).gap <= gap


@pytest.mark.parametrize("limits", LIMITS)
def test_the_schedule_carries_lower_through_the_engines_own_sinr(limits):
    flows = [{"source": 1, "destination": 6, "rate": 3.0}, {"source": 5, "destination": 2, "rate": 1.0}]
    network = {"random": {"nodes": 6, "side_m": 1500, "seed": 4}, "spreading_gain": 8, **LIMITS[limits]}
    scenario = netsim.Scenario(network=network, flows=flows, weights=lambda _, net: np.ones((len(net.tx), 2)))
    found = analysis.capacity(scenario, tolerance=0.2, time_limit_s=20)
    modes = [mode for _, mode in found.schedule.groupby("mode")]

    class Replay(netsim.Policy):
        def allocate(self, problem):
            ids, mode = np.array(problem.network.ids), modes[problem.slot]
            given = mode.set_index(["tx", "rx"])["power_w"]
            return netsim.Allocation(
                [given.get(pair, 0.0) for pair in zip(ids[problem.tx], ids[problem.rx], strict=True)]
            )

    links = netsim.run(scenario, Replay, slots=len(modes)).links
    share = np.array([mode["share"].iloc[0] for mode in modes])
    carried = (links["rate"] * share[links["slot"]]).groupby([links["tx"], links["rx"]]).sum()
    load = found.routes.groupby(["tx", "rx"])["rate"].sum()
    assert share.sum() == pytest.approx(1) and (load <= carried[load.index] * (1 + 1e-9)).all()
    for name, source, part in ("6", "1", 0.75), ("2", "5", 0.25):
        route = found.routes[found.routes["flow"] == name]
        net = route.groupby("tx")["rate"].sum().sub(route.groupby("rx")["rate"].sum(), fill_value=0)
        assert net.pop(source) == pytest.approx(part * found.lower) == -net.pop(name)
        assert np.allclose(net, 0)


def test_no_policy_delivers_more_than_upper():
    scenario = scenarios.load("paper-2").replace({"network.random.seed": 2})
    upper = analysis.capacity(scenario).upper
    best = max(
        netsim.run(scenario, policy, rate=1.02 * upper, slots=600).summary()["throughput"]
        for policy in ("portfolio", "adaptive-sa", "isb")
    )
    assert 0.9 * upper < best <= upper


def test_a_large_network_gets_a_bracket_in_a_moment():
    scenario = chain(nodes=150, network={"random": {"nodes": 150, "side_m": 3000, "seed": 1}})
    found = analysis.capacity(scenario, time_limit_s=1)
    assert 0 < found.lower < found.upper < np.inf


def test_compilation_does_not_use_up_the_time_limit(monkeypatch):
    expected = analysis.capacity(scenarios.load("paper-2")).lower
    clock, allocate = time.monotonic, Portfolio.allocate

    def compiles_for_an_hour(self, problem):
        monkeypatch.setattr(time, "monotonic", lambda: clock() + 3600)
        return allocate(self, problem)

    monkeypatch.setattr(Portfolio, "allocate", compiles_for_an_hour)
    found = analysis.capacity(scenarios.load("paper-2"))
    assert found.lower == expected and found.gap <= 1e-3


@pytest.mark.parametrize(("fall", "goes_on"), [(0.5, False), (4.0, True)])
def test_a_proof_goes_on_only_while_it_is_on_course_to_narrow_the_gap(fall, goes_on, monkeypatch):
    """The search examines 1,000 boxes a second, and its bound falls from 64 by so much at each doubling."""

    class Search:
        boxes, finished, upper_bound = 0, False, math.inf

        def run(self, time_limit_s, boxes):
            self.boxes = min(boxes, self.boxes + math.ceil(1000 * time_limit_s))
            self.upper_bound = max(64 - fall * math.log2(self.boxes), 3.0)
            self.finished = self.upper_bound == 3

    search = Search()
    monkeypatch.setattr(duality, "time", SimpleNamespace(monotonic=lambda: search.boxes / 1000))
    duality._run_while_worthwhile(search, duality.Bracket(lower=3.0, upper=27.0), deadline=100.0)
    assert search.finished if goes_on else search.boxes < 2000


def test_the_command_says_what_each_bound_is(capsys):
    assert main(["capacity", "paper-2"]) == 0
    told = capsys.readouterr().out
    assert "lower: the schedule" in told and "no policy carries more" in told and "loose" not in told
    assert main(["capacity", "mesh", "--time-limit-s", "1e-6"]) == 0
    assert "loose" in capsys.readouterr().out


def test_a_changing_channel_is_refused():
    with pytest.raises(netsim.InputError, match="channel that does not change"):
        analysis.capacity(chain(channel={"model": "rayleigh"}))


def test_the_commands_give_the_bracket_and_a_policys_share(capsys):
    assert main(["capacity", "paper-2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (
        main(["compare", "paper-2", "--policy", "portfolio", "--slots", "200", "--capacity", "--json"]) == 0
    )
    run = json.loads(capsys.readouterr().out)["runs"][0]
    assert found["lower"] <= found["upper"]
    for name in "limiting_nodes", "limiting_links":
        assert sum(row["price"] for row in found[name]) == pytest.approx(1, abs=0.01)
    assert run["share_of_lower"] == pytest.approx(run["throughput"] / found["lower"])
