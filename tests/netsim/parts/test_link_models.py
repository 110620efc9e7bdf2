"""Steps, conflict graphs, physical units, and rates chosen on an old view of the channel."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0

import netsim
from support import FullPower, one_link

RING = [[node, node % 6 + 1, 10 + node] for node in range(1, 7)]


def ring(**network):
    flows = [{"source": tx, "destination": rx, "rate": 1.0} for tx, rx, _ in RING]
    return netsim.Scenario(network={"interference": "node", "link_rates": RING} | network, flows=flows)


@pytest.mark.filterwarnings("ignore:.*got no rate")
@pytest.mark.parametrize(("power_w", "rate"), [(0.99e-3, 0), (1e-3, 2), (0.099, 2), (0.1, 5), (5, 5)])
def test_a_link_runs_at_the_highest_step_that_it_reaches(answering, power_w, rate):
    scenario = one_link(9.0, {"rate_table": [[10, 2], [30, 5], [60, 9]]}, slots=2)
    assert netsim.run(scenario, answering(lambda p: np.array([power_w]))).links["carried"].item() == rate


def test_shannons_curve_of_a_network_with_steps_tops_them():
    network = netsim.Simulation(one_link(1.0, {"rate_table": [[-3, 2], [30, 5], [40, 90]]})).network
    sinr = np.geomspace(1e-3, 1e7, 500)
    assert (network.capacity(sinr) <= network.packets_per_nat * np.log1p(sinr)).all()


@pytest.mark.parametrize("kind", ["node", "two-hop"])
@pytest.mark.parametrize("seed", range(3))
def test_conflicts_follow_their_definition(kind, seed):
    graph = nx.connected_watts_strogatz_graph(9, 3, 0.5, seed=seed)
    nx.set_edge_attributes(graph, 4.0, "rate")
    extra = [min(graph.edges), max(graph.edges)]
    flows = [{"source": 0, "destination": 5, "rate": 1}, {"source": 5, "destination": 0, "rate": 1}]
    scenario = netsim.Scenario(
        network={"graph": graph, "interference": kind, "conflicts": [extra]}, flows=flows
    )
    problem = netsim.Simulation(scenario, FullPower).problem
    links = list(zip(problem.tx.tolist(), problem.rx.tolist(), strict=True))

    def clash(a, b):
        near = any(u == v or (kind == "two-hop" and graph.has_edge(u, v)) for u, v in product(a, b))
        return a != b and (near or {a, b} == set(extra))

    assert problem.conflicts.toarray().tolist() == [[clash(a, b) for b in links] for a in links]
    assert problem.link_rates.tolist() == [4.0] * 2 * len(graph.edges)


def test_an_answer_with_a_conflict_is_refused_by_its_links(answering):
    def on(*links):
        return answering(lambda p: np.isin(np.arange(6), links) * 1e-9)

    trace = netsim.run(ring(), on(0, 2), slots=2)
    assert trace.links["rate"].tolist() == [11, 13] and trace.slots["objective"].tolist() == [0, 24]
    with pytest.raises(netsim.PolicyError, match="slot 1: links 1 -> 2 and 3 -> 4 conflict"):
        netsim.run(ring(interference="two-hop"), on(0, 2))


def test_with_positions_a_link_has_its_capacity_alone():
    trace = netsim.run(one_link(20.0, {"interference": "node"}, slots=2))
    assert trace.links["rate"].item() == pytest.approx(np.log1p(5e4))


def test_a_link_file_gives_the_network_that_its_rows_do(folder):
    file = folder("links.csv", "tx,rx,rate\n" + "".join(f"{a},{b},{rate}\n" for a, b, rate in RING))
    read, given = (netsim.Simulation(s, "greedy").network for s in (ring(link_rates=file), ring()))
    assert (read.ids, read.capacity_alone.tolist()) == (given.ids, given.capacity_alone.tolist())


@pytest.mark.parametrize(
    ("law", "distance_m", "received_w"),
    [
        ({"path_loss": "free-space"}, 100, 4.98265e-10),
        ({"path_loss": "two-ray", "antenna_height_m": 1.5}, 100, 4.98265e-10),
        ({"path_loss": "two-ray", "antenna_height_m": 1.5}, 500, 4.07892e-12),
        (
            {"path_loss": "log-distance", "path_loss_exponent": 3, "reference_loss_db": 40.045997},
            20,
            6.22831e-10,
        ),
        ({"path_loss": "log-distance", "path_loss_exponent": 3}, 20, 6.22831e-10),
        *(({"path_loss": law}, 0, 0.05035702) for law in ("free-space", "log-distance")),
    ],
)
def test_path_loss_gives_the_values_of_ns_3_and_no_gain_above_1(law, distance_m, received_w):
    network = {"positions": [[0, 0], [distance_m, 0]], "units": "m", "frequency_hz": 299_792_458 / 0.125}
    trace = netsim.run(one_link(1.0, network | law, slots=1))
    assert trace.gain()[0, 1] * 0.05035702 == pytest.approx(received_w, rel=1e-5, abs=0)


def test_physical_units_give_shannons_bits_a_second():
    radio = {"bandwidth_hz": 2e6, "packet_bytes": 500, "noise_figure_db": 7}
    scenario = one_link(None, radio, {"rate_bps": 1e8}, slot_s=1e-3, slots=2)
    snr = 5e-8 / (2e6 * 10 ** (-167 / 10) / 1000)
    slots = netsim.run(scenario).slots
    assert (slots.iloc[1][["arrived", "delivered"]] * 4000 / 1e-3).tolist() == pytest.approx(
        [1e8, 2e6 * np.log2(1 + snr)]
    )
    assert scenario.with_rate(5).flows[0].rate_bps == pytest.approx(2e7)
    stepped = scenario.replace({"network.rate_table_bps": [[10, 6e6]]})
    assert netsim.run(stepped).slots["delivered"][1] == pytest.approx(1.5)


def test_a_bandwidth_changes_the_default_spreading_gain_and_keeps_a_given_one():
    radio = {"network.bandwidth_hz": 1e6, "network.packet_bytes": 100, "slot_s": 0.01}
    plain = one_link(1.0).replace(radio)
    spread = plain.replace({"network.spreading_gain": 128}).replace(slots=1)
    assert (plain.network.spreading_gain, spread.network.spreading_gain) == (1, 128)
    assert netsim.run(spread).scenario.network == spread.network


@pytest.mark.parametrize(
    ("options", "rho"), [({"correlation": 0.8}, 0.8), ({"doppler_hz": 20}, j0(0.4 * np.pi))]
)
def test_gains_a_slot_apart_correlate_as_rho_squared(options, rho):
    scenario = one_link(0, {"positions": None, "random": {"nodes": 40, "side_m": 1e4}}, slot_s=0.01)
    simulation, fades = netsim.Simulation(scenario.replace(channel={"model": "gauss-markov"} | options)), []
    for _ in range(200):
        fades.append((simulation.problem.gain / simulation.network.gain)[np.triu_indices(40, 1)])
        simulation.step()
    fades = np.array(fades)
    assert np.corrcoef(fades[1:].ravel(), fades[:-1].ravel())[0, 1] == pytest.approx(rho**2, abs=0.01)
    assert (fades.mean(), fades.var()) == pytest.approx((1, 1), abs=0.04)


def test_the_scheduler_sees_the_gains_of_some_slots_ago():
    simulation = netsim.Simulation(one_link(20.0, channel={"model": "rayleigh"}, csi_delay_slots=3))
    seen = []
    for _ in range(9):
        seen.append(simulation.problem.gain[0, 1])
        simulation.step()
    trace = simulation.trace()
    true = [trace.gain(slot)[0, 1] for slot in range(9)]
    assert seen == true[:1] * 3 + true[:6]
    assert true == [
        netsim.run(one_link(1, channel={"model": "rayleigh"}, slots=9)).gain(s)[0, 1] for s in range(9)
    ]
    assert trace.links["outage"].tolist() == [old > new for old, new in zip(seen[1:], true[1:], strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize(("margin_db", "mode"), [(0, "fluid"), (6, "packets")])
def test_stale_gains_and_a_margin_deliver_the_integral(margin_db, mode):
    keys = {"channel": {"model": "rayleigh"}, "csi_delay_slots": 1, "margin_db": margin_db, "queues": mode}
    trace, m = netsim.run(one_link(12.0, slots=20_000, record="summary", **keys)), 10 ** (margin_db / 10)
    expected = quad(lambda h: np.log1p(5e4 * h / m) * np.exp(-h / m - h), 0, 50)[0]
    assert trace.summary()["throughput"] == pytest.approx(expected, rel=0.02)
    assert trace.slots["outages"].sum() / trace.slots["attempts"].sum() == pytest.approx(
        1 / (1 + m), rel=0.04
    )


@pytest.mark.parametrize("spreading_gain", [1, 1e12, 1e30])
def test_a_node_never_hears_while_it_sends(spreading_gain):
    network = {"positions": [[0, 0], [10, 0], [20, 0]], "links": [[1, 2], [2, 3]]}
    flows = [{"source": node, "destination": node + 1, "rate": 1} for node in (1, 2)]
    for channel in (None, {"model": "rayleigh"}):
        scenario = one_link(0, network | {"spreading_gain": spreading_gain}, flows=flows, channel=channel)
        assert netsim.run(scenario, slots=2).links["rate"][0] < 1e-12
