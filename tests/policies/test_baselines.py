import numpy as np
import pytest
from scipy.optimize import minimize

import netsim
from netsim import plugins
from netsim.config.problem_file import separate_links
from policies.gradient_projection import _project
from policies.isb import coordinate_ascent
from policies.solvers.active import active, unpack
from support import LIMITS, dense_sinr, random_problem, within_limits


def fresh(name, **options):
    return plugins.create("policy", name, options)


def reweighted(problem, weight):
    return netsim.Problem(problem.network, np.array(weight), problem.flow, problem.queues, 1, problem.rng)


def test_best_response_follows_its_formula_worked_by_hand():
    problem = separate_links(gain=[[1, 0.5], [0.25, 1]], weight=[1, 1], noise_w=0.5, max_link_power_w=1)
    policy = fresh("best-response")
    assert policy.allocate(problem).power_w == pytest.approx([1, 1])  # the high-SINR solution
    assert policy.allocate(reweighted(problem, [1.0, 4.0])).power_w == pytest.approx([1, 1])  # a slot behind
    # The prices were 1 / (0.25 + 0.5) and 4 / (0.5 + 0.5),
    # so the replies are 1 / (4 * 0.5) and 4 / (4 / 3 * 0.25).
    assert policy.allocate(problem).power_w == pytest.approx([0.5, 1])


def test_best_response_shares_a_node_limit_through_one_multiplier():
    problem, policy = random_problem(1, 3, "node", side_m=3000), fresh("best-response")
    last_w, power_w = policy.allocate(problem).power_w, policy.allocate(problem).power_w
    on = problem.weight > 0
    cross = problem.link_gain() / problem.spreading_gain
    np.fill_diagonal(cross, 0)
    cost = cross @ (problem.weight / (last_w @ cross + problem.noise_w[problem.rx]))
    sender = np.bincount(problem.tx[on]).argmax()
    own = on & (problem.tx == sender)
    multiplier = problem.weight[own] / power_w[own] - cost[own]
    assert own.sum() == 2 and power_w[own].sum() == pytest.approx(5)
    assert multiplier[0] == pytest.approx(multiplier[1]) and multiplier[0] > 0


@pytest.mark.parametrize("price", [0.0, 1.0])
@pytest.mark.parametrize("seed", range(6))
def test_no_change_of_one_power_improves_isbs_inner_search(seed, price):
    problem = random_problem(seed, 4, side_m=(100, 1500)[seed % 2], spreading_gain=(128, 8, 1)[seed % 3])
    links = active(problem)
    packed_w = np.zeros(len(links.link))
    assert coordinate_ascent(links._replace(price=np.full(len(packed_w), price)), packed_w, 1e-3)
    power_w = unpack(problem, links.link, packed_w)

    def lagrangian(power_w):
        return problem.weight @ np.log1p(dense_sinr(problem, power_w)) - price * power_w.sum()

    found = lagrangian(power_w)
    for link in links.link:
        for trial_w in [0, *np.geomspace(1e-9, 5, 120), *np.linspace(0, 5, 50)]:
            assert lagrangian(np.where(np.arange(len(power_w)) == link, trial_w, power_w)) <= found * (
                1 + 1e-5
            )


def test_isb_never_calls_its_dual_estimate_a_bound():
    problem = random_problem(0)
    assert fresh("isb").allocate(problem).info["dual_estimate"] > 0
    assert netsim.solve(problem, "isb").upper_bound is None


def test_a_step_of_wmmse_is_the_published_update():
    rng = np.random.default_rng(0)
    gain, weight = rng.exponential(size=(4, 4)), rng.uniform(1, 2, 4)
    problem = separate_links(gain=gain.tolist(), weight=weight.tolist(), noise_w=0.1, max_link_power_w=1)
    h, v = np.sqrt(gain.diagonal()), np.ones(4)
    for _ in range(3):
        u = h * v / (v**2 @ gain + 0.1)
        w = 1 / (1 - u * h * v)
        v = np.minimum(weight * w * u * h / (gain @ (weight * w * u**2)), 1)
    answer = fresh("wmmse", start="full", max_iterations=3).allocate(problem)
    assert answer.power_w == pytest.approx(v**2) and not answer.info["converged"]


@pytest.mark.parametrize("limits", LIMITS)
def test_wmmse_climbs_within_the_limits(limits):
    for seed in range(8):
        problem = random_problem(seed, 6, limits, (100, 2500)[seed % 2])
        answers = [fresh("wmmse", max_iterations=n).allocate(problem).power_w for n in (1, 2, 5, 20, 10_000)]
        assert all(within_limits(problem, power_w) for power_w in answers)
        assert np.all(np.diff([problem.objective(power_w) for power_w in answers]) >= -1e-9)


@pytest.mark.parametrize("limits", LIMITS)
def test_gradient_projection_settles_on_the_high_sinr_optimum(limits):
    problem = random_problem(2, 3, limits, side_m=2000)
    problem = reweighted(problem, np.where(problem.tx == 0, [1.0, 3.0, 0, 0], 0))
    policy = fresh("gradient-projection")
    policy.allocate(reweighted(problem, [30.0, 1.0, 0, 0]))  # so that it starts elsewhere
    for _ in range(3000):
        power_w = policy.allocate(problem).power_w
    assert within_limits(problem, power_w)
    assert power_w == pytest.approx(fresh("batch-high-sinr").allocate(problem).power_w, rel=1e-2)


def test_the_projection_is_the_nearest_point_in_log_powers():
    wanted_w = np.array([0.5, 2.0, 40.0])
    nearest = minimize(
        lambda x: ((x - np.log(wanted_w)) ** 2).sum(), np.zeros(3), bounds=[(None, np.log(2))] * 3,
        constraints={"type": "ineq", "fun": lambda x: 3 - np.exp(x).sum()}, tol=1e-12,
    )  # fmt: skip
    _project(wanted_w, np.full(3, 2.0), 3.0)
    assert wanted_w == pytest.approx(np.exp(nearest.x), rel=1e-4)


def test_wmmse_keeps_the_better_of_its_starts():
    values = {
        start: [
            netsim.solve(random_problem(seed, 6), "wmmse", options={"start": start}).objective
            for seed in range(8)
        ]
        for start in ("both", "full", "high-sinr")
    }
    assert values["both"] == pytest.approx(np.maximum(values["full"], values["high-sinr"]))
    assert sum(values["both"]) > 1.01 * sum(values["full"])
