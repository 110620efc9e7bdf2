"""The warning that most powered links get no rate, with advice that fits its cause."""

import numpy as np
import pytest

import netsim
import scenarios
from support import one_link

STEPS = {"positions": [[0, 0], [900, 0]], "rate_table": [[3, 1], [10, 2.5], [20, 5]]}  # 8.8 dB at full power


def test_a_policy_made_for_shannons_curve_is_told_of_one_made_for_steps():
    with pytest.warns(netsim.NetsimWarning, match="got no rate.*below the lowest step.*portfolio"):
        netsim.run(scenarios.load("wifi"), "adaptive-sa", slots=60)
    assert netsim.run(scenarios.load("wifi"), "portfolio", slots=60).summary()["delivered"] > 0


def test_a_mean_limit_that_holds_the_power_below_the_lowest_step_is_warned_of():
    scenario = one_link(0.02, STEPS | {"mean_node_power_w": 0.05}, slots=200)
    with pytest.warns(
        netsim.NetsimWarning, match="got no rate.*lowest step of the rate table, 3 dB.*portfolio"
    ):
        trace = netsim.run(scenario, "adaptive-sa")
    assert any("got no rate" in warning for warning in trace.meta["warnings"])


def test_links_that_no_power_could_lift_to_a_step_are_named_as_the_cause(answering):
    network = STEPS | {"positions": [[0, 0], [900, 0], [1800, 0]]}
    scenario = netsim.Scenario(network=network, flows=[{"source": 1, "destination": 3, "rate": 1}], slots=5)
    with pytest.warns(netsim.NetsimWarning, match="Even alone and at full power"):
        netsim.run(scenario, answering(lambda p: p.max_power_w * (p.rx - p.tx == 2)))


def test_a_policy_that_withholds_the_rate_is_not_told_of_steps(answering):
    with pytest.warns(netsim.NetsimWarning, match="power and a rate of 0") as caught:
        netsim.run(one_link(1.0, slots=5), answering(lambda p: netsim.Allocation(p.max_power_w, np.zeros(1))))
    assert len(caught) == 1 and "portfolio" not in str(caught[0].message)


def test_a_minority_of_wasted_slots_brings_no_warning(answering):
    sometimes_weak = answering(lambda p: p.max_power_w * (0.01 if p.slot % 3 == 1 else 1))
    trace = netsim.run(one_link(2.0, STEPS, slots=91), sometimes_weak)
    assert (trace.links["rate"] == 0).mean() == pytest.approx(1 / 3)
