"""Table I: the highest stable rates, by the paper's own method."""

import math
from collections.abc import Sequence

import pandas as pd

import analysis
import netsim
import scenarios
from analysis.search import MIN_CONFIRM_SLOTS
from analysis.verdicts import GROWTH_LIMIT

POLICIES = ("batch-high-sinr", "adaptive-high-sinr", "batch-sa", "adaptive-sa", "best-response")
PUBLISHED = {
    "paper-1": (9.7, 9.7, 10.4, 10.4, 5.7),
    "paper-2": (2.4, 2.4, 7.5, 7.5, 2.1),
    "paper-3": (12.6, 12.6, math.nan, 15.7, 4.4),
}
BUILT_IN_LAYOUT = 1
_FIRST_RATE, _RAMP, _TOLERANCE = 1.0, 1.08, 1.005
_RETRY = 1.02  # stability need not be in order of rate, so one failure does not end the ramp
_FIRST_LOOK_SLOTS = 125  # the run is then doubled until it has settled; the paper's have 100 or 1,000 slots
_BLOCKS = 16  # means over blocks hide the backlog's rise and fall from slot to slot
_RESOLUTION = 0.05  # packets a slot; the paper gives its rates to a tenth


def on_layout(name: str, layout: int) -> netsim.Scenario:
    """One of the paper's scenarios, with the nodes placed by another seed."""
    return scenarios.load(name).replace({"network.random.seed": layout})


def entry(name: str, layout: int, policy: str) -> netsim.Scenario:
    """The scenario of one entry of the table. The paper, too, gives Best Response longer to settle."""
    slots = 2000 if policy == "best-response" else 1000
    return on_layout(name, layout).replace(record="summary", policy=policy, slots=slots)


def settling_limit(scenario: netsim.Scenario) -> dict[str, float]:
    """The paper's method: raise the `rate` until the backlog fails to level off within the scenario's slots.

    The answer must also hold over 4,000 slots, or it is lowered until it does.
    """

    def levels_off(rate: float) -> bool:
        simulation = netsim.Simulation(scenario, rate=rate)
        while simulation.slot < scenario.slots:
            simulation.step(simulation.slot or _FIRST_LOOK_SLOTS)
            if _movement(simulation.trace().slots) * rate < _RESOLUTION:
                return True
        return False

    def confirmed(rate: float) -> bool:
        return (
            analysis.stability(netsim.run(scenario, rate=rate, slots=MIN_CONFIRM_SLOTS)).growth < GROWTH_LIMIT
        )

    low = _FIRST_RATE
    while levels_off(low * _RAMP) or levels_off(low * _RAMP * _RETRY):
        low *= _RAMP
    high = low * _RAMP
    while high > low * _TOLERANCE:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if levels_off(middle) else (low, middle)
    step = _TOLERANCE
    while not confirmed(low):
        low, step = low / step, step**1.5
    return {"rate": low}


def _movement(slots: pd.DataFrame) -> float:
    """How far the backlog moves in the second half of a run, as a share of the arrivals in it."""
    width = len(slots) // (2 * _BLOCKS)
    means = slots["backlog"].to_numpy()[-_BLOCKS * width :].reshape(_BLOCKS, width).mean(axis=1)
    # Values along a straight line span sqrt(12) times their standard deviation.
    return float(means.std() * math.sqrt(12) / slots["arrived"].iloc[len(slots) // 2 :].sum())


def summarise(cells: pd.DataFrame, layouts: Sequence[int]) -> pd.DataFrame:
    """A row a scenario and policy, from rows of `scenario`, `policy`, `layout` and `rate`."""
    rows = []
    for name, published in PUBLISHED.items():
        own = cells[cells["scenario"] == name]
        rates = own.pivot(index="layout", columns="policy", values="rate")
        for policy, value in zip(POLICIES, published, strict=True):
            found = rates[policy]
            rows.append(
                {"scenario": name, "policy": policy, "published": value, "ours": found[layouts[0]]}
                | {"lowest": found.min(), "highest": found.max()}
                | {"agrees": bool(_agrees(rates, policy, dict(zip(POLICIES, published, strict=True))).all())}
            )
    return pd.DataFrame(rows)


def _agrees(rates: pd.DataFrame, policy: str, published: dict[str, float]) -> "pd.Series[bool]":
    """For each layout, whether the rate is as near to the paper's, or to its batch twin's, as we ask."""
    if policy == "adaptive-high-sinr":
        return (rates[policy] - rates["batch-high-sinr"]).abs() <= 0.2
    if policy == "adaptive-sa":
        return rates[policy] >= 0.97 * rates["batch-sa"]
    if policy == "batch-sa":
        value = published["adaptive-sa"] if math.isnan(published[policy]) else published[policy]
        return (rates[policy] - value).abs() <= 0.1 * value
    share = 0.15 if policy == "best-response" else 0.1
    return (rates[policy] - published[policy]).abs() <= max(share * published[policy], 0.35)
