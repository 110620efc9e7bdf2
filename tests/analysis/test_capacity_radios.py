"""`capacity` under bands, beams, duplex, caps, lossy links and gateways: closed forms, and brute force."""

import itertools

import numpy as np
import pytest

import analysis
import netsim
from analysis.bounds.conflict_graphs import conflict_graph_limit
from brute_force import best_rate, equal_flows
from support import chain, one_link

NOISE_W, LINK_W, NODE_W = 1e-12, 3.0, 5.0
STEPS = [[3, 1.0], [15, 2.5]]
LINKS = [(1, 2), (2, 3), (1, 3), (2, 4)]


def assert_is(found, right):
    assert found.lower <= right * (1 + 1e-8) and right <= found.upper and found.gap <= 3e-3


def relay(**keys):
    """Two hops of 1,000 m, each with an SNR of 5 at a node's full power."""
    line = {"positions": [[0, 0], [1000, 0], [2000, 0]], "links": [[1, 2], [2, 3]], "max_node_power_w": 5}
    return chain(nodes=3, network=line | keys)


def graph(rates, destination, **keys):
    flows = [{"source": 1, "destination": destination, "rate": 1.0}]
    return netsim.Scenario(network={"interference": "node", "link_rates": rates} | keys, flows=flows)


@pytest.mark.parametrize(("duplex", "right"), [("half", np.log1p(5 / 2)), ("per-band", np.log1p(5))])
def test_a_relay_on_two_bands(duplex, right):
    assert_is(analysis.capacity(relay(bands=2, duplex=duplex)), right)


@pytest.mark.parametrize("loss_db", [100, 120, 140])
def test_a_full_duplex_relay_has_the_best_time_sharing_of_its_two_powers(loss_db):
    first_w, second_w = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0, 5, 51)] * 2))
    first = np.log1p(first_w / (1 + second_w * 10 ** (-loss_db / 10) / NOISE_W))
    second = np.log1p(second_w / (1 + first_w / 16))
    on_the_grid = best_rate(3, [(1, 2), (2, 3)], np.c_[first, second], [(1, 3)])
    found = analysis.capacity(relay(duplex="full", self_interference_db=loss_db, spreading_gain=1))
    assert on_the_grid <= found.upper and found.lower == pytest.approx(on_the_grid, rel=3e-3)


@pytest.mark.parametrize(
    ("keys", "right"),
    [
        ({}, np.log(4 * 1.125) + np.log(1.125)),  # the water level is 1.125 W, below the third band's floor
        ({"one_band_per_link": True}, np.log1p(4)),
        ({"max_sinr_db": 10 * np.log10(2)}, np.log1p(2) + np.log1p(0.5)),  # half a watt reaches the cap
    ],
    ids=["water-filling", "one band", "cap"],
)
def test_one_link_on_unequal_bands(keys, right):
    gains = [[[0, snr * NOISE_W], [0, 0]] for snr in (4, 1, 0.25)]
    found = analysis.capacity(chain(network={"gains": gains, "bands": 3, "max_node_power_w": 1} | keys))
    assert right <= found.upper and found.lower == pytest.approx(right, rel=3e-3)
    assert set(found.schedule["band"]) <= {0, 1} and len(found.routes) == 1


def test_narrow_beams_give_each_link_its_capacity_alone():
    antenna = {"beamwidth_deg": 10, "gain_dbi": 10, "side_lobe_db": 150, "pattern": "flat-top"}
    network = {"positions": [[0, 0], [100, 0], [0, 50], [100, 50]], "links": [[1, 2], [3, 4]]}
    network |= {"antenna": antenna, "spreading_gain": 1}
    found = analysis.capacity(netsim.Scenario(network=network, flows=equal_flows([(1, 2), (3, 4)])))
    assert_is(found, 2 * np.log1p(100 * 5e4))


def test_lossy_links_carry_their_ratio_of_their_rate():
    assert_is(analysis.capacity(one_link(1.0, {"delivery_ratio": 0.7})), 0.7 * np.log1p(5e4))
    two_hops = graph([[1, 2, 1], [2, 3, 1]], 3, delivery_ratio=[[1, 2, 0.9], [2, 3, 0.4]])
    assert_is(analysis.capacity(two_hops), 1 / (1 / 0.9 + 1 / 0.4))


def test_a_source_takes_the_gateway_that_gets_more_of_its_packets():
    rates = [[1, 2, 3], [1, 3, 5]]
    assert_is(analysis.capacity(graph(rates, [2, 3])), 5)
    assert_is(analysis.capacity(graph(rates, [2, 3], delivery_ratio=[[1, 3, 0.5]])), 3)


def test_a_flow_is_split_between_gateways():
    found = analysis.capacity(graph([[1, 2, 6], [2, 4, 2], [1, 3, 6], [3, 5, 2]], [4, 5]))
    assert_is(found, 3)
    assert found.routes.set_index("rx")["rate"][["4", "5"]].tolist() == pytest.approx([1.5, 1.5], rel=3e-3)


