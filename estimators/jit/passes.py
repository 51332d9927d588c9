"""numba's compiler passes, cut down to those that routines need, with direct indexing of the arrays in records."""

import types as python_types
from typing import Any

from numba.core import cgutils, compiler, lowering, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.types.containers import BaseTuple


def _is_element(array: Any, index: Any) -> bool:
    indices = index if isinstance(index, BaseTuple) else [index]
    is_field = isinstance(array, types.NestedArray)
    return is_field and len(indices) == array.ndim and all(isinstance(each, types.Integer) for each in indices)


class _Lower(lowering.Lower):
    """An array in a record has a fixed shape, so an element's address is one sum. No index counts from the end."""

    def _address(self, array: Any, index: Any) -> Any:
        kind, index_kind, value = self.typeof(array.name), self.typeof(index.name), self.loadvar(index.name)
        is_tuple = isinstance(index_kind, BaseTuple)
        given = (
            zip(cgutils.unpack_tuple(self.builder, value), index_kind, strict=True)
            if is_tuple
            else [(value, index_kind)]
        )
        place = cgutils.intp_t(0)
        for size, (each, each_kind) in zip(kind.shape, given, strict=True):
            step = self.context.cast(self.builder, each, each_kind, types.intp)
            place = self.builder.add(self.builder.mul(place, cgutils.intp_t(size), flags=["nsw"]), step, flags=["nsw"])
        field = self.context.data_model_manager[kind].get_field_position("data")
        return self.builder.gep(self.builder.extract_value(self.loadvar(array.name), field), [place], inbounds=True)

    def _is_direct(self, signature: Any) -> bool:
        return _is_element(*signature.args[:2]) and not self.context.enable_boundscheck

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        """Such an array is a constant but for its address. numba would fill it in, member by member."""
        if not (expr.op == "getattr" and isinstance(resty, types.NestedArray)):
            return super().lower_expr(resty, expr)
        record, model = self.typeof(expr.value.name), self.context.data_model_manager[resty]
        if not isinstance(record, types.Record):
            return super().lower_expr(resty, expr)
        element = self.context.get_data_type(resty.dtype)
        known = {"nitems": resty.nitems, "itemsize": resty.strides[-1], "shape": resty.shape, "strides": resty.strides}
        constant = model.get_value_type()([known.get(name) for name in model._fields])
        data = cgutils.get_record_member(self.builder, self.loadvar(expr.value.name), record.offset(expr.attr), element)
        return self.builder.insert_value(constant, data, model.get_field_position("data"))

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not self._is_direct(signature):
            return super().lower_getitem(resty, expr, value, index, signature)
        element = self.builder.load(self._address(value, index))
        return self.context.cast(self.builder, element, signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if not self._is_direct(signature):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        value, kind = self.loadvar(value_var.name), self.typeof(value_var.name)
        value = self.context.cast(self.builder, value, kind, signature.args[0].dtype)
        return self.builder.store(value, self._address(target_var, index_var))


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name = "boresight_lowering"
    lowering_class = _Lower


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class LeanCompiler(compiler.Compiler):
    """Leaves out the passes for closures, array expressions and literals. A function with a closure takes them all."""

    def define_pipelines(self) -> list[PassManager]:
        if any(isinstance(constant, python_types.CodeType) for constant in self.state.func_id.code.co_consts):
            return list(super().define_pipelines())
        passes = PassManager("lean")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]
