"""Sound policies pass the checker, and each kind of fault fails it with its own mend."""

import json
from importlib.metadata import distribution
from typing import ClassVar

import numpy as np
import pytest

import analysis
import netsim
from netsim.cli import main

BUILT_IN = distribution("bppc-netsim").entry_points.select(group="netsim.policies").names


def only(problem, link, share=1.0):
    return share * problem.max_power_w * (np.arange(len(problem.tx)) == link)


def heaviest(problem, share=1.0):
    return only(problem, problem.weight.argmax(), share)


def policy_of(allocate):
    """A policy from a function that returns powers or an allocation."""

    class Mine(netsim.Policy):
        def allocate(self, problem):
            found = allocate(problem)
            return netsim.Allocation(found) if isinstance(found, np.ndarray) else found

    return Mine


def sorts_in_place(problem):
    problem.weight.sort()


def unlocks_the_gains(problem):
    problem.network.band_gain.setflags(write=True)
    np.fill_diagonal(problem.network.band_gain[0], 0)
    problem.network.band_gain.setflags(write=False)
    return heaviest(problem)


class TakesTurns(netsim.Policy):
    def __init__(self):
        self.calls = []

    def allocate(self, problem):
        self.calls.append(problem.slot)
        return netsim.Allocation(only(problem, len(self.calls) % len(problem.tx)))


class SharesItsTurns(TakesTurns):
    calls: ClassVar = []

    def __init__(self):
        pass


class BestAlone(netsim.Policy):
    """Works out each link's lone capacity in every `renew`th slot."""

    def __init__(self, renew=1, with_rates=False):
        self.renew, self.with_rates = renew, with_rates

    def allocate(self, problem):
        if problem.slot % self.renew == 0:
            snr = problem.gain[problem.tx, problem.rx] * problem.max_power_w / problem.noise_w[problem.rx]
            self.capacity = problem.network.capacity(snr)
        power_w = only(problem, (problem.weight * self.capacity).argmax())
        rate = self.capacity * (power_w * problem.weight > 0)
        return netsim.Allocation(power_w, rate if self.with_rates else None)


@pytest.mark.parametrize("name", sorted(BUILT_IN))
def test_every_built_in_policy_passes(name):
    table = analysis.check_policy(name)
    share = table.set_index("case")["share_of_optimum"]
    assert table.attrs["notes"] == {}
    assert share.max() > 0.999
    assert share.between(0.999 if name in ("optimal", "max-weight") else 0, 1).all()


@pytest.mark.parametrize(
    "policy",
    [
        policy_of(heaviest),
        policy_of(lambda problem: only(problem, problem.rng.integers(len(problem.tx)))),
        TakesTurns,
        BestAlone(with_rates=True),
        BestAlone(renew=4),
    ],
)
def test_simple_random_and_stateful_policies_pass(policy):
    assert (analysis.check_policy(policy)["solve_s"] > 0).all()


def test_the_share_on_one_link_is_the_ratio_of_capacities():
    table = analysis.check_policy(policy_of(lambda problem: heaviest(problem, 1e-3))).set_index("case")
    snr = 5 * 50.0**-4 / 1e-12
    assert table.loc["one link", "share_of_optimum"] == pytest.approx(np.log1p(snr / 1e3) / np.log1p(snr))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (policy_of(lambda p: None), r"Return netsim.Allocation"),
        (policy_of(lambda p: p.max_power_w[p.weight > 0]), "empty queues.*one value a link"),
        (policy_of(lambda p: heaviest(p, 1.01)), "over its limit"),
        (policy_of(lambda p: heaviest(p, -1)), "negative"),
        (policy_of(lambda p: heaviest(p, 1 if p.weight.any() else np.nan)), "on empty queues.*not finite"),
        (policy_of(lambda p: p.max_power_w * (p.weight > 0)), "on node limits.*Scale down"),
        (policy_of(lambda p: heaviest(p, 0.5) + 1e-15), "on relays.*exactly 0"),
        (policy_of(lambda p: only(p, np.flatnonzero(p.weight)[0])), "empty queues.*<lambda>.*IndexError"),
        (policy_of(sorts_in_place), "sorts_in_place.*work on a copy"),
        (policy_of(unlocks_the_gains), "changed the problem's gain.*work on a copy"),
        (policy_of(lambda p: heaviest(p, np.random.default_rng().random())), "from problem.rng only"),
        (SharesItsTurns, "keep state on self"),
        (BestAlone(renew=10**9), "^Failed on changed gains:.*Read problem.gain or .* in every slot"),
        (BestAlone(renew=10**9, with_rates=True), "^Failed on changed gains:.*Give rates from 0"),
        (
            policy_of(
                lambda p: netsim.Allocation(heaviest(p), info={"upper_bound": p.objective(heaviest(p))})
            ),
            "for proven bounds",
        ),
    ],
)
def test_each_fault_is_named_with_its_mend(policy, message):
    with pytest.raises(netsim.PolicyError, match=f"(?s){message}"):
        analysis.check_policy(policy)


