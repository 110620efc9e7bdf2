"""What `kernel` translates in its own way behaves as under Numba's translation."""

import itertools
import sys
import weakref
from typing import NamedTuple

import numba
import numpy as np
import pytest

from netsim.toolkit import kernel


class Inner(NamedTuple):
    values: np.ndarray
    scale: float


class Outer(NamedTuple):
    inner: Inner
    spare: np.ndarray


def test_indexing_and_arithmetic_agree_with_numbas_own_translation():
    def mixed(a, m, flags, i, j):
        m[i, j] = a[i] + a[np.uint64(1)] * m[j, i] - m[-1, 0] / j
        a[j], flags[i] = i // j + i % j + (i << 2) + a[-2] ** 2, flags[j] != (a[0] < i)
        m[0][1] += a[::2][1] + m.T[1, 2] + flags[i]
        flags[0] |= flags[1] & (i > 0)
        return a[j] - m[0, 1]

    for dtype, i, j in [(np.float64, 1, 2), (np.float32, -1, -2), (np.int32, -3, 2)]:
        ours, theirs = (
            (np.arange(4, dtype=dtype), np.arange(9.0).reshape(3, 3), np.arange(3) > 1) for _ in range(2)
        )
        assert kernel(mixed)(*ours, i, j) == numba.njit(mixed)(*theirs, i, j)
        assert all(map(np.array_equal, ours, theirs))


def test_extremes_and_squares_agree_on_every_kind_of_number():
    def extremes(a, b):
        return min(a, b), max(a, b), min(a, 1, b), max(0.5, *(a, b)), a**2

    ours, theirs = kernel(extremes), numba.njit(extremes)
    floats = list(itertools.product([np.nan, -np.inf, -1.5, 2.0], repeat=2))
    for pair in [*floats, (3, -4), (3, 2.5), (True, False), (np.uint8(200), np.int8(-3))]:
        np.testing.assert_equal(ours(*pair), theirs(*pair))
        assert list(map(type, ours(*pair))) == list(map(type, theirs(*pair)))


def test_new_arrays_have_the_shape_type_and_errors_of_numpys():
    def arrays(n, like):
        filled = np.empty((n, 2), like.dtype)
        filled[:] = 7
        return filled, np.zeros(shape=n), np.zeros((2, n), dtype=np.bool_), np.zeros(n, np.complex128) + 1

    compiled, like = kernel(arrays), np.ones(1, np.int32)
    for n in 0, 3, 1000:
        for ours, theirs in zip(compiled(n, like), arrays(n, like), strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=True)
    with pytest.raises(ValueError, match="negative"):
        compiled(-1, like)
    with pytest.raises(ValueError, match="too big"):
        compiled(2**62, like)


def test_arrays_lent_in_a_named_tuple_are_neither_leaked_nor_freed_early():
    @kernel
    def pick(outer, swap):
        chosen, kept = outer.inner.values, outer.inner.values
        for _ in range(swap):
            chosen = outer.spare if chosen is kept else kept
        return chosen, outer.inner

    @kernel
    def of_temporaries(n):
        chosen, inner = pick(Outer(Inner(np.full(n, 1.0), 2.0), np.full(n, 3.0)), 1)
        litter = np.full(n, -1.0), np.full(n, -1.0)  # these would take the place of a freed array
        return chosen.sum() + inner.values.sum() + litter[0][0] + litter[1][0]

    assert of_temporaries(100) == 398
    outer = Outer(Inner(np.ones(3), 2.0), np.zeros(3))
    watched = weakref.ref(outer.inner.values), weakref.ref(outer.spare)
    counts = [sys.getrefcount(array()) for array in watched]
    assert [pick(outer, swap)[0].sum() for swap in range(4)] == [3, 0, 3, 0]
    assert [sys.getrefcount(array()) for array in watched] == counts


def test_whole_arrays_records_and_literal_lists_still_work():
    def whole(a, records):
        return np.sqrt(a * a + 1) - a + np.array([1.0, 2.0]), records[0]["x"]

    given = np.arange(2.0), np.array([(4.0,)], dtype=[("x", float)])
    np.testing.assert_equal(kernel(whole)(*given), numba.njit(whole)(*given))
