"""Channels with memory: Jakes' fading, links that go up and down, and rates that vary."""

import numpy as np
import pytest
from scipy import special, stats

import netsim
from netsim import plugins
from support import one_link

UPPER = np.triu_indices(24, 1)
STAR = {"interference": "node", "link_rates": [[1, 4, 1], [2, 4, 2], [3, 4, 3]]}


def fades(slots, model, **options):
    """(slots, pairs) A model's gains over those without it, with slots of 1 ms."""
    scenario = one_link(1.0, {"positions": None, "random": {"nodes": 24, "side_m": 1e4}}, slot_s=1e-3)
    network, rng = netsim.Simulation(scenario).network, np.random.default_rng(0)
    channel = plugins.create("channel model", model, options)
    drawn = np.array([channel.gain(network, slot, rng) / network.gain for slot in range(slots)])
    assert np.array_equal(drawn[:, *UPPER], drawn[:, *UPPER[::-1]])
    return drawn[:, *UPPER]


def star(channel, **keys):
    flows = [{"source": node, "destination": 4, "rate": 5.0} for node in (1, 2, 3)]
    return netsim.Scenario(network=STAR, flows=flows, channel=channel, policy="greedy", **keys)


def test_jakes_fading_is_rayleigh_with_jakes_correlation_at_every_lag():
    drawn = fades(1500, "jakes", doppler_hz=10)
    for lag in 1, 10, 20, 38, 61, 110, 400:
        correlation = np.corrcoef(drawn[:-lag].ravel(), drawn[lag:].ravel())[0, 1]
        assert correlation == pytest.approx(special.j0(2 * np.pi * 10 * 1e-3 * lag) ** 2, abs=0.04)
    assert stats.kstest(drawn[::300].ravel(), stats.expon().cdf).pvalue > 0.01


def test_each_pair_of_jakes_fading_has_a_mean_of_one_and_fades_on_its_own():
    drawn = fades(1500, "jakes", doppler_hz=400)[:, :40]
    assert drawn.mean(axis=0) == pytest.approx(np.ones(40), abs=0.2)
    assert abs(np.corrcoef(drawn.T) - np.eye(40)).max() < 0.15


def test_gauss_markov_warns_where_it_fades_far_more_slowly_than_jakes():
    with pytest.warns(netsim.NetsimWarning, match='20 times more slowly. Use model = "jakes"'):
        fades(1, "gauss-markov", doppler_hz=10)
    assert fades(1, "gauss-markov", doppler_hz=200).mean() == pytest.approx(1, abs=0.2)


def test_pairs_stay_up_and_down_for_their_mean_times_from_the_first_slot_on():
    up = fades(400, "on-off", on_slots=6, off_slots=2)
    assert set(np.unique(up)) == {0, 1} and up[0].mean() == pytest.approx(0.75, abs=0.08)
    was_up, is_up = up[:-1] == 1, up[1:] == 1
    assert (~is_up[was_up]).mean() == pytest.approx(1 / 6, rel=0.03)
    assert is_up[~was_up].mean() == pytest.approx(1 / 2, rel=0.03)


def test_a_saturated_star_sends_whenever_one_of_its_links_is_up():
    scenario = star({"model": "on-off", "on_slots": 2, "off_slots": 4}, slots=4000)
    links = netsim.run(scenario).links
    assert len(links) / 4000 == pytest.approx(1 - (2 / 3) ** 3, rel=0.03)
    assert (links["rate"] == links["tx"].astype(int)).all()


def test_a_users_rates_are_the_links_rates_in_each_band():
    class Rising(netsim.Channel):
        memory_slots = 7

        def rates(self, network, slot, rng):
            return network.given_rates * slot

    simulation = netsim.Simulation(star({"model": Rising}).replace({"network.bands": 2}))
    assert not simulation.problem.network.usable.any()
    simulation.step(2)
    assert simulation.problem.link_rates.tolist() == [2, 2, 4, 4, 6, 6]
    assert simulation.problem.network.mean.capacity_alone.tolist() == [1, 1, 2, 2, 3, 3]
    assert simulation.trace().meta["memory_slots"]["channel"] == 7
    with pytest.raises(netsim.InputError, match="'Rising' lacks the method gain"):
        netsim.Simulation(one_link(1.0, channel={"model": Rising}))


@pytest.mark.parametrize("answer", [[1, -1, 1], [1, np.nan, 1], [1, np.inf, 1], [1, 1], [[1], [1, 1]], None])
def test_bad_rates_stop_the_run_and_name_the_model_and_the_slot(answer):
    class Spoilt(netsim.Channel):
        def rates(self, network, slot, rng):
            return answer if slot == 3 else network.given_rates

    with pytest.raises(netsim.PolicyError, match=r"Channel model 'Spoilt', slot 3: .*rate"):
        netsim.run(star({"model": Spoilt}))
