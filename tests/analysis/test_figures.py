"""What the figures draw, read back from their axes."""

import io
import warnings

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import analysis
import netsim
from analysis.figures.layout import layout
from analysis.figures.names import flow_labels, run_labels
from support import UNUSUAL, chain, unusual_trace

PLOTS = [
    getattr(analysis, f"plot_{name}") for name in ("network", "backlogs", "powers", "throughput", "delay")
]


def drawn(plot, trace, **options):
    ax = Figure().subplots()
    assert plot(trace, ax, **options) is ax
    return ax


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_backlogs_are_those_of_the_window():
    trace = netsim.run(chain(5.0))
    shown = lines(drawn(analysis.plot_backlogs, trace, slots=(20, 30)))
    assert list(shown) == ["node 1"]
    assert shown["node 1"].tolist() == [[slot, 5 + slot] for slot in range(20, 30)]
    ax = drawn(analysis.plot_backlogs, trace, average=10)
    assert lines(ax)["node 1"][:2].tolist() == [[4.5, 9.5], [14.5, 19.5]]
    assert "10 slots" in ax.get_xlabel()


def test_throughput_power_and_delay_are_those_of_a_full_buffer():
    trace, window = netsim.run(chain(8.0, buffer=12)), {"slots": (20, None)}
    shown = lines(drawn(analysis.plot_throughput, trace, **window))
    assert [set(shown[name][:, 1]) for name in ("arrived", "delivered", "dropped")] == [{8}, {4}, {4}]
    assert set(lines(drawn(analysis.plot_delay, trace, **window))["flow 1 → 2"][:, 1]) == {3}
    dbm = drawn(analysis.plot_powers, trace).collections[0].get_array().ravel()
    assert dbm.mask.tolist() == [True] + [False] * 99
    np.testing.assert_allclose(dbm[1:], 10 * np.log10(2000))
    for metric, value in {"backlog": 12, "throughput": 4, "delay": 3, "power": 2}.items():
        assert set(
            lines(drawn(analysis.plot_comparison, [trace], metric=metric, **window))["Capped"][:, 1]
        ) == {value}


def test_the_delay_curve_stops_short_by_the_undelivered_packets():
    ((label, curve),) = lines(drawn(analysis.plot_delay, netsim.run(chain(8.0, queues="packets")))).items()
    assert curve[-1, 1] == 4 * 99 / 800
    assert "undelivered" in label


def test_runs_of_one_policy_are_named_by_what_differs():
    traces = [netsim.run(chain(slots=5), seed=seed, rate=rate) for rate, seed in ((1, 0), (2, 0), (2, 1))]
    names = ["Capped, rate=1, seed=0", "Capped, rate=2, seed=0", "Capped, rate=2, seed=1"]
    assert list(lines(drawn(analysis.plot_comparison, traces))) == names


def test_names_stay_text_and_global_settings_stay_put():
    ids, before = ["_first", r"$\nosuch$"], dict(matplotlib.rcParams.copy())
    flow = {"source": ids[0], "destination": ids[1], "rate": 1}
    trace = netsim.run(chain(network={"positions": [[0, 0], [9, 0]], "ids": ids}, flows=[flow]))
    for plot in PLOTS:
        drawn(plot, trace).figure.savefig(io.BytesIO(), format="pdf")
    ax = drawn(analysis.plot_comparison, [trace, trace], labels=ids)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f"{name}</text>" in svg.getvalue() for name in ids)
    after = dict(matplotlib.rcParams.copy())
    assert after | {"backend": None} == before | {"backend": None}


@pytest.mark.parametrize("kind", UNUSUAL)
def test_unusual_traces_are_drawn_or_explained(kind):
    trace = unusual_trace(kind)
    for plot in [*PLOTS, analysis.plot_comparison]:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            ax = drawn(plot, trace)
        assert ax.get_xlabel()
        assert ax.lines or ax.collections or ax.texts


