"""The queues that a verdict judges: each flow, each source of a flow that has several, and all together."""

from collections.abc import Callable

import numpy as np

from analysis.metrics import reading, series
from analysis.metrics.reading import Pieces
from analysis.metrics.sources import Sources
from analysis.verdicts import drift, paths
from analysis.verdicts.horizon import Blocks, Horizon
from netsim.arrays import Floats, Ints

_MOST_STEPS, _MOST_CELLS = 4096, 2_000_000  # of backlogs held at once; past these, a step is several slots
_FAR = 8.0  # standard errors: arrivals this far from their declared mean do not have that mean


class JudgedQueues:
    """Reads a trace's columns with one entry for each of `names`: flows, then sources, then the total.

    In the total a packet counts by the time that its path takes, so that a slow flow is not lost in it.

    Attributes
    ----------
    offered : (sources,) The mean packets a slot that enter in the judged slots.
    rate : (queues,) The same, for each judged queue.
    rates_are_known : Whether those are the scenario's own means, and not the arrivals as they came.
    path_slots : (sources,) The slots that a packet takes on its quickest path.
    flows : The slice of `names` that holds the flows.
    """

    def __init__(self, sources: Sources, blocks: Blocks, ahead: Horizon) -> None:
        self.sources, self._span = sources, blocks.judged
        trace = sources.trace
        declared = _declared_rates(sources, self._span)
        self.rates_are_known = _arrivals_follow(declared, sources, blocks.late, ahead)
        self.offered = declared if self.rates_are_known else _observed_rates(sources, self._span, declared)
        self.path_slots = paths.path_slots(sources)

        has_own_backlog = sources.recorded or (sources.setup is not None and "queues" in trace.tables)
        self._judged_alone = sources.shared & has_own_backlog  # (sources,)
        flow_names = series.flow_names(trace)
        self.flows = slice(len(flow_names))
        self.names = [f"flow {name!r}" for name in flow_names] if len(flow_names) > 1 else ["the traffic"]
        self.names += [*map(sources.name, np.flatnonzero(self._judged_alone).tolist()), "all traffic"]

        # A flow's packets count by its quickest source's time, and those at a slower source by the rest too.
        quickest = np.full(len(flow_names), np.inf)
        np.minimum.at(quickest, sources.flow, self.path_slots)
        self._worth = np.append(quickest, (self.path_slots - quickest[sources.flow])[self._judged_alone])
        self.rate = self._with_total(
            np.append(sources.by_flow(self.offered), self.offered[self._judged_alone])
        )

    def growth_between_blocks(self, edges: Ints) -> drift.Estimate:
        span, width = range(edges[0], edges[-1]), edges[1] - edges[0]

        def block_means(column: str, *, cumulative: bool) -> Floats:
            """In units of a block's expected arrivals."""

            def reduce(values: Pieces, columns: int) -> Floats:
                return reading.binned(reading.running(values) if cumulative else values, edges, columns)

            return series.ratio(self._collect(column, span, reduce), self.rate * width**2)

        backlog_plus_drops = block_means("backlog", cumulative=False) + block_means(
            "dropped", cumulative=True
        )
        if not self.rates_are_known:
            return drift.between_blocks(backlog_plus_drops, np.zeros_like(backlog_plus_drops))
        expected = np.arange(len(edges) - 1)[:, None]
        return drift.between_blocks(backlog_plus_drops, block_means("arrived", cumulative=True) - expected)

    def growth_when_long(self) -> drift.Estimate:
        span = self._span
        step = -(-len(span) // min(_MOST_STEPS, _MOST_CELLS // len(self.names)))
        edges = np.arange(span.stop, span.start - 1, -step)[::-1]
        backlog = self.backlog(edges - 1)
        shortfall = np.diff(backlog, axis=0) + self.sums("dropped", edges)
        if self.rates_are_known:
            shortfall += self.rate * step - self.sums("arrived", edges)
        return drift.when_long(backlog[:-1], series.ratio(shortfall, self.rate * step))

    def sums(self, column: str, edges: Ints) -> Floats:
        """(blocks, queues) A column's sum from each of the `edges` up to the next."""
        span = range(edges[0], edges[-1])
        return self._collect(column, span, lambda values, columns: reading.binned(values, edges, columns))

    def backlog(self, slots: Ints) -> Floats:
        """(slots, queues) At the end of each of these rising slots."""
        span = range(slots[0], slots[-1] + 1)
        return self._collect("backlog", span, lambda values, columns: reading.at(values, slots, columns))

    @property
    def flow_of(self) -> Ints:
        """(queues - 1,) The flow of each queue but the total."""
        return np.append(np.arange(self.flows.stop), self.sources.flow[self._judged_alone])

    def _collect(self, column: str, span: range, reduce: Callable[[Pieces, int], Floats]) -> Floats:
        """(rows, queues) A column of the flows and of the sources, each reduced to some rows."""
        sources, trace = self.sources, self.sources.trace

        def of(table: str) -> Floats:
            return reduce(reading.pieces(trace, table, column, span), reading.width(trace, table))

        flows = of("flows")
        if not self._judged_alone.any():
            return self._with_total(flows)
        if sources.recorded:
            own = of("sources")
        elif column == "backlog":  # an older trace has no `sources` table
            own = reduce(sources.backlogs(span), len(sources.flow))
        elif column == "arrived":
            own = flows[:, sources.flow] * _share_of_flow(sources, self.offered)
        else:
            own = np.zeros((len(flows), len(sources.flow)))
        return self._with_total(np.hstack([flows, own[:, self._judged_alone]]))

    def _with_total(self, values: Floats) -> Floats:
        return np.concatenate([values, (values @ self._worth)[..., None]], axis=-1)


def _declared_rates(sources: Sources, span: range) -> Floats:
    """(sources,) The scenario's mean rates over the span; all equal if the scenario cannot be built again."""
    if sources.setup is None:
        return np.ones(len(sources.flow))
    packets = [
        entry.profile.mean(span.stop) * span.stop - entry.profile.mean(max(span.start, 1)) * span.start
        for entry in sources.setup.sources
    ]
    rates = np.bincount(sources.of_entry, packets) / len(span)
    return np.where(rates > 1e-12 * rates.max(), rates, 0.0)  # the difference leaves rounding for a rate of 0


def _arrivals_follow(declared: Floats, sources: Sources, edges: Ints, ahead: Horizon) -> bool:
    """Whether the scenario's rates are the means of what enters.

    They are not under admission, nor for recorded traffic that does not repeat, nor for a user's `Arrivals`
    that keeps to some other mean. That shows as traffic in every block, steadily far from the rate, in a
    run that is long against the memory of the arrivals.
    """
    trace = sources.trace
    played_once = any(entry["traffic"] and not entry["repeat_slots"] for entry in sources.entries)
    if sources.setup is None or played_once or trace.meta["scenario"].get("admission"):
        return False
    if edges[-1] < ahead.arrivals_sample:
        return True
    arrived = reading.sums(trace, "flows", "arrived", edges)
    expected = sources.by_flow(declared) * (edges[1] - edges[0])
    error = arrived.std(axis=0, ddof=1) / np.sqrt(len(arrived))
    rounding = 0.01 * expected + np.bincount(sources.flow[sources.of_entry])  # each entry makes whole packets
    strays = arrived.all(axis=0) & (np.abs(arrived.mean(axis=0) - expected) > _FAR * error + rounding)
    return not strays.any()


def _observed_rates(sources: Sources, span: range, declared: Floats) -> Floats:
    """(sources,) What entered. Without a `sources` table, a flow's traffic is shared out as declared."""
    if sources.recorded:
        return sources.admitted(span) / len(span)
    arrived, refused = (reading.total(sources.trace, "flows", name, span) for name in ("arrived", "refused"))
    share = np.where(sources.shared, _share_of_flow(sources, declared), 1.0)
    return np.asarray(share * (arrived - refused)[sources.flow] / len(span))


def _share_of_flow(sources: Sources, rates: Floats) -> Floats:
    return np.nan_to_num(series.ratio(rates, sources.by_flow(rates)[sources.flow]))
