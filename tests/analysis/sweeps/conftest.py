"""A user's project, and ways to drive the command in it."""

import sys
import time
from pathlib import Path

import psutil
import pytest

from netsim import plugins

FILES = {
    "nodes.csv": "id,x,y\na,0,0\nb,30,5\nc,60,0\n",
    "net.toml": """
slots = 80
policy = "policies.py:Mine"
weights = "rule.py:weigh"
channel = { model = "fading.py:Halved" }
network = { positions = "nodes.csv" }
flows = [{ source = "a", destination = "c", rate = 2.0, arrivals = "poisson" }]
""",
    "analysis.py": "raise RuntimeError('the user has an analysis.py of their own')\n",
    "tuning/__init__.py": "",
    "tuning/shares.py": "from .base import ONE\n\nSHARE = ONE / 2\n",
    "tuning/base.py": "ONE = 1.0\n",
    "rule.py": """
import netsim

def weigh(queues, network):
    return 1.0 * netsim.differential_backlog(queues, network)
""",
    "fading.py": """
from netsim.model.fading import Rayleigh

class Halved(Rayleigh):
    pass
""",
    "policies.py": """
import os, time
from pathlib import Path
import numpy as np
import netsim

class Mine(netsim.Policy):
    '''Logs each run's process in `desk`, and holds all but the first few while `desk/hold` is there.'''

    def __init__(self, desk=None, free=0):
        self.desk, self.free = desk and Path(desk), free

    def allocate(self, problem):
        from tuning import shares

        if self.desk and problem.slot == 0:
            number = len(list(self.desk.glob("run-*")))
            (self.desk / f"run-{os.getpid()}-{time.time_ns()}").touch()
            while number >= self.free and (self.desk / "hold").exists():
                (self.desk / f"held-{os.getpid()}").touch()
                time.sleep(0.02)
        best = np.arange(len(problem.weight)) == problem.weight.argmax()
        return netsim.Allocation(best * shares.SHARE * problem.max_power_w)
""",
}


class Project:
    command = str(Path(sys.executable).with_name("netsim"))

    def __init__(self, folder):
        self.folder, self.desk = folder / "project", folder / "desk"
        self.desk.mkdir()
        for name, text in FILES.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def runs_started(self):
        return len(list(self.desk.glob("run-*")))

    def held(self, count):
        """The worker processes that wait in a run, once there are this many."""
        self.until(lambda: len(list(self.desk.glob("held-*"))) >= count)
        return [psutil.Process(int(file.name[5:])) for file in self.desk.glob("held-*")]

    def ended(self, process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    def until(self, condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline, "the awaited event never came"
            time.sleep(0.02)


@pytest.fixture(scope="session")
def new_project():
    return Project


@pytest.fixture
def project(tmp_path, monkeypatch):
    made = Project(tmp_path)
    monkeypatch.chdir(made.folder)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    for kind in plugins.GROUPS:
        monkeypatch.setitem(plugins.registered, kind, {})
    yield made
    (made.desk / "hold").unlink(missing_ok=True)
    for name in [name for name in sys.modules if name.partition(".")[0] == "tuning"]:
        del sys.modules[name]
