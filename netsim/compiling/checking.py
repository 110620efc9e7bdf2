"""Numba's type checker, with short answers to what a numerical loop keeps asking.

It works out every operator afresh. And it has `min`, `max`, `np.empty` and `np.zeros` as Python functions,
which it compiles to machine code for each type of argument, in every process, only to learn their types.
"""

import copy
import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils, typing
from numba.core.typing.npydecl import parse_shape
from numba.cpython.builtins import do_minmax
from numba.np import arrayobj

SCALARS = types.Integer, types.Float, types.Boolean


class Direct(NamedTuple):
    """A call's types, with the function that writes its instructions in place."""

    signature: Any
    emit: Callable[..., Any]


@functools.cache
def remembering(context: Any) -> Any:
    """A view of the type checker that works out each use of an operator on numbers and arrays only once."""
    view, resolve = copy.copy(context), context.resolve_function_type
    remembered = functools.cache(lambda function, args: resolve(function, args, {}))

    def resolve_function_type(function: Any, args: Any, kws: Any) -> Any:
        key = getattr(function, "typing_key", function)
        if call := direct(context, function, args, dict(kws)):
            return call.signature
        simple = isinstance(key, np.ufunc) or getattr(key, "__module__", "") == "_operator" or key in _PURE
        return remembered(function, tuple(args)) if simple and not kws else resolve(function, args, kws)

    view.resolve_function_type, view.resolve_setitem = (
        resolve_function_type,
        functools.cache(context.resolve_setitem),
    )
    return view


_PURE = len, range, bool, "getiter", "iternext"


def direct(context: Any, callee: Any, given: Any, kws: dict[str, Any]) -> Direct | None:
    function, args = getattr(callee, "typing_key", None), [types.unliteral(kind) for kind in given]
    if function in (min, max) and len(args) > 1 and not kws and all(type(kind) in SCALARS for kind in args):
        wins = operator.lt if function is min else operator.gt
        return Direct(typing.signature(context.unify_types(*args), *args), functools.partial(_extreme, wins))
    if function in (np.empty, np.zeros) and args and set(kws) <= {"dtype"} and (axes := parse_shape(args[0])):
        match [*args[1:], *kws.values()] or [types.NumberClass(types.float64)]:
            case [types.NumberClass(dtype=item) | types.DType(dtype=item)] if type(item) in SCALARS:
                array = types.Array(item, axes, "C")
                return Direct(
                    typing.signature(array, *args), functools.partial(_new_array, function is np.zeros)
                )
    return None


def _extreme(wins: Any, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return do_minmax(context, builder, signature.args, args, wins)


def _new_array(zeroed: bool, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    direct = copy.copy(context)  # all that Numba would compile here is a call of its allocator
    direct.compile_internal = lambda _, __, ___, given: context.nrt.meminfo_alloc_aligned(builder, *given[1:])
    array = arrayobj._empty_nd_impl(
        direct, builder, *arrayobj._parse_empty_args(context, builder, signature, args)
    )
    if zeroed:
        cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
    return array._getvalue()
