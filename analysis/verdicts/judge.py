"""The verdict: the criteria in their order, and the reason that each gives."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

import netsim
from analysis.metrics import reading, series
from analysis.metrics.sources import Sources
from analysis.verdicts import paths
from analysis.verdicts.bounds import exceeded_bound
from analysis.verdicts.grants import Unmet, demand_exceeds_grant, unmet_demand
from analysis.verdicts.growth import (
    GROWTH_LIMIT,
    Growth,
    is_bounded,
    keeps_its_pace,
    seems_to_grow,
    stays_level,
    surely_grows,
)
from analysis.verdicts.horizon import MIN_SLOTS, Horizon, horizon
from analysis.verdicts.queues import JudgedQueues
from netsim.arrays import Bools

Word = Literal["stable", "unstable", "undecided"]


@dataclass(frozen=True)
class Verdict:
    """What `stability` says of a run.

    Attributes
    ----------
    verdict : {"stable", "unstable", "undecided"}
    slots : int
        The length of the run. The verdict speaks only of these slots.
    growth : float
        The share of the second half's admitted traffic that joined the backlog or was dropped.
    reason : str
        What decided it, in words.
    """

    verdict: Word
    slots: int
    growth: float
    reason: str

    def __repr__(self) -> str:
        return f"<{self.verdict} over {self.slots:,} slots: {self.reason}>"


class Finding(NamedTuple):
    """A verdict, with what the search for the highest stable rate needs to know of it."""

    word: Word
    reason: str
    doubt: float = 0.0  # if stable: the share by which the rate may still be too high
    overload: float = 0.0  # if a bound proves it unstable: the load over that bound
    lossy: bool = False  # if undecided: that is for drops, which no longer run can mend
    filling: bool = False  # if undecided: relays' queues are on their way up


def stability(trace: netsim.Trace) -> Verdict:
    """Judge whether a run's queues stay bounded.

    A run is stable if every flow's backlog stays level, drains when long, or has all but settled. It is
    unstable if its load exceeds a proven bound, if a flow loses 1% of its packets, or if a backlog keeps
    growing while the queues demand more than the policy grants. Otherwise it is undecided: run longer.

    Parameters
    ----------
    trace : Trace
        One run, with any `record`. The later half of its slots since the scenario's last change is judged.

    Returns
    -------
    Verdict
        Its `verdict`, `slots`, `growth` and `reason`.

    Examples
    --------
    >>> import analysis, netsim
    >>> link = {"positions": [[0, 0], [100, 0]]}  # it carries 10.8 packets a slot
    >>> flow = {"source": 1, "destination": 2, "rate": 5}
    >>> scenario = netsim.Scenario(network=link, flows=[flow], slots=200)
    >>> [analysis.stability(netsim.run(scenario, rate=rate)).verdict for rate in (10, 12)]
    ['stable', 'unstable']
    """
    return assess(trace)[0]


def assess(trace: netsim.Trace) -> tuple[Verdict, Finding]:
    slots, sources = series.length(trace), Sources(trace)
    ahead = horizon(trace.meta, sources.setup)
    start, second_half = ahead.last_change(slots), range(slots // 2, slots)
    if slots - start < ahead.shortest:
        since = f" after the change at slot {start:,}" if start else ""
        finding = Finding("undecided", f"a verdict needs {ahead.shortest:,} slots{since}")
    else:
        finding = _Judge(sources, ahead).finding()
        if ahead.periods:
            second_half = ahead.blocks(slots).judged
    reason = "; ".join(filter(None, [finding.reason, ahead.unreached(slots)]))
    return Verdict(finding.word, slots, _share_kept_or_lost(trace, second_half), reason), finding


def advice(trace: netsim.Trace) -> str | None:
    """A line for the summary of a run whose queues were still filling."""
    verdict, finding = assess(trace)
    if not finding.filling:
        return None
    mend = (
        "Run longer, or lower the rate." if follows_plan(trace) else 'Try weights = "planned", or run longer.'
    )
    kept = f"{verdict.growth:.1%} of the second half's traffic stayed in them"
    return f"The queues are still filling: {kept}. {mend}"


def follows_plan(trace: netsim.Trace) -> bool:
    """Whether the weight rule tells of routes of its own, along which queues need not fill first."""
    return "routes" in trace.meta.get("weight_rule", {})


def _share_kept_or_lost(trace: netsim.Trace, span: range) -> float:
    if span.stop < MIN_SLOTS:
        return math.nan
    arrived, refused, dropped = (
        reading.total(trace, "flows", column, span).sum() for column in ("arrived", "refused", "dropped")
    )
    before, after = (
        reading.total(trace, "flows", "backlog", range(end - 1, end)) for end in reading.ends(span)
    )
    return float(series.ratio((after - before).sum() + dropped, arrived - refused))


class _Judge:
    """Judges a run that is long enough. Each criterion gives a finding, or None to leave it to the next."""

    def __init__(self, sources: Sources, ahead: Horizon) -> None:
        self._trace, self._ahead, self._slots = sources.trace, ahead, series.length(sources.trace)
        self._blocks = ahead.blocks(self._slots)
        self._queues = queues = JudgedQueues(sources, self._blocks, ahead)
        self._has_traffic = queues.rate > 0
        ends = reading.ends(self._blocks.judged)
        self._admitted = (queues.sums("arrived", ends) - queues.sums("refused", ends))[0]
        self._dropped = queues.sums("dropped", ends)[0]
        self._gained = np.diff(queues.backlog(ends - 1), axis=0)[0]
        self._when = f"in slots {ends[0]:,} to {ends[1] - 1:,}"
        if start := ahead.last_change(self._slots):
            self._when += f" (the later half of those after the change at slot {start:,})"

    def finding(self) -> Finding:
        if certain := self._no_traffic() or self._heavy_loss() or self._beyond_a_bound():
            return certain
        growth = Growth.of(self._queues, self._blocks)
        in_doubt = self._has_traffic & ~is_bounded(growth)
        unmet = unmet_demand(self._queues, self._blocks) if in_doubt.any() else None
        return (
            self._falling_behind(growth, unmet)
            or self._light_loss()
            or self._filling(growth, unmet, in_doubt & seems_to_grow(growth))
            or self._too_few_fades()
            or self._wandering(in_doubt)
            or self._bounded(growth)
        )

    def _no_traffic(self) -> Finding | None:
        return None if self._has_traffic.any() else Finding("undecided", f"no traffic arrives {self._when}")

    def _heavy_loss(self) -> Finding | None:
        """Buffers and deadlines bound the queues at any load, so under them the loss decides."""
        lost = np.nan_to_num(series.ratio(self._dropped, self._admitted))[self._queues.flows]
        if lost.max() < GROWTH_LIMIT:
            return None
        whose = f" of {self._queues.names[lost.argmax()]}" if len(lost) > 1 else ""
        return Finding(
            "unstable", f"{min(lost.max(), 1):.1%} of the packets{whose} were dropped {self._when}"
        )

    def _beyond_a_bound(self) -> Finding | None:
        proof = exceeded_bound(self._queues, self._slots - 1)
        return Finding("unstable", proof.reason, overload=proof.overload) if proof else None

    def _falling_behind(self, growth: Growth, unmet: Unmet | None) -> Finding | None:
        """A queue surely grows, at a pace that lasts, while the demand exceeds the grant."""
        if unmet is None or self._under_admission or self._ahead.unsampled(self._slots):
            return None
        growing = surely_grows(growth, int(self._has_traffic.sum())) & keeps_its_pace(growth)
        not_capped = self._dropped <= np.maximum(self._gained, 0.0)  # otherwise the loss speaks for it
        if not (behind := growing & not_capped & demand_exceeds_grant(unmet)).any():
            return None
        queue = _worst(growth, behind)
        return Finding(
            "unstable",
            f"the policy granted only {1 - unmet.late.value[queue]:.1%} of what the queues demand, and "
            f"{self._fell_behind(growth, queue)}",
        )

    def _light_loss(self) -> Finding | None:
        if not self._dropped.any():
            return None
        lost = f"{self._dropped[self._queues.flows].sum():.4g} packets were dropped {self._when}"
        return Finding("undecided", f"{lost}, so bounded queues prove nothing", lossy=True)

    def _filling(self, growth: Growth, unmet: Unmet | None, growing: Bools) -> Finding | None:
        """Growth that does not show the run to be unstable, and why not."""
        if not growing.any():
            return None
        queue = _worst(growth, growing)
        if self._under_admission:
            why = "the queues are still filling, and admission bounds them"
        elif unmet is None:
            why = "the queues may still be filling: this older trace lacks the columns that would tell"
        elif unmet.late.value[queue] < 0:
            why = "the queues are still filling: the policy grants more than they demand"
        elif not keeps_its_pace(growth)[queue]:
            why = "the queues are still filling: their growth is slowing"
        else:
            why = "that may be chance, or the queues may still be filling"
        reasons = [f"{self._fell_behind(growth, queue)}, but {why}", self._ahead.unsampled(self._slots)]
        reason = "; ".join(filter(None, [*reasons, "run longer"]))
        return Finding("undecided", reason, filling=paths.has_relays(self._queues.sources))

    def _too_few_fades(self) -> Finding | None:
        """Level queues may owe that to good fades. Chance in the arrivals is allowed for by the estimates."""
        if self._slots - self._ahead.last_change(self._slots) >= self._ahead.channel_sample:
            return None
        return Finding("undecided", f"{self._ahead.unsampled(self._slots)}; run longer")

    def _wandering(self, in_doubt: Bools) -> Finding | None:
        if not in_doubt.any():
            return None
        name = self._queues.names[int(in_doubt.argmax())]
        return Finding("undecided", f"the backlog of {name} wandered too much to tell; run longer")

    def _bounded(self, growth: Growth) -> Finding:
        if stays_level(growth)[-1] and abs(self._gained[-1]) <= GROWTH_LIMIT * self._admitted[-1]:
            reason = f"the backlog stayed level {self._when}"
        elif seems_to_grow(growth)[-1]:
            reason = f"the backlog moved {self._when}, but its growth was dying away"
        else:
            reason = f"the backlog moved {self._when}, but long queues were served faster than the mean rate"
        return Finding("stable", reason, doubt=max(float(growth.doubt[self._has_traffic].max()), 0.0))

    @property
    def _under_admission(self) -> bool:
        return bool(self._trace.meta["scenario"].get("admission"))

    def _fell_behind(self, growth: Growth, queue: int) -> str:
        name, share = self._queues.names[queue], growth.overall.value[queue]
        return f"{name} fell behind its mean rate by {share:.2%} {self._when}"


def _worst(growth: Growth, among: Bools) -> int:
    """The queue among these that grows fastest, or the total if it is the only one."""
    if not among[:-1].any():
        return -1
    return int(np.where(among, growth.overall.value, -np.inf)[:-1].argmax())
