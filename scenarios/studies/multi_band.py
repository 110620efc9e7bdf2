"""Band and power allocation in a cellular network, after Nasir and Guo (arXiv 2012.10682), Table I."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import j0

import netsim
from analysis.figures import style
from netsim.toolkit import Floats
from scenarios.studies.study import NOT_NEGATIVE, Row, Size, Study, error_bars, timed_solve

SITES_APART_M, NEAREST_M = 800.0, 35.0
_LOSS_AT_1_KM_DB, _LOSS_EXPONENT = 128.1, 3.76
_MEAN_FADE = 4 / np.pi  # their code scales the fading's amplitude to a mean of 1, and so its power to this
_DOPPLER_HZ, _SLOT_S = 10.0, 0.02
_ANGLES = np.arange(6) * np.pi / 3
_TO_NEIGHBOURS_M = SITES_APART_M * np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]  # (6, 2)

# Their Table I in bit/s/Hz a link, by cells, links and bands.
_THEIR_METHODS = ("learned agents", "fractional programming", "random")
PUBLISHED = {
    (5, 20, 1): (1.51, 1.58, 0.41),
    (5, 20, 2): (2.63, 2.66, 0.99),
    (5, 20, 4): (4.57, 3.81, 2.12),
    (10, 50, 1): (1.26, 1.31, 0.25),
    (10, 50, 2): (2.08, 2.08, 0.59),
    (10, 50, 4): (3.34, 2.90, 1.31),
    (10, 50, 5): (3.79, 3.18, 1.64),
    (10, 50, 10): (5.71, 4.44, 2.99),
}
_WHO_KNOWS_WHAT = (
    "Our policy is central, as their fractional programming is. "
    "Their learned agents are not: each sees only local, late information."
)


def layout(cells: int, links: int, bands: int, seed: int) -> netsim.Scenario:
    """The first nodes are the sites, and the rest their receivers. The one flow is never used."""
    rng = np.random.default_rng([seed, cells])
    sites, cell = _sites(cells), np.arange(links) * cells // links
    receivers = sites[cell] + [_place_in_a_cell(rng) for _ in range(links)]
    network = {
        "positions": np.vstack([sites, receivers]).tolist(),
        "links": np.c_[cell + 1, cells + 1 + np.arange(links)].tolist(),
        "path_loss": "log-distance",
        "path_loss_exponent": _LOSS_EXPONENT,
        "reference_loss_db": _LOSS_AT_1_KM_DB - 30 * _LOSS_EXPONENT - 10 * np.log10(_MEAN_FADE),  # at 1 m
        "shadowing_db": 10,
        "max_link_power_dbm": 38,
        "noise_dbm": -114,
        "spreading_gain": 1,
        "log_base": 2,
        "max_sinr_db": 30,
        "bands": bands,
        "one_band_per_link": bands > 1,
    }
    return netsim.Scenario(
        network=network,
        flows=[{"source": 1, "destination": cells + 1, "rate": 1}],
        channel={"model": "gauss-markov", "correlation": j0(2 * np.pi * _DOPPLER_HZ * _SLOT_S)},
        policy="portfolio",
        slots=2,
        seed=seed,
    )


def _sites(cells: int) -> Floats:
    """(cells, 2) Centres of hexagons, ring by ring: each site in turn gets the neighbours that it lacks."""
    sites = [np.zeros(2)]
    for index in range(cells):
        for place in sites[index] + _TO_NEIGHBOURS_M:
            if len(sites) < cells and np.linalg.norm(sites - place, axis=1).min() > SITES_APART_M / 2:
                sites.append(place)
    return np.array(sites)


def _place_in_a_cell(rng: np.random.Generator) -> Floats:
    """(2,) A point relative to its site: uniform in the hexagon, and over `NEAREST_M` from the centre."""
    while True:
        place = rng.uniform(-SITES_APART_M, SITES_APART_M, 2)
        if NEAREST_M < np.linalg.norm(place) < np.linalg.norm(place - _TO_NEIGHBOURS_M, axis=1).min():
            return place


class Random(netsim.Policy):
    """Each pair of nodes picks a band or silence with equal odds, and a power that is uniform in watts."""

    honours = ("network.one_band_per_link",)

    def allocate(self, problem: netsim.Problem) -> netsim.Allocation:
        network = problem.network
        choice = problem.rng.integers(network.bands + 1, size=network.pair.max() + 1)  # the last is silence
        power_w = problem.rng.uniform(0, problem.max_power_w)
        return netsim.Allocation(np.where(problem.band == choice[network.pair], power_w, 0.0))


def _two_slots(scenario: netsim.Scenario) -> tuple[netsim.Problem, netsim.Problem]:
    """The problems of the first two slots, with equal weights. The policy has no effect on the gains."""
    simulation = netsim.Simulation(scenario, Random)
    weight = np.ones(len(simulation.network.tx))
    first = simulation.problem.replace(weight=weight)
    simulation.step()
    return first, simulation.problem.replace(weight=weight)


def problem_of(scenario: netsim.Scenario) -> netsim.Problem:
    """The first slot's problem, with equal weights."""
    return _two_slots(scenario)[0]


