"""`netsim check-policy`."""

from typing import Annotated

import typer

from netsim.cli import common
from netsim.display import show_table


def check_policy(
    policy: Annotated[str, typer.Argument(metavar="POLICY", help="A name, file.py:Class or module:Class.")],
    option: common.Options = None,
    as_json: common.AsJson = False,
) -> None:
    """Try a policy on small, hard problems, and say what to mend."""
    from analysis.checks.policy import examine, failures
    from analysis.sweeps.table import records

    with common.output(as_json) as emit:
        table = examine(policy, dict(common.pairs(option)))
        text, cases, notes = failures(table), records(table), table.attrs["notes"]
        honoured = table.attrs["honoured"]
        if as_json:
            emit({"passed": not text, "cases": cases, "notes": notes, "honoured": honoured})
        else:
            show_table(
                {
                    "case": case["case"],
                    "result": "FAILED"
                    if case["failure"]
                    else "ok"
                    if case["converged"]
                    else "ok, unconverged",
                    "% of optimum": None if case["failure"] else round(100 * case["share_of_optimum"], 1),
                    "ms a call": None if case["failure"] else round(1e3 * case["solve_s"], 3),
                }
                for case in cases
            )
            if honoured:
                print(f"\nIt was tried under each of these keys too, with no fault: {', '.join(honoured)}.")
            for note in notes.values():
                print(f"\nNote: {note}")
            print(f"\n{text or f'{policy} passed.'}")
            print(
                "\nThese problems are tiny: at most four nodes, for a few slots. A policy that is near the "
                "optimum here may still carry little traffic. To measure that, run:\n"
                f"  netsim max-rate SCENARIO --policy {policy} --capacity"
            )
    if text:
        raise typer.Exit(1)
