"""Nine 802.11a radios on a grid of 40 m, with the standard's rate steps, in Mbit/s and milliseconds.

The steps come from the standard's sensitivities, which already allow a margin of 5 dB: margin_db adds to it.
"""

import netsim
from scenarios._main import main

# The least received power for each rate, from IEEE 802.11a-1999, 17.3.10.1, Table 91, as quoted in Agilent's
# WLAN DesignGuide (ADS 2008), "80211a Receiver". It assumes a noise figure of 10 dB and an implementation
# margin of 5 dB. The steps below keep that margin, so each needs 5 dB more SINR than an ideal receiver would.
SENSITIVITY_DBM = {6: -82, 9: -81, 12: -79, 18: -77, 24: -74, 36: -70, 48: -66, 54: -65}
NOISE_DBM = -91  # -174 dBm/Hz over 20 MHz, and that noise figure

scenario = netsim.Scenario(
    network={
        "positions": [[40 * column, 40 * row] for row in range(3) for column in range(3)],
        "path_loss": "log-distance",
        "path_loss_exponent": 3,
        "frequency_hz": 5.18e9,
        "bandwidth_hz": 20e6,
        "noise_figure_db": 10,
        "packet_bytes": 1000,
        "max_node_power_dbm": 20,
        "rate_table_bps": [[dbm - NOISE_DBM, 1e6 * mbps] for mbps, dbm in SENSITIVITY_DBM.items()],
    },
    flows=[
        {"source": source, "destination": destination, "rate_bps": 1.5e6, "arrivals": "poisson"}
        for source, destination in [(1, 9), (3, 7)]
    ],
    slot_s=0.002,
    policy="portfolio",
)

if __name__ == "__main__":
    main(scenario, __doc__)
