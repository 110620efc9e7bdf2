"""A Numba dispatcher that does each piece of work once.

Numba gives every function a wrapper for Python, optimises it and generates its machine code, and then does
the last two again inside each of its callers. Here a function is first only translated, to a *body*. An
*entry* is made only when Python calls it: a wrapper, with the bodies that it reaches, optimised together.
"""

import contextlib
import copy
import gc
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler, config, sigutils, typing
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from netsim.compiling import cache
from netsim.compiling.digest import Opaque, digest, own_digest
from netsim.compiling.overhead import overhead
from netsim.compiling.pipeline import Pipeline

Arguments = tuple[Any, ...]  # Numba's types
_SHORT = 2  # blocks of code; copying a longer function into its callers costs more than it saves


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up. Numba runs most of the optimiser here, and then again on the whole."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        """Only the wrapper is called from outside. Knowing so, LLVM drops the many unused arguments."""
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = llvm.Linkage.private  # `internal` would leave a symbol that others link to
                if len(list(function.blocks)) > _SHORT:
                    function.add_function_attribute("noinline")
        tuning = llvm.create_pipeline_tuning_options(speed_level=min(config.OPT, 2))
        tuning.loop_vectorization, tuning.slp_vectorization = config.LOOP_VECTORIZE, config.SLP_VECTORIZE
        tuning.loop_unrolling = False  # it takes a twentieth of the compiling, and saves a fiftieth of a slot
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Unoptimised(_Library):
    """LLVM code that is only ever linked into other libraries."""

    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:  # the entry takes Numba's runtime, once
            super().add_linking_library(library)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Body(NamedTuple):
    signature: Any
    description: Any  # Numba's FunctionDescriptor
    environments: list[Environment]  # through which it and its callees reach Python, as `print` does
    library: Any  # on disk, its bitcode


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """What `kernel` returns. Numba calls `compile` for Python, and the next two methods for other kernels."""

    _announced = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._bodies: dict[Arguments, _Body] = {}
        self.versions: set[str] = set()  # the digests under which it was compiled in this process

    def compile(self, sig: Any) -> Any:
        args = tuple(sigutils.normalize_signature(sig)[0])
        with global_compiler_lock:
            if args not in self.overloads:
                rtsys.initialize(self.targetctx)
                name = self._file_name(args, "code")
                if name and (saved := cache.load(self.py_func, name)):
                    entry = compiler.CompileResult._rebuild(self.targetctx, *saved)
                else:
                    with _uncollected():
                        entry = self._entry(self._body(args))
                    if name and not entry.library.has_dynamic_globals:
                        cache.save(self.py_func, name, entry._reduce())
                self.add_overload(entry)
            return self.overloads[args].entry_point

    def get_call_template(self, args: Arguments, kws: Any) -> tuple[Any, Any, Arguments, dict[str, Any]]:
        pysig, args = self.fold_argument_types(args, kws)
        body = self._body(tuple(map(types.unliteral, args)))  # a constant argument gets no version of its own
        return typing.make_concrete_template(self.__name__, self.__name__, [body.signature]), pysig, args, {}

    def get_overload(self, sig: Any) -> Any:
        return self._body(tuple(sigutils.normalize_signature(sig)[0])).library

    def _compile_for_args(self, *args: Any, **kws: Any) -> Any:
        with overhead:
            return super()._compile_for_args(*args, **kws)

    def _body(self, args: Arguments) -> _Body:
        for body in self._bodies.values():
            if _serves(body.signature, args):
                return body
        self.targetctx.refresh()
        name = self._file_name(args, "body")
        if name and (saved := cache.load(self.py_func, name)):
            library = _Unoptimised(self.targetctx.codegen(), self.__name__)
            library._final_module, library._finalized = llvm.parse_bitcode(saved.library), True
            body = saved._replace(library=library)
        else:
            body = self._translate(args, name)
            if name and not body.library.has_dynamic_globals:
                cache.save(self.py_func, name, body._replace(library=body.library._final_module.as_bitcode()))
        self.targetctx.insert_user_function(body.library, body.description, [body.library])
        self._bodies[args] = body
        return body

    def _translate(self, args: Arguments, name: str | None) -> _Body:
        _announce()
        function, flags = self.py_func, compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _Unoptimised(self.targetctx.codegen(), self.__name__)
        # Symbols are named after the function. Two versions of it, cached by two processes, must not clash.
        qualname, function.__qualname__ = function.__qualname__, name or function.__qualname__
        try:
            with self._compiling_counter:
                result = compiler.compile_extra(
                    self.typingctx,
                    self.targetctx,
                    function,
                    args,
                    None,
                    flags,
                    self.locals,
                    library,
                    Pipeline,
                )
        finally:
            function.__qualname__ = qualname
        library._ensure_finalized()
        result.fndesc.typemap = result.fndesc.calltypes = None  # these cannot be pickled
        return _Body(result.signature, result.fndesc, result._find_referenced_environments(), library)

    def _entry(self, body: _Body) -> Any:
        _announce()
        context, description = self.targetctx.subtarget(enable_nrt=True), copy.copy(body.description)
        description.env_name += ".entry"  # the wrapper adds constants to its environment
        environment = Environment.from_fndesc(description)
        library = _Library(context.codegen(), self.__name__)
        library.enable_object_caching()
        library.add_linking_library(body.library)
        library.add_linking_library(rtsys.library)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, description, environment, None, release_gil=True)
        entry = compiler.compile_result(
            typing_context=self.typingctx,
            target_context=context,
            entry_point=context.get_executable(library, description, environment),
            signature=body.signature,
            objectmode=False,
            lifted=(),
            fndesc=description,
            library=library,
            environment=environment,
        )
        for used in entry._find_referenced_environments():
            library.codegen.set_env(used.env_name, used)
        return entry

    def _file_name(self, args: Arguments, stage: str) -> str | None:
        try:
            self.versions.add(version := own_digest(self.py_func))
            key = digest((version, self, args, cache.toolchain(self.targetctx.codegen())))
        except Opaque:
            return None
        return f"{self.__name__.strip('<>')[:40]}-{key[:32]}.{stage}"


def _serves(signature: Any, args: Arguments) -> bool:
    """Whether a body takes these arguments. One that only reads an array can take a writable one too."""
    relaxed = signature.return_type == types.none or isinstance(signature.return_type, types.Number)
    return all(
        taken == given or (relaxed and isinstance(given, types.Array) and taken == given.copy(readonly=True))
        for taken, given in zip(signature.args, args, strict=True)
    )


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Compiling makes millions of objects, and each full collection walks all of Numba's."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
            gc.collect(0)


def _announce() -> None:
    if not Kernel._announced:
        Kernel._announced = True
        logging.getLogger("netsim").info("Compiling, which takes some seconds. Later runs reuse the result.")
