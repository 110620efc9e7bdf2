"""A user's kernel gives Python's answers, and is never kept on disk."""

import gc
import os
import subprocess
import sys

import cloudpickle
import numba
import numpy as np
import pytest

from netsim import compiling
from netsim.compiling import cache, overhead_s
from netsim.toolkit import kernel, sum_of_others

CLOSURES = """
import sys
from netsim.toolkit import kernel

def times(factor):
    return kernel(lambda x: factor * x)

print([times(int(factor))(1) for factor in sys.argv[1:]])
"""


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


@pytest.mark.parametrize("allocates", [True, False])
def test_a_kernel_takes_a_read_only_array_and_then_a_writable_one(allocates):
    @kernel(allocates=allocates)
    def ends(weight):
        return weight[0] + weight[-1]

    weight = read_only(np.array([1.0, 5.0, 2.0]))
    assert (ends(weight), ends(2 * weight), ends(weight)) == (3, 6, 3)


def test_sum_of_others_takes_a_read_only_array_and_then_a_writable_one():
    gain, tx, rx = read_only(np.array([[1.0, 2], [3, 4]])), read_only(np.arange(2)), read_only(np.arange(2))
    x, out = read_only(np.array([10.0, 100.0])), np.empty(2)
    sum_of_others(gain, tx, rx, gain[tx, rx], x, out)
    assert out.tolist() == [300, 20]
    sum_of_others(gain, tx, rx, gain[tx, rx], 2 * x, out)
    assert out.tolist() == [600, 40]


def test_a_kernel_cannot_write_to_a_read_only_array():
    @kernel
    def clear(array):
        array[0] = 0.0

    clear(np.ones(1))
    with pytest.raises(numba.TypingError):
        clear(read_only(np.ones(1)))


def test_closures_of_separate_processes_are_not_mixed_up_or_stored(tmp_path):
    (tmp_path / "closures.py").write_text(CLOSURES)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for factors in ["2"], ["3"], ["2", "3"]:
        words = [sys.executable, "closures.py", *factors]
        printed = subprocess.check_output(words, cwd=tmp_path, env=environment, text=True)
        assert printed == f"[{', '.join(factors)}]\n"
    assert not list(tmp_path.rglob("*.nb[ic]"))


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


def test_a_generator_of_no_module_is_a_kernel_too():
    names = {"kernel": kernel}
    exec("@kernel\ndef halves(n):\n    for k in range(n):\n        yield k / 2", names)
    assert list(names["halves"](3)) == [0, 0.5, 1]


def test_division_by_zero_gives_infinity_and_a_nan_input_can_be_seen():
    divide = kernel(lambda a, b: (a / b, np.isnan(a)))
    assert divide(1.0, 0.0) == (np.inf, False)
    assert divide(np.nan, 1.0)[1]


def test_a_kernel_that_does_not_allocate_may_call_one_that_does():
    @kernel
    def with_scratch(n):
        return len(np.empty(n))

    assert kernel(allocates=False)(lambda n: with_scratch(n))(3) == 3


def test_the_undocumented_option_is_left_out_if_numba_refuses_it(monkeypatch, tmp_path):
    optional = compiling._reference_counting_is_optional.__wrapped__
    monkeypatch.setattr(compiling, "_reference_counting_is_optional", optional)
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    with monkeypatch.context() as later_numba:
        later_numba.setattr(compiling, "_reference_counting", lambda wanted: {"_withdrawn": wanted})
        assert not optional()
        assert kernel(allocates=False)(lambda x: x + 1)(1) == 2
    assert optional()


def test_compiling_is_timed_and_calling_is_not():
    twice, before = kernel(lambda x: 2 * x), overhead_s()
    twice(1)
    compiled = overhead_s()
    twice(2)
    assert before < compiled == overhead_s()
    assert gc.isenabled()
