"""`netsim capacity`."""

from collections.abc import Iterable
from itertools import islice
from typing import Annotated

import typer

from netsim.cli import common
from netsim.display import show_table

SHOWN = 5  # nodes, and as many links
LOOSE_GAP = 0.25  # a wider one needs a word of explanation


def capacity(
    scenario: common.ScenarioName,
    settings: common.Settings = None,
    seed: Annotated[int | None, typer.Option(help="Seeds a random layout and shadowing.")] = None,
    time_limit_s: Annotated[float, typer.Option("--time-limit-s", "--time-limit", help="Seconds.")] = 60.0,
    tolerance: Annotated[float, typer.Option(help="Stop when upper / lower - 1 is this small.")] = 1e-3,
    details: Annotated[bool, typer.Option("--details", help="Show the schedule and the routes.")] = False,
    as_json: common.AsJson = False,
) -> None:
    """Find a total rate that the network can carry, and prove one that no policy can pass."""
    import analysis
    from netsim.config.units import bits_a_packet

    with common.output(as_json) as emit:
        loaded = common.load(scenario, settings)
        loaded = loaded if seed is None else loaded.replace(seed=seed)
        found = analysis.capacity(loaded, time_limit_s=time_limit_s, tolerance=tolerance)
        bracket = {"lower": found.lower, "upper": found.upper, "gap": found.gap}
        tables = {
            name: [
                {str(key): value for key, value in row.items()}
                for row in getattr(found, name).to_dict("records")
            ]
            for name in ("schedule", "routes", "limiting_nodes", "limiting_links")
        }
        if as_json:
            emit(bracket | tables)
            return
        show_table([bracket | {"gap": f"{found.gap:.2%}"}], f"{scenario}: capacity in packets a slot")
        if bits := bits_a_packet(loaded):
            mbps = bits / (loaded.slot_s or 1.0) / 1e6
            print(f"That is {found.lower * mbps:.4g} to {found.upper * mbps:.4g} Mbit/s.")
        print("lower: the schedule and routes that were found carry this much (see --details).")
        print("upper: it is proven that no policy carries more.")
        if found.gap > LOOSE_GAP:
            print(
                "The capacity lies between them. Unless the time ran out, a gap this wide comes from the "
                "proof, which is loose on all but small networks. Measure policies against lower."
            )
        print("\nWhat limits lower most. A link that is 1% faster would add up to this share of 1%:")
        print("  nodes:", _highest_prices((row["node"], row["price"]) for row in tables["limiting_nodes"]))
        print(
            "  links:",
            _highest_prices(
                (f"{row['tx']} -> {row['rx']}", row["price"]) for row in tables["limiting_links"]
            ),
        )
        for name in ("schedule", "routes") if details else ():
            print()
            show_table(tables[name], name.capitalize())


def _highest_prices(priced: Iterable[tuple[str, float]]) -> str:
    return ", ".join(f"{name} ({price:.0%})" for name, price in islice(priced, SHOWN))
