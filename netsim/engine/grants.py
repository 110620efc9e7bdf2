"""What the queues ask for and what the policy grants them: the record that verdicts of stability read."""

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.compiling import kernel
from netsim.config.build import Source
from netsim.model.slot import GRANT_COLUMNS, Transmissions


class GrantMeter:
    """Measures each flow's `GRANT_COLUMNS` in a slot. With Q the backlogs as the slot begins:

    source_backlog = the sum of Q over the flow's source nodes
    grant          = the sum of (Q[tx] - Q[rx]) * rate, over the flow's transmissions that do not fail
    weighted_grant = the sum of weight * rate, over all the flow's transmissions

    The rate counts in full, even where the sender has too few packets to use it.
    """

    def __init__(self, sources: list[Source]) -> None:
        self._sources = np.array(sorted({(source.node, source.flow) for source in sources}), dtype=np.int64)

    def __call__(self, sent: Transmissions, queues: Floats) -> Floats:
        """(GRANT_COLUMNS, flows), from the transmissions before any link sharing."""
        table = np.zeros((len(GRANT_COLUMNS), queues.shape[1]))
        _measure(
            queues, self._sources, sent.tx, sent.rx, sent.flow, sent.weight, sent.rate, sent.outage, table
        )
        return table


@kernel(allocates=False)
def _measure(
    queues: Floats, sources: Ints, tx: Ints, rx: Ints, flow: Ints, weight: Floats, rate: Floats,
    outage: Bools, table: Floats,
) -> None:  # fmt: skip
    source_backlog, grant, weighted_grant = table[0], table[1], table[2]
    for k in range(len(sources)):
        node, its_flow = sources[k, 0], sources[k, 1]
        source_backlog[its_flow] += queues[node, its_flow]
    for k in range(len(tx)):
        weighted_grant[flow[k]] += weight[k] * rate[k]
        if not outage[k]:
            grant[flow[k]] += (queues[tx[k], flow[k]] - queues[rx[k], flow[k]]) * rate[k]
