"""Keys that are wrong, or that do not go together, are refused by name before the first slot."""

import subprocess
import sys

import pytest

import netsim
from support import one_link

UNITS = {"network.bandwidth_hz": 1e6, "network.packet_bytes": 100, "slot_s": 0.01}
RATED = {"network.interference": "node", "network.link_rates": [[1, 2, 5]]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"power_price": -1}, "power_price is -1. It should be at least 0"),
        ({"service": "lifo"}, 'service = "lifo" needs whole packets. Set queues = "packets"'),
        ({"flows.0.deadline_slots": 5}, "deadline_slots needs whole packets"),
        ({"admission": {"v": 5, "alpha": 0}}, "admission.alpha is 0. It should be greater than 0"),
        ({"admission": {"vv": 5}}, "unknown key admission.vv. Did you mean 'v'"),
        ({"flows.0.priority": 2}, r"priority needs admission control"),
        ({"network.rate_table": [[5, 2], [9, 1]]}, "rate_table: Give .* both rise"),
        ({"network.rate_table": [[5, 2]], "network.sinr_gap": 2}, "rate_table and network.sinr_gap"),
        ({"network.rate_table": [[90, 2]]}, "out of reach.*lowest step of rate_table"),
        ({"network.link_rates": [[1, 2, 5]]}, "link_rates needs a conflict graph"),
        (RATED | {"network.link_rates": [[1, 2, -5]]}, r"link_rates\[0\]\[2\] is -5"),
        (
            RATED | {"network.link_rates": [[1, 2, 5], [1, 2, 6]]},
            "link_rates: the link 1 -> 2 is given twice",
        ),
        (RATED | {"network.link_rates": [[1, 3, 5]]}, "link_rates: no node has the id '3'"),
        (RATED | {"network.link_rates": [[1, 2, 0]]}, "out of reach"),
        (RATED | {"network.conflicts": [[[1, 2], [2, 1]]]}, "conflicts names 2 -> 1, which is no link"),
        (RATED | {"channel": {"model": "rayleigh"}}, "lacks the method rates, and network.link_rates"),
        (RATED | {"network.mean_node_power_w": 1}, "mean_node_power_w needs power control"),
        ({"network.path_loss": "free-space"}, "needs frequency_hz"),
        ({"network.path_loss": "two-ray", "network.frequency_hz": 1e9}, "needs antenna_height_m"),
        (
            {"network.path_loss": "free-space", "network.path_loss_exponent": 3},
            "no use for path_loss_exponent",
        ),
        ({"network.frequency_hz": 1e9}, "frequency_hz needs a law"),
        (UNITS | {"network.rate_scale": 2}, "bandwidth_hz and network.rate_scale"),
        (
            UNITS | {"network.noise_figure_db": 0, "network.noise_dbm": -90},
            "noise_figure_db and network.noise_w",
        ),
        (UNITS | {"slot_s": None}, "needs slot_s"),
        ({"flows.0.rate_bps": 1e6}, "rate_bps needs network.packet_bytes"),
        ({"channel": {"model": "gauss-markov", "correlation": 1.5}}, "correlation is 1.5"),
        ({"channel": {"model": "gauss-markov"}}, "either correlation"),
        ({"channel": {"model": "gauss-markov", "doppler_hz": 5}}, "set slot_s"),
        ({"csi_delay_slots": -1}, "csi_delay_slots is -1"),
    ],
)
def test_the_message_names_the_key(keys, words):
    with pytest.raises(netsim.InputError, match=words):
        netsim.Simulation(one_link(1.0).replace(keys))


def test_a_buffer_under_one_packet_is_warned_of():
    with pytest.warns(netsim.NetsimWarning, match="buffer is 0.5, under one packet"):
        assert netsim.run(one_link(1.0, queues="packets", buffer=0.5, slots=3)).summary()["dropped"] == 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_more_links_than_memory_holds_are_refused(tmp_path):
    (file := tmp_path / "big.toml").write_text(
        "[network]\nrandom = {nodes = 5000, side_m = 1e6}\n[[flows]]\nsource = 1\ndestination = 2\nrate = 1\n"
    )
    capped = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (4 << 30,) * 2); "
    code = capped + "from netsim.cli import main; sys.exit(main(sys.argv[1:]))"
    done = subprocess.run([sys.executable, "-c", code, "run", file], capture_output=True, text=True)
    assert done.returncode == 2 and "GB of memory" in done.stderr and "range_m" in done.stderr
