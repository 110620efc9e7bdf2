"""The CPU time of a short command against the release's: with an empty cache of kernels, and again."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Row, row
from benchmarks.side_by_side import RELEASE, TREE, command, exported

_COMMAND = "run paper-1 --slots 20"
_FIRST_TURNS, _LATER_TURNS = 2, 7


def rows() -> Iterator[Row]:
    trees = TREE, exported()
    with tempfile.TemporaryDirectory() as folder:

        def cpu_s(cache: int) -> list[float]:
            """Of each tree in turn, so that a busy spell of the machine meets both."""
            caches = [Path(folder, f"{cache}-{side}") for side in range(len(trees))]
            pairs = zip(trees, caches, strict=True)
            return [command(tree, *_COMMAND.split(), cache=own).cpu_s for tree, own in pairs]

        for tree in trees:  # Python compiles its own bytecode, which is no part of the comparison
            command(tree, "run", "--help")
        first = [cpu_s(cache=turn) for turn in range(_FIRST_TURNS)]
        later = [cpu_s(cache=0) for _ in range(_LATER_TURNS)]
    for what, turns, most in ("the first", first, 4.5), ("a later", later, 2):
        ours, theirs = np.min(turns, axis=0)
        detail = f"{ours:.3g} s against {theirs:.3g}"
        yield row(f"{what} netsim {_COMMAND}: times {RELEASE}", ours / theirs, detail, most=most)
