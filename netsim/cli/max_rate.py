"""`netsim max-rate`."""

from typing import Annotated

import typer

from netsim.cli import common


def max_rate(
    scenario: common.ScenarioName,
    policy: common.PolicyName = None,
    option: common.Options = None,
    settings: common.Settings = None,
    seed: common.Seed = None,
    tolerance: Annotated[float, typer.Option(help="The bracket's width, as a share.")] = 0.01,
    slots: Annotated[int, typer.Option(help="Confirm the answer over this many slots.")] = 8000,
    max_slots: Annotated[int, typer.Option(help="Lengthen an unclear run up to this.")] = 256_000,
    time_limit_s: Annotated[
        float | None,
        typer.Option(
            "--time-limit-s", "--time-limit", help="Seconds, after which the bracket so far is given."
        ),
    ] = None,
    with_capacity: common.WithCapacity = False,
    as_json: common.AsJson = False,
) -> None:
    """Bracket the highest long-run total rate at which a policy keeps the queues stable."""
    import analysis
    from analysis.search.trials import steady
    from netsim.config.units import bits_a_packet

    with common.output(as_json) as emit:
        loaded = common.load(scenario, settings)
        loaded = loaded if seed is None else loaded.replace(seed=seed)
        capacity = analysis.capacity(steady(loaded)) if with_capacity else None
        bracket = analysis.max_stable_rate(
            loaded, policy, options=dict(common.pairs(option)),
            tolerance=tolerance, slots=slots, max_slots=max_slots, time_limit_s=time_limit_s, progress=True,
        )  # fmt: skip
        share = common.share_of(capacity, bracket.stable)
        if as_json:
            emit(vars(bracket) | {"runs": bracket.runs.to_dict("records")} | share)
        else:
            print(repr(bracket)[1:-1])
            if (bits := bits_a_packet(loaded)) and loaded.slot_s:
                low, high = (1e-6 * bits / loaded.slot_s * end for end in (bracket.stable, bracket.unstable))
                print(f"In Mbit/s, that is {low:.4g} and {high:.4g}.")
            if capacity:
                print(f"The stable rate is {common.share_text(share)} of capacity.")
