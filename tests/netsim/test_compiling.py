"""Kernels give Python's answers, are compiled once, and never run stale code."""

import importlib
import logging
import os
import subprocess
import sys

import cloudpickle
import numba
import numpy as np
import pytest

from netsim.compiling import dispatcher, overhead_s
from netsim.toolkit import kernel

FILES = {
    "constants": "SCALE = 2\nOFFSET = 1",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int",
    "inner": "from netsim.toolkit import kernel\nfrom constants import SCALE\n"
    "@kernel\ndef scaled(x):\n    return SCALE * x",
    "outer": "from netsim.toolkit import kernel\nimport constants\nfrom inner import scaled\n"
    "@kernel\ndef total(pair):\n    return scaled(pair.a) + constants.OFFSET",
}


@pytest.fixture
def translated(monkeypatch, tmp_path):
    """The names of the kernels that were compiled, not loaded, with an empty cache to begin with."""
    names, translate = [], dispatcher.Kernel._translate
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(
        dispatcher.Kernel, "_translate", lambda self, *a: names.append(self.__name__) or translate(self, *a)
    )
    return names


def written(folder, **changes):
    folder.mkdir()
    for name, text in FILES.items():
        (folder / f"{name}.py").write_text(text.replace(*changes.get(name, ("", ""))))
    return folder


def total(folder):
    """Imports the files afresh, as a new process would."""
    sys.path.insert(0, str(folder))
    try:
        return importlib.import_module("outer").total(importlib.import_module("shapes").Pair(10, 20))
    finally:
        sys.path.remove(str(folder))
        for name in FILES:
            del sys.modules[name]


def test_a_copy_elsewhere_compiles_nothing(tmp_path, translated):
    assert total(written(tmp_path / "a")) == total(written(tmp_path / "b")) == 21
    assert sorted(translated) == ["scaled", "total"]


@pytest.mark.parametrize(
    ("changes", "right"),
    [
        ({"constants": ("SCALE = 2", "SCALE = 3")}, 31),
        ({"constants": ("OFFSET = 1", "OFFSET = 5")}, 25),
        ({"inner": ("SCALE * x", "SCALE + x")}, 13),
    ],
)
def test_a_change_to_anything_that_a_kernel_sees_is_noticed(tmp_path, translated, changes, right):
    assert total(written(tmp_path / "a")) == 21
    assert total(written(tmp_path / "b", **changes)) == right


def test_processes_share_a_cache_and_notice_a_changed_named_tuple(tmp_path):
    folders = written(tmp_path / "a"), written(tmp_path / "b", shapes=("a: int\n    b", "b: int\n    a"))
    script = "import outer, shapes; print(outer.total(shapes.Pair(10, 20)))"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def start(folder):
        return subprocess.Popen([sys.executable, "-c", script], cwd=folder, env=environment, stdout=-1)

    assert [int(process.communicate()[0]) for process in [start(folders[0]), start(folders[0])]] == [21, 21]
    assert int(start(folders[1]).communicate()[0]) == 41


def test_a_read_only_install_uses_the_users_cache_and_still_notices(tmp_path, translated, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr("numba.misc.appdirs.AppDirs.user_cache_dir", str(tmp_path / "user"))
    folder = written(tmp_path / "a")
    (folder / "__pycache__").touch()  # unlike permissions, this stops root too
    assert total(folder) == total(folder) == 21
    assert len(translated) == 2 and list((tmp_path / "user").rglob("total-*"))
    (folder / "constants.py").write_text("SCALE = 30\nOFFSET = 1")
    assert total(folder) == 301


def test_a_damaged_cache_is_compiled_again(tmp_path, translated):
    folder = written(tmp_path / "a")
    total(folder)
    for file in (tmp_path / "cache").rglob("*-*"):
        file.write_bytes(file.read_bytes()[:-9])
    assert total(folder) == 21 and len(translated) == 4


def test_a_notebook_that_changes_a_constant_does_not_poison_the_cache(translated):
    def cells(*sources):
        space = {"__name__": "__main__", "kernel": kernel}
        for source in sources:
            exec(source, space)
        return space["outer"](1)

    inner, outer = "@kernel\ndef inner(x): return N * x", "@kernel\ndef outer(x): return inner(x)"
    assert cells("N = 2", inner, "inner(1)", "N = 3", outer) == 2  # `inner` was compiled with 2
    assert cells("N = 3", inner, outer) == 3
    assert cells("N = 2", inner, outer) == 2


def test_constants_and_writable_arrays_compile_no_second_version(translated):
    @kernel
    def item(array, index):
        return array[index]

    @kernel
    def items(fixed, free, index):
        return item(fixed, 0) + item(fixed, 1) + item(free, index)

    fixed = np.arange(3.0)
    fixed.setflags(write=False)
    assert items(fixed, np.arange(3.0), 2) == 3
    assert sorted(translated) == ["item", "items"]


def test_a_kernel_cannot_write_to_a_read_only_array():
    @kernel
    def clear(array):
        array[0] = 0.0

    array = np.ones(1)
    clear(array)
    array.setflags(write=False)
    with pytest.raises(numba.TypingError):
        clear(array)


@kernel
def _factorial(n):
    return 1 if n < 2 else n * _factorial(n - 1)


@kernel
def _halved(x, by=2.0):
    print(x)
    if x < 0:
        raise ValueError("negative")
    return x / by


def test_kernels_recurse_print_raise_pickle_and_mix_with_numbas_own(capsys):
    doubled = numba.njit(lambda x: 2 * _factorial(x))
    both = kernel(lambda x: _halved(x) + doubled(3))
    assert both(5.0) == 14.5 and capsys.readouterr().out == "5.0\n"
    with pytest.raises(ValueError, match="negative"):
        both(-1.0)
    assert cloudpickle.loads(cloudpickle.dumps(_factorial))(4) == 24


def test_compiling_is_announced_and_timed(translated, caplog, monkeypatch):
    monkeypatch.setattr(dispatcher.Kernel, "_announced", False)
    twice, before = kernel(lambda x: 2 * x), overhead_s()
    with caplog.at_level(logging.INFO, "netsim"):
        twice(1)
    compiled = overhead_s()
    twice(2)
    assert "Compiling" in caplog.text and before < compiled == overhead_s()


def test_numbas_own_functions_do_not_link_to_a_kernels_private_copy_of_a_callee(translated):
    @kernel
    def long(unused, a):
        total = 0.0
        for k in range(len(a)):
            for j in range(k):
                for i in range(j):
                    total += np.sqrt(a[i] * a[j]) if a[i] < a[k] else np.log(a[k])
        return total

    def caller(a):
        return long(a[1:], a) + long(a, a[:-1]) + long(a[2:], a[1:])

    a = np.arange(1.0, 6.0)
    assert kernel(caller)(a) == pytest.approx(numba.njit(caller)(a))


def test_generators_and_functions_of_no_module_work_though_they_are_not_cached(translated):
    space = {"kernel": kernel, "np": np, "unpicklable": (x for x in ())}
    exec("@kernel\ndef halves(n):\n    for k in range(n):\n        yield np.sum(np.ones(k)) / 2", space)
    exec("@kernel\ndef twice(x): return 2 * x", space)
    assert list(space["halves"](3)) == [0, 0.5, 1] and space["twice"](4) == 8
