"""A short way from Numba's typed statements to LLVM, for those that fill a numerical loop.

Numba translates `a[k]` as it would any indexing, into some fifty instructions, and copies a named tuple and
counts a reference to each of its arrays wherever one field is read. LLVM would then spend its time taking
that out again.
"""

import operator
from typing import Any

from llvmlite.ir import InsertValue, IRBuilder
from numba import types
from numba.core import cgutils, ir, lowering

from netsim.compiling.checking import SCALARS, direct, remembering


class _Builder(IRBuilder):  # type: ignore[misc]
    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """A field that was just put in needs no instruction to take it out, as at each call of a kernel."""
        path = list(idx) if isinstance(idx, tuple | list) else [idx]
        while path and isinstance(agg, InsertValue) and len(agg.indices) == 1:
            agg, path = (agg.value, path[1:]) if agg.indices[0] == path[0] else (agg.aggregate, path)
        return super().extract_value(agg, path, name) if path else agg


class Lower(lowering.Lower):  # type: ignore[misc]
    def init(self) -> None:
        super().init()
        self._lent = _lent(self.func_ir, self.fndesc.typemap)

    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.builder = _Builder(self.entry_block)

    def lower_inst(self, inst: Any) -> None:
        if not (isinstance(inst, ir.Assign) and inst.target.name in self._lent):
            super().lower_inst(inst)

    def loadvar(self, name: str) -> Any:
        if name not in self._lent:
            return super().loadvar(name)
        argument, *fields = self._lent[name]
        return self.builder.extract_value(self.fnargs[argument], fields) if fields else self.fnargs[argument]

    def delvar(self, name: str) -> None:
        counted = self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo()
        if counted and self.context.enable_nrt and name not in self._lent:
            super().delvar(name)

    def _lower_call_normal(self, fnty: Any, expr: Any, signature: Any) -> Any:
        given = [self.typeof(arg.name) for arg in expr.args]
        given += self.typeof(expr.vararg.name) if expr.vararg else []
        named = {name: self.typeof(arg.name) for name, arg in expr.kws}
        if (call := direct(self.context.typing_context, fnty, given, named)) is None:
            return super()._lower_call_normal(fnty, expr, signature)
        values = self.fold_call_args(fnty, call.signature, expr.args, expr.vararg, ())
        return call.emit(self.context, self.builder, call.signature, values)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._item_pointer(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        dtype = self.typeof(value.name).dtype
        return self.context.cast(
            self.builder, self.context.unpack_value(self.builder, dtype, pointer), dtype, resty
        )

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        dtype = getattr(self.typeof(target_var.name), "dtype", None)
        if (
            self.typeof(value_var.name) != dtype
            or (pointer := self._item_pointer(target_var, index_var)) is None
        ):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        return self.context.pack_value(self.builder, dtype, self.loadvar(value_var.name), pointer)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        if (
            op is operator.pow
            and signature.args[0] == resty == types.float64
            and getattr(self.typeof(expr.rhs.name), "literal_value", 0) == 2
        ):
            return self.builder.fmul(*[self._cast_var(expr.lhs, resty)] * 2)  # Numba compiles any power first
        if op in (operator.pow, operator.ipow) or not all(type(kind) in SCALARS for kind in signature.args):
            return super().lower_binop(resty, expr, op)
        operands = [self._cast_var(*pair) for pair in zip((expr.lhs, expr.rhs), signature.args, strict=True)]
        checker = remembering(self.context.typing_context)
        function = checker.resolve_value_type(op)
        lowered = self.context.get_function(
            function, checker.resolve_function_type(function, signature.args, {})
        )
        return self.context.cast(self.builder, lowered(self.builder, operands), signature.return_type, resty)

    def _item_pointer(self, array: Any, index: Any) -> Any:
        """The address of one number in a contiguous array; None for any other kind of indexing."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        kinds = list(index_kind) if isinstance(index_kind, types.BaseTuple) else [index_kind]
        plain = (
            type(kind) is types.Array and kind.layout == "C" and kind.aligned and type(kind.dtype) in SCALARS
        )
        whole = plain and len(kinds) == kind.ndim > 0 and all(isinstance(k, types.Integer) for k in kinds)
        if not whole or self.context.enable_boundscheck:
            return None
        field, struct = self.context.data_model_manager[kind].get_field_position, self.loadvar(array.name)
        given = self.loadvar(index.name)
        places = cgutils.unpack_tuple(builder, given) if isinstance(index_kind, types.BaseTuple) else [given]
        offset = None
        for axis, (place, place_kind) in enumerate(zip(places, kinds, strict=True)):
            place = self.context.cast(builder, place, place_kind, types.intp)
            length = builder.extract_value(struct, [field("shape"), axis])
            if place_kind.signed:  # a negative index counts from the end
                place = builder.select(
                    builder.icmp_signed("<", place, place.type(0)), builder.add(place, length), place
                )
            offset = place if offset is None else builder.add(builder.mul(offset, length), place)
        return builder.gep(builder.extract_value(struct, field("data")), [offset])


def _lent(function: Any, typemap: Any) -> dict[str, tuple[int, ...]]:
    """The variables that only ever hold an argument or a field of one, and the indices that lead there.

    The caller keeps those alive, so they need neither storage nor a counted reference.
    """
    assigned: dict[str, Any] = {}
    for _, block in sorted(function.blocks.items()):
        for step in block.find_insts(ir.Assign):
            assigned[step.target.name] = None if step.target.name in assigned else step.value
    lent: dict[str, tuple[int, ...]] = {}
    for name, value in assigned.items():
        if isinstance(value, ir.Arg) and typemap[name] == typemap[f"arg.{value.name}"]:
            lent[name] = (value.index,)
        elif isinstance(value, ir.Expr) and value.op == "getattr" and value.value.name in lent:
            whole = typemap[value.value.name]
            if isinstance(whole, types.BaseNamedTuple) and value.attr in whole.fields:
                field = whole.fields.index(value.attr)
                if typemap[name] == whole[field]:
                    lent[name] = (*lent[value.value.name], field)
    return lent
