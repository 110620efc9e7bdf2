"""Whatever a file says about itself is used, or a refusal or a warning gives a key that then works."""

import io
import json
import logging

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import netsim
from netsim import readers
from netsim.config.nodes import gather
from netsim.config.tables import NetworkTable
from netsim.errors import InputError, NetsimWarning
from netsim.readers.tables import delimited


def written(write, *data, **named):
    write(file := io.BytesIO(), *data, **named)
    return file.getvalue()


def xlsx(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return written(book.save)


def geojson(*shapes, **more):
    features = [{"type": "Feature", "properties": own, "geometry": shape} for own, shape in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def shape(kind, coordinates):
    return {"type": kind, "geometries" if "Collection" in kind else "coordinates": coordinates}


def series(times, title="time"):
    return f"{title};packets\n" + "".join(f"{time};{n}\n" for n, time in enumerate(times.split("|"), 1))


def crs(name):
    return {"type": "name", "properties": {"name": name}}


AB, ONE_TWO = {"a": [0, 0], "b": [30, 4]}, {"1": [0, 0], "2": [30, 4]}
POS, THREE = np.array([[0, 0], [40, 0], [80, 10]]), {"1": [0, 0], "2": [40, 0], "3": [80, 10]}
LINE = np.array([[0, 1, 0], [1, 0, 1], [0, 0, 0]])
DB, MATRIX = {"ab": -61, "ba": -62}, "{},a,b\na,,-61\nb,-62,\n"
TURNED = "{},a,b\na,,-62\nb,-61,\n"
WALK = {"0": [0, 5, 5, 20, 5, 45], "1": [0, 45, 5, 20, 45, 65]}
COOJA = "0 0 5 5\n1 0 45 5\n0 20 5 45\n1 20 45 65\n"
HOURS, MB = {"slot_s": 3600}, {"packet_bytes": 1e6}
TSP = (
    "NAME: two\nEDGE_WEIGHT_TYPE: {}\nFIXED_EDGES_SECTION\n1 2\n-1\nNODE_COORD_SECTION\n1 0 0\n2 30 4\nEOF\n"
)
YED = (
    '<graphml xmlns:y="y"><graph><node id="a"><data key="g"><y:S><y:Geometry x="-5" y="-1" width="10" '
    'height="2"/></y:S></data></node><node id="b"><data key="g"><y:S><y:Geometry x="0" y="0" width="60" '
    'height="8"/></y:S></data></node></graph></graphml>'
)
RATED = nx.Graph([("a", "b", {"rate": 3})])
POINTS = [({"id": "a"}, shape("Point", [0, 0])), ({"id": "b"}, shape("MultiPoint", [[30, 4]]))]

READ = [
    *(
        ("traffic", f"time,{title}\n0,{size}\n1,{2 * size}", [1, 2], MB)
        for title, size in {
            "volume (MBytes)": 1,
            "traffic (Mb)": 8,
            "Sent [GiB]": 1e6 / 2**30,
            "data in kilobits": 8000,
            "rx_kB": 1000,
            "size_kb": 1000,
            "sizeMB": 1,
            "RxBytes": 1e6,
            "frame.len": 1e6,
            "Mbit": 8,
            "MB sent": 1,
            "Megabytes": 1,
            "bytes (thousands)": 1000,
            "traffic (10^3 bytes)": 1000,
            "packets (x1000)": 0.001,
            "packets per slot": 1,
        }.items()
    ),
    *(
        ("traffic", series(times, title), [1, 2], {"slot_s": 60})
        for title, times in {
            "time (mins)": "0|1",
            "minutes": "7|8",
            "Time in hours": f"0|{1 / 60}",
            "t/ms": "0|60000",
            "elapsed_msec": "0|60000",
            "ms since start": "0|60000",
            "time (mm:ss)": "00:00|01:00",
            "time (hh:mm)": "00:00|00:01",
            "t": "59:30.0|00:30.0",
            "time": "0 s|1 min",
            "time-ms": "0|60000",
            "ts": "2024-03-31 01:59 (CET)|2024-03-31 03:00 (CEST)",
            "date (mm.dd.yyyy)": "01.02.2024 23:59|01.03.2024 00:00",
            "when": "[31/Jan/2024:23:59:00 -0700]|[01/Feb/2024:08:00:00 +0100]",
        }.items()
    ),
    *(
        ("traffic", series(times), [1, 2, 3], HOURS)
        for times in (
            "Sun Mar 31 2024 00:00:00 GMT+0100|Sun Mar 31 2024 01:00:00 GMT+0100 (Central European Time)"
            "|Sun Mar 31 2024 03:00:00 GMT+0200",
            "2024-03-31 00:00 CET|2024-03-31 01:00 CET|2024-03-31 03:00 CEST",
            "Sun Nov  3 01:00:00 EDT 2024|Sun Nov  3 01:00:00 EST 2024|Sun Nov  3 07:00:00 UTC 2024",
            "2024-10-27 02:00 Europe/Berlin|2024-10-27 02:00 Europe/Berlin|2024-10-27 03:00 Europe/Berlin",
            "2024-03-10 01:00 UTC-5|2024-03-10 03:00 UTC-4|20240310T080000Z",
            "Dec 31 23:00:00|Jan 01 00:00:00|Jan  1 01:00:00",
            "Feb 28 23:00|Feb 29 00:00|Feb 29 01:00",
        )
    ),
    ("traffic", series("2024-03-31 01:00|2024-03-31 03:00", "time (Europe/Paris)"), [1, 2], HOURS),
    ("traffic", "time,tz,packets\n2024-03-31 01:00,+01:00,1\n2024-03-31 03:00,+02:00,2", [1, 2], HOURS),
    ("traffic", "time,packets\n00:00:00,3\n23:59:59,2\n23:59:58,1", [1, 2, 3], {}),
    ("traffic", "# load in packets\ntime,value\n0,1\n1,2", [1, 2], MB),
    ("traffic", "time,value,unit\n0,1,MB\n1,2000,kB", [1, 2], MB),
    ("traffic", "time,volume\n0,1 MB\n1,16 Mb", [1, 2], MB),
    ("traffic", '"time" "packets"\n"1" 0 1\n"2" 1 2\n', [1, 2], {}),
    ("traffic", written(np.savez, time=[0, 1], packets=[1, 2]), [1, 2], {}),
    ("traffic", xlsx(["slot", "packets"], [0, 1.234]), [1.234], {}),
    ("positions", "id,x (yd),y_in\na,0,0\nb,32.808,157.48", AB, {}),
    ("positions", "id,X in Kilometres,Y in Kilometres\na,0,0\nb,0.03,0.004", AB, {}),
    ("positions", "id,x (10^3 m),y/cm\na,0,0\nb,0.03,400", AB, {}),
    ("positions", "id,x,y,unit\na,0,0,m\nb,3000,400,cm", AB, {}),
    ("positions", "All lengths in feet\nid,x,y\na,0,0\nb,98.425,13.123", AB, {}),
    ("positions", "# units: cm\na 0 0\nb 3000 400", AB, {}),
    ("positions", '{"units": "cm", "nodes": {"a": [0, 0], "b": [3000, 400]}}', AB, {}),
    ("positions", "a 0 0\nb 3000 400", AB, {"columns": ["id", "x (cm)", "y (cm)"]}),
    ("positions", "SITE_ID,x,y,NAME\n1,0,0,mast\n2,30,4,tower", ONE_TWO, {}),
    ("positions", "tower id,name,x,y\n1,mast,0,0\n2,depot,30,4", ONE_TWO, {}),
    ("positions", "id,x,y\n1,0,0\n#7,5,5\n2,30,4", ONE_TWO, {}),
    ("positions", '"x" "y"\n"1" 0 0\n"2" 30 4\n', ONE_TWO, {}),
    ("positions", '"name" "x..m." "y..m."\n"1" "a" 0 0\n"2" "b" 30 4\n', AB, {}),
    ("positions", '"V1" "V2"\n"1" 0 0\n"2" 30 4\n', ONE_TWO, {}),
    ("positions", "id   floor   x   y\na            0   0\nb        2  30   4", AB, {}),
    ("positions", "pos =\n\n   1.0e+03 *\n\n         0         0\n    0.0300    0.0040\n", ONE_TWO, {}),
    ("positions", TSP.format("EUC_2D"), ONE_TWO, {}),
    ("positions", YED, AB, {}),
    ("positions", written(np.save, POS), THREE, {}),
    ("positions", written(np.save, np.c_[POS, [5, 5, 5]]), THREE, {}),
    ("positions", written(np.save, np.c_[[1, 2, 3], POS]), THREE, {}),
    ("positions", written(np.save, np.r_[POS, [[9, 9]]].T), THREE | {"4": [9, 9]}, {}),
    ("positions", written(np.savez, names=0, id=["a", "b"], xy=[[0, 0], [30, 4]]), AB, {}),
    ("positions", written(savemat, {"x": POS[:, 0], "y": POS[:, 1]}), THREE, {}),
    *(
        ("positions", content, THREE | {"12": 1, "21": 1, "23": 1}, {})
        for content in (
            written(savemat, {"adj": sparse.csc_matrix(LINE * 1.0), "pos": POS}),
            written(np.savez_compressed, A=LINE > 0, P=POS, G=LINE * 1e-6),
        )
    ),
    (
        "positions",
        geojson(
            *POINTS, ({}, shape("GeometryCollection", [shape("MultiLineString", [[[0.0, 0], [3e1, 4]]])]))
        ),
        AB | {"ab": 1, "ba": 1},
        {"units": "m"},
    ),
    ("positions", geojson(({}, shape("MultiPoint", [[0, 0], [30, 4]]))), ONE_TWO, {"units": "m"}),
    ("distance", geojson(*POINTS, crs=crs("urn:ogc:def:crs:EPSG:6.6:27700")), {"m": 30.23}, {}),
    (
        "distance",
        "id,lat (rad),lon (rad)\na,0.840150887,0.202028842\nb,0.840156123,0.202037569",
        {"m": 50},
        {},
    ),
    ("distance", "lat,ns,lon,ew\n0.001,N,5,E\n0.001,S,5,E", {"m": 221.15}, {}),
    ("distance", "1.5,0.5,2.5\n3.5,0.5,1.5", {"m": 5**0.5}, {}),
    *(("gains", MATRIX.format(c), DB, {}) for c in ("tx", "from/to", "Tx\\Rx (dB)", "Node", "gain [dB]")),
    *(
        ("gains", TURNED.format(c), DB, {})
        for c in ("rx", "To \\ From", "Receivers", "dst_id", "columns: tx")
    ),
    ("gains", "RX,A,B\na,,-62\nb,-61,", DB, {}),
    ("gains", "b,a,\n-61,,a\n,-62,b", DB, {}),
    ("gains", "# rows are receivers\n" + TURNED.format(""), DB, {}),
    ("gains", "path loss (dB),a,b\na,0,61\nb,62,0", DB, {}),
    ("gains", MATRIX.format("RSSI (dBW)"), DB, {"measured_tx_power_dbm": 30}),
    ("gains", "tx,rx,gain_db\na,b,-61\nb,a,-62\na,c,0", DB, {}),
    ("gains", "tx,rx,gain (1e-7)\na,b,7.943\nb,a,6.31", DB, {}),
    ("gains", "tx,rx,power,rx_dbm\na,b,-5,-66\nb,a,0,-62", DB, {}),
    ("gains", "tx,rx,Tx power (mW),rssi\na,b,10,-51\nb,a,1,-62", DB, {}),
    ("gains", "tx,rx,rssi\na,b,-61 dBm\nb,a,-62 dBm", DB, {"measured_tx_power_dbm": 0}),
    ("gains", '{"a": 1}\nsrc,dst,mean_rssi\na,b,-61\nb,a,-62\na,,-69', DB, {"measured_tx_power_dbm": 0}),
    ("gains", '"tx" "rx" "gain"\n"1" "a" "b" -61\n"2" "b" "a" -62\n', DB, {}),
    ("gains", '"a" "b"\n"a" NA -61\n"b" -62 NA\n', DB, {}),
    ("gains", '"V1" "V2"\n"1" NA -61\n"2" -62 NA\n', {"12": -61, "21": -62}, {}),
    ("gains", "from/to  a    b\n   +----------\n a |        -61\n b |   -62\n", DB, {}),
    ("gains", "tx \\ rx      a      b\n   a |         -61\n   b |  -62\n", DB, {}),
    ("gains", "Lab 2\n\n       a    b\n a        -61\n b   -62\n", DB, {}),
    (
        "gains",
        "G =\n\n   1.0e-06 *\n\n  Column 1\n\n   0\n   0.6310\n\n  Column 2\n\n   0.7943\n   0\n",
        {"12": -61, "21": -62},
        {},
    ),
    (
        "gains",
        written(savemat, {"A": LINE, "G": LINE * 1e-6, "pos": POS}),
        dict.fromkeys(["12", "21", "23"], -60),
        {},
    ),
    ("movement", COOJA, WALK, {}),
    ("movement", "#node time(s) x y\n" + COOJA, WALK, {}),
    ("movement", "t (ms),node,x_cm,y_cm\n20000,0,500,4500\n0,0,500,500", {"0": WALK["0"]}, {}),
    ("link_rates", "a b 3\nb c 0.5", {"ab": 3, "bc": 0.5}, {}),
    ("link_rates", "a b 3", {"ab": 3, "ba": 3}, {"symmetric": True}),
    ("link_rates", "To;From;Capacity (Mb/s)\nb;a;5,5", {"ab/s": 5.5e6}, {}),
    ("link_rates", "src,dst,rate_kbps\na,b,250", {"ab/s": 250e3}, {}),
    ("link_rates", "src,dst,rate,bidirectional\na,b,2 MB/s,yes", {"ab/s": 16e6, "ba/s": 16e6}, {}),
    ("link_rates", "rx,a,b\na,0,0\nb,3,0", {"ab": 3}, {}),
    ("link_rates", "\n".join(nx.generate_graphml(RATED)), {"ab": 3, "ba": 3}, {}),
    ("link_rates", json.dumps(nx.node_link_data(RATED, edges="links")), {"ab": 3, "ba": 3}, {}),
    (
        "link_rates",
        json.dumps(nx.node_link_data(nx.DiGraph([*RATED.edges(data=True)]), edges="edges")),
        {"ab": 3},
        {},
    ),
]
DOUBTED = [
    ("traffic", "time,traffic_mb\n0,8\n1,16", [1, 2], MB),
    ("traffic", "time,bytes (eth0)\n0,1e6\n1,2e6", [1, 2], MB),
    ("traffic", "time,sent\n0,1\n1,2", [1, 2], {}),
    ("traffic", "time,up,down\n0,1,5\n1,2,5", [1, 2], {}),
    ("traffic", "0.5,1e6\n1.5,2e6", [1, 2], MB),
    ("traffic", "slot,packets\n0.5,1\n1.5,2", [1, 2], {}),
    ("traffic", "0\n12\n12\n30\n41\n41", [1, 2, 0, 1, 2], {"slot_s": 0.01}),
    ("traffic", "time_ms\n0\n12\n12\n30", [1, 2, 0, 1], {"slot_s": 0.01}),
    ("traffic", "1\n2\n3\n4\n5\n6", [1, 2, 3, 4, 5, 6], {}),
    ("traffic", "time,usec,packets\n0,1,1\n0,2,2", [3], {}),
    ("traffic", series("739312.41666700|739312.41678274"), [1, 2], {"slot_s": 10}),
    ("traffic", series("0|1000", "time (ticks)"), [1, 2], {}),
    ("traffic", series("59:00|60:00"), [1, 2], {"slot_s": 60}),
    ("traffic", series("01/02/2024|02/02/2024"), [1, 2], {"slot_s": 86400}),
    ("traffic", series("Feb 28 23:00|Mar 1 00:00"), [1, 2], HOURS),
    ("traffic", xlsx(["slot", "packets"], [0, "30.000"], [1, "4.500"]), [30_000, 4_500], {}),
    ("positions", "id,x,y\n#1,0,0\nb,30,4", {"#1": [0, 0], "b": [30, 4]}, {}),
    ("positions", "id,x,y\n#1,0,0\n#2,30,4", {"#1": [0, 0], "#2": [30, 4]}, {}),
    ("positions", "id,x,y\na,0,0\n#c,1,1\nb,30,4", AB, {}),
    ("positions", "Surveyed in feet\nid,x,y\na,0,0\nb,98.425,13.123", AB, {}),
    ("positions", "id,x (grid),y (grid)\na,0,0\nb,30,4", AB, {}),
    ("positions", "id,p,q\na,0,0\nb,30,4", AB, {}),
    ("positions", "id,x,y\n7,0,0\n7,30,4", ONE_TWO, {}),
    ("positions", "id,x,y,z\na,0,0,\nb,30,4,2", AB, {}),
    ("positions", "0.0 0.0 1.0\n30.0 4.0 1.0", ONE_TWO, {}),
    ("positions", geojson(*POINTS, ({}, shape("Polygon", []))), AB, {"units": "m"}),
    ("distance", "id,lat,lon\na,11.5754 E,48.1371 N\nb,11.5759 E,48.1374 N", {"m": 50}, {}),
    ("distance", "id,x (deg),y (deg)\na,11.5754,48.1371\nb,11.5759,48.1374", {"m": 50}, {}),
    ("distance", "48.1371 11.5754\n48.1374 11.5759", {"m": 50}, {}),
    ("distance", "# EPSG:3857\nx,y\n0,8399738\n100,8399738", {"m": 50.13}, {}),
    ("gains", TURNED.format("Empfänger"), DB, {}),
    ("gains", pd.DataFrame([[None, -61], [-62, None]], ["a", "b"], ["a", "b"]).to_json(), DB, {}),
    ("gains", "RSSI, tx power 20 dBm\n,a,b\na,0,-41\nb,-42,0", DB, {}),
    ("gains", "u,v,g\na,b,-61\nb,a,-62", DB, {}),
    ("gains", "a b 61\nb a 62", DB, {}),
    ("gains", "tx,rx,power,rssi\na,b,31,-61\nb,a,31,-62", DB, {"measured_tx_power_dbm": 0}),
    ("movement", "0 0 5 5\n0 20 5 45", {"0": WALK["0"]}, {}),
    ("movement", "0 0 5 5\n0 1 45 5\n20 0 5 45\n20 1 45 65", WALK, {}),
    ("link_rates", "# rates in Mbit/s\na b 3", {"ab/s": 3e6}, {}),
    ("link_rates", "source,target,weight\na,b,3", {"ab": 3}, {}),
    ("link_rates", "tx,rx,rate (mb/s)\na,b,3", {"ab/s": 3e6}, {}),
]


@pytest.mark.parametrize(("kind", "content", "expected", "keys"), READ, ids=range(len(READ)))
def test_what_a_file_says_is_used(reads_as, kind, content, expected, keys):
    assert reads_as(kind, content, expected, **keys)


@pytest.mark.parametrize(("kind", "content", "expected", "keys"), DOUBTED, ids=range(len(DOUBTED)))
def test_a_doubt_advises_a_key_that_gives_the_right_value(reads_as, advice, kind, content, expected, keys):
    with pytest.raises((InputError, NetsimWarning)) as refusal:  # the tests raise warnings as errors
        reads_as(kind, content, expected, **keys)
    right = []
    for key in advice(refusal.value):
        try:
            right.append(reads_as(kind, content, expected, **keys | key))
        except (InputError, NetsimWarning):  # the other reading may not even fit
            right.append(False)
    assert any(right), refusal.value


@pytest.mark.parametrize(
    ("kind", "content", "keys", "cause"),
    [
        ("gains", xlsx([None, "a", "b"], ["a", None, -61], ["b", "=C2", None]), {}, "no saved values"),
        ("gains", xlsx(["RSSI (dBm)", "a", "b"], ["a", 0, -41], ["b", -42, 0]), {}, "measured_tx_power_dbm"),
        ("gains", "Mean RSSI\n" + MATRIX.format(""), {}, "measured_tx_power_dbm"),
        ("gains", written(savemat, {"G": LINE * 1e-6, "F": LINE * 1e-7}), {"sheet": "H"}, "'H'.*has G, F"),
        ("gains", "tx,rx,power,rssi\na,b,0,-61\nb,a,5,-57", {"measured_tx_power_dbm": 0}, "differs"),
        ("positions", "x,y\n0,0", {"columns": {"east": "x"}}, "'east'"),
        ("positions", "x,y\n0,0\n9,9", {"crs": "EPSG:4978"}, "needs `z`"),
        ("movement", "0 0 0 9 5 5\n0 9 9", {"crs": "EPSG:3857"}, "plain lengths"),
        ("positions", TSP.format("GEO"), {"skip_unplaced": True}, "TSPLIB"),
        ("positions", "x,y,zone\n7e5,5e6,32N\n3e5,5e6,33N", {}, "several maps"),
        ("gains", "Common scale factor is 1e-6\n\n0 0.5\n0.4 0", {}, "gives a scale"),
        ("positions", COOJA, {}, "`movement`"),
        ("traffic", "time,cumulative bytes\n0,1\n1,2", MB, "running total"),
        ("traffic", "time,packets/min\n0,1\n1,2", MB, "rate"),
        (
            "traffic",
            "date,hour,packets\n2024-01-01,22,1\n2024-01-01,23,1\n2024-01-02,0,2",
            {},
            "part of the time",
        ),
        ("traffic", series("2024-01-01 10:00 IST|2024-01-01 11:00 UTC"), {}, "IST"),
        ("link_rates", "a b 3\nb a -1", {}, "line 2.*`link_rates`"),
        ("link_rates", "a b 3\na b 4", {}, "again"),
        ("link_rates", "tx,rx,rate (packets/s)\na,b,3", {}, "packets a slot"),
    ],
    ids=range(19),
)
def test_what_no_key_mends_is_refused_by_its_cause(reads_as, kind, content, keys, cause):
    with pytest.raises(InputError, match=cause):
        reads_as(kind, content, {}, **keys)


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("orient", ["columns", "index", "records", "split", "table"])
def test_each_orient_of_pandas_is_read(reads_as, saved, orient):
    nodes = pd.DataFrame({"name": ["a", "b"], "x": [0.0, 30.0], "y": [0, 4]})
    pairs = pd.DataFrame({"tx": ["a", "b"], "rx": ["b", "a"], "gain": [-61, -62]})
    load = pd.DataFrame({"time": pd.date_range("2024-03-01", periods=2, freq="s"), "packets": [1, 2]})
    matrix = pd.DataFrame(
        [[None, -61], [-62 + (orient in ("columns", "index")), None]], ["a", "b"], ["a", "b"]
    )
    frames = [("positions", nodes, AB), ("gains", pairs, DB), ("traffic", load, [1, 2])]
    frames += [("gains", matrix, {"ab": -61, "ba": matrix["a"]["b"]}), ("traffic", load[["packets"]], [1, 2])]
    if orient != "records":  # which drops the index
        frames += [("positions", nodes.set_index("name"), AB), ("traffic", load.set_index("time"), [1, 2])]
    for kind, frame, expected in frames:
        assert reads_as(kind, content := frame.to_json(orient=orient), expected), content
        assert readers.describe(saved(content))["kind"] == kind, content


def test_pandas_values_are_a_table_with_no_header(reads_as):
    assert reads_as("positions", pd.DataFrame(POS).to_json(orient="values"), THREE)
    assert reads_as("positions", pd.DataFrame(POS).to_json(), THREE)
    assert reads_as("gains", '[["a","b",-61],["b","a",-62]]', DB)
    assert reads_as("traffic", "[[1709251200000,1e6],[1709251201000,2e6]]", [1, 2], **MB)


def test_column_numbers_above_whole_numbers_bring_a_warning(saved):
    with pytest.warns(NetsimWarning, match="numbers the columns"):
        readers.read_positions(saved("0,1\n10,10\n25,3\n51,12"), readers.ReadOptions())


def test_a_listed_link_that_no_map_keeps_is_named(saved):
    ring = nx.cycle_graph(4)
    nx.set_node_attributes(
        ring, {n: {"lat": 35.5, "lon": x} for n, x in enumerate([0.5, 80.5, 170.5, -99.5])}
    )
    with pytest.warns(NetsimWarning, match="'3' to '0' is .* 8,599 km on the globe"):
        readers.read_positions(saved("\n".join(nx.generate_graphml(ring))), readers.ReadOptions())


def test_an_adjacency_matrix_beside_positions_lists_the_links(saved):
    files = {
        "positions": str(saved("a 0 0\nb 40 0\nc 80 10")),
        "gains": str(saved(written(np.save, LINE), "A")),
    }
    nodes = gather(NetworkTable(**files, links="listed"), 0)
    assert nodes.gain is None and nodes.edges.tolist() == np.argwhere(LINE).tolist()
    with pytest.warns(NetsimWarning, match='links = "listed"'):
        gather(NetworkTable(**files), 0)


def test_a_sheet_may_serve_one_of_two_files_but_must_serve_one(saved):
    both = str(saved(written(savemat, {"pos": POS, "G": LINE * 1e-6, "H": LINE * 1e-7})))
    assert gather(NetworkTable(positions=both, gains=both, sheet="H"), 0).gain.max() == pytest.approx(1e-7)
    one = str(saved(written(savemat, {"pos": POS, "G": LINE * 1e-6})))
    with pytest.raises(InputError, match="sheet is 'H'"):
        gather(NetworkTable(positions=one, gains=one, sheet="H"), 0)


def test_a_key_for_a_file_is_refused_without_the_file():
    with pytest.raises(ValueError, match="crs applies to a file of positions"):
        NetworkTable(positions=[[0, 0], [9, 9]], crs="EPSG:3857")


def test_a_run_says_and_keeps_what_it_understood(saved, caplog):
    line, flow = (
        "walk.dat: 2 moving nodes, Cooja, metres and seconds",
        {"source": 0, "destination": 1, "rate": 1},
    )
    scenario = {"slots": 2, "slot_s": 1, "network": {"movement": saved(COOJA, "walk.dat")}, "flows": [flow]}
    with caplog.at_level(logging.INFO, "netsim"):
        trace = netsim.run(netsim.Scenario(**scenario, policy="best-response"))
    assert line in caplog.messages and trace.meta["understood"] == [line]


def test_a_long_file_reads_the_same_in_blocks(reads_as, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 100)
    days = pd.date_range("2024-01-01", periods=40).strftime("%m/%d/%Y")  # only the 13th tells the order
    content = "date,packets,note\n" + "".join(f'{day},{n},"a\nb"\n' for n, day in enumerate(days))
    assert reads_as("traffic", content + "Total,780", list(range(40)), slot_s=86400)
    with pytest.raises(InputError, match="line 62: there is no such date"):
        reads_as("traffic", content.replace("01/31", "01/32"), [])
