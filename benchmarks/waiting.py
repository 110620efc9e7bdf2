"""A newcomer's wait, in CPU seconds against the released commit's, each with its own empty cache."""

import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import TREE, Row, command, python, released, row

_FIRST = "run paper-1", "compare paper-1", "run paper-1 --policy portfolio", "capacity paper-1"
_TARGETS = {
    "the first netsim run paper-1": 1 / 3,
    "that, compare, portfolio and capacity": 1 / 2,
    "make demo, after its install": 1 / 2,
    "netsim --help": 1 / 4,
    "a later netsim run paper-1 --slots 20": 2 / 3,
}
_TURNS = 2
# What `make demo` runs, here and at the released commit.
_DEMO = "import runpy; runpy.run_module('netsim.cli.demo', run_name='__main__')"
_RELEASED_DEMO = "compare paper-1 --slots 500 --out {out}", "report {out} --out {out}.html"


def rows() -> Iterator[Row]:
    """Each time is the least of some taken by turns, so that a busy spell of the machine meets both trees."""
    turns = np.array([[_waits(tree) for tree in (TREE, released())] for _ in range(_TURNS)])
    for (what, most), (ours, theirs) in zip(_TARGETS.items(), turns.min(axis=0).T, strict=True):
        detail = f"{ours:.3g} s against {theirs:.3g}"
        yield row(f"{what}: share of the released time", ours / theirs, detail, most=most)


def _waits(tree: Path) -> list[float]:
    """The times of `_TARGETS`, from empty caches."""
    with tempfile.TemporaryDirectory() as name:

        def cpu_s(line: str, cache: str = "first") -> float:
            return command(tree, *shlex.split(line), cache=Path(name, cache)).cpu_s

        first = [cpu_s(line) for line in _FIRST]
        first_run = min(first[0], cpu_s(_FIRST[0], "again"))
        helped, later = (min(map(cpu_s, [line] * 3)) for line in ("--help", "run paper-1 --slots 20"))
        if tree == TREE:
            demo = python(tree, _DEMO, cache=Path(name, "demo")).cpu_s
        else:
            out = shlex.quote(f"{name}/out")
            demo = sum(cpu_s(line.format(out=out), "demo") for line in _RELEASED_DEMO)
        return [first_run, sum(first), demo, helped, later]