def test_a_flow_from_one_gateway_to_another_does_not_cross_the_cut_around_them():
    flows = equal_flows([(1, [2, 3]), (2, 3)])
    network = {"interference": "node", "link_rates": [[1, 2, 1], [2, 3, 9]]}
    assert_is(analysis.capacity(netsim.Scenario(network=network, flows=flows)), 2 / (1 / 1 + 1 / 9))


@pytest.mark.parametrize("seed", range(10))
def test_flows_whose_sources_and_destinations_overlap_have_the_capacity_of_brute_force(seed):
    rng, pairs = np.random.default_rng(seed), list(itertools.permutations(range(1, 5), 2))
    rate = 10 ** rng.uniform(0, 1.5, len(pairs))
    ends = [(rng.permutation(4) + 1).tolist() for _ in range(3)]
    flows = [(source, others[: rng.integers(1, 4)]) for source, *others in ends]
    matchings = [(one, other) for one in pairs for other in pairs if not set(one) & set(other)]
    right = best_rate(4, pairs, [rate * [pair in chosen for pair in pairs] for chosen in matchings], flows)

    link_rates = [[*pair, value] for pair, value in zip(pairs, rate, strict=True)]
    network = {"interference": "node", "link_rates": link_rates}
    assert_is(analysis.capacity(netsim.Scenario(network=network, flows=equal_flows(flows))), right)


class Dense:
    """A random network of four nodes and two bands, and its SINRs from a matrix of links by links."""

    def __init__(self, seed, keys):
        rng, self.keys = np.random.default_rng(seed), keys
        self.place = rng.uniform(0, 1200, (4, 2))
        self.ratio = np.tile(rng.uniform(0.3, 1, len(LINKS)), 2)
        self.links = [(a, b, band) for band in range(2) for a, b in LINKS]
        self.sender = np.array([a for a, _, _ in self.links])
        gain = np.array([[self.gain(one, other) for other in self.links] for one in self.links])
        self.direct, self.cross = gain.diagonal(), (gain - np.diag(gain.diagonal())) / 2
        self.flows = [(1, [3, 4]), (2, 3)]
        network = {
            "positions": self.place.tolist(),
            "links": LINKS,
            "bands": 2,
            "spreading_gain": 2,
            "max_link_power_w": LINK_W,
            "max_node_power_w": NODE_W,
            "delivery_ratio": [[*link, ratio] for link, ratio in zip(LINKS, self.ratio, strict=False)],
        }
        self.scenario = netsim.Scenario(network=network | keys, flows=equal_flows(self.flows))

    def beam(self, node, aim, other):
        if "antenna" not in self.keys:
            return 1.0
        one, two = (complex(*(self.place[end - 1] - self.place[node - 1])) for end in (aim, other))
        return 10 ** (-min(12 * (np.angle(one / two, deg=True) / 40) ** 2, 30) / 10)

    def gain(self, sending, hearing):
        (a, b, band), (c, d, other_band) = sending, hearing
        duplex = self.keys.get("duplex", "half")
        if band != other_band and not (a == d and duplex == "half"):
            return 0.0
        if a == d:
            return 10 ** (-self.keys["self_interference_db"] / 10) if duplex == "full" else 1e15
        distance_m = np.linalg.norm(self.place[a - 1] - self.place[d - 1])
        return distance_m**-4 * self.beam(a, b, d) * self.beam(d, c, a)

    def allowed(self, power_w):
        """Which rows of powers keep to the limits."""
        node_w = power_w @ (self.sender[:, None] == np.arange(1, 5))
        both_bands = (power_w.reshape(-1, 2, len(LINKS)) > 0).all(axis=1).any(axis=1)
        within = (power_w <= LINK_W * (1 + 1e-9)).all(axis=1) & (node_w <= NODE_W * (1 + 1e-9)).all(axis=1)
        return within & ~(both_bands & self.keys.get("one_band_per_link", False))

    def rates(self, power_w):
        sinr = self.direct * power_w / (NOISE_W + power_w @ self.cross)
        sinr = np.minimum(sinr, 10 ** (self.keys.get("max_sinr_db", 300) / 10))
        if "rate_table" not in self.keys:
            return self.ratio * np.log1p(sinr)
        return self.ratio * np.max([rate * (sinr > 10 ** (db / 10) - 1e-7) for db, rate in STEPS], axis=0)

    def powers_worth_trying(self):
        """A grid; or under steps, the least powers for every choice of steps, which is exact."""
        if "rate_table" not in self.keys:
            return np.array(list(itertools.product([0, NODE_W - LINK_W, LINK_W], repeat=len(self.links))))
        sinr = np.array(list(itertools.product([0, *(10 ** (db / 10) for db, _ in STEPS)], repeat=8)))
        deafened = (((sinr > 0) @ (self.cross > 1e9)) & (sinr > 0)).any(axis=1)
        sinr = sinr[~deafened]
        needed = sinr / self.direct
        heard = needed[:, :, None] * self.cross.T * (sinr > 0)[:, None, :]
        power_w = np.linalg.solve(np.eye(8) - heard, needed[:, :, None] * NOISE_W)[:, :, 0] * (sinr > 0)
        return power_w[(power_w >= 0).all(axis=1)]

    def best_rate(self, power_w):
        by_pair = self.rates(power_w[self.allowed(power_w)]).reshape(-1, 2, len(LINKS)).sum(axis=1)
        return best_rate(4, LINKS, np.unique(by_pair.round(9), axis=0), self.flows)


