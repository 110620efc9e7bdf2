"""A built-in kernel is compiled once, and again whenever anything that it can see has changed.

The kernels here count as built in, because their folder is added to the package `policies`.
"""

import gc
import importlib
import logging
import os
import subprocess
import sys

import numba
import pytest
from filelock import FileLock, Timeout
from numba.core import event

import policies
from netsim import progress
from netsim.compiling import cache

FILES = {
    "constants": "SCALE = 2\nOFFSETS = (1, 0)\nUNSEEN = 0",
    "pair": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int",
    "box": "from typing import NamedTuple\nfrom policies.pair import Pair\n"
    "class Box(NamedTuple):\n    pair: Pair\ndef example():\n    return Box(Pair(10, 20))",
    "inner": "from netsim.toolkit import kernel\nfrom policies.constants import SCALE\n"
    "@kernel\ndef scaled(x):\n    return SCALE * x",
    "outer": "from netsim.toolkit import kernel\nfrom policies.box import Box\n"
    "from policies.constants import OFFSETS\nfrom policies.inner import scaled\n"
    "@kernel\ndef total(box: Box):\n    return scaled(box.pair.a) + OFFSETS[0]",
}


class Project:
    def __init__(self, folder):
        self.source, self.cache = folder / "source", folder / "cache"
        self.source.mkdir()
        self.cache.mkdir()
        for name, text in FILES.items():
            (self.source / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        (self.source / f"{name}.py").write_text(FILES[name].replace(old, new))

    def run(self):
        """Import the files afresh, as a new process would. Returns the answer and what was compiled."""
        importlib.invalidate_caches()
        try:
            total = importlib.import_module("policies.outer").total
            with event.install_recorder("numba:compile") as recorder:
                answer = total(sys.modules["policies.box"].example())
        finally:
            for name in FILES:
                sys.modules.pop(f"policies.{name}", None)
                vars(policies).pop(name, None)
        return answer, {step.data["dispatcher"].__name__ for _, step in recorder.buffer}


@pytest.fixture
def project(tmp_path, monkeypatch):
    made = Project(tmp_path)
    monkeypatch.setattr(policies, "__path__", [*policies.__path__, str(made.source)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would miss an edit within the second
    monkeypatch.setattr(cache, "folder", lambda: made.cache)
    return made


@pytest.mark.parametrize(
    ("edit", "answer", "compiled"),
    [
        (("constants", "SCALE = 2", "SCALE = 3"), 31, {"scaled", "total"}),
        (("constants", "(1, 0)", "(5, 0)"), 25, {"total"}),
        (("inner", "SCALE * x", "SCALE + x"), 13, {"scaled", "total"}),
        (("pair", "a: int\n    b", "b: int\n    a"), 41, {"total"}),
        (("constants", "UNSEEN = 0", "UNSEEN = 1"), 21, set()),
        (("box", "def example", "# a remark\ndef example"), 21, set()),
    ],
)
def test_an_edit_compiles_the_kernels_that_can_see_it_and_no_others(project, edit, answer, compiled):
    assert project.run() == (21, {"scaled", "total"})
    project.edit(*edit)
    assert project.run() == (answer, compiled)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 100])
def test_a_file_that_was_cut_short_is_compiled_again(project, pattern, kept):
    project.run()
    for file in project.cache.rglob(pattern):
        file.write_bytes(file.read_bytes()[:kept])
    assert project.run() == (21, {"scaled", "total"})
    assert project.run() == (21, set())


def test_with_nowhere_to_write_kernels_are_compiled_each_time(project):
    project.cache.rmdir()
    project.cache.touch()  # unlike permissions, a file in the folder's place stops root too
    assert project.run() == project.run() == (21, {"scaled", "total"})
    assert not list(project.source.rglob("*.nb[ic]")), "Numba's own place for them could go stale."


def test_a_read_only_install_uses_the_users_cache(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "cache.py"))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "user")
    monkeypatch.setattr(cache, "_CHOSEN_FOLDER", "")
    assert cache.folder.__wrapped__().parent == tmp_path / "user"
    monkeypatch.setattr(cache, "_CHOSEN_FOLDER", str(tmp_path / "chosen"))
    assert cache.folder.__wrapped__().parent == tmp_path / "chosen"


def test_code_with_checked_indices_is_kept_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_CHOSEN_FOLDER", str(tmp_path))
    usual = cache.folder.__wrapped__()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert cache.folder.__wrapped__() != usual


def test_numbas_settings_are_left_as_they_were(project):
    before = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    project.run()
    assert before == (numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES)


def test_no_other_process_can_save_while_a_kernel_is_saved(project, monkeypatch):
    def locked():
        try:
            with FileLock(project.cache / "saving.lock", timeout=0):
                return False
        except Timeout:
            return True

    seen, replace = [], os.replace  # Numba puts each file in place with this
    monkeypatch.setattr(os, "replace", lambda *paths: seen.append(locked()) or replace(*paths))
    project.run()
    assert seen == [True] * 4
    assert not locked()


def test_processes_with_different_hash_seeds_share_a_cache(project):
    script = (
        f"import logging, policies; policies.__path__.append({str(project.source)!r}); "
        "logging.basicConfig(level='INFO'); from policies import box, outer; "
        "print(outer.total(box.example()))"
    )

    def run(seed):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(project.cache), "PYTHONHASHSEED": seed}
        done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
        return done.stdout, "Compiling" in done.stderr

    assert [run("1"), run("2")] == [("21\n", True), ("21\n", False)]


def test_the_wait_is_shown_with_what_is_compiled(project, caplog, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setitem(sys.modules, "ipykernel", None)  # as in a notebook
    token = progress.silenced.set(False)
    with caplog.at_level(logging.INFO, "netsim"):
        project.run()
        assert "Compiling policies.outer" in caplog.text
        assert "Compiling policies.inner.scaled" in capsys.readouterr().err
        caplog.clear()
        project.run()
        assert not caplog.text and not capsys.readouterr().err
    progress.silenced.reset(token)


def test_a_kernel_that_fails_to_compile_leaves_nothing_open(project):
    project.edit("inner", "SCALE * x", "x.missing")
    with pytest.raises(numba.TypingError):
        project.run()
    assert gc.isenabled()
    FileLock(project.cache / "saving.lock", timeout=0).acquire()
