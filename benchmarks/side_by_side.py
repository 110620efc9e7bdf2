"""CPU time of this tree against an earlier commit, measured in one run.

The commit is exported from git, and runs in a process of its own with the libraries of this environment.
The same code runs on both sides, so it may use only what both have: in practice, public names.
"""

import contextlib
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Iterator
from configparser import ConfigParser
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from packaging.requirements import Requirement

from benchmarks.common import Row, row

RELEASE = "0329dbb"
TREE = Path(__file__).resolve().parent.parent
_EXPORTS = TREE / ".benchmarks_cache"  # kept between runs, with each commit's compiled kernels

# Runs the code that it is given, and then times one call of its `work` for each line on standard input.
_TIMER = """
import json, os, sys, time
answers, sys.stdout = sys.stdout, sys.stderr
names = {"__name__": "__main__", "given": json.loads(sys.argv[2])}
exec(sys.argv[1], names)
if hasattr(os, "sched_setaffinity"):  # cores differ in speed, so both sides use the same one
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
for _ in sys.stdin:
    started = time.process_time()
    result = names["work"]()
    print(json.dumps([time.process_time() - started, result]), file=answers, flush=True)
"""
_SLOTS = """
import netsim, scenarios
scenario = given["scenario"]
scenario = scenarios.load(scenario) if isinstance(scenario, str) else netsim.Scenario(**scenario)
simulation = netsim.Simulation(scenario.replace(given["changes"]))
simulation.step(given["skip"])

def work():
    simulation.step(given["slots"])
    return simulation.problem.queues.sum()
"""


class CannotCompare(Exception):
    """The earlier commit cannot run here. The message says why, and what to do."""


class Compared(NamedTuple):
    ratio: float  # our time over theirs: the median over the turns
    ours_s: float  # the median CPU seconds of a turn
    theirs_s: float
    our_results: list[Any]  # what `work` returned at each turn
    their_results: list[Any]

    def row(self, what: str, *, least: float | None = None, most: float | None = None) -> Row:
        """With `most`, how many times as long we take. With `least`, how many times as fast we are."""
        detail = f"{1e3 * self.ours_s:.4g} ms against {1e3 * self.theirs_s:.4g}"
        return row(what, self.ratio if least is None else 1 / self.ratio, detail, least=least, most=most)


def compare(code: str, given: Any = None, *, turns: int = 15, commit: str = RELEASE) -> Compared:
    """Time the function `work()`, which `code` defines, here and at a commit.

    The rest of `code` is not timed, and should call whatever must be compiled. It finds `given`, after a
    trip through JSON, under that name. What `work` returns must fit in JSON too. The two processes take
    turns, so that a busy spell of the machine meets both. Many short turns are better than a few long ones.
    """
    seconds, results = np.empty((turns, 2)), [list[Any](), list[Any]()]
    with _timer(TREE, code, given) as ours, _timer(exported(commit), code, given) as theirs:
        for turn in range(turns):
            for side in (0, 1) if turn % 2 else (1, 0):
                seconds[turn, side], result = next((ours, theirs)[side])
                results[side].append(result)
    ours_s, theirs_s = np.median(seconds, axis=0)
    return Compared(float(np.median(seconds[:, 0] / seconds[:, 1])), ours_s, theirs_s, *results)


def compare_slots(
    scenario: str | dict[str, Any],
    changes: dict[str, Any] | None = None,
    *,
    slots: int,
    skip: int = 200,
    turns: int = 15,
    commit: str = RELEASE,
) -> Compared:
    """Time a whole slot of a built-in scenario, or of one with these keys, once `skip` slots have passed.

    Each turn runs `slots` more. Its result is the backlog after it.
    """
    changes = {"slots": skip + turns * slots + 1, **(changes or {})}
    given = {"scenario": scenario, "changes": changes, "skip": skip, "slots": slots}
    found = compare(_SLOTS, given, turns=turns, commit=commit)
    return found._replace(ours_s=found.ours_s / slots, theirs_s=found.theirs_s / slots)


@contextlib.contextmanager
def _timer(tree: Path, code: str, given: Any) -> Iterator[Iterator[tuple[float, Any]]]:
    """Yields an iterator, each of whose items is the CPU seconds and the result of one more call."""
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            [sys.executable, "-c", _TIMER, code, json.dumps(given)],
            cwd=folder,
            env=_environment(tree),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            bufsize=0,
        ) as process,
    ):

        def calls() -> Iterator[tuple[float, Any]]:
            assert process.stdin and process.stdout
            while True:
                with contextlib.suppress(BrokenPipeError):
                    process.stdin.write(b"\n")
                if not (answer := process.stdout.readline()):
                    errors.seek(0)
                    raise RuntimeError(f"A run on {tree} failed:\n{errors.read()}")
                yield json.loads(answer)

        yield calls()


class Ran(NamedTuple):
    cpu_s: float  # of the process and its children
    stdout: str


def python(tree: Path, code: str, *arguments: str, cache: Path | None = None) -> Ran:
    """Run code in a new process and an empty folder, with the packages of `TREE` or of `exported()`.

    `cache` is the folder for compiled kernels.
    """
    environment = _environment(tree) | ({} if cache is None else {"NUMBA_CACHE_DIR": str(cache)})
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-c", code, *arguments]
        done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise RuntimeError(f"A run on {tree} exited with {done.returncode}:\n{done.stderr}")
    return Ran(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout)


def command(tree: Path, *arguments: str, cache: Path | None = None) -> Ran:
    """`netsim ARGUMENTS`, in the same way."""
    return python(tree, "import sys, netsim.cli; sys.exit(netsim.cli.main())", *arguments, cache=cache)


def _environment(tree: Path) -> dict[str, str]:
    return {**os.environ, "PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def exported(commit: str = RELEASE) -> Path:
    """A folder with the commit's files, from which Python imports its packages and plug-ins."""
    folder = _EXPORTS / commit
    if not folder.exists():
        _export(commit, folder)
    needs = map(Requirement, _project(folder)["dependencies"])
    numba = next(need for need in needs if need.name == "numba")
    if not numba.specifier.contains(version("numba"), prereleases=True):
        raise CannotCompare(
            f"Commit {commit} runs only with {numba}, and this environment has Numba {version('numba')}. "
            f"Both sides must use the same one: .venv/bin/python -m pip install '{numba}'"
        )
    return folder


def _export(commit: str, folder: Path) -> None:
    try:
        archive = subprocess.run(["git", "archive", commit], cwd=TREE, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        raise CannotCompare(
            f"git cannot find commit {commit}. This needs a clone with its history: git fetch --unshallow"
        ) from None
    _EXPORTS.mkdir(exist_ok=True)
    unfinished = Path(tempfile.mkdtemp(dir=_EXPORTS))
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(unfinished, filter="data")
    # The commit's own entry points, which hide those of the installed package.
    project, entry_points = _project(unfinished), ConfigParser()
    entry_points.read_dict(project["entry-points"])
    (metadata := unfinished / "bppc_netsim-0.dist-info").mkdir()
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    with (metadata / "entry_points.txt").open("w") as file:
        entry_points.write(file)
    unfinished.rename(folder)


def _project(folder: Path) -> Any:
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]
