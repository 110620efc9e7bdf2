"""Filling or falling behind: what the queues demand, against what the policy grants them.

With Q the backlogs as a slot begins,

    demand = the sum over sources of Q * the mean rate of arrival
    grant  = the sum over links of (Q[tx] - Q[rx]) * rate

Twice (demand - grant) is the drift that the sum of squared backlogs would have, if every link had enough to
send. While queues fill, rate is granted and goes unused, so they grow although the grant exceeds the demand.
Max-weight scheduling grants more than the demand of any load that can be carried at all (Tassiulas and
Ephremides, 1992). Under an overload, the demand comes to exceed the grant.

That holds for a sum over all flows that compete, and not for one of them: a small flow rightly gets nothing
until its queue outweighs its rivals'. So the sums are taken over each group of flows that compete.
"""

from typing import NamedTuple

import numpy as np

from analysis.metrics import reading, series
from analysis.metrics.sources import Sources
from analysis.verdicts import paths
from analysis.verdicts.drift import Estimate, in_the_long_run
from analysis.verdicts.growth import SURE
from analysis.verdicts.horizon import Blocks
from analysis.verdicts.queues import JudgedQueues
from netsim.arrays import Bools, Floats, Ints
from netsim.traces.trace import parts


class Unmet(NamedTuple):
    """For each judged queue, the share of its group's demand that is not granted: below 0 while it fills."""

    late: Estimate
    early: Estimate | None


def demand_exceeds_grant(unmet: Unmet) -> Bools:
    """(queues,) Whether the demand surely exceeds the grant, and the gap is not closing."""
    return (unmet.late.at_least(SURE) > 0) & (in_the_long_run(unmet.late, unmet.early) > 0)


class _Means(NamedTuple):
    """Means over the slots of each block, (blocks, flows) or (blocks, groups)."""

    demand: Floats
    grant: Floats
    weighted_grant: Floats  # the same with the weight rule's weights in place of Q[tx] - Q[rx]


def unmet_demand(queues: JudgedQueues, blocks: Blocks) -> Unmet | None:
    """None for an older trace that does not hold what this needs."""
    edges = blocks.late if blocks.early is None else np.append(blocks.early[:-1], blocks.late)
    if (by_flow := _means_by_flow(queues, edges)) is None:
        return None
    group = paths.competing_groups(queues.sources)
    members = np.c_[np.eye(group.max() + 1)[group], np.ones(len(group))]  # the last group holds all flows
    means = _Means(*(values @ members for values in by_flow))
    grant = np.maximum(means.grant, _bias(means)) + _price_of_unspent_power(queues.sources, edges)[:, None]

    of_queue, first_late = np.append(group[queues.flow_of], -1), len(edges) - len(blocks.late)
    demand, grant = means.demand[:, of_queue], grant[:, of_queue]
    early = _unmet_share(demand[:first_late], grant[:first_late]) if first_late else None
    return Unmet(_unmet_share(demand[first_late:], grant[first_late:]), early)


def _unmet_share(demand: Floats, grant: Floats) -> Estimate:
    """1 - grant / demand over some blocks, with the usual standard error of a ratio of means."""
    granted = series.ratio(grant.mean(axis=0), demand.mean(axis=0))
    error = (grant - granted * demand).std(axis=0, ddof=1) / np.sqrt(len(demand))
    return Estimate(1 - granted, series.ratio(error, demand.mean(axis=0)), len(demand) - 1)


def _bias(means: _Means) -> Floats:
    """(blocks, groups) What the weight rule adds to the grant. The demand must exceed this too.

    A rule that adds a bias to Q[tx] - Q[rx] keeps packets on its favoured routes until the queues outweigh
    that bias. A rule may also be on another scale than backlogs, as ages are, and that is no bias. Then its
    weights rise faster than the backlogs do, and they are first divided by that slope.
    """
    grant, weighted = (values - values.mean(axis=0) for values in (means.grant, means.weighted_grant))
    slope = series.ratio((grant * weighted).sum(axis=0), (grant**2).sum(axis=0))
    return np.asarray(means.weighted_grant / np.fmax(slope, 1.0) - means.grant)


