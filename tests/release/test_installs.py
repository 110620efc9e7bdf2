"""A wheel and a git URL each install into a new environment, and work far from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("netsim", "policies", "analysis", "scenarios")
# Root writes anywhere, unless it gives up the capability to.
OBEYING_MODES = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.geteuid() == 0)
PLUGIN = """
import netsim

class Quiet(netsim.Policy):
    def allocate(self, problem):
        return netsim.Allocation(0 * problem.weight)
"""
PLUGIN_PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "{name}"
version = "0.1"
entry-points."netsim.policies" = {{ {name} = "{name}:Quiet", adaptive-sa = "{name}:Quiet" }}
"""


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *arguments], check=True)


class Installation:
    def __init__(self, folder, requirement):
        self.venv, self.home = folder / "venv", folder / "home"
        self.home.mkdir()
        uv("venv", "--python", sys.executable, self.venv)
        self.install("--constraint", ROOT / "constraints.txt", requirement)

    def install(self, *arguments):
        uv("pip", "install", "--python", self.venv / "bin" / "python", *arguments)

    def run(self, command, code=0):
        """Output and errors of a command, given by a user who has nothing but this environment."""
        environment = {"PATH": f"{self.venv / 'bin'}{os.pathsep}{os.defpath}", "HOME": str(self.home)}
        environment |= {key: value for key, value in os.environ.items() if key.startswith("OPENBLAS")}
        done = subprocess.run(
            [*OBEYING_MODES, "sh", "-c", command],
            cwd=self.home,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == code, done.stderr
        return done

    def check_first_steps(self):
        summary = json.loads(self.run("netsim run paper-1 --slots 100 --out first --json").stdout)
        assert 800 < summary["delivered"] < summary["arrived"] == 900
        self.run("netsim report first --out first.html")
        assert "<svg" in (self.home / "first.html").read_text(encoding="utf-8")
        assert "throughput" in self.run("python -m scenarios.switching").stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The checkout as it stands, committed to a repository of its own."""
    folder = tmp_path_factory.mktemp("repository")
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
        subprocess.run([*git, *step], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    uv("build", "--python", sys.executable, "--out-dir", folder, repository)  # by way of the sdist
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def read_only(wheel, tmp_path_factory):
    installed = Installation(tmp_path_factory.mktemp("wheel"), wheel)
    folders = [folder for folder, *_ in os.walk(installed.venv)]
    for folder in folders:
        Path(folder).chmod(0o555)
    yield installed
    for folder in folders:
        Path(folder).chmod(0o755)


@pytest.fixture(scope="module")
def from_git(repository, tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("git"), f"git+{repository.as_uri()}")


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(wheel, repository):
    files = (file for package in PACKAGES for file in (repository / package).rglob("*") if file.is_file())
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert names == {file.relative_to(repository).as_posix() for file in files}
    assert names >= {"analysis/report/templates/page.html", *(f"{package}/py.typed" for package in PACKAGES)}


def test_a_read_only_wheel_runs_and_keeps_its_compiled_code_at_home(read_only):
    (package,) = read_only.venv.glob("lib/*/site-packages/netsim")
    assert "Permission denied" in read_only.run(f"touch '{package}/probe'", code=1).stderr
    read_only.check_first_steps()
    assert any(read_only.home.rglob("*.nbc"))


def test_a_git_url_runs(from_git):
    from_git.check_first_steps()


@pytest.mark.release
@pytest.mark.parametrize("installation", ["read_only", "from_git"])
def test_the_tutorial_a_planned_mesh_and_a_study_run(installation, request):
    installed = request.getfixturevalue(installation)
    installed.run(f"python '{ROOT}/tests/manual_pages.py' '{ROOT}/docs/tutorial.md'")
    assert all((installed.home / name).exists() for name in ("report.html", "backlog.pdf", "sweep/delay.png"))
    planned = json.loads(installed.run("netsim run mesh --set weights=planned --json").stdout)
    assert planned["delivered"] > 0.9 * planned["arrived"]
    assert "wmmse" in installed.run("netsim study device-to-device --layouts 2 --jobs 1 --out study").stdout


def test_missing_extras_give_the_install_command(from_git):
    assert "pip install '.[gym]'" in from_git.run("python -c 'import netsim.gym'", code=1).stderr
    refused = from_git.run("netsim sweep paper-1 --out grid --dask tcp://127.0.0.1:0", code=2)
    assert "pip install '.[dask]'" in refused.stderr


def test_a_package_adds_a_policy_and_a_broken_one_harms_no_other(from_git, tmp_path):
    for name, source in {"quiet": PLUGIN, "broken": "raise RuntimeError('half written')"}.items():
        (tmp_path / name / name).mkdir(parents=True)
        (tmp_path / name / name / "__init__.py").write_text(source)
        (tmp_path / name / "pyproject.toml").write_text(PLUGIN_PROJECT.format(name=name))
        from_git.install(tmp_path / name)

    def delivered(policy):
        return json.loads(from_git.run(f"netsim run paper-1 --policy {policy} --json").stdout)["delivered"]

    assert delivered("quiet") == 0 < delivered("adaptive-sa")
    listing = from_git.run("netsim list").stdout
    assert "quiet" in listing
    assert listing.count("BROKEN") == 1
    refused = from_git.run("netsim run paper-1 --policy broken", code=1).stderr
    assert "half written" in refused
    assert "uninstall the package broken" in refused
