"""`netsim report`."""

from pathlib import Path
from typing import Annotated

import typer

from analysis.report.page import write_report
from netsim.cli import common


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Saved runs, or folders of them.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")],
    warmup: Annotated[int, typer.Option(help="Leave this many slots out of the tables' means.")] = 0,
    capacity: Annotated[
        bool, typer.Option("--capacity", help="Give the share of the capacity that each run carried.")
    ] = False,
    overwrite: common.Overwrite = False,
    as_json: common.AsJson = False,
) -> None:
    """Write one HTML page with the summary, verdict, figures, settings and replay of saved runs."""
    with common.output(as_json) as emit:
        path = write_report(runs, out, warmup=warmup, capacity=capacity, overwrite=overwrite)
        if as_json:
            emit({"report": str(path), "bytes": path.stat().st_size})
        else:
            print(f"Open {path} in a browser.")
