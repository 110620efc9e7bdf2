"""`netsim study`."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import netsim
from netsim.cli import common
from netsim.display import show_table


def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="biased-backpressure, device-to-device, distributed or multi-band."
        ),
    ],
    policy: common.PolicyNames = None,
    option: common.Options = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key of your own row, such as weights=mine.py:rule."
        ),
    ] = None,
    label: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="The name of your own row. Repeat for several.")
    ] = None,
    alone: Annotated[
        bool,
        typer.Option("--alone", help="Run only your own rows, and show them beside the published figures."),
    ] = False,
    full: Annotated[bool, typer.Option("--full", help="The published size, not the quick one.")] = False,
    layouts: Annotated[int | None, typer.Option(help="Random layouts, in place of the size's own.")] = None,
    seed: Annotated[int, typer.Option(help="The seed of the first of them.")] = 0,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Keep the runs, the table and the figure here.")
    ] = Path("studies"),
    overwrite: common.Overwrite = False,
    jobs: Annotated[int | None, typer.Option(help="Runs at a time. Default: one a core.")] = None,
    as_json: common.AsJson = False,
) -> None:
    """Rerun a published benchmark. --policy or --set adds your idea as a row; the same command resumes."""
    from analysis.sweeps.table import records
    from scenarios import studies
    from scenarios.studies.rows import own_rows, published_only
    from scenarios.studies.running import run_study

    with common.output(as_json) as emit:
        chosen = studies.load(name)
        options, keys = dict(common.pairs(option)), dict(common.pairs(settings))
        own = own_rows(chosen, policy or [], options, keys, label or [])
        if alone and not own:
            raise netsim.InputError("--alone runs only your own rows. Give one with --policy or --set.")
        others = published_only(chosen) if alone else [row for row in chosen.rows if full or row.quick]
        stem = f"{name}-alone" if alone else name  # so that the whole study's table and figure stay
        size = chosen.full if full else chosen.quick
        size = size if layouts is None else size._replace(layouts=layouts)
        table, runs = run_study(
            chosen,
            others + own,
            size,
            out,
            stem=stem,
            seed=seed,
            overwrite=overwrite,
            jobs=jobs,
            progress=True,
        )
        failed = int(runs["error"].notna().sum())
        if as_json:
            emit({"study": name, "table": records(table), "runs": len(runs), "failed": failed, "out": out})
        else:
            _show(records(table), list(chosen.metrics), f"{chosen.title}: means (95% intervals)")
            print(f"Saved in {out / stem}.csv, .png and .pdf.")
            if not full:
                print("--full gives the published size.")
    if failed:
        raise typer.Exit(1)


def _show(lines: list[dict[str, Any]], metrics: Sequence[str], title: str) -> None:
    """The table with each interval in its mean's cell, and each note once, under a number."""
    notes = list(dict.fromkeys(line["note"] for line in lines if line["note"]))
    shown = []
    for line in lines:
        cells = {key: value for key, value in line.items() if not key.endswith(("_low", "_high"))}
        cells |= {metric: _with_interval(line, metric) for metric in metrics}
        cells["note"] = notes.index(line["note"]) + 1 if line["note"] else ""
        shown.append({key.replace("_", " "): value for key, value in cells.items()})
    show_table(shown, title)
    print()
    for number, note in enumerate(notes, 1):
        print(f"{number}. {note}")


def _with_interval(line: Mapping[str, Any], metric: str) -> str | None:
    mean, low, high = (line[f"{metric}{end}"] for end in ("", "_low", "_high"))
    if mean is None:
        return None
    digits = max(2 - math.floor(math.log10(abs(mean) or 1)), 1)
    return f"{mean:.{digits}f}" + ("" if high is None else f" ({low:.{digits}f} to {high:.{digits}f})")
