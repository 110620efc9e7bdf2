"""Files whose plainest reading is wrong. Each gives the right value, or a message with the key that does."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer

import netsim
from netsim import InputError, NetsimWarning, readers
from netsim.config.build import build

CARS = "time,id,x,y\n" + "".join(
    f"{10 * step},car{car},{8.54 + 0.004 * car + 0.001 * step:.3f},47.37\n"
    for step in (0, 1)
    for car in range(3)
)
FARM = "name,{}\nhill,{}\nmill,{}\nbarn,0,0\nford,{}\n"


def positions(saved, content, **keys):
    return readers.read_positions(saved(content), readers.ReadOptions(**keys))


def tracks(saved, content, **keys):
    return readers.read_movement(saved(content), readers.ReadOptions(**keys)).waypoints


def apart_m(one, other):
    return np.linalg.norm(one[-3:] - other[-3:])


def test_tracks_in_bare_degrees_are_refused_with_the_key_that_reads_them(saved, advice):
    with pytest.raises(InputError, match="look like degrees") as refusal:
        tracks(saved, CARS)
    for keys in (advice(refusal.value)[0], {"crs": "EPSG:4326"}):
        first, second, _ = tracks(saved, CARS, **keys)
        assert apart_m(first[0], second[0]) == pytest.approx(302.1, abs=0.1)


def test_degrees_in_a_simulators_format_bring_a_warning(saved):
    with pytest.warns(NetsimWarning, match="look like degrees"):
        tracks(saved, "0 8.540 47.37 10 8.541 47.37\n0 8.544 47.37")


def test_gps_tracks_keep_their_distances_on_the_globe(saved):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"id": ["van", "post"] * 3000, "time": np.arange(6000) // 2})
    log["lat"], log["lon"] = 48.1 + rng.normal(0, 0.01, 6000), 11.5 + rng.normal(0, 0.01, 6000)
    van, post = tracks(saved, log.to_csv(index=False))
    true_m = Geod(ellps="WGS84").inv(
        *(log[axis][start::2].values for start in (0, 1) for axis in ("lon", "lat"))
    )[2]
    assert np.allclose(np.linalg.norm(van - post, axis=1), true_m, rtol=1e-5)


def test_a_track_leaves_out_the_rows_that_have_no_fix(saved):
    content = "id,time,lat,lon\nvan,0,48.1,11.5\nvan,9,0,0\nvan,30,48.101,11.5\npost,0,48.1,11.502"
    with pytest.raises(InputError, match=r"line 3.*no fix.*skip_unplaced"):
        tracks(saved, content)
    van, post = tracks(saved, content, skip_unplaced=True)
    assert van[:, 0].tolist() == [0, 30] and apart_m(van[0], post[0]) == pytest.approx(149, abs=0.1)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (FARM.format("lat,lon", "52.201,0.121", "52.203,0.125", "52.205,0.119"), {}),
        (FARM.format("x,y", "303300,5787300", "303600,5787500", "303200,5787800"), {"crs": "EPSG:32631"}),
    ],
)
def test_a_lone_node_at_zero_is_unplaced(saved, content, keys):
    with pytest.raises(InputError, match=r"'barn' has no position.*skip_unplaced"):
        positions(saved, content, **keys)
    assert positions(saved, content, skip_unplaced=True, **keys).ids == ("hill", "mill", "ford")


@pytest.mark.parametrize("others", [("0,0.01", "0.01,0", "0.01,0.01"), ("0,10", "10,0", "10,10")])
def test_a_node_at_zero_among_its_neighbours_is_placed(saved, others):
    assert len(positions(saved, FARM.format("lat,lon", *others)).ids) == 4


def test_places_about_the_earths_centre_keep_their_distance(saved):
    to_space = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
    points = np.column_stack(to_space.transform([8.5, 8.5], [47.0, 47.01], [400, 430]))
    layout = positions(saved, pd.DataFrame(points, columns=[*"xyz"]).to_csv(index=False), crs="EPSG:4978")
    assert apart_m(*layout.positions) == pytest.approx(apart_m(*points), rel=1e-4)
    assert layout.positions[:, 2] == pytest.approx([400, 430], abs=1e-3)


@pytest.mark.parametrize("header", ["x,y", "x (ft),y (ft)"])
def test_a_map_in_feet_is_converted_once(saved, header):
    layout = positions(saved, f"{header}\n990000,200000\n991000,200000", crs="EPSG:2263")
    assert apart_m(*layout.positions) == pytest.approx(304.8, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("step_s", [0.02, 1, 43_200, 86_400])
def test_each_way_that_pandas_writes_durations_is_read(reads_as, advice, step_s):
    load = pd.DataFrame({"time": pd.to_timedelta(np.arange(4) * step_s, unit="s"), "packets": [4, 6, 2, 8]})
    pythons = load.assign(time=[str(time.to_pytimedelta()) for time in load["time"]]).to_csv(index=False)
    for content in (
        load.to_json(orient="records", date_format="iso"),
        load.to_csv(),
        load.to_string(),
        pythons,
    ):
        assert reads_as("traffic", content, [4, 6, 2, 8], slot_s=step_s), content
    content = load.to_json(orient="records")
    with pytest.warns(NetsimWarning, match="milliseconds") as warned:
        reads_as("traffic", content, [], slot_s=1000 * step_s)
    assert reads_as("traffic", content, [4, 6, 2, 8], slot_s=step_s, **advice(warned[0].message)[0])


def test_durations_in_a_track_count_from_zero(reads_as):
    assert reads_as("movement", "id,time,x,y\na,PT5S,0,0\na,PT1M,9,0", {"a": [5, 0, 0, 60, 9, 0]})


@pytest.mark.parametrize("content", ["tx,rx,pathloss\na,b,-71\nb,a,-84", "loss (dB),a,b\na,0,-71\nb,-84,0"])
def test_negative_losses_are_gains_under_the_advised_key(reads_as, advice, content):
    with pytest.raises(InputError, match="negative") as refusal:
        reads_as("gains", content, {})
    (keys,) = advice(refusal.value)
    assert reads_as("gains", content, {"ab": -71, "ba": -84}, **keys)


@pytest.mark.parametrize("header", ["tx,rx,gain\n", "Site 4\nfrom,to,gain\n", "# tx,rx,gain\n", ""])
def test_a_list_with_a_blank_is_no_matrix(reads_as, header):
    assert reads_as("gains", header + "1,2,\n2,3,-70\n1,3,-80", {"23": -70, "13": -80})


def test_a_header_outranks_a_square_shape(reads_as):
    assert reads_as(
        "gains", "tx,rx,ch,gain\n1,2,1,-60\n2,1,1,-61\n3,2,1,-62\n3,1,1,", {"12": -60, "21": -61, "32": -62}
    )
    assert reads_as("gains", ",src,dst\nsrc,,-60\ndst,-61,", {"srcdst": -60, "dstsrc": -61})


def test_the_advice_to_leave_a_rate_blank_works(reads_as):
    with pytest.raises(InputError, match="leave it blank"):
        reads_as("link_rates", "tx,rx,rate\n1,2,#DIV/0!\n2,3,4\n1,3,1", {})
    with pytest.warns(NetsimWarning, match="line 2: 1 -> 2 has no rate"):
        assert reads_as("link_rates", "tx,rx,rate\n1,2,\n2,3,4\n1,3,1", {"23": 4, "13": 1})


@pytest.mark.parametrize(
    ("one", "other"), [("Mill", "mill"), ("mill 2", "mill2"), ("07", "7"), ("Mill", "Mill.")]
)
def test_ids_that_nearly_agree_are_both_named(saved, one, other):
    path = saved(f"tx,rx,rate\nGate,{one},10\n{other},Tower,10\nGate,Tower,1")
    with pytest.warns(NetsimWarning, match=f"'{one}' and '{other}'"):
        assert len(readers.read_link_rates(path, readers.ReadOptions()).rows) == 3


def test_inline_ids_that_nearly_agree_are_named_too():
    network = {"interference": "node", "link_rates": [["a", "Mill", 9], ["mill", "b", 9], ["a", "b", 1]]}
    with pytest.warns(NetsimWarning, match="'Mill' and 'mill'"):
        build(netsim.Scenario(network=network, flows=[{"source": "a", "destination": "b", "rate": 1}]))


def test_every_unused_column_is_named(saved):
    path = saved("tx,rx,rate,unit,bidirectional,prr,note\n1,2,1,Mbit/s,yes,0.5,roof")
    said = readers.read_link_rates(path, readers.ReadOptions()).details
    assert said["unused_columns"] == ["prr", "note"] and said["understood"].endswith(
        "not used here: 'prr', 'note'"
    )


@pytest.mark.parametrize(
    ("times", "fault"),
    [((50, 60), "starts at 50 s"), ((20, 60), "starts at 20 s"), ((0, 10), "ends at 10 s")],
)
def test_a_node_outside_its_track_brings_a_warning_whose_advice_silences_it(saved, advice, times, fault):
    rows = "time,id,x,y\n0,a,0,0\n0,b,200,0\n60,b,200,0\n{},car,100,0\n{},car,110,0".format(*times)
    scenario = netsim.Scenario(
        slots=40,
        slot_s=1,
        network={"movement": saved(rows)},
        flows=[{"source": "a", "destination": "b", "rate": 1}],
    )
    with pytest.warns(NetsimWarning, match=f"'car' {fault}") as warned:
        build(scenario)
    mended = scenario.replace(advice(warned[0].message)[0])
    build(mended)
    absent = [slot for slot in range(40) if not times[0] <= slot <= times[1]]
    (failure,) = mended.failures
    assert list(range(failure.from_slot, min(failure.to_slot or 40, 40))) == absent
