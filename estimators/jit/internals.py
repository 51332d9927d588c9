"""Compiling through numba's internals, which is faster than `public.py` and gives the same results.

numba optimises every function and makes machine code for it, then does both again inside each caller, and each
caller's caller. Leaving that to the kernel alone makes a first run several times shorter.
"""

import contextlib
import gc
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.imputils import impl_ret_untracked
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, type_callable

from boresight.estimators.jit.cache import ContentCache
from boresight.estimators.jit.passes import LeanCompiler
from boresight.estimators.jit.public import OPTIONS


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

    vectorises = False

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=self.vectorises)
        passes.run(self._final_module, builder)


class ScalarCompiler(LeanCompiler):
    """Optimises once, and without vectorising loops. numba's earlier rounds serve only reference counts."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _Scalar(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.vectorises = getattr(func, "is_vectorised", False)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


@cache
def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(target.codegen(), function.__name__)
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library, LeanCompiler)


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


def register_view(function: Callable[..., Any]) -> None:
    """Compile `function(array, dtype)` as a view of records.

    A routine could not return one without a reference count.
    """

    @type_callable(function)
    def typing(_: Any) -> Any:
        return lambda array, dtype: numba.types.Array(dtype.dtype, 1, "C")

    @lower_builtin(function, numba.types.Array, numba.types.DType)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, arguments[0])
        view, size = context.make_array(signature.return_type)(context, builder), signature.return_type.dtype.size
        count, stride = builder.udiv(source.nitems, source.nitems.type(size // 8)), source.nitems.type(size)
        data = builder.bitcast(source.data, view.data.type)
        context.populate_array(view, data=data, shape=[count], strides=[stride], itemsize=stride, meminfo=None)
        return view._getvalue()


def dispatcher(function: Callable[..., Any], *, allocates: bool = False, scalar: bool = False, **options: Any) -> Any:
    """Without `allocates` it keeps no reference counts, and with `scalar` its loops are not vectorised."""
    options = OPTIONS | {"_nrt": allocates, "no_cfunc_wrapper": True} | options
    if scalar:
        options["pipeline_class"] = ScalarCompiler
    made = numba.njit(**options)(function)
    made._cache = ContentCache(function, options)
    made._compiler.compile = _collector_paused()(made._compiler.compile)
    return made


def compile_hook(function: Callable[..., None], signature: Any) -> tuple[int, object]:
    """The address of its machine code, and what keeps that code alive."""
    made = dispatcher(function, scalar=True, no_cfunc_wrapper=False, no_cpython_wrapper=True)
    made.compile(signature)
    return numba.types.CompileResultWAP(made.overloads[signature.args]).address, made


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects, and the garbage collector would spend seconds on them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
