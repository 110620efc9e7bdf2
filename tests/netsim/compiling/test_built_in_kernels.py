"""The built-in kernels keep the rules that their cache rests on, and are compiled only once."""

import ast
import builtins
import dis
import importlib
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from netsim.compiling import cache

ROOT = Path(__file__).resolve().parents[3]
SOURCES = [
    file for name in ("netsim", "policies", "analysis", "scenarios") for file in (ROOT / name).rglob("*.py")
]
WITH_KERNELS = sorted(file for file in SOURCES if re.search("^ *@kernel", file.read_text("utf-8"), re.M))
# Numba builds each of these and its sibling (sort and argsort, say) from one function, and tells the two
# apart by a counter of the process. Cached by separate processes, they can be taken for each other.
SHARE_A_NAME = {
    "sort",
    "sorted",
    "argsort",
    "unique",
    "partition",
    "argpartition",
    "median",
    "nanmin",
    "nanmax",
}
RUNS = """
import json, sys, scenarios, netsim
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    traces = [netsim.run(scenarios.load("paper-1"), policy, slots=20) for policy in sys.argv[1:]]
backlogs = [trace.slots["backlog"].tolist() for trace in traces]
names = {step.data["dispatcher"].__name__ for _, step in compiled.buffer}
print(json.dumps({"backlogs": backlogs, "compiled": sorted(names)}))
"""


def instructions(code):
    yield from dis.get_instructions(code)
    for inner in filter(inspect.iscode, code.co_consts):
        yield from instructions(inner)


def is_library(value):
    name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or "numpy"
    return (callable(value) or inspect.ismodule(value)) and name.split(".")[0] in ("numpy", "math", "numba")


@pytest.mark.parametrize("file", WITH_KERNELS, ids=lambda file: str(file.relative_to(ROOT)))
def test_the_hash_of_each_kernel_covers_all_that_it_uses(file):
    module = importlib.import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
    names, tree = vars(module), ast.parse(file.read_text("utf-8"))
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    defined = [node for node in functions if any("kernel" in ast.unparse(d) for d in node.decorator_list)]
    first_line = min(node.lineno for node in defined)
    late = {
        name.id
        for node in tree.body
        if node.lineno > first_line and isinstance(node, ast.Assign | ast.AnnAssign)
        for name in ast.walk(node)
        if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store)
    }
    for node in defined:
        assert names.get(node.name) in cache.hashes, f"{node.name} is not cached: define it at the top level."
        quoted = [kind for kind in names[node.name].py_func.__annotations__.values() if isinstance(kind, str)]
        assert not quoted, f"Import the types of {node.name}'s arguments, so that their fields are seen."
        steps = list(instructions(names[node.name].py_func.__code__))
        assert not SHARE_A_NAME & {step.argval for step in steps if step.opcode in dis.hasname}, node.name
        for name in {step.argval for step in steps if step.opname == "LOAD_GLOBAL"} - set(vars(builtins)):
            assert name in cache.visible(names) or is_library(names[name]), f"Import {name}'s parts by name."
            assert name not in late, f"Define {name} above the module's first kernel."


def test_only_numbas_documented_modules_are_imported():
    imports = {
        line
        for file in SOURCES
        for line in re.findall(r"(?:from|import) (?:numba|llvmlite)\b.*", file.read_text("utf-8"))
    }
    assert imports <= {"import numba", "from numba import config", "from numba.core import event"}


def run(*policies, folder=None):
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(folder)} if folder else {})
    return json.loads(subprocess.check_output([sys.executable, "-c", RUNS, *policies], env=environment))


def test_a_second_process_compiles_nothing():
    first, second = run("portfolio", "adaptive-sa"), run("portfolio", "adaptive-sa")
    assert second == {"backlogs": first["backlogs"], "compiled": []}


@pytest.mark.parametrize(
    "policies",
    [
        pytest.param(["gradient-projection", "best-response"], marks=pytest.mark.slow, id="two"),
        pytest.param(
            ["adaptive-sa", "distributed-sa", "wmmse", "isb", "portfolio", "optimal"],
            marks=pytest.mark.release,
            id="six",
        ),
    ],
)
def test_compiling_in_separate_processes_in_either_order_changes_no_result(policies, tmp_path):
    expected = run(*policies)["backlogs"]
    for order in policies, policies[::-1]:
        for policy in order:
            assert run(policy, folder=tmp_path / order[0])["backlogs"] == [expected[policies.index(policy)]]
        assert run(*policies, folder=tmp_path / order[0]) == {"backlogs": expected, "compiled": []}
