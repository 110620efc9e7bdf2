import numpy as np
import pytest

import netsim
import scenarios
from netsim import plugins
from policies.convex import SOLVERS
from policies.solvers.active import active, full_power
from policies.solvers.subproblem import FINAL
from support import LIMITS, chain, dense_sinr, random_problem, within_limits

CONVEX = ("batch-high-sinr", "adaptive-high-sinr", "batch-sa", "adaptive-sa")
COMPILED = ("newton", "fixed-point", "quasi-newton", "auto")


def powers(problem, policy, **options):
    allocation = plugins.create("policy", policy, options).allocate(problem)
    assert allocation.info["converged"]
    assert within_limits(problem, allocation.power_w)
    return allocation.power_w


def high_sinr_objective(problem, power_w):
    on = problem.weight > 0
    return problem.weight[on] @ np.log(dense_sinr(problem, power_w)[on])


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize(("seed", "side_m", "spreading_gain"), [(0, 100, 128), (1, 100, 8), (2, 2000, 1)])
def test_the_compiled_solvers_reach_cvxpys_optimum(limits, seed, side_m, spreading_gain):
    problem = random_problem(seed, 5, limits, side_m, spreading_gain)
    best = high_sinr_objective(problem, powers(problem, "batch-high-sinr", solver="cvxpy"))
    for solver in COMPILED:
        ours = high_sinr_objective(problem, powers(problem, "batch-high-sinr", solver=solver))
        assert ours == pytest.approx(best, abs=1e-5 * problem.weight.sum())


@pytest.mark.parametrize("limits", ["link", "node"])
def test_successive_approximation_ends_at_the_same_value_with_every_solver(limits):
    problem = random_problem(3, 4, limits)
    best = problem.objective(powers(problem, "batch-sa", solver="cvxpy"))
    for solver in COMPILED:
        assert problem.objective(powers(problem, "batch-sa", solver=solver)) == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("limits", LIMITS)
def test_newton_and_the_fixed_point_agree_on_larger_networks(limits):
    for seed in range(6):
        problem = random_problem(seed, 8 + 4 * seed, limits, (100, 1500)[seed % 2], (128, 8, 1)[seed % 3])
        newton, fixed = (
            high_sinr_objective(problem, powers(problem, "batch-high-sinr", solver=solver))
            for solver in ("newton", "fixed-point")
        )
        assert newton == pytest.approx(fixed, abs=2e-6 * problem.weight.sum())


@pytest.mark.parametrize("limits", LIMITS)
def test_tightening_never_lowers_the_objective(limits):
    for seed in range(20):
        problem = random_problem(seed, 6, limits, (100, 1500)[seed % 2], (128, 8, 1)[seed % 3])
        values = [problem.objective(powers(problem, "batch-high-sinr"))]
        values += [problem.objective(powers(problem, "batch-sa", accuracy=a)) for a in (1e6, 10, 0.1, 1e-3)]
        assert np.all(np.diff(values) >= -1e-5 * values[-1])
        assert values[-1] > values[0]


@pytest.mark.parametrize(
    "policy", [*CONVEX, "best-response", "isb", "portfolio", "wmmse", "gradient-projection"]
)
def test_a_lone_link_sends_at_its_limit(policy):
    links = netsim.run(chain(30.0), policy, slots=5).links
    assert links["rate"].to_numpy() == pytest.approx([np.log1p(5 * 10.0**-4 / 1e-12)] * 4)


def test_warm_starts_keep_the_objective_and_save_iterations():
    simulation = netsim.Simulation(scenarios.load("paper-3"), "adaptive-sa", rate=15)
    policies = {name: plugins.create("policy", name, {}) for name in CONVEX}
    totals = {name: np.zeros(2) for name in CONVEX}
    for _ in range(150):
        simulation.step()
        for name, policy in policies.items():
            answer = policy.allocate(simulation.problem)
            totals[name] += simulation.problem.objective(answer.power_w), answer.info["iterations"]
    objective, iterations = totals["adaptive-high-sinr"] / totals["batch-high-sinr"]
    assert objective == pytest.approx(1, abs=1e-3) and iterations < 0.8
    objective, iterations = totals["adaptive-sa"] / totals["batch-sa"]
    assert objective > 0.93 and iterations < 0.8


@pytest.mark.parametrize("limits", ["link", "node"])
def test_warm_starts_stay_valid_when_the_gains_change(limits):
    scenario = scenarios.load("paper-1").replace(
        {f"network.{key}": value for key, value in LIMITS[limits].items()}, channel={"model": "rayleigh"}
    )
    simulation, policy = netsim.Simulation(scenario), plugins.create("policy", "adaptive-high-sinr", {})
    for _ in range(30):
        simulation.step()
        problem = simulation.problem
        cold = high_sinr_objective(problem, powers(problem, "batch-high-sinr"))
        warm = high_sinr_objective(problem, policy.allocate(problem).power_w)
        assert warm == pytest.approx(cold, abs=2e-6 * problem.weight.sum())


@pytest.mark.parametrize("solver", ["newton", "fixed-point", "quasi-newton"])
def test_a_solver_that_runs_out_of_steps_says_so(solver):
    links = active(random_problem(0, 8))
    assert SOLVERS[solver](links, links.weight, full_power(links), FINAL._replace(steps=1)) == (1, False)


def test_an_inaccurate_answer_is_marked_in_the_trace_and_warned_of_once(monkeypatch):
    monkeypatch.setitem(SOLVERS, "cvxpy", lambda *_: (1, False))
    with pytest.warns(netsim.NetsimWarning, match="did not converge") as caught:
        trace = netsim.run(chain(), "batch-sa", options={"solver": "cvxpy"}, slots=4)
    assert len(caught) == 1
    assert trace.slots["converged"].tolist() == [True, False, False, False]