def test_the_command_passes_options_and_exits_1_on_a_fault(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "import netsim\n"
        "class Even(netsim.Policy):\n"
        "    def __init__(self, share=1.0):\n"
        "        self.share = share\n"
        "    def allocate(self, problem):\n"
        "        print('chatter')\n"
        "        return netsim.Allocation(self.share * problem.max_power_w)\n"
    )
    command = ["check-policy", f"{tmp_path / 'mine.py'}:Even"]
    assert main([*command, "--option", "share=0.2"]) == 0
    printed = capsys.readouterr().out
    assert "passed" in printed and "tiny" in printed and f"max-rate SCENARIO --policy {command[1]}" in printed
    assert main(command) == 1
    assert "Scale down" in capsys.readouterr().out
    assert main([*command, "--json"]) == 1
    printed = json.loads(capsys.readouterr().out)
    failed = [case["case"] for case in printed["cases"] if case["failure"]]
    assert (printed["passed"], failed) == (False, ["node limits", "node and link limits"])
    assert main([*command, "--option", "shore=1"]) == 2


def test_a_policy_that_depends_on_units_is_told_so():
    def busy(problem, unit):
        return heaviest(problem) * (problem.weight.max() > 8 * unit)

    with pytest.warns(netsim.NetsimWarning, match="rate_scale"):
        analysis.check_policy(policy_of(lambda problem: busy(problem, 1)))
    table = analysis.check_policy(policy_of(lambda problem: busy(problem, problem.network.rate_scale)))
    assert "network.rate_scale" not in table.attrs["notes"]


def test_a_key_that_is_neither_honoured_nor_refused_is_noted_and_fails_nothing():
    everyone = policy_of(lambda problem: 0.2 * problem.max_power_w * (problem.weight > 0))
    notes = analysis.check_policy(everyone).attrs["notes"]
    assert list(notes) == ["power_price", "network.interference", "network.bands"]  # 6 links share a limit
    assert all(f'refuses = ("{key}",)' in note for key, note in notes.items())
    everyone.refuses = tuple(notes)
    assert analysis.check_policy(everyone).attrs["notes"] == {}


def test_a_policy_that_needs_a_conflict_graph_is_checked_on_one():
    everyone = policy_of(lambda problem: 0.2 * problem.max_power_w * (problem.conflicts is not None))
    everyone.needs = ("network.interference",)
    with pytest.raises(netsim.PolicyError, match="conflict"):
        analysis.check_policy(everyone)


def test_a_policy_that_reads_gain_is_sent_to_link_gain_and_one_that_does_not_passes_under_the_new_keys():
    table = analysis.check_policy(BestAlone)
    assert all("link_gain()" in table.attrs["notes"][key] for key in ("network.bands", "network.antenna"))
    assert "network.duplex" in table.attrs["honoured"]
    honoured = analysis.check_policy(policy_of(heaviest)).attrs["honoured"]
    assert {"network.bands", "network.duplex", "network.antenna"} <= set(honoured)
    assert "network.one_band_per_link" not in honoured  # which the engine refuses unless it is declared


def test_a_policy_that_needs_bands_is_checked_on_them_and_a_false_claim_is_noted():
    def both_bands(problem):
        assert problem.network.bands == 2
        return (
            0.5
            * problem.max_power_w
            * (problem.network.pair == problem.network.pair[problem.weight.argmax()])
        )

    policy = policy_of(both_bands)
    policy.needs, policy.honours = ("network.bands",), ("network.one_band_per_link",)
    table = analysis.check_policy(policy).set_index("case")
    snr = 5 * 50.0**-4 / 1e-12
    assert table.loc["one link", "share_of_optimum"] == pytest.approx(np.log1p(snr / 2) / np.log1p(snr))
    assert "were both given power" in table.attrs["notes"]["network.one_band_per_link"]
