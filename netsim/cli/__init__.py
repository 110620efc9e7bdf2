"""The `netsim` command: it parses, calls the library and prints."""

import errno
import gc
import io
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import netsim
from netsim.interrupts import interrupts_handled

# Each command's module and function in this package, and its line in `netsim --help`.
_COMMANDS = {
    "run": ("runs.run", "Run one scenario under one policy."),
    "compare": ("runs.compare", "Run several policies on the same arrivals and channels."),
    "max-rate": ("max_rate.max_rate", "Bracket the highest rate at which a policy is stable."),
    "capacity": ("capacity.capacity", "Bracket the total rate that any policy could carry."),
    "solve": ("solve.solve", "Solve one weighted sum-rate problem."),
    "inspect": ("inspect.inspect", "Show how a scenario or a data file is read."),
    "sweep": ("sweep.sweep", "Run a grid of policies, rates, seeds and settings."),
    "report": ("report.report", "Write one HTML page about saved runs."),
    "paper": ("paper.paper", "Reproduce the paper's Table I and Figures 2 to 12."),
    "study": ("study.study", "Rerun a published benchmark, with your own idea as a row."),
    "check-policy": ("check_policy.check_policy", "Try a policy on small, hard problems."),
    "list": ("listing.list_all", "List the policies, weight rules, channels, arrivals and scenarios."),
}
_PLAIN: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _Commands(Mapping[str, Any]):
    """Imports a command's module when the command is wanted, so that none pays for another's libraries."""

    def __getitem__(self, name: str) -> Any:
        module, function = _COMMANDS[name][0].split(".")
        single = typer.Typer(**_PLAIN)
        single.command(name)(getattr(import_module(f"netsim.cli.{module}"), function))
        return typer.main.get_command(single)

    def __iter__(self) -> Iterator[str]:
        return iter(_COMMANDS)

    def __len__(self) -> int:
        return len(_COMMANDS)


class _Group(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        settings["commands"] = _Commands()
        super().__init__(**settings)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except SystemExit as stop:  # our commands raise typer.Exit, so this is from a user's code
            if isinstance(stop.__context__, BrokenPipeError):  # or from rich, when `head` has read enough
                raise
            place = traceback.extract_tb(stop.__traceback__)[-1]
            raise netsim.PolicyError(
                f"{place.filename}, line {place.lineno}: sys.exit({stop.code!r}) was called before the work "
                "was done. Remove that call, or put it under `if __name__ == '__main__'`."
            ) from None


app = typer.Typer(cls=_Group, no_args_is_help=True, **_PLAIN)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(netsim.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate back-pressure routing with pluggable power control."""


def main(arguments: list[str] | None = None) -> int:
    """Exit codes: 0 done, 1 a policy or solver failed, 2 bad input or no room, 130 interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a node's name may lie outside its encoding
    try:
        with interrupts_handled(), _notices_shown():
            if arguments is None:  # the process is ours
                load_for_good(sys.argv[1:2])
            app(arguments, prog_name="netsim")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except KeyboardInterrupt:
        return 130
    except netsim.InputError as error:
        return _fail(2, str(error))
    except netsim.PolicyError as error:
        return _fail(1, str(error))
    except MemoryError:
        return _fail(
            2,
            "There is not enough memory for this. Keep fewer links with network.range_m, use fewer nodes or "
            'flows, or keep less of the trace with --out or record = "summary".',
        )
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            return _fail(2, f"Cannot write a file: {os.strerror(error.errno)}. Make room, and start again.")
        traceback.print_exc()
        return 1
    return 0


def load_for_good(names: list[str]) -> None:
    """Import a command, and spare the collector its libraries' objects, which saves a short run a sixth."""
    gc.disable()
    for name in names:
        _Commands().get(name)
    gc.freeze()
    gc.enable()


def _fail(code: int, message: str) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return code


class _EachLineOnce(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (line := record.getMessage()) not in self._shown:
            self._shown.add(line)
            print(line, file=sys.stderr)


@contextmanager
def _notices_shown() -> Iterator[None]:
    """Warnings, and what the library logs, go to standard error as plain lines."""
    logger, handler = logging.getLogger("netsim"), _EachLineOnce()
    before = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False  # a user's logging.basicConfig would print each line again
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before[0])
        logger.propagate = before[1]
