"""Twenty lamp posts at 60 GHz relay their traffic to two fibre gateways, over steered beams.

A site may form several beams at once, which share its power. Path loss is that of free space.
Oxygen absorption (about 3 dB on the longest link) and blockage are left out.
"""

import numpy as np

import netsim
from scenarios._main import main

COLUMNS, ROWS, BLOCK_M, HEIGHT_M, SEED = 5, 4, 120, 6, 1
GATEWAYS = [7, 14]

# One site near each crossing of a grid of streets, numbered row by row from 1.
_crossings = BLOCK_M * np.array([[column, row] for row in range(ROWS) for column in range(COLUMNS)])
_places = _crossings + np.random.default_rng(SEED).uniform(-25, 25, _crossings.shape)

scenario = netsim.Scenario(
    network={
        "positions": [[round(x), round(y), HEIGHT_M] for x, y in _places.tolist()],
        "range_m": 200,
        "path_loss": "free-space",
        "frequency_hz": 60.48e9,
        "bandwidth_hz": 2.16e9,
        "noise_figure_db": 10,
        "packet_bytes": 8000,
        "max_node_power_dbm": 15,
        "antenna": {"beamwidth_deg": 10, "gain_dbi": 23, "side_lobe_db": 25},
    },
    flows=[
        {"name": "uplink", "source": site, "destination": GATEWAYS, "rate_bps": 4e9, "arrivals": "poisson"}
        for site in range(1, COLUMNS * ROWS + 1)
        if site not in GATEWAYS
    ],
    slot_s=100e-6,
    policy="portfolio",
    weights="shortest-path",
)

if __name__ == "__main__":
    main(scenario, __doc__)
