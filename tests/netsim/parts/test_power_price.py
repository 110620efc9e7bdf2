"""A price on power, and a limit on its mean, against the closed forms of one link."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import netsim
from support import late, one_link

FLOOR_W = 1e-4  # noise over gain
SLOW = pytest.mark.slow


class WaterFilling(netsim.Policy):
    """The exact answer for links that do not interfere."""

    def allocate(self, problem):
        with np.errstate(divide="ignore", invalid="ignore"):
            level_w = problem.weight * problem.network.packets_per_nat / problem.power_price[problem.tx]
        floor_w = problem.noise_w[problem.rx] / problem.gain[problem.tx, problem.rx]
        return netsim.Allocation(np.clip(np.nan_to_num(level_w) - floor_w, 0, problem.max_power_w))


def faded(function, level_w):
    """The mean over Rayleigh fading of a function of the floor, where it lies under the water's level."""
    return quad(lambda h: function(FLOOR_W / h) * np.exp(-h), FLOOR_W / level_w, 60, limit=200)[0]


@pytest.mark.parametrize("policy", [WaterFilling, "adaptive-sa"])
def test_a_high_price_gives_the_least_power_for_the_rate(policy):
    trace = netsim.run(one_link(3.0, power_price=1e5, slots=6000, policy=policy))
    assert late(trace, "power_w") == pytest.approx(np.expm1(3.0) * FLOOR_W, rel=0.02)
    earned = (trace.links["weight"] * trace.links["rate"]).sum()
    assert trace.slots["objective"].sum() == pytest.approx(earned - 1e5 * trace.links["power_w"].sum())


@SLOW
def test_a_high_price_under_fading_gives_water_filling():
    level_w = brentq(lambda level_w: faded(lambda floor_w: np.log(level_w / floor_w), level_w) - 3, 1e-4, 1)
    keys = {"power_price": 1e5, "slots": 20_000, "channel": {"model": "rayleigh"}, "record": "summary"}
    trace = netsim.run(one_link(3.0, policy="portfolio", **keys))
    assert late(trace, "power_w") == pytest.approx(
        faded(lambda floor_w: level_w - floor_w, level_w), rel=0.05
    )


@pytest.mark.parametrize("limit_w", [1e-5, 3e-3, 1.0])
@pytest.mark.parametrize(
    "policy",
    [
        WaterFilling,
        *(pytest.param(p, marks=SLOW) for p in ("adaptive-sa", "batch-high-sinr", "portfolio", "wmmse")),
    ],
)
def test_an_overloaded_link_keeps_its_mean_limit_and_carries_what_that_allows(policy, limit_w):
    trace = netsim.run(one_link(20.0, {"mean_node_power_w": limit_w}, slots=6000, policy=policy))
    assert late(trace, "power_w") == pytest.approx(limit_w, rel=0.03)
    assert late(trace, "delivered") == pytest.approx(np.log1p(limit_w / FLOOR_W), rel=0.03)


STEPS = {"rate_table": [[3, 1], [10, 2.5], [20, 5]]}


@pytest.mark.parametrize(
    ("radio", "model", "limit_w", "slots"),
    [
        (STEPS, "rayleigh", 0.005, 3000),
        pytest.param(STEPS, "rayleigh", 0.0005, 20_000, marks=SLOW),
        pytest.param(STEPS, None, 0.005, 4000, marks=SLOW),
        pytest.param({}, "rayleigh", 0.002, 4000, marks=SLOW),
        pytest.param(STEPS | {"bands": 3}, "rayleigh", 0.005, 4000, marks=SLOW),
    ],
)
def test_a_link_too_weak_to_send_steadily_spends_its_mean_limit_in_bursts(radio, model, limit_w, slots):
    network = {"positions": [[0, 0], [900, 0]], "mean_node_power_w": limit_w} | radio
    keys = {"channel": {"model": model}} if model else {}
    trace = netsim.run(one_link(1.0, network, policy="portfolio", slots=slots, record="summary", **keys))
    assert trace.slots["power_w"].mean() == pytest.approx(limit_w, rel=0.1)
    lowest_step_w = 10**0.3 * 1e-12 * 900**4
    assert trace.slots["delivered"].mean() >= 0.9 * limit_w / lowest_step_w


def test_a_long_rest_does_not_end_in_a_burst_that_silences_the_node():
    scenario = one_link(
        [[0, 0.0], [2000, 0.05]], {"mean_node_power_dbm": -20}, slots=4000, policy=WaterFilling
    )
    trace = netsim.run(scenario)
    assert trace.slots["power_w"].mean() <= 1e-5 * (1 + 1e-9) and trace.slots["backlog"].max() < 1


def test_a_limit_that_cannot_bind_changes_nothing(mesh, assert_same):
    limited = mesh({"mean_node_power_w": 100.0}, policy="adaptive-sa")
    assert_same(netsim.run(limited), netsim.run(mesh(policy="adaptive-sa")))


def test_a_policy_that_ignores_the_price_is_told_on():
    with pytest.warns(netsim.NetsimWarning, match="node 1 sent a mean of 4.9.* mean_node_power_w of 0.1"):
        trace = netsim.run(one_link(20.0, {"mean_node_power_w": 0.1}, slots=100))
    assert "mean_node_power_w" in trace.meta["warnings"][0]
