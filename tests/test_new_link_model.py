"""A link model that no other code knows of works in the engine, the planner and the analysis."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import analysis
import netsim
from netsim import learning
from netsim.config import radio
from netsim.model.link_models import LinkModel, Shannon


@dataclass(frozen=True, eq=False)
class HalfOfShannon(LinkModel):
    keys = ("network.half_rate",)

    def capacity(self, network, sinr):
        return Shannon().capacity(network, sinr) / 2

    def least_sinr(self, network, rate):
        return Shannon().least_sinr(network, 2 * rate)


LINE = netsim.Scenario(
    network={"positions": [[0, 0], [100, 0], [200, 0]], "links": [[1, 2], [2, 3]]},
    flows=[{"source": 1, "destination": 3, "rate": 1.0}],
    policy="portfolio",
    weights="planned",
)


@pytest.mark.slow
def test_a_fourth_link_model_needs_only_its_class_and_the_place_that_chooses_it(monkeypatch):
    fields = radio.network_fields
    monkeypatch.setattr(radio, "network_fields", lambda s: fields(s) | {"link_model": HalfOfShannon()})
    limit = np.log1p(5 * 100.0**-4 / 1e-12) / 2 / 2  # half the rate, for half the time
    bracket = analysis.capacity(LINE)
    assert bracket.lower == pytest.approx(limit, rel=0.003) and bracket.upper >= limit * (1 - 1e-9)
    assert analysis.stability(netsim.run(LINE, rate=0.8 * limit, slots=2000)).verdict == "stable"
    assert analysis.stability(netsim.run(LINE, rate=1.3 * limit, slots=2000)).verdict == "unstable"
    with pytest.raises(netsim.InputError, match="half_rate"):
        learning.batch([netsim.Simulation(LINE).problem])


def test_a_network_still_takes_its_public_attributes_in_place_of_its_fields():
    network = netsim.Simulation(LINE).network
    stepped = replace(network, gain=2 * network.gain, rate_table=np.array([[1.0, 3.0]]))
    assert stepped.gain[0, 1] == 2e-8 and stepped.capacity_alone.tolist() == [3, 3]
    assert replace(stepped, rate_table=None).capacity_alone == pytest.approx(np.log1p([1e5, 1e5]))
    assert replace(network, destination=np.array([1])).absorbs[:, 0].tolist() == [False, True, False]