def measure(scenario: netsim.Scenario) -> dict[str, float]:
    """The mean `rate` of a link, and `rate_late`, which the same powers give on the next slot's gains."""
    now, next_slot = _two_slots(scenario)
    solution, ms = timed_solve(now, scenario)
    links = len(scenario.network.links)
    return {
        "rate": solution.objective / links,
        "rate_late": next_slot.objective(solution.power_w) / links,
        "ms": ms,
    }


def _draw(figure: Figure, table: pd.DataFrame) -> None:
    """The rate against the number of bands for each size of network, and then the time of a solve."""
    sizes = table.groupby(["cells", "links"], sort=False)
    *axes, time = figure.subplots(1, sizes.ngroups + 1)
    style.axes(time, "Bands", "Time of a solve (ms)").set_xticks(table["bands"].unique())
    for ax, marker, ((cells, links), lines) in zip(axes, style.MARKERS, sizes, strict=False):
        style.axes(ax, "Bands", "Rate of a link (bit/s/Hz)").set(
            title=f"{cells} cells, {links} links", xticks=lines["bands"].unique()
        )
        for index, (name, own) in enumerate(lines.groupby("row", sort=False)):
            color, label, bands = style.COLORS[index % len(style.COLORS)], style.literal(name), own["bands"]
            if "rate_published" in own and own["rate_published"].notna().any():
                star = {"color": color, "markersize": 10, "markerfacecolor": "none"}
                ax.plot(bands, own["rate_published"], "*", label=f"{label}, published", **star)
            if own["rate"].isna().all():
                continue
            line = {"color": color, "marker": marker, "markersize": 3.5, "elinewidth": 0.7}
            ax.errorbar(bands, own["rate"], error_bars(own, "rate"), label=label, **line)
            if name != "random":  # which reads no gains, and takes no time
                late = {"label": f"{label}, gains a slot late", "linestyle": "--", **line}
                ax.errorbar(bands, own["rate_late"], error_bars(own, "rate_late"), **late)
                time.errorbar(
                    bands, own["ms"], error_bars(own, "ms"), label=f"{label}, {links} links", **line
                )
        ax.set_ylim(bottom=0)
    time.set_ylim(bottom=0)
    style.legend(time)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False,
        title=_WHO_KNOWS_WHAT,
    )  # fmt: skip


def _published(method: str) -> dict[tuple[int, int, int], dict[str, float]]:
    return {
        point: {"rate_published": rates[_THEIR_METHODS.index(method)]} for point, rates in PUBLISHED.items()
    }


study = Study(
    name="multi-band",
    title="Bands and powers in a cellular network, after Nasir and Guo",
    axis=("cells", "links", "bands"),
    quick=Size(tuple(PUBLISHED), 10),
    full=Size(tuple(PUBLISHED), 200),
    rows=(
        Row("portfolio", {"policy": "portfolio"}, _WHO_KNOWS_WHAT),
        Row("learned agents", None, "Not run here.", _published("learned agents")),
        Row("fractional programming", None, "Not run here.", _published("fractional programming")),
        Row(
            "random",
            {"policy": Random},
            "It checks the set-up, on five times as many layouts. The published figures are from 10 layouts.",
            _published("random"),
            layouts_factor=5,
        ),
    ),
    metrics=dict.fromkeys(("rate", "rate_late", "ms"), NOT_NEGATIVE),
    scenario=layout,
    problem=problem_of,
    measure=measure,
    draw=_draw,
)
