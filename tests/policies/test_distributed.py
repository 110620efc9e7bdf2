import numpy as np
import pytest
from scipy.optimize import minimize

import analysis
import netsim
import scenarios
from scenarios.studies import distributed as study
from support import LIMITS, chain, dense_sinr, late, random_problem, within_limits


def powers(problems, **options):
    """The last answer of one policy that meets the problems in turn."""
    policy = netsim.make_policy("distributed-sa", **options)
    return [policy.allocate(problem) for problem in problems][-1].power_w


def gain_of_a_central_round(problem, power_w):
    """What a general solver adds to the bound that is tight at these powers, as a share of the objective."""
    on = power_w > 0
    sinr = dense_sinr(problem, power_w)[on]
    c, limit_w = problem.weight[on] * sinr / (1 + sinr), problem.max_power_w[on]

    def spread(logs):
        everywhere = np.zeros(len(on))
        everywhere[on] = np.exp(logs)
        return everywhere

    def loss(logs):
        tried = spread(logs)
        return problem.power_price[problem.tx] @ tried - c @ np.log(dense_sinr(problem, tried)[on])

    def room(logs):
        used = np.bincount(problem.tx, spread(logs), len(problem.noise_w))
        return np.minimum(problem.max_node_power_w, 1e6) - used

    start = np.log(power_w[on])
    bounds = list(zip(start - 20, np.log(limit_w), strict=True))
    best = minimize(loss, start, method="SLSQP", bounds=bounds, constraints={"type": "ineq", "fun": room})
    return (loss(start) - best.fun) / problem.objective(power_w)


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize(("side_m", "spreading_gain", "price"), [(100, 128, 0), (100, 8, 0), (2000, 1, 3)])
def test_enough_rounds_reach_a_fixed_point_of_central_sa(limits, side_m, spreading_gain, price):
    for seed in range(3):
        problem = random_problem(seed, 7, limits, side_m, spreading_gain).replace(power_price=price)
        power_w = powers([problem], rounds=5000)
        assert within_limits(problem, power_w)
        assert gain_of_a_central_round(problem, power_w) < 1e-4


def test_one_round_is_no_fixed_point():
    problem = random_problem(0, 7)
    assert gain_of_a_central_round(problem, powers([problem], rounds=1)) > 1e-3


@pytest.mark.parametrize("limits", LIMITS)
def test_limits_hold_whatever_is_heard(limits):
    policy = netsim.make_policy("distributed-sa", rounds=2, loss=0.5, radius_m=60)
    problem, rng = random_problem(3, 8, limits), np.random.default_rng(0)
    for _ in range(40):
        problem = problem.replace(weight=np.maximum(rng.normal(0, 10, len(problem.tx)), 0))
        power_w = policy.allocate(problem).power_w
        assert within_limits(problem, power_w) and power_w.any() and not power_w[problem.weight == 0].any()


def two_groups():
    """Nodes 1 and 2 send to 3 and 4. So do 5 and 6 to 7 and 8, 400 m away. Each call has a fresh stream."""
    square = np.array([[0, 0], [0, 90], [60, 10], [50, 70]])
    links = [[tx + shift, rx + shift] for shift in (0, 4) for tx in (1, 2) for rx in (3, 4)]
    network = {"positions": np.vstack([square, square + [400, 0]]), "links": links, "spreading_gain": 4}  # noqa: RUF005
    scenario = netsim.Scenario(network=network, flows=[{"source": 1, "destination": 3, "rate": 1}])
    return netsim.Simulation(scenario).problem.replace(weight=[3, 1, 2, 5, 4, 2, 1, 3])


def test_in_one_round_a_node_is_blind_to_what_it_cannot_know():
    problem = two_groups()
    gain, price = problem.gain.copy(), np.ones(8)
    gain[1:, 4:] *= 7  # all gains to the far group but node 1's own; what nodes 3 and 4 measure is the same
    gain[2:4] *= 5
    price[0] = 0
    weight = problem.weight * np.where(problem.tx >= 4, 8, 1)  # the far group starts from the same powers
    changed, own = problem.replace(gain=gain, weight=weight, power_price=price), problem.tx == 0

    before, after = (powers([one], rounds=1, radius_m=200) for one in (problem, changed))
    assert np.array_equal(before[own], after[own]) and before[own].all()
    assert not np.allclose(before[~own], after[~own])
    before, after = (powers([one], rounds=1) for one in (problem, changed))
    assert not np.allclose(before[own], after[own])  # once their prices reach it, it does know


def test_a_node_recalls_its_start_by_its_own_weights_alone():
    near = np.random.default_rng(0).uniform(1, 9, (12, 4))

    def answer(seed):
        problem, far = two_groups(), np.random.default_rng(seed).uniform(0, 900, (12, 4))
        gain = problem.gain.copy()
        gain[4:, :4] = 0
        slots = [problem.replace(gain=gain, weight=weight) for weight in np.hstack([near, far])]
        return powers(slots, rounds=2, radius_m=200, loss=0.3)

    first, second = answer(1), answer(2)
    assert np.array_equal(first[:4], second[:4]) and not np.allclose(first[4:], second[4:])