def _price_of_unspent_power(sources: Sources, edges: Ints) -> Floats:
    """(blocks,) Under `power_price` a policy rightly holds back until the queues outweigh the price.

    By holding back it saves at most the price of the power that it leaves unspent, so that counts as granted.
    """
    price = sources.trace.meta["scenario"].get("power_price")
    if not price:
        return np.zeros(len(edges) - 1)
    spent_w = np.nan_to_num(reading.power_w(sources.trace, edges) / np.diff(edges))
    return np.asarray(price * np.maximum(paths.full_power_w(sources) - spent_w, 0.0))


def _means_by_flow(queues: JudgedQueues, edges: Ints) -> _Means | None:
    sources, trace, slots = queues.sources, queues.sources.trace, np.diff(edges)[:, None]
    recorded = reading.has_column(trace, "flows", "grant")
    if recorded:
        grant, weighted = (reading.sums(trace, "flows", name, edges) for name in ("grant", "weighted_grant"))
    elif "links" in trace.tables:
        grant, weighted = _grants_from_links(sources, edges)
    elif not paths.has_relays(sources):
        grant = weighted = _grants_from_service(sources, edges)
    else:
        return None
    backlog = reading.binned(_source_backlogs(sources, edges), edges, len(sources.flow))
    demand = (backlog * queues.offered) @ _flow_matrix(sources)
    return _Means(demand / slots, grant / slots, weighted / slots)


def _flow_matrix(sources: Sources) -> Floats:
    """(sources, flows) Ones that add up the sources of each flow."""
    return np.eye(sources.flow.max() + 1)[sources.flow]


def _source_backlogs(sources: Sources, edges: Ints) -> reading.Pieces:
    """Each source's backlog as each slot begins."""
    trace, span = sources.trace, range(edges[0], edges[-1])
    if not sources.recorded and reading.has_column(trace, "flows", "source_backlog"):
        return reading.pieces(trace, "flows", "source_backlog", span)  # each flow has one source
    return ((first + 1, piece) for first, piece in sources.backlogs(range(span.start - 1, span.stop - 1)))


def _grants_from_links(sources: Sources, edges: Ints) -> tuple[Floats, Floats]:
    """(blocks, flows) twice: the sums of `grant` and `weighted_grant`, from an older full trace."""
    trace = sources.trace
    ids, flows = series.node_ids(trace), series.flow_index(trace)
    sums = np.zeros((2, len(edges) - 1, len(flows)))
    for first, piece in reading.pieces(trace, "queues", "backlog", range(edges[0] - 1, edges[-1] - 1)):
        backlog, next_slots = (
            piece.reshape(len(piece), len(ids), -1),
            range(first + 1, first + 1 + len(piece)),
        )
        for rows in parts(trace, "links", slots=next_slots):
            slot, flow = rows["slot"].to_numpy(), reading.places(rows["flow"], flows)
            sender, receiver = (
                backlog[slot - next_slots.start, reading.places(rows[end], ids), flow] for end in ("tx", "rx")
            )
            rate = rows["rate"].to_numpy()
            succeeded = ~rows["outage"].to_numpy() if "outage" in rows else True
            cell = np.searchsorted(edges, slot, side="right") - 1, flow
            np.add.at(sums[0], cell, (sender - receiver) * rate * succeeded)
            np.add.at(sums[1], cell, rows["weight"].to_numpy() * rate)
    return sums[0], sums[1]


def _grants_from_service(sources: Sources, edges: Ints) -> Floats:
    """(blocks, flows) The sum of `grant`, for an older summary of a network without relays.

    There every link leads to a destination, and a long queue uses all the rate that it is granted. So the
    grant is the backlog times the service.
    """
    trace = sources.trace
    if sources.recorded:
        entered = reading.sums(trace, "sources", "arrived", edges)
    else:
        entered = (
            reading.sums(trace, "flows", "arrived", edges)[:, sources.flow]
            / np.bincount(sources.flow)[sources.flow]
        )
    ends = reading.at(sources.backlogs(range(edges[0] - 1, edges[-1])), edges - 1, len(sources.flow))
    service = (entered - np.diff(ends, axis=0)) / np.diff(edges)[:, None]
    backlog = reading.binned(_source_backlogs(sources, edges), edges, len(sources.flow))
    return np.asarray((backlog * service) @ _flow_matrix(sources))
