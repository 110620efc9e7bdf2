import json
import math
import time
from pathlib import Path

import pytest

import analysis
import netsim
import scenarios
from netsim.cli import main
from netsim.display import run_row
from support import Capped, chain

SLOW = pytest.mark.slow
LIMIT = 4.0  # of `chain`'s one link


@pytest.mark.parametrize("arrivals", ["constant", "poisson", "bursty"])
@pytest.mark.parametrize(("rate", "verdict"), [(2.0, "stable"), (6.0, "unstable")])
def test_a_clear_case_gets_its_verdict(arrivals, rate, verdict):
    found = analysis.stability(netsim.run(chain(rate, arrivals=arrivals, slots=6000, record="summary")))
    assert (found.verdict, found.slots) == (verdict, 6000)


def test_a_short_run_is_undecided():
    assert analysis.stability(netsim.run(chain(slots=20))).verdict == "undecided"


@pytest.mark.parametrize(("spreading_gain", "seed", "rate"), [(8, 3, 0.9), (1, 8, 0.35)])
def test_queues_that_are_still_filling_are_not_called_unstable(spreading_gain, seed, rate):
    network = {"random": {"nodes": 20, "side_m": 2000, "seed": seed}, "spreading_gain": spreading_gain}
    scenario = chain(rate, nodes=20, network=network, record="summary", slots=800)  # a quarter of capacity
    found = analysis.stability(netsim.run(scenario, "adaptive-sa"))
    assert found.growth > 0.03 and found.verdict == "undecided"


def test_an_overloaded_network_with_relays_is_unstable():
    assert analysis.stability(netsim.run(scenarios.load("paper-1"), rate=15, slots=400)).verdict == "unstable"


@pytest.mark.parametrize(("rate", "verdict"), [(4.5, "unstable"), (4.02, "undecided")])
def test_a_run_that_drops_is_not_stable_for_having_bounded_queues(rate, verdict):
    assert analysis.stability(netsim.run(chain(rate, buffer=6, slots=1000))).verdict == verdict


@pytest.mark.parametrize(
    ("arrivals", "seed"),
    [("constant", 0), *(pytest.param("poisson", seed, marks=SLOW) for seed in range(4))],
)
def test_the_bracket_holds_a_lone_links_limit(arrivals, seed):
    found = analysis.max_stable_rate(chain(1.7, arrivals=arrivals, slots=10), seed=seed, slots=4000)
    assert 0.97 * LIMIT <= found.stable <= LIMIT <= found.unstable <= 1.04 * LIMIT
    assert found.slots >= 4000
    assert arrivals != "constant" or found.unstable <= 1.01 * found.stable


@pytest.mark.slow
def test_a_backlog_that_only_wanders_does_not_end_the_search():
    class Wavering(Capped):
        def allocate(self, problem):
            self.rate = LIMIT * (0.9 if problem.slot % 500 < 25 else 0.99)
            return super().allocate(problem)

    found = analysis.max_stable_rate(chain(1.7), Wavering, slots=4000)
    assert found.stable <= LIMIT * (0.05 * 0.9 + 0.95 * 0.99) <= found.unstable


@pytest.mark.filterwarnings("ignore:.*got no rate")
def test_a_policy_that_sends_nothing_has_no_stable_rate():
    found = analysis.max_stable_rate(chain(), options={"rate": 0.0}, slots=4000)
    assert found.stable == 0 and "No rate was stable." in found.notes


