"""What the figure of a sweep shows, read back from its artists."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import analysis
import netsim
from analysis.sweeps.means import sweep_means


def table_of(delays, verdicts, policy="mine"):
    """A row for each rate, counted from 1, and seed."""
    rows = [
        {"policy": policy, "rate": rate + 1.0, "seed": seed, "little_delay_slots": delay, "verdict": verdict}
        for rate, point in enumerate(zip(delays, verdicts, strict=True))
        for seed, (delay, verdict) in enumerate(zip(*point, strict=True))
    ]
    return pd.DataFrame(rows).assign(throughput=lambda table: table["rate"])


def drawn(table, **keys):
    ax = analysis.plot_sweep(table, Figure().subplots(), **keys)
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(("level", "t"), [(0.95, 4.303), (0.9, 2.920)])
def test_the_band_is_students_interval(level, t):
    ax = drawn(table_of([[9.0, 10.0, 11.0]] * 2, [["stable"] * 3] * 2), level=level)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [band.min(), band.max()] == pytest.approx([10 - t / 3**0.5, 10 + t / 3**0.5], abs=1e-3)


def test_one_unstable_seed_leaves_a_point_no_finite_delay():
    table = table_of(
        [[2, 2], [3, 3], [4, 900]], [["stable"] * 2, ["stable", "undecided"], ["stable", "unstable"]]
    )
    ax = drawn(table)
    curve, hollow, crosses = ax.lines[:3]
    np.testing.assert_array_equal(curve.get_ydata(), [2, 3, np.nan])
    assert (list(hollow.get_xdata()), list(crosses.get_xdata())) == ([2], [3])
    assert crosses.get_transform().transform(crosses.get_xydata())[0, 1] > ax.bbox.y1
    assert ax.get_xlim()[1] >= 3
    assert legend_of(ax) == ["mine", "undecided", "unstable: no finite delay"]
    np.testing.assert_array_equal(drawn(table, metric="throughput").lines[0].get_ydata(), [1, 2, 3])


def test_settings_are_never_averaged_together_and_names_stay_text():
    table = table_of([[1, 5]], [["stable"] * 2], policy="_$^$").assign(seed=0)
    with pytest.raises(netsim.InputError, match="twice"):
        drawn(table)
    table.insert(1, "network.spreading_gain", [8, 128])
    assert legend_of(drawn(table)) == [r" _\$^\$, spreading_gain 8", r" _\$^\$, spreading_gain 128"]


def test_failed_runs_are_left_out_aloud():
    with pytest.warns(netsim.NetsimWarning, match="1 of 2 runs failed"):
        assert list(drawn(table_of([[2, np.nan]], [["stable", None]])).lines[0].get_ydata()) == [2]


@pytest.mark.parametrize(
    ("keys", "message"), [({"metric": "dealy"}, "Did you mean 'delay'"), ({"level": 95}, "level is 95")]
)
def test_bad_arguments_are_named(keys, message):
    with pytest.raises(netsim.InputError, match=message):
        drawn(table_of([[1]], [["stable"]]), **keys)


def priced():
    """Power is 100 / V and delay V + seed, at each of two rates."""
    rows = [
        {"policy": "mine", "power_price": v, "rate": rate, "seed": seed, "verdict": "stable"}
        | {
            "mean_power_w": 100 * rate / v,
            "little_delay_slots": v + seed,
            "utility": -1 / v,
            "on_time": np.nan,
        }
        for v in (100.0, 1.0, 10.0)
        for rate in (1.0, 2.0)
        for seed in (0, 2)
    ]
    return pd.DataFrame(rows)


def test_one_metric_against_another_follows_the_key_with_most_values():
    ax = drawn(priced(), metric="mean_power_w", x="delay")
    assert legend_of(ax) == ["mine, rate 1", "mine, rate 2"]
    assert ax.lines[0].get_xydata().tolist() == [[2, 100], [11, 10], [101, 1]]
    assert [text.get_text() for text in ax.texts] == ["1", "10", "100"] * 2
    assert ax.collections[0].get_segments()[0][:, 0] == pytest.approx([0, 2 + 12.706], abs=1e-3)
    assert len(legend_of(drawn(priced(), metric="mean_power_w", x="delay", along="rate"))) == 3


def test_a_setting_serves_as_x_and_negative_values_stay_in_view():
    ax = drawn(priced(), metric="utility", x="power_price")
    assert ax.lines[0].get_xydata().tolist() == [[1, -1], [10, -0.1], [100, -0.01]]
    assert ax.get_xscale() == "log" and ax.get_ylim()[0] < -1


def test_an_unstable_point_has_no_finite_delay_on_x_either():
    table = priced().query("rate == 1")
    ax = drawn(
        table.assign(verdict=np.where(table["power_price"] == 100, "unstable", "stable")),
        metric="mean_power_w",
        x="delay",
    )
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [2, 11, np.nan])
    assert ax.lines[2].get_transform().transform(ax.lines[2].get_xydata())[0, 0] > ax.bbox.x1


def test_a_metric_that_no_run_has_is_refused():
    with pytest.raises(netsim.InputError, match="No run recorded on_time"):
        drawn(priced(), metric="on_time")


def test_in_a_pool_each_layout_is_one_sample_however_many_seeds_it_has():
    layouts = [
        table_of([[mean - 0.1, mean, mean + 0.1]], [["stable"] * 3]).assign(layout=layout)
        for layout, mean in enumerate([9, 10, 11])
    ]
    table = pd.concat(layouts)[["policy", "layout", "rate", "seed", "verdict", "little_delay_slots"]]
    (row,) = sweep_means(table, "delay", pool="layout").to_dict("records")
    ends = [row[f"little_delay_slots{end}"] for end in ("_low", "", "_high")]
    assert ends == pytest.approx([10 - 4.303 / 3**0.5, 10, 10 + 4.303 / 3**0.5], abs=1e-3)
    assert (row["samples"], row["stable"]) == (3, 9)
    assert legend_of(drawn(table, pool="layout")) == ["mine"] and len(legend_of(drawn(table))) == 3


def test_a_pdf_embeds_truetype():
    drawn(priced()).figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()


def test_an_interval_stays_within_what_its_metric_can_be():
    table = table_of([[1.0, 30.0]], [["stable"] * 2]).assign(on_time=[0.6, 1.0], utility=[1.0, 30.0])
    (point,) = sweep_means(table, ["delay", "on_time", "utility"]).itertuples()
    assert (point.little_delay_slots_low, point.on_time_low, point.on_time_high) == (0, 0, 1)
    assert point.utility_low == pytest.approx(15.5 - 12.706 * 14.5, rel=1e-4)
