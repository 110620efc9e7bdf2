"""Puts the page together, within its size, and writes it."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import netsim
from analysis.figures.names import run_labels
from analysis.metrics import naming, series
from analysis.report import pictures, text
from analysis.report.details import Details, details
from analysis.report.replay import replay
from analysis.report.settings import Settings, settings
from analysis.report.summary import Outcome, summary
from netsim import InputError, NetsimWarning, Trace
from netsim.traces.folders import replacing

Source = Trace | str | os.PathLike[str]

MAX_BYTES = 9_500_000
MAX_RUNS = 1000
_DETAILED_RUNS = 12
_REPLAY_BYTES = 5_000_000  # for all runs together, as are the next two
_PICTURE_BYTES = 2_500_000
_SETTINGS_BYTES = 400_000
_PICTURES_OF_A_RUN, _SHARED_PICTURES = 7, 4  # usually


class Run(NamedTuple):
    """A run that the page shows in full."""

    meta: dict[str, Any]
    outcome: Outcome
    details: Details
    pictures: list[pictures.Picture]
    replay: dict[str, Any] | None
    settings: Settings


def write_report(
    traces: Source | Sequence[Source],
    path: str | os.PathLike[str],
    *,
    warmup: int = 0,
    capacity: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write a report of some runs: one HTML page of under 10 MB, which needs no network.

    Parameters
    ----------
    traces : Trace, path, or a sequence of them
        The runs, at most 1,000. A path names a saved run, or a folder of saved runs.
    path : path
        The file to write.
    warmup : int, default 0
        The number of slots at the start of each run that the counts and means leave out.
    capacity : bool, default False
        Also compute the network's capacity, and give the share of it that each run carried.
    overwrite : bool, default False
        Replace the file if it exists.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile, analysis, netsim, scenarios
    >>> trace = netsim.run(scenarios.load("paper-1"), slots=20)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(analysis.write_report(trace, f"{folder}/report.html").name)
    report.html
    """
    path = Path(path)
    if os.path.isdir(path):  # noqa: PTH112, as Path.is_dir raises on a name that is too long
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'report.html'}.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    page = _page(gathered(traces), warmup, capacity)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_bytes(page)
            path.touch(exist_ok=overwrite)  # a file that appeared meanwhile is kept too
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    return path


def gathered(sources: Source | Sequence[Source]) -> list[Trace]:
    """The traces that these stand for. A folder that is no run stands for the runs directly in it."""
    found: list[list[Any]] = []
    listed = sources if isinstance(sources, list | tuple) else [sources]
    for source in listed:
        if isinstance(source, str | os.PathLike) and not os.path.lexists(Path(source) / "run.json"):
            found.append(sorted(Path(source).glob("*/run.json")) or [source])
        else:
            found.append([source])
    if (count := sum(map(len, found))) > MAX_RUNS:
        raise InputError(f"These are {count:,} runs; a report takes {MAX_RUNS:,}. Choose fewer.")
    loaded = [[netsim.load_trace(s) if isinstance(s, str | os.PathLike) else s for s in of] for of in found]
    traces = series.listed([trace for runs in loaded for trace in runs])
    for source, runs in zip(listed, loaded, strict=True):
        if mixed := naming.mixture(runs):
            warnings.warn(
                f"{source}: {mixed} Some may be left from an earlier command.", NetsimWarning, stacklevel=3
            )
    return traces


def _page(traces: list[Trace], warmup: int, capacity: bool) -> bytes:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("analysis.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": text.number, "short": text.short}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    template = environment.get_template("page.html")

    names = [text.short(name) for name in run_labels(traces)]
    top = summary(traces, names, warmup, capacity)
    shown = traces[:_DETAILED_RUNS]
    picture_bytes = _PICTURE_BYTES // (_PICTURES_OF_A_RUN * len(shown) + _SHARED_PICTURES)
    runs = [
        Run(
            meta=trace.meta,
            outcome=outcome,
            details=details(trace, warmup),
            pictures=pictures.of_run(trace, outcome.name, picture_bytes),
            replay=replay(trace, _REPLAY_BYTES // len(shown)),
            settings=settings(trace, _SETTINGS_BYTES // len(shown)),
        )
        for trace, outcome in zip(shown, top.outcomes, strict=False)
    ]
    compared = [
        (
            text.short(shown[group[0]].meta["name"]),
            pictures.of_runs(
                [shown[k] for k in group],
                [names[k] for k in group],
                [runs[k].pictures for k in group],
                picture_bytes,
            ),
        )
        for group in naming.by_scenario(shown)
        if len(group) > 1
    ]
    for count in range(len(runs), -1, -1):
        html = template.render(summary=top, runs=runs[:count], compared=compared, version=netsim.__version__)
        if len(page := html.encode(errors="replace")) < MAX_BYTES:
            return page
    raise InputError(f"The summary of these {len(traces):,} runs alone passes 10 MB. Choose fewer.")
