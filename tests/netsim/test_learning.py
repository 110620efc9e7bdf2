"""The batched objective is the engine's own, in every array library, and has a gradient to learn from."""

import importlib

import numpy as np
import pytest

import netsim
from netsim import learning
from support import one_link

TRAINING = pytest.mark.training


def random_problem(seed, **fixed):
    rng = np.random.default_rng(seed)
    keys = {
        "random": {"nodes": int(rng.integers(3, 7)), "side_m": float(rng.choice([200, 900]))},
        "bands": int(rng.choice([1, 1, 2, 3])),
        "duplex": str(rng.choice(["half", "per-band", "full"])),
        "spreading_gain": float(rng.choice([1, 128])),
        "sinr_gap": float(rng.choice([1, 3])),
        "rate_scale": float(rng.choice([1, 20])),
        "max_sinr_db": rng.choice([None, 25]),
        "antenna": rng.choice([None, {"beamwidth_deg": 40, "gain_dbi": 12}]),
    } | fixed
    keys["self_interference_db"] = 90 if keys["duplex"] == "full" else None
    flows = [{"source": 1, "destination": 3, "rate": 1}, {"source": 2, "destination": 1, "rate": 1}]
    price = float(rng.choice([0, 0.01]))
    problem = netsim.Simulation(
        netsim.Scenario(network=keys, flows=flows, seed=seed, power_price=price)
    ).problem
    return problem.replace(weight=rng.uniform(1, 50, len(problem.tx)) * (rng.random(len(problem.tx)) < 0.8))


@pytest.fixture(scope="module")
def problems():
    return [random_problem(seed) for seed in range(40)]


def powers(batch, share_on, seed=0):
    """Padding is given power too, which must count for nothing."""
    rng = np.random.default_rng(seed)
    return rng.uniform(0.1, 5, batch.weight.shape) * (rng.random(batch.weight.shape) < share_on)


def one_by_one(problems, power_w):
    return [problem.objective(row[: len(problem.tx)]) for problem, row in zip(problems, power_w, strict=True)]


def in_library(name, array):
    if name == "numpy":
        return array
    if name == "jax":
        importlib.import_module("jax").config.update("jax_enable_x64", True)
    return importlib.import_module("jax.numpy" if name == "jax" else name).asarray(array)


def gradient(library, function, at):
    at = in_library(library, at)
    if library == "jax":
        return np.asarray(importlib.import_module("jax").grad(lambda x: function(x).sum())(at))
    function(at.requires_grad_()).sum().backward()
    return at.grad.numpy()


