"""The ways by which users' code reaches a run."""

import hashlib
import subprocess
import sys
from importlib.metadata import EntryPoint

import pytest

import netsim
from netsim import plugins
from netsim.plugins import registry
from support import Capped, chain

pytestmark = pytest.mark.usefixtures("folder")

SOURCE = """import numpy as np
import netsim

class Mine(netsim.Policy):
    def allocate(self, problem):
        return netsim.Allocation(np.full(len(problem.tx), 1.5))

def doubled(queues, network):
    return 2 * netsim.differential_backlog(queues, network)

class Halved(netsim.Channel):
    def gain(self, network, slot, rng):
        return network.gain / 2
"""


def power_w(policy):
    return netsim.run(chain(), policy, slots=2).links["power_w"].item()


@pytest.mark.parametrize(
    ("file", "spec"),
    [
        ("code/mine.py", "code/mine.py:Mine"),
        ("my_own_module.py", "my_own_module:Mine"),
        ("policies.py", "policies.py:Mine"),
        ("policies.py", "policies:Mine"),
    ],
)
def test_a_policy_comes_from_a_file_or_module_and_hides_none_of_ours(folder, request, file, spec):
    request.addfinalizer(lambda: sys.modules.pop("my_own_module", None))
    digest = hashlib.sha256(folder(file, SOURCE).read_bytes()).hexdigest()
    trace = netsim.run(chain(), spec, slots=2)
    assert (trace.links["power_w"].item(), trace.meta["policy_sha256"]) == (1.5, digest)
    assert power_w("batch-sa") == pytest.approx(5)


def test_an_edited_file_is_read_again(folder):
    for watts in ("1.5", "2.5"):
        folder("mine.py", SOURCE.replace("1.5", watts))
        assert power_w("mine.py:Mine") == float(watts)


def test_a_scenario_file_finds_all_three_kinds_beside_it(folder):
    folder("site/mine.py", SOURCE)
    text = """slots = 2
        policy = "mine.py:Mine"
        weights = "mine.py:doubled"
        channel.model = "mine.py:Halved"
        network.positions = [[0, 0], [10, 0]]
        flows = [{ source = 1, destination = 2, rate = 3 }]"""
    link = netsim.run(netsim.load_scenario(folder("site/a.toml", text))).links.iloc[0]
    assert (link["weight"], link["sinr"]) == (6, pytest.approx(1.5 * 1e-4 / 2 / 1e-12))


def test_a_class_may_be_registered_again_but_no_name_taken_from_another():
    for watts in ("1.5", "2.5"):
        cell = {"__name__": "notebook"}
        exec(SOURCE.replace("1.5", watts), cell)
        netsim.register("mine")(cell["Mine"])
        assert power_w("mine") == float(watts)
    for name in ("mine", "isb"):
        with pytest.raises(netsim.InputError, match=f"'{name}' is taken"):
            netsim.register(name)(Capped)
    with pytest.raises(netsim.InputError, match="register needs a name"):
        netsim.register(Capped)


def test_a_broken_entry_point_spoils_no_other(monkeypatch):
    targets = {"good": "support:Capped", "bad": "absent_package:Mine"}
    entries = {name: EntryPoint(name, target, "netsim.policies") for name, target in targets.items()}
    installed = registry.installed
    monkeypatch.setattr(registry, "installed", lambda kind: entries if kind == "policy" else installed(kind))
    assert power_w("good") == 2 and plugins.summaries("policy")["bad"].startswith("BROKEN")
    with pytest.raises(netsim.PolicyError, match="absent_package"):
        power_w("bad")


def test_a_users_name_wins_over_a_later_built_in_and_the_trace_says_so(folder):
    source = "import netsim\n@netsim.register('greedy')\nclass Mine(netsim.Policy):\n"
    plugins.import_file(
        folder("mine.py", source + "    allocate = lambda _, p: netsim.Allocation(p.max_power_w)")
    )
    meta = netsim.run(chain(), "greedy", slots=2).meta
    assert (meta["policy"], meta["classes"]["policy"]) == ("greedy", "mine.py:Mine")


@pytest.mark.parametrize("key", ["policy", "weights"])
def test_a_plug_in_that_exits_has_failed(answering, key):
    quits = answering(lambda problem: sys.exit(0)) if key == "policy" else lambda queues, network: sys.exit(0)
    with pytest.raises(netsim.PolicyError, match=r"sys.exit\(0\)"):
        netsim.run(chain(**{key: quits}))


@pytest.mark.slow
def test_a_users_cached_numba_function_can_still_be_imported(folder):
    folder("mine.py", "import numba\n@numba.njit(cache=True)\ndef twice(x):\n    return [x, x]\n")
    ours = "import pathlib, netsim.plugins as p; mine = p.import_file(pathlib.Path('mine.py'))"
    for opening in (ours, "import mine", ours):
        subprocess.run([sys.executable, "-c", f"{opening}; assert mine.twice(1) == [1, 1]"], check=True)