@SLOW
@pytest.mark.parametrize(("name", "policy"), [("paper-1", "best-response"), ("multihop", "adaptive-sa")])
def test_the_commands_answer_holds_in_a_run_of_its_own(name, policy, capsys):
    assert main(["max-rate", name, "--policy", policy, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    trace = netsim.run(scenarios.load(name), policy, rate=found["stable"], slots=found["slots"])
    late = trace.slots["backlog"].to_numpy()[found["slots"] // 2 :]
    assert late[-1] - late[0] < 0.01 * found["stable"] * len(late)
    explained = any(word in note for note in found["notes"] for word in ("undecided", "doubt"))
    assert 1 < found["unstable"] / found["stable"] <= (1.02 if explained else 1.01)


@pytest.mark.parametrize("keys", [{"slots": 100}, {"tolerance": 0}, {"time_limit_s": 0}])
def test_a_search_that_could_not_confirm_its_answer_is_refused(keys):
    with pytest.raises(netsim.InputError, match=next(iter(keys))):
        analysis.max_stable_rate(chain(), **keys)


def test_one_step_up_in_a_small_backlog_is_not_instability():
    class Hesitant(Capped):
        def allocate(self, problem):
            self.rate = 1.95 if 125 <= problem.slot < 175 else 2.0
            return super().allocate(problem)

    found = analysis.stability(netsim.run(chain(2.0, slots=200), Hesitant))
    assert found.growth == pytest.approx(0.0125) and found.verdict == "undecided"


def test_a_large_search_starts_from_its_plan_and_ends_clear_overloads_early(monkeypatch):
    monkeypatch.setattr("analysis.bounds.bracket.planned_rate", lambda _: LIMIT)
    network = {"positions": [[10 * node, 0] for node in range(20)], "links": [[1, 2]]}
    found = analysis.max_stable_rate(chain(1e-3, network=network), slots=4000, tolerance=0.2)
    assert found.stable <= LIMIT <= found.unstable
    assert found.runs["rate"].between(0.8 * LIMIT, 1.2 * LIMIT).all()
    assert found.runs["slots"].iloc[-1] < 4000


def test_the_time_of_a_slot_leaves_out_the_slots_that_warm_up():
    trace = netsim.run(chain(slots=60))
    trace.meta |= {"solve_s": 5.04, "warm_up_s": 5.0, "warm_up_slots": 20}
    assert run_row(trace)["ms a slot"] == pytest.approx(1)


def highest_stable(found):
    return found.runs.query("verdict == 'stable'")["rate"].max()


@pytest.mark.release
def test_a_slowly_mixing_policy_is_given_time_and_not_ever_lower_rates():
    example = (Path(__file__).parents[2] / "docs/examples/q_csma.py").read_text()
    names = {}
    exec(example[: example.index("capacity =")], names)  # its policy and its scenario, whose capacity is 3
    found = analysis.max_stable_rate(
        names["scenario"], names["QCsma"], slots=4000, max_slots=16_000, tolerance=1
    )
    assert 1 <= found.runs["rate"].min() <= found.stable <= 3  # it starts at 1.2
    assert found.stable == highest_stable(found) or f"{highest_stable(found):.5g}" in repr(found)


def test_undecided_runs_do_not_lead_the_search_down():
    found = analysis.max_stable_rate(chain(5.0, power_price=1e9), slots=4000, max_slots=4000, tolerance=1)
    assert (found.stable, found.runs["rate"].min()) == (0, 5.0)
    assert "filling" in repr(found)


@SLOW
def test_a_loss_does_lead_the_search_down():
    scenario = chain(2.0, arrivals="poisson", buffer=7)
    found = analysis.max_stable_rate(scenario, slots=4000, max_slots=4000, tolerance=1)
    assert "prove nothing" in found.runs.set_index("rate")["reason"][2.0] and 0 < found.stable < 2


def test_a_search_says_why_its_stable_end_is_not_the_highest_stable_rate():
    found = analysis.max_stable_rate(chain(4.002), slots=4000, tolerance=1)  # it grows by a mere 0.05%
    assert found.stable <= LIMIT < highest_stable(found)
    assert "Rate 4.002 was stable too" in repr(found)


def test_a_channel_too_slow_for_any_run_ends_the_search_at_once():
    scenario = chain(channel={"model": "rayleigh", "coherence_slots": 1000})
    found = analysis.max_stable_rate(scenario, slots=4000, max_slots=4000)
    assert (found.stable, found.unstable, len(found.runs)) == (0, math.inf, 1)
    assert "50,000 slots are no fair sample of so slow a channel: raise max_slots" in repr(found)


@pytest.mark.parametrize(("limit_s", "stable", "unstable"), [(0.5, 0, math.inf), (2.5, 3.0, 6.0)])
def test_a_search_that_runs_out_of_time_gives_the_bracket_so_far(limit_s, stable, unstable, monkeypatch):
    now_s = [0.0]

    class Timed(Capped):
        def allocate(self, problem):
            now_s[0] += 0.001
            return super().allocate(problem)

    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    found = analysis.max_stable_rate(chain(3.0), Timed, time_limit_s=limit_s)
    assert (found.stable, found.unstable) == (stable, unstable)
    assert "time limit" in found.notes[0] and now_s[0] < limit_s + 0.5
    assert list(found.runs) == ["rate", "verdict", "slots", "growth", "reason"]