@pytest.mark.parametrize(
    "library", ["numpy", pytest.param("torch", marks=TRAINING), pytest.param("jax", marks=TRAINING)]
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
@pytest.mark.parametrize("share_on", [0.05, 0.2, 1.0])
def test_it_is_each_problems_own_objective(problems, library, dtype, tolerance, share_on):
    batch = learning.batch(problems)
    power_w = powers(batch, share_on).astype(dtype)
    given = in_library(library, power_w)
    found = learning.objective(batch, given)
    assert found.dtype == given.dtype and isinstance(found, type(given))
    np.testing.assert_allclose(np.asarray(found), one_by_one(problems, power_w), rtol=tolerance)


def test_float32_keeps_the_interference_beside_a_signal_far_above_it():
    keys = {"gain": [[1.0, 1e-9], [1e-9, 1.0]], "weight": [1, 1], "noise_w": 1e-15, "max_link_power_w": 1}
    batch = learning.batch([netsim.load_problem(keys)])
    assert learning.objective(batch, np.ones((1, 2), np.float32))[0] == pytest.approx(
        2 * np.log(1e9), rel=1e-5
    )


def test_some_rows_of_a_batch_are_a_batch(problems):
    batch = learning.batch(problems)
    power_w = powers(batch, 0.2)
    some = learning.Batch(*(field[[5, 2]] for field in batch))
    assert learning.objective(some, power_w[[5, 2]]) == pytest.approx(
        learning.objective(batch, power_w)[[5, 2]]
    )


@TRAINING
@pytest.mark.parametrize("library", ["torch", "jax"])
def test_the_gradient_matches_finite_differences(library):
    problems = [random_problem(seed, duplex="full") for seed in range(6)]
    batch = learning.batch(problems)
    power_w = powers(batch, 1.0)
    found = gradient(library, lambda p: learning.objective(batch, p), power_w)
    for link in range(0, power_w.shape[1], 3):
        step = 1e-5 * np.eye(power_w.shape[1])[link]
        rise = np.subtract(one_by_one(problems, power_w + step), one_by_one(problems, power_w - step))
        np.testing.assert_allclose(found[:, link], rise / 2e-5, rtol=1e-4, atol=1e-5)


@TRAINING
@pytest.mark.parametrize("library", ["torch", "jax"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("share_on", [0.0, 0.2])
def test_the_gradient_is_finite_at_zero(problems, library, dtype, share_on):
    batch = learning.batch([*problems, random_problem(1, duplex="half", bands=2, noise_w=1e-21)])
    found = gradient(library, lambda p: learning.objective(batch, p), powers(batch, share_on).astype(dtype))
    assert np.isfinite(found).all() and found.any()


@pytest.fixture(scope="module")
def half_duplex():
    return [random_problem(seed, bands=1, duplex="half") for seed in range(12)]


def chances(problems, batch, sure):
    rng, on = np.random.default_rng(1), np.zeros(batch.weight.shape)
    for row, problem in zip(on, problems, strict=True):
        for node in np.unique(problem.tx):
            links = np.flatnonzero(problem.tx == node)
            choice = rng.dirichlet([*np.ones(len(links)), len(links)])
            row[links] = (choice == choice.max() if sure else choice)[:-1]
    return on


def test_with_sure_chances_the_expected_value_is_the_true_one(half_duplex):
    batch = learning.batch(half_duplex)
    power_w, on = powers(batch, 1.0), chances(half_duplex, batch, sure=True)
    expected = one_by_one(half_duplex, power_w * on)
    assert learning.objective(batch, power_w, on) == pytest.approx(expected, rel=1e-8, abs=1e-8)


def test_chances_follow_the_formula_link_by_link(half_duplex):
    batch = learning.batch(half_duplex)
    power_w, on = powers(batch, 1.0), chances(half_duplex, batch, sure=False)
    for problem, p, x, found in zip(
        half_duplex, power_w, on, learning.objective(batch, power_w, on), strict=True
    ):
        tx, rx, gain = problem.tx, problem.rx, problem.link_gain()
        p, x = p[: len(tx)], x[: len(tx)] * (problem.weight > 0)
        value = -problem.power_price[tx] @ (x * p)
        for link in range(len(tx)):
            others = (tx != tx[link]) & (tx != rx[link])
            noise_w = (
                problem.noise_w[rx[link]] + gain[others, link] @ (x * p)[others] / problem.spreading_gain
            )
            rate = problem.network.capacity(gain[link, link] * p[link] / noise_w)
            value += x[link] * (1 - x[tx == rx[link]].sum()) * problem.weight[link] * rate
        assert found == pytest.approx(value, rel=1e-9)


def problem_with(**keys):
    return netsim.Simulation(one_link(1.0, keys)).problem


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: learning.batch([]), "no problems"),
        (lambda: learning.batch(problem_with()), "Give a list of problems"),
        (lambda: learning.batch([problem_with(), 3]), "item 1 is a int"),
        (lambda: learning.batch([problem_with(rate_table=[[3, 1]])]), "network.rate_table"),
        (lambda: learning.batch([problem_with(interference="node")]), "network.interference"),
        (lambda: learning.objective([problem_with()], [[1.0]]), "learning.batch"),
        (
            lambda: learning.objective(learning.batch([problem_with()]), [1.0]),
            r"power_w has shape \(1,\).*\(1, 1\)",
        ),
        (lambda: learning.objective(learning.batch([problem_with()]), [[1]], [1]), r"on has shape \(1,\)"),
        (lambda: learning.objective(learning.batch([problem_with(bands=2)]), [[1, 1]], [[1, 0]]), "one band"),
        (
            lambda: learning.objective(learning.batch([problem_with(duplex="per-band")]), [[1]], [[1]]),
            "half duplex",
        ),
    ],
)
def test_bad_input_says_what_was_expected(call, words):
    with pytest.raises(netsim.InputError, match=words):
        call()
