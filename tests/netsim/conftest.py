import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import netsim
from netsim import plugins
from netsim.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Work in an empty folder, and forget the plug-ins found there. Returns a function that writes a file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    for kind in plugins.GROUPS:
        monkeypatch.setitem(plugins.registered, kind, {})

    def write(name, text):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
        return Path(name)

    return write


@pytest.fixture
def command(folder, capsys):
    """Run a command line, given without the leading `netsim`."""
    return lambda line: Outcome(main(line.split()), *capsys.readouterr())


@pytest.fixture(scope="session")
def answering():
    """Makes a policy of a function, which returns powers or whatever else `allocate` should."""

    def policy(answer):
        class Mine(netsim.Policy):
            def allocate(self, problem):
                given = answer(problem)
                return netsim.Allocation(given) if isinstance(given, np.ndarray) else given

        return Mine

    return policy


@pytest.fixture(scope="session")
def flooding(answering):
    """Senders take turns by slot, each with 1 W on every link. The order of the nodes does not matter."""

    def powers(problem):
        turn = np.array([(int(node) + problem.slot) % 2 for node in problem.network.ids])
        return turn[problem.tx].astype(float)

    return answering(powers)


@pytest.fixture(scope="session")
def mesh(flooding):
    """Makes a scenario of five nodes and two flows, one of them with two sources."""

    def scenario(network=(), **keys):
        return netsim.Scenario(
            network={"positions": [[0, 0], [40, 25], [35, -30], [80, 5], [120, -8]], **dict(network)},
            **{
                "flows": [
                    {"source": 1, "destination": 5, "rate": 2.3, "arrivals": "poisson"},
                    {"source": 4, "destination": 1, "rate": 1.1, "arrivals": "bursty"},
                    {"source": 2, "destination": 5, "rate": 0.7},
                ],
                "policy": flooding,
                "slots": 60,
            }
            | keys,
        )

    return scenario


@pytest.fixture(scope="session")
def assert_same():
    """Two traces hold the same tables, timings aside."""
    from pandas.testing import assert_frame_equal

    def check(first, second):
        assert first.tables == second.tables
        for name in first.tables:
            frames = (getattr(t, name).drop(columns="solve_s", errors="ignore") for t in (first, second))
            assert_frame_equal(*frames, check_exact=True)

    return check
