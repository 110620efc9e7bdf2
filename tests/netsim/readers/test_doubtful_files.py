"""Files whose usual reading is often right. Users rely on that reading, so a doubt is a warning."""

import io
import json

import numpy as np
import pytest
from scipy.io import savemat

from netsim import NetsimWarning, Scenario
from netsim.config.nodes import gather
from netsim.config.tables import NetworkTable

AB, ONE_TWO = {"a": [0, 0], "b": [30, 4]}, {"1": [0, 0], "2": [30, 4]}
DB, MATRIX = {"ab": -61, "ba": -62}, ",a,b\na,,-61\nb,-62,\n"
UTM = {"1": [5e5, 5e6], "2": [500_100, 5e6]}
BYTE, AT_0_DBM = {"packet_bytes": 1}, {"measured_tx_power_dbm": 0}
NODES = [{"id": "a", "x": 0, "y": 0}, {"id": "b", "x": 30, "y": 4}]
GRAPHML = '<graphml><graph><node id="a" x="0" y="0"/><node id="b" x="30" y="4"/>{}</graph></graphml>'


def geojson(*shapes, **more):
    features = [{"type": "Feature", "geometry": {"type": kind, "coordinates": at}} for kind, at in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def mat(**variables):
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


POINTS = ("Point", [8.54, 47.37]), ("Point", [8.541, 47.37])
WARNED = [
    ("distance", geojson(*POINTS, ("Polygon", [])), {"m": 75.53}, {}, "polygons"),
    ("distance", geojson(*POINTS, crs={"type": "link"}), {"m": 75.53}, {}, "no known map"),
    ("distance", "id,lat (fix),lon (fix)\na,47.37,8.54\nb,47.37,8.541", {"m": 75.53}, {}, "a label"),
    ("positions", "101.0 0 0\n205.0 30 4", {"101": [0, 0], "205": [30, 4]}, {}, "read as ids"),
    ("positions", "1 1 0 0\n2 2 5 0\n3 3 9 0", {"1": [1, 0], "2": [2, 5], "3": [3, 9]}, {}, "read as x"),
    ("positions", "id,x,y\na,0,0\n#c,1,1\nb,30,4", AB, {}, "hash_rows"),
    ("positions", "id,x,y,unit\na,0,0,TelosB\nb,30,4,Mica", AB, {}, "'TelosB' under 'unit'"),
    ("positions", "# EPSG:32633\nx,y\n500000,5000000\n500100,5000000", UTM, {}, "crs"),
    ("positions", "# converted from EPSG:4326\nx,y\n0,0\n30.01,4", ONE_TWO, {}, "crs"),
    ("positions", "x,y,zone\n500000,5000000,1\n500100,5000000,2", UTM, {}, "several maps"),
    ("positions", "# from a plan of scale 1:100\nx,y\n0,0\n30,4", ONE_TWO, {}, "gives a scale"),
    ("positions", "# masts are rated in feet\nx,y\n0,0\n30,4", ONE_TWO, {}, 'units = "feet"'),
    ("positions", "x,y\n0,0\n30,4", ONE_TWO, {"sheet": "Nodes"}, "'Nodes'"),
    ("positions", "x,y\n0,0\n30,4", ONE_TWO, {"columns": {"tx": "src"}}, "'tx'"),
    ("positions", "x,y\n0,0\n30,4", ONE_TWO, {"columns": ["tx", "rx", "gain"]}, "no use for"),
    ("positions", GRAPHML.format("<hyperedge/>"), AB, {}, "hyperedges"),
    ("positions", "EDGE_WEIGHT_TYPE: ATT\nNODE_COORD_SECTION\n1 0 0\n2 30 4\n", ONE_TWO, {}, "ATT"),
    (
        "positions",
        json.dumps({"nodes": NODES, "links": [{"source": "a", "target": "b", "duplex": "half"}]}),
        AB | {"ab": 1, "ba": 1},
        {},
        "'duplex'",
    ),
    ("gains", "0 1\n1 0", {"12": 0, "21": 0}, {}, "link_rates"),
    ("gains", "Lab A" + MATRIX, DB, {}, "matrix_rows"),
    ("gains", "# derived from RSSI\n" + MATRIX, DB, {}, "measured_tx_power_dbm"),
    ("gains", "# noise floor in dBm: -95\n" + MATRIX, DB, {}, "measured_tx_power_dbm"),
    ("gains", MATRIX, DB, {"measured_channel": 11}, "measured_channel"),
    ("gains", MATRIX, DB, {"columns": {"tx": "src"}}, "columns"),
    ("gains", mat(G=[[0, 1e-6], [0, 0]]), {"12": -60}, {"sheet": "H"}, "'H'.*has G"),
    ("gains", "tx,rx,txpower,rssi\na,b,31,-61\nb,a,31,-62", DB, AT_0_DBM, "The key was used"),
    ("gains", "tx,rx,rssi (ch 26)\na,b,-61\nb,a,-62", DB, AT_0_DBM, "a label"),
    ("movement", "0 0 0 5\n0 30 4 5", {"1": [0, 0, 0], "2": [0, 30, 4]}, {}, "dimensions"),
    ("traffic", "\n".join(map(str, range(1, 13))), list(range(1, 13)), {}, "time_units"),
    ("traffic", "time,bytes (eth0)\n0,1\n1,2", [1, 2], BYTE, "a label"),
    ("traffic", "time (sim),packets\n0,1\n1,2", [1, 2], {}, "time_units"),
    ("traffic", "time,rx_kb\n0,1\n1,2", [1000, 2000], BYTE, "kbit"),
    ("traffic", "time,uplink\n0,1\n1,2", [1, 2], BYTE, "traffic_units"),
    ("traffic", "slot,rate\n0,1\n1,2", [1, 2], {"columns": {"packets": "rate"}}, "a rate"),
    ("traffic", "slot\tpackets\n0\t1.500\n1\t2.250", [1.5, 2.25], {}, "decimal"),
    ("traffic", "timestamp,elapsed,packets\n0,31,1\n0,45,2\n1,12,4", [3, 4], {}, "'elapsed'"),
    ("traffic", "time,packets\n730000,1\n730001,2", [1, 2], {}, "date in days"),
    ("traffic", "time,packets\n25:00,1\n26:00,2", [1, 2], {"slot_s": 3600}, "hh:mm"),
    ("traffic", "time,packets\nFeb 28 23:00,1\nMar 1 00:00,2", [1, 2], {"slot_s": 3600}, "leap year"),
]
HOURS = ("{}", "{}h", "{}h00", "{}00", "{}0000", "{}:00:00.1234567890123")
PLAIN = [
    ("positions", "id,x,y,unit\na,0,0,m\nb,30,4,", AB, {}),
    ("positions", "Node_ID,Pos X,Pos Y\na,0,0\nb,30,4", AB, {"columns": {"id": "node id", "x": "x"}}),
    ("gains", "tx,rx,gain_db\na,b,0\nb,a,0", {"ab": 0, "ba": 0}, {}),
    ("gains", "1.1 1.2 -61\n1.2 1.1 -62", {"1.11.2": -61, "1.21.1": -62}, {}),
    ("gains", "tx,rx,txpower,rssi\na,b,max,-61\nb,a,max,-62", DB, AT_0_DBM),
    ("traffic", "time,packets/min\n0,1\n60,2", [1, 2], {"slot_s": 60}),
    ("traffic", "slot,kB per hour\n0,1\n1,2", [1000, 2000], BYTE | {"slot_s": 3600}),
    ("traffic", "time,tz,packets\n2024-03-01 10:00:00,local,1\n2024-03-01 10:00:01,local,2", [1, 2], {}),
    *(
        (
            "traffic",
            f"t,packets\n2024-03-01 {h.format(10)},1\n2024-03-01 {h.format(11)},2",
            [1, 2],
            {"slot_s": 3600},
        )
        for h in HOURS
    ),
]


@pytest.mark.parametrize(("kind", "content", "expected", "keys", "cause"), WARNED, ids=range(len(WARNED)))
def test_the_usual_reading_is_kept_with_a_warning(reads_as, kind, content, expected, keys, cause):
    with pytest.warns(NetsimWarning, match=cause):
        assert reads_as(kind, content, expected, **keys)


@pytest.mark.parametrize(("kind", "content", "expected", "keys"), PLAIN, ids=range(len(PLAIN)))
def test_an_unusual_file_with_one_reading_is_read_in_silence(reads_as, kind, content, expected, keys):
    assert reads_as(kind, content, expected, **keys)


def test_listed_edges_that_end_at_no_node_are_left_out(saved):
    links = [{"source": "a", "target": "b"}, {"source": "a", "target": "gone"}]
    table = NetworkTable(positions=str(saved(json.dumps({"nodes": NODES, "links": links}))), links="listed")
    with pytest.warns(NetsimWarning, match="'gone'"):
        assert np.array_equal(gather(table, 0).edges, [[0, 1], [1, 0]])


def test_keys_that_a_replaced_file_left_behind_stop_no_run():
    with pytest.warns(NetsimWarning, match="sheet is 'Nodes'"):
        assert gather(NetworkTable(positions=[[0, 0], [30, 4]], sheet="Nodes"), 0).ids == ("1", "2")
    flow = {"source": 1, "destination": 2, "rate": 3, "time_units": "ms"}
    with pytest.warns(NetsimWarning, match="time_units"):
        assert Scenario(network={"positions": [[0, 0], [30, 4]]}, flows=[flow]).total_rate == 3
