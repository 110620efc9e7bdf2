"""The sum rate of 50 pairs in one slot, after Shen and Yu (2017) and Shen, Shi, Zhang and Letaief (2021)."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import netsim
from analysis.figures import style
from scenarios.studies.study import ANY_NUMBER, NOT_NEGATIVE, SHARE, Row, Size, Study, error_bars, timed_solve

_SIDE_M, _APART_M = 1000.0, (2.0, 65.0)
_ANTENNA_GAIN_DB = 2.5  # on direct links only
_BASELINE = "wmmse, from full power"


def layout(pairs: int, seed: int) -> netsim.Scenario:
    """Node k sends to node pairs + k. Its one flow is never used: `problem_of` sets the weights."""
    rng = np.random.default_rng(seed)
    senders = rng.uniform(0, _SIDE_M, (pairs, 2))
    receivers, outside = senders.copy(), np.ones(pairs, dtype=np.bool_)
    while outside.any():
        apart_m, angle = rng.uniform(*_APART_M, pairs), rng.uniform(0, 2 * np.pi, pairs)
        receivers[outside] = (senders + apart_m[:, None] * np.c_[np.cos(angle), np.sin(angle)])[outside]
        outside[:] = ((receivers < 0) | (receivers > _SIDE_M)).any(axis=1)
    links = [[node, pairs + node] for node in range(1, pairs + 1)]
    network = {
        "positions": np.vstack([senders, receivers]).tolist(),
        "links": links,
        "path_loss": "two-ray",
        "frequency_hz": 2.4e9,
        # Their law turns from 20 to 40 dB a decade at 4h² / λ for h = 1.5 m, and ours at 4πh² / λ.
        "antenna_height_m": 1.5 / np.sqrt(np.pi),
        "shadowing_db": 8,
        "max_link_power_dbm": 40,
        "noise_dbm": -169 + 10 * np.log10(5e6),
        "spreading_gain": 1,
        "log_base": 2,
    }
    flows = [{"source": 1, "destination": pairs + 1, "rate": 1}]
    return netsim.Scenario(network=network, flows=flows, channel={"model": "rayleigh"}, slots=1, seed=seed)


def problem_of(scenario: netsim.Scenario) -> netsim.Problem:
    """The first slot's problem, with the antennas' gain and equal weights."""
    problem = netsim.Simulation(scenario).problem
    gain = problem.gain.copy()
    gain[problem.tx, problem.rx] *= 10 ** (_ANTENNA_GAIN_DB / 10)
    return problem.replace(gain=gain, weight=np.ones(len(problem.tx)))


def measure(scenario: netsim.Scenario) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*did not converge", netsim.NetsimWarning)  # it has a column
        solution, ms = timed_solve(problem_of(scenario), scenario)
    return {"sum_rate": solution.objective, "ms": ms, "converged": solution.converged}


def _compare(runs: pd.DataFrame) -> pd.DataFrame:
    """Each run's lead over WMMSE on the same layout, as a percentage of WMMSE's mean."""
    baseline = runs[runs["row"] == _BASELINE].set_index("seed")["sum_rate"]
    return runs.assign(lead_percent=100 * (runs["sum_rate"] - runs["seed"].map(baseline)) / baseline.mean())


def _draw(figure: Figure, table: pd.DataFrame) -> None:
    labels = {
        "sum_rate": "Sum rate (bit/s/Hz)",
        "lead_percent": "Lead over WMMSE on the same layouts (%)",
        "ms": "Time a layout (ms)",
    }
    places = np.arange(len(table))
    rate, lead, time = axes = figure.subplots(1, 3, sharey=True)
    for ax, (metric, label) in zip(axes, labels.items(), strict=True):
        style.axes(ax, label, "").errorbar(
            table[metric],
            places,
            xerr=error_bars(table, metric),
            fmt="o",
            color=style.COLORS[0],
            label="ours",
        )
    if "sum_rate_published" in table:
        rate.plot(table["sum_rate_published"], places, "*", color=style.COLORS[1], ms=11, label="published")
    rate.set_yticks(places, [style.literal(name) for name in table["row"]])
    rate.invert_yaxis()
    if table["lead_percent"].isna().all():
        lead.text(0.5, 0.5, "WMMSE was not run", transform=lead.transAxes, ha="center")
    lead.axvline(0, color=style.GREY, linewidth=0.8)
    time.set_xscale("log")
    figure.legend(*rate.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)


study = Study(
    name="device-to-device",
    title="Device-to-device sum rate, after Shen et al. (2021)",
    axis="pairs",
    quick=Size((50,), 100),
    full=Size((50,), 500),
    rows=(
        Row(
            _BASELINE,
            {"policy": "wmmse", "options": {"start": "full", "max_iterations": 100}},
            "At most 100 iterations. The layouts follow their recipe, and are not their samples.",
            {50: {"sum_rate_published": 200.2}},
        ),
        Row("fractional programming", None, "Not run here.", {50: {"sum_rate_published": 199.7}}),
        Row("wmmse", {"policy": "wmmse"}, "The better of two starts, each run until it converges."),
        Row("batch-sa", {"policy": "batch-sa"}),
        Row("distributed-sa, 100 rounds", {"policy": "distributed-sa", "options": {"rounds": 100}}),
        Row("portfolio", {"policy": "portfolio"}),
    ),
    metrics={"sum_rate": NOT_NEGATIVE, "lead_percent": ANY_NUMBER, "ms": NOT_NEGATIVE, "converged": SHARE},
    problem=problem_of,
    scenario=layout,
    measure=measure,
    compare=_compare,
    draw=_draw,
)
