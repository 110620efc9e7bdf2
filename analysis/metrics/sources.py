"""Where traffic enters, and what the scenario says of each such place."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.metrics import reading, series
from netsim import InputError, NetsimWarning, Trace
from netsim.arrays import Bools, Floats, Ints
from netsim.config.build import Setup, build
from netsim.config.loading import file_sha256
from netsim.config.nodes import Nodes
from netsim.config.scenario import input_files
from netsim.traces.trace import parts

_REBUILT_NODES = 1000  # a larger network costs too much to build again
_MOST_UNTRACED = 0.05  # of a flow's traffic


@dataclass(frozen=True)
class Sources:
    """The queues that traffic enters: each distinct node and flow among the entries of `flows`."""

    trace: Trace

    @cached_property
    def _pairs(self) -> list[tuple[str, int]]:
        """Each source's node and flow, in the order of the `sources` table, where there is one."""
        flows = self.trace.meta["flows"]
        if self.recorded:
            rows = next(parts(self.trace, "sources", ["node", "flow"], slots=range(1)))
            number = {flow["name"]: index for index, flow in enumerate(flows)}
            return [(node, number[name]) for node, name in zip(rows["node"], rows["flow"], strict=True)]
        return [(node, index) for index, flow in enumerate(flows) for node in dict.fromkeys(flow["sources"])]

    @property
    def recorded(self) -> bool:
        """Whether the trace has a `sources` table, as it does if some flow has several sources."""
        return "sources" in self.trace.tables and self.trace.meta["slots_done"] > 0

    @cached_property
    def node(self) -> Ints:
        """(sources,)"""
        return series.node_ids(self.trace).get_indexer(pd.Index([node for node, _ in self._pairs]))

    @cached_property
    def flow(self) -> Ints:
        """(sources,)"""
        return np.array([flow for _, flow in self._pairs], dtype=np.int64)

    @cached_property
    def shared(self) -> Bools:
        """(sources,) Whether its flow has other sources too."""
        return np.asarray(np.bincount(self.flow)[self.flow] > 1)

    @property
    def entries(self) -> list[dict[str, Any]]:
        return list(self.trace.meta["scenario"]["flows"])

    @cached_property
    def of_entry(self) -> Ints:
        """(entries,) The source of each entry of `flows`."""
        ids, flows = tuple(series.node_ids(self.trace)), series.flow_names(self.trace)
        nodes = Nodes(ids, self.trace.nodes[["x", "y", "z"]].to_numpy())
        place = {(node, flows[flow]): index for index, (node, flow) in enumerate(self._pairs)}

        def flow_name(entry: dict[str, Any]) -> str:
            """By default it is the ids of the flow's destinations."""
            if entry["name"] is not None:
                return str(entry["name"])
            given = entry["destination"] if isinstance(entry["destination"], list) else [entry["destination"]]
            return "+".join(dict.fromkeys(ids[nodes.find(node)] for node in given))

        return np.array([place[ids[nodes.find(entry["source"])], flow_name(entry)] for entry in self.entries])

    @cached_property
    def setup(self) -> Setup | None:
        """The network and the traffic, built again. None if it is too large, or its files have changed."""
        if len(self.trace.nodes) > _REBUILT_NODES:
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NetsimWarning)  # the run gave them
                return None if changed_inputs(self.trace) else build(self.trace.scenario)
        except InputError:
            return None

    def name(self, source: int) -> str:
        """A source in words, with its flow if there are several."""
        node, flows = self._pairs[source][0], series.flow_names(self.trace)
        return (
            f"source {node!r} of flow {flows[self.flow[source]]!r}" if len(flows) > 1 else f"source {node!r}"
        )

    def backlogs(self, span: range) -> reading.Pieces:
        """Each source's backlog at the end of each slot.

        An older summary holds only each flow's backlog. That is shared out evenly, as if no relay held any.
        """
        trace = self.trace
        if self.recorded:
            return reading.pieces(trace, "sources", "backlog", span)
        if "queues" in trace.tables:
            own = self.node * len(trace.meta["flows"]) + self.flow
            return (
                (first, piece[:, own]) for first, piece in reading.pieces(trace, "queues", "backlog", span)
            )
        sharing = np.bincount(self.flow)[self.flow]
        flows = reading.pieces(trace, "flows", "backlog", span)
        return ((first, piece[:, self.flow] / sharing) for first, piece in flows)

    def by_flow(self, values: Floats) -> Floats:
        """(flows,) The sum of a value over each flow's sources."""
        return np.bincount(self.flow, values).astype(np.float64)

    def total(self, column: str, span: range) -> Floats:
        """(sources,) A column's sum; NaN where an old trace holds only the sum of several sources."""
        if self.recorded:
            return reading.total(self.trace, "sources", column, span)
        return np.where(self.shared, np.nan, reading.total(self.trace, "flows", column, span)[self.flow])

    def admitted(self, span: range) -> Floats:
        return self.total("arrived", span) - self.total("refused", span)

    def delivered(self, span: range) -> Floats:
        """(sources,) A flow's deliveries, shared out by what left each of its sources.

        NaN where over 5% of the flow's traffic cannot be traced to a source: it was dropped, or it waits at
        a source that other nodes can send to.
        """
        delivered = reading.total(self.trace, "flows", "delivered", span)[self.flow]
        if not self.shared.any() or not span:
            return delivered
        admitted, before = self.admitted(span), range(max(span.start - 1, 0), span.start)
        gained = self.total("backlog", span[-1:]) - self.total("backlog", before)
        relays = np.isin(self.node, self.setup.network.rx) if self.setup else True
        untraced = self.by_flow(np.abs(gained) * relays) + reading.total(self.trace, "flows", "dropped", span)
        sent = np.maximum(admitted - gained, 0.0)
        share = np.nan_to_num(series.ratio(sent, self.by_flow(sent)[self.flow]))
        traced = (untraced <= _MOST_UNTRACED * self.by_flow(admitted))[self.flow]
        return np.where(self.shared, np.where(traced, share * delivered, np.nan), delivered)


def carried_mix(trace: Trace, span: range) -> float:
    """Packets a slot carried in the mix that was offered: the arrivals, times the least share delivered."""
    sources = Sources(trace)
    arrived = sources.total("arrived", span)
    if not span or not arrived.any():
        return 0.0
    share = sources.delivered(span)[arrived != 0] / arrived[arrived != 0]
    return float(share.min() * arrived.sum() / len(span))


def changed_inputs(trace: Trace) -> list[str]:
    """The data files of the network and the traffic that are no longer as the run read them."""

    def digest(path: str) -> str | None:
        try:
            return file_sha256(Path(path))
        except (OSError, InputError):
            return None

    files = {
        path for key, path in input_files(trace.scenario).items() if key.startswith(("network", "flows"))
    }
    return [path for path in sorted(files) if digest(path) != trace.meta["input_sha256"].get(path, "")]
