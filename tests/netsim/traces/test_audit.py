"""A saved run can be recomputed from its files with pandas and numpy alone."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import netsim
from policies.references import PAPER_POLICIES


def audit(folder):
    keys = json.loads((folder / "run.json").read_text())["scenario"]
    radio, tables = keys["network"], ("nodes", "queues", "links", "slots")
    nodes, queues, links, slots = (pd.read_parquet(folder / f"{name}.parquet") for name in tables)
    nodes = nodes.set_index("node")
    places = nodes[["x", "y", "z"]].to_numpy()
    distance_m = np.linalg.norm(places[:, None] - places, axis=2)
    gain = np.maximum(distance_m, 0.1) ** -radio["path_loss_exponent"]
    np.fill_diagonal(gain, 1 / np.finfo(float).eps)
    sinks = pd.Index(list(dict.fromkeys(flow["destination"] for flow in keys["flows"])))
    backlogs = queues.pivot(index=["slot", "node"], columns="flow", values="backlog")[sinks]

    held = np.zeros((len(nodes), len(sinks)))
    for slot in range(keys["slots"]):
        on = links[links["slot"] == slot]
        tx, rx = nodes.index.get_indexer(on["tx"]), nodes.index.get_indexer(on["rx"])
        power_w, flow = on["power_w"].to_numpy(), (held[tx] - held[rx]).argmax(axis=1)
        weight = held[tx, flow] - held[rx, flow]
        assert (weight > 0).all() and on["flow"].tolist() == sinks[flow].tolist()
        assert (power_w > 0).all() and (power_w <= (radio["max_link_power_w"] or np.inf)).all()
        assert (np.bincount(tx, power_w) <= (radio["max_node_power_w"] or np.inf) * (1 + 1e-12)).all()

        heard_w = gain[np.ix_(tx, rx)] * power_w[:, None]
        others_w = (heard_w * (1 - np.eye(len(on)))).sum(axis=0)
        sinr = heard_w.diagonal() / (nodes["noise_w"].to_numpy()[rx] + others_w / radio["spreading_gain"])
        rate = np.log1p(sinr)
        asked = np.zeros_like(held)
        np.add.at(asked, (tx, flow), rate)
        carried = rate * np.minimum(1, held[tx, flow] / asked[tx, flow])
        for column, values in {"weight": weight, "sinr": sinr, "rate": rate, "carried": carried}.items():
            assert_allclose(on[column], values, rtol=1e-9, err_msg=f"{column}, slot {slot}")

        np.subtract.at(held, (tx, flow), carried)
        np.add.at(held, (rx, flow), carried)
        absorbing = nodes.index.get_indexer(sinks), np.arange(len(sinks))
        delivered, held[absorbing] = held[absorbing].sum(), 0.0
        for entry in keys["flows"]:
            held[nodes.index.get_loc(entry["source"]), sinks.get_loc(entry["destination"])] += entry["rate"]
        totals = slots.loc[slot, ["delivered", "backlog", "objective"]].tolist()
        assert_allclose(totals, [delivered, held.sum(), weight @ rate], rtol=1e-9)
        recorded = backlogs.loc[slot].loc[nodes.index].to_numpy()
        assert_allclose(recorded, held, atol=1e-9)
        held = recorded.copy()  # so that rounding cannot turn a tie


@pytest.mark.parametrize("limit", ["max_link_power_w", "max_node_power_w"])
@pytest.mark.parametrize("policy", PAPER_POLICIES)
def test_every_number_of_a_trace_follows_from_its_powers(mesh, tmp_path, policy, limit):
    ends = [(1, 5, 3.0), (4, 1, 2.0), (2, 5, 1.5)]
    flows = [{"source": source, "destination": sink, "rate": rate} for source, sink, rate in ends]
    scenario = mesh({limit: 2.0, "spreading_gain": 32, "path_loss_exponent": 3.5}, flows=flows)
    trace = netsim.run(scenario, policy, slots=8 if policy == "isb" else 25, out=tmp_path)
    assert trace.summary()["delivered"] > 0
    audit(tmp_path)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"network.shadowing_db": 3, "network.antenna": {"beamwidth_deg": 30}},
        {"network.gains": np.random.default_rng(0).uniform(1e-9, 1e-7, (2, 5, 5)) * (1 - np.eye(5))},
        {"channel": {"model": "rayleigh", "coherence_slots": 2}},
        {"channel": {"model": "on-off", "on_slots": 2, "off_slots": 2}},
        {"network.duplex": "full", "network.self_interference_db": 80},
    ],
    ids=lambda keys: "+".join(keys) or "plain",
)
def test_a_saved_trace_gives_back_the_gains_and_powers_of_each_band(mesh, tmp_path, keys):
    simulation, seen = netsim.Simulation(mesh({"bands": 2}, slots=5).replace(keys), out=tmp_path), []
    for _ in range(5):
        gain = simulation.problem.network.band_gain
        simulation.step()
        seen.append((gain, np.bincount(simulation.network.band, simulation.last.power_w)))
    simulation.trace()
    trace = netsim.load_trace(tmp_path)
    for slot, (gain, power_w) in enumerate(seen):
        assert_allclose([trace.gain(slot, band=band) for band in (0, 1)], gain, rtol=1e-12)
        rows = trace.links[trace.links["slot"] == slot]
        assert_allclose(np.bincount(rows["band"], rows["power_w"], 2), power_w)
    with pytest.raises(netsim.InputError, match="bands 0 to 1"):
        trace.gain(band=2)
