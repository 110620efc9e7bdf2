"""Bands, beams and duplex, against a model that is written link by link from the manual's formulas."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.toolkit import interference
from support import one_link

HALF_DUPLEX_GAIN = 2.0**52


def antenna_gain(antenna, at, aimed_at, towards):
    if antenna is None:
        return 1.0
    aim, other = np.subtract(aimed_at, at), np.subtract(towards, at)
    cosine = 1.0 if aimed_at == towards else aim @ other / math.hypot(*aim) / math.hypot(*other)
    angle = math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
    if antenna["pattern"] == "parabolic":
        loss_db = min(12 * (angle / antenna["beamwidth_deg"]) ** 2, antenna["side_lobe_db"])
    else:
        loss_db = 0.0 if angle <= antenna["beamwidth_deg"] / 2 else antenna["side_lobe_db"]
    return 10 ** ((antenna["gain_dbi"] - loss_db) / 10)


def coupling(keys, place, gain, first, second):
    """The gain from the first link's sender to the second's receiver. A link is (tx, rx, band)."""
    (a, b, band), (c, d, other_band) = first, second
    if a == d and keys["duplex"] == "half":
        return HALF_DUPLEX_GAIN
    if band != other_band:
        return 0.0
    if a == d:
        return 10 ** (-keys["self_interference_db"] / 10) if keys["duplex"] == "full" else HALF_DUPLEX_GAIN
    sending = antenna_gain(keys.get("antenna"), place[a], place[b], place[d])
    return gain[band][a][d] * sending * antenna_gain(keys.get("antenna"), place[d], place[c], place[a])


def dense_sinr(keys, place, gain, links, power_w):
    heard = np.array([[coupling(keys, place, gain, k, m) for m in links] for k in links]) * np.c_[power_w]
    signal = heard.diagonal().copy()
    np.fill_diagonal(heard, 0.0)
    return signal / (keys["noise_w"] + heard.sum(axis=0) / keys["spreading_gain"])


def random_keys(seed):
    rng = np.random.default_rng(seed)
    keys = {
        "positions": rng.uniform(0, [120, 120, 30], (5, 3)).tolist(),
        "bands": int(rng.integers(1, 4)),
        "duplex": str(rng.choice(["half", "per-band", "full"])),
        "spreading_gain": float(rng.choice([1, 16])),
        "noise_w": 1e-10,
        "max_link_power_w": 0.5,
    }
    if keys["duplex"] == "full":
        keys["self_interference_db"] = float(rng.uniform(60, 110))
    if rng.random() < 0.6:
        keys["antenna"] = {
            "beamwidth_deg": rng.uniform(10, 200),
            "gain_dbi": rng.uniform(0, 15),
            "side_lobe_db": rng.uniform(5, 40),
            "pattern": str(rng.choice(["parabolic", "flat-top"])),
        }
    if rng.random() < 0.3:
        keys["gains"] = (rng.uniform(1e-9, 1e-7, (keys["bands"], 5, 5)) * (1 - np.eye(5))).tolist()
    return keys


def scenario_of(keys, **more):
    flows = [{"source": 1, "destination": 5, "rate": 9.0}, {"source": 4, "destination": 2, "rate": 9.0}]
    return netsim.Scenario(network=keys, flows=flows, **more)


def links_of(problem):
    return list(zip(problem.tx, problem.rx, problem.band, strict=True))


def at_random(problem):
    return (
        problem.max_power_w
        * problem.rng.uniform(0.1, 1, len(problem.tx))
        * (problem.rng.random(len(problem.tx)) < 0.3)
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10_000))
def test_a_problems_gains_and_sinr_are_those_of_the_dense_model(seed):
    keys = random_keys(seed)
    problem = netsim.Simulation(scenario_of(keys)).problem
    problem, place = problem.replace(weight=np.ones(len(problem.tx))), keys["positions"]
    by_distance = [[math.dist(a, b) ** -4 if a != b else 0.0 for b in place] for a in place]
    gain, links = keys.get("gains", [by_distance] * keys["bands"]), links_of(problem)
    assert sorted(links) == [
        (a, b, c) for a, b in itertools.permutations(range(5), 2) for c in range(keys["bands"])
    ]

    expected = np.array([[coupling(keys, place, gain, k, m) for m in links] for k in links])
    np.testing.assert_allclose(problem.link_gain(), expected, rtol=1e-9)
    np.testing.assert_allclose(problem.link_gain([7, 2]), expected[np.ix_([7, 2], [7, 2])], rtol=1e-9)
    np.testing.assert_allclose(problem.network.direct_gain, expected.diagonal(), rtol=1e-9)
    power_w = at_random(problem)
    np.testing.assert_allclose(
        problem.sinr(power_w), dense_sinr(keys, place, gain, links, power_w), rtol=1e-9
    )

    x, summed = problem.rng.random(len(links)), np.empty(len(links))
    ports = problem.network.ports
    scratch = np.full((3, len(ports.gain) * max(ports.gain.shape[1:])), np.nan)
    with pytest.raises(ValueError, match="scratch is too small"):
        interference(ports, expected.diagonal().copy(), x, summed, scratch[:, 1:].copy())
    interference(ports, expected.diagonal().copy(), x, summed, scratch)
    np.testing.assert_allclose(summed, x @ (expected * (1 - np.eye(len(links)))), rtol=1e-9)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10_000), fades=st.booleans(), moves=st.booleans(), late=st.booleans())
def test_the_sinr_in_a_trace_is_that_of_the_dense_model(answering, seed, fades, moves, late):
    keys, more = random_keys(seed), {"slots": 6, "slot_s": 0.5, "csi_delay_slots": int(late), "seed": seed}
    if moves and "gains" not in keys:
        keys["waypoint"] = {"speed_mps": 10}
    if fades:
        more["channel"] = {"model": "rayleigh"}
    simulation, places = netsim.Simulation(scenario_of(keys, **more), answering(at_random)), []
    for _ in range(6):
        places.append(simulation.problem.network.positions.tolist())
        simulation.step()
    trace = simulation.trace()
    for slot, rows in trace.links.groupby("slot"):
        band = rows["band"] if keys["bands"] > 1 else [0] * len(rows)
        links = list(zip(rows["tx"].astype(int) - 1, rows["rx"].astype(int) - 1, band, strict=True))
        gain = [trace.gain(slot, band=each) for each in range(keys["bands"])]
        expected = dense_sinr(keys, places[slot], gain, links, rows["power_w"].to_numpy())
        np.testing.assert_allclose(rows["sinr"], expected, rtol=1e-9)


def test_each_band_fades_on_its_own_and_the_first_as_it_does_alone():
    keys = {"random": {"nodes": 30, "seed": 1}}
    one, three = (
        netsim.Simulation(scenario_of(keys | {"bands": bands}, channel={"model": "rayleigh"}))
        for bands in (1, 3)
    )
    assert np.array_equal(three.problem.network.band_gain[0], one.problem.gain)
    fades = (three.problem.network.band_gain / three.network.band_gain)[:, *np.triu_indices(30, 1)]
    assert abs(np.corrcoef(fades) - np.eye(3)).max() < 0.15


def test_a_channel_model_sees_its_own_band_before_antennas():
    seen = []

    class Watching(netsim.Channel):
        def gain(self, network, slot, rng):
            seen.append((network.gain[0, 1], len(network.tx)))
            return network.gain

    gains = [[[0, 1e-6], [1e-6, 0]], [[0, 3e-6], [3e-6, 0]]]
    keys = {"bands": 2, "gains": gains, "antenna": {"beamwidth_deg": 20, "gain_dbi": 10}}
    problem = netsim.Simulation(one_link(1.0, keys, channel={"model": Watching})).problem
    assert seen == [(1e-6, 1), (3e-6, 1)]
    assert problem.link_gain().diagonal() == pytest.approx([1e-4, 3e-4])


def test_a_link_with_no_gain_in_one_band_is_idle_there_even_after_a_repair():
    gains = [[[0, 1e-6], [0, 0]], [[0, 0], [0, 0]]]
    failure = {"link": [1, 2], "from_slot": 1, "to_slot": 2}
    simulation = netsim.Simulation(one_link(50.0, {"bands": 2, "gains": gains}, failures=[failure]), "wmmse")
    simulation.step(3)
    assert (simulation.problem.weight > 0).tolist() == [True, False]


@pytest.mark.parametrize("keys", [{"bands": 2}, {"antenna": {"beamwidth_deg": 30}}])
def test_the_gain_between_nodes_is_refused_where_it_cannot_tell_the_truth(keys):
    problem = netsim.Simulation(one_link(1.0, keys)).problem
    for read in (
        lambda: problem.gain,
        lambda: problem.network.gain,
        lambda: problem.replace(gain=np.ones((2, 2))),
    ):
        with pytest.raises(netsim.InputError, match=r"link_gain\(\)"):
            read()


def test_no_rate_is_earned_above_the_cap_and_the_margin_comes_off_first(answering):
    keys = {"positions": [[0, 0], [10, 0]], "noise_w": 5e-7, "max_sinr_db": 20}  # an SNR of 30 dB
    for margin_db, sinr in (0, 100), (7, 100), (20, 10):
        trace = netsim.run(
            one_link(50.0, keys, margin_db=margin_db, slots=2), answering(lambda p: p.max_power_w)
        )
        assert trace.links["carried"].item() == pytest.approx(math.log(1 + sinr))
        assert trace.links["sinr"].item() == pytest.approx(1000)


def test_the_nodes_limit_covers_all_bands_together(answering):
    scenario = one_link(9.0, {"bands": 2, "max_node_power_w": 1.0}, slots=2)
    with pytest.raises(netsim.PolicyError, match="total power of 2 W, over its limit of 1 W"):
        netsim.run(scenario, answering(lambda p: p.max_power_w))


def test_one_band_a_link_must_be_declared_and_is_then_checked(answering):
    scenario = one_link(9.0, {"bands": 3, "one_band_per_link": True}, slots=2)
    everywhere, in_the_last = answering(lambda p: p.max_power_w), answering(lambda p: 1.0 * (p.band == 2))
    with pytest.raises(netsim.InputError, match=r"does not honour network\.one_band_per_link.*honours ="):
        netsim.Simulation(scenario, in_the_last)
    everywhere.honours = in_the_last.honours = ("network.one_band_per_link",)
    assert netsim.run(scenario, in_the_last).links["band"].tolist() == [2]
    with pytest.raises(
        netsim.PolicyError, match=r"1 -> 2 in band 0 and 1 -> 2 in band 1 .* one_band_per_link"
    ):
        netsim.run(scenario, everywhere)


@pytest.mark.parametrize("kind", ["node", "two-hop"])
@pytest.mark.parametrize("duplex", ["half", "per-band"])
@pytest.mark.parametrize("one_band", [False, True])
def test_each_band_of_a_conflict_graph_is_a_copy_of_it(kind, duplex, one_band):
    edges = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (2, 6), (6, 7)]
    rates = [[a, b, 1.0] for edge in edges for a, b in (edge, edge[::-1])]
    keys = {"interference": kind, "link_rates": rates, "conflicts": [[[1, 2], [4, 5]]]}
    single = netsim.Simulation(scenario_of(keys), "greedy").problem
    in_one_band = dict(
        zip(itertools.product(links_of(single), repeat=2), single.conflicts.toarray().flat, strict=True)
    )
    keys |= {"bands": 3, "duplex": duplex, "one_band_per_link": one_band}
    problem = netsim.Simulation(scenario_of(keys), "greedy").problem

    def conflict(first, second):
        (a, b, band), (c, d, other_band) = first, second
        if band == other_band:
            return in_one_band[(a, b, 0), (c, d, 0)]
        return (duplex == "half" and (a == d or b == c)) or (one_band and (a, b) == (c, d))

    links = links_of(problem)
    assert problem.conflicts.toarray().tolist() == [[conflict(k, m) for m in links] for k in links]


def test_a_diagonal_in_the_gains_is_ignored_with_a_warning():
    with pytest.warns(netsim.NetsimWarning, match="diagonal.*self_interference_db"):
        problem = netsim.Simulation(one_link(1.0, {"gains": [[1e-9, 1e-6], [1e-6, 1e-9]]})).problem
    assert problem.gain[0, 0] == HALF_DUPLEX_GAIN


GRAPH = {"interference": "node"}
BEAM = {"antenna": {"beamwidth_deg": 30}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bands": 0}, "network.bands is 0"),
        (
            {"bands": 2, "gains": np.full((3, 2, 2), 1e-6) * (1 - np.eye(2))},
            r"gains has the shape \(3, 2, 2\)",
        ),
        ({"duplex": "full"}, "needs network.self_interference_db"),
        ({"self_interference_db": 100}, 'needs network.duplex = "full"'),
        ({"duplex": "simplex"}, "network.duplex is 'simplex'"),
        ({"antenna": {"beamwidth_deg": 0}}, "antenna.beamwidth_deg is 0"),
        ({"antenna": {"beamwidth_deg": 361}}, "antenna.beamwidth_deg is 361"),
        ({"antenna": {"gain_dbi": 3}}, "antenna.beamwidth_deg is missing"),
        (BEAM | {"positions": None, "gains": [[0, 1e-6], [1e-6, 0]]}, "antenna needs positions"),
        (BEAM | GRAPH, "network.antenna needs a SINR"),
        (GRAPH | {"duplex": "full", "self_interference_db": 90}, 'duplex = "full" needs a SINR'),
        (GRAPH | {"bands": 2, "max_node_power_w": 1}, "max_node_power_w with several bands"),
        (GRAPH | {"link_rates": [[1, 2, 1]], "max_sinr_db": 9}, "link_rates and network.max_sinr_db"),
        (
            BEAM | {"positions": None, "random": {"nodes": 300, "side_m": 1e5}},
            "limit is 5,000 links.*range_m",
        ),
        ({"bands": 500, "positions": None, "random": {"nodes": 300, "side_m": 1e5}}, "2,000,000.*range_m"),
    ],
)
def test_bad_input_names_its_key(keys, words):
    flows = [{"source": 1, "destination": 2, "rate": 1}]
    with pytest.raises(netsim.InputError, match=words):
        netsim.Simulation(netsim.Scenario(network={"positions": [[0, 0], [50, 0]]} | keys, flows=flows))
