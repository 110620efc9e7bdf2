from pathlib import Path

import pytest

import netsim
from netsim.config.scenario import known_keys
from netsim.errors import near_miss


def message(key):
    scenario = netsim.Scenario(
        network={"positions": [[0, 0], [9, 0]]}, flows=[{"source": 1, "destination": 2, "rate": 1}]
    )
    with pytest.raises(netsim.InputError, match="unknown key") as refusal:
        scenario.replace({key: 1})
    return str(refusal.value)


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("sede", "seed"),
        ("Slots", "slots"),
        ("slot_ms", "slot_s"),
        ("network.bandwidth_mhz", "bandwidth_hz"),
        ("network.pathloss-exponent", "path_loss_exponent"),
        ("network.max_power_w", "max_link_power_w"),
        ("network.postions", "positions"),
        ("flows.0.deadline", "deadline_slots"),
        ("bandwith_hz", "bandwidth_hz"),
    ],
)
def test_a_slip_is_answered_with_the_key(key, meant):
    assert f"Did you mean {meant!r}?" in message(key)


@pytest.mark.parametrize(
    "key",
    [
        "mac",
        "routing",
        "network.battery_j",
        "network.interference_range",
        "network.terrain",
        "flows.0.retries",
    ],
)
def test_what_the_model_lacks_is_not_taken_for_a_slip(key):
    assert "Did you mean" not in message(key) and '"What is left out" in docs/model.md' in message(key)
    assert "\n## What is left out\n" in (Path(netsim.__file__).parents[1] / "docs/model.md").read_text()


@pytest.mark.parametrize(
    ("key", "ours"),
    [("network.packet_loss", "delivery_ratio"), ("channels", "bands"), ("network.sinks", "destination")],
)
def test_another_word_for_a_key_leads_to_it(key, ours):
    assert ours in message(key) and "Did you mean" not in message(key)


def test_any_key_with_a_letter_lost_or_doubled_is_found():
    for known in known_keys().values():
        for key in (key for key in known if len(key) > 6):
            middle = len(key) // 2
            for slip in (key[:middle] + key[middle + 1 :], key[:middle] + key[middle - 1 :]):
                assert near_miss(slip, known) == key
