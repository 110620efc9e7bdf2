"""The policies under bands, beams and duplex, against closed forms and dense link-by-link models."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq, linprog, minimize

import netsim
from policies.portfolio import improved
from policies.solvers.branch.search import Search
from support import LIMITS, late, within_limits

SLOW = pytest.mark.slow
BEAMS = {"antenna": {"beamwidth_deg": 40, "gain_dbi": 8, "side_lobe_db": 20}}
FULL = {"duplex": "full", "self_interference_db": 95}
RADIOS = {
    "bands": {"bands": 2},
    "per-band": {"bands": 3, "duplex": "per-band"},
    "beams": BEAMS,
    "full": FULL,
    "bands, beams": {"bands": 2} | BEAMS,
    "bands, beams, full": {"bands": 2} | BEAMS | FULL,
}
ONE_BAND = {"one_band_per_link": True}
STEPS = [[2, 1], [11, 4], [24, 8]]


def faded_problem(seed, radio, limits="both", nodes=4, links=None):
    """Random positions, fading of its own in each band, and random weights on at most so many links."""
    network = {"random": {"nodes": nodes, "side_m": 600, "seed": seed}, "spreading_gain": (1, 8)[seed % 2]}
    scenario = netsim.Scenario(
        network=network | radio | LIMITS[limits], flows=[{"source": 1, "destination": nodes, "rate": 1}],
        channel={"model": "rayleigh"}, policy="portfolio", seed=seed,
    )  # fmt: skip
    problem, rng = netsim.Simulation(scenario).problem, np.random.default_rng(seed)
    pair = problem.network.pair
    weight = rng.uniform(1, 30, pair.max() + 1) * (rng.random(pair.max() + 1) < 0.6)
    if links is not None:
        weight[rng.permutation(np.flatnonzero(weight))[links // problem.network.bands :]] = 0
    return problem.replace(weight=weight[pair])


class Dense:
    """The links that have weight, with a row and a column of gains for each. It knows nothing of ports."""

    def __init__(self, problem):
        self.problem, self.on = problem, np.flatnonzero(problem.weight)
        gain = problem.link_gain(self.on)
        self.direct, self.cross = gain.diagonal(), gain * (1 - np.eye(len(gain))) / problem.spreading_gain
        self.noise_w, self.weight = problem.noise_w[problem.rx[self.on]], problem.weight[self.on]
        self.limit_w, self.sender = problem.max_power_w[self.on], problem.tx[self.on]

    def sinr(self, power_w):
        return self.direct * power_w / (self.noise_w + power_w @ self.cross)

    def high_sinr_optimum(self):
        """The most of sum(weight * ln(SINR)), by CVXPY."""
        import cvxpy as cp

        x, terms = cp.Variable(len(self.on)), []
        for link, gains in enumerate(self.cross.T / self.noise_w[:, None]):
            heard = [x[k] + np.log(gains[k]) for k in np.flatnonzero(gains)]
            snr_a_watt = self.direct[link] / self.noise_w[link]
            terms.append(x[link] + np.log(snr_a_watt) - cp.log_sum_exp(cp.hstack([0.0, *heard])))
        limits = [x <= np.log(self.limit_w)]
        for node in set(self.sender):
            if np.isfinite(limit_w := self.problem.max_node_power_w[node]):
                limits.append(cp.log_sum_exp(x[self.sender == node]) <= np.log(limit_w))
        mean = cp.Maximize(self.weight / self.weight.sum() @ cp.hstack(terms))
        return cp.Problem(mean, limits).solve(solver=cp.CLARABEL) * self.weight.sum()

    def brute_force(self, samples=30_000):
        """The best of many powers that are off, at their limits or in between, then of local searches."""
        network, rng = self.problem.network, np.random.default_rng(0)
        same_sender, pair = self.sender[:, None] == self.sender, network.pair[self.on]

        def value(log_share, on):
            power_w = self.limit_w * np.exp(log_share) * on
            power_w /= np.maximum(power_w @ same_sender / network.max_node_power_w[self.sender], 1.0)
            return network.capacity(self.sinr(power_w)) @ self.weight

        shape = samples, len(self.on)
        points, on = -rng.random(shape) * rng.choice([0, 2, 12], shape), rng.random(shape) < 0.5
        if network.one_band_per_link:
            on &= on.astype(int) @ (pair[:, None] == pair) == 1
        values, bounds = value(points, on), [(-30, 0)] * len(self.on)
        best = np.argsort(-values)[:3]
        ends = [minimize(lambda x, k=k: -value(x, on[k]), points[k], bounds=bounds).fun for k in best]
        return max(values.max(), -min(ends))


def answer(problem, policy, **options):
    power_w = netsim.make_policy(policy, **options).allocate(problem).power_w
    assert within_limits(problem, power_w)
    if problem.network.one_band_per_link:
        assert np.bincount(problem.network.pair, power_w > 0).max() <= 1
    return power_w


@pytest.mark.parametrize("limits", ["node", *(pytest.param(key, marks=SLOW) for key in ("link", "both"))])
@pytest.mark.parametrize("radio", RADIOS)
def test_the_high_sinr_policies_reach_cvxpys_optimum_of_a_dense_model(radio, limits):
    problem = faded_problem(len(radio), RADIOS[radio], limits)
    dense, adaptive = Dense(problem), netsim.make_policy("adaptive-high-sinr")
    adaptive.allocate(problem.replace(weight=problem.weight[::-1]))  # so that it has a past to start from
    solvers = ("auto", "newton", "fixed-point", "quasi-newton", *(["cvxpy"] if limits == "both" else []))
    answers_w = [answer(problem, "batch-high-sinr", solver=solver) for solver in solvers]
    best = dense.high_sinr_optimum()
    for power_w in [*answers_w, adaptive.allocate(problem).power_w]:
        reached = dense.weight @ np.log(dense.sinr(power_w[dense.on]))
        assert reached == pytest.approx(best, abs=1e-5 * dense.weight.sum())


@pytest.mark.parametrize("radio", RADIOS)
def test_best_response_follows_its_formula_on_a_dense_model(radio):
    problem, policy = faded_problem(1, RADIOS[radio], "link"), netsim.make_policy("best-response")
    dense = Dense(problem)
    last_w = [policy.allocate(problem.replace(weight=problem.weight**n)).power_w for n in (3, 1)][1][dense.on]
    cost = dense.cross @ (dense.weight / (dense.noise_w + last_w @ dense.cross))
    expected_w = np.minimum(dense.limit_w, dense.weight / cost)
    assert policy.allocate(problem).power_w[dense.on] == pytest.approx(expected_w, rel=1e-9, abs=0)


def one_link_on_bands(snr, **network):
    """One link of weight 1,000 under a node limit of 1 W, with this SNR at full power in each band."""
    gains = [[[0, 1e-12 * one], [1e-12 * one, 0]] for one in snr]
    network = {"gains": gains, "bands": len(snr), "max_node_power_w": 1.0} | network
    flows = [{"source": 1, "destination": 2, "rate": 1}]
    problem = netsim.Simulation(netsim.Scenario(network=network, flows=flows, policy="portfolio")).problem
    return problem.replace(weight=1000.0 * (problem.tx == 0))


@pytest.mark.parametrize("policy", ["batch-sa", "adaptive-sa", "wmmse", "portfolio", "optimal"])
@pytest.mark.parametrize("snr", [(30, 10, 4, 0.5), (2, 1.5, 0.2), (5000, 40)])
def test_one_link_on_bands_of_unequal_gain_fills_water(policy, snr):
    floor_w = 1 / np.array(snr)
    level_w = brentq(lambda level_w: np.maximum(level_w - floor_w, 0).sum() - 1, 0, 10)
    best = np.log(np.maximum(level_w / floor_w, 1)).sum()
    assert netsim.solve(one_link_on_bands(snr), policy).rate.sum() == pytest.approx(best, rel=0.005)


def test_water_filling_under_a_cap_gives_what_the_best_band_cannot_use_to_the_others():
    found = netsim.solve(one_link_on_bands((1000, 10, 10), max_sinr_db=10), "portfolio")
    assert found.rate.sum() == pytest.approx(np.log(11) + 2 * np.log1p(10 * 0.99 / 2), rel=0.005)


def test_with_one_band_a_link_takes_its_best():
    found = netsim.solve(one_link_on_bands((10, 30, 4), **ONE_BAND), "portfolio")
    assert found.power_w[:3] == pytest.approx([0, 1, 0])


SNR = 100.0


def carried_through_a_relay(rate, **network):
    """Packets a slot over two equal hops under `portfolio`, at a little more than this rate."""
    gains = 1e-12 * SNR * np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    network = {
        "gains": gains,
        "links": [[1, 2], [2, 3]],
        "max_node_power_w": 1,
        "spreading_gain": 1,
    } | network
    flows = [{"source": 1, "destination": 3, "rate": 1.02 * rate}]
    scenario = netsim.Scenario(network=network, flows=flows, policy="portfolio", record="summary", slots=2000)
    return late(netsim.run(scenario), "delivered")


@pytest.mark.parametrize(("duplex", "best"), [("half", np.log1p(SNR / 2)), ("per-band", np.log1p(SNR))])
def test_a_relay_on_two_bands_carries_what_its_duplex_allows(duplex, best):
    assert carried_through_a_relay(best, bands=2, duplex=duplex) == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("loss_db", [100, 112, 130])
def test_a_full_duplex_relay_carries_the_best_time_sharing_of_its_two_powers(loss_db):
    grid_w = np.append(0, np.geomspace(1e-3, 1, 60))
    source_w, relay_w = np.array(list(itertools.product(grid_w, grid_w))).T
    first = np.log1p(SNR * source_w / (1 + 10 ** (12 - loss_db / 10) * relay_w))
    rows = np.c_[[1, 1, 0], [-first, -np.log1p(SNR * relay_w), np.ones(len(first))]]
    best = -linprog(-np.eye(1, rows.shape[1])[0], rows, [0, 0, 1]).fun
    assert carried_through_a_relay(best, duplex="full", self_interference_db=loss_db) == pytest.approx(
        best, rel=0.01
    )


@pytest.mark.parametrize(
    "policy",
    [
        *("batch-high-sinr", "adaptive-high-sinr", "batch-sa", "adaptive-sa", "best-response", "wmmse"),
        *("portfolio", "optimal", "isb", "gradient-projection"),
    ],
)
def test_narrow_beams_that_miss_each_other_leave_each_link_its_capacity_alone(policy):
    antenna = {"beamwidth_deg": 5, "side_lobe_db": 60, "pattern": "flat-top"}
    network = {
        "positions": [[x, y] for y in (0, 40, 80) for x in (0, 100)], "links": [[1, 2], [3, 4], [5, 6]],
        "spreading_gain": 1, "antenna": antenna,
    }  # fmt: skip
    scenario = netsim.Scenario(network=network, flows=[{"source": 1, "destination": 2, "rate": 1}])
    problem = netsim.Simulation(scenario).problem.replace(weight=[3, 1, 2])
    assert netsim.solve(problem, policy).rate == pytest.approx([np.log1p(5 * 1e-8 / 1e-12)] * 3, rel=0.001)


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 14), marks=SLOW)])
@pytest.mark.parametrize("radio", RADIOS)
def test_no_powers_beat_the_proven_bound(radio, seeds):
    for seed in seeds:
        problem = faded_problem(seed, RADIOS[radio], list(LIMITS)[(seed + 1) % 3], links=6)
        search = Search(problem, 0.01)
        search.run(60, boxes=200_000)
        assert within_limits(problem, search.power_w)
        reached = problem.objective(search.power_w)
        assert max(Dense(problem).brute_force(), reached) <= search.upper_bound
        assert not search.finished or search.upper_bound <= reached + 0.01 * problem.weight.max()


CONSTRAINTS = {"none": {}, "one band": ONE_BAND, "cap": {"max_sinr_db": 12}}
CONSTRAINTS |= {"one band, cap": ONE_BAND | {"max_sinr_db": 12}}
CONSTRAINTS |= {"steps": {"rate_table": STEPS}, "all": CONSTRAINTS["one band, cap"] | {"rate_table": STEPS}}


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 5), marks=SLOW)])
@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_portfolio_nearly_reaches_brute_force(constraints, seeds):
    shares = []
    for seed, (number, radio) in itertools.product(seeds, enumerate(RADIOS.values())):
        limits = list(LIMITS)[(seed + number) % 3]
        problem = faded_problem(10 * seed + number, radio | CONSTRAINTS[constraints], limits, links=8)
        shares.append(problem.objective(answer(problem, "portfolio")) / Dense(problem).brute_force())
    assert np.mean(shares) >= 0.99 and min(shares) >= 0.95


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_a_search_from_given_powers_keeps_to_the_constraints_and_loses_nothing(constraints):
    problem = faded_problem(3, RADIOS["per-band"] | CONSTRAINTS[constraints], nodes=6).replace(power_price=2)
    best_w, forced = answer(problem, "portfolio"), np.flatnonzero(problem.weight)[:9]
    everywhere_w = np.where(problem.weight > 0, 0.01, 0.0)
    found_w = improved(problem, np.array([everywhere_w] + [best_w] * 10), np.r_[-1, -1, forced])
    assert problem.objective(found_w[1]) >= problem.objective(best_w) * (1 - 1e-6)
    for power_w in found_w:
        assert within_limits(problem, power_w)
        assert (
            not problem.network.one_band_per_link or np.bincount(problem.network.pair, power_w > 0).max() == 1
        )


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_optimal_claims_no_proof_that_a_cap_denies():
    for seed in range(4):
        problem = faded_problem(seed, {"bands": 2, "max_sinr_db": 12}, links=6)
        found, best = netsim.solve(problem, "optimal"), Dense(problem).brute_force()
        assert found.upper_bound >= best * (1 - 1e-9)
        assert not found.converged or found.objective >= best - 0.01 * problem.weight.max()


@pytest.mark.parametrize(
    ("policy", "radio", "key"),
    [
        ("distributed-sa", {"bands": 2}, "network.bands"),
        ("distributed-sa", BEAMS, "network.antenna"),
        ("optimal", {"bands": 2} | ONE_BAND, "network.one_band_per_link"),
        ("adaptive-sa", {"bands": 2} | ONE_BAND, "network.one_band_per_link"),
    ],
)
def test_a_policy_refuses_by_name_what_it_cannot_honour(policy, radio, key):
    with pytest.raises(netsim.InputError, match=f"does not honour {key}"):
        netsim.solve(faded_problem(0, radio), policy)
