"""Print each group's table. The exit code is 1 if a target is missed or could not be measured."""

import argparse
import platform
import sys
from importlib import import_module
from importlib.metadata import version
from time import monotonic

import psutil
from threadpoolctl import threadpool_limits

from benchmarks.common import Row
from benchmarks.side_by_side import CannotCompare
from netsim.display import show_table

# Each group's module in this package, and the function there that yields its rows.
USUAL = {  # what a plain `make bench` runs
    "slots": "slots.rows",
    "waiting": "waiting.rows",
    "solvers": "solvers.rows",
    "bands": "bands.rows",
    "engine": "engine.rows",
    "packets": "packets.rows",
    "agents": "agents.rows",
    "scale": "scale.rows",
    "fields": "fields.rows",
    "planned": "planned.rows",
    "reading": "reading.rows",
}
GROUPS = USUAL | {  # these take up to ten minutes each
    "capacity": "capacity.rows",
    "planned-real": "planned.real_rows",
    "planned-sizes": "planned.size_rows",
    "optimal": "quality.optimal_rows",
    "portfolio": "quality.portfolio_rows",
    "shortest-path": "quality.shortest_path_rows",
    "choosing": "choosing.rows",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(GROUPS)}; by default {', '.join(USUAL)}")
    groups = parser.parse_args().groups or list(USUAL)
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"no group named {min(unknown)}")
    machine = f"{platform.machine()}, {psutil.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, Numba {version('numba')}")
    failed = [group for group in groups if not _run(group)]
    if failed:
        print(f"\nA target was missed or not measured in: {', '.join(failed)}")
    return int(bool(failed))


def _run(group: str) -> bool:
    """Print a group's table, and say whether all of its targets were measured and met."""
    module, function = GROUPS[group].split(".")
    measure = getattr(import_module(f"benchmarks.{module}"), function)
    rows: list[Row] = []
    obstacle, started = None, monotonic()
    try:
        with threadpool_limits(1):
            rows.extend(measure())
    except CannotCompare as error:
        obstacle = error
    print()
    if rows:
        show_table(rows, f"{group} ({monotonic() - started:.0f} s)")
    if obstacle:
        print(f"NOT MEASURED: {'the rest of ' if rows else ''}{group}. {obstacle}")
    return not obstacle and all(row.get("met") != "MISSED" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
