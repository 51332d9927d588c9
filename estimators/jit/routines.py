"""Compiles the inner functions of a kernel without optimising each on its own.

numba optimises every function and makes machine code for it, then does both again inside each caller, and each
caller's caller. Leaving that to the kernel alone makes a first run several times shorter.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.imputils import impl_ret_untracked
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


class _Deferred(JITCodeLibrary):
    """Takes in IR as it is."""

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)


class _Unoptimised(_Deferred):
    """Holds one function's IR, and the libraries that it calls, until a kernel links them all."""

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self, found: dict[Any, None]) -> dict[Any, None]:
        """Callers come before callees, because the linker drops what nothing uses yet."""
        for library in dict.fromkeys(self._linking_libraries):
            if library not in found:
                if isinstance(library, _Unoptimised):
                    library.with_callees(found)
                found[library] = None
        found[self] = None
        return found


class _Scalar(_Deferred):
    """A kernel with all its routines. They become private to it, so that one with a single caller is inlined."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False)
        passes.run(self._final_module, builder)


class ScalarCompiler(compiler.Compiler):
    """Optimises once, and without vectorising loops. numba's earlier rounds serve only reference counts."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _Scalar(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


@cache
def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(target.codegen(), function.__name__)
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library=library)


def register(function: Callable[..., Any]) -> None:
    """Let compiled code call `function`."""
    parameters = inspect.signature(function)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            given = parameters.bind(*args, **kws)
            given.apply_defaults()
            kinds = (a if isinstance(a, numba.types.Type) else numba.typeof(a) for a in given.args)
            return _compile(function, tuple(map(numba.types.unliteral, kinds))).signature.replace(pysig=parameters)

    infer_global(function, numba.types.Function(Typing))

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled = _compile(function, signature.args)
        context.add_linking_libs(reversed(compiled.library.with_callees({})))
        result = context.call_internal(builder, compiled.fndesc, signature, values)
        return impl_ret_untracked(context, builder, signature.return_type, result)
