import numpy as np
import pytest

import netsim


@pytest.mark.parametrize("weights", ["differential-backlog", "shortest-path"])
def test_the_grant_columns_follow_from_the_queues_and_the_links(weights):
    trace = netsim.run(
        netsim.Scenario(
            network={"positions": [[0, 0], [900, 0], [1800, 0], [900, 700]], "interference": "node"},
            flows=[
                {"source": source, "destination": sink, "rate": 0.3, "arrivals": "poisson"}
                for source, sink in ((1, 3), (4, 3), (4, 3), (3, 1))
            ],
            channel={"model": "gauss-markov", "correlation": 0.9}, csi_delay_slots=1,
            policy="greedy", weights=weights, slots=150,
        )
    )  # fmt: skip
    links, flows = trace.links, trace.flows.set_index(["slot", "flow"])
    at_start = trace.queues.assign(slot=trace.queues["slot"] + 1).set_index(["slot", "node", "flow"])[
        "backlog"
    ]
    sender, receiver = (
        at_start.loc[list(links[["slot", end, "flow"]].itertuples(False))] for end in ("tx", "rx")
    )
    links["grant"] = (sender.to_numpy() - receiver.to_numpy()) * links["rate"] * ~links["outage"]
    links["weighted_grant"] = links["weight"] * links["rate"]
    expected = links.groupby(["slot", "flow"])[["grant", "weighted_grant"]].sum()
    assert links["outage"].any()
    np.testing.assert_allclose(
        flows[expected.columns], expected.reindex(flows.index, fill_value=0), atol=1e-9
    )

    two_sources = at_start[:, "1", "3"] + at_start[:, "4", "3"]
    np.testing.assert_allclose(flows["source_backlog"][:, "3"][1:], two_sources[:-1])
