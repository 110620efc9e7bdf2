"""A notebook's class has the same digest in every session, until its behaviour may have changed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from analysis.runner.digests import HOME, OUR_PACKAGES, engine_files, syntax_digest
from analysis.runner.fingerprint import Fingerprints

CELL = """
import dataclasses, enum, functools
import numba, numpy as np, pydantic
import netsim

TABLE = np.arange(2000.0)
WORDS = {"alpha", "beta", "gamma", "delta"}
UNUSED = 1

class Mode(enum.Enum):
    LOUD = 11

@dataclasses.dataclass(frozen=True)
class Tuning:
    share: float = 0.25

@numba.njit
def squared(x):
    return x ** 2

@functools.cache
def odd(n):
    return n > 0 and even(n - 1)

def even(n):
    return n == 0 or odd(n - 1)

class Base(netsim.Policy):
    floor = 0.125

    @functools.cached_property
    def tuning(self):
        return Tuning()

@netsim.register("in-a-cell")
class Mine(Base):
    @pydantic.validate_call
    def __init__(self, *, gain: float = 1.5):
        super().__init__()

    def allocate(self, problem):
        import tuning.base
        return [TABLE[k] for k in range(3)], WORDS, Mode.LOUD, squared(2.0), odd(3), "x" in {"x", "y", "z"}
"""


def digest_of(cell, name="<cell 1>"):
    exec(compile(cell, name, "exec"), {"__name__": "__main__"})
    fingerprints = Fingerprints()
    return fingerprints.of("in-a-cell"), fingerprints.imports.digests


@pytest.fixture(autouse=True)
def _importing_from_the_project(project):
    sys.path.append(str(project.folder))


def test_a_cell_has_one_digest_in_every_process(project):
    report = (
        "\nimport sys; sys.path.append('.')\nfrom analysis.runner.fingerprint import Fingerprints\n"
        "print(Fingerprints().of('in-a-cell'))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    printed = subprocess.check_output([sys.executable, "-P", "-c", CELL + report], env=environment, text=True)
    assert printed.strip() == digest_of(CELL)[0]


def test_comments_line_numbers_and_unused_names_do_not_count():
    assert digest_of("# a note\n\n" + CELL.replace("UNUSED = 1", "UNUSED = 2"), "<cell 9>") == digest_of(CELL)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("np.arange(2000.0)", "np.arange(2000.0) + (np.arange(2000) == 1000)"),
        ('"gamma"', '"omega"'),
        ("LOUD = 11", "LOUD = 12"),
        ("0.25", "0.26"),
        ("x ** 2", "x * 2"),
        ("n == 0", "n == 1"),
        ("0.125", "0.126"),
        ("1.5", "1.6"),
        ("range(3)", "range(4)"),
    ],
)
def test_whatever_a_class_reaches_counts(old, new):
    assert digest_of(CELL.replace(old, new)) != digest_of(CELL)


def test_a_module_that_a_cell_imports_counts(project):
    before = digest_of(CELL)
    project.edit("tuning/base.py", "1.0", "0.5")
    assert digest_of(CELL) != before


def test_a_densely_linked_object_is_digested_once_a_node():
    def clique(last):
        nodes = [{"name": name} for name in [*range(29), last]]
        for node in nodes:
            node["neighbours"] = list(nodes)
        return Fingerprints().of(nodes[0])

    assert clique(29) == clique(29) != clique(30)


def test_a_policy_file_reaches_a_package_elsewhere_that_has_no_init(project):
    (project.folder / "tuning" / "__init__.py").unlink()
    (project.desk / "far.py").write_text("import tuning.shares")
    fingerprints = Fingerprints()
    fingerprints.of(f"{project.desk / 'far.py'}:Mine")
    assert {"the module tuning.shares", "the module tuning.base"} <= set(fingerprints.imports.digests)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("x = 1", "x = 1.0"),
        ("x = 0", "x = None"),
        ("x = 0", "x = False"),
        ("x = 'a # b'", "x = 'a # c'"),
        ("if a:\n b\n c", "if a:\n b\nc"),
        ("x[1:]", "x[:1]"),
        ("f(a, *b)", "f(*a, b)"),
        ("def f(*, a, b=1): pass", "def f(*, a=1, b): pass"),
        ("x = (", "x = ["),
    ],
)
def test_code_that_may_behave_otherwise_has_another_digest(first, second):
    assert syntax_digest(first.encode()) != syntax_digest(second.encode())


def test_the_engines_digest_covers_every_module_of_ours_that_a_sweeps_measurement_loads():
    script = "import sys, analysis.sweeps.table\n"
    script += "for module in list(sys.modules.values()): print(getattr(module, '__file__', ''))"
    loaded = map(Path, subprocess.check_output([sys.executable, "-P", "-c", script], text=True).splitlines())
    ours = {file for file in loaded if any(file.is_relative_to(HOME / package) for package in OUR_PACKAGES)}
    assert len(ours) > 50
    assert {file for file in ours if file.name != "__init__.py"} <= set(engine_files())
