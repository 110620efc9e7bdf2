"""Arrays, Series and DataFrames give what the same data gives in a file, and a scenario keeps a copy."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import analysis
import netsim
from analysis.metrics.naming import run_names
from netsim import InputError, NetsimWarning
from netsim.config.build import build
from netsim.readers.formats import memory

LINE = [[0, 0], [40, 0], [80, 10]]
GAINS = np.array([[0, 1e-6, 0], [2e-6, 0, 3e-7], [0, 4e-7, 0]])
RATES = np.array([[0, 2, 0], [1, 0, 3], [0, 4, 0]])
LOAD = [4, 6, 2, 8]
SECONDS = pd.date_range("2024-03-31 01:59:58", periods=4, freq="s", tz="Europe/Berlin")
IDS = ["a", "b", "c"]


def scenario(network=None, source=1, destination=3, **flow):
    flow = {"source": source, "destination": destination} | (flow or {"rate": 1})
    network = network or {"positions": LINE}
    policy = "greedy" if "link_rates" in network else "best-response"
    return netsim.Scenario(slots=4, slot_s=1, policy=policy, network=network, flows=[flow])


def listed(matrix, title):
    rows = [(IDS[tx], IDS[rx], matrix[tx, rx]) for tx, rx in np.argwhere(matrix)]
    return pd.DataFrame(rows, columns=["tx", "rx", title])


def offered(traffic, **keys):
    return build(scenario(traffic=traffic, **keys)).sources[0].profile.rates(0, 4).tolist()


@pytest.mark.parametrize(
    ("traffic", "keys"),
    [
        (LOAD, {}),
        (np.array(LOAD, dtype=np.float32), {}),
        (np.array([LOAD]), {}),
        (np.array(LOAD) * 100, {"packet_bytes": 100}),
        (np.c_[[3, 2, 1, 0], LOAD[::-1]], {"columns": ["slot", "packets"]}),
        (np.rec.fromarrays([range(4), LOAD], names="slot,packets"), {}),
        (pd.Series(LOAD), {}),
        (pd.Series(LOAD, dtype="Int64", name="packets"), {}),
        (pd.Series(LOAD, name="rx_kB"), {"packet_bytes": 1000}),
        (pd.Series(LOAD, SECONDS), {}),
        (pd.Series(LOAD, SECONDS.tz_convert(None).to_period("s")), {}),
        (pd.Series(LOAD, pd.to_timedelta(range(4), unit="s")), {}),
        (pd.Series(LOAD[::-1], pd.Index([3, 2, 1, 0], name="slot")), {}),
        (pd.DataFrame({"when": SECONDS, "packets": LOAD, "note": "x"}, index=[7, 9, 12, 40]), {}),
        (pd.DataFrame({"time (ms)": [0, 1000, 2000, 3000], "bytes": LOAD}), {"packet_bytes": 1}),
        (SECONDS.repeat(LOAD), {"columns": ["time"]}),
    ],
    ids=range(16),
)
def test_traffic_in_any_form_offers_the_same_packets(traffic, keys):
    assert offered(traffic, **keys) == LOAD


def test_long_traffic_is_read_the_same_in_blocks(monkeypatch):
    monkeypatch.setattr(memory, "_BLOCK_ROWS", 1)
    assert offered(pd.Series(LOAD, SECONDS)) == offered(pd.Series(LOAD)) == LOAD
    with pytest.raises(InputError, match="traffic, row 2: a blank"):
        offered([4, 6, None, 8])


def test_floats_are_kept_to_the_last_bit():
    assert offered(np.array([1.234, 0, 0, 0]))[0] == 1.234 and offered([0.1 + 0.2, 0])[0] == 0.1 + 0.2


@pytest.mark.parametrize(
    ("positions", "keys", "ids"),
    [
        (np.array(LINE), {}, "123"),
        (pd.DataFrame(LINE), {}, "123"),
        (pd.DataFrame(np.c_[LINE, [0, 0, 0]]), {}, "123"),
        (pd.DataFrame(LINE, columns=["x", "y"]), {"ids": IDS}, "abc"),
        (pd.DataFrame(LINE, IDS, ["x", "y"]), {}, "abc"),
        (pd.DataFrame(LINE, IDS), {}, "abc"),
        (pd.DataFrame(np.array(LINE) * 100, [4, 8, 9], ["x (cm)", "y (cm)"]).assign(name=IDS), {}, "abc"),
        (np.c_[[7, 8, 9], LINE, [0, 0, 0]], {"columns": ["id", "x", "y", "z"]}, "789"),
        (np.array([*LINE, [np.nan, 0]]).T, {"skip_unplaced": True}, "123"),
    ],
    ids=range(9),
)
def test_positions_in_any_form_give_the_same_nodes(positions, keys, ids):
    network = build(scenario({"positions": positions} | keys, ids[0], ids[2])).network
    assert network.ids == tuple(ids) and np.allclose(network.positions[:, :2], LINE)


def test_degrees_in_memory_are_converted_or_questioned():
    places = np.array([[48.1, 11.5], [48.1, 11.501], [48.1, 11.502]])
    for network in (
        {"positions": pd.DataFrame(places, columns=["lat", "lon"])},
        {"positions": places, "columns": ["lat", "lon"]},
        {"positions": places[:, ::-1], "crs": "EPSG:4326"},
    ):
        assert np.ptp(build(scenario(network)).network.positions[:, 0]) == pytest.approx(149, abs=0.1)
    with pytest.raises(InputError, match="positions: the coordinates look like degrees"):
        build(scenario({"positions": pd.DataFrame(places, columns=["y", "x"])}))


DB = 10 * np.log10(np.where(GAINS > 0, GAINS, np.nan))


@pytest.mark.parametrize(
    ("gains", "keys"),
    [
        (GAINS, {"ids": IDS}),
        (DB, {"ids": IDS}),
        (GAINS + np.diag([np.nan] * 3), {"ids": IDS}),
        (np.ma.masked_equal(GAINS, 0), {"ids": IDS}),
        (sparse.csr_array(GAINS), {"ids": IDS}),
        (np.nan_to_num(-DB.T), {"ids": IDS, "gain_units": "loss_db", "matrix_rows": "rx"}),
        (np.array([DB, DB]), {"ids": IDS, "bands": 2}),
        (pd.DataFrame(GAINS), {"ids": IDS}),
        (pd.DataFrame(DB, IDS, IDS)[["c", "a", "b"]], {}),
        (listed(GAINS, "gain"), {}),
        (listed(GAINS, "gain").set_index(["tx", "rx"])["gain"], {}),
        (listed(GAINS, "gain").pivot(index="rx", columns="tx", values="gain"), {}),
        (pd.DataFrame(GAINS, IDS, IDS).stack(), {}),
        (listed(np.nan_to_num(DB + 7), "rssi"), {"measured_tx_power_dbm": 7}),
    ],
    ids=range(14),
)
def test_gains_in_any_form_give_the_same_matrix(gains, keys):
    nodes = build(scenario({"gains": gains} | keys, "a", "c")).nodes
    assert nodes.ids == tuple(IDS) and np.allclose(nodes.gain, GAINS, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda matrix, title: matrix,
        lambda matrix, title: matrix * 1.0,
        lambda matrix, title: listed(matrix, title),
        lambda matrix, title: listed(matrix, title).to_numpy(),
        lambda matrix, title: pd.DataFrame(matrix, IDS, IDS),
        lambda matrix, title: listed(matrix, title)[:3].pivot(index="tx", columns="rx", values=title),
    ],
    ids=range(6),
)
def test_link_rates_and_delivery_ratios_in_any_form_reach_their_links(make):
    keys = {"link_rates": make(RATES, "rate"), "delivery_ratio": make(RATES / 4, "prr")}
    network = build(scenario(keys | {"interference": "node", "ids": IDS}, "a", "c")).network
    assert network.capacity_alone.tolist() == [2, 1, 3] and network.delivery_ratio.tolist() == [
        0.5,
        0.25,
        0.75,
    ]


def test_numbered_nodes_keep_their_numbers():
    graph = nx.path_graph(3)
    for rates in (
        nx.to_pandas_adjacency(graph),
        np.array([[0, 1, 1], [1, 0, 1], [1, 2, 1]], dtype=float)[[0, 2]],
    ):
        assert build(scenario({"link_rates": rates, "interference": "node"}, 0, 2)).network.ids == (
            "0",
            "1",
            "2",
        )


@pytest.mark.parametrize(
    ("network", "flow", "cause"),
    [
        (None, {"traffic": np.array([])}, "traffic is empty"),
        (None, {"traffic": np.array([1, -2])}, "traffic, row 1: '-2'"),
        (None, {"traffic": np.array([1, np.inf])}, "traffic, row 1: 'inf'"),
        (None, {"traffic": [[1, 2], [3]]}, "traffic: cannot tell"),
        (None, {"traffic": np.ones((2, 2, 2))}, r"traffic has the shape \(2, 2, 2\)"),
        (None, {"traffic": np.ones((4, 2))}, "cannot tell which.*columns"),
        (None, {"traffic": pd.Series(LOAD, [0, 10, 20, 30])}, "slot.*or.*time"),
        (None, {"traffic": pd.Series(LOAD, name="Mbps")}, "Mbps"),
        (None, {"traffic": np.broadcast_to(1, 10**9)}, "over the limit for data in memory"),
        (None, {"traffic": 3}, r"flows\[0\].traffic"),
        ({"gains": GAINS * 1j}, {}, "gains holds complex"),
        ({"gains": np.ones((3, 3, 2))}, {}, r"gains has the shape \(3, 3, 2\)"),
        ({"gains": np.full((3, 4), 1e-6)}, {}, "gains: cannot tell"),
        ({"gains": 1e-6 - 1e-6 * np.eye(2, 3)}, {}, "gains: cannot tell.*square matrix"),
        ({"positions": pd.DataFrame(LINE, ["a", "b", "a"])}, {}, "positions, row 2: the id 'a'"),
        ({"positions": np.array([*LINE, [np.nan, 0]])}, {}, "row 3.*skip_unplaced"),
        ({"positions": LINE, "delivery_ratio": np.full((4, 4), 1.5)}, {}, "delivery_ratio.*outside 0 to 1"),
    ],
    ids=range(17),
)
def test_bad_data_is_refused_by_its_key(network, flow, cause):
    with pytest.raises(InputError, match=cause):
        build(scenario(network, **flow))


def test_a_doubt_about_data_in_memory_is_a_warning_too():
    with pytest.warns(NetsimWarning, match="time_units"):
        assert offered(np.arange(9)) == [0, 1, 2, 3]


def test_later_edits_change_nothing():
    load, nodes = np.array(LOAD), pd.DataFrame(LINE, columns=["x", "y"])
    before = scenario({"positions": nodes}, traffic=load)
    load[0], nodes.loc[0, "x"] = 100, 5
    assert before == scenario({"positions": pd.DataFrame(LINE, columns=["x", "y"])}, traffic=LOAD)
    assert before != scenario({"positions": nodes}, traffic=load) and before.total_rate == 5


def test_replace_takes_data_and_keeps_it():
    first = scenario().replace({"flows.0.traffic": np.array(LOAD), "network.positions": pd.DataFrame(LINE)})
    assert (
        first
        == scenario({"positions": pd.DataFrame(LINE)}, traffic=LOAD)
        == pickle.loads(pickle.dumps(first))
    )
    assert first.with_rate(10).total_rate == 10 and "nodes from array 3x2" in repr(first)
    assert first.replace({"flows.0.traffic_units": "packets"}).replace({"flows.0.rate": 2}).total_rate == 2
    losses = scenario({"gains": GAINS}).replace({"network.gains": -DB, "network.gain_units": "loss_db"})
    assert np.allclose(build(losses).nodes.gain, GAINS, rtol=1e-12, atol=0)


def test_a_saved_run_repeats_without_the_users_data(tmp_path):
    given = scenario({"gains": listed(GAINS, "gain")}, "a", "c", traffic=pd.Series(LOAD, SECONDS))
    trace = netsim.run(given, out=tmp_path / "run")
    assert trace.summary()["arrived"] == 20 and trace.meta["understood"][0].startswith("gains: 4 pairs")
    for again in (
        netsim.load_scenario(tmp_path / "run/run.json"),
        netsim.load_trace(tmp_path / "run").scenario,
    ):
        assert again == given and netsim.run(again).links.equals(trace.links)


def test_runs_that_differ_in_their_data_get_short_names():
    traces = [netsim.run(scenario(traffic=load)) for load in (LOAD, LOAD[::-1])]
    first, second = run_names(traces)
    assert first != second and first.startswith("best-response, traffic array 4x1 #")


@pytest.mark.slow
def test_a_sweep_tells_data_apart_by_its_content(tmp_path):
    def swept(*loads):
        settings = {"flows.0.traffic": list(loads)}
        return analysis.sweep(scenario(), settings=settings, seeds=[0], out=tmp_path, jobs=2, warmup=0)

    table = swept(np.array(LOAD), pd.Series(LOAD) * 2, np.array(LOAD) * 1.0)
    assert table["rate"].tolist() == [5, 10] and table["flows.0.traffic"].str.match(r"\w+ 4x1 #\w{8}$").all()