RADIOS = {
    "half": {},
    "per-band": {"duplex": "per-band"},
    "full": {"duplex": "full", "self_interference_db": 105},
    "beams": {"duplex": "per-band", "antenna": {"beamwidth_deg": 40}},
    "one band": {"duplex": "per-band", "one_band_per_link": True},
    "cap": {"max_sinr_db": 8},
}


@pytest.mark.parametrize("steps", [{}, {"rate_table": STEPS}], ids=["shannon", "steps"])
@pytest.mark.parametrize("radio", RADIOS)
@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_both_bounds_hold_against_brute_force(seed, radio, steps):
    dense = Dense(seed, RADIOS[radio] | steps)
    found = analysis.capacity(dense.scenario, tolerance=0.01, time_limit_s=5)
    best = dense.best_rate(dense.powers_worth_trying())
    assert best <= found.upper * (1 + 1e-8) and found.lower >= 0.98 * best

    table = found.schedule
    link = [
        dense.links.index((int(a), int(b), band)) for a, b, band in table[["tx", "rx", "band"]].to_numpy()
    ]
    power_w = np.zeros((table["mode"].max() + 1, len(dense.links)))
    power_w[table["mode"], link] = table["power_w"]
    assert dense.allowed(power_w).all() and dense.best_rate(power_w) >= found.lower * (1 - 1e-6)


@pytest.mark.parametrize("interference", ["node", "two-hop"])
@pytest.mark.parametrize("keys", [{}, {"duplex": "per-band"}, {"one_band_per_link": True}], ids=str)
def test_a_conflict_graph_on_two_bands_is_exact(interference, keys):
    rng, pairs = np.random.default_rng(0), [(1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (5, 6), (2, 6)]
    rate, ratio = rng.uniform(1, 9, len(pairs)), rng.uniform(0.3, 1, len(pairs))
    flows, links = [(1, [5, 6]), (3, 2), (2, 1), (4, 6)], list(itertools.product(range(2), pairs))

    def clash(one, other):
        (band, ends), (other_band, other_ends) = one, other
        if band == other_band:
            joined = any(set(pair) & set(ends) and set(pair) & set(other_ends) for pair in pairs)
            return set(ends) & set(other_ends) or (interference == "two-hop" and joined)
        deaf = "duplex" not in keys and (ends[0] == other_ends[1] or ends[1] == other_ends[0])
        return deaf or ("one_band_per_link" in keys and ends == other_ends)

    sets = [()]
    for link in links:
        sets += [(*chosen, link) for chosen in sets if not any(clash(link, other) for other in chosen)]
    schedules = [
        rate * ratio * [[ends for _, ends in chosen].count(pair) for pair in pairs] for chosen in sets
    ]
    right = best_rate(6, pairs, schedules, flows)

    network = {
        "interference": interference,
        "bands": 2,
        "link_rates": [[*pair, value] for pair, value in zip(pairs, rate, strict=True)],
        "delivery_ratio": [[*pair, value] for pair, value in zip(pairs, ratio, strict=True)],
    }
    scenario = netsim.Scenario(network=network | keys, flows=equal_flows(flows), policy="greedy")
    assert_is(analysis.capacity(scenario), right)
    built = netsim.Simulation(scenario).network
    offered = np.array([[float(node == str(source)) for source, _ in flows] for node in built.ids])
    assert right <= conflict_graph_limit(built, offered) <= 1.5 * right


def test_the_limit_of_a_conflict_graph_allows_for_odd_rings_and_for_no_path():
    ring = [(1, 2), (2, 3), (3, 1)]
    network = {"interference": "node", "link_rates": [[*link, 10] for link in ring], "rate_scale": 2}
    built = netsim.Simulation(netsim.Scenario(network=network, flows=equal_flows(ring)), "greedy").network
    assert 20 <= conflict_graph_limit(built, np.eye(3)) <= 20.002
    assert conflict_graph_limit(built.restricted(np.arange(2)), np.eye(3)) == 0
    assert conflict_graph_limit(built, np.zeros((3, 3))) == np.inf


def test_rates_that_vary_are_refused_by_name():
    scenario = graph([[1, 2, 1]], 2).replace(channel={"model": "on-off", "on_slots": 2, "off_slots": 2})
    with pytest.raises(netsim.InputError, match="capacity does not honour channel"):
        analysis.capacity(scenario)
