"""Numba's pipeline, with the short ways of `checking` and `lowering`."""

from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, typed_passes
from numba.core.compiler_machinery import register_pass

from netsim.compiling.checking import remembering
from netsim.compiling.lowering import Lower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "netsim_lowering"
    lowering_class = Lower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Rewrites(typed_passes.NopythonRewrites):  # type: ignore[misc]
    """These concern lists, text and arithmetic on whole arrays. A plain loop is spared the search."""

    _name = "netsim_rewrites"

    def run_pass(self, state: Any) -> bool:
        kinds = state.typemap.values()
        results = (call.return_type for step, call in state.calltypes.items() if _is_arithmetic(step, state))
        wanted = any(isinstance(kind, types.List | types.StringLiteral) for kind in kinds) or any(
            isinstance(kind, types.Array) for kind in results
        )
        return bool(wanted and super().run_pass(state))


def _is_arithmetic(step: Any, state: Any) -> bool:
    if getattr(step, "op", None) == "call":
        return isinstance(getattr(state.typemap[step.func.name], "typing_key", None), np.ufunc)
    return getattr(step, "op", None) in ("binop", "unary")


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = remembering(self.state.typingctx)
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        ours = {typed_passes.NativeLowering: _Lowering, typed_passes.NopythonRewrites: _Rewrites}
        manager.passes = [(ours.get(step, step), name) for step, name in manager.passes]
        manager.finalize()
        return [manager]
