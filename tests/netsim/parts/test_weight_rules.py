"""What a weight rule is given, and that its state ends with its run."""

import numpy as np
import pytest

import netsim
from support import chain, one_link


class Tiring(netsim.WeightRule):
    """Works for `stamina` calls only."""

    def __init__(self, stamina=5):
        self.left = stamina

    def weigh(self, state):
        return self(state.queues, state.network)

    def __call__(self, queues, network):
        self.left -= 1
        return netsim.differential_backlog(queues, network) * (self.left >= 0)

    def describe(self):
        return {"left": np.array([self.left])}


class TiringCallable:
    __init__, __call__ = Tiring.__init__, Tiring.__call__


@pytest.mark.parametrize("rule", [Tiring, Tiring(), TiringCallable(), TiringCallable().__call__])
def test_a_rules_state_never_outlives_its_run(rule):
    scenario = chain(weights=rule, slots=9)
    assert [netsim.run(scenario).summary()["delivered"] for _ in range(2)] == [8, 8]


def test_options_reach_the_constructor_and_the_description_reaches_the_trace(tmp_path):
    netsim.run(chain(weights=Tiring, weight_options={"stamina": 3}, slots=9), out=tmp_path / "run")
    meta = netsim.load_trace(tmp_path / "run").meta
    assert (meta["totals"]["delivered"], meta["weight_rule"]) == (4, {"left": [-6]})
    assert meta["classes"]["weights"].endswith(":Tiring")


def test_a_rule_may_keep_what_it_is_given():
    class Keeping(Tiring):
        def weigh(self, state):
            states.append(state)
            return np.zeros((1, 1))

    states, failures = [], [{"node": 2, "from_slot": 3}]
    netsim.run(
        one_link([[0, 1], [2, 4]], weights=Keeping, slots=4, channel={"model": "rician"}, failures=failures)
    )
    assert [(s.slot, s.offered[0, 0], s.queues[0, 0]) for s in states] == [
        (0, 1, 0),
        (1, 1, 1),
        (2, 4, 2),
        (3, 4, 6),
    ]
    assert [s.mean_network is states[0].mean_network for s in states] == [True, True, True, False]
    assert all(s.network.mean is s.mean_network is s.mean_network.mean for s in states)
    assert [s.mean_network.gain[0, 1] for s in states] == pytest.approx([1e-8] * 4, abs=0)
    assert len({s.network.gain[0, 1] for s in states}) == 4
    with pytest.raises(ValueError, match="read-only"):
        states[0].offered[0, 0] = 9
    with pytest.raises(netsim.InputError, match='queues = "packets"'):
        _ = states[0].head_age


@pytest.mark.parametrize(
    "winners", [([np.nan], [0]), ([1.0], [1]), ([1.0], [-1]), ([1.0], [0.5]), ([1, 2], [0])]
)
def test_bad_winners_are_refused(winners):
    class Quick(Tiring):
        def winners(self, state):
            return winners

    with pytest.raises(netsim.PolicyError, match="Weight rule 'Quick', slot 0"):
        netsim.run(chain(weights=Quick))