def test_a_far_outlier_is_pulled_in_and_the_rest_keep_their_places():
    positions = [[10 * (node % 3), 10 * (node // 3)] for node in range(9)] + [[1e6, 10]]
    placed = layout(netsim.run(chain(network={"positions": positions}, slots=1)), [0])
    assert placed.drawn_nearer.tolist() == [False] * 9 + [True]
    assert placed.xy[0, :9].tolist() == positions[:9]
    assert 20 < placed.xy[0, 9, 0] < 50


def test_a_chain_of_gains_is_drawn_in_its_order():
    gains = 1e-6 * (np.eye(8, k=1) + np.eye(8, k=-1))
    xy = layout(netsim.run(chain(nodes=8, network={"gains": gains}, slots=1)), [0]).xy[0]
    assert np.corrcoef(pdist(xy), pdist(np.arange(8.0)[:, None]))[0, 1] > 0.95


@pytest.mark.parametrize("options", [{"slots": 50}, {"slots": (9, 3)}, {"slots": (100, 200)}, {"average": 0}])
def test_a_bad_window_is_refused(options):
    with pytest.raises(netsim.InputError, match=next(iter(options))):
        drawn(analysis.plot_backlogs, netsim.run(chain()), **options)


def test_a_pdf_embeds_truetype_fonts():
    drawn(analysis.plot_backlogs, netsim.run(chain())).figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()


def test_refused_traffic_is_drawn_apart_and_is_not_undelivered():
    trace = netsim.run(chain(8.0, admission={"v": 16}, queues="packets", slots=300))
    shown = lines(drawn(analysis.plot_throughput, trace, slots=(100, None)))
    assert "dropped" not in shown
    assert shown["refused"][:, 1] == pytest.approx(8 - shown["delivered"][:, 1], abs=0.5)
    (curve,) = lines(drawn(analysis.plot_delay, trace)).values()
    assert curve[-1, 1] > 0.99


def test_the_plan_is_drawn_at_the_offered_rate():
    trace = netsim.run(chain(1.5, 3))
    with pytest.raises(netsim.InputError, match="planned"):
        drawn(analysis.plot_network, trace, planned=True)
    trace.meta["weight_rule"] = {"routes": [["1", "2", "3", 1.0], ["2", "3", "3", 1.0]]}
    ax = drawn(analysis.plot_network, trace, planned=True)
    assert (len(ax.patches), ax.figure.axes[-1].get_ylim()) == (2, (0, 1.5))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def two_flows(**keys):
    """Flow 1 → 2 takes every slot, and so starves flow 3 → 4."""
    flows = [{"source": 1, "destination": 2, "rate": 4}, {"source": 3, "destination": 4, "rate": 0.02}]
    return chain(nodes=4, flows=flows, **keys)


SLOWER = {"flows.0.rate": 1}
POISSON = {"flows.0.arrivals": "poisson", "flows.1.arrivals": "poisson"}
PHYSICAL = {"slot_s": 0.01, "network.packet_bytes": 100}


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        ({}, {"link_sharing": True, "buffer": 9}, ["link_sharing=false", "buffer=9, link_sharing=true"]),
        ({"admission.v": 5}, {"admission.v": 50}, ["admission.v=5", "admission.v=50"]),
        ({}, SLOWER, ["flows.0.rate=4", "flows.0.rate=1"]),
        ({}, SLOWER | {"flows.1.rate": 0.005}, ["rate=4.02", "rate=1.005"]),
        ({}, POISSON, ["flows.arrivals=constant", "flows.arrivals=poisson"]),
        ({}, {"failures": [{"node": 3, "from_slot": 1}]}, ["no failures", "1 failure"]),
        ({}, {"weights": "shortest-path", "weight_options.bias": 1},
         ["weights=differential-backlog", "weights=shortest-path, weight_options.bias=1"]),
        ({}, {"network.positions": [[11 * k, 0] for k in range(4)]},
         ["network.positions no. 1", "network.positions no. 2"]),
        # A bandwidth changes the default of spreading_gain, which the user did not touch.
        (PHYSICAL, PHYSICAL | {"network.bandwidth_hz": 1e5}, ["", "network.bandwidth_hz=100000"]),
    ],
)  # fmt: skip
def test_runs_are_named_by_the_keys_that_were_changed(first, second, names):
    traces = [netsim.run(two_flows(slots=2).replace(keys)) for keys in (first, second)]
    assert [name.removeprefix("Capped").removeprefix(", ") for name in run_labels(traces)] == names


def test_a_flow_is_named_by_its_ends_after_any_name_of_its_own():
    flows = [{"source": source, "destination": 6, "rate": 1} for source in (1, 2)]
    flows += [{"name": "up", "source": source, "destination": 5, "rate": 1} for source in (1, 2, 3, 4)]
    trace = netsim.run(chain(nodes=6, flows=flows, slots=1))
    assert flow_labels(trace) == ["1, 2 → 6", "up (4 sources → 5)"]


def test_a_flow_keeps_its_colour_in_every_figure_whichever_flows_are_named():
    trace = netsim.run(two_flows(record="summary"))
    axes = [drawn(plot, trace) for plot in (analysis.plot_backlogs, analysis.plot_throughput)]
    axes.append(drawn(analysis.plot_delay, trace, top=1))
    axes.append(drawn(analysis.plot_delay, netsim.run(two_flows(queues="packets")), top=1))
    colours = [
        [line.get_color() for line in ax.lines if line.get_label().startswith("flow 3 → 4")] for ax in axes
    ]
    assert colours == [colours[0]] * 4 and len(colours[0]) == 1
    assert [line.get_color() for line in axes[1].lines].count(colours[0][0]) == 1


@pytest.mark.parametrize("queues", ["fluid", "packets"])
def test_a_starved_flow_stays_in_the_delay_figure(queues):
    trace = netsim.run(two_flows(queues=queues))
    assert trace.flows.query("flow == '4'")["delivered"].sum() == 0
    assert legend(drawn(analysis.plot_delay, trace, top=1)) == ["flow 3 → 4 (nothing delivered)", "1 more"]


def test_a_stalled_run_is_drawn_above_the_one_that_delivers():
    good, stalled = (netsim.run(chain(failures=[{"link": [1, 2], "from_slot": slot}])) for slot in (999, 3))
    ax = drawn(analysis.plot_comparison, [good, stalled], metric="delay", labels=["good", "bad"], average=10)
    assert legend(ax)[:2] == ["good", "bad (mostly stalled)"]
    stalls = np.array(ax.collections[0].get_segments())
    assert (stalls[..., 0].min(), stalls[..., 0].max()) == (10, 100)
    highest_delay = max(np.nanmax(line.get_ydata()) for line in ax.lines[:2])
    assert max(highest_delay, *ax.get_yticks()) < stalls[..., 1].min() < ax.get_ylim()[1]
    assert "nothing delivered" in ax.texts[0].get_text()


def marked_changes(ax):
    marks = [marks for marks in ax.collections if marks.get_label() == "traffic changes"]
    return [start[0] + 0.5 for found in marks for start, _ in found.get_segments()]


def test_failures_and_changes_of_traffic_are_marked_on_every_timeline():
    failures = [{"node": 2, "from_slot": 20, "to_slot": 30}, {"link": [1, 2], "from_slot": 90}]
    trace = netsim.run(chain([[0, 1.0], [10, 1.0], [50, 2.0], [500, 1.0]], failures=failures))
    axes = [drawn(plot, trace) for plot in PLOTS[1:]]
    for metric in ("backlog", "throughput", "delay", "power"):
        axes.append(drawn(analysis.plot_comparison, [trace, trace], metric=metric))
    for ax in axes:
        shades = {p.get_label(): (p.get_x() + 0.5, p.get_width()) for p in ax.patches if p.get_label()}
        assert shades == {
            "node 2 down in slots 20 to 29": (20, 10),
            "link 1\N{EN DASH}2 down in slots 90 to 99": (90, 10),
        }
        assert marked_changes(ax) == [50]
        assert {*shades, "traffic changes"} < {*legend(ax), ""}
    assert legend(drawn(analysis.plot_backlogs, trace, slots=(60, 80))) == ["node 1"]


def test_many_failures_are_shaded_once_where_they_overlap():
    spans = [(10, 40), (20, 30), (40, 45), (60, 70)]
    failures = [{"node": 3, "from_slot": start, "to_slot": stop} for start, stop in spans]
    ax = drawn(analysis.plot_backlogs, netsim.run(two_flows(failures=failures)))
    assert [(shade.get_x() + 0.5, shade.get_width()) for shade in ax.patches] == [(10, 35), (60, 10)]
    assert legend(ax)[-1] == "a node or link is down (4 failures)"


def test_the_marks_of_repeated_traffic_are_where_the_arrivals_change():
    scenario = chain([[5, 1.0], [12, 3.0], [40, 9.0]]).replace({"flows.0.repeat_slots": 20})
    trace = netsim.run(scenario)
    changes = np.flatnonzero(np.diff(trace.slots["arrived"])) + 1
    ax = drawn(analysis.plot_throughput, trace, slots=(30, 100))
    assert marked_changes(ax) == [slot for slot in changes if slot > 30]


def test_the_end_of_a_recording_is_marked(tmp_path):
    (path := tmp_path / "traffic.csv").write_text("packets\n" + "1\n2\n" * 15)
    trace = netsim.run(chain(flows=[{"source": 1, "destination": 2, "traffic": str(path)}]))
    assert marked_changes(drawn(analysis.plot_backlogs, trace)) == [30]


def test_compared_throughputs_stand_beside_their_arrivals():
    light, capped, heavy = (netsim.run(chain(r, options={"rate": c})) for r, c in ((2, 4), (2, 1), (3, 4)))
    same = drawn(analysis.plot_comparison, [light, capped], metric="throughput")
    assert set(lines(same)["arrived"][:, 1]) == {2}
    other = drawn(analysis.plot_comparison, [light, heavy], metric="throughput")
    assert [set(line.get_ydata()) for line in other.lines[-2:]] == [{2}, {3}]


def test_no_label_of_the_network_covers_a_node():
    positions = [[0, 0], [3, 3], [6, 6], [100, 100], [97, 97], [0, 100]]
    ax = drawn(analysis.plot_network, netsim.run(chain(network={"positions": positions}, slots=3)))
    ax.figure.draw_without_rendering()
    centres = ax.transData.transform(positions)
    assert len(ax.texts) == 6
    assert not any(text.get_window_extent().count_contains(centres) for text in ax.texts)