def test_rounds_add_up_over_slots_that_are_alike():
    problem = random_problem(1, 7, spreading_gain=8)
    other = problem.replace(weight=problem.weight[::-1])
    cold = problem.objective(powers([problem], rounds=2))
    assert problem.objective(powers([other, problem] * 30, rounds=2)) > 1.1 * cold


def test_a_node_does_not_stay_on_one_link_because_it_once_had_only_that():
    problem = netsim.Simulation(scenarios.load("paper-3")).problem
    source = problem.tx == 0
    one, many = problem.replace(weight=np.arange(len(source)) == 10), problem.replace(weight=source)
    cold = many.objective(powers([many]))
    assert many.objective(powers([one, many])) == pytest.approx(cold, rel=0.01)


def test_a_lost_price_leaves_the_last_one_standing():
    problem = two_groups()
    settled = powers([problem], rounds=3000)
    assert powers([problem], rounds=6000, loss=0.5) == pytest.approx(settled, rel=1e-2, abs=1e-6)
    assert not np.allclose(settled, problem.max_power_w)
    assert np.array_equal(powers([problem], loss=1), problem.max_power_w)  # it has heard of no one


def test_equal_and_opposite_weights_do_not_silence_both_ends():
    flows = [{"source": 1, "destination": 2, "rate": 1}, {"source": 2, "destination": 1, "rate": 1}]
    scenario = netsim.Scenario(network={"positions": [[0, 0], [100, 0]]}, flows=flows, slots=100)
    assert netsim.run(scenario, "distributed-sa").slots["backlog"].max() < 10


def test_a_priced_link_uses_the_least_power_for_its_rate():
    scenario = chain(3.0, network={"positions": [[0, 0], [100, 0]]}, policy="distributed-sa", power_price=1e5)
    settled = netsim.run(scenario, slots=1000).slots[500:]
    assert settled["power_w"].mean() == pytest.approx(np.expm1(3.0) * 1e-12 / 1e-8, rel=0.02)


def test_each_receiver_broadcasts_once_a_round():
    trace = netsim.run(chain(nodes=3, policy="distributed-sa", options={"rounds": 7}))
    assert trace.slots["messages"].tolist()[:4] == [0, 7, 14, 14]
    assert analysis.run_metrics(trace, warmup=10)["messages"].item() == pytest.approx(14 / 3)


def test_loss_follows_the_seed():
    scenario = scenarios.load("paper-1").replace(policy="distributed-sa", options={"loss": 0.3}, slots=30)
    first, again, other = (netsim.run(scenario, seed=seed).slots["objective"] for seed in (1, 1, 2))
    assert first.equals(again) and not np.allclose(first, other)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rounds": 0}, "rounds"), ({"loss": 1.5}, "loss"), ({"radius_m": 50}, "radius_m needs positions")],
)
def test_bad_options_are_refused_by_name(options, message):
    scenario = chain(network={"gains": [[0, 1e-6], [1e-6, 0]]}, policy="distributed-sa", options=options)
    with pytest.raises(netsim.InputError, match=message):
        netsim.run(scenario)


@pytest.mark.slow
@pytest.mark.parametrize("kind", study.BATCH_SA)
@pytest.mark.parametrize(("rounds", "loss"), study.TARGETS)
def test_the_backlog_is_level_at_the_promised_share_of_batch_sa(kind, rounds, loss):
    for seed in (31, 32):
        keys = {"policy": "distributed-sa", "options": {"rounds": rounds, "loss": loss}}
        rate = study.BATCH_SA[kind] * study.TARGETS[rounds, loss]
        backlog = netsim.run(study.layout(kind, seed).replace(keys), rate=rate).slots["backlog"].to_numpy()
        assert backlog[2999] - backlog[1499] < 0.01 * rate * 1500


def test_with_full_duplex_a_relay_sends_while_it_receives():
    network = {"positions": [[0, 0], [100, 0], [200, 0]], "links": [[1, 2], [2, 3]]}
    network |= {"duplex": "full", "self_interference_db": 130}
    problem = netsim.Simulation(chain(nodes=3, network=network)).problem.replace(weight=[3, 2])
    assert powers([problem]) == pytest.approx([5, 5])


@pytest.mark.slow
def test_the_delay_under_planned_weights_is_as_the_manual_warns():
    positions = [[725, 727], [464, 257], [49, 345], [368, 41], [44, 899], [587, 211], [391, 877]]
    scenario = netsim.Scenario(
        network={"positions": positions, "max_node_power_w": 5.0, "spreading_gain": 8},
        flows=[{"source": tx, "destination": rx, "rate": 0.5} for tx, rx in ((1, 7), (3, 2), (6, 4))],
        slots=1500, record="summary",
    )  # fmt: skip

    def delay(policy, weights):
        return late(netsim.run(scenario.replace(policy=policy, weights=weights)), "backlog") / 1.5

    assert delay("distributed-sa", "shortest-path") < 4 and delay("adaptive-sa", "planned") < 4
    assert delay("distributed-sa", "planned") > 10  # if this fails, take the warning out of docs/policies.md
