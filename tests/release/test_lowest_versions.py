"""netsim works with the lowest version of each library that pyproject.toml allows, and with the newest."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TEST_TOOLS = ("hypothesis", "markdown-it-py", "numpydoc", "playwright", "pytest", "pytest-xdist")
# What CI runs at the lower bounds. Between them, these call each library.
SAMPLE = (
    "tests/netsim/compiling",
    "tests/netsim/readers",
    "tests/policies/test_convex.py",
    "tests/policies/test_scheduling.py",
    "tests/release/test_stored_files.py",
    "tests/test_docstrings.py",
)


class Environment:
    """A new virtual environment with this checkout, the test tools, and an empty cache of kernels."""

    def __init__(self, folder, requirements):
        self.folder, self.python = folder, folder / "venv" / "bin" / "python"
        pins = (ROOT / "constraints.txt").read_text()
        tools = [re.search(f"^{tool}==.*", pins, re.MULTILINE)[0] for tool in TEST_TOOLS]
        uv = [sys.executable, "-m", "uv", "--quiet"]
        subprocess.run([*uv, "venv", "--python", sys.executable, folder / "venv"], check=True)
        install = ["pip", "install", "--python", self.python, "--editable", ROOT]
        subprocess.run([*uv, *install, *requirements, *tools], check=True)

    def run(self, *arguments, cwd=ROOT):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self.folder / "kernels"), "NUMBA_DISABLE_JIT": "0"}
        done = subprocess.run(
            [self.python, *arguments], cwd=cwd, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
        return done.stdout

    def check_demo(self):
        self.run("-m", "netsim.cli.demo", cwd=self.folder)
        assert "<svg" in (self.folder / "out" / "demo.html").read_text(encoding="utf-8")
        compiled = {file.name.partition(".")[0] for file in (self.folder / "kernels").rglob("*.nbc")}
        assert {"planned", "multistart"} <= compiled, "The planned mesh did not run on compiled kernels."

    def pytest(self, *arguments):
        self.run(
            "-m", "pytest", "-q", "-p", "no:cacheprovider", "--basetemp", self.folder / "runs", *arguments
        )


def requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    return [*project["dependencies"], *extras["dask"], *extras["gym"]]


@pytest.fixture(scope="module")
def lowest(tmp_path_factory):
    return Environment(
        tmp_path_factory.mktemp("lowest"), [need.replace(">=", "==") for need in requirements()]
    )


def test_each_library_has_a_lower_bound_and_no_upper_one():
    assert not [need for need in requirements() if not re.fullmatch(r"[\w-]+>=[\d.]+", need)]


@pytest.mark.slow
def test_the_demo_and_a_sample_of_the_tests_pass_at_the_lower_bounds(lowest):
    assert lowest.run("-c", "import numba; print(numba.__version__)") == "0.62.1\n"
    lowest.check_demo()
    lowest.run("tests/compile_kernels.py")
    lowest.pytest(*SAMPLE)


@pytest.mark.release
def test_all_the_quick_tests_pass_at_the_lower_bounds(lowest):
    lowest.run("tests/compile_kernels.py")
    lowest.pytest("-n", "auto")


@pytest.mark.release
def test_the_demo_and_a_sample_of_the_tests_pass_at_the_newest_versions(tmp_path):
    newest = Environment(tmp_path, requirements())
    newest.check_demo()
    newest.pytest(*SAMPLE)
